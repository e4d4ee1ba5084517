"""Transforming draws to other scaling constraints, or to an equivalent model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from facsem.algebra.calculus import dependents
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    STATISTICS,
    Expr,
    evaluate,
    leaves,
    substitute_all,
    total,
    walk,
)
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError, listed
from facsem.model.checks.rank import differentiate
from facsem.model.linear_form import LinearForm, NotLinear, plain_form
from facsem.model.scalings import rescaled
from facsem.model.structure import Model, Point, Quantity
from facsem.results.prediction.completed import completed_draws
from facsem.sampling.run import Run, reported_values, with_values

# The gap between two models' standardized moments: the one aimed at, and the largest accepted.
_SOLVED, _MATCHED = 1e-9, 1e-5
_BATCH = 100  # draws whose Jacobians are held at once
_IMPUTATIONS = 40


def _reported_as(run: Run, model: Model, known: Mapping[Expr, np.ndarray]) -> Run:
    new = replace(run, model=model, draws=known, known_summaries={})
    return replace(new, draws=with_values(new, reported_values(model)))


def rescale(run: Run, scaling: str) -> Run:
    return _reported_as(run, rescaled(run.model, scaling), run.draws)


def _not_equivalent(reason: str) -> FacsemError:
    return FacsemError(f"the two models are not equivalent: {reason}. Fit the other one itself")


class _Matcher:
    """Solves for the target's parameters that imply given moments.

    It works in the logs of the variances, since a draw of one may be very near zero.
    """

    def __init__(self, model: Model, form: LinearForm, like: LinearForm) -> None:
        self._model, self._form = model, form
        self._order = [form.regressors.index(x) for x in like.regressors]
        names = [each.variable.name for each in form.submodels]
        self._places = [names.index(like.submodels[k].variable.name) for k in like.manifest]
        roles = np.array([model.parameters[each].role for each in form.parameters])
        self._is_logged = roles == "variance"
        self._is_damped = self._is_logged | (roles == "correlation")

    def _point(self, values: Matrix) -> Point:
        return self._model.start | dict(zip(self._form.parameters, values.T, strict=True))

    def _moments(self, point: Point) -> np.ndarray:
        return _comparable(self._form, point, self._places, self._order)

    def solve(self, wanted: Matrix, start: Matrix, rounds: int) -> tuple[Matrix, np.ndarray]:
        """Match each draw's moments by Levenberg-Marquardt steps, halved until they help.

        Return the parameters, and each draw's largest remaining gap.
        """
        values, gaps = start.copy(), wanted - self._moments(self._point(start))
        for _ in range(rounds):
            unsolved = np.flatnonzero(~(np.abs(gaps).max(axis=1) < _SOLVED))
            for rows in (unsolved[k : k + _BATCH] for k in range(0, unsolved.size, _BATCH)):
                steps = self._steps(values[rows], gaps[rows])
                for length in 0.5 ** np.arange(12):
                    old, change = values[rows], length * steps
                    trial = np.where(self._is_logged, old * np.exp(change), old + change)
                    new = wanted[rows] - self._moments(self._point(trial))
                    better = (new**2).sum(axis=1) < (gaps[rows] ** 2).sum(axis=1)
                    values[rows[better]], gaps[rows[better]] = trial[better], new[better]
                    if not (rows := rows[~better]).size:
                        break
                    steps = steps[~better]
        return values, np.abs(gaps).max(axis=1)

    def solve_twice(self, wanted: Matrix, guesses: Matrix) -> tuple[Matrix, np.ndarray]:
        """Solve, and give the draws that went astray a second start.

        Near a variance of 0, that variance and its correlations can be thrown off while the other
        parameters arrive. So the second start keeps those, and returns to the guessed correlations
        and the guessed ratios of the variances.
        """
        values, gaps = self.solve(wanted, guesses, 50)
        is_correlation = self._is_damped & ~self._is_logged
        astray = ~(gaps < _MATCHED) | (np.abs(values * is_correlation) > 1).any(axis=1)
        if astray.any() and self._is_logged.any():
            found, guessed = values[astray], guesses[astray]
            ratios = np.median((found / guessed)[:, self._is_logged], axis=1, keepdims=True)
            start = np.where(self._is_damped, guessed * ratios**self._is_logged, found)
            values[astray], gaps[astray] = self.solve(wanted[astray], start, 50)
        return values, gaps

    def _steps(self, values: Matrix, gaps: Matrix) -> Matrix:
        """Return Gauss-Newton steps, damped in the variances and correlations.

        Near a variance of 0 those barely move the moments, and a full step would throw them far
        off.
        """
        jacobians = differentiate(self._moments, self._point(values), self._form.parameters)
        jacobians = np.nan_to_num(jacobians * np.where(self._is_logged, values, 1.0)[:, None, :])
        damping = np.abs(gaps).max(axis=1)[:, None, None] ** 1.5 * np.diag(self._is_damped)
        inverse = np.linalg.pinv(np.concatenate([jacobians, np.nan_to_num(damping)], axis=1), 1e-12)
        return np.asarray(inverse[..., : gaps.shape[1]] @ gaps[..., None])[..., 0]


def _guesses(
    first: Vector, parameters: Sequence[Expr], source: Model, draws: Point, count: int
) -> Matrix:
    """Return start values for all draws, from the first draw's solution.

    The variances and correlations that both models have are moved as they moved in the source.
    """
    columns = []
    for value, each in zip(first, parameters, strict=True):
        role = source.parameters[each].role if each in source.parameters else None
        own = draws[each] if role in ("variance", "correlation") else np.ones(count)
        columns.append(value + own - own[0] if role == "correlation" else value * own / own[0])
    return np.column_stack(columns)


def _comparable(form: LinearForm, point: Point, places: list[int], order: list[int]) -> np.ndarray:
    """Return the estimable moments, with the variables and regressors in the order given."""
    moments = form.moments(point)
    chosen = replace(form, submodels=[form.submodels[k] for k in places])
    slopes = moments.slopes[..., places, :][..., order]
    return chosen.estimable(point, slopes, moments.covariances[..., places, :][..., places])


def _forms(source: Model, target: Model) -> tuple[LinearForm, LinearForm]:
    try:
        first, second = plain_form(source), plain_form(target)
    except NotLinear as reason:
        raise FacsemError(
            f"only linear models can be converted, and in one of these {reason}"
        ) from None
    ours, theirs = (
        {
            (
                f.submodels[k].variable.name,
                len(f.submodels[k].thresholds),
                f.submodels[k].equations[0].left,
            )
            for k in f.manifest
        }
        for f in (first, second)
    )
    if odd := sorted({each[0] for each in ours ^ theirs}):
        raise _not_equivalent(f"they differ in the outcomes {listed(odd)}, or in their categories")
    if set(first.regressors) != set(second.regressors):
        raise _not_equivalent("they have different predictors")
    if source.degrees_of_freedom != target.degrees_of_freedom:
        raise _not_equivalent(
            f"this one has {source.degrees_of_freedom} degrees of freedom and the other "
            f"{target.degrees_of_freedom}, so they restrict the data differently"
        )
    return first, second


def convert(run: Run, target: Model) -> Run:
    """Solve at each draw for the target's parameters that imply the same moments."""
    first, second = _forms(run.model, target)
    shared = {
        x: run.draws[x] for x in target.parameters if x not in second.parameters and x in run.draws
    }
    if len(shared) + len(second.parameters) < len(target.parameters):
        raise _not_equivalent("the other has parameters that the moments do not hold")
    matcher, point = (
        _Matcher(target, second, first),
        {key: np.ravel(x) for key, x in run.point.items()},
    )
    with np.errstate(all="ignore"):
        wanted = _comparable(first, point, first.manifest, list(range(len(first.regressors))))
        start = np.array([[target.start[each] for each in second.parameters]])
        start, gap = matcher.solve(wanted[:1], start, 200)
        if not gap[0] < _MATCHED:
            raise _not_equivalent(
                "they have the same degrees of freedom, but restrict the moments differently: none "
                f"of the other's values come closer to this one's than {gap[0]:.2g}"
            )
        guesses = _guesses(start[0], second.parameters, run.model, point, len(wanted))
        values, gaps = matcher.solve_twice(wanted, guesses)
    bounds = np.array(
        [(target.parameters[x].lower, target.parameters[x].upper) for x in second.parameters]
    )
    lost = ~(gaps < _MATCHED) | ((values < bounds[:, 0]) | (values > bounds[:, 1])).any(axis=1)
    at_values = target.start | dict(zip(second.parameters, values.T, strict=True))
    for value, _ in target.inequalities:
        lost |= ~(evaluate(value, at_values) > 0)
    if lost.any():
        raise _not_equivalent(
            f"{lost.mean():.1%} of the draws have no counterpart within the other's bounds"
        )
    shape = (run.settings.chains, run.length)
    known = shared | {
        x: own.reshape(shape) for x, own in zip(second.parameters, values.T, strict=True)
    }
    note = "These draws were converted from an equivalent model's, so they have no latent scores."
    if _priors_depend_on_identification(run.model) or _priors_depend_on_identification(target):
        note += " They keep that model's priors, not those below."
    rows = _computable_rows(run, target, second)
    target = replace(target, quantities=rows, notes=(*target.notes, note))
    return replace(_reported_as(run, target, known), score_moments={})


