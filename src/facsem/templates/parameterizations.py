"""The constraints that fix an ordinal series' origin and unit (Bianconcini and Bollen)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from facsem.errors import FacsemError
from facsem.templates.series import Series, by_series
from facsem.templates.writer import Writer, words

Fixed = Literal["all", "one", "none"]
Forms = str | Mapping[str, str]  # one for all series, or one for each
_FAMILIES = ("standard", "alternative 1", "alternative 1 muthen", "alternative 2")


def _family_and_delta(name: str) -> tuple[str, bool]:
    text = " ".join(str(name).lower().replace("_", " ").replace("é", "e").split())
    family = text.removesuffix(" theta").removesuffix(" delta")
    if family not in _FAMILIES:
        raise FacsemError(
            f"a parameterization is one of {', '.join(map(repr, _FAMILIES))}, and then perhaps "
            f"'theta' or 'delta'; not {name!r}"
        )
    return family, text.endswith("delta")


@dataclass(frozen=True)
class Parameterization:
    families: Mapping[str, str]  # by the name of the series
    delta: bool
    invariant: bool

    @classmethod
    def named(cls, names: Forms, series: Sequence[Series], invariant: bool) -> "Parameterization":
        own = map(_family_and_delta, by_series("parameterization", names, series))
        families, deltas = zip(*own, strict=True)
        if len({*deltas}) > 1:
            raise FacsemError("the parameterizations of the series must all be theta, or all delta")
        return cls({x.name: f for x, f in zip(series, families, strict=True)}, deltas[0], invariant)

    def zero_means(self, series: Series, is_growth: bool = False) -> Fixed:
        """Return which of a series' means are fixed at 0."""
        family = self.families[series.name]
        if not series.categories or family == "alternative 2":
            return "none"
        is_muthen = family.endswith("muthen") and series.categories == 2
        return "all" if family == "standard" or (is_muthen and not is_growth) else "one"

    def unit_variances(self, series: Series) -> Fixed:
        """Return which of an ordinal series' variances are fixed at 1."""
        family = self.families[series.name]
        if family == "standard" or (series.categories == 2 and not family.endswith("muthen")):
            return "all"
        return "none" if family == "alternative 2" else "one"

    def has_unit_variance(self, series: Series, wave: int, reference: int) -> bool:
        fixed = self.unit_variances(series) if series.categories else "none"
        return fixed == "all" or (fixed == "one" and wave == reference)

    def intercept(self, series: Series, wave: int) -> str:
        """Write the intercept term of a wave that has its own: free, or fixed at 0."""
        fixed = self.zero_means(series)
        return "1@0" if fixed == "all" or (fixed == "one" and wave == 0) else "1"

    def _thresholds(self, writer: Writer, series: Series) -> list[str]:
        numbers = range(1, series.categories)
        if self.families[series.name] == "standard":
            return [f"t{k}" for k in numbers[:1]]  # which frees them all
        cuts = [f"t{k}@{writer.name(f'{series.name}_cut{k}')}" for k in numbers]
        if self.families[series.name] == "alternative 2":
            cuts[:2] = ["t1@0", "t2@1"][: len(cuts)]
        return cuts if self.invariant else cuts[:2]

    def shared_labels(self, writer: Writer, series: Series) -> list[str]:
        """Return the labels of what measures a series, which groups must share to be compared."""
        cuts = self._thresholds(writer, series) if series.categories else []
        labels = (each.partition("@")[2] for each in cuts)
        return [*series.measurement, *(each for each in labels if not each.isdigit())]

    def write(
        self,
        writer: Writer,
        series: Series,
        reference: int = 0,
        equal: Sequence[int] = (),
        is_delta: bool = False,
    ) -> list[str]:
        """Write a series' thresholds and residual variances, and return the latter's labels.

        The waves `equal` share one variance. If only one is fixed at 1, it is that of the wave
        `reference`. Under delta all have labels, since constraints then fix the whole variances.
        """
        labels = []
        for t in range(len(series.waves)):
            own = reference if t in equal and reference in equal else equal[0] if t in equal else t
            if self.has_unit_variance(series, own, reference) and not is_delta:
                labels.append("1")
            else:
                number = "" if t in equal and not series.categories else own + 1
                labels.append(writer.name(f"{series.name}_residual{number}"))
        variances = [f"{wave}@{x}" for wave, x in zip(series.waves, labels, strict=True)]
        if series.categories:
            form = words(self.families[series.name], "delta" if self.delta else "theta")
            thresholds = f"{words(series.waves)} | {words(self._thresholds(writer, series))}"
            writer.add(f"The scale of {series.name}: {form}", [thresholds, "; ".join(variances)])
        elif named := variances if is_delta else [variances[t] for t in equal]:
            writer.add("Equal residual variances" * bool(equal), ["; ".join(named)])
        return labels
