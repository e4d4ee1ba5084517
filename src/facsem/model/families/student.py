"""Residuals with Student's t distribution, whose heavy tails give outliers little weight.

The equation's `variance` is the squared scale, and the shape is the degrees of freedom.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from facsem.algebra.expressions import Expr, call, constant, evaluate, log, shared
from facsem.arrays import Matrix, Vector
from facsem.errors import DataError
from facsem.model.equations import Point, Variable
from facsem.model.families.family import DensityFamily, Family, LocationScale, ShapePrior, Submodel
from facsem.model.families.negative_binomial import log_rising
from facsem.model.families.registry import register
from facsem.model.families.request import Request

_LEAST_DF_FOR_R2 = 2.5
_FENCE = 3.0  # interquartile ranges beyond the quartiles


@register
class Student(DensityFamily):
    name = "Student t"
    function = link_label = "student"
    has_variance = has_identity_link = True
    shape_role, shape_bounds = "shape", (1.0, math.inf)  # so that the mean exists
    slope_sd = 5.0

    @classmethod
    def read(cls, request: Request) -> Family | None:
        """With half of the values equal, the likelihood has no bound as the scale falls to 0."""
        family, name = super().read(request), request.variable.name
        values, counts = np.unique(request.seen, return_counts=True)
        if values.size > 1 and 2 * counts.max() > counts.sum() and not request.declarations:
            raise DataError(
                f"more than half of the values of '{name}' are {values[counts.argmax()]:g}, so "
                "student() would take all others for outliers; declare it TWOPART, CENSORED or "
                "ORDINAL, or drop student()"
            )
        return family

    def log_density(self, submodel: Submodel) -> Expr:
        (equation,), df = submodel.equations, submodel.shape
        score = shared(shared(submodel.variable.column - equation.mean) / equation.sd)
        height = log_rising(0.5 * df, constant(0.5)) - 0.5 * log(math.pi * df * equation.variance)
        tail = shared(0.5 * (df + 1)) * call("log1p", score * score * (1 / df))
        return height - equation.log_scale - tail

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        return super().arguments(submodel) | {"scale": submodel.equations[0].sd}

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        noise = rng.standard_t(arguments["shape"])
        return np.asarray(arguments["mean"] + arguments["scale"] * noise)

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.observed(submodel.variable.values)]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        """State the prior for the inverse, in which the likelihood is regular up to the normal.

        The usual gamma(2, 0.1) overstates the degrees of freedom of heavy tails in small samples.
        """
        return ShapePrior(call("log1p", -1 / shape), "beta(1, 2) on its inverse", -2 * log(shape))

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Pull gross outliers in, so that least squares starts near the bulk of the data."""
        values = point[submodel.variable.column]
        low, high = np.quantile(values, [0.25, 0.75])
        reach = _FENCE * (high - low) or math.inf
        return np.asarray(np.clip(values, low - reach, high + reach))[None]

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 6.0

    def residual_variance(self, submodel: Submodel, variance: Expr) -> Expr | None:
        """It is infinite at 2 degrees of freedom, which would take standardized slopes to 0."""
        df = call("max", submodel.shape, _LEAST_DF_FOR_R2)
        return variance * df / (df - 2)

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        (equation,) = submodel.equations
        score = evaluate((submodel.variable.column - equation.mean) / equation.sd, point)
        below = special.stdtr(evaluate(submodel.shape, point), score)
        return below, below
