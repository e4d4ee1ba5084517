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

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import add_scaled, cholesky, dot, fill
from facsem.kernels.normal import (
    far_tails,
    fast_exp,
    from_far_end,
    interval_masses,
    interval_quantiles,
    log_masses,
)

SHARE_BITS = 30
# The matrices of `work`, by variable and point. The rows of SPARE are not those of variables.
SCORES, LOWER, UPPER, SHARES, LOG_MASSES, BY_MEANS, SPARE = range(7)
WORK_MATRICES, SPARE_ROWS = 7, 4
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Observations(NamedTuple):
    """What is known of each row. An exact value is given as an interval with equal ends."""

    means: Stack  # by row, variable and guess; there is one guess, or one for each point
    log_weights: Matrix  # of the guesses
    lower: Matrix
    upper: Matrix
    order: IntMatrix  # in which each row's variables are taken
    counts: Ints  # how many of them are seen; the others are left out
    tilts: Matrix
    # The share of a row's k-th interval at each point is `points[k] ^ shifts[row, k]`, in bits.
    points: IntMatrix
    shifts: IntMatrix


class RowLikelihoods(NamedTuple):
    """Each row's log likelihood, up to a constant, and its derivative by each argument."""

    values: Vector
    by_means: Stack
    by_lower: Matrix
    by_upper: Matrix
    by_covariances: Stack
    tilts: Matrix  # those that would suit these arguments


@inner
def _simulate(seen: Observations, row: int, root: Matrix, work: Stack) -> None:
    """Draw the standard scores in order, and leave each point's log weight in the first spare."""
    logs, tails, masses, turned = work[SPARE, 0], work[SPARE, 1], work[SPARE, 2], work[SPARE, 3]
    size, is_guessed, interval = logs.size, seen.means.shape[2] > 1, 0
    for i in range(size):
        logs[i] = seen.log_weights[row, i if is_guessed else 0]
    for j in range(seen.counts[row]):
        v, scores, scale = seen.order[row, j], work[SCORES, j], 1 / root[j, j]
        low, high, tilt = seen.lower[row, v], seen.upper[row, v], seen.tilts[row, v]
        fill(scores, 0.0 if is_guessed else seen.means[row, v, 0])
        if is_guessed:
            add_scaled(scores, 1.0, seen.means[row, v])
        for k in range(j):
            add_scaled(scores, root[j, k], work[SCORES, k])
        if low == high:
            log_scale = math.log(scale)
            for i in range(size):
                scores[i] = (low - scores[i]) * scale
                logs[i] += log_scale - 0.5 * scores[i] * scores[i]
            continue
        a, b, shares, own = work[LOWER, j], work[UPPER, j], work[SHARES, j], work[LOG_MASSES, j]
        points, shift = seen.points[interval], seen.shifts[row, interval]
        interval += 1
        for i in range(size):
            a[i], b[i] = (low - scores[i]) * scale - tilt, (high - scores[i]) * scale - tilt
        for i in range(size):
            shares[i] = ((points[i] ^ shift) + 0.5) * 2.0**-SHARE_BITS
        far_tails(a, b, tails)
        interval_masses(a, b, tails, masses)
        log_masses(a, b, masses, own)
        from_far_end(a, b, shares, turned)
        interval_quantiles(a, b, tails, masses, turned, scores)
        for i in range(size):
            logs[i] += own[i] - tilt * (scores[i] + 0.5 * tilt)
            scores[i] += tilt


@inner
def _total(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inner
def _normalise(weights: Vector) -> float:
    """Turn log weights into weights that sum to 1. Returns the log of their sum."""
    highest, total = -math.inf, 0.0
    for i in range(weights.size):
        highest = max(highest, weights[i])
    for i in range(weights.size):
        weights[i] = fast_exp(weights[i] - highest)
        total += weights[i]
    for i in range(weights.size):
        weights[i] /= total
    return highest + math.log(total)


@inner
def _differentiate(
    seen: Observations, row: int, root: Matrix, work: Stack, by_root: Matrix, out: RowLikelihoods
) -> None:
    """The backward pass, given the points' weights in the first spare."""
    weights, by_score, count = work[SPARE, 0], work[SPARE, 1], seen.counts[row]
    for j in range(count - 1, -1, -1):
        v, scores, by_mean = seen.order[row, j], work[SCORES, j], work[BY_MEANS, j]
        scale, tilt = 1 / root[j, j], seen.tilts[row, v]
        fill(by_score, 0.0)
        for k in range(j + 1, count):
            add_scaled(by_score, root[k, j], work[BY_MEANS, k])
        by_lower = by_upper = by_sd = suited = 0.0
        if seen.lower[row, v] == seen.upper[row, v]:
            for i in range(weights.size):
                by_mean[i] = (weights[i] * scores[i] - by_score[i]) * scale
            by_sd = dot(by_mean, scores) - scale
        else:
            a, b, shares, own = work[LOWER, j], work[UPPER, j], work[SHARES, j], work[LOG_MASSES, j]
            for i in range(weights.size):
                log_mass = own[i] + _LOG_ROOT_TWO_PI
                by_share = fast_exp(0.5 * (scores[i] - tilt) ** 2 + log_mass)
                by_share *= by_score[i] - weights[i] * tilt
                by_end = weights[i] + by_share * shares[i]
                by_a = fast_exp(-0.5 * a[i] * a[i] - log_mass) * (by_share - by_end) * scale
                by_b = fast_exp(-0.5 * b[i] * b[i] - log_mass) * by_end * scale
                by_mean[i], suited = -by_a - by_b, suited + by_score[i]
                by_lower, by_upper = by_lower + by_a, by_upper + by_b
                by_sd -= by_a * (a[i] + tilt) + by_b * (b[i] + tilt)
        out.by_lower[row, v], out.by_upper[row, v], out.tilts[row, v] = by_lower, by_upper, suited
        if seen.means.shape[2] > 1:
            add_scaled(out.by_means[row, v], 1.0, by_mean)
        else:
            out.by_means[row, v, 0] = _total(by_mean)
        by_root[j, j] = by_sd
        for k in range(j):
            by_root[j, k] = dot(by_mean, work[SCORES, k])


@inner
def _through_cholesky(root: Matrix, by_root: Matrix, order: Ints, by_covariances: Matrix) -> None:
    """Convert derivatives by a Cholesky factor to those by its symmetric matrix."""
    for j in range(order.size - 1, -1, -1):
        for i in range(order.size - 1, j - 1, -1):
            rate = by_root[i, j] / root[j, j]
            by_covariances[order[i], order[j]] = by_covariances[order[j], order[i]] = 0.5 * rate
            if i > j:
                by_root[j, j] -= rate * root[i, j]
            for k in range(j):
                by_root[j, k] -= rate * root[i, k]
                by_root[i, k] -= rate * root[j, k] if i > j else 0.0


@kernel
def simulate_rows(
    seen: Observations, covariances: Matrix, work: Stack, roots: Stack, out: RowLikelihoods
) -> None:
    """Fill `out`, which must hold zeros. A covariance matrix that is singular gives NaN."""
    root, by_root = roots[0], roots[1]
    for row in range(seen.counts.size):
        order = seen.order[row, : seen.counts[row]]
        for j in range(order.size):
            for k in range(j + 1):
                root[j, k] = covariances[order[j], order[k]]
        if math.isnan(cholesky(root, order.size)):
            out.values[row] = math.nan
            continue
        _simulate(seen, row, root, work)
        out.values[row] = _normalise(work[SPARE, 0])
        _differentiate(seen, row, root, work, by_root, out)
        _through_cholesky(root, by_root, order, out.by_covariances[row])
