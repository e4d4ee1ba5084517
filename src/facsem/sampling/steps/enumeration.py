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
    shared,
    sqrt,
    substitute,
    substitute_all,
)
from facsem.model.structure import Variable
from facsem.sampling.intervals import intervals, select
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.steps.row_step import RowStep, normal_between, uniform
from facsem.sampling.systems import Response

_IMPOSSIBLE = -1e300


def draw_one(log_weights: Sequence[Expr]) -> list[Expr]:
    """Indicators of one candidate in each row. One whose weight is undefined is never chosen."""
    defined = [shared(choose(call("lt", _IMPOSSIBLE, w), w, _IMPOSSIBLE)) for w in log_weights]
    top = reduce(partial(call, "max"), defined)
    *sums, whole = accumulate((exp(each - top) for each in defined), lambda a, b: shared(a + b))
    mark = shared(uniform("choice") * whole)
    passed = [ZERO, *(call("lt", mark, each) for each in sums), ONE]
    return [shared(after - before) for before, after in pairwise(passed)]


def _log_weight(height: Expr, slope: Expr, sd: Expr, lower: Expr, upper: Expr) -> Expr:
    """The log integral of a normal curve, from its height and slope at 0 and standardized ends."""
    return shared(height + 0.5 * slope * slope * sd * sd + log(sd) + call("log_mass", lower, upper))


def of_codes(layout: Layout, variable: Variable) -> RowStep:
    """For a variable with no latent response."""
    density, codes = (
        layout.log_density({variable.column}),
        [constant(c) for c in variable.levels.codes],
    )
    chosen = draw_one([shared(substitute(density, {variable.column: code})) for code in codes])
    return RowStep(
        layout, {variable.column: select(chosen, codes)}, np.flatnonzero(variable.unknown)
    )


def with_response(layout: Layout, response: Response) -> RowStep:
    x, variable = response.column, response.submodel.variable
    density = layout.log_density({x, variable.column})
    rate = derivative(density, x)
    parts = [density, shared(rate), 1 / sqrt(-derivative(rate, x))]
    weights, choices = [], []
    for each in intervals(layout, response):
        height, slope, sd = substitute_all(parts, {x: ZERO, variable.column: each.code})
        mean = shared(slope * sd * sd)
        lower, upper = (each.lower - mean) / sd, (each.upper - mean) / sd
        weights.append(_log_weight(height, slope, sd, lower, upper))
        choices.append((each.category, each.code, mean, sd, lower, upper))
    chosen = draw_one(weights)
    category, code, mean, sd, lower, upper = (
        select(chosen, part) for part in zip(*choices, strict=True)
    )
    values = {
        category_column(response.submodel): category,
        variable.column: code,
        x: mean + sd * normal_between(lower, upper, "response"),
    }
    return RowStep(layout, values, np.flatnonzero(variable.unknown))
