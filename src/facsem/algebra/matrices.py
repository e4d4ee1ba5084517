"""Symbolic algebra of small matrices."""

from collections.abc import Iterable, Sequence

from facsem.algebra.expressions import ONE, ZERO, Expr, Operand, shared, sqrt, total

Triangle = list[list[Expr]]  # row i has i + 1 entries
Rows = list[list[Expr]]


def identity(size: int) -> Rows:
    return [[ONE if i == j else ZERO for j in range(size)] for i in range(size)]


def transposed(matrix: Rows) -> Rows:
    return [list(each) for each in zip(*matrix, strict=True)]


def dot(left: Iterable[Operand], right: Iterable[Operand]) -> Expr:
    return total(a * b for a, b in zip(left, right, strict=True))


def plus(left: Rows, right: Rows) -> Rows:
    return [
        [shared(a + b) for a, b in zip(*rows, strict=True)]
        for rows in zip(left, right, strict=True)
    ]


def times(left: Rows, right: Rows) -> Rows:
    columns = transposed(right)
    rows = [[(k, x) for k, x in enumerate(row) if x is not ZERO] for row in left]
    return [[shared(total(x * column[k] for k, x in row)) for column in columns] for row in rows]


def solve(matrix: Rows, right: Rows) -> Rows:
    """Return matrix^-1 right, by Gauss-Jordan elimination with the diagonal as the pivots."""
    rows = [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = rows[k] = [shared(x / rows[k][k]) for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k:
                rows[i] = [shared(x - row[k] * y) for x, y in zip(row, pivot, strict=True)]
    return [row[len(rows) :] for row in rows]


def cholesky(matrix: Sequence[Sequence[Expr]]) -> Triangle:
    factor: Triangle = []
    for i, given in enumerate(matrix):
        row: list[Expr] = []
        factor.append(row)
        for j in range(i + 1):
            rest = given[j] - total(row[k] * factor[j][k] for k in range(j))
            row.append(sqrt(rest) if j == i else rest / factor[j][j])
    return factor


def inverse(factor: Triangle) -> Triangle:
    result: Triangle = []
    for i, row in enumerate(factor):
        below = [-total(row[k] * result[k][j] for k in range(j, i)) for j in range(i)]
        result.append([entry / row[i] for entry in (*below, ONE)])
    return result
