"""An interpreter for expressions that have a value in each row.

It runs a program on a tile of rows at a time, so each instruction is one vectorised loop and its
operands stay in the cache. Whatever is the same in every row comes from a tape.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import TILE, dot, fill, gather, scatter
from facsem.kernels.normal import (
    draw_intervals,
    fast_exp,
    fast_log,
    fast_log1p,
    log_masses,
    to_normals,
)
from facsem.kernels.tape import (
    ADD,
    DIV,
    EQ,
    EXP,
    LOG,
    LOG1P,
    LOGISTIC,
    LT,
    MASK,
    MAX,
    MIN,
    MUL,
    SOFTPLUS,
    SQRT,
    Tape,
    apply,
    forward,
)

# Beside the tape's operations. An instruction is (operation, result, a, b, c, link): `result`, `a`
# and `b` are registers; `c` is a node of the tape, an address in `z`, or a place among the draws.
LOAD = -1  # the column at c
UNIFORM = -2
NUMBER = -3  # c
SHIFT = -4  # a + c
SCALE = -5  # a c
ADD_SCALED = -6  # a + b c
NORMAL = -7  # a standard normal draw
LOG_MASS = -8  # the log probability that a standard normal lies between a and b
BETWEEN = -9  # a standard normal draw between a and b
STORE = -10  # write a to the column at c
TALLY = -11  # add the sum of a b c over the rows to the adjoint of the node `result`
LOAD_ABOVE = -12  # the column at c, of a higher level
SUM = -13  # write each cluster's sum of a b to the column at c
TRUNCATED_QUANTILE = -14  # of a standard normal between a and b, at the probability in column c
SCATTERED_SUM = -15  # as SUM, where a cluster's rows are not adjacent


class Program(NamedTuple):
    instructions: IntMatrix
    segments: IntMatrix  # for each pass: first instruction, end, first place in `rows`, count
    rows: Ints  # the rows of each pass, in increasing order
    # From an instruction's link on: each row's cluster, then each cluster's end or their number.
    links: Ints
    registers: Matrix


@inner
def _arithmetic(operation: int, out: Vector, a: Vector, b: Vector, c: float) -> None:
    size = out.size
    if operation == ADD_SCALED or operation == ADD:
        for i in range(size):
            out[i] = a[i] + c * b[i]
    elif operation == MUL:
        for i in range(size):
            out[i] = a[i] * b[i]
    elif operation == SHIFT or operation == SCALE:
        slope, shift = (1.0, c) if operation == SHIFT else (c, 0.0)
        for i in range(size):
            out[i] = slope * a[i] + shift
    elif operation == DIV:
        for i in range(size):
            out[i] = a[i] / b[i]
    elif operation == SQRT:
        for i in range(size):
            out[i] = math.sqrt(a[i])
    elif operation == EXP:
        for i in range(size):
            x = a[i]
            out[i] = fast_exp(x) if x < 700 else x * math.inf
    elif operation == LOG:
        for i in range(size):
            x = a[i]
            otherwise = x if x > 1 else (-math.inf if x >= 0 else math.nan)
            out[i] = fast_log(x) if (x > 1e-307) & (x < math.inf) else otherwise
    elif operation == LOG1P:
        for i in range(size):
            x = a[i]
            otherwise = x if x > 0 else (-math.inf if x == -1 else math.nan)
            out[i] = fast_log1p(x) if (x > -1) & (x < math.inf) else otherwise
    elif operation == SOFTPLUS:
        for i in range(size):
            x = a[i]
            out[i] = (0.0 if x < 0 else x) + fast_log1p(fast_exp(-abs(x)))
    elif operation == LOGISTIC:
        for i in range(size):
            x = a[i]
            tail = fast_exp(-abs(x))
            out[i] = (1.0 if x >= 0 else (tail if x < 0 else x)) / (1 + tail)
    elif operation == MASK:
        for i in range(size):
            x = b[i]
            out[i] = x if a[i] != 0 else 0.0
    elif operation == LT or operation == EQ:
        below, equal = (1.0, 0.0) if operation == LT else (0.0, 1.0)
        for i in range(size):
            out[i] = below if a[i] < b[i] else (equal if a[i] == b[i] else 0.0)
    elif operation == MIN or operation == MAX:
        for i in range(size):
            x, y = a[i], b[i]
            out[i] = x if (x <= y) == (operation == MIN) else y
    else:
        for i in range(size):
            out[i] = apply(operation, a[i], b[i])


@inner
def _sum_by_cluster(
    a: Vector, b: Vector, links: Ints, start: int, count: int, sums: Vector
) -> None:
    done = 0
    while done < a.size:
        cluster = links[start + done]
        end = min(links[count + cluster] - start, a.size)
        goes_on = done == 0 and start > 0 and links[start - 1] == cluster
        sums[cluster] = dot(a[done:end], b[done:]) + (sums[cluster] if goes_on else 0.0)
        done = end


@inner
def _sum_scattered(a: Vector, b: Vector, links: Ints, start: int, count: int, sums: Vector) -> None:
    if start == 0:
        fill(sums[: links[count]], 0.0)
    clusters = links[start:]
    for i in range(a.size):
        sums[np.uint64(clusters[i])] += a[i] * b[i]


@inner
def _run_tile(
    program: Program, segment: Ints, start: int, tape: Tape, z: Vector, uniforms: Vector
) -> None:
    code, registers, size = program.instructions, program.registers, min(TILE, segment[3] - start)
    rows = program.rows[segment[2] + start :][:size]
    for step in range(segment[0], segment[1]):
        operation, result, c = code[step, 0], code[step, 1], code[step, 4]
        a, b = registers[code[step, 2], :size], registers[code[step, 3], :size]
        if operation == TALLY:
            tape.adjoints[result] += tape.values[c] * dot(a, b)
            continue
        out = registers[result, :size]
        if operation >= ADD_SCALED and not LOAD >= operation >= NUMBER:
            _arithmetic(operation, out, a, b, tape.values[c] if operation < 0 else 1.0)
        elif operation == LOAD:
            gather(z[c:], rows, out)
        elif operation == NUMBER:
            fill(out, tape.values[c])
        elif operation == STORE:
            scatter(a, rows, z[c:])
        elif operation == LOAD_ABOVE:
            above, links = z[c:], program.links[code[step, 5] :]
            for i in range(size):
                out[i] = above[np.uint64(links[np.uint64(rows[i])])]
        elif operation == SUM:
            _sum_by_cluster(a, b, program.links[code[step, 5] :], start, segment[3], z[c:])
        elif operation == SCATTERED_SUM:
            _sum_scattered(a, b, program.links[code[step, 5] :], start, segment[3], z[c:])
        elif operation == LOG_MASS:
            log_masses(a, b, out)
        elif operation == TRUNCATED_QUANTILE:
            gather(z[c:], rows, out)
            for i in range(size):  # an interval above zero is counted from its upper end
                out[i] = 1 - out[i] if a[i] + b[i] > 0 else out[i]
            draw_intervals(a, b, out)
        else:
            drawn = uniforms[c + start :]
            for i in range(size):
                out[i] = drawn[i]
            if operation == NORMAL:
                to_normals(out)
            elif operation == BETWEEN:
                draw_intervals(a, b, out)


@inner
def execute(program: Program, tape: Tape, z: Matrix, uniforms: Vector) -> None:
    """Run a program over all its rows. The tape must already have been evaluated."""
    flat = z.reshape(z.size)
    for s in range(program.segments.shape[0]):
        for start in range(0, program.segments[s, 3], TILE):
            _run_tile(program, program.segments[s], start, tape, flat, uniforms)


@kernel
def run_rows(program: Program, tape: Tape, state: Vector, z: Matrix, uniforms: Vector) -> None:
    """Evaluate the tape at `state`, and then run the program."""
    forward(tape, state)
    execute(program, tape, z, uniforms)
