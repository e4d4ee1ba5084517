"""The true values of the reported quantities, in one simulated data set."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import STATISTICS, Expr, evaluate, walk
from facsem.data.design import Design
from facsem.model.structure import Model, Point
from facsem.simulation.values import population_rows, truth_key


def _with_statistics(values: Iterable[Expr], point: Point, design: Design) -> Point:
    """Add to a point of complete data the sums and sample statistics that some values use."""
    found = dict(point)
    for node in (x for x in walk(values) if x.op in (*STATISTICS, "sum")):
        try:
            parts = [np.broadcast_to(evaluate(x, found), len(design)) for x in node.args]
        except KeyError:  # a column that only a fit has
            found[node] = math.nan
            continue
        level = design.levels[node.key[0] if node.op == "sum" else node.key]
        first, *others = (each[level.first] for each in parts)
        if node.op == "sum":
            upper = design.levels[node.key[1]]
            found[node] = np.bincount(upper.index[level.first], first, len(upper))[upper.index]
        elif node.op == "covariance":
            products = (first - first.mean()) @ (others[0] - others[0].mean())
            found[node] = products / max(first.size - 1, 1)
        else:
            found[node] = first.mean() if node.op == "mean" else np.quantile(first, others[0][0])
    return found


def sample_truths(model: Model, point: Point, design: Design) -> dict[str, float]:
    """Return what depends on the sample as well as on the parameters, such as R2, by `truth_key`.

    It is taken at the true parameters and the complete data, before any value is made missing.
    Weighted statistics are left out.
    """
    known = set(population_rows(model))
    rows = [] if model.weights else [each for each in model.quantities if each not in known]
    point = _with_statistics((each.value for each in rows), point, design)
    named = (replace(each, group=model.group) for each in rows)
    return {truth_key(each): float(evaluate(each.value, point)) for each in named}
