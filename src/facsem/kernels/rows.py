"""Joint normal draws of each row's unknown cells, for rows grouped by their pattern of unknowns.

The system is `A z ~ N(0, S)`, and Q = A' S^-1 A. With D the derivatives of the columns z in the
unknowns, the unknowns' precision is P = D' Q D, and the gradient of minus the log density is g = D'
Q z. The draw is N(current - P^-1 g, P^-1). Where D is constant, P is factored once for a pattern;
otherwise once for each row, a tile of rows at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import TILE, add_scaled, cholesky, fill, gather
from facsem.kernels.normal import to_normals
from facsem.kernels.system import System, precision_products, prepare

# The fields of a row of `Rows.patterns`: ranges in `rows` and `slopes`, and three facts. The
# first few unknowns, as many as UNLINKED, have no entries of P between them.
FIRST_ROW, END_ROW, FIRST_SLOPE, END_SLOPE, UNKNOWNS, UNLINKED, KIND = range(7)
# D is constant; or it varies by row; or rare patterns of one size are pooled, each of whose
# unknowns is one of the system's columns. A pool's FIRST_SLOPE is a place in `Pools.cells`.
CONSTANT, VARYING, POOLED = range(3)
# The fields of a row of `Rows.slopes`: the system's column COLUMN changes with the pattern's
# unknown number UNKNOWN, which is z[TARGET], at the rate z[RATE]. z[0] is the column of ones.
UNKNOWN, TARGET, COLUMN, RATE = range(4)


class Pools(NamedTuple):
    """Rows with rare patterns, grouped by their number of unknowns so that loops stay long."""

    cells: Ints  # the unknown columns of each pooled row
    visits: IntMatrix  # each cell's place and row, in the order of the rows
    neighbours: IntMatrix  # for each column, the number of its entries in Q, and their columns
    steps: Vector  # each cell's -g


class Rows(NamedTuple):
    patterns: IntMatrix
    rows: Ints
    slopes: IntMatrix
    pools: Pools
    work: Stack  # S^-1 A, Q and a pattern's precision
    tiles: Matrix  # scratch rows of TILE values


@inner
def _add_product(target: Vector, factor: float, left: Vector, right: Vector) -> None:
    for i in range(target.size):
        target[i] += factor * left[i] * right[i]


@inner
def _draw_with_common_precision(
    factor: Matrix, count: int, steps: Matrix, noise: Vector, size: int
) -> None:
    """Turn `steps` from -g into L^-T (noise - L^-1 g), where P = L L' in every row."""
    for v in range(count):
        step, scale = steps[v, :size], 1 / factor[v, v]
        for w in range(v):
            if factor[v, w] != 0:
                add_scaled(step, -factor[v, w], steps[w])
        for i in range(size):
            step[i] *= scale
    for v in range(count - 1, -1, -1):
        step, scale, own = steps[v, :size], 1 / factor[v, v], noise[v * size :]
        for w in range(v + 1, count):
            if factor[w, v] != 0:
                add_scaled(step, -factor[w, v], steps[w])
        for i in range(size):
            step[i] = (step[i] + own[i]) * scale


