"""Censoring, which says what is recorded of a continuous variable, whichever family it has.

The model is that of the uncensored value. In a censored row that value is an unknown, which lies
beyond the recorded one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from facsem.algebra.expressions import evaluate
from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.errors import DataError
from facsem.language.syntax import Call, Declaration, Name, Node, Operation, names_in, spell
from facsem.model.equations import Censoring, Variable
from facsem.model.families.family import Family, NormalFamily
from facsem.model.families.request import ARGUMENT, Request
from facsem.model.reading.preparation import computed, parts_of

_SIDES = {"below": -1, "above": 1}
_SIDE_OF_COMPARISON = {"<": -1, "<=": -1, ">": 1, ">=": 1, "==": 0}
_EM_STEPS = 200


def conditions_of(declarations: Sequence[Declaration]) -> list[tuple[int, Node]]:
    """Return the side and the condition of each entry of CENSORED."""
    calls = [each.value for each in declarations if isinstance(each.value, Call)]
    return [(_SIDES[each.function.key], each.operands[0]) for each in calls]


def columns_in(condition: Node) -> list[Name]:
    return [each for each in parts_of(condition) if isinstance(each, Name)]


def sides_in(
    dataset: Dataset, name: str, values: Vector, conditions: Sequence[tuple[int, Node]]
) -> Vector:
    """Return -1 in the rows censored below, 1 in those above, and else 0, or NaN if missing."""
    sides, is_seen = 0 * values, ~np.isnan(values)
    for side, condition in conditions if is_seen.any() else ():
        holds = computed(condition, dataset, f"the censoring of '{name}'")
        if (faulty := np.flatnonzero(is_seen & ~np.isin(holds, (0, 1)))).size:
            fault = "is missing" if np.isnan(holds[faulty]).all() else "is neither true nor false"
            raise DataError(
                f"the condition {spell(condition)} {fault} in {dataset.rows(faulty)}, so it is "
                f"unknown whether '{name}' is censored there; correct it, or make '{name}' missing"
            )
        if (faulty := np.flatnonzero((holds == 1) & (sides == -side))).size:
            raise DataError(
                f"'{name}' is censored both below and above in {dataset.rows(faulty)}; let at "
                "most one of its conditions hold in a row"
            )
        sides[is_seen & (holds == 1)] = side
    return sides


def limit_of(name: str, side: int, condition: Node, dataset: Dataset) -> Vector | None:
    """Return each row's limit, if the condition compares the variable with one, as `y <= 0` does.

    For a strict comparison, it is the nearest number at which the condition holds.
    """
    if not isinstance(condition, Operation) or condition.operator not in _SIDE_OF_COMPARISON:
        return None
    for turn in (1, -1):
        own, other = condition.operands[::turn]
        is_own = isinstance(own, Name) and own.key == name.lower()
        faces_outward = turn * _SIDE_OF_COMPARISON[condition.operator] != -side
        if is_own and faces_outward and all(x.key != name.lower() for x in names_in(other)):
            limit = computed(other, dataset, f"the limit of '{name}'")
            return limit if "=" in condition.operator else np.nextafter(limit, side * np.inf)
    return None


def censored(request: Request, family: Family, dataset: Dataset) -> Variable:
    """Return the variable with its censoring, or raise an error that says why it cannot have it."""
    variable, design, name = request.variable, request.design, request.variable.name
    at, conditions = request.declarations[0].name.at, conditions_of(request.declarations)
    if not variable.is_continuous or variable.gate:
        raise at.error(f"CENSORED takes a continuous variable of one part; '{name}' is not one")
    recorded, level = dataset.coded(name).values, design.levels[variable.level]
    by_row = design.arranged(sides_in(dataset, name, recorded, conditions))
    sides = level.highest(by_row)
    if (faulty := by_row < sides).any():
        raise DataError(
            f"'{name}' has one value for each {level.name}, but is censored in only some of its "
            f"rows: see {design.name_rows(faulty)}"
        )
    if np.unique(variable.values[sides == 0]).size < 2 and (np.abs(sides) == 1).any():
        raise DataError(
            f"'{name}' needs two different values that are not censored, and its condition holds "
            "in all other rows; write the condition for the censored rows, as in "
            f"'below({name} <= 0)' or 'above(event == 0)'"
        )
    _warn_of_conditions(request, conditions, dataset, sides)
    variable = replace(variable, censoring=Censoring(tuple(conditions), sides, variable.values))
    values = variable.values[level.first]
    if (is_seen := ~np.isnan(values)).any():
        values[is_seen] = _plausible(request, family, values[is_seen], sides[level.first][is_seen])
    return replace(variable, values=values[level.index])


def _warn_of_conditions(
    request: Request, conditions: Sequence[tuple[int, Node]], dataset: Dataset, sides: Vector
) -> None:
    name, values = request.variable.name, request.variable.values
    for side, condition in conditions:
        word, limit = "below" if side < 0 else "above", limit_of(name, side, condition, dataset)
        if not (sides == side).any():
            request.warn(
                f"No value of '{name}' is censored {word}: {spell(condition)} never holds."
            )
        elif limit is not None:
            gaps = np.abs(values - request.design.arranged(limit))
            if (apart := (sides == side) & (gaps > 1e-9 * np.nanmax(np.abs(values)))).any():
                request.warn(
                    f"'{name}' is not at the limit of {spell(condition)} in "
                    f"{request.design.name_rows(apart)}, and is taken to lie {word} its recorded "
                    "value. If only the limit is known, set it to that in TRANSFORM."
                )
        elif limit_of(name, -side, condition, dataset) is not None:
            raise condition.at.error(
                f"these are the {'highest' if side < 0 else 'lowest'} values, so they are not "
                f"censored {word}; exchange below() and above(), or turn the comparison"
            )


def _plausible(request: Request, family: Family, values: Vector, sides: Vector) -> Vector:
    """Replace censored values by typical ones, from which priors and start values take a scale."""
    forward = family.to_response(ARGUMENT) or ARGUMENT
    inverse = (isinstance(family, NormalFamily) and family.from_response(ARGUMENT)) or ARGUMENT
    turned = sides * family.direction
    responses = _spread_into_tails(evaluate(forward, {ARGUMENT: values}), turned)
    found = np.where(sides == 0, values, evaluate(inverse, {ARGUMENT: responses}))
    again = evaluate(forward, {ARGUMENT: found})
    if not np.allclose(again, responses, atol=1e-6 * np.ptp(responses)):
        raise request.error(
            f"{family.name} has no values far beyond the censored ones; compute it in TRANSFORM, "
            "and censor the result"
        )
    inside = np.clip(found, *family.support)
    return np.where(inside == found, found, (inside + values) / 2)


def _spread_into_tails(values: Vector, sides: Vector) -> Vector:
    """Fit a normal distribution by EM, and give the censored values evenly spread quantiles."""
    chosen, found = np.flatnonzero(sides), values.copy()
    limits, signs = values[chosen], sides[chosen]
    log_shares = np.log((np.arange(chosen.size) * 0.618034 + 0.5) % 1 * 0.998 + 0.001)
    for _ in range(_EM_STEPS if chosen.size else 0):
        mean, sd = found.mean(), found.std()
        log_tails = special.log_ndtr(signs * (mean - limits) / sd)
        found[chosen] = mean - signs * sd * special.ndtri_exp(log_tails + log_shares)
        if abs(found.std() - sd) < 1e-4 * sd:
            break
    return found
