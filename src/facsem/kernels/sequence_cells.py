"""A sequence of normal regressions: the draws of its missing cells, responses and cluster means.

All of them come from the precision matrix that `sequence.read_layer` leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import add_scaled, cholesky, dot, fill
from facsem.kernels.normal import FAR, interval_moments, interval_quantiles
from facsem.kernels.sequence import (
    ADDRESS,
    BLOCK_END,
    BLOCK_START,
    GRADIENT,
    MEAN,
    PRODUCTS,
    RIDGES,
    VARIANCE,
    Layer,
    MovePriors,
    draw_coefficients,
    extend_factor,
    is_accepted,
    newton_step,
    rescale,
    rescale_cells,
    set_weights,
)
from facsem.kernels.tape import forward

# The rows of `Responses.rows`. Two points each have a row of tails and one of masses.
_MEANS, _CENTRES, _LOWER, _UPPER, _DRAWS, _TAILS = range(6)
RESPONSE_ROWS = _TAILS + 4
# The rows of a point in `Responses.points`.
_COORDINATES, _CUTS, _SLOPES, _DIAGONAL, _BESIDE, _NEWTON = range(6)
POINT_ROWS = _NEWTON + 1


class Gaps(NamedTuple):
    """The units that have missing cells, by their pattern."""

    starts: IntMatrix  # where each pattern begins in the following two
    units: Ints
    equations: Ints  # of the variables that are missing


class Responses(NamedTuple):
    """The latent responses, each with its observed units sorted by category."""

    equations: Ints
    counts: Ints  # of each one's thresholds
    anchors: Ints  # the threshold that is nearest its median, and so is best known
    gap_slots: IntMatrix  # of the logarithms of the distances between those
    starts: IntMatrix  # where each category begins in `units`
    units: Ints
    rows: Matrix  # scratch, as are the following
    points: Stack  # the present thresholds, and those proposed
    metrics: Stack


@kernel
def draw_gaps(layer: Layer, gaps: Gaps, cells: Vector, noise: Vector) -> None:
    """Draw each unit's missing cells jointly."""
    fixed, used = layer.slots.shape[1] - layer.slots.shape[0], 0
    step, values = layer.vectors[GRADIENT], layer.vectors[PRODUCTS]
    for pattern in range(gaps.starts.shape[0] - 1):
        first, end = gaps.starts[pattern], gaps.starts[pattern + 1]
        missing, is_definite = gaps.equations[first[1] : end[1]], True
        for i in range(missing.size):
            for j in range(i + 1):
                layer.factor[i, j] = layer.precision[fixed + missing[i], fixed + missing[j]]
            is_definite &= extend_factor(layer.factor, i)
        if not is_definite:
            continue
        for unit in gaps.units[first[0] : end[0]]:
            for i in range(values.size):
                values[i] = layer.deviations[i, unit]
            for i in range(missing.size):
                step[i] = -dot(layer.precision[fixed + missing[i]], values)
            newton_step(layer.factor, missing.size, step, 1.0, noise[used:])
            used += missing.size
            for i in range(missing.size):
                layer.deviations[fixed + missing[i], unit] += step[i]
                cells[layer.variables[missing[i], ADDRESS] + unit] += step[i]


@inner
def _add_rows(target: Vector, factor: float, weights: Vector, table: Matrix) -> None:
    """Add `factor` times a weighted sum of a table's rows, four at a time."""
    whole = weights.size - weights.size % 4
    for k in range(0, whole, 4):
        a, b, c, d = table[k], table[k + 1], table[k + 2], table[k + 3]
        u, v, w, x = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(target.size):
            target[i] += factor * (u * a[i] + v * b[i] + w * c[i] + x * d[i])
    for k in range(whole, weights.size):
        add_scaled(target, factor * weights[k], table[k])


@inner
def _set_intervals(responses: Responses, r: int, point: int) -> None:
    starts, cuts = responses.starts[r], responses.points[point, _CUTS]
    for k in range(responses.counts[r] + 1):
        first, end = starts[k] - starts[0], starts[k + 1] - starts[0]
        centres = responses.rows[_CENTRES, first:end]
        lower, upper = responses.rows[_LOWER, first:], responses.rows[_UPPER, first:]
        below, above = cuts[k - 1] if k else -FAR, cuts[k] if k < responses.counts[r] else FAR
        for i in range(centres.size):
            lower[i], upper[i] = below - centres[i], above - centres[i]


