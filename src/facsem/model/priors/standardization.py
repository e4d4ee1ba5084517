"""Every equation in centred and standardized terms, which is where the default priors are stated.

A manifest variable takes its location and scale from the data, and a latent response from its
thresholds and residual SD. A latent has neither, so it borrows them: its location is its implied
mean, and its scale is the unit in which its standardized loadings have a root mean square of 1.
These are expressions in the parameters, and change with any rescaling of a latent exactly as the
latent does. That is what makes the priors the same under every identification.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    constant,
    evaluate,
    factors_of,
    leaves,
    log,
    product,
    shared,
    sqrt,
    substitute,
    terms_of,
    total,
)
from facsem.model.families.family import LocationScale
from facsem.model.feedback import reduced_form
from facsem.model.graphs import connected
from facsem.model.linear_form import predictor_parameters
from facsem.model.starts.knots import knot_times
from facsem.model.structure import Block, Equation, Model, Submodel, Term, Variable
from facsem.model.zero_variances import without_zero_variances

Monomial = tuple[Expr, ...]  # a product of centred variables; the constant is the empty one
Polynomial = dict[Monomial, Expr]

_LOG_VARIANCE_SLOPE_SD = 2.5


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """The mean of an equation, or its log variance."""

    submodel: Submodel
    equation: Equation
    is_log_variance: bool = False

    @property
    def terms(self) -> list[Term]:
        terms = self.equation.variance_terms if self.is_log_variance else self.equation.terms
        return [term for term in terms if term.coefficient is not ZERO]

    @property
    def slope_sd(self) -> float:
        return _LOG_VARIANCE_SLOPE_SD if self.is_log_variance else self.submodel.family.slope_sd


Loadings = dict[tuple[LinearPredictor, Monomial], Expr]  # by what the latent multiplies there


def _combined(parts: Sequence[tuple[float, Mapping]]) -> dict:  # type: ignore[type-arg]
    """Return a weighted sum of polynomials, or of loadings."""
    keys = dict.fromkeys(key for _, part in parts for key in part)
    return {key: total(w * part[key] for w, part in parts if key in part) for key in keys}


class Standardization:
    """Gives the location and scale of every outcome and predictor, as expressions."""

    def __init__(
        self,
        model: Model,
        given: Collection[Expr],
        rotated: Sequence[Block],
        pooled: Mapping[str, Variable],
        unit_setters: Mapping[Expr, Submodel],
    ) -> None:
        """The `given` parameters have priors already.

        In the `rotated` blocks, the latents' loadings are made orthogonal, so that a random
        intercept is that of the average row. The `pooled` outcomes take their location and scale
        from these values, which are all groups'. `unit_setters` has, by a threshold or intercept
        that groups share, the submodel whose fixed variance sets its unit.
        """
        self._model, self._data, self._pooled = model, model.start | model.observed, pooled
        self._data |= {v.column: v.values for v in model.variables.values() if v.censoring}
        self.predictors = [
            LinearPredictor(submodel, equation, is_log_variance)
            for submodel in model.submodels
            for equation in submodel.equations
            for is_log_variance in (False, True)[: 1 + bool(equation.variance_terms)]
        ]
        self._means = {p.equation.response: p for p in self.predictors if not p.is_log_variance}
        self._reduced = {  # the mean of a loop's member follows from its reduced form
            each.responses[0]: LinearPredictor(each, each.equations[0])
            for each in reduced_form(model).submodels
            if any(each.variable.name in loop for loop in model.loops)
        }
        self._latents = {variable.column for variable in model.latents}
        self._responses = {
            response
            for each in model.submodels
            if each.family.has_latent_responses
            for response in each.responses
        }
        self._lag_sources = {lag.column: lag.source for lag in model.lags}
        self._given = {each: constant(model.start[each]) for each in (*given, *model.held)}
        self._given_to_outcomes = self._given | {
            each: constant(model.start[each]) for each in predictor_parameters(model)
        }
        self._rotated, self._unit_setters = rotated, unit_setters
        self._polynomials: dict[LinearPredictor, Polynomial] = {}
        self._leading_terms: dict[LinearPredictor, dict[Monomial, Term]] = {}
        self._moments: dict[Expr, tuple[float, float]] = {}
        self._outcomes: dict[LinearPredictor, LocationScale] = {}
        self._latent_scales: dict[Expr, Expr] = {}

    def with_given_fixed(self, value: Expr, submodel: Submodel) -> Expr:
        """Replace the parameters whose priors are stated elsewhere by their start values."""
        return substitute(value, self._given if submodel.automatic else self._given_to_outcomes)

    def equation(self, response: Expr) -> Equation:
        return self._means[response].equation

    def at_start(self, value: Expr) -> float:
        return float(evaluate(value, self._model.start))

    @cached_property
    def threshold_groups(self) -> dict[Submodel, tuple[Submodel, ...]]:
        """For each submodel, those that share a threshold with it, and so share its unit."""
        links = [[each, *leaves("parameter", *each.thresholds)] for each in self._model.submodels]
        groups = [tuple(s for s in each if isinstance(s, Submodel)) for each in connected(links)]
        return {submodel: group for group in groups for submodel in group}

    # Outcomes

    def outcome(self, predictor: LinearPredictor) -> LocationScale:
        """Return the location and scale of what a linear predictor explains."""
        if predictor not in self._outcomes:
            self._outcomes[predictor] = self._outcome(predictor)
        return self._outcomes[predictor]

    def _outcome(self, predictor: LinearPredictor) -> LocationScale:
        submodel, response = predictor.submodel, predictor.equation.response
        if predictor.is_log_variance:
            return LocationScale(2 * log(self.outcome(self._means[response]).scale), ONE, ONE)
        if response in self._model.exploratory:  # one unit for all, so that they can be rotated
            return LocationScale(None, ONE, ONE)
        if response in self._latents and response not in self.loadings:
            return self._without_loadings(response)
        if response in self._latents:
            scale = self._latent_scale(response)
            return LocationScale(None, scale, scale)
        own, *peers = map(self.with_residual, (submodel, *self.threshold_groups[submodel]))
        own = replace(own, variable=self._pooled.get(own.variable.name, own.variable))
        if all(each.equations[0].variance.varies for each in peers):
            levels = (*submodel.thresholds, submodel.equations[0].intercept)
            peers += [self._unit_setters[x] for x in levels if x in self._unit_setters][:1]
        found = submodel.family.location_scales(own, peers)
        return found[submodel.equations.index(predictor.equation)]

    def with_residual(self, submodel: Submodel) -> Submodel:
        """Give a latent response with no residual that of the latent which it determines."""
        if submodel.equations[0].variance is not ZERO or not submodel.thresholds:
            return submodel
        return next(s for s in self._sampled.submodels if s.variable is submodel.variable)

    @cached_property
    def _sampled(self) -> Model:
        return without_zero_variances(self._model)[0]

    def _latent_scale(self, latent: Expr) -> Expr:
        if latent not in self._latent_scales:
            # A stand-in, should a latent's scale come to depend on itself.
            self._latent_scales[latent] = constant(self._mean_and_sd(latent)[1] or 1.0)
            loadings, squares = self._rotated_loadings[latent], []
            units = {predictor: self._unit_count(predictor) for predictor, _ in loadings}
            for (predictor, others), loading in loadings.items():
                ratio = self.scale(others) / self.outcome(predictor).scale
                standardized = shared(
                    self.with_given_fixed(shared(loading), predictor.submodel) * ratio
                )
                squares.append(units[predictor] / sum(units.values()) * standardized * standardized)
            self._latent_scales[latent] = 1 / sqrt(total(squares))
        return self._latent_scales[latent]

    def latent_sd(self, latent: Expr) -> Expr:
        """Return a latent's SD. With predictors, that keeps its starting ratio to its scale."""
        equation, scale = self.equation(latent), self.scale((latent,))
        if not equation.mean.by_row and equation.variance is not ZERO:
            return sqrt(equation.variance)
        return scale * (self._mean_and_sd(latent)[1] / self.at_start(scale))

    def _unit_count(self, predictor: LinearPredictor) -> int:
        """Count the outcome's units. One with more rows weighs more in a latent's scale."""
        return len(self._model.design.levels[predictor.equation.response.level])

    def _without_loadings(self, latent: Expr) -> LocationScale:
        """Return the location and scale of a latent that enters only nonlinearly.

        A knot takes them from its times, and any other from its slope at the start values.
        """
        if (times := self._knot_times.get(latent)) is not None:
            sd = constant(times.std())
            return LocationScale(constant(times.mean()), sd, 0.2 * sd)
        squares = [
            np.mean(evaluate(derivative(p.equation.mean, latent), self._model.start) ** 2)
            / np.var(self._model.start[p.equation.response])
            for p in self._means.values()
            if latent in leaves("column", p.equation.mean)
        ]
        size = float(np.mean(squares or [0.0]))
        scale = constant(size**-0.5 if 0 < size < np.inf else 1.0)
        return LocationScale(constant(self._mean_and_sd(latent)[0]), scale, scale)

    @cached_property
    def _knot_times(self) -> Mapping[Expr, np.ndarray]:
        return knot_times(self._model)

    # Predictors

    def _source(self, column: Expr) -> Expr:
        while column in self._lag_sources:
            column = self._lag_sources[column]
        return column

    def _mean_and_sd(self, value: Expr) -> tuple[float, float]:
        """Return a value's sample mean and SD.

        A binary one gets the SD of an even split, so that a rare category gets no wide prior.
        """
        if value not in self._moments:
            units = self._model.design.levels[value.level].first
            for point in (self._data, self._model.start):
                # An `ifelse` has a value in some rows that lack its inputs, but not a typical one.
                parts = [evaluate(each, point)[units] for each in (value, *leaves("column", value))]
                if (values := parts[0][np.isfinite(parts).all(axis=0)]).size > 1:
                    break
            is_binary = np.all((values == values.min()) | (values == values.max()))
            self._moments[value] = values.mean(), np.ptp(values) / 2 if is_binary else values.std()
        return self._moments[value]

    def _location(self, value: Expr) -> Expr:
        source = self._source(value)
        if source in self._responses:
            location = self.outcome(self._means[source]).location
            assert location is not None
            return location
        if value in self._latents:
            return shared(
                self.polynomial(self._reduced.get(value) or self._means[value]).get((), ZERO)
            )
        if source in self._latents:  # the mean of a latent series is no sum of its terms' means
            return constant(self._mean_and_sd(source)[0])
        return constant(self._mean_and_sd(value)[0])

    def _scale(self, value: Expr) -> Expr:
        """Return the scale of a variable, a definition or a function.

        A sum that contains nothing observed has the scale of its first latent or latent response at
        the lowest level.
        """
        source = self._source(value)
        if source in self._latents or source in self._responses:
            return self.outcome(self._means[source]).scale
        columns = sorted(leaves("column", source), key=lambda each: each.level)
        if not any(self._source(each) in self._model.observed for each in columns[:1]):
            for column in columns[:1]:
                slope = derivative(source, column)
                if not (slope.by_row or slope.varies) and slope is not ZERO:
                    return float(abs(slope.key)) * self._scale(column)
        return constant(self._mean_and_sd(value)[1] or 1.0)

    def scale(self, monomial: Monomial) -> Expr:
        return product(map(self._scale, monomial))

    def regressor_scale(self, predictor: LinearPredictor, monomial: Monomial) -> Expr:
        """As `scale`, but within the predictor model a cluster mean's scale is its residual SD.

        The smaller that SD, the more room the data leave each slope on the mean. Under a fixed
        scale that room would draw the posterior towards a singular covariance between clusters.
        """
        if predictor.submodel.automatic and len(monomial) == 1:
            first, *centre = terms_of(monomial[0])
            if first in self._latents and [each.op for each in centre] == ["constant"]:
                return sqrt(self.equation(first).variance)
        return self.scale(monomial)

    def polynomial(self, predictor: LinearPredictor) -> Polynomial:
        """Return a linear predictor's coefficients once every variable in it is centred."""
        if predictor not in self._polynomials:
            parts: dict[Monomial, list[Expr]] = {}
            leaders = self._leading_terms[predictor] = {}
            for term in predictor.terms:
                expansion = self._expanded(term)
                leaders.setdefault(expansion[0][0], term)
                for monomial, coefficient in expansion:
                    parts.setdefault(monomial, []).append(coefficient)
            self._polynomials[predictor] = {key: total(each) for key, each in parts.items()}
        return self._polynomials[predictor]

    def _expanded(self, term: Term) -> list[tuple[Monomial, Expr]]:
        """Expand a term in centred variables, with the monomial of highest degree first."""
        parts: list[tuple[Monomial, Expr]] = [((), term.coefficient)]
        for factor in factors_of(term.value):
            if not factor.by_row:
                parts = [(monomial, c * factor) for monomial, c in parts]
                continue
            is_constant = factor in self._model.observed and factor not in self._latents
            is_constant = is_constant and not self._mean_and_sd(factor)[1]
            centred = [] if is_constant else [((*monomial, factor), c) for monomial, c in parts]
            location = self._location(factor)
            parts = centred + [(monomial, c * location) for monomial, c in parts]
        return parts

    def leading_monomials(self, predictor: LinearPredictor) -> Iterator[tuple[Term, Monomial]]:
        return ((term, self._expanded(term)[0][0]) for term in predictor.terms)

    # Loadings

    def loaded_latent(self, predictor: LinearPredictor, monomial: Monomial) -> Expr | None:
        """Return the latent whose loading is this monomial's coefficient, if there is one."""
        latents = [
            each
            for each in monomial
            if each in self._latents
            and self._means[each].submodel.automatic == predictor.submodel.automatic
        ]
        self.polynomial(predictor)
        leader = self._leading_terms[predictor].get(monomial)
        if leader and (
            leader.value in self._model.exploratory
            or leader.coefficient in self._model.cross_loadings
        ):
            return None  # these have priors like slopes
        if len(latents) == 1:
            return latents[0]
        return leader.random if leader and latents.count(leader.random or ONE) == 1 else None

    @cached_property
    def loadings(self) -> dict[Expr, Loadings]:
        found: dict[Expr, Loadings] = {}
        for predictor in self.predictors:
            for monomial, loading in self.polynomial(predictor).items():
                if loading is not ZERO and (latent := self.loaded_latent(predictor, monomial)):
                    others = tuple(each for each in monomial if each is not latent)
                    found.setdefault(latent, {})[predictor, others] = loading
        return found

    def _fixed_loadings(self, latent: Expr) -> dict[tuple[LinearPredictor, Monomial], float]:
        """Return a latent's loadings that are not estimated, with their predictors standardized."""
        free = {
            predictor
            for predictor, _ in self.loadings[latent]
            if any(t.coefficient.varies and latent in factors_of(t.value) for t in predictor.terms)
        }
        return {
            (predictor, others): self.at_start(loading)
            * np.prod([self._mean_and_sd(each)[1] for each in others])
            for (predictor, others), loading in self.loadings[latent].items()
            if predictor not in free
        }

    @cached_property
    def rotations(self) -> dict[Expr, dict[Expr, float]]:
        """For each latent u, the weights of the sum of latents that replaces it.

        The sum is u, plus each later latent times the slope of that one's loadings on those of u.
        This is Gram-Schmidt orthogonalization, with intercepts first.
        """
        found = {each: {each: 1.0} for each in self._latents}
        for block in self._rotated:
            fixed = {
                u: self._fixed_loadings(u)
                for u in (each.response for each in block.equations)
                if u in self.loadings
            }
            rows = list(dict.fromkeys(row for each in fixed.values() for row in each))
            basis: dict[Expr, np.ndarray] = {}
            for latent in sorted(fixed, key=lambda u: set(fixed[u].values()) != {1.0}):
                own = rest = np.array([fixed[latent].get(row, 0.0) for row in rows])
                slopes = {}
                for earlier, direction in basis.items():
                    slopes[earlier] = float(rest @ direction / (direction @ direction))
                    rest = rest - slopes[earlier] * direction
                if rest @ rest > 1e-20 * (own @ own):
                    basis[latent] = rest
                    for earlier in (each for each in slopes if slopes[each]):
                        found[earlier][latent] = slopes[earlier]
        return found

    def inverse_rotation(self, block: Block) -> np.ndarray:
        """Return the matrix whose rows give the block's residuals as sums of the rotated ones."""
        members = [each.response for each in block.equations]
        weights = [self.rotations.get(u, {u: 1.0}) for u in members]
        return np.linalg.inv([[each.get(u, 0.0) for u in members] for each in weights])

    @cached_property
    def _rotated_loadings(self) -> dict[Expr, Loadings]:
        found = dict(self.loadings)
        for block in self._rotated:
            members = [each.response for each in block.equations]
            for latent, weights in zip(members, self.inverse_rotation(block).T, strict=True):
                if latent in found:
                    pairs = zip(weights, members, strict=True)
                    found[latent] = _combined([(w, self.loadings[u]) for w, u in pairs if w])
        return found

    def rotated_polynomial(self, predictor: LinearPredictor) -> Polynomial:
        weights = self.rotations.get(predictor.equation.response, {})
        if predictor.is_log_variance or len(weights) < 2:
            return self.polynomial(predictor)
        return _combined([(w, self.polynomial(self._means[u])) for u, w in weights.items()])
