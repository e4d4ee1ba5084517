"""Recording a draw, and the passes over long series of draws that diagnostics need."""

import math
from typing import NamedTuple

from facsem.arrays import Ints, Matrix, Stack, Vector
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


@inner
def _centre(chains: Matrix) -> float:
    """Subtract each chain's mean. Returns the variance of those means."""
    count, average, squares = chains.shape[0], 0.0, 0.0
    for k in range(count):
        chain, total = chains[k], 0.0
        for i in range(chain.size):
            total += chain[i]
        mean = total / chain.size
        for i in range(chain.size):
            chain[i] -= mean
        squares += (mean - average) ** 2 * k / (k + 1)
        average += (mean - average) / (k + 1)
    return float(squares / (count - 1))


@kernel
def diagnostic_series(
    draws: Vector,
    ordered: Vector,
    order: Ints,
    scores: Vector,
    ends: Vector,
    out: Stack,
    between: Vector,
) -> None:
    """Write the four series from which R-hat and the effective sizes are found.

    They are the normal scores of the draws, those of their distances from the median, and whether
    each draw is at most each of the two `ends`. Every chain is centred, and `between` gets the
    variance of the chains' means. `ordered` is `draws[order]`, and `order` is overwritten.
    """
    size, series = order.size, out.reshape((4, order.size))
    _assign_scores(ordered, order, scores, series[0])
    # The distances are two sorted runs, so a merge orders them. The last series lend their room.
    median = 0.5 * (ordered[(size - 1) // 2] + ordered[size // 2])
    distances, places, below, above = series[2], series[3], size // 2 - 1, size // 2
    for i in range(size):
        if above == size or (below >= 0 and median - ordered[below] <= ordered[above] - median):
            distances[i], places[i] = median - ordered[below], order[below]
            below -= 1
        else:
            distances[i], places[i] = ordered[above] - median, order[above]
            above += 1
    for i in range(size):
        order[i] = int(places[i])
    _assign_scores(distances, order, scores, series[1])
    for k in range(2):
        for i in range(size):
            series[2 + k, i] = 1.0 if draws[i] <= ends[k] else 0.0
    for k in range(4):
        between[k] = _centre(out[k])


@inner
def _autocovariance(centred: Matrix, lag: int, known: Vector) -> float:
    if lag < known.size:
        return float(known[lag])
    total = 0.0
    for chain in range(centred.shape[0]):
        total += dot(centred[chain, lag:], centred[chain])
    return total / centred.size


@kernel
def effective_size(centred: Matrix, between: float, known: Vector, most_lags: int) -> float:
    """The effective size of centred chains, by Geyer's (1992) initial monotone sequence.

    Autocovariances beyond those `known` are computed. Returns NaN if it needs over `most_lags`.
    """
    length, first = centred.shape[1], _autocovariance(centred, 0, known)
    variance, within = first + between, first * length / (length - 1)
    if variance == 0:
        return float(centred.size)
    last, time, least = max((length - 1) // 2, 1) - 1, -1.0, math.inf
    for k in range(most_lags // 2):
        even = 1 - (within - _autocovariance(centred, 2 * k, known)) / variance if k else 1.0
        pair = even + 1 - (within - _autocovariance(centred, 2 * k + 1, known)) / variance
        if pair <= 0 or k == last:
            time += even if pair >= 0 else max(even, 0.0)
            return centred.size / max(time, 1 / math.log10(centred.size))
        least = min(least, pair)
        time += 2 * least
    return math.nan
