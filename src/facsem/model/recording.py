"""Censoring values that were drawn from the model, as the data's own were censored.

A condition such as `y <= 0` states its limit. One such as `event == 0` shows the limit only in the
censored rows. Each other row then gets a limit from their Kaplan-Meier distribution, given that it
lies beyond the row's own value: the conditional bootstrap of Davison and Hinkley (1997).
"""

from collections.abc import Sequence

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.data.dataset import Dataset
from facsem.language.syntax import Node
from facsem.model.reading.censoring import limit_of
from facsem.model.structure import Model, Variable


def stated_limits(name: str, conditions: Sequence[tuple[int, Node]], dataset: Dataset) -> Matrix:
    """Return each row's floor and ceiling, as far as the conditions state them."""
    limits = np.repeat([[-np.inf], [np.inf]], len(dataset), axis=1)
    for side, condition in conditions:
        if (own := limit_of(name, side, condition, dataset)) is not None:
            limits[int(side > 0)] = side * np.fmin(side * limits[int(side > 0)], side * own)
    return limits


def drawn_limits(model: Model, variable: Variable, rng: np.random.Generator) -> Matrix:
    """Return a floor and a ceiling for each sampled row, where the conditions do not state them."""
    level = model.design.levels[variable.level]
    limits = np.repeat([[-np.inf], [np.inf]], len(level), axis=1)
    values, sides = variable.recorded[level.first], variable.sides[level.first]
    for side, condition in variable.censoring.conditions if variable.censoring else ():
        if limit_of(variable.name, side, condition, model.dataset) is None:
            limits[int(side > 0)] = side * _later_ends(side * values, sides == side, rng)
    return limits[:, level.index]


def _later_ends(times: Vector, is_cut: np.ndarray, rng: np.random.Generator) -> Vector:
    """Return the time at which each row was, or would have been, cut off."""
    ends, counts = np.unique(times[is_cut], return_counts=True)
    seen = np.sort(times[~np.isnan(times)])
    with np.errstate(divide="ignore"):
        steps = -np.log1p(-counts / (seen.size - np.searchsorted(seen, ends)))
    hazards = np.concatenate([[0.0], steps.cumsum()])
    passed = np.where(np.isnan(times), 0, np.searchsorted(ends, times))
    reached = np.searchsorted(hazards[1:], hazards[passed] + rng.exponential(size=times.size))
    return np.where(is_cut, times, np.append(ends, np.inf)[reached])


def limits_of_rows(model: Model, variable: Variable, rng: np.random.Generator) -> Matrix:
    """Return the floor and the ceiling at which to censor a replicate of the sampled rows."""
    limits = drawn_limits(model, variable, rng)
    if variable.censoring:
        stated = stated_limits(variable.name, variable.censoring.conditions, model.dataset)
        return tighter(limits, np.array([model.design.arranged(each) for each in stated]))
    return limits


def tighter(first: Matrix, second: Matrix) -> Matrix:
    return np.array([np.fmax(first[0], second[0]), np.fmin(first[1], second[1])])
