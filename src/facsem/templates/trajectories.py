"""A series' growth factors, and their terms in each wave's equation."""

from collections.abc import Sequence

from facsem.errors import FacsemError
from facsem.templates.implied import Term
from facsem.templates.panel import Panel
from facsem.templates.parameterizations import Fixed
from facsem.templates.series import Series, spelled, time_span
from facsem.templates.writer import one_of, words

_FACTORS = {
    "linear": ("start", "slope"),
    "free": ("start", "slope"),
    "quadratic": ("start", "slope", "bend"),
    "jenss_bayley": ("start", "slope", "rise"),
}


class Trajectory:
    def __init__(
        self,
        panel: Panel,
        series: Series,
        shape: str,
        times: Sequence[float | str],
        first: int = 0,
    ) -> None:
        """Declare the growth factors. The waves before `first` are not on the trajectory."""
        writer = panel.writer
        panel.check_times(times)
        self._writer, self._series, self._times, self._first = writer, series, times, first
        self._shape = one_of("shape", shape, [*_FACTORS])
        self.factors = [writer.latent(f"{series.name}_{each}") for each in _FACTORS[shape]]
        self._rate = writer.name(f"{series.name}_rate")
        if shape == "free" and isinstance(times[0], str):
            raise FacsemError("free loadings take the place of times; leave out the time columns")
        if shape == "jenss_bayley":
            low, high = time_span(writer, times)
            bounds = f"uniform({-20 / (high - low):.3g}, {-0.2 / (high - low):.3g})"
            writer.add(
                "How fast the early rise levels off", [f"{self._rate} ~ {bounds}"], "PARAMETERS"
            )

    def loadings(self, wave: int) -> list[str]:
        time = spelled(self._times[wave])
        if self._shape == "free" and wave > self._first + 1:
            return ["1", self._writer.name(f"{self._series.name}_time{wave + 1}")]
        third = f"({time}^2)" if self._shape == "quadratic" else f"(exp({self._rate} * {time}) - 1)"
        if isinstance(number := self._times[wave], float) and (
            self._shape == "quadratic" or not number
        ):
            third = spelled(number**2)
        return ["1", time, third][: len(self.factors)]

    def terms(self, wave: int) -> list[Term]:
        """Return the growth factors' terms in a wave's equation.

        A loading that is no number or label is written as the term, with the factor as its
        coefficient.
        """
        is_own = isinstance(self._times[wave], str)
        are_terms = [False, is_own, is_own or self._rate in self.loadings(wave)[-1]]
        parts = zip(self.factors, self.loadings(wave), are_terms, strict=False)
        return [Term(f, x, f"{x}@{f}") if is_term else Term.of(f, x) for f, x, is_term in parts]


def mean_equations(
    factors: Sequence[str], zero: Fixed, covariates: Sequence[str], labels: Sequence[str] = ()
) -> list[str]:
    """Write the equations of growth factors, of which the first or all may have a mean of 0."""
    free = [f"1@{each}" for each in labels] or ["1"] * len(factors)
    return [
        words(factor, "~", "1@0" if has_zero_mean(zero, k) else free[k], covariates)
        for k, factor in enumerate(factors)
    ]


def has_zero_mean(zero: Fixed, number: int) -> bool:
    return zero == "all" or (zero == "one" and not number)
