"""Complete and quasi-complete separation of an outcome's categories by its predictors."""

import numpy as np
from scipy import special

from facsem.arrays import Mask, Matrix, Vector

_CONVERGED_STEP = 1e-2


def separating_terms(outcome: Vector, table: Matrix) -> list[int]:
    """Return the terms (rows of `table`) that separate the categories, alone or else jointly."""
    seen = ~np.isnan(outcome)
    single = [
        k
        for k, values in enumerate(table)
        if _separates(outcome[rows := seen & np.isfinite(values)], values[rows])
    ]
    complete = seen & np.isfinite(table).all(axis=0)
    if single or len(table) < 2 or np.unique(outcome[complete]).size < 2:
        return single
    outcome, table = outcome[complete], table[:, complete]
    design = _standardized(table)
    slopes, step = _logistic_fit(outcome > np.unique(outcome)[:-1].mean(), design)
    if _separates(outcome, slopes @ design):
        return list(range(len(table)))
    # If only some rows are separated, the fit drifts on in a direction that spares the others.
    if _separates(outcome, np.round(step @ design, 3)) and np.abs(step).max() >= _CONVERGED_STEP:
        return np.flatnonzero(np.abs(step[1:]) > 1e-3).tolist()
    return []


def zero_separating_terms(counts: Vector, table: Matrix) -> list[int]:
    """Return the terms that are at their minimum, or maximum, wherever the count is positive."""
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


def _separates(outcome: Vector, values: Vector) -> bool:
    """Whether the values put the categories in order with no overlap, ties aside."""
    groups = [values[outcome == code] for code in np.unique(outcome)]
    if len(groups) < 2 or np.ptp(values) == 0:
        return False
    lows, highs = np.array([g.min() for g in groups]), np.array([g.max() for g in groups])
    return bool((highs[:-1] <= lows[1:]).all() or (lows[:-1] >= highs[1:]).all())


def _standardized(table: Matrix) -> Matrix:
    """Return the standardized table, with a first row of ones for the intercept."""
    spreads = table.std(axis=1, keepdims=True)
    scaled = (table - table.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)
    return np.vstack([np.ones(table.shape[1]), scaled])


def _logistic_fit(event: Mask, design: Matrix) -> tuple[Vector, Vector]:
    """Return logistic slopes after up to 20 Newton steps, and the last step.

    If any direction separates the events, these slopes do.
    """
    slopes = np.zeros(len(design))
    for _ in range(20):
        probability = special.expit(slopes @ design)
        curvature = (design * (probability * (1 - probability))) @ design.T + 1e-8 * np.eye(
            len(design)
        )
        step = np.linalg.solve(curvature, design @ (event - probability))
        slopes += step
        if np.abs(step).max() < _CONVERGED_STEP:
            break
    return slopes, np.asarray(step)
