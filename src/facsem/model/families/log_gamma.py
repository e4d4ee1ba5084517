"""A cluster's log variance ratio under `hev`.

Its exponential's inverse, the ratio of precisions, is gamma with mean 1 and shape 1 / (2 theta), as
in Kasim and Raudenbush (1998). Theta is the heterogeneity index.
"""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import ONE, Expr, exp, log
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    DiscreteFamily,
    LocationScale,
    ShapePrior,
    Submodel,
    half_t_on_root,
)
from facsem.model.families.negative_binomial import log_rising


class LogGamma(DiscreteFamily):
    name = "log inverse gamma"
    shape_role = "heterogeneity"

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.column}

    def log_density(self, submodel: Submodel) -> Expr:
        shape, h = 0.5 / submodel.shape, submodel.variable.column
        return shape * log(shape) - log_rising(ONE, shape - 1) - shape * h - shape * exp(-h)

    def sample(
        self, variable: Variable, means: Matrix, shape: float, rng: np.random.Generator
    ) -> Vector:
        return np.asarray(-np.log(rng.gamma(0.5 / shape, 2 * shape, means.shape[1])))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.of(0.0, 1.0)]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        """The precisions' coefficient of variation, the root of 2 theta, has a scale of 0.5."""
        return half_t_on_root(shape, 0.5 / np.sqrt(2))

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(point[submodel.variable.column])[None]

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 0.1

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return {}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        return {}
