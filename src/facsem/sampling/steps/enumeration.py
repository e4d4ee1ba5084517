"""Gibbs draws of missing categories that predict other variables, by enumerating the categories.

Target: in each row, the full conditional of a missing category together with its latent response,
if it has one. The response must be normal given the category and the rest. The step conditions on
everything else, and writes the category, its code and the response.

Validity: each category's weight is the product of all factors that involve the variable, with that
category's code in place and the response integrated over that category's interval. The category is
drawn with these weights, and then the response from its truncated normal given the category.
Together that is an exact joint draw. A nominal variable has several responses, which take turns:
given the others, the candidates are that this one is the largest, and that it is not.

Source: Albert and Chib (1993) for latent responses; Liu (1994) for collapsing.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise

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
    substitute,
    substitute_all,
)
from facsem.model.structure import Variable
from facsem.sampling.density.intervals import intervals, select
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import cell_steps, uniform
from facsem.sampling.steps.truncated_normal import TruncatedNormal, normal_curve

_IMPOSSIBLE = -1e300


def draw_one(log_weights: Sequence[Expr], level: int) -> list[Expr]:
    """Draw a candidate in each row, in proportion to its weight. Returns a 0/1 indicator of each.

    A candidate whose weight is NaN is never chosen.
    """
    defined = [shared(choose(call("lt", _IMPOSSIBLE, w), w, _IMPOSSIBLE)) for w in log_weights]
    top = reduce(partial(call, "max"), defined)
    *sums, whole = accumulate((exp(each - top) for each in defined), lambda a, b: shared(a + b))
    cutoff = shared(uniform("choice", level) * whole)
    passed = [ZERO, *(call("lt", cutoff, each) for each in sums), ONE]
    return [shared(after - before) for before, after in pairwise(passed)]


def _log_weight(at_zero: Expr, mean: Expr, sd: Expr, log_mass: Expr) -> Expr:
    """The log integral, over an interval, of a normal curve whose log is `at_zero` at 0.

    `log_mass` is the interval's log probability under that normal. A constant is left out.
    """
    return shared(at_zero + 0.5 * (mean / sd) * (mean / sd) + log(sd) + log_mass)


def discrete_value_steps(layout: Layout, variable: Variable) -> list[Step]:
    """The steps that draw the missing categories of a variable with no latent response."""
    density = layout.cell_density({variable.column})
    codes = [constant(c) for c in variable.levels.codes]
    weights = [shared(substitute(density, {variable.column: code})) for code in codes]
    return cell_steps(
        layout,
        {variable.column: select(draw_one(weights, variable.level), codes)},
        variable.unknown,
    )


def category_and_response_steps(layout: Layout, response: Response) -> list[Step]:
    """The steps that draw a missing category jointly with one of its latent responses."""
    x, variable = response.column, response.submodel.variable
    curve = normal_curve(layout.cell_density({x, variable.column}), x)
    weights, choices = [], []
    for each in intervals(layout, response):
        at_zero, mean, sd = substitute_all(curve, {variable.column: each.code})
        given = TruncatedNormal.between(mean, sd, each.lower, each.upper)
        weights.append(_log_weight(at_zero, mean, sd, given.log_mass(x.level)))
        choices.append((each.category, each.code, *given))
    chosen = draw_one(weights, x.level)
    category, code, *parts = (select(chosen, part) for part in zip(*choices, strict=True))
    values = {
        category_column(response.submodel): category,
        variable.column: code,
        x: TruncatedNormal(*parts).draw(x),
    }
    return cell_steps(layout, values, variable.unknown)
