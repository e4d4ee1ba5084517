"""The model's posterior density, rewritten ("lowered") in terms of a chain's state.

Each parameter becomes an expression in unconstrained slots. A column whose mean is far from zero is
stored less an offset, so that cross-products lose no digits.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from facsem.algebra.calculus import dependents, derivative, terms_holding
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    choose,
    column,
    evaluate,
    exp,
    leaves,
    log,
    substitute_all,
    terms_of,
    total,
    unnamed,
)
from facsem.arrays import Ints, Mask, Vector
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.structure import Block, Lag, Model, Point, Submodel, weight_column
from facsem.model.zero_variances import without_zero_variances
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.hierarchy import Hierarchy
from facsem.sampling.density.parameters import ParameterSpace
from facsem.sampling.density.series import IS_FIRST, Series, later_row_density
from facsem.sampling.density.storage import Storage

_FAR_FROM_ZERO = 8  # standard deviations


def category_column(submodel: Submodel) -> Expr:
    """The column that holds the number of each unit's category, counted from 0."""
    return column(f"{submodel.variable.name} category", submodel.variable.level)


def _offset(values: Vector) -> float:
    """What to subtract from a column: 0, or its mean rounded so that subtraction is exact."""
    mean, sd = values.mean(), values.std()
    if not 0 < _FAR_FROM_ZERO * sd < abs(mean):
        return 0.0
    unit = 2.0 ** np.floor(np.log2(sd))
    return float(np.round(mean / unit) * unit)


