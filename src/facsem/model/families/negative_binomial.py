"""A count with mean mu = exp(linear predictor) and variance mu + alpha mu^2.

P(y) = Gamma(y + 1 / alpha) / (Gamma(1 / alpha) y!) (alpha mu)^y / (1 + alpha mu)^(y + 1 / alpha).
A dispersion alpha fixed at 0 gives the Poisson. The second part of a hurdle leaves out the zero,
and divides by 1 - P(0).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    evaluate,
    exp,
    log,
    shared,
    sqrt,
    total,
)
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    Augmentation,
    DensityFamily,
    Family,
    LocationScale,
    Submodel,
)
from facsem.model.families.registry import register
from facsem.model.families.request import Request

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)  # good to 1e-11 from 8 on
_LARGEST_RATE = 1e15
_LARGE_COUNT = 20  # a median from which the log of a count is nearly normal


def _stirling_rest(x: Expr) -> Expr:
    """Return lgamma(x) less Stirling's approximation (x - 1/2) log(x) - x + log(2 pi) / 2."""
    inverse = 1 / x
    square, rest = shared(inverse * inverse), ZERO
    for coefficient in reversed(_STIRLING):
        rest = shared(coefficient + rest * square)
    return rest * inverse


def _log_of_eight(x: Expr) -> Expr:
    """Return log(x (x + 1) ... (x + 7)), which is lgamma(x + 8) - lgamma(x)."""
    outer = shared(x * (x + 7))
    return log(outer * (outer + 6) * (outer + 10) * (outer + 12))


def log_rising(start: Expr, count: Expr) -> Expr:
    """Return lgamma(start + count) - lgamma(start), accurately however large `start` is."""
    base, end = shared(start + 8), shared(start + count)
    main = (end + 7.5) * call("log1p", count / base) + count * (log(base) - 1)
    rests = _stirling_rest(end + 8) - _stirling_rest(base)
    return total([main, rests, _log_of_eight(start), -_log_of_eight(end)])


@register
@dataclass
class NegativeBinomial(DensityFamily):
    positive: bool = False  # truncated at zero
    default_scales = ("count",)
    link_label, axis_note = "log link", "log of the mean"
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    ratio_kind = "rate_ratio"
    shape_role, shape_bounds = "dispersion", (0.0, math.inf)

    def __post_init__(self) -> None:
        self.name = "zero-truncated " * self.positive + "negative binomial"

    @classmethod
    def read(cls, request: Request) -> Family | None:
        return cls(positive=request.variable.gate is not None)

    def _minus_log_zero(self, submodel: Submodel) -> Expr:
        """Return -log P(y = 0) before any truncation: log(1 + alpha mu) / alpha, or mu."""
        mean, alpha = shared(submodel.equations[0].mean), submodel.shape
        return exp(mean) if alpha is ZERO else call("softplus", mean + log(alpha)) / alpha

    def log_density(self, submodel: Submodel) -> Expr:
        y, alpha = submodel.variable.column, submodel.shape
        mean, at_zero = shared(submodel.equations[0].mean), self._minus_log_zero(submodel)
        density = y * mean - at_zero - log_rising(ONE, y)
        if alpha is not ZERO:
            density += y * (log(alpha) - alpha * at_zero) + log_rising(1 / alpha, y)
        return density - log(-call("expm1", -at_zero)) if self.positive else density

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        y, alpha = submodel.variable.column, submodel.shape
        return (
            None if self.positive or alpha is ZERO else Augmentation(y, y + 1 / alpha, -log(alpha))
        )

    def normal_approximation(self, submodel: Submodel) -> Expr | None:
        """The log of a large count is nearly normal, with variance alpha + 1 / count."""
        if not np.nanmedian(submodel.variable.values) >= _LARGE_COUNT:
            return None
        count, mean = submodel.variable.column + 0.5, submodel.equations[0].mean
        return (log(count) - mean) * shared(1 / sqrt(submodel.shape + 1 / count))

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        """Count the events of a Poisson process with a gamma rate.

        For a zero-truncated count, draw the time of the first event and then those after it.
        """
        size = 1 / np.maximum(arguments["dispersion"], 1e-14)
        scale = np.exp(np.clip(np.nan_to_num(arguments["mean"]), -300, 300)) / size
        if self.positive:
            probability = rng.random(scale.size) * -np.expm1(-size * np.log1p(scale))
            first = np.minimum(np.expm1(-np.log1p(-probability) / size) / scale, 1)
            scale = scale / (1 + scale * first) * (1 - first)
        rates = rng.standard_gamma(size + self.positive, scale.size) * scale
        return np.asarray(rng.poisson(np.minimum(rates, _LARGEST_RATE)) + float(self.positive))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        counts = submodel.variable.values[~submodel.variable.unknown]
        return [LocationScale.of(np.log((counts.sum() + 0.5) / (counts.size + 0.5)), 1.0)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        counts = point[submodel.variable.column]
        logs = np.log(counts + min(0.5, counts.mean() + 0.01))
        return np.asarray(logs + np.log(counts.mean() + 0.01) - logs.mean())[None]

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        counts = point[submodel.variable.column]
        mean = counts.mean() + 0.01
        return float(np.clip(0.7 * (counts.var() - mean) / mean**2, 0.1 / (1 + mean), 10))

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        mean = exp(submodel.equations[0].mean)
        nonzero = -call("expm1", -self._minus_log_zero(submodel))
        return {"": mean / nonzero if self.positive else mean}

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        from scipy import stats  # slow to import

        y, alpha = point[submodel.variable.column], evaluate(submodel.shape, point)
        mean = np.exp(evaluate(submodel.equations[0].mean, point))
        counts = (
            stats.nbinom(1 / alpha, 1 / (1 + alpha * mean)) if alpha > 1e-9 else stats.poisson(mean)
        )
        zero = counts.cdf(0) * self.positive
        return (counts.cdf(y - 1) - zero) / (1 - zero), (counts.cdf(y) - zero) / (1 - zero)
