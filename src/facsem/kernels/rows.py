"""Joint normal draws of each row's unknown cells, for rows grouped by their pattern of unknowns.

With D the slopes of the columns in the unknowns, their precision is P = D' Q D and the gradient
of minus the log density is g = D' Q z. The draw is `now - P^-1 g` plus noise. Where D is
constant, P is factored once for a pattern; otherwise once a row, a tile of rows at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import TILE, add_scaled, cholesky, dot, fill, gather
from facsem.kernels.normal import to_normals
from facsem.kernels.system import System, prepare, weigh_paths

# The fields of a row of `Rows.patterns`: ranges in `rows` and `slopes`, and two facts.
FIRST_ROW, END_ROW, FIRST_SLOPE, END_SLOPE, UNKNOWNS, KIND = range(6)
# D is constant; or it varies by row; or rare patterns of one size are pooled, each of whose
# unknowns is one of the system's columns. A pool's FIRST_SLOPE is a place in `Rows.cells`.
CONSTANT, VARYING, POOLED = range(3)
# The fields of a row of `Rows.slopes`: the system's column COLUMN changes with the pattern's
# unknown number UNKNOWN, which is z[TARGET], at the rate z[RATE]. z[0] is the column of ones.
UNKNOWN, TARGET, COLUMN, RATE = range(4)


class Rows(NamedTuple):
    patterns: IntMatrix
    rows: Ints
    slopes: IntMatrix
    cells: Ints  # the unknown columns of each pooled row
    work: Stack  # S^-1 A, Q and a pattern's precision
    tiles: Matrix  # scratch rows of TILE values


@inner
def _add_product(target: Vector, factor: float, left: Vector, right: Vector) -> None:
    for i in range(target.size):
        target[i] += factor * left[i] * right[i]


@inner
def _draw_alike(factor: Matrix, count: int, steps: Matrix, noise: Vector, size: int) -> None:
    """Turn `steps` from -g into L^-T (noise - L^-1 g), with one factor L for all rows."""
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
def _draw_apart(lower: Matrix, count: int, steps: Matrix, noise: Vector, size: int) -> None:
    """The same, with each row's own precision in `lower`, packed by rows, which is factored."""
    for v in range(count):
        row = v * (v + 1) // 2
        for w in range(v + 1):
            cell, other = lower[row + w, :size], w * (w + 1) // 2
            for k in range(w):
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
        for w in range(v + 1, count):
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
        _draw_apart(lower, count, steps, noise, size)
    else:
        _draw_alike(plan.work[2], count, steps, noise, size)
    for s in range(slopes.shape[0]):
        if s == 0 or slopes[s, UNKNOWN] != slopes[s - 1, UNKNOWN]:
            column, step = z[slopes[s, TARGET]], steps[slopes[s, UNKNOWN]]
            for i in range(size):
                if abs(step[i]) < math.inf:  # a precision that rounding made singular
                    column[rows[i]] += step[i]


@inner
def _draw_pooled(
    plan: Rows, cells: Ints, count: int, columns: Ints, z: Matrix, rows: Ints, noise: Vector
) -> None:
    values, steps, lower = plan.work[2, 0, : columns.size], plan.tiles, plan.tiles[count:]
    for i in range(rows.size):
        for j in range(columns.size):
            values[j] = z[np.uint64(columns[j]), np.uint64(rows[i])]
        own, cell = cells[i * count :], 0
        for v in range(count):
            weights = plan.work[1, own[v]]
            steps[v, i] = -dot(values, weights)
            for w in range(v + 1):
                lower[cell + w, i] = weights[np.uint64(own[w])]
            cell += v + 1
    _draw_apart(lower, count, steps, noise, rows.size)
    for i in range(rows.size):
        for v in range(count):
            if abs(steps[v, i]) < math.inf:
                z[columns[cells[i * count + v]], rows[i]] += steps[v, i]


@kernel
def draw_rows(system: System, plan: Rows, state: Vector, z: Matrix, uniforms: Vector) -> None:
    """Redraw every pattern's unknowns, from one uniform for each cell."""
    to_normals(uniforms)
    prepare(system, state)
    weigh_paths(system, plan.work[0], system.columns.size, plan.work[1])
    used = 0
    for p in range(plan.patterns.shape[0]):
        pattern = plan.patterns[p]
        slopes, count = plan.slopes[pattern[FIRST_SLOPE] : pattern[END_SLOPE]], pattern[UNKNOWNS]
        if pattern[KIND] == CONSTANT:
            _factor_pattern(slopes, count, plan.work[1], plan.work[2])
        for start in range(pattern[FIRST_ROW], pattern[END_ROW], TILE):
            rows = plan.rows[start : min(start + TILE, pattern[END_ROW])]
            if pattern[KIND] == POOLED:
                cells = plan.cells[pattern[FIRST_SLOPE] + count * (start - pattern[FIRST_ROW]) :]
                _draw_pooled(plan, cells, count, system.columns, z, rows, uniforms[used:])
            else:
                _draw_tile(plan, pattern, system.columns, z, rows, uniforms[used:])
            used += count * rows.size
