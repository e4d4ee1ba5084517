"""The local shape of a density: its scale along each coordinate, its axes, and its mode."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from facsem.arrays import Matrix, Vector

# The log density at a point, and its gradient.
Evaluate = Callable[[Vector], tuple[float, Vector]]

_PROBE = 0.5  # in standard deviations; wide, so that a kink or a flat spot does not mislead


def coordinate_scales(evaluate: Evaluate, point: Vector, limits: Vector) -> Vector:
    """Roughly each coordinate's conditional standard deviation, from values of the density."""
    centre, scales = evaluate(point)[0], np.minimum(0.01 * np.abs(point) + 1e-3, limits)
    for i, unit in enumerate(np.eye(point.size)):
        for _ in range(40):
            step = scales[i] * unit
            drop = abs(centre - (evaluate(point + step)[0] + evaluate(point - step)[0]) / 2)
            change = min(max(math.sqrt(0.5 / (drop + 1e-12)), 0.1), 30) if drop < math.inf else 0.3
            scales[i] = min(scales[i] * change, limits[i])
            if 0.5 < change < 2 or scales[i] == limits[i]:
                break
    return scales


def curvature(evaluate: Evaluate, point: Vector, axes: Matrix) -> Matrix:
    """Minus the Hessian, in the coordinates whose unit vectors are the rows of `axes`."""
    rows = np.eye(point.size)
    for i, axis in enumerate(axes):
        for width in _PROBE * 0.2 ** np.arange(6):
            (high, ahead), (low, behind) = (
                evaluate(point + width * axis),
                evaluate(point - width * axis),
            )
            if math.isfinite(high + low):
                row = axes @ (behind - ahead) / (2 * width)
                if np.isfinite(row).all():
                    rows[i] = row
                    if abs(row[i]) * width**2 < 4:  # else the probe went far beyond the bulk
                        break
    return np.asarray((rows + rows.T) / 2)


def _eigen(matrix: Matrix) -> tuple[Vector, Matrix]:
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # LAPACK's fast method can fail on nearly equal eigenvalues
        return linalg.eigh(matrix, driver="ev")


def whitened(axes: Matrix, hessian: Matrix, limits: Vector) -> tuple[Matrix, float]:
    """Axes along which the curvature is 1, and the largest factor by which one was off.

    Negative curvature counts by its size, and no coordinate gets a scale beyond its limit.
    """
    sizes, directions = _eigen(hessian)
    limited = directions.T @ axes / limits
    sizes, turns = _eigen(np.diag(np.abs(sizes)) + limited @ limited.T)
    sizes = np.maximum(sizes, 1e-4)
    new = (directions @ turns / np.sqrt(sizes)).T @ axes
    return np.ascontiguousarray(new), float(np.exp(np.abs(np.log(sizes)).max()))


def fitted_axes(evaluate: Evaluate, point: Vector, axes: Matrix, limits: Vector) -> Matrix:
    """Measure again for as long as the last measurement was made along poor axes."""
    for _ in range(5):
        axes, error = whitened(axes, curvature(evaluate, point, axes), limits)
        if error < 100:
            break
    return axes


def located(evaluate: Evaluate, point: Vector, scales: Vector, limits: Vector) -> Vector:
    """After a climb in the coordinates that have no limit: the means and coefficients.

    While those are far off, variances and correlations would run to their bounds to make up for it.
    """
    free, point = np.flatnonzero(np.isinf(limits)), point.copy()

    def partial(values: Vector) -> tuple[float, Vector]:
        point[free] = values
        height, slope = evaluate(point)
        return height, slope[free]

    if 0 < free.size < point.size:
        point[free] = climb(partial, point[free], np.diag(scales[free]), limits[free])[0]
    return point


def climb(evaluate: Evaluate, point: Vector, axes: Matrix, limits: Vector) -> tuple[Vector, Matrix]:
    """Newton's method, until the point is no further from the mode than a typical draw."""
    for _ in range(100):
        axes = fitted_axes(evaluate, point, axes, limits)
        height, slope = evaluate(point)
        pull = axes @ slope
        if not pull @ pull > 0.5 * point.size:
            break
        step = pull @ axes
        step /= max(1.0, float(np.abs(step / limits).max()))
        length = next(
            (x for x in 0.5 ** np.arange(20) if evaluate(point + x * step)[0] > height), 0
        )
        point = point + length * step
        if not evaluate(point)[0] > height + 0.1:
            break
    return point, axes
