"""A continuous variable, manifest or latent, is its own response."""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import LocationScale, NormalFamily, Submodel
from facsem.model.families.registry import register


@register
class Normal(NormalFamily):
    name = "normal"
    scales = default_scales = predictor_scales = ("continuous", "latent")
    has_identity_link = True
    slope_sd = 5.0

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.column}

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        return np.asarray(lefts[0])

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.observed(submodel.variable.values)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(point[submodel.variable.column])[None]
