"""Finding a density's mode, and a metric that whitens it.

A metric factor is a matrix F such that F'F approximates the density's covariance: each row is one
standard deviation along an axis. `limits` caps each coordinate's scale; it is infinite for means
and coefficients.

A factor and a Hessian are stored as their `Packing` says. A stored row holds an axis of every
group, so one probe measures all groups.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from facsem.arrays import Matrix, Vector
from facsem.sampling.packing import Packing

# The log density at a point, and its gradient.
LogDensityAndGradient = Callable[[Vector], tuple[float, Vector]]

_PROBE = 0.5  # in standard deviations; wide, so that a kink or a flat spot does not mislead
_PROBE_WIDTHS = tuple(_PROBE * 0.2**k for k in range(6))
_LANCZOS_STEPS = 10
# With more coordinates than this, testing a metric costs much less than measuring it afresh.
MANY_COORDINATES = 24
# Ratios of a Hessian's eigenvalues to a metric's. Up to the first, the metric serves for the time
# being. A nearly normal density's draws keep within the second, and its mode within the third.
_SERVICEABLE, _NEARLY_NORMAL, _WELL_FITTED = 4.0, 2.5, 1.3


def coordinate_scales(
    evaluate: LogDensityAndGradient, point: Vector, limits: Vector, packing: Packing
) -> Vector:
    """Roughly each coordinate's conditional standard deviation, from the drop to either side.

    Where several groups are probed at once, the gradient tells their drops apart.
    """
    centre, scales = evaluate(point)[0], np.minimum(0.01 * np.abs(point) + 1e-3, limits)
    # A Hessian costs no more than a second round here would, and corrects the scales too.
    leeway = 30 if point.size > MANY_COORDINATES else 2
    for row in range(packing.shape[0]):
        probed = np.flatnonzero(packing.rows == row)
        for _ in range(40):
            step = np.zeros(point.size)
            step[probed] = scales[probed]
            (high, ahead), (low, behind) = evaluate(point + step), evaluate(point - step)
            whole = centre - (high + low) / 2
            drops = np.abs(((behind - ahead) * step / 4)[probed] if probed.size > 1 else whole)
            changes = np.clip(np.sqrt(0.5 / (drops + 1e-12)), 0.1, 30)
            changes = np.where(np.isfinite(drops + whole), changes, 0.3)
            scales[probed] = np.minimum(scales[probed] * changes, limits[probed])
            is_found = ((changes > 0.5) & (changes < leeway)) | (scales == limits)[probed]
            if not (probed := probed[~is_found]).size:
                break
    return scales


def curvature(
    evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix, packing: Packing
) -> Matrix:
    """Minus the Hessian, in the coordinates whose unit vectors are the rows of `metric_factor`."""
    rows = packing.diagonal(np.ones(point.size))
    for number, direction in enumerate(metric_factor):
        for width in _PROBE_WIDTHS:
            high, ahead = evaluate(point + width * direction)
            low, behind = evaluate(point - width * direction)
            if math.isfinite(high + low):
                row = packing.whiten(metric_factor, behind - ahead) / (2 * width)
                if np.isfinite(row).all():
                    rows[number] = row
                    if abs(row[packing.rows == number]).max() * width**2 < 4:
                        break  # else it went far beyond the bulk
    return rows


def misfit(
    evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix, packing: Packing
) -> float:
    """The largest ratio by which an eigenvalue of the whitened Hessian differs from 1.

    A few Lanczos (1950) steps find the extreme eigenvalues, however many coordinates there are.
    """
    basis, images = np.zeros((2, _LANCZOS_STEPS, point.size))
    direction = np.sin(np.arange(1.0, point.size + 1) ** 2)  # fixed, and without a pattern
    for k in range(_LANCZOS_STEPS):
        for _ in range(2):  # once leaves rounding error, if the metric fits almost exactly
            direction = direction - basis @ direction @ basis
        basis[k] = direction / np.linalg.norm(direction)
        step = packing.displacement(metric_factor, _PROBE * basis[k])
        (high, ahead), (low, behind) = evaluate(point + step), evaluate(point - step)
        images[k] = direction = packing.whiten(metric_factor, behind - ahead) / (2 * _PROBE)
        if not math.isfinite(high + low + direction.sum()):
            return math.inf
    projected = basis @ images.T
    sizes = _eigen((projected + projected.T) / 2)[0]
    return float(max(sizes[-1], 1 / sizes[0])) if sizes[0] > 0 else math.inf


def is_nearly_normal(
    evaluate: LogDensityAndGradient, point: Vector, metric_factor: Matrix, packing: Packing
) -> bool:
    """Whether a large metric factor fits the curvature here. A small one is not tested."""
    return (
        point.size > MANY_COORDINATES
        and misfit(evaluate, point, metric_factor, packing) < _NEARLY_NORMAL
    )


def _eigen(matrix: Matrix) -> tuple[Vector, Matrix]:
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # LAPACK's fast method can fail on nearly equal eigenvalues
        return scipy.linalg.eigh(matrix, driver="ev")


def _whitening(rows: Matrix, hessian: Matrix, limits: Vector) -> tuple[Matrix, float]:
    """The matrix that mixes these rows of a metric factor so that their Hessian becomes I."""
    sizes, directions = _eigen((hessian + hessian.T) / 2)
    limited = directions.T @ rows / limits
    sizes, rotation = _eigen(np.diag(np.abs(sizes)) + limited @ limited.T)
    sizes = np.maximum(sizes, 1e-4)
    error = float(np.exp(np.abs(np.log(sizes)).max(initial=0)))
    return (directions @ rotation / np.sqrt(sizes)).T, error


def whitened(
    metric_factor: Matrix, hessian: Matrix, limits: Vector, packing: Packing
) -> tuple[Matrix, float]:
    """Update the metric factor so that this Hessian, measured in its coordinates, becomes I.

    Also returns the largest ratio by which an eigenvalue differed from 1. A negative eigenvalue
    counts by its size, and no coordinate gets a scale beyond its limit. The blocks are eliminated
    first, which leaves the shared coordinates their marginal curvature.
    """
    new, errors, shared = metric_factor.copy(), [], slice(packing.shared)
    marginal = hessian[shared, shared].copy()
    for rows, own in packing.blocks:
        mixing, error = _whitening(new[rows, own], hessian[rows, own], limits[own])
        new[rows, own], coupling = mixing @ new[rows, own], mixing @ hessian[shared, own].T
        new[shared, own] -= coupling.T @ new[rows, own]
        marginal -= coupling.T @ coupling
        errors.append(error)
    mixing, error = _whitening(new[shared], marginal, limits)
    new[shared] = mixing @ new[shared]
    return new, max([error, *errors])


def fit_metric_factor(
    evaluate: LogDensityAndGradient,
    point: Vector,
    metric_factor: Matrix,
    limits: Vector,
    packing: Packing,
) -> Matrix:
    """Whiten by the Hessian at the point, repeatedly while the metric is still far off."""
    is_large = point.size > MANY_COORDINATES
    if is_large and misfit(evaluate, point, metric_factor, packing) < _SERVICEABLE:
        return metric_factor
    for _ in range(5):
        metric_factor, error = whitened(
            metric_factor, curvature(evaluate, point, metric_factor, packing), limits, packing
        )
        if error < 100:
            break
    return metric_factor


def fit_at_mode(
    evaluate: LogDensityAndGradient,
    point: Vector,
    metric_factor: Matrix,
    limits: Vector,
    packing: Packing,
) -> Matrix:
    """Whiten by the Hessian at the mode of a nearly normal density, unless that is so already.

    That Hessian is as good as an average over many draws.
    """
    for _ in range(3):
        log_density, gradient = evaluate(point)
        nearer = point + 0.8 * packing.displacement(
            metric_factor, packing.whiten(metric_factor, gradient)
        )
        point = nearer if evaluate(nearer)[0] > log_density else point
    if misfit(evaluate, point, metric_factor, packing) < _WELL_FITTED:
        return metric_factor
    hessian = curvature(evaluate, point, metric_factor, packing)
    return whitened(metric_factor, hessian, limits, packing)[0]


def ascend_in_locations(
    evaluate: LogDensityAndGradient, point: Vector, scales: Vector, limits: Vector, packing: Packing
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
        kept = packing.subset(free)
        point[free] = newton_ascent(
            partial, point[free], kept.diagonal(scales[free]), limits[free], kept
        )[0]
    return point


def newton_ascent(
    evaluate: LogDensityAndGradient,
    point: Vector,
    metric_factor: Matrix,
    limits: Vector,
    packing: Packing,
) -> tuple[Vector, Matrix]:
    """Take Newton steps until the point is as near the mode as a typical draw is.

    Returns the point, and the metric factor there.
    """
    for _ in range(100):
        metric_factor = fit_metric_factor(evaluate, point, metric_factor, limits, packing)
        log_density, gradient = evaluate(point)
        whitened_gradient = packing.whiten(metric_factor, gradient)
        if not whitened_gradient @ whitened_gradient > 0.5 * point.size:
            break
        step = packing.displacement(metric_factor, whitened_gradient)
        step /= max(1.0, float(np.abs(step / limits).max()))
        length = next(
            (x for x in 0.5 ** np.arange(20) if evaluate(point + x * step)[0] > log_density), 0
        )
        point = point + length * step
        if not evaluate(point)[0] > log_density + 0.1:
            break
    return point, metric_factor
