"""Start values from the data: filled-in columns, then least squares, equation by equation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, constant, evaluate, leaves, numbers
from facsem.arrays import Vector
from facsem.errors import DataError
from facsem.model.starts.clusters import cluster_scores
from facsem.model.starts.curves import curve_scores
from facsem.model.starts.feasibility import inside, restore_feasibility
from facsem.model.starts.instruments import instrumented
from facsem.model.starts.knots import knot_starts
from facsem.model.starts.principal_axes import factor_scores
from facsem.model.structure import (
    Equation,
    Model,
    Parameter,
    Point,
    Submodel,
    Term,
    Variable,
    constant_term,
    roles,
)

_SCORE_RELIABILITY = 0.85  # the rest is noise, so that no indicator starts with no residual


def start_values(model: Model, given: Point | None = None) -> Point:
    """Return a value for every parameter and column. Those in `given` are kept."""
    return _Starter(model, given or {}).point


def with_start_values(models: Sequence[Model]) -> list[Model]:
    """Give each group's model its start. The first group that has a shared parameter sets it."""
    known: Point = {}

    def start(model: Model) -> Point:
        return start_values(model, {x: known[x] for x in model.shared if x in known})

    starts = []
    for model in models:
        starts.append(start(model))
        own = model.shared & {value for value, _ in roles(model.submodels, model.blocks)}
        known = {x: starts[-1][x] for x in own} | known
    known = {x: p[x] for model, p in zip(models, starts, strict=True) for x in model.shared} | known
    return [
        replace(model, start=p if all(p[x] == known[x] for x in model.shared) else start(model))
        for model, p in zip(models, starts, strict=True)
    ]


