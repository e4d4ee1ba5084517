"""The log likelihood of normal vectors that are seen exactly or in intervals, with its gradient.

The probability of the intervals comes from the GHK simulator: each value is drawn within its
interval given those before it, and a draw is weighted by the product of the intervals' conditional
probabilities. With the uniform numbers held fixed, the estimate is smooth in the means, the bounds
and the covariances, and one backward pass gives its exact derivatives.

Each draw is from a normal whose mean is shifted, or tilted, towards what the later intervals
favour. That leaves the expectation as it is and lowers the variance severalfold.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from facsem.arrays import Matrix, Stack, Vector

_FAR = 30.0  # standard deviations; it stands in for infinity
_TINY = 1e-300


class RowLikelihoods(NamedTuple):
    """Each row's log likelihood, up to a constant, and its derivative by each argument."""

    values: Vector
    by_means: Stack
    by_lower: Matrix
    by_upper: Matrix
    by_covariances: Stack
    tilts: Matrix  # those that would suit these arguments


def _density(score: Matrix) -> Matrix:
    return np.asarray(np.exp(-0.5 * score * score) / math.sqrt(2 * math.pi))


def _within(lower: Matrix, upper: Matrix, share: Matrix) -> tuple[Matrix, Matrix]:
    """Return a standard normal's probability of an interval, and its quantile within that."""
    sign = np.where(lower + upper > 0, -1.0, 1.0)  # the lower tail keeps its digits
    start = special.ndtr(sign * lower)
    change = special.ndtr(sign * upper) - start
    quantile = sign * special.ndtri(np.maximum(start + share * change, _TINY))
    return np.maximum(np.abs(change), _TINY), quantile


def _through_cholesky(roots: Stack, by_roots: Stack) -> Stack:
    """Convert derivatives by Cholesky factors to those by their symmetric matrices."""
    inner = np.tril(roots.transpose(0, 2, 1) @ np.tril(by_roots))
    inner += np.tril(inner, -1).transpose(0, 2, 1)
    inverse = np.linalg.inv(roots)
    return np.asarray(0.5 * inverse.transpose(0, 2, 1) @ inner @ inverse)


def row_likelihoods(
    means: Stack,
    lower: Matrix,
    upper: Matrix,
    covariances: Stack,
    shares: Stack,
    log_weights: Matrix,
    tilts: Matrix,
) -> RowLikelihoods:
    """Simulate each row's log likelihood and its gradient.

    The arrays' axes are rows, variables and simulated points. The last variables are the ones seen
    within intervals: `shares` has a uniform number for each. The values of those before them are in
    `lower`. Each point may have its own `means`, and `log_weights` are the points' log
    probabilities.
    """
    roots = np.asarray(np.linalg.cholesky(covariances), np.float64)
    sds = np.diagonal(roots, axis1=1, axis2=2)[..., None]
    size, exact = lower.shape[1], lower.shape[1] - shares.shape[1]
    scores = np.empty((len(lower), size, shares.shape[2]))
    logs = np.zeros_like(scores[:, 0]) + log_weights
    intervals = {}
    for j in range(size):
        centre = means[:, j] + (roots[:, j, None, :j] @ scores[:, :j])[:, 0]
        a = (lower[:, j, None] - centre) / sds[:, j]
        if j < exact:
            scores[:, j] = a
            logs -= 0.5 * a * a + np.log(sds[:, j])
        else:
            tilt, b = tilts[:, j, None], (upper[:, j, None] - centre) / sds[:, j]
            a, b = np.clip(a - tilt, -_FAR, _FAR), np.clip(b - tilt, -_FAR, _FAR)
            mass, quantile = _within(a, b, shares[:, j - exact])
            scores[:, j] = tilt + quantile
            logs += np.log(mass) - tilt * (quantile + 0.5 * tilt)
            intervals[j] = a, b, mass
    highest = logs.max(axis=1, keepdims=True)
    weights = np.exp(logs - highest)
    sums = weights.sum(axis=1, keepdims=True)
    weights /= sums

    by_means = np.empty_like(scores)
    by_lower, by_upper, by_sds, suited = np.zeros((4, *lower.shape))
    for j in reversed(range(size)):
        by_score = (roots[:, None, j + 1 :, j] @ by_means[:, j + 1 :])[:, 0]
        if j < exact:
            by_means[:, j] = (weights * scores[:, j] - by_score) / sds[:, j]
            by_sds[:, j] = (by_means[:, j] * scores[:, j]).sum(axis=1) - 1 / sds[:, j, 0]
        else:
            (a, b, mass), tilt = intervals[j], tilts[:, j, None]
            suited[:, j] = by_score.sum(axis=1)
            by_share = (by_score - weights * tilt) / _density(scores[:, j] - tilt)
            by_end = weights / mass + by_share * shares[:, j - exact]
            by_a = _density(a) * (by_share - by_end) / sds[:, j]
            by_b = _density(b) * by_end / sds[:, j]
            by_lower[:, j], by_upper[:, j] = by_a.sum(axis=1), by_b.sum(axis=1)
            by_means[:, j] = -by_a - by_b
            by_sds[:, j] = -(by_a * (a + tilt) + by_b * (b + tilt)).sum(axis=1)
    by_roots = by_means @ scores.transpose(0, 2, 1)
    by_roots[:, range(size), range(size)] = by_sds
    values = (highest + np.log(sums))[:, 0]
    by_covariances = _through_cholesky(roots, by_roots)
    return RowLikelihoods(values, by_means, by_lower, by_upper, by_covariances, suited)
