"""Equalities among parameters. Each is solved for one parameter, which is then computed."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import (
    ZERO,
    Expr,
    evaluate,
    leaves,
    substitute,
    substitute_all,
    total,
    unnamed,
)
from facsem.errors import listed
from facsem.language.syntax import Constraint

_ROUNDING = 1e-12


def _trial_values(value: Expr) -> np.ndarray:
    """Evaluate an expression at some random points, where it is defined."""
    rng = np.random.default_rng(0)
    point = {each: rng.uniform(0.05, 0.95, 40) for each in leaves("parameter", value)}
    values = np.atleast_1d(evaluate(value, point))
    return np.asarray(values[np.isfinite(values)])


def _vanishes(value: Expr) -> bool:
    values = _trial_values(value)
    return bool(values.size and np.abs(values).max() < _ROUNDING)


def simplified(value: Expr) -> Expr:
    """Collect the terms of a linear function of the parameters, so that those which cancel go."""
    value = unnamed(value)
    parameters = leaves("parameter", value)
    if degree(value, *parameters) > 1:
        return value
    slopes = {each: derivative(value, each) for each in parameters}
    rest = substitute(value, dict.fromkeys(parameters, ZERO))
    return total([*(slope * each for each, slope in slopes.items()), rest])


def roots(value: Expr) -> dict[Expr, tuple[Expr, Expr]]:
    """For each parameter in which `value` is linear: its slope, and where `value` is then 0."""
    found = {}
    for each in (x for x in leaves("parameter", value) if degree(value, x) == 1):
        slope, rest = derivative(value, each), substitute(value, {each: ZERO})
        if not slope.varies and slope is not ZERO:
            found[each] = slope, simplified(rest * (-1 / slope.key))
        elif not _vanishes(slope):
            found[each] = slope, -rest / slope
    return found


def solve_equalities(
    equalities: Iterable[tuple[Constraint, Expr]],
    with_priors: Collection[Expr],
    reluctance: Callable[[Expr], int],
) -> Mapping[Expr, Expr]:
    """Return the parameters that the equalities determine, in terms of those that stay free.

    Each equality comes with the difference of its sides. A parameter `with_priors` stays free,
    unless it only becomes another name of a second one. Of the others, those with a constant
    slope are solved for first, and then those of the least `reluctance`.
    """
    solved: dict[Expr, Expr] = {}
    kept = set(with_priors)
    for statement, written in equalities:
        if not written.varies:
            raise statement.at.error("this constraint holds no free parameter; remove it")
        difference = simplified(substitute(written, solved))
        if _vanishes(difference):  # it follows from the earlier ones
            continue
        if not difference.varies:
            raise statement.at.error("this equality contradicts those before it; remove one")
        linear = roots(difference)
        usable = [x for x, (_, root) in linear.items() if x not in kept or root.op == "parameter"]
        if not usable:
            raise statement.at.error(_unsolvable(difference, [*linear]))
        chosen = min(usable, key=lambda x: (linear[x][0].varies, x in kept, reluctance(x)))
        step = {chosen: linear[chosen][1]}
        if not _trial_values(step[chosen]).size:
            raise statement.at.error("no finite values meet this equality; correct it")
        kept |= {step[chosen]} if chosen in kept else set()
        values = map(simplified, substitute_all(solved.values(), step))
        solved = dict(zip(solved, values, strict=True)) | step
    return solved


def _unsolvable(difference: Expr, linear: Collection[Expr]) -> str:
    names = listed([repr(each.key) for each in linear or leaves("parameter", difference)])
    if linear:
        return (
            f"an equality computes one label from the others, but each that this one could compute "
            f"has a prior ({names}); remove one of those priors"
        )
    return (
        f"an equality computes one label from the others, but this one is linear in none of its "
        f"labels ({names}); solve it for one of them, as in 'a == sqrt(1 - b^2)'"
    )
