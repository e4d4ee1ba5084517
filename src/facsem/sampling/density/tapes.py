"""Compiling expressions in the state's slots into tapes."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, walk
from facsem.arrays import IntMatrix, Ints
from facsem.kernels.tape import OPERATIONS, Tape


def ints(values: Iterable[int]) -> Ints:
    return np.array(list(values), dtype=np.int64)


def table(rows: Sequence[Sequence[int]], width: int) -> IntMatrix:
    """Rows of integers, padded with zeros to at least this width."""
    out = np.zeros((len(rows), max([width, *map(len, rows)])), dtype=np.int64)
    for row, values in zip(out, rows, strict=True):
        row[: len(values)] = values
    return out


def compile_tape(
    outputs: Iterable[Expr], first: Sequence[Expr] = ()
) -> tuple[Tape, dict[Expr, int]]:
    """A tape whose inputs begin with the slots `first`, and the node of each expression in it."""
    order = walk(outputs)
    inputs = list(dict.fromkeys([*first, *(each for each in order if each.op == "slot")]))
    nodes = {each: place for place, each in enumerate(inputs)}
    values = [np.nan] * len(inputs)  # unlike any state, so that the first evaluation is whole
    results: dict[tuple[int, int, int], int] = {}

    def emit(operation: str, left: int, right: int) -> int:
        key = (OPERATIONS.index(operation), left, right)
        if key not in results:
            results[key] = len(values)
            values.append(0.0)
        return results[key]

    for each in order:
        if each.op == "constant":
            nodes[each] = len(values)
            values.append(each.key)
        elif each.op == "named":
            nodes[each] = nodes[each.args[0]]
        elif each.op == "dot":
            pairs = zip(*(operand.args for operand in each.args), strict=True)
            terms = [emit("mul", nodes[a], nodes[b]) for a, b in pairs if a is not ZERO is not b]
            nodes[each] = reduce(partial(emit, "add"), terms) if terms else nodes[ZERO]
        elif each.op not in ("slot", "vector"):
            left, *others = (nodes[arg] for arg in each.args)
            for right in others or [left]:
                left = emit(each.op, left, right)
            nodes[each] = left
    moved = len(set(first))
    held, moving, changing = list[int](), list[int](), set(range(moved))
    for (op, a, b), at in results.items():
        if moves := a in changing or b in changing or len(inputs) == moved:
            changing.add(at)
        (moving if moves else held).extend((op, at, a, b))
    return Tape(
        ints(held + moving).reshape(-1, 4),
        ints(each.key for each in inputs),
        np.array(values),
        np.zeros(len(values) + 1),
        ints([moved, len(held) // 4]),
    ), nodes