@inner
def draw_with_own_precisions(
    lower: Matrix, count: int, unlinked: int, steps: Matrix, noise: Vector, size: int
) -> None:
    """Turn `steps` from -g into L^-T (noise - L^-1 g), where each row has its own P = L L'.

    `lower` holds the packed lower triangles of P, and is overwritten by their factors.
    """
    for v in range(count):
        row = v * (v + 1) // 2
        for w in range(v if v < unlinked else 0, v + 1):
            cell, other = lower[row + w, :size], w * (w + 1) // 2
            for k in range(0 if w < unlinked else w):
                _add_product(cell, -1.0, lower[row + k], lower[other + k])
            if w < v:
                scale = lower[other + w]
                for i in range(size):
                    cell[i] *= scale[i]
                _add_product(steps[v, :size], -1.0, cell, steps[w])
            else:
                step = steps[v]
                for i in range(size):
                    cell[i] = 1 / math.sqrt(cell[i])  # the diagonal is kept inverted
                    step[i] *= cell[i]
    for v in range(count - 1, -1, -1):
        step, scale, own = steps[v, :size], lower[v * (v + 3) // 2], noise[v * size :]
        for w in range(max(v + 1, unlinked), count):
            _add_product(step, -1.0, lower[w * (w + 1) // 2 + v], steps[w])
        for i in range(size):
            step[i] = (step[i] + own[i]) * scale[i]


@inner
def _factor_pattern(slopes: IntMatrix, count: int, quadratic: Matrix, factor: Matrix) -> None:
    for v in range(count):
        for w in range(v + 1):
            factor[v, w] = 0.0
    for s in range(slopes.shape[0]):
        for t in range(slopes.shape[0]):
            v, w = slopes[s, UNKNOWN], slopes[t, UNKNOWN]
            if w <= v:
                factor[v, w] += quadratic[slopes[s, COLUMN], slopes[t, COLUMN]]
    if math.isnan(cholesky(factor, count)):
        for v in range(count):
            factor[v, v] = math.nan  # no step is taken


@inner
def _row_precisions(
    slopes: IntMatrix, count: int, quadratic: Matrix, rates: Matrix, lower: Matrix, size: int
) -> None:
    for cell in range(count * (count + 1) // 2):
        fill(lower[cell, :size], 0.0)
    for s in range(slopes.shape[0]):
        for t in range(slopes.shape[0]):
            v, w = slopes[s, UNKNOWN], slopes[t, UNKNOWN]
            weight = quadratic[slopes[s, COLUMN], slopes[t, COLUMN]]
            if w <= v and weight != 0:
                _add_product(lower[v * (v + 1) // 2 + w, :size], weight, rates[s], rates[t])


@inner
def _draw_tile(
    plan: Rows, pattern: Ints, columns: Ints, z: Matrix, rows: Ints, noise: Vector
) -> None:
    slopes, count = plan.slopes[pattern[FIRST_SLOPE] : pattern[END_SLOPE]], pattern[UNKNOWNS]
    size, quadratic = rows.size, plan.work[1]
    values, steps = plan.tiles[0], plan.tiles[1:]
    rates = steps[count:]
    for v in range(count):
        fill(steps[v, :size], 0.0)
    for s in range(slopes.shape[0] if pattern[KIND] == VARYING else 0):
        gather(z[slopes[s, RATE]], rows, rates[s])
    for j in range(columns.size):
        gathered = False
        for s in range(slopes.shape[0]):
            weight = quadratic[slopes[s, COLUMN], j]
            if weight == 0:
                continue
            if not gathered:
                gather(z[columns[j]], rows, values)
                gathered = True
            step = steps[slopes[s, UNKNOWN], :size]
            if slopes[s, RATE]:
                _add_product(step, -weight, rates[s], values)
            else:
                add_scaled(step, -weight, values)
    if pattern[KIND] == VARYING:
        lower = rates[slopes.shape[0] :]
        _row_precisions(slopes, count, quadratic, rates, lower, size)
        draw_with_own_precisions(lower, count, pattern[UNLINKED], steps, noise, size)
    else:
        _draw_with_common_precision(plan.work[2], count, steps, noise, size)
    for s in range(slopes.shape[0]):
        if s == 0 or slopes[s, UNKNOWN] != slopes[s - 1, UNKNOWN]:
            column, step = z[slopes[s, TARGET]], steps[slopes[s, UNKNOWN]]
            for i in range(size):
                if abs(step[i]) < math.inf:  # a precision that rounding made singular
                    column[rows[i]] += step[i]


@inner
def _find_pooled_steps(pools: Pools, quadratic: Matrix, columns: Ints, z: Matrix) -> None:
    """Compute -g for the pooled cells, in row order so that memory is read only once."""
    for visit in range(pools.visits.shape[0]):
        cell, row = np.uint64(pools.visits[visit, 0]), np.uint64(pools.visits[visit, 1])
        own, step = np.uint64(pools.cells[cell]), 0.0
        for k in range(1, pools.neighbours[own, 0] + 1):
            j = np.uint64(pools.neighbours[own, np.uint64(k)])
            step -= quadratic[own, j] * z[np.uint64(columns[j]), row]
        pools.steps[cell] = step


@inner
def _draw_pooled(
    plan: Rows, pattern: Ints, first: int, columns: Ints, z: Matrix, rows: Ints, noise: Vector
) -> None:
    """Draw the unknowns of pooled rows, whose cells begin at `first` in `Pools.cells`."""
    count, quadratic, cells = pattern[UNKNOWNS], plan.work[1], plan.pools.cells[first:]
    steps, lower, found = plan.tiles, plan.tiles[count:], plan.pools.steps[first:]
    for v in range(count):
        for i in range(rows.size):
            steps[v, i] = found[i * count + v]
        for w in range(v if v < pattern[UNLINKED] else 0, v + 1):
            entries = lower[v * (v + 1) // 2 + w]
            for i in range(rows.size):
                a, b = cells[np.uint64(i * count + v)], cells[np.uint64(i * count + w)]
                entries[i] = quadratic[np.uint64(a), np.uint64(b)]
    draw_with_own_precisions(lower, count, pattern[UNLINKED], steps, noise, rows.size)
    for v in range(count):
        for i in range(rows.size):
            if abs(steps[v, i]) < math.inf:
                own = np.uint64(cells[np.uint64(i * count + v)])
                z[np.uint64(columns[own]), np.uint64(rows[i])] += steps[v, i]


@kernel
def draw_rows(system: System, plan: Rows, state: Vector, z: Matrix, uniforms: Vector) -> None:
    """Redraw every pattern's unknowns, from one uniform for each cell."""
    to_normals(uniforms)
    prepare(system, state)
    precision_products(system, plan.work[0], system.columns.size, plan.work[1])
    _find_pooled_steps(plan.pools, plan.work[1], system.columns, z)
    used = 0
    for p in range(plan.patterns.shape[0]):
        pattern = plan.patterns[p]
        slopes, count = plan.slopes[pattern[FIRST_SLOPE] : pattern[END_SLOPE]], pattern[UNKNOWNS]
        if pattern[KIND] == CONSTANT:
            _factor_pattern(slopes, count, plan.work[1], plan.work[2])
        for start in range(pattern[FIRST_ROW], pattern[END_ROW], TILE):
            rows = plan.rows[start : min(start + TILE, pattern[END_ROW])]
            if pattern[KIND] == POOLED:
                first = pattern[FIRST_SLOPE] + count * (start - pattern[FIRST_ROW])
                _draw_pooled(plan, pattern, first, system.columns, z, rows, uniforms[used:])
            else:
                _draw_tile(plan, pattern, system.columns, z, rows, uniforms[used:])
            used += count * rows.size
