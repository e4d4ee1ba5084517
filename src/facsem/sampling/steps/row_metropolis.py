"""Metropolis for one column's unknown cells, all rows at once, given everything else.

It serves any density. First comes a proposal from the local normal approximation, which is exact
if the density is normal. Then comes a random walk whose scale is itself random, from small to
wider than the column, which crosses between modes. Where the density has only one mode, the first
proposal overshoots, and the walk is taken only now and then. Writes the column, and a missing
category that follows from it.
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
    column,
    evaluate,
    exp,
    log,
    shared,
    sqrt,
    substitute,
    substitute_all,
    terms_of,
    total,
)
from facsem.model.families.yeo_johnson import YeoJohnson
from facsem.sampling.density.intervals import intervals, select
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import cell_steps, normal, uniform

_OVERSHOOT = 0.5
_WALK_EVERY = 5


def _passes(log_ratio: Expr, allowed: Expr, test: Expr) -> Expr:
    """An undefined ratio fails the comparison, so its proposal is refused."""
    return shared(call("lt", log(test), log_ratio) * allowed)


def accepted(now: Expr, proposal: Expr, log_ratio: Expr, allowed: Expr, test: Expr) -> Expr:
    return shared(choose(_passes(log_ratio, allowed, test), proposal, now))


def _proposal_correction(
    step: Expr, noise: Expr, precision: Expr, back: list[Expr], overshoot: float
) -> Expr:
    """log q(now | proposal) - log q(proposal | now); `back` is the slope and precision there."""
    back_slope, back_precision = back
    miss = shared(step + (1 + overshoot) * back_slope / back_precision)
    back_squared = back_precision * miss * miss / (1 - overshoot**2)
    return 0.5 * (log(back_precision / precision) - back_squared + noise * noise)


def _about_the_cell(x: Expr, density: Expr, distance: Expr) -> Expr:
    """The density at `x + distance`. Its normal terms are summed once, not at every proposal."""
    quadratic = [term for term in terms_of(density) if degree(term, x) <= 2]
    slope = shared(derivative(total(quadratic), x))
    others = total(term for term in terms_of(density) if term not in quadratic)
    half_bend = shared(0.5 * substitute(derivative(slope, x), {x: ZERO}))
    return distance * shared(slope + half_bend * distance) + substitute(
        others, {x: shared(x + distance)}
    )


def moved(
    x: Expr, density: Expr, spread: float, allowed: Expr = ONE, overshoot: float = 0.0
) -> Expr:
    """The cell's value after both moves, or after the first if that overshoots.

    `allowed` is 1 where the density is not zero.
    """
    level = x.level
    distance = column("the distance from the cell", level)
    height = _about_the_cell(x, density, distance)
    slope = derivative(height, distance)
    bend = shared(-derivative(slope, distance))
    precision = call("max", call("max", bend, -bend), 0.1 / spread**2)
    parts = [shared(height), substitute(allowed, {x: x + distance}), shared(slope), precision]

    here, _, slope, precision = substitute_all(parts, {distance: ZERO})
    noise = normal("newton", level)
    step = shared(
        (1 + overshoot) * slope / precision + math.sqrt(1 - overshoot**2) * noise / sqrt(precision)
    )
    there, is_allowed, *back = substitute_all(parts, {distance: step})
    log_ratio = there - here + _proposal_correction(step, noise, precision, back, overshoot)
    passed = _passes(log_ratio, is_allowed, uniform("newton test", level))
    gone, here = call("mask", passed, step), shared(choose(passed, there, here))
    if overshoot:
        return shared(x + gone)

    step = shared(
        gone + 2.5 * spread * exp(math.log(0.02) * uniform("scale", level)) * normal("walk", level)
    )
    there, is_allowed = substitute_all(parts[:2], {distance: step})
    return shared(x + accepted(gone, step, there - here, is_allowed, uniform("walk test", level)))


def _spread(layout: Layout, value: Expr) -> float:
    return float(np.std(evaluate(value, layout.model.start))) or 1.0


def _is_log_concave(layout: Layout, x: Expr) -> bool:
    """Whether it enters nothing but normal, logit and count equations' means, and linearly."""
    discrete = {factor: submodel for submodel, factor in layout.discrete.items()}
    for factor in (each for each in layout.holding({x}) if not each.is_linear([x])):
        equations = discrete[factor].equations if factor in discrete else []
        means = layout.lower_all(each.mean for each in equations)
        if not means or any(degree(mean, x) > 1 for mean in means):
            return False
    return not layout.series.holds(x)


class _Mostly(Step):
    """One step in most sweeps, and another in the rest."""

    tuned = ("_runs",)

    def __init__(self, usual: Step, rare: Step) -> None:
        self._usual, self._rare, self._runs = usual, rare, 0
        self.cost = usual.cost + (rare.cost - usual.cost) / _WALK_EVERY

    def settle(self, state: State) -> None:
        self._rare.run(state)

    def run(self, state: State) -> None:
        (self._usual if self._runs % _WALK_EVERY else self._rare).run(state)
        self._runs += 1


def continuous_steps(layout: Layout, x: Expr) -> list[Step]:
    submodel, density, rows = layout.continuous.get(x), layout.cell_density({x}), layout.unknown[x]
    if submodel is None or not isinstance(submodel.family, YeoJohnson):
        spread = _spread(layout, x)
        steps = cell_steps(layout, {x: moved(x, density, spread)}, rows)
        if not (layout.may_overshoot and _is_log_concave(layout, x)):
            return steps
        quick = cell_steps(layout, {x: moved(x, density, spread, overshoot=_OVERSHOOT)}, rows)
        return [_Mostly(*pair) for pair in zip(quick, steps, strict=True)]
    # It moves on the transformed scale, where it is nearly normal.
    equation, left = submodel.equations[0], submodel.variable.response()
    inverse = submodel.family.inverse(left, submodel.shape) - layout.offsets[x]
    forward, log_jacobian, inverse = layout.lower_all(
        [equation.left, equation.log_jacobian, inverse]
    )
    density = substitute(density - shared(log_jacobian), {x: shared(inverse)})
    new = substitute(inverse, {left: moved(left, density, _spread(layout, equation.left))})
    return cell_steps(layout, {x: substitute(new, {left: forward})}, rows)


def response_steps(layout: Layout, response: Response) -> Iterator[Step]:
    """An observed category confines the response; a missing one follows it."""
    x, variable, category = (
        response.column,
        response.submodel.variable,
        category_column(response.submodel),
    )
    candidates, spread = intervals(layout, response), _spread(layout, response.column)
    inside = [call("lt", each.lower, x) * call("le", x, each.upper) for each in candidates]
    implied = select(inside, [each.category for each in candidates])
    allowed = call("eq", implied, category) * total(inside)
    yield from cell_steps(
        layout, {x: moved(x, layout.cell_density({x}), spread, allowed)}, ~variable.unknown
    )
    if variable.unknown.any():
        code = select(inside, [each.code for each in candidates])
        density = substitute(layout.cell_density({x, variable.column}), {variable.column: code})
        values = {x: moved(x, density, spread)}
        if layout.predicts(response.submodel):
            values[category], values[variable.column] = substitute_all([implied, code], values)
        yield from cell_steps(layout, values, variable.unknown)
