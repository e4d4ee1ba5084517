"""A cluster's log variance ratio under `hev`.

If h is that log ratio, exp(-h) is gamma with mean 1 and shape 1 / (2 theta), as
in Kasim and Raudenbush (1998). Theta is the heterogeneity index.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from facsem.algebra.expressions import ONE, Expr, exp, log
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    DensityFamily,
    LocationScale,
    ShapePrior,
    Submodel,
    half_t_on_root,
)
from facsem.model.families.negative_binomial import log_rising


class LogGamma(DensityFamily):
    name = "log inverse gamma"
    shape_role, shape_bounds = "heterogeneity", (0.0, math.inf)

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.column}

    def log_density(self, submodel: Submodel) -> Expr:
        shape, h = 0.5 / submodel.shape, submodel.variable.column
        return shape * log(shape) - log_rising(ONE, shape - 1) - shape * h - shape * exp(-h)

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        theta = arguments["heterogeneity"]
        return np.asarray(-np.log(rng.gamma(0.5 / theta, 2 * theta)))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.of(0.0, 1.0)]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        """The precisions' coefficient of variation, sqrt(2 theta), is half-t with scale 0.5."""
        return half_t_on_root(shape, 0.5 / np.sqrt(2))

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(point[submodel.variable.column])[None]

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 0.1

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return {}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        return {}
