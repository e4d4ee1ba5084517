"""Metropolis-Hastings updates of one variable's unknown cells, in all rows or clusters at once.

Target: each cell's full conditional, whatever its form. The step conditions on everything else and
integrates out nothing. It writes the cells and, for a latent response, any missing category that
the response implies.

Validity: the cells updated together are conditionally independent, and each gets two moves with a
test of their own. The first is a Newton proposal N(x + g / c, 1 / c), where g is the slope of the
log density at x, and c the size of its second derivative. For a normal target that is a Gibbs
draw. The second is a symmetric random walk with a random scale, which can cross between modes.
Where the target is log-concave, four sweeps in five make only the first move, overrelaxed by a:
N(x + (1 + a) g / c, (1 - a^2) / c).

The functions here build expressions, which `row_step.py` compiles and runs for every unit.

Source: Hastings (1970); Gamerman (1997) for proposals from a local normal approximation; Adler
(1981) for overrelaxation.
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
from facsem.sampling.density.intervals import intervals, select
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import cell_steps, normal, uniform

_OVERRELAXATION = 0.5
_WALK_EVERY = 5


def _is_accepted(log_ratio: Expr, allowed: Expr, test: Expr) -> Expr:
    """1 where the uniform draw `test` accepts the proposal, and 0 elsewhere. NaN rejects."""
    return shared(call("lt", log(test), log_ratio) * allowed)


def accepted(current: Expr, proposal: Expr, log_ratio: Expr, allowed: Expr, test: Expr) -> Expr:
    """The proposal where the Metropolis-Hastings test accepts it, and else the current value."""
    return shared(choose(_is_accepted(log_ratio, allowed, test), proposal, current))


def _proposal_correction(
    step: Expr, noise: Expr, precision: Expr, back: list[Expr], overrelaxation: float
) -> Expr:
    """The Hastings term log q(current | proposal) - log q(proposal | current).

    `back` holds the log density's slope, and the precision, at the proposal.
    """
    back_slope, back_precision = back
    miss = shared(step + (1 + overrelaxation) * back_slope / back_precision)
    back_squared = back_precision * miss * miss / (1 - overrelaxation**2)
    return 0.5 * (log(back_precision / precision) - back_squared + noise * noise)


def _density_around_cell(x: Expr, density: Expr, distance: Expr) -> Expr:
    """The log density at `x + distance`, up to a constant.

    Its quadratic terms are summed once for all the proposals.
    """
    quadratic = [term for term in terms_of(density) if degree(term, x) <= 2]
    slope = shared(derivative(total(quadratic), x))
    others = total(term for term in terms_of(density) if term not in quadratic)
    half_curvature = shared(0.5 * substitute(derivative(slope, x), {x: ZERO}))
    return distance * shared(slope + half_curvature * distance) + substitute(
        others, {x: shared(x + distance)}
    )


def metropolis_update(
    x: Expr, density: Expr, spread: float, allowed: Expr = ONE, overrelaxation: float = 0.0
) -> Expr:
    """An expression for the cell `x` after both moves; with overrelaxation, after the first only.

    `density` is its log full conditional, `spread` its rough standard deviation, and `allowed` is 1
    within its support and 0 outside.
    """
    level = x.level
    distance = column("the distance from the cell", level)
    log_density = _density_around_cell(x, density, distance)
    slope = derivative(log_density, distance)
    curvature = shared(-derivative(slope, distance))
    # The floor keeps the proposal within about three SDs where the density is flat.
    precision = call("max", call("max", curvature, -curvature), 0.1 / spread**2)
    parts = [shared(log_density), substitute(allowed, {x: x + distance}), shared(slope), precision]

    at_current, _, slope, precision = substitute_all(parts, {distance: ZERO})
    noise = normal("newton", level)
    step = shared(
        (1 + overrelaxation) * slope / precision
        + math.sqrt(1 - overrelaxation**2) * noise / sqrt(precision)
    )
    at_proposal, is_allowed, *back = substitute_all(parts, {distance: step})
    log_ratio = (
        at_proposal
        - at_current
        + _proposal_correction(step, noise, precision, back, overrelaxation)
    )
    is_accepted = _is_accepted(log_ratio, is_allowed, uniform("newton test", level))
    displacement = call("mask", is_accepted, step)
    at_current = shared(choose(is_accepted, at_proposal, at_current))
    if overrelaxation:
        return shared(x + displacement)

    # The walk starts where the first move ended. Its scale is log-uniform, from 0.05 to 2.5 SDs.
    step = shared(
        displacement
        + 2.5 * spread * exp(math.log(0.02) * uniform("scale", level)) * normal("walk", level)
    )
    at_proposal, is_allowed = substitute_all(parts[:2], {distance: step})
    return shared(
        x
        + accepted(
            displacement, step, at_proposal - at_current, is_allowed, uniform("walk test", level)
        )
    )


def start_spread(layout: Layout, value: Expr) -> float:
    return float(np.std(evaluate(value, layout.model.start))) or 1.0


def _is_log_concave(layout: Layout, x: Expr) -> bool:
    """Whether x is unlagged, and enters only normal, logit and count means, and linearly."""
    discrete = {factor: submodel for submodel, factor in layout.discrete.items()}
    for factor in (each for each in layout.factors_with({x}) if not each.is_linear([x])):
        equations = discrete[factor].equations if factor in discrete else []
        means = layout.lower_all(each.mean for each in equations)
        if not means or any(degree(mean, x) > 1 for mean in means):
            return False
    return not layout.series.involves(x)


class _Alternating(Step):
    """Runs the `rare` step in every fifth sweep, and the `usual` one in the others."""

    tuned = ("_runs",)

    def __init__(self, usual: Step, rare: Step) -> None:
        self._usual, self._rare, self._runs = usual, rare, 0
        self.cost = usual.cost + (rare.cost - usual.cost) / _WALK_EVERY

    def find_mode(self, state: State) -> None:
        self._rare.run(state)

    def run(self, state: State) -> None:
        (self._usual if self._runs % _WALK_EVERY else self._rare).run(state)
        self._runs += 1


def continuous_steps(layout: Layout, x: Expr) -> list[Step]:
    """The steps that update a latent, or a continuous variable's missing cells."""
    submodel, density, rows = layout.continuous.get(x), layout.cell_density({x}), layout.unknown[x]
    if submodel is None or submodel.equations[0].left is submodel.responses[0]:
        spread = start_spread(layout, x)
        steps = cell_steps(layout, {x: metropolis_update(x, density, spread)}, rows)
        if not (layout.may_overrelax and _is_log_concave(layout, x)):
            return steps
        overrelaxed = cell_steps(
            layout, {x: metropolis_update(x, density, spread, overrelaxation=_OVERRELAXATION)}, rows
        )
        return [_Alternating(*pair) for pair in zip(overrelaxed, steps, strict=True)]
    # A Yeo-Johnson variable moves on its transformed scale, where it is nearly normal.
    equation, left = submodel.equations[0], submodel.variable.response()
    inverse = submodel.family.invert_left(left, submodel.shape) - layout.offsets[x]
    forward, log_jacobian, inverse = layout.lower_all(
        [equation.left, equation.log_jacobian, inverse]
    )
    density = substitute(density - shared(log_jacobian), {x: shared(inverse)})
    new = substitute(
        inverse, {left: metropolis_update(left, density, start_spread(layout, equation.left))}
    )
    return cell_steps(layout, {x: substitute(new, {left: forward})}, rows)


def response_steps(layout: Layout, response: Response) -> Iterator[Step]:
    """The steps that update a latent response.

    An observed category confines it to an interval. A missing category changes along with it.
    """
    x = response.column
    variable = response.submodel.variable
    category = category_column(response.submodel)
    candidates, spread = intervals(layout, response), start_spread(layout, response.column)
    inside = [call("lt", each.lower, x) * call("le", x, each.upper) for each in candidates]
    implied = select(inside, [each.category for each in candidates])
    allowed = call("eq", implied, category) * total(inside)
    yield from cell_steps(
        layout,
        {x: metropolis_update(x, layout.cell_density({x}), spread, allowed)},
        ~variable.unknown,
    )
    if variable.unknown.any():
        code = select(inside, [each.code for each in candidates])
        density = substitute(layout.cell_density({x, variable.column}), {variable.column: code})
        values = {x: metropolis_update(x, density, spread)}
        if layout.predicts(response.submodel):
            values[category], values[variable.column] = substitute_all([implied, code], values)
        yield from cell_steps(layout, values, variable.unknown)
