"""A proportion strictly between 0 and 1, with a beta distribution and a logit link.

Its mean is mu = logistic(linear predictor), and its variance mu (1 - mu) / (1 + phi). The shape is
the precision phi.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, Expr, call, evaluate, log, shared, sqrt
from facsem.arrays import Matrix, Vector
from facsem.errors import DataError
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    DensityFamily,
    Family,
    LocationScale,
    ShapePrior,
    Submodel,
    half_t_on_root,
)
from facsem.model.families.negative_binomial import log_rising
from facsem.model.families.registry import register
from facsem.model.families.request import Request

_LEAST, _MOST = 1e-300, 1 - 2**-53  # a draw may round to 0 or 1, where the density is undefined


def _marginal_precision(values: Vector) -> float:
    mean = values.mean()
    return float(np.clip(mean * (1 - mean) / (values.var() or 0.01) - 1, 0.1, 1e12))


@register
class Beta(DensityFamily):
    name = function = link_label = "beta"
    axis_note = "logit of the mean"
    support = (0.0, 1.0)
    shape_role, shape_bounds = "shape", (0.0, math.inf)
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    slope_sd = 5.0

    @classmethod
    def read(cls, request: Request) -> Family | None:
        family, name, values = super().read(request), request.variable.name, request.variable.values
        if (outside := (values < 0) | (values > 1)).any():
            raise DataError(
                f"beta() takes proportions, but '{name}' is not between 0 and 1 in "
                f"{request.design.name_rows(outside)}; divide it by its greatest possible value "
                "in TRANSFORM, or declare the MISSING code"
            )
        if (ends := (values == 0) | (values == 1)).any():
            raise DataError(
                f"a beta variable is never exactly 0 or 1, but '{name}' is in "
                f"{request.design.name_rows(ends)}. If these are rounded, censor them, as in "
                f"'TRANSFORM: {name} = min(max({name}, .005), .995); CENSORED: {name} = "
                f"below({name} <= .005) above({name} >= .995);'. For true zeros, declare it TWOPART"
            )
        return family

    def _shapes(self, submodel: Submodel) -> list[Expr]:
        mean = shared(submodel.equations[0].mean)
        return [shared(submodel.shape * call("logistic", each)) for each in (mean, -mean)]

    def log_density(self, submodel: Submodel) -> Expr:
        y, (a, b) = submodel.variable.column, self._shapes(submodel)
        log_beta = (
            log_rising(ONE, a - 1) + log_rising(ONE, b - 1) - log_rising(ONE, submodel.shape - 1)
        )
        return (a - 1) * log(y) + (b - 1) * call("log1p", -y) - log_beta

    def normal_approximation(self, submodel: Submodel) -> Expr | None:
        """The logit of a proportion is nearly normal, with variance 1 / (phi y (1 - y))."""
        y = submodel.variable.column
        gap = log(y / (1 - y)) - submodel.equations[0].mean
        return gap * shared(sqrt(submodel.shape * y * shared(1 - y)))

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        return dict(zip("ab", self._shapes(submodel), strict=True))

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        a, b = (np.fmax(each, _LEAST) for each in arguments.values())
        return np.asarray(np.clip(rng.beta(a, b), _LEAST, _MOST))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.observed(special.logit(submodel.variable.values))]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        """The root of 1 / phi, which is about twice a residual SD, is half-t."""
        density, _, log_jacobian = half_t_on_root(1 / shape, 1.0)
        text = "halft(2, 1) on the root of its inverse"
        return ShapePrior(density, text, log_jacobian - 2 * log(shape))

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Shrink the values towards their mean first, since a logit near 0 or 1 is extreme."""
        values = point[submodel.variable.column]
        share = 1 / (1 + _marginal_precision(values))
        return np.asarray(special.logit(values + share * (values.mean() - values)))[None]

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 1.5 * _marginal_precision(point[submodel.variable.column])

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        return {"": call("logistic", submodel.equations[0].mean)}

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        a, b = (evaluate(each, point) for each in self._shapes(submodel))
        below = special.betainc(a, b, point[submodel.variable.column])
        return below, below
