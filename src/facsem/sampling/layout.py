"""Where everything lives in a chain's state, and the model's density in those terms.

A parameter becomes an expression in slots. A column whose mean is far from zero is stored less an
offset, so that cross-products lose no digits. Derived columns, such as products, are stored too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from itertools import pairwise

import numpy as np

from facsem.algebra.calculus import degree, dependents, terms_holding
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    choose,
    column,
    constant,
    evaluate,
    exp,
    leaves,
    log,
    slot,
    substitute_all,
    terms_of,
    total,
)
from facsem.arrays import Vector
from facsem.model.families import DiscreteFamily, NormalFamily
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
        self.slots = list(self.coordinates.slots.values())
        self.held = {centre: (held or model.start)[centre] for centre in model.held}
        self.latents = [variable.column for variable in model.latents]
        self.bundled = {v.column for v in model.variables.values() if v.scale != "latent"}
        normal = {s: s.family for s in model.submodels if isinstance(s.family, NormalFamily)}
        self.categorical = [each for each, family in normal.items() if family.is_categorical]
        self.continuous = {s.responses[0]: s for s in normal if s not in self.categorical}
        self.unknown = {
            u: s.variable.unknown for u, s in self.continuous.items() if s.variable.unknown.any()
        }
        numeric = [*self.continuous, *(v.column for v in model.fixed if v.categories is None)]
        self.offsets = {each: _offset(model.start[each]) for each in numeric}
        self._lowering = {
            **self.coordinates.values,
            **{centre: constant(value) for centre, value in self.held.items()},
            **{each: each + offset for each, offset in self.offsets.items()},
        }
        for submodel, family in normal.items():
            self._lower_through_response(submodel, family)
        terms = [
            term.value
            for equation in model.equations
            for term in equation.all_terms
            if term.coefficient is not ZERO
        ]
        self._predictors = set(leaves("column", *terms))
        self.discrete = {s: self._discrete_factor(s) for s in model.submodels if s not in normal}
        self.factors = [*map(self._factor, model.blocks), *self.discrete.values()]
        self.thresholds = {each: self.lower_all(each.thresholds) for each in self.categorical}
        self.threshold_slots = {
            s: set(leaves("slot", *cuts)) for s, cuts in self.thresholds.items()
        }
        self.priors = [
            (each, set(leaves("slot", each))) for each in self._log_priors() if each.varies
        ]
        self.places: dict[Expr, int] = {ONE: 0}
        self.changing = {
            *self.unknown,
            *(v.column for v in model.variables.values() if v.unknown.any()),
        }
        for submodel in self.categorical:
            self.changing.update([*submodel.responses, category_column(submodel)])
            for response in submodel.responses:  # those of one variable must be neighbours
                self.place(response)

    def _lower_through_response(self, submodel: Submodel, family: NormalFamily) -> None:
        variable = submodel.variable
        value = family.from_response(*self.lower_all(submodel.responses[:1]))
        if value is not None and variable.unknown.any():
            self._lowering[variable.column] = choose(variable.is_observed, variable.column, value)

    def _log_priors(self) -> list[Expr]:
        densities = self.lower_all(prior.log_density for prior in self.model.priors)
        for cuts in self.thresholds.values():
            densities += [log(call("lt", a, b)) for a, b in pairwise(cuts)]
        return densities + self.coordinates.log_jacobians

    def lower_all(self, values: Iterable[Expr]) -> list[Expr]:
        return substitute_all(values, self._lowering)

    def _factor(self, block: Block) -> Factor:
        size, equations = len(block.equations), block.equations
        cells = iter(
            self.lower_all(block.covariance(i, j) for i in range(size) for j in range(i + 1))
        )
        covariance = [[next(cells) for _ in range(i + 1)] for i in range(size)]
        scaled = [each.residual * exp(-each.log_scale) for each in equations]
        *residuals, rest = self.lower_all(
            [*scaled, total(e.log_jacobian - e.log_scale for e in equations)]
        )
        return Factor(tuple(residuals), covariance, rest, block, self.bundled)

    def _discrete_factor(self, submodel: Submodel) -> Factor:
        assert isinstance(submodel.family, DiscreteFamily)
        (density,) = self.lower_all([submodel.family.log_density(submodel)])
        return Factor(rest=total(self.counted(submodel) * term for term in terms_of(density)))

    def counted(self, submodel: Submodel) -> Expr:
        """0 in the rows where a discrete value is missing and predicts nothing: they sum to 1."""
        variable = submodel.variable
        return (
            variable.is_observed if variable.unknown.any() and not self.predicts(submodel) else ONE
        )

    def with_factors(self, replacements: Mapping[Factor, Factor]) -> Layout:
        """The same state, under another form of the density."""
        view = copy(self)
        view.factors = [replacements.get(factor, factor) for factor in self.factors]
        return view

    def _atoms_holding(self, column: Expr) -> list[Expr] | None:
        """None if the column stands anywhere but in a residual."""
        factors = self.holding({column})
        if column in leaves("column", *(factor.rest for factor in factors)):
            return None
        return [atom for f in factors for atom in f.atoms if column in leaves("column", atom)]

    def is_linear(self, column: Expr) -> bool:
        """Whether it is normal, given everything else."""
        atoms = self._atoms_holding(column)
        return atoms is not None and all(degree(atom, column) <= 1 for atom in atoms)

    def stands_alone(self, column: Expr) -> bool:
        """Whether, besides, its coefficients are the same in every row."""
        atoms = self._atoms_holding(column)
        return atoms is not None and all(atom is column for atom in atoms)

    def place(self, value: Expr) -> int:
        """The row of `z` that holds a column, which is added if it is new."""
        return self.places.setdefault(value, len(self.places))

    def new_slot(self) -> Expr:
        self.slots.append(slot(len(self.slots)))
        return self.slots[-1]

    def holding(self, unknowns: Collection[Expr]) -> list[Factor]:
        return [factor for factor in self.factors if factor.holds(unknowns)]

    def log_prior(self, moved: Collection[Expr]) -> Expr:
        return total(density for density, slots in self.priors if not slots.isdisjoint(moved))

    def log_density(self, unknowns: Collection[Expr]) -> Expr:
        """Of one row, with only the terms that hold any of these slots or columns."""
        return total(terms_holding(total(f.log_density for f in self.holding(unknowns)), unknowns))

    def is_plain(self, parameter: Expr) -> bool:
        return self.coordinates.slots[parameter] not in self.coordinates.transformed

    def changes(self, value: Expr) -> bool:
        return value.varies or not self.changing.isdisjoint(leaves("column", value))

    def predicts(self, submodel: Submodel) -> bool:
        """Whether the variable's own values enter any equation, so that missing ones are kept up.

        A multinomial probit's are kept up anyway, since its responses bound one another.
        """
        is_bounding = submodel in self.categorical and submodel.variable.scale == "nominal"
        return is_bounding or submodel.variable.column in self._predictors

    def derived(self, sources: Collection[Expr]) -> list[Expr]:
        """The derived columns that depend on the sources."""
        columns = [each for each in self.places if each.op != "column"]
        stale = dependents(columns, sources)
        return [each for each in columns if each in stale]

    def stored(self, point: Point) -> Point:
        """The columns of a point of the model, as the sampler stores them."""
        found = {each: point[each] - self.offsets.get(each, 0) for each in point if each.by_row}
        for submodel in self.categorical:
            variable = submodel.variable
            codes = np.where(
                variable.unknown & (not self.predicts(submodel)), np.nan, point[variable.column]
            )
            found[category_column(submodel)] = variable.levels.index(codes)
        return found

    def state(self, point: Point, rng: np.random.Generator) -> State:
        state = State(np.zeros(len(self.slots)), np.zeros((len(self.places), self.size)), rng)
        state.values[: len(self.coordinates.slots)] = self.coordinates.encode(point)
        known = self.stored(point) | {slot(i): value for i, value in enumerate(state.values)}
        for value, place in self.places.items():  # a step's own columns stay at 0 until it runs
            if all(each in known for each in leaves("column", value)):
                state.z[place] = evaluate(value, known)
        return state

    def parameters(self, values: Vector) -> Point:
        slots = {each: values[each.key] for each in self.coordinates.slots.values()}
        found = {key: evaluate(value, slots) for key, value in self.coordinates.values.items()}
        return found | self.held