class _Starter:
    def __init__(self, model: Model, given: Point) -> None:
        self._model = model
        self._rng = np.random.default_rng(0)  # the chains are spread out later, by their own seeds
        self._unset, self._sizes = set(model.parameters), dict[Expr, float]()
        typical = {prior.parameters[0]: prior.typical for prior in model.priors if prior.parameters}
        self.point: Point = dict(model.observed)
        for value, parameter in model.parameters.items():
            guess = typical.get(value) or float(
                parameter.role in ("variance", "dispersion", "heterogeneity")
            )
            self.point[value] = inside(guess, parameter, 1.0 if guess == 0 else abs(guess))
        for variable in model.variables.values():
            self.point[variable.column] = self._hot_deck(variable)
        self.point |= given
        self._unset -= given.keys()
        self._inherited = {x: constant(given[x]) for x in model.shared if x in given}
        for knot, (place, spread) in knot_starts(model).items():
            self._set(knot, place, spread)
        for each in model.cross_loadings:
            self._set(each, 0.0, 1.0)
        for centre, value in model.held.items():
            self.point[centre] = float(np.nanmean(evaluate(value, model.observed)))
        for submodel in model.submodels:
            self._start_thresholds(submodel)
            shape = (
                submodel.family.start_shape(submodel, self.point) if submodel.shape.varies else 0
            )
            self._set(submodel.shape, shape, abs(shape))
        restore_feasibility(model, self.point, self._sizes, self._inherited, self._rng)
        self._start_responses()
        for submodel in reversed(model.in_order):
            if submodel.variable.column in model.exploratory:
                self.point |= factor_scores(model, submodel.variable.column, self.point, self._rng)
            elif submodel.variable.is_latent and submodel.variable.level:
                self.point[submodel.variable.column] = cluster_scores(
                    model, submodel, self.point, self._rng
                )
            elif submodel.variable.is_latent:
                self._start_latent(submodel.equations[0])
        self._shift_latents()
        self.point |= curve_scores(model, self.point, given, self._rng)
        self._start_lags()
        for submodel in model.in_order:
            for equation in submodel.equations:
                self._regress(equation)
        for block in model.blocks:
            for cell, value in block.covariances.items():
                variances = numbers([block.equations[k].variance for k in cell], self.point)
                self._set(value, 0.0, math.sqrt(abs(variances.prod())))
        if restore_feasibility(model, self.point, self._sizes, self._inherited, self._rng):
            self._start_responses()
            self._start_lags()

    def _set(self, value: Expr, guess: float, spread: float) -> None:
        if value in self._unset:
            self._unset.remove(value)
            self._sizes[value] = spread
            self.point[value] = inside(guess, self._model.parameters[value], spread)

    def _hot_deck(self, variable: Variable) -> Vector:
        if not variable.unknown.any():  # a read-only view, which takes no memory
            return np.broadcast_to(variable.values, variable.values.shape)
        values, seen = variable.values.copy(), variable.values[~variable.unknown]
        if not seen.size:
            seen = (
                np.array(variable.levels.codes)
                if variable.categories
                else self._rng.normal(size=99)
            )
        values[variable.unknown] = self._rng.choice(seen, int(variable.unknown.sum()))
        return self._by_unit(values, variable.level)

    def _by_unit(self, values: Vector, number: int) -> Vector:
        level = self._model.design.levels[number]
        return values[level.first][level.index]

    def _start_lags(self) -> None:
        """Start the lags, and set Blimp's prior: the series' mean and the pooled within SD."""
        design, observed = self._model.design, self.point | self._model.observed
        for lag in self._model.lags:
            values, seen = evaluate(lag.source, self.point), evaluate(lag.source, observed)
            seen = values if np.isnan(seen).all() else seen
            means = design.series.means(seen)
            spare = np.isfinite(seen).sum() - np.isfinite(means[design.series.first]).sum()
            sd = math.sqrt(np.nansum((seen - means) ** 2) / max(spare, 1)) or 1.0
            means = np.where(np.isnan(means), design.series.means(values), means)
            self.point[lag.first.mean], self.point[lag.first.sd] = means, np.full(len(design), sd)
            self.point[lag.column] = design.previous(values, means)
            observed[lag.column] = seen

    def _start_thresholds(self, submodel: Submodel) -> None:
        """Start at the marginal thresholds, rescaled to pass through any that are fixed."""
        if not submodel.thresholds:
            return
        cuts, now = (
            submodel.family.start_thresholds(submodel.variable),
            numbers(submodel.thresholds, self.point),
        )
        known = [k for k, value in enumerate(submodel.thresholds) if value not in self._unset]
        if known:
            stretch = np.ptp(now[known]) / np.ptp(cuts[known]) if len(known) > 1 else 1.0
            beyond = cuts - np.clip(cuts, cuts[known[0]], cuts[known[-1]])
            cuts = np.interp(cuts, cuts[known], now[known]) + stretch * beyond
        for value, cut in zip(submodel.thresholds, cuts, strict=True):
            self._set(value, cut, 0.1)

    def _start_responses(self) -> None:
        for submodel in self._model.submodels:
            responses = submodel.family.start(submodel, self.point, self._rng)
            self.point.update(
                (u, self._by_unit(values, u.level))
                for u, values in zip(submodel.responses, responses, strict=True)
            )

    def _loadings(self, latent: Expr) -> list[tuple[Equation, Term]]:
        terms = [
            (e, t)
            for e in self._model.equations
            for t in e.terms
            if t.coefficient is not ZERO and t.coefficient not in self._model.cross_loadings
        ]
        plain = [(equation, term) for equation, term in terms if term.value is latent]
        return plain or [pair for pair in terms if latent in leaves("column", pair[1].value)]

    def _start_latent(self, own: Equation) -> None:
        """Start a latent at its indicators' first principal component, signed and scaled."""
        loadings = self._loadings(own.response)
        if not loadings:
            return
        table = np.array([evaluate(equation.left, self.point) for equation, _ in loadings])
        spreads = np.where(np.ptp(table, axis=1) > 0, table.std(axis=1), 1.0)
        table = (table - table.mean(axis=1, keepdims=True)) / spreads[:, None]
        weights = np.linalg.eigh(table @ table.T)[1][:, -1]
        score = weights @ table * (1 if weights.sum() >= 0 else -1)
        score = score / (score.std() or 1.0)
        correlations = table @ score / score.size
        values = [self._inherited.get(term.coefficient, term.coefficient) for _, term in loadings]
        signs = [self._required_sign(each) for each in values]
        sets_unit = not own.variance.varies and own.variance is not ZERO
        sd = math.sqrt(own.variance.key) if sets_unit else 1.0
        fixed = np.array([0.0 if each.varies else each.key for each in values])
        if fixed.any() and not sets_unit and loadings[0][1].value is own.response:
            k = int(np.abs(fixed).argmax())
            sd = max(abs(correlations[k]), 0.3) * spreads[k] / abs(fixed[k])
        noise = math.sqrt(1 / _SCORE_RELIABILITY - 1) * self._rng.normal(size=score.size)
        sign = -1 if correlations @ signs < 0 else 1
        self.point[own.response] = sd * math.sqrt(_SCORE_RELIABILITY) * (sign * score + noise)

    def _required_sign(self, coefficient: Expr) -> float:
        if coefficient.op == "constant":
            return math.copysign(1, coefficient.key)
        parameter = self._model.parameters.get(coefficient, Parameter("free"))
        return float(parameter.lower >= 0) - float(parameter.upper <= 0)

    def _shift_latents(self) -> None:
        """Shift latents with free means to fit the means of outcomes with fixed intercepts."""
        equations = self._model.equations
        latents = {variable.column for variable in self._model.latents if not variable.level}
        movable = [e.response for e in equations if e.response in latents and e.intercept.varies]
        rows, gaps = [], []
        for equation in (
            e for e in equations if not self._inherited.get(e.intercept, e.intercept).varies
        ):
            slopes = {
                t.value: self._inherited.get(t.coefficient, t.coefficient) for t in equation.terms
            }
            fixed = {value: slope.key for value, slope in slopes.items() if not slope.varies}
            rows.append([fixed.get(latent, 0.0) for latent in movable])
            given = sum(
                c * np.mean(evaluate(value, self.point))
                for value, c in fixed.items()
                if value is ONE or (value.level and value in self.point)
            )
            gaps.append(np.mean(evaluate(equation.left, self.point)) - given)
        if movable and rows:
            for latent, mean in zip(movable, np.linalg.lstsq(rows, gaps)[0], strict=True):
                self.point[latent] = self.point[latent] + mean

    def _regress(self, equation: Equation) -> None:
        """Start an equation's coefficients and variance by least squares."""
        units = self._model.design.levels[equation.response.level].first
        size, rest = units.size, evaluate(equation.left, self.point)[units]
        design: dict[Expr, Vector] = {}
        for term in equation.terms:
            values = self._finite_values(term, equation)[units]
            if term.coefficient in self._unset:
                design[term.coefficient] = design.get(term.coefficient, np.zeros(size)) + values
            else:
                rest -= evaluate(term.coefficient, self.point) * values
        intercept = design.pop(equation.intercept, None)
        spread = float(rest.std()) or 1.0
        if design:
            table = np.array([*design.values()])
            table -= table.mean(axis=1, keepdims=True) * (intercept is not None)
            lengths = np.sqrt((table**2).mean(axis=1)) + 1e-150
            target = rest - rest.mean() * (intercept is not None)
            table = instrumented(self._model, equation, table, self.point, units)
            slopes = np.linalg.lstsq(table.T / lengths, target, rcond=1e-4)[0] / lengths
            for (value, values), slope, length in zip(design.items(), slopes, lengths, strict=True):
                self._set(value, slope, spread / max(length, 1e-100))
                rest -= self.point[value] * values
        if intercept is not None:
            self._set(equation.intercept, float(rest.mean()), spread)
            rest -= self.point[equation.intercept]
        variance = max(float(np.mean(rest**2)), 1e-3 * spread**2)
        self._set(equation.variance, variance, variance)
        self._set(constant_term(equation.variance_terms), math.log(variance), 1.0)
        for term in equation.variance_terms:
            self._finite_values(term, equation)

    def _finite_values(self, term: Term, equation: Equation) -> Vector:
        """Return a term's values, after redrawing any filled-in cells that leave it undefined."""
        model, columns = self._model, leaves("column", term.value)
        for attempt in range(200):
            values = np.broadcast_to(evaluate(term.value, self.point), len(model.design))
            if not (faulty := ~np.isfinite(values)).any():
                return values
            for variable in model.variables.values():
                if variable.column in columns and not variable.categories:
                    fresh = self._hot_deck(variable) * (1 + attempt / 20 * (variable.is_latent))
                    self.point[variable.column] = np.where(
                        faulty, fresh, self.point[variable.column]
                    )
        raise DataError(
            f"the term '{term.name}' of '{equation.name}' is undefined or infinite in "
            f"{model.design.name_rows(faulty)}; shift its argument, or correct the data. "
            "A centred variable is centred inside functions too"
        )
