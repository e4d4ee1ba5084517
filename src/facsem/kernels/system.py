"""A system of equations `A z ~ N(0, S)` for each row z of the data.

A is sparse and holds the path coefficients. S is the block-diagonal residual covariance matrix.
"""

from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, scalar
from facsem.kernels.linear import add_scaled, cholesky, fill, invert
from facsem.kernels.tape import Tape, forward

SHORT = 4  # a lone equation with fewer than a quarter of the columns is worked on entry by entry


class System(NamedTuple):
    tape: Tape
    columns: Ints  # the place in `z` of each of the system's columns
    paths: IntMatrix  # a row (equation, column, tape node) for each entry of A, by equation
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


@scalar
def end_of_block(paths: IntMatrix, blocks: IntMatrix, first: int) -> int:
    """Where the paths of a block of equations end, given where they begin."""
    end, beyond = first, blocks[paths[first, 0], 0] + blocks[paths[first, 0], 1]
    while end < paths.shape[0] and paths[end, 0] < beyond:
        end += 1
    return end


@inner
def precision_products(system: System, weighted: Matrix, wanted: int, quadratic: Matrix) -> None:
    """Fill `quadratic` with the first `wanted` rows of A' S^-1 A. `weighted` is scratch."""
    paths, blocks, values, first = system.paths, system.blocks, system.tape.values, 0
    for column in range(wanted):
        fill(quadratic[column], 0.0)
    while first < paths.shape[0]:
        end = end_of_block(paths, blocks, first)
        top, size = blocks[paths[first, 0], 0], blocks[paths[first, 0], 1]
        is_short = size == 1 and SHORT * (end - first) < system.columns.size
        for k in range(0 if is_short else size):
            fill(weighted[top + k], 0.0)
            for p in range(first, end):
                part = system.precision[paths[p, 0], k] * values[paths[p, 2]]
                weighted[top + k, paths[p, 1]] += part
        for p in range(first, end):
            if paths[p, 1] < wanted and is_short:
                weight, row = system.precision[top, 0] * values[paths[p, 2]], quadratic[paths[p, 1]]
                for q in range(first, end):
                    row[paths[q, 1]] += weight * values[paths[q, 2]]
            elif paths[p, 1] < wanted:
                add_scaled(quadratic[paths[p, 1]], values[paths[p, 2]], weighted[paths[p, 0]])
        first = end
