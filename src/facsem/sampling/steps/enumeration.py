"""Exact draws of missing categories that predict something, together with their latent response.

A candidate category is an interval of the response. Its weight is the density of all that holds the
code or the response, with that code in place, integrated over the interval: the response must be
normal given the rest. Writes the category, its code and the response, in the missing rows.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    choose,
    constant,
    exp,
    log,
    log_mass,
    shared,
    sqrt,
    substitute,
    substitute_all,
)
from facsem.model.structure import Variable
from facsem.sampling.density.intervals import bounds, intervals, select
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import cell_steps, normal_between, uniform

_IMPOSSIBLE = -1e300


def draw_one(log_weights: Sequence[Expr], level: int) -> list[Expr]:
    """Indicators of one candidate in each row. One whose weight is undefined is never chosen."""
    defined = [shared(choose(call("lt", _IMPOSSIBLE, w), w, _IMPOSSIBLE)) for w in log_weights]
    top = reduce(partial(call, "max"), defined)
    *sums, whole = accumulate((exp(each - top) for each in defined), lambda a, b: shared(a + b))
    mark = shared(uniform("choice", level) * whole)
    passed = [ZERO, *(call("lt", mark, each) for each in sums), ONE]
    return [shared(after - before) for before, after in pairwise(passed)]


def _log_weight(height: Expr, slope: Expr, sd: Expr, mass: Expr) -> Expr:
    """The log integral of a normal curve over an interval, from its height and slope at 0."""
    return shared(height + 0.5 * slope * slope * sd * sd + log(sd) + mass)


def of_codes(layout: Layout, variable: Variable) -> list[Step]:
    """For a variable with no latent response."""
    density, codes = (
        layout.cell_density({variable.column}),
        [constant(c) for c in variable.levels.codes],
    )
    weights = [shared(substitute(density, {variable.column: code})) for code in codes]
    return cell_steps(
        layout,
        {variable.column: select(draw_one(weights, variable.level), codes)},
        variable.unknown,
    )


def _normal_curve(density: Expr, x: Expr) -> list[Expr]:
    """Its log height and slope at 0, and its standard deviation."""
    rate = derivative(density, x)
    return substitute_all([density, shared(rate), 1 / sqrt(-derivative(rate, x))], {x: ZERO})


def with_response(layout: Layout, response: Response) -> list[Step]:
    x, variable = response.column, response.submodel.variable
    curve = _normal_curve(layout.cell_density({x, variable.column}), x)
    weights, choices = [], []
    for each in intervals(layout, response):
        height, slope, sd = substitute_all(curve, {variable.column: each.code})
        mean = shared(slope * sd * sd)
        lower, upper = (each.lower - mean) / sd, (each.upper - mean) / sd
        weights.append(_log_weight(height, slope, sd, log_mass(lower, upper, x.level)))
        choices.append((each.category, each.code, mean, sd, lower, upper))
    chosen = draw_one(weights, x.level)
    category, code, mean, sd, lower, upper = (
        select(chosen, part) for part in zip(*choices, strict=True)
    )
    values = {
        category_column(response.submodel): category,
        variable.column: code,
        x: mean + sd * normal_between(lower, upper, "response", x.level),
    }
    return cell_steps(layout, values, variable.unknown)


def within_its_category(layout: Layout, response: Response) -> list[Step]:
    """The response alone, given its category, in every row."""
    x = response.column
    _, slope, sd = _normal_curve(layout.cell_density({x}), x)
    mean = shared(slope * sd * sd)
    lower, upper = ((end - mean) / sd for end in bounds(layout, response))
    drawn = mean + sd * normal_between(lower, upper, "response", x.level)
    return cell_steps(layout, {x: drawn}, np.ones(layout.size, dtype=bool))
