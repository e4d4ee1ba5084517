"""A fixed transformation of the variable is normal. The sampler holds the transformed values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, evaluate, shared, substitute
from facsem.arrays import Matrix, Vector
from facsem.errors import DataError
from facsem.language.syntax import spell
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    Family,
    LocationScale,
    NormalFamily,
    Submodel,
    normal_expectation,
)
from facsem.model.families.registry import register
from facsem.model.families.request import ARGUMENT, Request


@register
@dataclass
class Transformed(NormalFamily):
    name: str
    forward: Expr  # both in ARGUMENT
    inverse: Expr
    slope_sd = 5.0
    takes_any_function = True

    def __post_init__(self) -> None:
        self.left_side = self.name

    @classmethod
    def read(cls, request: Request) -> Family | None:
        variable, wrapper, seen = request.variable, request.wrapper, request.seen
        if wrapper is None:
            return None
        request.require_continuous()
        family = cls(spell(wrapper), *request.transformation(wrapper))
        there = evaluate(family.forward, {ARGUMENT: seen})
        back = evaluate(family.inverse, {ARGUMENT: there})
        is_reversed = np.isclose(back, seen, atol=1e-8 * np.abs(seen).max(initial=0))
        if (faulty := ~np.isfinite(there) | ~is_reversed).any():
            raise DataError(
                f"{spell(wrapper)} is undefined, or cannot be reversed, in "
                f"{request.design.name_rows(np.flatnonzero(~variable.unknown)[faulty])}; shift "
                f"'{variable.name}', use yjt({variable.name}), or for a mass of zeros declare it "
                "TWOPART"
            )
        if seen.size and there[seen.argmax()] < there[seen.argmin()]:
            family.direction = -1.0
        return family

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    def known(self, variable: Variable) -> Point:
        exact = variable.data[variable.column]
        return {variable.response(): evaluate(self.forward, {ARGUMENT: exact})}

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        return np.asarray(evaluate(self.inverse, {ARGUMENT: lefts[0]}))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        responses = evaluate(self.forward, {ARGUMENT: submodel.variable.values})
        return [LocationScale.observed(responses)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(evaluate(self.forward, {ARGUMENT: point[submodel.variable.column]}))[None]

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        mean, sd = shared(submodel.equations[0].mean), submodel.equations[0].sd
        return {"": normal_expectation(lambda noise: self.from_response(mean + sd * noise))}

    def log_constant(self, variable: Variable) -> Vector | float:
        slope = evaluate(derivative(self.forward, ARGUMENT), {ARGUMENT: variable.values})
        return np.asarray(np.log(np.abs(slope)) + super().log_constant(variable))

    def to_response(self, value: Expr) -> Expr:
        return substitute(self.forward, {ARGUMENT: value})

    def from_response(self, response: Expr) -> Expr:
        return substitute(self.inverse, {ARGUMENT: response})
