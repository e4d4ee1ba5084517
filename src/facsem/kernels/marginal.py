"""The log density of a system's parameters with its first columns integrated out, and its gradient.

The system is `A z ~ N(0, S)` in each of n rows. With Q = A' S^-1 A, the integrated columns l are
normal given the others o, with precision Q_ll and mean W z_o, where W = -Q_ll^-1 Q_lo. So the
density needs only the cross-products of the others. By Fisher's identity, its gradient is that of
the complete-data density at the expected cross-products E: -S^-1 A E in A, and (S^-1 A E A' S^-1 -
n S^-1) / 2 in S.

The integrated columns may be latent responses, if these are independent given the rest. Then the
probability of their categories multiplies the density, and E uses truncated normal moments.

The gradient reads E only where two columns share a block of equations. Where the other columns are
many and change in every sweep, those entries are cheaper to sum over the rows in each evaluation
than all the cross-products are to keep.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import TILE, Cells, add_scaled, cholesky, dot, fill, invert
from facsem.kernels.responses import Responses, draw_response, integrate_response
from facsem.kernels.rowwise import Program, execute
from facsem.kernels.system import SHORT, System, end_of_block, precision_products, prepare
from facsem.kernels.tape import backward

# The matrices of `Marginal.work`, each with a column for each of the system's columns.
MOMENTS, PATH_MOMENTS, WEIGHTED, QUADRATIC, COVARIANCE, SLOPES, RESIDUAL_MOMENTS = range(7)
WORK_MATRICES = 7


class Marginal(NamedTuple):
    """A compiled target density: a system, a log prior, and terms that are summed over rows."""

    system: System
    responses: Responses
    rows: int  # how many of the first rows of `z` it covers
    integrated: int  # how many of the first columns are integrated out
    prior: int  # the tape node of the log prior, Jacobians included
    changing: Cells  # the other columns' cross-products that change between sweeps
    work: Stack  # MOMENTS holds the other columns' cross-products
    # The part of the density that is summed over rows. It tallies its gradient in the tape's
    # adjoints, and its value in the last of them, which belongs to no node.
    rowwise: Program
    # If E is summed over the rows: each other column with an integrated one that shares its block.
    links: IntMatrix
    tiles: Matrix  # two scratch rows for each integrated column


@inner
def _condition(target: Marginal) -> float:
    """Compute the integrated columns' conditional covariance and W. Returns log |Q_ll|."""
    count, work = target.integrated, target.work
    quadratic, covariance, slopes = work[QUADRATIC], work[COVARIANCE], work[SLOPES]
    if count == 0:
        return 0.0
    precision_products(target.system, work[WEIGHTED], count, quadratic)
    log_determinant = cholesky(quadratic, count)
    invert(quadratic, count, covariance)
    for i in range(0 if target.links.shape[0] else count):
        fill(slopes[i], 0.0)
        for k in range(count):
            add_scaled(slopes[i, count:], -covariance[i, k], quadratic[k, count:])
    return log_determinant


@inner
def _expect_moments(target: Marginal, z: Matrix) -> tuple[float, float]:
    """Fill in the entries of E that involve integrated columns.

    Returns the log probability of the observed categories, and the sum of E[t^2] - 1 over all
    standardized responses t.
    """
    count, work, tape = target.integrated, target.work, target.system.tape
    moments, covariance, others = work[MOMENTS], work[COVARIANCE], target.system.columns[count:]
    log_probability = excess = 0.0
    for i in range(count):
        slopes = work[SLOPES, i, count:]
        for j in range(count, count + others.size):
            moments[i, j] = dot(slopes, moments[j, count:])
        for k in range(i + 1):
            expected = dot(work[SLOPES, k, count:], moments[i, count:])
            moments[i, k] = moments[k, i] = expected + target.rows * covariance[i, k]
        if i < target.responses.table.shape[0]:
            sd, cross_moments = math.sqrt(covariance[i, i]), work[QUADRATIC, i, count:]
            own_probability, own_excess = integrate_response(
                target.responses,
                i,
                z,
                target.rows,
                others,
                slopes,
                sd,
                tape.values,
                tape.adjoints,
                cross_moments,
            )
            log_probability += own_probability
            excess += own_excess
            moments[i, i] += 2 * sd * dot(slopes, cross_moments) + sd * sd * own_excess
            add_scaled(moments[i, count:], sd, cross_moments)
        for j in range(count, count + others.size):
            moments[j, i] = moments[i, j]
    return log_probability, excess


