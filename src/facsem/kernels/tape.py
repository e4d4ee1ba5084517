"""An interpreter for expressions of parameters, with reverse-mode automatic differentiation.

A tape's program has a row `(operation, result, left, right)` for each node. A node's adjoint is the
derivative of the output with respect to that node.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Vector
from facsem.kernels.compile import inner
from facsem.kernels.normal import normal_quantile

OPERATIONS = (
    *("add", "mul", "div", "pow", "min", "max", "lt", "le", "eq", "mask"),
    *("exp", "log", "sqrt", "log1p", "expm1", "tanh", "phi", "iphi", "abs", "floor"),
    *("softplus", "logistic"),
)
ADD, MUL, DIV, POW, MIN, MAX, LT, LE, EQ, MASK = range(10)
EXP, LOG, SQRT, LOG1P, EXPM1, TANH, PHI, IPHI, ABS, FLOOR, SOFTPLUS, LOGISTIC = range(10, 22)


class Tape(NamedTuple):
    program: IntMatrix
    inputs: Ints  # the places in the state's vector of the first values
    values: Vector  # inputs, then constants and nodes
    adjoints: Vector
    # How many of the first inputs are being moved, and how many of the first operations depend on
    # none of them. Those get no adjoints, and are repeated only if another input has changed.
    counts: Ints


@inner
def apply(operation: int, a: float, b: float) -> float:
    if operation == ADD:
        return a + b
    if operation == MUL:
        return a * b
    if operation == DIV:
        return a / b
    if operation == POW:
        return math.pow(a, b)
    if operation == MIN:
        return a if a <= b else b
    if operation == MAX:
        return a if a >= b else b
    if operation == LT:
        return 1.0 if a < b else 0.0
    if operation == LE:
        return 1.0 if a <= b else 0.0
    if operation == EQ:
        return 1.0 if a == b else 0.0
    if operation == MASK:
        return b if a != 0 else 0.0
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == PHI:
        return 0.5 * math.erfc(-a / math.sqrt(2))
    if operation == IPHI:
        return normal_quantile(a)
    if operation == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if operation == LOGISTIC:
        return 1 / (1 + math.exp(-a))
    return abs(a) if operation == ABS else float(np.floor(a))


@inner
def _partials(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    if operation == DIV:
        return 1 / b, -result / b
    if operation == POW:
        return b * math.pow(a, b - 1), result * math.log(a) if a > 0 else 0.0
    if operation == MIN or operation == MAX:
        return (1.0, 0.0) if result == a else (0.0, 1.0)
    if operation == MASK:
        return 0.0, 1.0 if a != 0 else 0.0
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1 / a, 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == LOG1P:
        return 1 / (1 + a), 0.0
    if operation == EXPM1:
        return result + 1, 0.0
    if operation == TANH:
        return 1 - result * result, 0.0
    if operation == PHI:
        return math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi), 0.0
    if operation == IPHI:
        return math.exp(0.5 * result * result) * math.sqrt(2 * math.pi), 0.0
    if operation == SOFTPLUS:
        return -math.expm1(-result), 0.0
    if operation == LOGISTIC:
        return result * (1 - result), 0.0
    if operation == ABS:
        return 1.0 if a >= 0 else -1.0, 0.0
    return 0.0, 0.0


@inner
def forward(tape: Tape, state: Vector) -> None:
    """Evaluate every node at the state's values."""
    program, values, first = tape.program, tape.values, tape.counts[1]
    for i in range(tape.inputs.size):
        value = state[np.uint64(tape.inputs[i])]  # an unsigned index needs no test of its sign
        first = 0 if i >= tape.counts[0] and value != values[i] else first
        values[i] = value
    for i in range(first, program.shape[0]):
        row = program[np.uint64(i)]
        operation, result = row[0], np.uint64(row[1])
        a, b = values[np.uint64(row[2])], values[np.uint64(row[3])]
        if operation == ADD:
            values[result] = a + b
        elif operation == MUL:
            values[result] = a * b
        else:
            values[result] = apply(operation, a, b)


@inner
def backward(tape: Tape) -> None:
    """Propagate the adjoints from the outputs back to the moved inputs, by the chain rule."""
    program, values, adjoints = tape.program, tape.values, tape.adjoints
    for i in range(program.shape[0] - 1, tape.counts[1] - 1, -1):
        row = program[np.uint64(i)]
        operation, result = row[0], np.uint64(row[1])
        left, right = np.uint64(row[2]), np.uint64(row[3])
        weight = adjoints[result]
        if weight == 0:
            continue
        if operation == ADD:
            by_left, by_right = 1.0, 1.0
        elif operation == MUL:
            by_left, by_right = values[right], values[left]
        else:
            by_left, by_right = _partials(operation, values[left], values[right], values[result])
        adjoints[left] += weight * by_left
        adjoints[right] += weight * by_right
