"""The constraints that fix an ordinal series' origin and unit (Bianconcini and Bollen)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from facsem.errors import FacsemError
from facsem.templates.series import Series
from facsem.templates.writer import Writer, words

Fixed = Literal["all", "one", "none"]
_FAMILIES = ("standard", "alternative 1", "alternative 1 muthen", "alternative 2")


@dataclass(frozen=True)
class Parameterization:
    family: str
    delta: bool
    invariant: bool

    @classmethod
    def named(cls, name: str, invariant: bool) -> "Parameterization":
        text = " ".join(str(name).lower().replace("_", " ").replace("é", "e").split())
        family = text.removesuffix(" theta").removesuffix(" delta")
        if family not in _FAMILIES:
            raise FacsemError(
                f"a parameterization is one of {', '.join(map(repr, _FAMILIES))}, and then perhaps "
                f"'theta' or 'delta'; not {name!r}"
            )
        return cls(family, text.endswith("delta"), invariant)

    def refuse_delta(self, series: Sequence[Series]) -> None:
        if self.delta and any(each.categories for each in series):
            raise FacsemError(
                "with autoregressions the constraints go on the residual variances, so this model "
                "has no delta parameterization; use theta"
            )

    def zero_means(self, series: Series, is_growth: bool = False) -> Fixed:
        """Return which of a series' means are fixed at 0."""
        if not series.categories or self.family == "alternative 2":
            return "none"
        is_muthen = self.family.endswith("muthen") and series.categories == 2
        return "all" if self.family == "standard" or (is_muthen and not is_growth) else "one"

    def unit_variances(self, series: Series) -> Fixed:
        """Return which of an ordinal series' variances are fixed at 1."""
        if self.family == "standard" or (
            series.categories == 2 and not self.family.endswith("muthen")
        ):
            return "all"
        return "none" if self.family == "alternative 2" else "one"

    def has_unit_variance(self, series: Series, wave: int, reference: int) -> bool:
        fixed = self.unit_variances(series) if series.categories else "none"
        return fixed == "all" or (fixed == "one" and wave == reference)

    def intercept(self, series: Series, wave: int) -> str:
        """Write the intercept term of a wave that has its own: free, or fixed at 0."""
        fixed = self.zero_means(series)
        return "1@0" if fixed == "all" or (fixed == "one" and wave == 0) else "1"

    def _thresholds(self, writer: Writer, series: Series) -> list[str]:
        numbers = range(1, series.categories)
        if self.family == "standard":
            return [f"t{k}" for k in numbers[:1]]  # which frees them all
        cuts = [f"t{k}@{writer.name(f'{series.name}_cut{k}')}" for k in numbers]
        if self.family == "alternative 2":
            cuts[:2] = ["t1@0", "t2@1"][: len(cuts)]
        return cuts if self.invariant else cuts[:2]

    def write(
        self, writer: Writer, series: Series, reference: int = 0, equal: Sequence[int] = ()
    ) -> None:
        """Write a series' thresholds and residual variances.

        The waves `equal` share one variance. If only one is fixed at 1, it is that of the wave
        `reference`.
        """
        if not series.categories:
            label = writer.name(f"{series.name}_residual")
            writer.add("Equal residual variances", (f"{series.waves[t]}@{label}" for t in equal))
            return
        variances = []
        for t, wave in enumerate(series.waves):
            own = reference if t in equal and reference in equal else equal[0] if t in equal else t
            if self.has_unit_variance(series, own, reference) and not self.delta:
                variances.append(f"{wave}@1")
            else:
                variances.append(f"{wave}@{residual_label(writer, series, own)}")
        form = words(self.family, "delta" if self.delta else "theta")
        thresholds = f"{words(series.waves)} | {words(self._thresholds(writer, series))}"
        writer.add(f"The scale of {series.name}: {form}", [thresholds, "; ".join(variances)])


def residual_label(writer: Writer, series: Series, wave: int) -> str:
    return writer.name(f"{series.name}_residual{wave + 1}")
