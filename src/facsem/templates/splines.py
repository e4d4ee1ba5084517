"""Liu's bilinear spline growth model, for one series or several in parallel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from numbers import Real

from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError
from facsem.templates.implied import Term
from facsem.templates.panel import Panel
from facsem.templates.panels import growth
from facsem.templates.parameterizations import Forms
from facsem.templates.series import (
    Measures,
    OwnTimes,
    Series,
    by_series,
    read_own_times,
    read_series,
    spelled,
    time_span,
)
from facsem.templates.trajectories import has_zero_mean, mean_equations
from facsem.templates.writer import Names, Writer

Knots = str | float | Sequence[str | float]
Weights = dict[str, str]  # of growth factors


def _read_knots(knots: Knots, low: float, high: float) -> list[str | float]:
    found = [*knots] if isinstance(knots, Iterable) and not isinstance(knots, str) else [knots]
    times = [float(x) for x in found if isinstance(x, Real) and not isinstance(x, bool)]
    if not found or len(times) + sum(x in ("random", "common") for x in found) < len(found):
        raise FacsemError(
            f"knot is 'random', 'common' or a time, or for several a list of these; not {knots!r}"
        )
    if not all(a < b for a, b in pairwise([low, *times, high])):
        raise FacsemError(
            f"known knots must be in order, and between the times {low:g} and {high:g}; not {knots}"
        )
    return [each if isinstance(each, str) else float(each) for each in found]


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}{k + 1}" for k in range(count)] if count != 1 else [name]


class _Spline:
    def __init__(
        self, panel: Panel, series: Series, times: Sequence[float | str], knots: Knots
    ) -> None:
        panel.check_times(times)
        writer = self._writer = panel.writer
        self.series, self.name, self.times, self._implied = (
            series,
            series.name,
            times,
            panel.implied,
        )
        self.kinds = _read_knots(knots, *time_span(writer, times))
        self.is_random = "random" in self.kinds
        self.is_known = all(isinstance(each, float) for each in self.kinds)
        if self.is_random and panel.is_delta:
            raise FacsemError(
                "a random knot leaves a wave's variance with no formula, so there is no delta "
                "parameterization; use theta"
            )
        parts = ("start", "before", *_numbered("between", len(self.kinds) - 1), "after")
        self.factors = [writer.latent(f"{self.name}_{part}") for part in parts]
        self.start, *self._slopes = self.factors
        self.before, self.after, self.knots = self._slopes[0], self._slopes[-1], []
        for kind, name in zip(
            self.kinds, _numbered(f"{self.name}_knot", len(self.kinds)), strict=True
        ):
            self.factors += [writer.latent(name)] if kind == "random" else []
            self.knots.append(writer.name(name) if isinstance(kind, str) else spelled(kind))
        self.knot, self.zero = self.knots[0], panel.zero_means(series, True)

    def mean(self, factor: str) -> str:
        if factor not in self.factors:
            return factor
        is_zero = factor not in self.knots and has_zero_mean(self.zero, self.factors.index(factor))
        return "0" if is_zero else self._writer.name(f"mean_{factor}")

    def terms(self, wave: int) -> list[Term]:
        """Return a wave's terms. Each slope's loading is the time spent in its segment."""
        time = self.times[wave]
        if self.is_known and isinstance(time, float):
            reached = [0, *(min(time, float(knot)) for knot in self.kinds), time]
            spent = zip(self._slopes, pairwise(reached), strict=True)
            return [Term.of(self.start, "1"), *(Term.of(f, spelled(b - a)) for f, (a, b) in spent)]
        stops = [f"min({spelled(time)}, {knot})" for knot in self.knots]
        loadings = [
            f"({stops[0]})",
            *(f"({b} - {a})" for a, b in pairwise(stops)),
            f"(max({spelled(time)} - {self.knots[-1]}, 0))",
        ]
        slopes = (Term(f, x, f"{x}@{f}") for f, x in zip(self._slopes, loadings, strict=True))
        return [Term(self.start, "1", f"1@{self.start}"), *slopes]

    def knot_constraints(self) -> Iterator[str]:
        low, high = time_span(self._writer, self.times[1:-1])
        for kind, knot in zip(self.kinds, self.knots, strict=True):
            if kind == "common":
                yield f"{knot} ~ uniform({low:.6g}, {high:.6g})"
        for kinds, knots in zip(pairwise(self.kinds), pairwise(self.knots), strict=True):
            if any(isinstance(each, str) for each in kinds):
                yield " < ".join(map(self.mean, knots))

    @property
    def other_factors(self) -> dict[str, Weights]:
        """The level, average slope and half-difference of slopes, as sums of the factors.

        These are their linear parts. The level at a random knot has a product of deviations too.
        """
        level = {self.start: "1", self.before: self.mean(self.knot)}
        return {
            "level": level | ({self.knot: self.mean(self.before)} if self.is_random else {}),
            "average": {self.before: "0.5", self.after: "0.5"},
            "turn": {self.before: "(-0.5)", self.after: "0.5"},
        }

    def other_means(self) -> Iterator[str]:
        start, before, after, knot = map(
            self.mean, (self.start, self.before, self.after, self.knot)
        )
        extra = f" + {self._implied.covariance(self.before, self.knot)}" if self.is_random else ""
        means = {
            "level": f"{start} + {knot} * {before}{extra}",
            "average": f"({before} + {after}) / 2",
            "turn": f"({after} - {before}) / 2",
        }
        return (f"{self.mean_label(part)} = {value}" for part, value in means.items())

    def mean_label(self, part: str) -> str:
        return self._writer.name(f"mean_{self.name}_{part}")

    def other_covariances(self, other: _Spline) -> Iterator[str]:
        """Write the covariances of `other_factors` with those of a second spline.

        They are exact for normal growth factors, by Isserlis's theorem.
        """
        cov = self._implied.covariance
        for (part, ours), theirs in zip(
            self.other_factors.items(), other.other_factors.values(), strict=True
        ):
            terms = [
                " * ".join([*(w for w in (a, b) if w != "1"), cov(f, g)])
                for f, a in ours.items()
                for g, b in theirs.items()
            ]
            if part == "level" and self.is_random and other.is_random:
                terms.append(f"{cov(self.before, other.before)} * {cov(self.knot, other.knot)}")
                terms.append(f"{cov(self.before, other.knot)} * {cov(self.knot, other.before)}")
            label = (
                f"var_{self.name}_{part}"
                if other is self
                else f"cov_{self.name}_{other.name}_{part}"
            )
            yield f"{self._writer.name(label)} = {' + '.join(terms)}"


def spline(
    data: Source,
    series: Measures,
    *,
    times: OwnTimes = None,
    knot: Knots | Mapping[str, Knots] = "random",
    covariates: Names = (),
    equal_variances: bool = True,
    equal_correlations: bool = True,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write a linear spline growth model: straight lines that meet at one knot, or at several.

    Parameters
    ----------
    knot : {"random", "common"}, float, list or dict, default "random"
        Whether each person has a knot of their own, or all share one that is estimated; or the
        time of a known knot. A list gives several knots, as ``["common", "common"]`` or
        ``[2, "random"]`` do. A dict gives each series its own.
    equal_variances : bool, default True
        Make the residual variances the same in all waves.
    equal_correlations : bool, default True
        Make the correlation of two series' residuals the same at all times that they share.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/spurt.csv"
    >>> script = facsem.templates.spline(data, "words1:words8", times="age1:age8")
    >>> print(script.splitlines()[1])
    LATENT: words_start words_before words_after words_knot;
    """
    writer = Writer("Linear spline growth model", data)
    every, given = read_series(writer, series, ordinal, 4, True), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    own_times = read_own_times(writer, times, every)
    knots: list[Knots] = by_series("knot", knot, every)
    splines = [_Spline(panel, *each) for each in zip(every, own_times, knots, strict=True)]
    for own, curve in zip(every, splines, strict=True):
        if len(own.waves) < 5 and not curve.is_known:
            raise FacsemError(f"an estimated knot needs 5 waves or more, and '{own.name}' has 4")
        labels = [*map(curve.mean, curve.factors)]
        writer.add(
            f"{own.name}: its value at time 0, and its slope in each segment",
            mean_equations(curve.factors, "none", given, labels),
        )
        intercept = "1@0" * (curve.terms(0)[0] == Term.of(curve.start, "1"))
        writer.add(
            "", (panel.equation(x, intercept, curve.terms(t)) for t, x in enumerate(own.waves))
        )
        panel.write_scale(own, equal=range(len(own.waves) * equal_variances))
        writer.add("A knot needs times on both sides", curve.knot_constraints(), "PARAMETERS")
    factors = [f for s in splines for f in s.factors]
    panel.correlate("The growth factors correlate", factors, is_labelled=True)
    panel.correlate_waves(times=own_times, equal=equal_correlations)
    if any(each.is_random for each in splines):
        # Blimp's flat prior on the covariances would inflate a knot's variance.
        writer.declare("OPTIONS", ["use_phantom"])
    bilinear, derived = [each for each in splines if len(each.knots) == 1], list[str]()
    for each in bilinear:
        derived += [
            *(each.other_means() if each.zero != "all" else ()),
            *each.other_covariances(each),
        ]
    derived += [line for a, b in combinations(bilinear, 2) for line in a.other_covariances(b)]
    writer.add(
        "The same curves by their level at the knot, their average slope, and half its change",
        derived,
        "PARAMETERS",
    )
    return panel.script()


share_parameters(growth, spline)