class Layout:
    """A model's factors and priors in slots and stored columns, with queries for the planner."""

    def __init__(
        self,
        model: Model,
        held: Mapping[Expr, float] | None = None,
        wanted: Collection[Expr] = (),
        space: ParameterSpace | None = None,
    ) -> None:
        """`held` fixes the centring means. Gaps in the `wanted` columns are always sampled.

        A model that is one part of several is given the `space` of them all.
        """
        self.space = space = space or ParameterSpace([model], held)
        self.part, self.written = space.models.index(model), model
        model, self.determined = without_zero_variances(model)
        self.model, self.size, self.storage = model, len(model.design), Storage(model.design)
        self.coordinates, self.slots, self.priors = space.coordinates, space.slots, space.priors
        self.new_slot, self.log_prior = space.new_slot, space.log_prior
        self.parameter_slots = space.by_part[self.part]
        self.held = {centre: space.held[centre] for centre in model.held}
        self.latents = [variable.column for variable in model.latents]
        # Those whose scores are kept. Invented rows have none.
        self.scored = [] if model.dataset.from_moments else self.latents
        self.bundled = {v.column for v in model.variables.values() if not v.is_latent}
        weights = {each.level: weight_column(each.level) for each in model.weights}
        self.hierarchy = Hierarchy(model.design, weights, self.bundled)
        normal = {s: s.family for s in model.submodels if isinstance(s.family, NormalFamily)}
        self.categorical = [each for each, family in normal.items() if family.has_latent_responses]
        terms = [
            t.value for each in model.equations for t in each.all_terms if t.coefficient is not ZERO
        ]
        terms += self.determined.values()
        self._predictors = {*leaves("column", *terms, *(lag.source for lag in model.lags)), *wanted}
        self.continuous = {
            s.responses[0] if s in normal else s.variable.column: s
            for s in model.submodels
            if not s.variable.is_discrete and (s in normal or self.predicts(s))
        }
        self.unknown = {
            u: s.variable.unknown for u, s in self.continuous.items() if s.variable.unknown.any()
        }
        self.censored = {
            u: s.variable.censored for u, s in self.continuous.items() if s.variable.censored.any()
        }
        self.unknown |= {lag.column: model.design.position == 0 for lag in model.lags}
        self._set_lowering(normal)
        means = self.coordinates.far_means[self.part]
        self.far_means = dict(zip(means, self.lower_all(means.values()), strict=True))
        sources = self.lower_all(
            unnamed(lag.source) - self.offsets[lag.column] for lag in model.lags
        )
        self.series = Series(
            model.design, dict(zip((lag.column for lag in model.lags), sources, strict=True))
        )
        self.discrete = {s: self._discrete_factor(s) for s in model.submodels if s not in normal}
        self.factors = [*map(self._factor, model.blocks), *self.discrete.values()]
        self.factors += map(self._first_lag_factor, model.lags)
        as_stored = self._lowering | self.coordinates.unshifted
        self.thresholds = {s: substitute_all(s.thresholds, as_stored) for s in self.categorical}
        self.threshold_slots = {
            s: set(leaves("slot", *cuts)) for s, cuts in self.thresholds.items()
        }
        self.changing = {
            *self.unknown,
            *self.censored,
            *(v.column for v in model.variables.values() if v.unknown.any()),
        }
        for submodel in self.categorical:
            self.changing.update([*submodel.responses, category_column(submodel)])
            for response in submodel.responses:  # those of one variable must be neighbours
                self.storage.address(response, response.level)

    def _set_lowering(self, normal: Mapping[Submodel, NormalFamily]) -> None:
        model = self.model
        numeric = [*self.continuous, *(v.column for v in model.fixed if v.categories is None)]
        self.offsets = {each: _offset(model.start[each]) for each in numeric}
        for lag in model.lags:  # it is then stored as a plain copy
            self.offsets[lag.column] = self.offsets.get(lag.source, 0.0)
        self._lowering = {
            **self.space.lowering,
            **{each: each + offset for each, offset in self.offsets.items()},
        }
        # A latent response is stored less the shift of its thresholds, which is in the parameters.
        self.response_shifts = {
            s.responses[0]: self.coordinates.shifts[s.thresholds[0]]
            for s in self.categorical
            if s.thresholds and s.thresholds[0] in self.coordinates.shifts
        }
        for response, shift in self.response_shifts.items():
            self._lowering[response] = response + self.lower_all([shift])[0]
        for submodel, family in normal.items():
            self._lower_through_response(submodel, family)
        for latent, value in self.determined.items():
            self._lowering[latent] = self.lower_all([value])[0]
            self.offsets[latent] = _offset(np.atleast_1d(evaluate(value, model.start)))

    def _first_lag_factor(self, lag: Lag) -> Factor:
        """The density of a lag's unknown value in the first row of each series."""
        law = lag.first
        score = (law.left - law.mean) / law.sd * exp(-law.log_scale)
        log_sd = law.log_scale + (log(law.sd) if law.sd.varies else ZERO)
        log_slope = call("mask", IS_FIRST, log(derivative(law.left, lag.column)))
        score, rest = self.lower_all([score, log_slope - IS_FIRST * log_sd])
        return Factor(0, (call("mask", IS_FIRST, score),), [[ONE]], rest)

    def _lower_through_response(self, submodel: Submodel, family: NormalFamily) -> None:
        """Where a missing value is a function of its latent response, substitute that function."""
        variable = submodel.variable
        value = family.from_response(*self.lower_all(submodel.responses[:1]))
        if value is not None and variable.inexact.any():
            self._lowering[variable.column] = choose(variable.is_observed, variable.column, value)

    @cached_property
    def likelihood_slots(self) -> set[Expr]:
        """The slots on which these rows' density depends. Other ones enter only priors."""
        return set[Expr]().union(*(f.slots for f in self.factors), *self.threshold_slots.values())

    @cached_property
    def prior_parameters(self) -> list[set[Expr]]:
        """For each of the model's priors, the parameters that its density depends on."""
        return [{*p.parameters, *leaves("parameter", p.log_density)} for p in self.model.priors]

    def lower_all(self, values: Iterable[Expr]) -> list[Expr]:
        """Rewrite expressions of the model in terms of slots and stored columns."""
        return substitute_all(values, self._lowering)

    def _factor(self, block: Block) -> Factor:
        size, equations = len(block.equations), block.equations
        cells = iter(
            self.lower_all(block.covariance(i, j) for i in range(size) for j in range(i + 1))
        )
        covariance = [[next(cells) for _ in range(i + 1)] for i in range(size)]
        scaled = [each.residual * exp(-each.log_scale) for each in equations]
        parts = [each.log_jacobian - each.log_scale for each in equations]
        parts += [
            -0.5 * added * exp(2 * log_slope) * (1 / each.variance)
            for each, log_slope in zip(equations, parts, strict=True)
            if (added := self.model.added_variances.get(each.response))
        ]
        *residuals, rest = self.lower_all([*scaled, total(parts)])
        return Factor(
            equations[0].response.level, tuple(residuals), covariance, rest, block, self.bundled
        )

    def _discrete_factor(self, submodel: Submodel) -> Factor:
        assert isinstance(submodel.family, DensityFamily)
        (density,) = self.lower_all([submodel.family.log_density(submodel)])
        counted = total(self.counted(submodel) * term for term in terms_of(density))
        return Factor(submodel.variable.level, rest=counted)

    def counted(self, submodel: Submodel) -> Expr:
        """1 in the rows where a discrete variable's likelihood counts, and 0 in the others.

        A missing value that predicts nothing is summed out, which leaves a factor of 1.
        """
        variable = submodel.variable
        return (
            variable.is_observed if variable.unknown.any() and not self.predicts(submodel) else ONE
        )

    def with_factors(self, replacements: Mapping[Factor, Factor]) -> Layout:
        """A layout that shares this one's storage, with some factors replaced."""
        view = copy(self)
        view.factors = [replacements.get(factor, factor) for factor in self.factors]
        return view

    def is_linear(self, *columns: Expr) -> bool:
        """Whether the columns are jointly normal, given everything else."""
        return all(factor.is_linear(columns) for factor in self.factors_with(columns))

    @property
    def may_overrelax(self) -> bool:
        """False under sampling weights, where overrelaxation would widen the draws.

        The steps then share no joint density for it to preserve.
        """
        return not self.model.weights

    @property
    def suits_cross_products(self) -> bool:
        """Whether any sampling weights are on the rows alone with mean 1, as those kernels need."""
        model = self.model
        is_scaled_to_size = model.has_blimp_defaults or len(model.design.levels) == 1
        return all(is_scaled_to_size and each.level == 0 for each in model.weights)

    def has_constant_coefficients(self, column: Expr) -> bool:
        """Whether the column is conditionally normal, with the same coefficients in every row."""
        atoms = [atom for factor in self.factors_with({column}) for atom in factor.atoms]
        return self.is_linear(column) and dependents(atoms, {column}) == {column}

    def place(self, value: Expr) -> int:
        return self.storage.place(value)

    def units(self, rows: Mask, level: int) -> Ints:
        """The numbers of the level's units whose rows are marked."""
        return np.flatnonzero(rows[self.model.design.levels[level].first])

    def factors_with(self, unknowns: Collection[Expr]) -> list[Factor]:
        """The factors that depend on any of these slots or columns."""
        return [factor for factor in self.factors if factor.involves(unknowns)]

    def log_densities(self, unknowns: Collection[Expr]) -> list[tuple[int, Expr]]:
        """For each factor, its level and the terms of its log density in these unknowns."""
        return [
            (f.level, total(terms_holding(f.log_density, unknowns)))
            for f in self.factors_with(unknowns)
        ]

    def log_density(self, columns: Collection[Expr]) -> Expr:
        """The log density's terms in these columns, for one unit and all the units within it."""
        level = next(iter(columns)).level
        return total(
            self.hierarchy.lift(each, own, level) for own, each in self.log_densities(columns)
        )

    def cell_density(self, columns: Collection[Expr]) -> Expr:
        """The log full conditional of one unit's cells, with the later rows that lag them."""
        later = [
            later_row_density(term, shift, lags)
            for shift, lags in self.series.copies(columns)
            for term in terms_of(self.log_density(lags))
        ]
        return total([self.log_density(columns), *later])

    def is_untransformed(self, parameter: Expr) -> bool:
        return self.coordinates.values[parameter] is self.coordinates.slots[parameter]

    def changes(self, value: Expr) -> bool:
        """Whether the value can change from one sweep to the next."""
        return value.varies or not self.changing.isdisjoint(leaves("column", value))

    def predicts(self, submodel: Submodel) -> bool:
        """Whether the variable's missing values must be sampled, as when they enter an equation.

        A multinomial probit's always are, since its responses bound one another. So are those of a
        censored variable, whose density is needed in the censored rows.
        """
        if submodel.variable.is_latent or submodel.variable.censoring:
            return True
        return submodel.family.picks_largest or submodel.variable.column in self._predictors

    def offsets_at(self, point: Point) -> dict[Expr, float]:
        """What the stored columns lack, at these values of the parameters."""
        return self.offsets | {x: evaluate(by, point) for x, by in self.response_shifts.items()}

    def stored(self, point: Point) -> Iterator[tuple[Expr, np.ndarray]]:
        """The columns of a point of the model, as the sampler stores them."""
        offsets = self.offsets_at(point)
        yield from ((x, point[x] - offsets.get(x, 0)) for x in point if x.by_row)
        for submodel in self.categorical:
            variable = submodel.variable
            codes = np.where(
                variable.unknown & (not self.predicts(submodel)), np.nan, point[variable.column]
            )
            yield category_column(submodel), variable.levels.index(codes)
        yield from self.series.columns.items()

    def written_spans(self) -> dict[str, slice]:
        """Where in `state.flat` each column lies that a saved chain must keep, by name."""
        idle = {category_column(each) for each in self.categorical if not self.predicts(each)}
        given = {each for each, _ in self.stored(self.model.start)} - (self.changing - idle)
        return {
            f"{self.part}|" * bool(self.part) + f"{each.key.name}|{level}": self.storage.span(
                each, level
            )
            for each, level in self.storage.addresses
            if each.op == "column"
            and each.level == level
            and not (each.key.passing or each in given)
        }

    def parameters(self, values: Vector) -> Point:
        """The parameters, and the fixed centring means, at these values of the slots."""
        slots = {each: values[each.key] for each in self.coordinates.slots.values()}
        found = {x: evaluate(self.coordinates.values[x], slots) for x in self.model.parameters}
        return found | self.held


def layouts_of(models: Sequence[Model], held: Mapping[Expr, float] | None = None) -> list[Layout]:
    """The layouts of some parts of the rows that are sampled together."""
    space = ParameterSpace(models, held)
    return [Layout(model, space=space) for model in models]