@inner
def _sum_moments(target: Marginal, z: Matrix) -> None:
    """Fill in the needed entries of E from each row's conditional means of the latents."""
    count, links, columns = target.integrated, target.links, target.system.columns
    moments, quadratic = target.work[MOMENTS], target.work[QUADRATIC]
    covariance, slopes, means = target.work[COVARIANCE], target.tiles, target.tiles[count:]
    for i in range(count):
        fill(moments[i], 0.0)
        add_scaled(moments[i, :count], float(target.rows), covariance[i])
    for start in range(0, target.rows, TILE):
        size = min(TILE, target.rows - start)
        for i in range(2 * count):
            fill(target.tiles[i], 0.0)
        for p in range(links.shape[0]):
            j, i = links[p, 0], links[p, 1]
            add_scaled(slopes[i, :size], -quadratic[i, j], z[columns[j], start:])
        for i in range(count):
            for k in range(count):
                add_scaled(means[i, :size], covariance[i, k], slopes[k])
            for k in range(i + 1):
                moments[i, k] += dot(means[i, :size], means[k])
        for p in range(links.shape[0]):
            j, i = links[p, 0], links[p, 1]
            moments[i, j] += dot(means[i, :size], z[columns[j], start:])
    for i in range(count):
        for k in range(i):
            moments[k, i] = moments[i, k]
    for p in range(links.shape[0]):
        moments[links[p, 0], links[p, 1]] = moments[links[p, 1], links[p, 0]]


@inner
def _path_gradient(system: System, work: Stack) -> float:
    """Add the gradient in A to the adjoints, and compute A E A'. Returns tr(S^-1 A E A')."""
    paths, blocks, tape = system.paths, system.blocks, system.tape
    path_moments, residual_moments = work[PATH_MOMENTS], work[RESIDUAL_MOMENTS]
    for equation in range(blocks.shape[0]):
        fill(residual_moments[equation, : blocks[equation, 1]], 0.0)
    first, moments = 0, work[MOMENTS]
    while first < paths.shape[0]:
        end = end_of_block(paths, blocks, first)
        top, size = blocks[paths[first, 0], 0], blocks[paths[first, 0], 1]
        if size == 1 and SHORT * (end - first) < system.columns.size:
            for p in range(first, end):
                moment, row = 0.0, moments[paths[p, 1]]
                for q in range(first, end):
                    moment += tape.values[paths[q, 2]] * row[paths[q, 1]]
                path_moments[top, paths[p, 1]] = moment
        else:
            for k in range(size):
                fill(path_moments[top + k], 0.0)
            for p in range(first, end):
                add_scaled(
                    path_moments[paths[p, 0]], tape.values[paths[p, 2]], moments[paths[p, 1]]
                )
        first = end
    trace = 0.0
    for p in range(paths.shape[0]):
        equation, column, node = paths[p, 0], paths[p, 1], paths[p, 2]
        slope = 0.0
        for k in range(blocks[equation, 1]):
            moment = path_moments[blocks[equation, 0] + k, column]
            slope += system.precision[equation, k] * moment
            residual_moments[equation, k] += tape.values[node] * moment
        tape.adjoints[node] -= slope
        trace += tape.values[node] * slope
    return trace


@inner
def _covariance_gradient(system: System, residual_moments: Matrix, rows: int) -> None:
    """Add the gradient in S to the adjoints."""
    blocks, precision, half = system.blocks, system.precision, system.scratch[1, 0]
    for equation in range(blocks.shape[0]):
        first, size = blocks[equation, 0], blocks[equation, 1]
        for k in range(size):
            half[k] = dot(precision[equation, :size], residual_moments[first + k])
        for k in range(size):
            slope = dot(precision[first + k, :size], half) - rows * precision[equation, k]
            system.tape.adjoints[blocks[equation, 2 + k]] += 0.5 * slope


@kernel
def log_density(target: Marginal, state: Vector, z: Matrix) -> float:
    """The log density, up to a constant. Its gradient is left in the tape's first adjoints."""
    system, rows = target.system, target.rows
    log_determinant = prepare(system, state) + _condition(target)
    total = system.tape.values[target.prior] - 0.5 * rows * log_determinant
    if not abs(total) < math.inf:
        return -math.inf
    fill(system.tape.adjoints, 0.0)
    system.tape.adjoints[target.prior] = 1.0
    log_probability = excess = 0.0
    if target.links.shape[0]:
        _sum_moments(target, z)
    else:
        log_probability, excess = _expect_moments(target, z)
    total += log_probability - 0.5 * (_path_gradient(system, target.work) - excess)
    _covariance_gradient(system, target.work[RESIDUAL_MOMENTS], rows)
    execute(target.rowwise, system.tape, z, state)
    total += system.tape.adjoints[-1]
    backward(system.tape)
    return total if abs(total) < math.inf else -math.inf


@inner
def draw_responses(
    target: Marginal, state: Vector, z: Matrix, uniforms: Vector, is_evaluated: bool
) -> None:
    """Draw the integrated latent responses from their full conditionals.

    `is_evaluated` says that the density was last evaluated at this very state.
    """
    system, count = target.system, target.integrated
    if not (is_evaluated or abs(prepare(system, state) + _condition(target)) < math.inf):
        return
    for i in range(target.responses.table.shape[0]):
        draw_response(
            target.responses,
            i,
            z,
            target.rows,
            system.columns[count:],
            target.work[SLOPES, i, count:],
            math.sqrt(target.work[COVARIANCE, i, i]),
            system.tape.values,
            uniforms[i * target.rows :],
            z[system.columns[i]],
            is_evaluated,
        )
