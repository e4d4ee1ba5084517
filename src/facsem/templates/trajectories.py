"""A series' growth factors, and their terms in each wave's equation."""

from collections.abc import Sequence
from itertools import combinations

from facsem.errors import FacsemError
from facsem.templates.parameterizations import Fixed
from facsem.templates.series import Series, spelled, time_span
from facsem.templates.writer import Writer, one_of, words

_FACTORS = {
    "linear": ("start", "slope"),
    "free": ("start", "slope"),
    "quadratic": ("start", "slope", "bend"),
    "jenss_bayley": ("start", "slope", "rise"),
}


class Trajectory:
    def __init__(
        self,
        writer: Writer,
        series: Series,
        shape: str,
        times: Sequence[float | str],
        first: int = 0,
    ) -> None:
        """Declare the growth factors. The waves before `first` are not on the trajectory."""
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

    def terms(self, wave: int) -> str:
        """Write the growth factors' terms in a wave's equation.

        A loading that is no number or label is written as the term, with the factor as its
        coefficient.
        """
        is_own = isinstance(self._times[wave], str)
        are_terms = [False, is_own, is_own or self._rate in self.loadings(wave)[-1]]
        parts = zip(self.factors, self.loadings(wave), are_terms, strict=False)
        return words("1@0", (f"{x}@{f}" if is_term else f"{f}@{x}" for f, x, is_term in parts))

    def means(self, zero: Fixed, covariates: Sequence[str]) -> list[str]:
        return [
            f"{factor} ~ "
            f"{words('1@0' if zero == 'all' or (zero == 'one' and not k) else '1', covariates)}"
            for k, factor in enumerate(self.factors)
        ]

    def variance(self, wave: int) -> str:
        """Write the trajectory's variance at a wave, in the labels of `label_spreads`."""
        pairs = [(f, x) for f, x in zip(self.factors, self.loadings(wave), strict=True) if x != "0"]
        parts = [f"{x}^2 * " * (x != "1") + variance_label(self._writer, f) for f, x in pairs]
        parts += [
            f"2 * {x} * {y} * {covariance(self._writer, f, g)}".replace("* 1 *", "*")
            for (f, x), (g, y) in combinations(pairs, 2)
        ]
        return " + ".join(parts)


def variance_label(writer: Writer, factor: str) -> str:
    return writer.name(f"var_{factor}")


def correlation_label(writer: Writer, first: str, second: str) -> str:
    return writer.name("cor_" + "_".join(sorted([first, second])))


def covariance(writer: Writer, first: str, second: str) -> str:
    a, b = variance_label(writer, first), variance_label(writer, second)
    return a if first == second else f"{correlation_label(writer, first, second)} * sqrt({a} * {b})"


def label_spreads(writer: Writer, factors: Sequence[str]) -> list[str]:
    """Write statements that correlate the factors, and label variances and correlations."""
    statements = ["; ".join(f"{each}@{variance_label(writer, each)}" for each in factors)]
    for k, first in enumerate(factors[:-1]):
        others = (f"{each}@{correlation_label(writer, first, each)}" for each in factors[k + 1 :])
        statements.append(f"{first} ~~ {words(others)}")
    return statements
