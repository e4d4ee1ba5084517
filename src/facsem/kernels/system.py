"""A system of equations `A z ~ N(0, S)` for each row z of the data.

A is sparse and holds the path coefficients. S is the block-diagonal residual covariance matrix.
"""

from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner
from facsem.kernels.linear import add_scaled, cholesky, fill, invert
from facsem.kernels.tape import Tape, forward


class System(NamedTuple):
    tape: Tape
    columns: Ints  # the place in `z` of each of the system's columns
    paths: IntMatrix  # a row (equation, column, tape node) for each entry of A
    blocks: IntMatrix  # a row (first equation, size, nodes of its row of S ...) for each equation
    precision: Matrix  # each equation's row of its block of S^-1
    scratch: Stack  # two of the largest block's size; the first is left with the last one's factor


@inner
def prepare(system: System, state: Vector) -> float:
    """Evaluate A and S^-1 at `state`. Returns log |S|, or NaN if S is not positive definite."""
    forward(system.tape, state)
    values, blocks, factor = system.tape.values, system.blocks, system.scratch[0]
    log_determinant, first = 0.0, 0
    while first < blocks.shape[0]:
        size = blocks[first, 1]
        for i in range(size):
            for k in range(i + 1):
                factor[i, k] = values[blocks[first + i, 2 + k]]
        log_determinant += cholesky(factor, size)
        invert(factor, size, system.precision[first : first + size])
        first += size
    return log_determinant


@inner
def precision_products(system: System, weighted: Matrix, wanted: int, quadratic: Matrix) -> None:
    """Fill `weighted` with S^-1 A, and `quadratic` with the first `wanted` rows of A' S^-1 A."""
    paths, blocks, values = system.paths, system.blocks, system.tape.values
    for equation in range(blocks.shape[0]):
        fill(weighted[equation], 0.0)
    for p in range(paths.shape[0]):
        equation = paths[p, 0]
        for k in range(blocks[equation, 1]):
            part = system.precision[equation, k] * values[paths[p, 2]]
            weighted[blocks[equation, 0] + k, paths[p, 1]] += part
    for column in range(wanted):
        fill(quadratic[column], 0.0)
    for p in range(paths.shape[0]):
        if paths[p, 1] < wanted:
            add_scaled(quadratic[paths[p, 1]], values[paths[p, 2]], weighted[paths[p, 0]])
