"""An interpreter for expressions that have a value in each row.

It runs a program on a tile of rows at a time, so each instruction is one vectorised loop and its
operands stay in the cache. Whatever is the same in every row comes from a tape.
"""

import math
from typing import NamedTuple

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

# Beside the tape's operations. An instruction is (operation, result, a, b, c); `c` is a node of
# the tape unless said otherwise, and the others are registers.
LOAD = -1  # the column `c`
UNIFORM = -2  # the row's uniform draw number `c`
NUMBER = -3  # c
SHIFT = -4  # a + c
SCALE = -5  # a c
ADD_SCALED = -6  # a + b c
NORMAL = -7  # a standard normal, from the row's uniform draw number `c`
LOG_MASS = -8  # the log probability that a standard normal lies between a and b
BETWEEN = -9  # a standard normal between a and b, from the row's uniform draw number `c`
STORE = -10  # write a to the column `c`
TALLY = -11  # add the sum of a b c over the rows to the adjoint of the node `result`


class Program(NamedTuple):
    instructions: IntMatrix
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
def execute(program: Program, tape: Tape, z: Matrix, rows: Ints, uniforms: Vector) -> None:
    """Run on the listed rows, which are in order. The tape has been evaluated."""
    code, registers, count = program.instructions, program.registers, rows.size
    for start in range(0, count if code.shape[0] else 0, TILE):
        tile = rows[start : start + TILE]
        for step in range(code.shape[0]):
            operation, result, c = code[step, 0], code[step, 1], code[step, 4]
            a, b = registers[code[step, 2], : tile.size], registers[code[step, 3], : tile.size]
            if operation == TALLY:
                tape.adjoints[result] += tape.values[c] * dot(a, b)
                continue
            out = registers[result, : tile.size]
            if operation >= ADD_SCALED and not LOAD >= operation >= NUMBER:
                _arithmetic(operation, out, a, b, tape.values[c] if operation < 0 else 1.0)
            elif operation == LOAD:
                gather(z[c], tile, out)
            elif operation == NUMBER:
                fill(out, tape.values[c])
            elif operation == STORE:
                scatter(a, tile, z[c])
            elif operation == LOG_MASS:
                log_masses(a, b, out)
            else:
                drawn = uniforms[c * count + start :]
                for i in range(out.size):
                    out[i] = drawn[i]
                if operation == NORMAL:
                    to_normals(out)
                elif operation == BETWEEN:
                    draw_intervals(a, b, out)


@kernel
def run_rows(
    program: Program, tape: Tape, state: Vector, z: Matrix, rows: Ints, uniforms: Vector
) -> None:
    forward(tape, state)
    execute(program, tape, z, rows, uniforms)
