"""Inequalities among parameters. Each cuts the prior to the region in which it holds.

One that is linear in a single parameter is a bound of that parameter. Another is also made a
moving bound of one of its parameters, where possible, so that the sampler never meets its edge.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from facsem.algebra.expressions import Expr, call, leaves, log
from facsem.language.syntax import Constraint
from facsem.model.reading.equalities import roots, simplified
from facsem.model.structure import Parameter, Prior, Submodel


def with_inequalities(
    parameters: Mapping[Expr, Parameter],
    inequalities: Iterable[tuple[Constraint, Expr]],
    submodels: Sequence[Submodel],
) -> tuple[dict[Expr, Parameter], list[Prior]]:
    """Return the parameters with their new bounds, and the factors that cut the prior.

    Each inequality comes with the expression that it says is positive.
    """
    bounded, cuts = dict(parameters), dict[Expr, Prior]()
    for statement, written in inequalities:
        value = simplified(written)
        if not value.varies:
            if not (value.key > 0 or (value.key == 0 and "=" in statement.operator)):
                raise statement.at.error("the fixed values and equalities break this inequality")
        elif bound := _fixed_bound(value, bounded):
            if not bound[1].lower < bound[1].upper:
                raise statement.at.error(
                    f"this leaves the {bound[1].role} '{bound[0].key}' no possible value"
                )
            bounded[bound[0]] = bound[1]
        else:
            cuts[value] = Prior((), log(call("lt", 0.0, value)), statement.text, positive=value)
    sources = _threshold_sources(submodels)
    is_bound = {value: _add_moving_bound(value, bounded, sources) for value in cuts}
    return bounded, [replace(prior, is_wall=not is_bound[value]) for value, prior in cuts.items()]


def _fixed_bound(
    value: Expr, parameters: Mapping[Expr, Parameter]
) -> tuple[Expr, Parameter] | None:
    for each, (slope, root) in roots(value).items():
        if not (slope.varies or root.varies):
            old = parameters[each]
            if slope.key > 0:
                return each, replace(old, lower=max(old.lower, root.key))
            return each, replace(old, upper=min(old.upper, root.key))
    return None


def _threshold_sources(submodels: Sequence[Submodel]) -> dict[Expr, set[Expr]]:
    """For each threshold, the parameters from which the sampler computes it: the one before."""
    sources: dict[Expr, set[Expr]] = {}
    for before, after in (pair for each in submodels for pair in pairwise(each.thresholds)):
        sources.setdefault(after, set()).update(leaves("parameter", before))
    return sources


def _follows(value: Expr, parameter: Expr, sources: Mapping[Expr, set[Expr]]) -> bool:
    """Whether the value is computed from the parameter, through any number of bounds."""
    found, waiting = set[Expr](), set(leaves("parameter", value))
    while waiting:
        found |= waiting
        waiting = set[Expr]().union(*(sources.get(each, ()) for each in waiting)) - found
    return parameter in found


def _add_moving_bound(
    value: Expr, parameters: dict[Expr, Parameter], sources: dict[Expr, set[Expr]]
) -> bool:
    """Make the inequality a bound of one parameter. Return False if none can take it."""
    choices = [
        (each, slope.key > 0, root)
        for each, (slope, root) in roots(value).items()
        if not slope.varies and not _follows(root, each, sources)
    ]

    def clashes(choice: tuple[Expr, bool, Expr]) -> tuple[bool, int, bool]:
        """A bound on the other side may cross the new one, and one on its side makes a corner."""
        old, is_floor = parameters[choice[0]], choice[1]
        has_floor = bool(old.floors) or old.lower > -math.inf
        has_ceiling = bool(old.ceilings) or old.upper < math.inf
        return has_ceiling if is_floor else has_floor, len(old.floors + old.ceilings), not is_floor

    if choices:
        each, is_floor, root = min(choices, key=clashes)
        old = parameters[each]
        parameters[each] = (
            replace(old, floors=(*old.floors, root))
            if is_floor
            else replace(old, ceilings=(*old.ceilings, root))
        )
        sources.setdefault(each, set()).update(leaves("parameter", root))
    return bool(choices)