@inner
def _evaluate(responses: Responses, r: int, point: int) -> tuple[float, float]:
    """The log likelihood at a point, and the log determinant of the metric there.

    A point's coordinates are its anchor and the logarithms of the gaps, in conditional SDs. This
    leaves the metric's Cholesky factor, and the gradient.
    """
    count, starts, own = responses.counts[r], responses.starts[r], responses.points[point]
    cuts, slopes, diagonal, beside = own[_CUTS], own[_SLOPES], own[_DIAGONAL], own[_BESIDE]
    anchor = responses.anchors[r]
    cuts[anchor] = own[_COORDINATES, 0]
    for k in range(anchor + 1, count):
        cuts[k] = cuts[k - 1] + math.exp(own[_COORDINATES, k])
    for k in range(anchor, 0, -1):
        cuts[k - 1] = cuts[k] - math.exp(own[_COORDINATES, k])
    _set_intervals(responses, r, point)
    rows, size = responses.rows, starts[count + 1] - starts[0]
    tails, masses = rows[_TAILS + 2 * point], rows[_TAILS + 2 * point + 1]
    found = interval_moments(rows[_LOWER, :size], rows[_UPPER, :size], tails, masses, count == 1)
    for k in range(count):  # the derivatives in the thresholds, from the categories on either side
        first, middle = starts[k] - starts[0], starts[k + 1] - starts[0]
        end, cut, slope, bend, cross = starts[k + 2] - starts[0], cuts[k], 0.0, 0.0, 0.0
        centres, at_lower = rows[_CENTRES, first:middle], rows[_LOWER, first:]
        at_upper = rows[_UPPER, first:]
        for i in range(centres.size):
            slope += at_upper[i]
            bend += at_upper[i] * (at_upper[i] + cut - centres[i])
            cross -= at_upper[i] * at_lower[i]
        centres, at_lower = rows[_CENTRES, middle:end], rows[_LOWER, middle:]
        for i in range(centres.size):
            slope -= at_lower[i]
            bend += at_lower[i] * (at_lower[i] - cut + centres[i])
        slopes[k], diagonal[k], beside[k] = slope, bend, cross if k else 0.0
    metric, slope, bend = responses.metrics[point], 0.0, 0.0
    for k in range(count - 1, -1, -1):  # first for moves of a threshold with all above it
        slope += slopes[k]
        bend += diagonal[k] + (2 * beside[k + 1] if k + 1 < count else 0.0)
        slopes[k], metric[k, k] = slope, bend
        for j in range(k):
            metric[k, j] = bend + beside[k]
    for k in range(count - 1, 0, -1):  # a gap below the anchor moves the thresholds below it
        gap, is_below = cuts[k] - cuts[k - 1], k <= anchor
        with_all = metric[k, 0] - is_below * bend
        for j in range(1, k + 1):
            cell = metric[k, j] - is_below * metric[j, 0] - (j <= anchor) * with_all
            metric[k, j] = gap * (cuts[j] - cuts[j - 1]) * cell
        slopes[k], metric[k, 0] = gap * (slopes[k] - is_below * slope), gap * with_all
        slopes[k] += 1  # for the gap's Jacobian
        metric[k, k] += 1
    metric[0, 0] += 0.25  # which bounds a step where the data say nothing
    return found[0], cholesky(metric, count)


@inner
def _log_proposal(responses: Responses, count: int, origin: int, pull: float) -> float:
    """The exponent of the density with which one point proposes the other."""
    here, there = responses.points[origin], responses.points[1 - origin]
    mean, factor, total = here[_NEWTON], responses.metrics[origin], 0.0
    for k in range(count):
        mean[k], here[_BESIDE, k] = here[_SLOPES, k], 0.0
    newton_step(factor, count, mean, pull, here[_BESIDE])
    for j in range(count):
        score = 0.0
        for k in range(j, count):
            score += factor[k, j] * (there[_COORDINATES, k] - here[_COORDINATES, k] - mean[k])
        total += score * score
    return -0.5 * total / (pull * (2 - pull))


@inner
def _set_centres(layer: Layer, responses: Responses, r: int, cells: Vector) -> float:
    """Set a response's conditional means, and those in SDs from its bound. Returns the SD."""
    e, starts = responses.equations[r], responses.starts[r]
    own, row = layer.variables[e], layer.slots.shape[1] - layer.slots.shape[0] + e
    means, values = responses.rows[_MEANS], cells[own[ADDRESS] :]
    for i in range(means.size):
        means[i] = values[i]
    _add_rows(means, -1 / layer.precision[row, row], layer.precision[row], layer.deviations)
    bounds, scale = responses.rows[_DRAWS], math.sqrt(layer.precision[row, row])
    fill(bounds, 0.0)
    for rival in range(own[BLOCK_START], own[BLOCK_END]):
        if rival != e:
            values = cells[layer.variables[rival, ADDRESS] :]
            for i in range(bounds.size):
                bounds[i] = values[i] if values[i] > bounds[i] else bounds[i]
    units = responses.units[starts[0] : starts[responses.counts[r] + 1]]
    for i in range(units.size):
        unit = np.uint64(units[i])
        responses.rows[_CENTRES, i] = scale * (means[unit] - bounds[unit])
    return 1 / scale


