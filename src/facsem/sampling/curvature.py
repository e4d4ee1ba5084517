"""Finding a density's mode, and a metric that whitens it.

A metric factor is a matrix F such that F'F approximates the density's covariance: each row is one
standard deviation along an axis. `limits` caps each coordinate's scale; it is infinite for means
and coefficients.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from facsem.arrays import Matrix, Vector

# The log density at a point, and its gradient.
LogDensityAndGradient = Callable[[Vector], tuple[float, Vector]]

_PROBE = 0.5  # in standard deviations; wide, so that a kink or a flat spot does not mislead


def coordinate_scales(evaluate: LogDensityAndGradient, point: Vector, limits: Vector) -> Vector:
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


def curvature(evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix) -> Matrix:
    """Minus the Hessian, in the coordinates whose unit vectors are the rows of `metric_factor`."""
    rows = np.eye(point.size)
    for i, direction in enumerate(metric_factor):
        for width in _PROBE * 0.2 ** np.arange(6):
            high, ahead = evaluate(point + width * direction)
            low, behind = evaluate(point - width * direction)
            if math.isfinite(high + low):
                row = metric_factor @ (behind - ahead) / (2 * width)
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


def whitened(metric_factor: Matrix, hessian: Matrix, limits: Vector) -> tuple[Matrix, float]:
    """Update the metric factor so that this Hessian, measured in its coordinates, becomes I.

    Also returns the largest ratio by which an eigenvalue differed from 1. A negative eigenvalue
    counts by its size, and no coordinate gets a scale beyond its limit.
    """
    sizes, directions = _eigen(hessian)
    limited = directions.T @ metric_factor / limits
    sizes, rotation = _eigen(np.diag(np.abs(sizes)) + limited @ limited.T)
    sizes = np.maximum(sizes, 1e-4)
    new = (directions @ rotation / np.sqrt(sizes)).T @ metric_factor
    return np.ascontiguousarray(new), float(np.exp(np.abs(np.log(sizes)).max()))


def fit_metric_factor(
    evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix, limits: Vector
) -> Matrix:
    """Whiten by the Hessian at the point, repeatedly while the metric is still far off."""
    for _ in range(5):
        metric_factor, error = whitened(
            metric_factor, curvature(evaluate, point, metric_factor), limits
        )
        if error < 100:
            break
    return metric_factor


def ascend_in_locations(
    evaluate: LogDensityAndGradient, point: Vector, scales: Vector, limits: Vector
) -> Vector:
    """The point after Newton's method in the means and coefficients alone.

    While those are far off, variances and correlations would run to their bounds to make up for it.
    """
    free, point = np.flatnonzero(np.isinf(limits)), point.copy()

    def partial(values: Vector) -> tuple[float, Vector]:
        point[free] = values
        log_density, gradient = evaluate(point)
        return log_density, gradient[free]

    if 0 < free.size < point.size:
        point[free] = newton_ascent(partial, point[free], np.diag(scales[free]), limits[free])[0]
    return point


def newton_ascent(
    evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix, limits: Vector
) -> tuple[Vector, Matrix]:
    """Take Newton steps until the point is as near the mode as a typical draw is.

    Returns the point, and the metric factor there.
    """
    for _ in range(100):
        metric_factor = fit_metric_factor(evaluate, point, metric_factor, limits)
        log_density, gradient = evaluate(point)
        whitened_gradient = metric_factor @ gradient
        if not whitened_gradient @ whitened_gradient > 0.5 * point.size:
            break
        step = whitened_gradient @ metric_factor
        step /= max(1.0, float(np.abs(step / limits).max()))
        length = next(
            (x for x in 0.5 ** np.arange(20) if evaluate(point + x * step)[0] > log_density), 0
        )
        point = point + length * step
        if not evaluate(point)[0] > log_density + 0.1:
            break
    return point, metric_factor
