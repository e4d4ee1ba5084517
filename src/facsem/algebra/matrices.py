"""Symbolic triangular algebra, for priors on small covariance matrices."""

from collections.abc import Sequence

from facsem.algebra.expressions import ONE, Expr, sqrt, total

Triangle = list[list[Expr]]  # row i has i + 1 entries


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
