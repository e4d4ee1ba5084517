"""A continuous variable, manifest or latent, is its own response."""

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix, Vector
from facsem.model.families.family import Family
from facsem.model.structure import Submodel, Variable


class Normal(Family):
    name = "normal"

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.column}

    def observe(self, variable: Variable, responses: Matrix, thresholds: Vector) -> Vector:
        return np.asarray(responses[0])

    def start(
        self, variable: Variable, values: Vector, thresholds: Vector, rng: np.random.Generator
    ) -> Matrix:
        return values[None]

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return {f"{submodel.variable.name}.predicted": submodel.equations[0].mean}
