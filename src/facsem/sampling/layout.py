"""Where everything lives in a chain's state, and the model's density in those terms.

A parameter becomes an expression in slots. A column whose mean is far from zero is stored less an
offset, so that cross-products lose no digits. Derived columns, such as products, are stored too.
"""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise

import numpy as np

from facsem.algebra.calculus import dependents
from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    column,
    constant,
    evaluate,
    leaves,
    log,
    slot,
    substitute_all,
    total,
)
from facsem.arrays import Vector
from facsem.model.structure import Block, Model, Point, Submodel
from facsem.sampling.coordinates import Coordinates
from facsem.sampling.factors import Factor
from facsem.sampling.state import State

_FAR_FROM_ZERO = 8  # standard deviations


def category_column(submodel: Submodel) -> Expr:
    return column(f"{submodel.variable.name} category")


def _offset(values: Vector) -> float:
    """The mean, rounded to few binary digits so that subtracting it is exact."""
    mean, sd = values.mean(), values.std()
    if not 0 < _FAR_FROM_ZERO * sd < abs(mean):
        return 0.0
    unit = 2.0 ** np.floor(np.log2(sd))
    return float(np.round(mean / unit) * unit)


class Layout:
    def __init__(self, model: Model, held: Mapping[Expr, float] | None = None) -> None:
        self.model, self.size = model, model.rows.size
        self.all_rows = np.arange(self.size, dtype=np.int64)
        self.coordinates = Coordinates(model)
        self.slot_count = len(self.coordinates.slots)
        self.held = {centre: (held or model.start)[centre] for centre in model.held}
        numeric = [v.column for v in model.variables.values() if v.categories is None]
        self.offsets = {each: _offset(model.start[each]) for each in numeric}
        self._lowering = {
            **self.coordinates.values,
            **{centre: constant(value) for centre, value in self.held.items()},
            **{each: each + offset for each, offset in self.offsets.items()},
        }
        self.bundled = {v.column for v in model.variables.values() if v.scale != "latent"}
        self.factors = [self._factor(block) for block in model.blocks]
        self.categorical = [each for each in model.submodels if each.variable.categories]
        self.thresholds = {each: self.lower_all(each.thresholds) for each in self.categorical}
        self.places: dict[Expr, int] = {ONE: 0}
        for variable in model.variables.values():
            self.place(variable.column)
        self.changing = {v.column for v in model.variables.values() if v.unknown.any()}
        for submodel in self.categorical:
            for value in (*submodel.responses, category_column(submodel)):
                self.place(value)
                self.changing.add(value)
        densities = self.lower_all(prior.log_density for prior in model.priors)
        for cuts in self.thresholds.values():
            densities += [log(call("lt", a, b)) for a, b in pairwise(cuts)]
        densities += self.coordinates.log_jacobians
        self.priors = [(each, set(leaves("slot", each))) for each in densities if each.varies]

    def lower_all(self, values: Iterable[Expr]) -> list[Expr]:
        return substitute_all(values, self._lowering)

    def _factor(self, block: Block) -> Factor:
        size = len(block.equations)
        cells = iter(
            self.lower_all(block.covariance(i, j) for i in range(size) for j in range(i + 1))
        )
        covariance = [[next(cells) for _ in range(i + 1)] for i in range(size)]
        residuals = self.lower_all(equation.residual for equation in block.equations)
        return Factor(block, tuple(residuals), covariance, self.bundled)

    def place(self, value: Expr) -> int:
        """The row of `z` that holds a column, which is added if it is new."""
        return self.places.setdefault(value, len(self.places))

    def new_slot(self) -> Expr:
        self.slot_count += 1
        return slot(self.slot_count - 1)

    def holding(self, unknowns: Collection[Expr]) -> list[Factor]:
        return [factor for factor in self.factors if factor.holds(unknowns)]

    def log_prior(self, moved: Collection[Expr]) -> Expr:
        return total(density for density, slots in self.priors if not slots.isdisjoint(moved))

    def log_density(self, unknowns: Collection[Expr]) -> Expr:
        """Of one row, with only the factors that hold any of these slots or columns."""
        return total(factor.log_density for factor in self.holding(unknowns))

    def is_plain(self, parameter: Expr) -> bool:
        return self.coordinates.slots[parameter] not in self.coordinates.transformed

    def changes(self, value: Expr) -> bool:
        return value.varies or not self.changing.isdisjoint(leaves("column", value))

    def predicts(self, submodel: Submodel) -> bool:
        """Whether a categorical variable's codes enter any equation."""
        return bool(self.holding({submodel.variable.column}))

    def derived(self, sources: Collection[Expr]) -> list[Expr]:
        """The derived columns that depend on the sources."""
        columns = [each for each in self.places if each.op != "column"]
        stale = dependents(columns, sources)
        return [each for each in columns if each in stale]

    def stored(self, point: Point) -> Point:
        """The columns of a point of the model, as the sampler stores them."""
        found = {
            each: point[each] - self.offsets.get(each, 0) for each in self.places if each in point
        }
        for submodel in self.categorical:
            variable = submodel.variable
            codes = np.where(
                variable.unknown & (not self.predicts(submodel)), np.nan, point[variable.column]
            )
            found[category_column(submodel)] = variable.levels.index(codes)
        return found

    def state(self, point: Point, rng: np.random.Generator) -> State:
        state = State(np.zeros(self.slot_count), np.zeros((len(self.places), self.size)), rng)
        state.values[: len(self.coordinates.slots)] = self.coordinates.encode(point)
        known = self.stored(point) | {slot(i): value for i, value in enumerate(state.values)}
        for value, place in self.places.items():
            if all(each in known for each in leaves("column", value)):
                state.z[place] = evaluate(value, known)
        return state

    def parameters(self, values: Vector) -> Point:
        slots = {each: values[each.key] for each in self.coordinates.slots.values()}
        found = {key: evaluate(value, slots) for key, value in self.coordinates.values.items()}
        return found | self.held