@kernel
def draw_responses(
    layer: Layer,
    upper: Layer,
    responses: Responses,
    priors: MovePriors,
    state: Vector,
    cells: Vector,
    noise: Matrix,
    uniforms: Vector,
    is_searching: bool,
) -> None:
    """Move each response's thresholds with it integrated out, and draw it in its observed units.

    `uniforms` has one for each of those units, and then two for each response. While the chain
    `is_searching` for the posterior, the proposal's density does not hold back an uphill move.
    """
    forward(priors.tape, state)
    fixed, rows = layer.slots.shape[1] - layer.slots.shape[0], responses.rows
    here, there = responses.points[0, _COORDINATES], responses.points[1, _COORDINATES]
    for r in range(responses.equations.size):
        e, count, slots = responses.equations[r], responses.counts[r], responses.gap_slots[r]
        sd, mean = _set_centres(layer, responses, r, cells), layer.variables[e, MEAN]
        here[0] = 0.0
        for k in range(1, count):
            here[k] = state[slots[k - 1]] - math.log(sd)
            here[0] += math.exp(here[k]) if k <= responses.anchors[r] else 0.0
        before, old_determinant = _evaluate(responses, r, 0)
        # Steps are of random length, and shorter where sparse categories make the target skewed.
        own, skewness = uniforms[responses.units.size + 2 * r :], 0.15
        for k in range(count + 1):
            skewness += 0.5 / (1 + responses.starts[r, k + 1] - responses.starts[r, k])
        pull = (1 - own[0]) ** skewness
        for k in range(count):
            there[k] = responses.points[0, _SLOPES, k]
        newton_step(responses.metrics[0], count, there, pull, noise[r])
        add_scaled(there[:count], 1.0, here)
        after, new_determinant = _evaluate(responses, r, 1)
        correction = 0.5 * (new_determinant - old_determinant)
        correction += _log_proposal(responses, count, 1, pull)
        correction -= _log_proposal(responses, count, 0, pull)
        if is_searching and correction < 0:
            correction = 0.0
        shift = sd * responses.points[1, _CUTS, 0]  # which brings the first threshold back to 0
        for k in range(1, count):
            state[slots[k - 1]] = there[k] + math.log(sd)
        rescale(layer, e, 1.0, shift, state)
        if mean >= 0:
            rescale(upper, mean, 1.0, shift, state)
        point = int(is_accepted(priors, r, after - before + correction - math.log(own[1]), state))

        _set_intervals(responses, r, point)
        first, end = responses.starts[r, 0], responses.starts[r, count + 1]
        tails, masses = rows[_TAILS + 2 * point], rows[_TAILS + 2 * point + 1]
        draws = rows[_DRAWS, : end - first]
        interval_quantiles(rows[_LOWER], rows[_UPPER], tails, masses, uniforms[first:], draws)
        values, deviations = cells[layer.variables[e, ADDRESS] :], layer.deviations[fixed + e]
        means, units = rows[_MEANS], responses.units[first:]
        for i in range(draws.size):
            unit = np.uint64(units[i])
            value = means[unit] + sd * draws[i]
            deviations[unit] += value - values[unit]
            values[unit] = value
        if point:  # the deviations keep their former origin, which the precision matrix suits
            rescale_cells(layer, e, 1.0, shift, cells)
            if mean >= 0:
                rescale_cells(upper, mean, 1.0, shift, cells)


class Clusters(NamedTuple):
    equations: Ints  # in the lower layer, of the variables that have cluster means
    starts: Ints  # of each cluster's rows, and then the end
    sizes: Vector
    by_size: Ints  # the clusters, in order of size
    sums: Matrix  # of the lower layer's deviations, in each cluster
    rows: Matrix  # scratch


@inner
def _move_mean(
    layer: Layer, upper: Layer, clusters: Clusters, e: int, unit: int, step: float, cells: Vector
) -> None:
    mean = layer.variables[e, MEAN]
    cells[upper.variables[mean, ADDRESS] + unit] += step
    upper.deviations[upper.slots.shape[1] - upper.slots.shape[0] + mean, unit] += step
    row = layer.slots.shape[1] - layer.slots.shape[0] + e
    clusters.sums[row, unit] -= clusters.sizes[unit] * step


