"""A target density that is a product over parts of the rows, such as groups.

Each part has its own `Marginal`, with its own cross-products, and its own matrix `z`. The parts
share only slots. A kernel cannot take a list, so their arrays are joined end to end.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import Cells, cross_products
from facsem.kernels.marginal import MOMENTS, Marginal, draw_responses, log_density
from facsem.kernels.responses import Responses
from facsem.kernels.rowwise import Program
from facsem.kernels.system import System
from facsem.kernels.tape import Tape

# The fields of a row of `Target.pieces`. The first piece's tape starts with all the moved slots.
# A later one's starts with MOVED of them, whose places among all are listed from POSITIONS on.
PART, ROWS, INTEGRATED, PRIOR, MOVED, POSITIONS = range(6)


class Target(NamedTuple):
    joined: Marginal
    starts: IntMatrix  # for each piece, where it starts in each array of `joined`; then the ends
    pieces: IntMatrix


class Piece(NamedTuple):
    density: Marginal
    z: Matrix


@inner
def _piece(target: Target, k: int, cells: Vector, extents: IntMatrix) -> Piece:
    """Cut one part's density and data out of the joined arrays."""
    whole, a, b, row = target.joined, target.starts[k], target.starts[k + 1], target.pieces[k]
    system, tape, program = whole.system, whole.system.tape, whole.rowwise
    density = Marginal(
        System(
            Tape(
                tape.program[a[0] : b[0]],
                tape.inputs[a[1] : b[1]],
                tape.values[a[2] : b[2]],
                tape.adjoints[a[3] : b[3]],
                tape.counts[a[4] : b[4]],
            ),
            system.columns[a[5] : b[5]],
            system.paths[a[6] : b[6]],
            system.blocks[a[7] : b[7]],
            system.precision[a[8] : b[8]],
            system.scratch[a[9] : b[9]],
        ),
        Responses(whole.responses.table[a[10] : b[10]], whole.responses.scratch[a[11] : b[11]]),
        row[ROWS],
        row[INTEGRATED],
        row[PRIOR],
        Cells(whole.changing.squares[a[12] : b[12]], whole.changing.pairs[a[13] : b[13]]),
        whole.work[a[14] : b[14]],
        Program(
            program.instructions[a[15] : b[15]],
            program.segments[a[16] : b[16]],
            program.rows[a[17] : b[17]],
            program.links[a[18] : b[18]],
            program.registers[a[19] : b[19]],
        ),
        whole.links[a[-2] : b[-2]],
        whole.tiles[a[-1] : b[-1]],
    )
    start, height, width = extents[row[PART], 0], extents[row[PART], 1], extents[row[PART], 2]
    return Piece(density, cells[start : start + height * width].reshape((height, width)))


@kernel
def update_cross_products(target: Target, cells: Vector, extents: IntMatrix) -> None:
    """Recompute, in each part, the cross-products that change between sweeps."""
    for k in range(target.pieces.shape[0]):
        own, z = _piece(target, k, cells, extents)
        cross_products(z, own.rows, own.system.columns, own.changing, own.work[MOMENTS])


@kernel
def total_log_density(target: Target, state: Vector, cells: Vector, extents: IntMatrix) -> float:
    """The sum of the parts' log densities. Its gradient is left in the first adjoints."""
    total, gradient = 0.0, target.joined.system.tape.adjoints
    for k in range(target.pieces.shape[0]):
        own, z = _piece(target, k, cells, extents)
        total += log_density(own, state, z)
        if total == -math.inf:
            break
        for i in range(target.pieces[k, MOVED] if k else 0):
            gradient[target.pieces[k, POSITIONS + i]] += own.system.tape.adjoints[i]
    return total


@kernel
def draw_all_responses(
    target: Target,
    state: Vector,
    cells: Vector,
    extents: IntMatrix,
    uniforms: Vector,
    is_evaluated: bool,
) -> None:
    """Draw each part's integrated latent responses, as `draw_responses` does."""
    used = 0
    for k in range(target.pieces.shape[0]):
        own, z = _piece(target, k, cells, extents)
        if own.responses.table.shape[0]:
            draw_responses(own, state, z, uniforms[used:], is_evaluated)
            used += own.responses.table.shape[0] * own.rows
