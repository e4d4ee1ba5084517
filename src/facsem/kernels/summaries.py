"""Recording a draw, and the passes over long series of draws that diagnostics need."""

from typing import NamedTuple

from facsem.arrays import Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import dot, fill
from facsem.kernels.rowwise import Program, run_rows
from facsem.kernels.tape import Tape, forward


class Recording(NamedTuple):
    program: Program  # tallies sums over the rows, into the first inputs of its tape
    program_tape: Tape
    sums: int
    tape: Tape
    outputs: Ints  # the tape nodes that are kept


@kernel
def record(plan: Recording, state: Vector, z: Matrix, out: Vector) -> None:
    """Write the reported quantities of the current draw to `out`."""
    tallies = plan.program_tape.adjoints
    fill(tallies, 0.0)
    run_rows(plan.program, plan.program_tape, state, z, out)
    for i in range(plan.sums):
        state[plan.program_tape.inputs[i]] = tallies[i]
    forward(plan.tape, state)
    for i in range(out.size):
        out[i] = plan.tape.values[plan.outputs[i]]


@inner
def _assign_scores(ordered: Vector, order: Ints, scores: Vector, out: Vector) -> None:
    """Write each draw's normal score. Ties get that of their mean rank.

    `scores` has an entry for every half rank.
    """
    first = 0
    for end in range(1, order.size + 1):
        if end == order.size or ordered[end] != ordered[first]:
            for i in range(first, end):
                out[order[i]] = scores[first + end - 1]
            first = end


@kernel
def normal_scores(
    ordered: Vector, order: Ints, scores: Vector, fold_order: Ints, out: Matrix
) -> None:
    """Rank-normalise sorted draws into `out[0]`, and their distance from the median to `out[1]`.

    The distances are two sorted runs, so a merge orders them. The rest of the arrays are scratch.
    """
    size, distances = order.size, out[2]
    _assign_scores(ordered, order, scores, out[0])
    median = 0.5 * (ordered[(size - 1) // 2] + ordered[size // 2])
    below, above = size // 2 - 1, size // 2
    for i in range(size):
        if above == size or (below >= 0 and median - ordered[below] <= ordered[above] - median):
            distances[i], fold_order[i] = median - ordered[below], order[below]
            below -= 1
        else:
            distances[i], fold_order[i] = ordered[above] - median, order[above]
            above += 1
    _assign_scores(distances, fold_order, scores, out[1])


@kernel
def autocovariances(centred: Matrix, out: Vector) -> None:
    """The first autocovariances, averaged over the chains in the rows."""
    for lag in range(out.size):
        total = 0.0
        for chain in range(centred.shape[0]):
            total += dot(centred[chain, lag:], centred[chain])
        out[lag] = total / centred.size
