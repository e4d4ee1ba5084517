"""Detecting parameters that drift towards zero or infinity, as under an improper posterior.

A slowly mixing chain wanders too, but within the range that the data's own scales allow.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.errors import listed
from facsem.model.structure import Model, Quantity

_FAR = {"variance": 1e4, "coefficient": 300.0}  # times the size that the data suggest
_VANISHED = 1e-8  # of that size, for a variance
_UNSETTLED = 2.0  # between the sizes in the quarters of the chains
_PARTS = 4


class Runaway(NamedTuple):
    quantity: Quantity
    size: float  # in the chain that has gone furthest
    is_vanishing: bool


def _usual_sizes(model: Model) -> dict[Expr, float]:
    """A plausible size for each variance (its start) and slope (enough to explain the outcome)."""
    start = model.start
    sizes = {x: start[x] for x, each in model.parameters.items() if each.role == "variance"}
    for equation in model.equations:
        spread = float(np.std(evaluate(equation.left, start)))
        for term in (each for each in equation.terms if each.coefficient in model.parameters):
            slope = spread / (float(np.std(evaluate(term.value, start))) or 1.0)
            x = term.coefficient
            sizes[x] = max(slope, abs(start[x]), sizes.get(x, 0.0))
    return sizes


def find(
    model: Model, unconverged: Sequence[Quantity], draws: Mapping[Expr, np.ndarray]
) -> list[Runaway]:
    """The runaways among the unconverged quantities, with the variances first."""
    usual, found = _usual_sizes(model) if unconverged else {}, dict[Expr, Runaway]()
    for quantity in (each for each in unconverged if each.value in usual and each.value in draws):
        value = quantity.value
        if (own := np.abs(draws[value])).shape[1] < _PARTS:
            break
        sizes = np.array([np.median(part, axis=1) for part in np.array_split(own, _PARTS, axis=1)])
        role, last = model.parameters[value].role, sizes[-1]
        if not sizes.max() > _UNSETTLED * sizes.min():
            continue
        if last.max() > _FAR.get(role, np.inf) * usual[value]:
            found.setdefault(value, Runaway(quantity, float(last.max()), False))
        elif role == "variance" and last.min() < _VANISHED * usual[value]:
            found.setdefault(value, Runaway(quantity, float(last.min()), True))
    return sorted(
        found.values(), key=lambda each: model.parameters[each.quantity.value].role != "variance"
    )


def warning(model: Model, runaways: Sequence[Runaway], has_stopped: bool, marker: str) -> str:
    """The warning for a run with runaways. `marker` names a weak marker as the cause, if any."""
    parts = []
    for is_vanishing, verb in ((True, "fell towards zero"), (False, "grew without bound")):
        own = [each for each in runaways if each.is_vanishing == is_vanishing]
        if own:
            names = [f"{own[0].quantity.name} (to {own[0].size:.1g})"]
            parts.append(f"{listed(names + [each.quantity.name for each in own[1:]], 4)} {verb}")
    if marker:
        cause = marker
    elif model.has_blimp_defaults:
        cause = (
            "The data do not bound these parameters and Blimp's flat priors do not either, so the "
            "posterior is improper. Use facsem's own defaults, or give them proper priors."
        )
    else:
        cause = (
            "Neither the data nor the priors bound these parameters. Look for variables that "
            "determine one another exactly, give narrower priors, or simplify the model."
        )
    opening = "The run was stopped early, because it" if has_stopped else "The run"
    return (
        f"{opening} ran away and cannot converge: {', and '.join(parts)}. Do not use its "
        f"estimates; a longer run will not help. {cause}"
    )
