"""An interpreter for expressions that have a value in each row.

It runs a program on a tile of rows at a time, so each instruction is one vectorised loop and its
operands stay in the cache. Whatever is the same in every row comes from a tape.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel, scalar
from facsem.kernels.linear import dot, fill, gather, scatter
from facsem.kernels.normal import (
    far_tails,
    fast_exp,
    fast_log,
    fast_log1p,
    from_far_end,
    interval_masses,
    interval_quantiles,
    log_masses,
    small_log1p,
    to_normals,
)
from facsem.kernels.tape import (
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

# The fields of an instruction. RESULT and the OPERANDS (a, b and so on) are registers. C is a node
# of the tape, an address in `z`, or a place among the draws. WEIGHTS are nodes of the tape.
MOST_OPERANDS = 5
OPERATION, RESULT, C, LINK, COUNT, OPERANDS = range(6)
WEIGHTS = OPERANDS + MOST_OPERANDS
MOST_TERMS = 4

# Beside the tape's operations, of which SOFTPLUS and LOGISTIC take the DECAY of a as their b.
DECAY = -1  # exp(-|a|)
COMBINATION = -2  # c, plus each of COUNT operands times its weight
LOAD = -3  # the column at c
LOAD_ABOVE = -4  # the column at c, of a higher level
STORE = -5  # write a to the column at c
TALLY = -6  # add the sum of a b c over the rows to the adjoint of the node RESULT
SUM = -7  # write each cluster's sum of a b to the column at c
SCATTERED_SUM = -8  # as SUM, where a cluster's rows are not adjacent
UNIFORM = -9
NORMAL = -10  # a standard normal draw
# The functions of `normal.py` on the interval from a to b, with their arguments as operands.
FAR_TAIL, MASS, LOG_MASS, FROM_FAR_END, QUANTILE = range(-11, -16, -1)

ALIGNMENT = 8  # numbers in a line of the cache; a register is so much longer than a tile


class Program(NamedTuple):
    instructions: IntMatrix
    segments: IntMatrix  # for each pass: first instruction, end, first place in `rows`, count
    rows: Ints  # the rows of each pass, in increasing order
    # From an instruction's link on: each row's cluster, then each cluster's end or their number.
    links: Ints
    registers: Matrix


@scalar
def _term(total: float, weight: float, value: float) -> float:
    """Add one term. Unlike a kernel's loop, this may not reorder a sum whose terms cancel."""
    return total + weight * value


@inner
def _combine(
    instruction: Ints, values: Vector, out: Vector, a: Vector, b: Vector, c: Vector, d: Vector
) -> None:
    count, shift, weights = instruction[COUNT], values[instruction[C]], instruction[WEIGHTS:]
    s, t, u, v = values[weights[0]], values[weights[1]], values[weights[2]], values[weights[3]]
    if count == 0:
        fill(out, shift)
    elif count == 1:
        for i in range(out.size):
            out[i] = _term(shift, s, a[i])
    elif count == 2:
        for i in range(out.size):
            out[i] = _term(_term(shift, s, a[i]), t, b[i])
    elif count == 3:
        for i in range(out.size):
            out[i] = _term(_term(_term(shift, s, a[i]), t, b[i]), u, c[i])
    else:
        for i in range(out.size):
            out[i] = _term(_term(_term(_term(shift, s, a[i]), t, b[i]), u, c[i]), v, d[i])


@inner
def _arithmetic(operation: int, out: Vector, a: Vector, b: Vector) -> None:
    size = out.size
    if operation == MUL:
        for i in range(size):
            out[i] = a[i] * b[i]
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
    elif operation == DECAY:
        for i in range(size):
            out[i] = fast_exp(-abs(a[i]))
    elif operation == SOFTPLUS:
        for i in range(size):
            x = a[i]
            out[i] = (0.0 if x < 0 else x) + small_log1p(b[i])
    elif operation == LOGISTIC:
        for i in range(size):
            x, tail = a[i], b[i]
            out[i] = (1.0 if x >= 0 else (tail if x < 0 else x)) / (1 + tail)
    elif operation == MASK:
        for i in range(size):
            x = b[i]
            out[i] = x if a[i] != 0 else 0.0
    elif operation == LT:
        for i in range(size):
            out[i] = 1.0 if a[i] < b[i] else 0.0
    elif operation == EQ:
        for i in range(size):
            out[i] = 1.0 if a[i] == b[i] else 0.0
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
    registers = program.registers
    size = min(registers.shape[1] - ALIGNMENT, segment[3] - start)
    first = -(np.int64(registers.ctypes.data) >> 3) & (ALIGNMENT - 1)
    rows = program.rows[segment[2] + start :][:size]
    for step in range(segment[0], segment[1]):
        code = program.instructions[step]
        operation, at = code[OPERATION], code[C]
        a, b = registers[code[OPERANDS], first:][:size], registers[code[OPERANDS + 1], first:]
        if operation == TALLY:
            tape.adjoints[code[RESULT]] += tape.values[at] * dot(a, b)
            continue
        out = registers[code[RESULT], first:][:size]
        c, d = registers[code[OPERANDS + 2], first:], registers[code[OPERANDS + 3], first:]
        if operation == COMBINATION:
            _combine(code, tape.values, out, a, b, c, d)
        elif operation >= DECAY:
            _arithmetic(operation, out, a, b)
        elif operation == LOAD:
            gather(z[at:], rows, out)
        elif operation == STORE:
            scatter(a, rows, z[at:])
        elif operation == LOAD_ABOVE:
            above, links = z[at:], program.links[code[LINK] :]
            for i in range(size):
                out[i] = above[np.uint64(links[np.uint64(rows[i])])]
        elif operation == SUM:
            _sum_by_cluster(a, b, program.links[code[LINK] :], start, segment[3], z[at:])
        elif operation == SCATTERED_SUM:
            _sum_scattered(a, b, program.links[code[LINK] :], start, segment[3], z[at:])
        elif operation == FAR_TAIL:
            far_tails(a, b, out)
        elif operation == MASS:
            interval_masses(a, b, c, out)
        elif operation == LOG_MASS:
            log_masses(a, b, c, out)
        elif operation == FROM_FAR_END:
            from_far_end(a, b, c, out)
        elif operation == QUANTILE:
            interval_quantiles(a, b, c, d, registers[code[OPERANDS + 4], first:], out)
        else:
            drawn = uniforms[at + start :]
            for i in range(size):
                out[i] = drawn[i]
            if operation == NORMAL:
                to_normals(out)


@inner
def execute(program: Program, tape: Tape, z: Matrix, uniforms: Vector) -> None:
    """Run a program over all its rows. The tape must already have been evaluated."""
    flat = z.reshape(z.size)
    for s in range(program.segments.shape[0]):
        for start in range(0, program.segments[s, 3], program.registers.shape[1] - ALIGNMENT):
            _run_tile(program, program.segments[s], start, tape, flat, uniforms)


@kernel
def run_rows(program: Program, tape: Tape, state: Vector, z: Matrix, uniforms: Vector) -> None:
    """Evaluate the tape at `state`, and then run the program."""
    forward(tape, state)
    execute(program, tape, z, uniforms)
