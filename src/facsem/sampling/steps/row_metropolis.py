"""Metropolis for one column's unknown cells, all rows at once, given everything else.

It serves any density. First comes a proposal from the local normal approximation, which is exact
if the density is normal. Then comes a random walk whose scale is itself random, from small to
wider than the column, which crosses between modes. Writes the column, and a missing category
that follows from it.
"""

import math
from collections.abc import Iterator

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    choose,
    evaluate,
    exp,
    log,
    node,
    shared,
    sqrt,
    substitute,
    substitute_all,
    terms_of,
    total,
)
from facsem.model.families.yeo_johnson import YeoJohnson
from facsem.sampling.intervals import intervals, select
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.steps.row_step import RowStep, normal, uniform
from facsem.sampling.systems import Response

_STEP = node("column", key="the step")  # stands for the distance from the cell's present value


def _passes(log_ratio: Expr, allowed: Expr, name: str) -> Expr:
    """An undefined ratio fails the comparison, so its proposal is refused."""
    return shared(call("lt", log(uniform(f"{name} test")), log_ratio) * allowed)


def accepted(now: Expr, proposal: Expr, log_ratio: Expr, allowed: Expr, name: str) -> Expr:
    return shared(choose(_passes(log_ratio, allowed, name), proposal, now))


def _proposal_correction(step: Expr, noise: Expr, precision: Expr, back: list[Expr]) -> Expr:
    """log q(now | proposal) - log q(proposal | now); `back` is the slope and precision there."""
    back_slope, back_precision = back
    miss = shared(step + back_slope / back_precision)
    return 0.5 * (log(back_precision / precision) - back_precision * miss * miss + noise * noise)


def _about_the_cell(x: Expr, density: Expr) -> Expr:
    """The density at `x + _STEP`. Its normal terms are summed once, not at every proposal."""
    quadratic = [term for term in terms_of(density) if degree(term, x) <= 2]
    slope = shared(derivative(total(quadratic), x))
    others = total(term for term in terms_of(density) if term not in quadratic)
    half_bend = shared(0.5 * substitute(derivative(slope, x), {x: ZERO}))
    return _STEP * shared(slope + half_bend * _STEP) + substitute(others, {x: shared(x + _STEP)})


def moved(x: Expr, density: Expr, spread: float, allowed: Expr = ONE) -> Expr:
    """The cell's value after both moves. `allowed` is 1 where the density is not zero."""
    height = _about_the_cell(x, density)
    slope = derivative(height, _STEP)
    bend = shared(-derivative(slope, _STEP))
    precision = call("max", call("max", bend, -bend), 0.1 / spread**2)
    parts = [shared(height), substitute(allowed, {x: x + _STEP}), shared(slope), precision]

    here, _, slope, precision = substitute_all(parts, {_STEP: ZERO})
    noise = normal("newton")
    step = shared(slope / precision + noise / sqrt(precision))
    there, is_allowed, *back = substitute_all(parts, {_STEP: step})
    log_ratio = there - here + _proposal_correction(step, noise, precision, back)
    passed = _passes(log_ratio, is_allowed, "newton")
    gone, here = call("mask", passed, step), shared(choose(passed, there, here))

    step = shared(gone + 2.5 * spread * exp(math.log(0.02) * uniform("scale")) * normal("walk"))
    there, is_allowed = substitute_all(parts[:2], {_STEP: step})
    return shared(x + accepted(gone, step, there - here, is_allowed, "walk"))


def _spread(layout: Layout, value: Expr) -> float:
    return float(np.std(evaluate(value, layout.model.start))) or 1.0


def continuous_step(layout: Layout, column: Expr) -> RowStep:
    submodel, density = layout.continuous[column], layout.log_density({column})
    rows = np.flatnonzero(submodel.variable.unknown)
    if not isinstance(submodel.family, YeoJohnson):
        return RowStep(layout, {column: moved(column, density, _spread(layout, column))}, rows)
    # It moves on the transformed scale, where it is nearly normal.
    equation, left = submodel.equations[0], submodel.variable.response()
    inverse = submodel.family.inverse(left, submodel.shape) - layout.offsets[column]
    forward, log_jacobian, inverse = layout.lower_all(
        [equation.left, equation.log_jacobian, inverse]
    )
    density = substitute(density - shared(log_jacobian), {column: shared(inverse)})
    new = substitute(inverse, {left: moved(left, density, _spread(layout, equation.left))})
    return RowStep(layout, {column: substitute(new, {left: forward})}, rows)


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
