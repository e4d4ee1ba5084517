"""Means and covariances of sums of columns, written in those of the single columns.

A chain can record those without knowing any draw's rotation.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from operator import attrgetter

import numpy as np

from facsem.algebra.expansion import Linear, expand
from facsem.algebra.expressions import (
    ONE,
    STATISTICS,
    Expr,
    constant,
    evaluate,
    shared,
    statistic,
    substitute,
    substitute_all,
    total,
    unnamed,
    walk,
)
from facsem.model.structure import Model


def statistics_in(values: Sequence[Expr]) -> list[Expr]:
    return [x for x in walk(values, lambda each: each.op in STATISTICS) if x.op in STATISTICS]


def _expanded(
    value: Expr, parts: Sequence[Linear], single: Callable[[Expr], Expr] = lambda x: x
) -> Expr:
    """Return a mean or covariance of these weighted sums. `single` converts each of its terms."""
    if value.op == "mean":
        pairs = parts[0].items()
        means = (c if x is ONE else c * single(statistic("mean", value.key, x)) for x, c in pairs)
        return shared(total(means))
    return shared(
        total(
            c
            * d
            * single(statistic("covariance", value.key, *sorted((a, b), key=attrgetter("order"))))
            for (a, c), (b, d) in product(parts[0].items(), parts[1].items())
            if ONE not in (a, b)
        )
    )


def in_unrotated_columns(
    values: Sequence[Expr], scores: Mapping[Expr, Expr], unrotated: Mapping[Expr, Expr]
) -> list[Expr]:
    """Rewrite the statistics in some values, so that none holds a rotated factor or parameter.

    `scores` has each rotated factor in the unrotated ones, and `unrotated` the parameters.
    """

    def linear(value: Expr) -> Linear:
        # In a function, factors occur only as whole linear predictors, which no rotation alters.
        parts = expand(unnamed(value)).items()
        return expand(total(c * (scores.get(x) or substitute(x, unrotated)) for x, c in parts))

    new = {
        each: _expanded(each, [*map(linear, each.args)])
        for each in statistics_in(values)
        if any(x in scores or x in unrotated for x in walk(each.args))
    }
    return substitute_all(values, new)


def at_observed_data(values: Sequence[Expr], model: Model) -> list[Expr]:
    """Replace the statistics by those of the observed cells. Without any, a term is constant."""

    def observed(single: Expr) -> Expr:
        units, unknown = model.design.levels[single.key].first, np.full(len(model.design), np.nan)
        point = {x: unknown for x in walk(single.args) if x.op in ("column", "parameter")}
        table = np.array([evaluate(x, point | model.observed)[units] for x in single.args])
        if (table := table[:, np.isfinite(table).all(axis=0)]).shape[1] < 2:
            return constant(single.op == "mean")
        return constant(table.mean() if single.op == "mean" else np.cov(table)[0, 1])

    new = {
        each: _expanded(each, [expand(unnamed(x)) for x in each.args], observed)
        for each in statistics_in(values)
    }
    return substitute_all(values, new)
