"""What the templates of panel data share: their series, scales, lags and correlations."""

from collections.abc import Sequence
from itertools import combinations

from facsem.data.categories import spell_number
from facsem.errors import FacsemError
from facsem.templates.implied import Implied, Term
from facsem.templates.parameterizations import Fixed, Forms, Parameterization
from facsem.templates.series import Series
from facsem.templates.writer import Writer, words


def path_label(writer: Writer, outcome: Series, source: Series) -> str:
    return writer.name(f"{outcome.name}_on_{source.name}")


class Panel:
    """Writes a model of some series, and keeps the equations that a delta form needs."""

    def __init__(
        self,
        writer: Writer,
        series: Sequence[Series],
        parameterization: Forms,
        invariant: bool,
        group: str | None = None,
    ) -> None:
        self.writer, self.series, self.implied = writer, series, Implied(writer)
        self.scale = Parameterization.named(parameterization, series, invariant)
        self.is_delta = self.scale.delta and any(
            each.categories and self.scale.unit_variances(each) != "none" for each in series
        )
        self._groups = self._read_groups(group) if group else []
        self._lag_labels: dict[str, None] = {}
        self._unit_variances: list[str] = []

    def _read_groups(self, group: str) -> list[str]:
        if any(
            x.categories and self.scale.families[x.name] != "alternative 2" for x in self.series
        ):
            raise FacsemError(
                "to compare groups, an ordinal series needs one origin and unit in all of them; "
                "use parameterization='alternative 2'"
            )
        (column,) = self.writer.columns([group])
        self.writer.declare("GROUP", [column])
        labels = self.writer.dataset.labels(column).dropna().drop_duplicates().sort_values()
        return [spell_number(x) if isinstance(x, float) else str(x) for x in labels.tolist()]

    def zero_means(self, own: Series, is_growth: bool = False) -> Fixed:
        """Return which means of a series' latents are 0: all, if the data give no means."""
        return self.scale.zero_means(own, is_growth) if self.writer.dataset.has_means else "all"

    def check_times(self, times: Sequence[float | str]) -> None:
        if self.is_delta and isinstance(times[0], str):
            raise FacsemError(
                "delta fixes a wave's variance, which differs between persons if they have their "
                "own times; use theta"
            )

    def lags(
        self, own: Series, wave: int, cross: bool, equal: bool, of: Sequence[Sequence[str]] = ()
    ) -> list[Term]:
        """Return the terms of the wave before. `of` has what stands for each series' waves."""
        terms = []
        for k, each in enumerate(self.series if wave else ()):
            if cross or each is own:
                source = (of[k] if of else each.waves)[wave - 1]
                label = path_label(self.writer, own, each) if equal else ""
                if not equal and (self.is_delta or self._groups):
                    label = self.writer.name(f"{own.waves[wave]}_on_{each.waves[wave - 1]}")
                self._lag_labels[label] = None
                terms.append(Term.of(source, label, "" if of else each.predictor(wave - 1)))
        return terms

    def equation(
        self, outcome: str, intercept: str, terms: Sequence[Term], covariates: Sequence[str] = ()
    ) -> str:
        """Write an equation. If the data give no means, a column's intercept is left free."""
        self.implied.terms[outcome] = terms
        if not self.writer.dataset.has_means and self.writer.dataset.find(outcome):
            intercept = "1"
        return words(outcome, "~", intercept, (each.text for each in terms), covariates)

    def deviation(
        self, name: str, own: Series, wave: int, terms: Sequence[Term], fixed: Sequence[str] = ()
    ) -> str:
        """Define a wave's deviation from some latents' terms, and from what is `fixed` for it."""
        terms = [each for each in terms if each.coefficient != "0"]
        negated = (Term.of(each.source, f"(-{each.coefficient})") for each in terms)
        self.implied.terms[name] = [Term.of(own.waves[wave], "1"), *negated]
        parts = (f"{x.coefficient} * " * (x.coefficient != "1") + x.source for x in terms)
        return f"{name} = {own.predictor(wave)} - ({' + '.join([*fixed, *parts])})"

    def write_scale(self, own: Series, reference: int = 0, equal: Sequence[int] = ()) -> None:
        """Write a series' thresholds and residual variances, as `Parameterization.write` does."""
        waves = range(len(own.waves))
        units = [t for t in waves if self.scale.has_unit_variance(own, t, reference)]
        if self.is_delta and len({*units} & {*equal}) > 1:
            raise FacsemError(
                "with a variance of 1 in every wave, delta leaves each its own residual variance; "
                "use theta, or equal_variances=False"
            )
        labels = self.scale.write(self.writer, own, reference, equal, self.is_delta)
        self.implied.variances |= zip(own.waves, labels, strict=True)
        self._unit_variances += [own.waves[t] for t in units if self.is_delta]

    def correlate(self, comment: str, names: Sequence[str], is_labelled: bool = False) -> None:
        """Let variables correlate, with labels on their variances and correlations if needed."""
        if not (is_labelled or self.is_delta):
            self.writer.correlate(comment, names)
            return
        name, known = self.writer.name, self.implied
        variances = {each: name(f"var_{each}") for each in names if each not in known.variances}
        known.variances |= variances
        statements = ["; ".join(f"{a}@{b}" for a, b in variances.items())] * bool(variances)
        statements += [self.correlations(x, names[k + 1 :]) for k, x in enumerate(names[:-1])]
        self.writer.add(comment, statements)

    def correlations(self, name: str, others: Sequence[str]) -> str:
        """Write the labelled correlations of one variable with some others."""
        labels = {x: self.writer.name("cor_" + "_".join(sorted([name, x]))) for x in others}
        self.implied.correlations |= {frozenset((name, x)): label for x, label in labels.items()}
        return words(name, "~~", (f"{x}@{label}" for x, label in labels.items()))

    def correlate_equally(self, comment: str, label: str, pairs: Sequence[tuple[str, str]]) -> None:
        self.implied.correlations |= {frozenset(pair): label for pair in pairs}
        self.writer.add(comment, ["; ".join(f"{a} ~~ {b}@{label}" for a, b in pairs)] * bool(pairs))

    def correlate_waves(
        self, first: int = 0, times: Sequence[Sequence[object]] = (), equal: bool = False
    ) -> None:
        """Let the residuals of different series correlate where they have the same time."""
        at = [
            dict(
                zip(
                    (times[k] if times else range(len(x.waves)))[first:],
                    x.waves[first:],
                    strict=True,
                )
            )
            for k, x in enumerate(self.series)
        ]
        comment = "Residuals of the same wave correlate" + ", alike in all waves" * equal
        for (a, ours), (b, theirs) in (
            combinations(zip(self.series, at, strict=True), 2) if equal else ()
        ):
            pairs = [(ours[time], theirs[time]) for time in ours if time in theirs]
            self.correlate_equally(comment, self.writer.name(f"{a.name}_with_{b.name}"), pairs)
            comment = ""
        for time in () if equal else dict.fromkeys(time for own in at for time in own):
            if len(waves := [own[time] for own in at if time in own]) > 1:
                self.correlate(comment, waves)
                comment = ""

    def compare_groups(self, means: Sequence[str]) -> None:
        """Give all groups the same scales, and test that their lags and their means are equal."""
        shared = [x for own in self.series for x in self.scale.shared_labels(self.writer, own)]
        self.writer.add("The groups are measured alike", [words(shared)] * bool(shared), "EQUAL")
        names = ['"{}"'.format(each.replace('"', " ")) for each in self._groups]
        for what, labels in (
            ("lagged effects", self._lag_labels),
            ("growth factors' means", means),
        ):
            if labels and len(names) > 1:
                chains = (" = ".join(f"{label}[{x}]" for x in names) for label in labels)
                self.writer.test(f"all groups have the same {what}", chains)

    def script(self) -> str:
        remainders = self.implied.remainders(self._unit_variances)
        self.writer.add("What the model leaves of a variance of 1", remainders, "PARAMETERS")
        return str(self.writer)