def _priors_depend_on_identification(model: Model) -> bool:
    return model.has_blimp_defaults or any(prior.chosen for prior in model.priors)


def _computable_rows(run: Run, target: Model, form: LinearForm) -> tuple[Quantity, ...]:
    """Return the target's rows that need only parameters and the predictors' covariances."""
    values, predictors = [row.value for row in target.quantities], form.regressors[1:]
    atoms = [*dict.fromkeys(x for each in predictors for x in expand(each) if x.by_row)]
    places, matrix = {x: k for k, x in enumerate(atoms)}, _predictor_covariances(run, atoms)
    known = {}
    for each in leaves("covariance", *values):
        left, right = ({x: c for x, c in expand(a).items() if x.by_row} for a in each.args)
        if places.keys() >= (left | right).keys():
            pairs = product(left, right)
            known[each] = total(left[a] * right[b] * matrix[places[a], places[b]] for a, b in pairs)
    values = substitute_all(values, known)
    unknown = dependents(values, {each for each in walk(values) if each.op in STATISTICS})
    rows = zip(target.quantities, values, strict=True)
    return tuple(replace(row, value=value) for row, value in rows if value not in unknown)


def _predictor_covariances(run: Run, columns: Sequence[Expr]) -> Matrix:
    """Return the columns' sample covariances, averaged over imputations if need be."""
    if not columns:
        return np.empty((0, 0))
    weights = run.model.weights[0].values if run.model.weights else None
    found = [
        np.cov([evaluate(x, point) for x in columns], aweights=weights)
        for point in completed_draws(run, _IMPUTATIONS, columns)
    ]
    return np.atleast_2d(np.mean(found, axis=0))
