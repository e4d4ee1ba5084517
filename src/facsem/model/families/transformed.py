"""A fixed transformation of the variable is normal. The sampler holds the transformed values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, column, evaluate, shared, substitute
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import LocationScale, NormalFamily, Submodel, normal_mean

ARGUMENT = column("the argument")


@dataclass
class Transformed(NormalFamily):
    name: str
    forward: Expr  # both in ARGUMENT
    inverse: Expr
    slope_sd = 5.0

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    def known(self, variable: Variable) -> Point:
        return {variable.response(): evaluate(self.forward, {ARGUMENT: variable.values})}

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        return np.asarray(evaluate(self.inverse, {ARGUMENT: lefts[0]}))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.observed(self.known(submodel.variable)[submodel.responses[0]])]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(evaluate(self.forward, {ARGUMENT: point[submodel.variable.column]}))[None]

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        mean, sd = shared(submodel.equations[0].mean), submodel.equations[0].sd
        return {"": normal_mean(lambda noise: self.from_response(mean + sd * noise))}

    def log_slope(self, variable: Variable) -> Vector | float:
        slope = evaluate(derivative(self.forward, ARGUMENT), {ARGUMENT: variable.values})
        return np.asarray(np.log(np.abs(slope)))

    def from_response(self, response: Expr) -> Expr:
        return substitute(self.inverse, {ARGUMENT: response})
