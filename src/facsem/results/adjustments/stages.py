"""The adjustments of one imputation, in their order."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.data.dataset import Dataset
from facsem.model.imputation.requests import Bounds, Delta
from facsem.model.imputation.rule import Rule, values_of
from facsem.model.imputation.rules import Rules
from facsem.model.imputation.totals import Total
from facsem.model.structure import Model, Point
from facsem.results.adjustments.responses import Responses
from facsem.results.adjustments.truncation import truncated
from facsem.results.completion import in_data_order

_PROPOSALS = 200
_WIDENINGS = (1, 1, 2, 4, 8, 16, 32)  # of the proposals, while none has an allowed category
_HALVINGS, _FARTHEST = 50, 200.0  # of the search for a total, within so many of its SDs


def adjusted(
    model: Model, point: Point, rules: Rules, data: Dataset, rng: np.random.Generator
) -> Point:
    """Return a draw of all rows that obeys the rules. `data` is the incomplete table."""
    bounds = {each.name: each for each in rules.of_kind(Bounds)}
    deltas = {each.name: each for each in rules.of_kind(Delta)}
    involved = {name for rule in rules.ordered for name in (rule.name, *rule.inputs())}
    variables = [s.variable for s in model.submodels if s.automatic and s.variable.name in involved]
    for level in dict.fromkeys(each.level for each in variables):
        responses, own = Responses(model, point, level), [v for v in variables if v.level == level]
        for variable in (each for each in own if each.categories):
            drawn = variable.levels.index(in_data_order(model, point[variable.column]))
            _match_evidence(responses, variable.name, drawn, rules.ordered, data, rng)
        for total in rules.of_kind(Total):
            _match_total(responses, total, bounds, data)
        for name in (each.name for each in own if each.name in (*bounds, *deltas)):
            shifts = deltas[name].values(data) if name in deltas else np.zeros(len(data))
            _shift_within_bounds(responses, name, shifts, bounds.get(name))
        point = point | responses.changes()
    return point


def _match_evidence(
    responses: Responses,
    name: str,
    drawn: np.ndarray,
    rules: Sequence[Rule],
    data: Dataset,
    rng: np.random.Generator,
) -> None:
    """Condition a missing category on what its dummies or follow-ups show of it.

    The sampler's draw is the first proposal of a rejection sampler. If it is rejected, all the
    unit's missing responses are drawn again, so that they go with the new category.
    """
    categories, own = responses.submodels[name].variable.levels, responses.places(name)
    found = (rule.evidence(data, name, categories.names, drawn) for rule in rules)
    if not (likelihoods := [each for each in found if each is not None]):
        return
    weights = responses.by_unit(reduce(np.minimum, likelihoods), np.fmin)
    units = np.flatnonzero(responses.free[own[0]] & (np.ptp(weights, axis=0) > 0))
    current = categories.index(responses.observe(name, responses.values[own][:, units]))
    is_kept = rng.random(units.size) * weights[:, units].max(axis=0) < weights[current, units]
    new = responses.values[:, units[~is_kept]]
    for values, unit in zip(new.T, units[~is_kept], strict=True):
        places, mean, covariance = responses.free_given_the_rest(unit)
        factor, mine = np.linalg.cholesky(covariance), np.searchsorted(places, own)
        for widening in _WIDENINGS:
            noise = factor @ rng.normal(size=(places.size, _PROPOSALS))
            # Only the variable's own responses are widened; the others follow by regression.
            slopes = np.linalg.solve(covariance[np.ix_(mine, mine)], covariance[mine]).T
            proposals = mean[:, None] + noise + (widening - 1) * slopes @ noise[mine]
            odds = weights[categories.index(responses.observe(name, proposals[mine])), unit]
            if odds.any():
                values[places] = proposals[:, rng.choice(_PROPOSALS, p=odds / odds.sum())]
                break
    responses.move(units[~is_kept], new)
    responses.free[np.ix_(own, units[(weights[:, units] == 0).any(axis=0)])] = False


def _match_total(
    responses: Responses, total: Total, bounds: Mapping[str, Bounds], data: Dataset
) -> None:
    """Condition missing items on their observed total.

    A unit's missing responses move along their regression on the total until it is met. For normal
    items that gives an exact draw from the conditional distribution.
    """
    table, weights = total.table(data), np.array(total.weights)
    mine = np.array([each in responses.submodels for each in total.items])
    rest = values_of(data, total.name) - total.constant - weights @ np.nan_to_num(table)
    rest[np.isnan(table[~mine]).any(axis=0)] = np.nan
    if not mine.any():
        return
    names = [each for each in total.items if each in responses.submodels]
    own = np.array([responses.places(each)[0] for each in names])
    counted = weights[mine, None] * (responses.by_unit(np.isnan(table[mine]) * 1.0) > 0)
    rest, movable = responses.by_unit(rest), (counted != 0) & responses.free[own]
    if not (units := np.flatnonzero(~np.isnan(rest) & movable.any(axis=0))).size:
        return
    start, directions = responses.values[:, units], np.zeros((len(responses.values), units.size))
    for direction, unit in zip(directions.T, units.tolist(), strict=True):
        places, _, covariance = responses.free_given_the_rest(unit)
        direction[own] = counted[:, unit] * movable[:, unit]
        shared = covariance @ direction[places]
        direction[places] = shared / np.sqrt(direction[places] @ shared)
    ends = np.array([_ends(bounds.get(each)) for each in names]).T[:, :, None]

    def moved(steps: Vector) -> Matrix:
        values = start + steps * directions
        values[own] = np.where(movable[:, units], values[own].clip(*ends), values[own])
        return np.asarray(values)

    def excess(steps: Vector) -> Vector:
        values = moved(steps)
        items = [responses.observe(x, values[[k]]) for x, k in zip(names, own, strict=True)]
        return np.asarray((counted[:, units] * items).sum(axis=0) - rest[units])

    # Categories meet the total on a whole interval of steps, and a rounded total allows some slack.
    slack = 1e-9 if total.decimals is None else 0.5 * 10.0**-total.decimals
    first = excess(np.zeros(units.size))
    near, far = np.zeros(units.size), -np.sign(first) * _FARTHEST * (np.abs(first) > slack)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        is_met = excess(middle) * np.sign(first) <= slack
        near, far = np.where(is_met, near, middle), np.where(is_met, middle, far)
    is_reached = np.abs(far) < _FARTHEST
    responses.move(units[is_reached], moved(far)[:, is_reached])
    responses.free[np.ix_(own, units[is_reached])] = False


def _ends(bounds: Bounds | None) -> tuple[float, float]:
    return (bounds.lower, bounds.upper) if bounds else (-np.inf, np.inf)


def _shift_within_bounds(
    responses: Responses, name: str, shifts: Vector, bounds: Bounds | None
) -> None:
    """Add a delta to a variable's missing responses, and then bring them within its bounds."""
    (place,), submodel = responses.places(name), responses.submodels[name]
    units = np.flatnonzero(responses.free[place])
    means, sd = responses.given_the_rest(place)
    # A latent response has no unit of its own, so its delta counts in residual SDs.
    shifts = np.nan_to_num(responses.by_unit(shifts))[units] * (sd if submodel.thresholds else 1)
    new = responses.values[place, units] + shifts
    if bounds and units.size:
        observed = means[~responses.is_missing(name)]
        new = truncated(new, means[units] + shifts, observed, sd, *_ends(bounds))
    responses.set_final(place, units, new)
