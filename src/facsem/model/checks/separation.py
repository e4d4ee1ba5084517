"""Predictors that sort an outcome's categories without overlap."""

import numpy as np
from scipy import special

from facsem.arrays import Mask, Matrix, Vector

_SETTLED = 1e-2


def separating_terms(outcome: Vector, table: Matrix) -> list[int]:
    """Single rows of the table that separate, or else those that do so together."""
    seen = ~np.isnan(outcome)
    single = [
        k
        for k, values in enumerate(table)
        if _sorts(outcome[rows := seen & np.isfinite(values)], values[rows])
    ]
    complete = seen & np.isfinite(table).all(axis=0)
    if single or len(table) < 2 or np.unique(outcome[complete]).size < 2:
        return single
    outcome, table = outcome[complete], table[:, complete]
    design = _standardized(table)
    slopes, step = _logistic_fit(outcome > np.unique(outcome)[:-1].mean(), design)
    if _sorts(outcome, slopes @ design):
        return list(range(len(table)))
    # If only some rows are separated, the fit drifts on in a direction that spares the others.
    if _sorts(outcome, np.round(step @ design, 3)) and np.abs(step).max() >= _SETTLED:
        return np.flatnonzero(np.abs(step[1:]) > 1e-3).tolist()
    return []


def silencing_terms(counts: Vector, table: Matrix) -> list[int]:
    """Rows of the table that take their lowest, or highest, value wherever the count is not
    zero.
    """
    found = []
    for k, values in enumerate(table):
        seen = np.isfinite(values) & ~np.isnan(counts)
        active, every = values[seen & (counts > 0)], values[seen]
        if (
            active.size
            and np.ptp(active) == 0 < np.ptp(every)
            and active[0] in (every.min(), every.max())
        ):
            found.append(k)
    return found


def _sorts(outcome: Vector, values: Vector) -> bool:
    groups = [values[outcome == code] for code in np.unique(outcome)]
    if len(groups) < 2 or np.ptp(values) == 0:
        return False
    lows, highs = np.array([g.min() for g in groups]), np.array([g.max() for g in groups])
    return bool((highs[:-1] <= lows[1:]).all() or (lows[:-1] >= highs[1:]).all())


def _standardized(table: Matrix) -> Matrix:
    """After a row of ones."""
    spreads = table.std(axis=1, keepdims=True)
    scaled = (table - table.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)
    return np.vstack([np.ones(table.shape[1]), scaled])


def _logistic_fit(event: Mask, design: Matrix) -> tuple[Vector, Vector]:
    """The slopes, which separate if any direction does, and Newton's last step."""
    slopes = np.zeros(len(design))
    for _ in range(20):
        chance = special.expit(slopes @ design)
        curvature = (design * (chance * (1 - chance))) @ design.T + 1e-8 * np.eye(len(design))
        step = np.linalg.solve(curvature, design @ (event - chance))
        slopes += step
        if np.abs(step).max() < _SETTLED:
            break
    return slopes, np.asarray(step)
