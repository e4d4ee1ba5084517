"""Metropolis for one column's unknown cells, all rows at once, given everything else.

It serves any density. First comes a proposal from the local normal approximation, which is exact
if the density is normal. Then comes a random walk whose scale is itself random, from small to
wider than the column, which crosses between modes. Writes the column, and a missing category
that follows from it.
"""

import math
from collections.abc import Iterator

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    choose,
    exp,
    log,
    shared,
    sqrt,
    substitute_all,
    total,
)
from facsem.arrays import Ints
from facsem.sampling.intervals import intervals, select
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.steps.row_step import RowStep, normal, uniform
from facsem.sampling.systems import Response


def _accepted(now: Expr, proposal: Expr, log_ratio: Expr, allowed: Expr, name: str) -> Expr:
    """An undefined ratio fails the comparison, so its proposal is refused."""
    passed = call("lt", log(uniform(f"{name} test")), log_ratio)
    return shared(choose(passed * allowed, proposal, now))


def _proposal_correction(step: Expr, noise: Expr, precision: Expr, back: list[Expr]) -> Expr:
    """log q(now | proposal) - log q(proposal | now); `back` is the slope and precision there."""
    back_slope, back_precision = back
    miss = shared(step + back_slope / back_precision)
    return 0.5 * (log(back_precision / precision) - back_precision * miss * miss + noise * noise)


def moved(x: Expr, density: Expr, spread: float, allowed: Expr = ONE) -> Expr:
    """The cell's value after both moves. `allowed` is 1 where the density is not zero."""
    slope = derivative(density, x)
    bend = -derivative(slope, x)
    precision = call("max", call("max", bend, -bend), 0.1 / spread**2)
    noise = normal("newton")
    step = shared(slope / precision + noise / sqrt(precision))
    proposal = shared(x + step)
    there, is_allowed, *back = substitute_all([density, allowed, slope, precision], {x: proposal})
    log_ratio = there - shared(density) + _proposal_correction(step, noise, precision, back)
    now = _accepted(x, proposal, log_ratio, is_allowed, "newton")

    proposal = shared(now + 2.5 * spread * exp(math.log(0.02) * uniform("scale")) * normal("walk"))
    (here,) = substitute_all([density], {x: now})
    there, is_allowed = substitute_all([density, allowed], {x: proposal})
    return _accepted(now, proposal, there - shared(here), is_allowed, "walk")


def _spread(layout: Layout, column: Expr) -> float:
    return float(np.std(layout.model.start[column])) or 1.0


def continuous_step(layout: Layout, column: Expr, rows: Ints) -> RowStep:
    density = layout.log_density({column})
    return RowStep(layout, {column: moved(column, density, _spread(layout, column))}, rows)


def response_steps(layout: Layout, response: Response) -> Iterator[RowStep]:
    """An observed category confines the response; a missing one follows it."""
    x, variable, category = (
        response.column,
        response.submodel.variable,
        category_column(response.submodel),
    )
    candidates, spread = intervals(layout, response), _spread(layout, response.column)
    inside = [call("lt", each.lower, x) * call("le", x, each.upper) for each in candidates]
    implied = select(inside, [each.category for each in candidates])
    density, allowed = layout.log_density({x}), call("eq", implied, category) * total(inside)
    yield RowStep(
        layout, {x: moved(x, density, spread, allowed)}, np.flatnonzero(~variable.unknown)
    )
    if variable.unknown.any():
        code = select(inside, [each.code for each in candidates])
        (density,) = substitute_all(
            [layout.log_density({x, variable.column})], {variable.column: code}
        )
        new = moved(x, density, spread)
        values = {x: new}
        if layout.predicts(response.submodel):
            values[category], values[variable.column] = substitute_all([implied, code], {x: new})
        yield RowStep(layout, values, np.flatnonzero(variable.unknown))