@kernel
def draw_means(
    layer: Layer, upper: Layer, clusters: Clusters, cells: Vector, noise: Matrix
) -> None:
    """Draw each cluster's means jointly."""
    for k in range(layer.deviations.shape[0]):
        sums, values = clusters.sums[k], layer.deviations[k]
        for unit in range(sums.size):
            total = 0.0
            for value in values[clusters.starts[unit] : clusters.starts[unit + 1]]:
                total += value
            sums[unit] = total
    fixed = layer.slots.shape[1] - layer.slots.shape[0]
    upper_fixed = upper.slots.shape[1] - upper.slots.shape[0]
    own, step, size, is_definite = clusters.equations, upper.vectors[GRADIENT], 0.0, False
    for unit in clusters.by_size:
        is_new, size = clusters.sizes[unit] != size, clusters.sizes[unit]
        for i in range(own.size):
            within = layer.precision[fixed + own[i]]
            between, total = upper.precision[upper_fixed + layer.variables[own[i], MEAN]], 0.0
            for k in range(within.size):
                total += within[k] * clusters.sums[k, unit]
            for k in range(between.size):
                total -= between[k] * upper.deviations[k, unit]
            step[i] = total
            for j in range(i + 1 if is_new else 0):
                other = upper_fixed + layer.variables[own[j], MEAN]
                upper.factor[i, j] = size * within[fixed + own[j]] + between[other]
            if is_new:
                is_definite = extend_factor(upper.factor, i)  # a failure leaves NaN for the rest
        if is_definite:
            newton_step(upper.factor, own.size, step, 1.0, noise[unit])
            for i in range(own.size):
                _move_mean(layer, upper, clusters, own[i], unit, step[i], cells)


@kernel
def draw_noncentred(
    layer: Layer,
    upper: Layer,
    clusters: Clusters,
    equations: Ints,
    priors: MovePriors,
    state: Vector,
    cells: Vector,
    noise: Matrix,
    exponentials: Vector,
) -> None:
    """Draw the regression of each of these variables' means, with all standardized residuals held.

    It must follow `draw_means`, whose sums it uses.
    """
    forward(priors.tape, state)
    count, side = upper.slots.shape
    residuals, slopes, weighted = clusters.rows[0], clusters.rows[1], clusters.rows[2]
    step, changes = upper.vectors[GRADIENT], upper.vectors[PRODUCTS]
    for move in range(equations.size):
        e = equations[move]
        mean, row = layer.variables[e, MEAN], layer.slots.shape[1] - layer.slots.shape[0] + e
        slots, size, is_definite = upper.slots[mean], 0, True
        set_weights(upper, mean, state)
        fill(residuals, 0.0)
        _add_rows(residuals, 1.0, upper.weights[mean], upper.deviations)
        fill(slopes, 0.0)
        _add_rows(slopes, 1.0, layer.precision[row], clusters.sums)
        for i in range(side + 1):  # the regressors, and then the residual
            if i == side or slots[i] >= 0:
                values, k = residuals if i == side else upper.deviations[i], 0
                for unit in range(values.size):
                    weighted[unit] = layer.precision[row, row] * clusters.sizes[unit] * values[unit]
                for j in range(i):
                    if slots[j] >= 0:
                        upper.factor[size, k] = dot(weighted, upper.deviations[j])
                        k += 1
                step[size], upper.factor[size, size] = dot(slopes, values), dot(weighted, values)
                if i < side:
                    upper.vectors[RIDGES, size] = upper.prior_precisions[mean, i]
                    upper.factor[size, size] += upper.prior_precisions[mean, i]
                is_definite &= extend_factor(upper.factor, size)
                size += 1
        if not is_definite:
            continue
        log_ratio = draw_coefficients(upper, mean, size, 1.0, 1.0, noise[move], state)
        factor, k = 1 + step[size - 1], 0
        for i in range(side):  # the mean's change, as a sum of the deviations
            changes[i] = (factor - 1) * upper.weights[mean, i] + (step[k] if slots[i] >= 0 else 0.0)
            k += slots[i] >= 0
        log_factor = math.log(abs(factor))
        log_ratio += exponentials[move] - log_factor
        state[upper.variables[mean, VARIANCE]] += 2 * log_factor
        for later in range(mean + 1, count):
            slope = upper.slots[later, side - count + mean]
            if slope >= 0:
                state[slope] /= factor
                log_ratio -= log_factor
                for i in range(side):
                    if slots[i] >= 0:
                        state[upper.slots[later, i]] -= state[slope] * changes[i]
        if is_accepted(priors, move, log_ratio, state):
            fill(slopes, 0.0)
            _add_rows(slopes, 1.0, changes, upper.deviations)
            for unit in range(slopes.size):
                _move_mean(layer, upper, clusters, e, unit, slopes[unit], cells)
