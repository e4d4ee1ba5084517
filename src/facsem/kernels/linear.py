"""Small dense linear algebra, as loops: numpy's versions are slow to compile and they allocate."""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel

TILE = 256  # rows worked on at a time, so that scratch arrays stay in the first-level cache


class Cells(NamedTuple):
    """Entries of a symmetric matrix, each listed once: in 3 by 3 blocks, or else singly."""

    squares: IntMatrix  # three rows, and three columns
    pairs: IntMatrix


@inner
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@inner
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@inner
def fill(target: Vector, value: float) -> None:
    for i in range(target.size):
        target[i] = value


@inner
def gather(source: Vector, rows: Ints, target: Vector) -> None:
    """Copy `source[rows]` to `target`. The rows must be increasing."""
    if rows[rows.size - 1] - rows[0] == rows.size - 1:
        adjacent = source[rows[0] :]
        for i in range(rows.size):
            target[i] = adjacent[i]
    else:
        for i in range(rows.size):
            target[i] = source[np.uint64(rows[i])]


@inner
def scatter(source: Vector, rows: Ints, target: Vector) -> None:
    """Copy `source` to `target[rows]`. The rows must be increasing."""
    if rows[rows.size - 1] - rows[0] == rows.size - 1:
        adjacent = target[rows[0] :]
        for i in range(rows.size):
            adjacent[i] = source[i]
    else:
        for i in range(rows.size):
            target[np.uint64(rows[i])] = source[i]


@inner
def cholesky(matrix: Matrix, size: int) -> float:
    """Overwrite the leading lower triangle with its Cholesky factor.

    Returns the matrix's log determinant, or NaN if it is not positive definite.
    """
    log_determinant = 0.0
    for j in range(size):
        pivot = matrix[j, j]
        if not 0 < pivot < math.inf:
            return math.nan
        log_determinant += math.log(pivot)
        matrix[j, j] = root = math.sqrt(pivot)
        for i in range(j + 1, size):
            if matrix[i, j] != 0:  # patterns of missing indicators give mostly zeros
                matrix[i, j] /= root
                for k in range(j + 1, i + 1):
                    matrix[i, k] -= matrix[i, j] * matrix[k, j]
    return log_determinant


@inner
def solve_lower(factor: Matrix, size: int, values: Vector) -> None:
    for i in range(size):
        total = values[i]
        for k in range(i):
            total -= factor[i, k] * values[k]
        values[i] = total / factor[i, i]


@inner
def solve_upper(factor: Matrix, size: int, values: Vector) -> None:
    """Solve with the transpose of a lower triangular factor."""
    for i in range(size - 1, -1, -1):
        values[i] /= factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * values[i]


@inner
def invert(factor: Matrix, size: int, inverse: Matrix) -> None:
    """The inverse of a matrix from its Cholesky factor."""
    for i in range(size):
        for k in range(size):
            inverse[i, k] = 1.0 if k == i else 0.0
        solve_lower(factor, size, inverse[i])
        solve_upper(factor, size, inverse[i])


@inner
def _add_nine(z: Matrix, places: Ints, own: Ints, start: int, end: int, gram: Matrix) -> None:
    """Accumulate a 3 by 3 block of cross-products, in a third of the reads of nine dot products."""
    a, b, c = z[places[own[0]], start:end], z[places[own[1]], start:], z[places[own[2]], start:]
    u, v, w = z[places[own[3]], start:], z[places[own[4]], start:], z[places[own[5]], start:]
    au = av = aw = bu = bv = bw = cu = cv = cw = 0.0
    for i in range(a.size):
        au, av, aw = au + a[i] * u[i], av + a[i] * v[i], aw + a[i] * w[i]
        bu, bv, bw = bu + b[i] * u[i], bv + b[i] * v[i], bw + b[i] * w[i]
        cu, cv, cw = cu + c[i] * u[i], cv + c[i] * v[i], cw + c[i] * w[i]
    for cell, part in enumerate((au, av, aw, bu, bv, bw, cu, cv, cw)):
        j, k = own[cell // 3], own[3 + cell % 3]
        gram[j, k] = gram[k, j] = part + gram[j, k] if start else part


@kernel
def cross_products(z: Matrix, rows: int, columns: Ints, cells: Cells, gram: Matrix) -> None:
    """Recompute some cells of the cross-product matrix of `z[columns, :rows]`."""
    stride = 8 * TILE  # long columns are read from memory once, not once for each pair
    for start in range(0, rows, stride):
        end = min(start + stride, rows)
        for p in range(cells.squares.shape[0]):
            _add_nine(z, columns, cells.squares[p], start, end, gram)
        for p in range(cells.pairs.shape[0]):
            j, k = cells.pairs[p, 0], cells.pairs[p, 1]
            part = dot(z[columns[j], start:end], z[columns[k], start:end])
            gram[j, k] = gram[k, j] = part + gram[j, k] if start else part
