"""Two-stage least squares, to start the slopes of a feedback loop.

Ordinary least squares always starts a loop on one side of |I - B| = 0, where the likelihood
vanishes. A chain cannot cross that, so it would never find a mode on the other side.
"""

import numpy as np

from facsem.algebra.expressions import evaluate, leaves
from facsem.arrays import Ints, Matrix
from facsem.model.feedback import loops_of
from facsem.model.structure import Equation, Model, Point

_STRONG = 10.0  # the rows times the least squared canonical correlation, much like an F statistic


def instrumented(
    model: Model, equation: Equation, table: Matrix, point: Point, units: Ints
) -> Matrix:
    """Project an equation's centred predictors on those from outside its loop, if they suffice."""
    for loop in (each for each in loops_of(model) if equation in each.equations):
        values = [term.value for each in loop.equations for term in each.terms]
        outside = [x for x in values if x.by_row and not {*leaves("column", x)} & {*loop.responses}]
        if len(set(outside)) < len(table):
            break
        instruments = np.array([evaluate(each, point)[units] for each in outside])
        instruments -= instruments.mean(axis=1, keepdims=True)
        instruments /= instruments.std(axis=1, keepdims=True) + 1e-150
        if not np.isfinite(instruments).all():
            break
        fitted = np.linalg.lstsq(instruments.T, table.T, rcond=1e-6)[0].T @ instruments
        basis = np.linalg.lstsq(table.T, np.linalg.qr(table.T)[0])[0]
        if units.size * np.linalg.svd(fitted.T @ basis, compute_uv=False).min() ** 2 > _STRONG:
            return np.asarray(fitted)
    return table
