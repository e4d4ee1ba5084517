"""Liu's bilinear spline growth model, for one series or several in parallel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

from facsem.data.sources import Source
from facsem.templates.series import (
    Measures,
    Series,
    Times,
    read_series,
    read_times,
    spelled,
    time_span,
)
from facsem.templates.trajectories import covariance, label_spreads
from facsem.templates.writer import Names, Writer, one_of, words

Weights = dict[str, str]  # of growth factors


class _Spline:
    def __init__(self, writer: Writer, series: Series, is_random: bool) -> None:
        self.name, self._writer, self._is_random = series.name, writer, is_random
        self.start, self.before, self.after = (
            writer.latent(f"{series.name}_{part}") for part in ("start", "before", "after")
        )
        self.knot = (writer.latent if is_random else writer.name)(f"{series.name}_knot")
        self.factors = [self.start, self.before, self.after, *[self.knot] * is_random]

    def mean(self, factor: str) -> str:
        return self._writer.name(f"mean_{factor}") if factor in self.factors else factor

    def terms(self, time: str) -> str:
        return (
            f"1@{self.start} (min({time}, {self.knot}))@{self.before} "
            f"(max({time} - {self.knot}, 0))@{self.after}"
        )

    @property
    def other_factors(self) -> dict[str, Weights]:
        """The level, average slope and half-difference of slopes, as sums of the factors.

        These are their linear parts. The level at a random knot has a product of deviations too.
        """
        level = {self.start: "1", self.before: self.mean(self.knot)}
        return {
            "level": level | ({self.knot: self.mean(self.before)} if self._is_random else {}),
            "average": {self.before: "0.5", self.after: "0.5"},
            "turn": {self.before: "(-0.5)", self.after: "0.5"},
        }

    def other_means(self) -> Iterator[str]:
        start, before, after, knot = map(
            self.mean, (self.start, self.before, self.after, self.knot)
        )
        extra = f" + {covariance(self._writer, self.before, self.knot)}" if self._is_random else ""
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

        def cov(first: str, second: str) -> str:
            return covariance(self._writer, first, second)

        for (part, ours), theirs in zip(
            self.other_factors.items(), other.other_factors.values(), strict=True
        ):
            terms = [
                " * ".join([*(w for w in (a, b) if w != "1"), cov(f, g)])
                for f, a in ours.items()
                for g, b in theirs.items()
            ]
            if part == "level" and self._is_random:
                terms.append(f"{cov(self.before, other.before)} * {cov(self.knot, other.knot)}")
                terms.append(f"{cov(self.before, other.knot)} * {cov(self.knot, other.before)}")
            label = (
                f"var_{self.name}_{part}"
                if other is self
                else f"cov_{self.name}_{other.name}_{part}"
            )
            yield f"{self._writer.name(label)} = {' + '.join(terms)}"


def _residuals(writer: Writer, series: Sequence[Series]) -> None:
    variances = [
        "; ".join(f"{w}@{writer.name(f'{s.name}_residual')}" for w in s.waves) for s in series
    ]
    writer.add("Residuals have the same variances and correlations at all times", variances)
    for a, b in combinations(series, 2):
        label = writer.name(f"{a.name}_with_{b.name}")
        writer.add(
            "", ["; ".join(f"{x} ~~ {y}@{label}" for x, y in zip(a.waves, b.waves, strict=True))]
        )


def spline(
    data: Source,
    series: Measures,
    *,
    times: Times = None,
    knot: str = "random",
    covariates: Names = (),
) -> str:
    """Write a bilinear spline growth model: two straight lines that meet at an estimated knot.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    times : list of float, str or list of str, optional
        The time of each wave, or the columns of each person's own times; by default 0, 1, 2, ...
    knot : {"random", "common"}, default "random"
        Whether each person has a knot of their own, or all share one.
    covariates : str or list of str, optional
        Columns that predict the growth factors.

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
    writer = Writer("Bilinear spline growth model", data)
    every, given = read_series(writer, series, False, 5), writer.columns(covariates)
    when = read_times(writer, times, len(every[0].waves))
    is_random = one_of("knot", knot, ("random", "common")) == "random"
    splines = [_Spline(writer, own, is_random) for own in every]
    for own, curve in zip(every, splines, strict=True):
        means = (words(f, f"~ 1@{curve.mean(f)}", given) for f in curve.factors)
        writer.add(
            f"{own.name}: its value at time 0, and its slopes before and after the knot", means
        )
        writer.add(
            "", (f"{w} ~ {curve.terms(spelled(t))}" for w, t in zip(own.waves, when, strict=True))
        )
    factors = [f for s in splines for f in s.factors]
    writer.add("The growth factors correlate", label_spreads(writer, factors))
    _residuals(writer, every)
    if is_random:
        # Blimp's flat prior on the covariances would inflate a knot's variance.
        writer.declare("OPTIONS", ["use_phantom"])
    else:
        low, high = time_span(writer, when[1:-1])
        priors = (f"{each.knot} ~ uniform({low:.6g}, {high:.6g})" for each in splines)
        writer.add("A knot needs times on both sides", priors, "PARAMETERS")
    derived = [line for s in splines for line in (*s.other_means(), *s.other_covariances(s))]
    derived += [line for a, b in combinations(splines, 2) for line in a.other_covariances(b)]
    writer.add(
        "The same curves by their level at the knot, their average slope, and half its change",
        derived,
        "PARAMETERS",
    )
    return str(writer)
