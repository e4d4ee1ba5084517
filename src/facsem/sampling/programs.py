"""Compiling expressions that have a value in each row into programs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, factors_of, product, terms_of, total, walk
from facsem.kernels import rowwise
from facsem.kernels.linear import TILE
from facsem.kernels.rowwise import Program
from facsem.kernels.tape import OPERATIONS
from facsem.sampling.tapes import table

_DRAWS = {"uniform": rowwise.UNIFORM, "normal": rowwise.NORMAL, "between": rowwise.BETWEEN}
_NONE = -1


class _Instruction(NamedTuple):
    """Its operands are the numbers of earlier instructions, until registers are given out."""

    operation: int
    a: int = _NONE
    b: int = _NONE
    c: Expr | int = 0
    tallied: Expr | None = None


def _split(value: Expr) -> tuple[Expr, list[Expr]]:
    """The factor that is the same in every row, and the others."""
    factors = factors_of(value)
    return product(f for f in factors if not f.by_row), [f for f in factors if f.by_row]


class ProgramBuilder:
    def __init__(self, place: Callable[[Expr], int]) -> None:
        self._place = place
        self._instructions: list[_Instruction] = []
        self._numbers: dict[_Instruction, int] = {}
        self._draws: dict[Expr, int] = {}
        self._results: dict[Expr, tuple[Expr, int]] = {}  # a scale, and the instruction it scales

    @property
    def draws(self) -> int:
        """How many uniform draws each row takes."""
        return len(self._draws)

    @property
    def numbers(self) -> list[Expr]:
        """What the tape must hold."""
        found = [x for each in self._instructions for x in (each.c, each.tallied)]
        return [each for each in found if isinstance(each, Expr)]

    def store(self, values: Mapping[int, Expr]) -> None:
        """Write columns, by their places. All are computed before any is written."""
        computed = {place: self._value(value) for place, value in values.items()}
        self._instructions += [_Instruction(rowwise.STORE, a, c=c) for c, a in computed.items()]

    def tally(self, value: Expr, node: Expr | None) -> None:
        """Add the sum over the rows to a node's adjoint, or with no node to the total."""
        for term in terms_of(value):
            scale, factors = _split(term)
            left, right = product(factors[:-1]), product(factors[-1:])
            (first, a), (second, b) = self._scaled(left), self._scaled(right)
            if term is not ZERO:
                self._instructions.append(
                    _Instruction(rowwise.TALLY, a, b, scale * first * second, node)
                )

    def _emit(self, operation: int, a: int = _NONE, b: int = _NONE, c: Expr | int = 0) -> int:
        instruction = _Instruction(operation, a, b, c)
        if instruction not in self._numbers:
            self._numbers[instruction] = len(self._instructions)
            self._instructions.append(instruction)
        return self._numbers[instruction]

    def _value(self, value: Expr) -> int:
        scale, result = self._scaled(value)
        return result if scale is ONE else self._emit(rowwise.SCALE, result, c=scale)

    def _scaled(self, value: Expr) -> tuple[Expr, int]:
        """Scales are carried along, for a later sum or tally applies them at no cost."""
        if not value.by_row:
            return ONE, self._emit(rowwise.NUMBER, c=value)
        if value not in self._results:
            for each in walk([value], lambda node: node in self._results or not node.by_row):
                if each.by_row and each not in self._results:
                    self._results[each] = self._compute(each)
        return self._results[value]

    def _compute(self, value: Expr) -> tuple[Expr, int]:
        if value.op == "column":
            return ONE, self._emit(rowwise.LOAD, c=self._place(value))
        if value.op == "named":
            return self._scaled(value.args[0])
        if value.op == "add":
            return ONE, self._sum(value)
        if value.op == "mul":
            scale, factors = _split(value)
            scales, (result, *others) = zip(*map(self._scaled, factors), strict=True)
            for other in others:
                result = self._emit(OPERATIONS.index("mul"), result, other)
            return product((scale, *scales)), result
        if value.op == "div" and not value.args[1].by_row:
            scale, result = self._scaled(value.args[0])
            return scale / value.args[1], result
        operands = [self._value(arg) for arg in value.args]
        if value.op in _DRAWS:
            a, b = operands or (_NONE, _NONE)
            draw = self._draws.setdefault(value, len(self._draws))
            return ONE, self._emit(_DRAWS[value.op], a, b, draw)
        operation = rowwise.LOG_MASS if value.op == "log_mass" else OPERATIONS.index(value.op)
        return ONE, self._emit(operation, operands[0], operands[-1])

    def _sum(self, value: Expr) -> int:
        terms = [term for term in value.args if term.by_row]
        first, *others = sorted(terms, key=lambda term: self._scaled(term)[0] is not ONE)
        result = self._value(first)
        for scale, other in map(self._scaled, others):
            result = self._emit(rowwise.ADD_SCALED, result, other, scale)
        shift = total(term for term in value.args if not term.by_row)
        return result if shift is ZERO else self._emit(rowwise.SHIFT, result, c=shift)

    def build(self, nodes: Mapping[Expr, int]) -> Program:
        """A register is used again once its value is dead, but never as an operand's result."""
        last_use = {x: i for i, each in enumerate(self._instructions) for x in (each.a, each.b)}
        registers, free, count, rows = {_NONE: 0}, list[int](), 1, []
        for i, (operation, a, b, c, tallied) in enumerate(self._instructions):
            if operation == rowwise.TALLY:
                result = -1 if tallied is None else nodes[tallied]
            elif operation == rowwise.STORE:
                result = 0
            else:
                result = registers[i] = free.pop() if free else count
                count = max(count, result + 1)
            rows.append(
                (
                    operation,
                    result,
                    registers[a],
                    registers[b],
                    nodes[c] if isinstance(c, Expr) else c,
                )
            )
            free += [registers[x] for x in {a, b} if x != _NONE and last_use[x] == i]
        return Program(table(rows, 5), np.zeros((count, TILE)))
