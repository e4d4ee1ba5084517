"""A count with mean mu = exp(linear predictor) and variance mu + alpha mu^2.

A dispersion alpha fixed at 0 gives the Poisson. The second part of a hurdle leaves out the zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, call, exp, log, shared, total
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import Augmentation, DiscreteFamily, LocationScale, Submodel

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)  # good to 1e-11 from 8 on
_LARGEST_RATE = 1e15


def _stirling_rest(x: Expr) -> Expr:
    inverse = 1 / x
    square, rest = shared(inverse * inverse), ZERO
    for coefficient in reversed(_STIRLING):
        rest = shared(coefficient + rest * square)
    return rest * inverse


def _log_of_eight(x: Expr) -> Expr:
    """log(x (x + 1) ... (x + 7))"""
    outer = shared(x * (x + 7))
    return log(outer * (outer + 6) * (outer + 10) * (outer + 12))


def log_rising(start: Expr, count: Expr) -> Expr:
    """lgamma(start + count) - lgamma(start), with no cancellation however large `start` is."""
    base, end = shared(start + 8), shared(start + count)
    main = (end + 7.5) * call("log1p", count / base) + count * (log(base) - 1)
    rests = _stirling_rest(end + 8) - _stirling_rest(base)
    return total([main, rests, _log_of_eight(start), -_log_of_eight(end)])


@dataclass
class NegativeBinomial(DiscreteFamily):
    positive: bool = False
    ratio_kind = "rate_ratio"
    shape_role = "dispersion"

    def __post_init__(self) -> None:
        self.name = "zero-truncated " * self.positive + "negative binomial"

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    def _minus_log_zero(self, submodel: Submodel) -> Expr:
        mean, alpha = shared(submodel.equations[0].mean), submodel.shape
        return exp(mean) if alpha is ZERO else call("softplus", mean + log(alpha)) / alpha

    def log_density(self, submodel: Submodel) -> Expr:
        y, mean, alpha = (
            submodel.variable.column,
            shared(submodel.equations[0].mean),
            submodel.shape,
        )
        at_zero = self._minus_log_zero(submodel)
        density = y * mean - at_zero - log_rising(ONE, y)
        if alpha is not ZERO:
            density += y * (log(alpha) - alpha * at_zero) + log_rising(1 / alpha, y)
        return density - log(-call("expm1", -at_zero)) if self.positive else density

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        y, alpha = submodel.variable.column, submodel.shape
        return (
            None if self.positive or alpha is ZERO else Augmentation(y, y + 1 / alpha, -log(alpha))
        )

    def sample(
        self, variable: Variable, means: Matrix, shape: float, rng: np.random.Generator
    ) -> Vector:
        """A Poisson process with a gamma rate. Given an event, draw its time, and then the rest."""
        size = 1 / max(shape, 1e-14)
        scale = np.exp(np.clip(np.nan_to_num(means[0]), -300, 300)) / size
        if self.positive:
            chance = rng.random(scale.size) * -np.expm1(-size * np.log1p(scale))
            first = np.minimum(np.expm1(-np.log1p(-chance) / size) / scale, 1)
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

    def _expected(self, submodel: Submodel) -> Expr:
        mean = exp(submodel.equations[0].mean)
        return mean / -call("expm1", -self._minus_log_zero(submodel)) if self.positive else mean

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        return {"": self._expected(submodel)}

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return {f"{submodel.variable.name}.predicted": self._expected(submodel)}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        variable = submodel.variable
        return {f"{variable.name}.residual": variable.column - self._expected(submodel)}
