"""Compiling expressions that have a value in each row or cluster into programs.

A program is a list of segments, each a pass over the units of one level. A value that another
segment needs, such as a sum over a cluster's rows, goes there through a scratch column.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    factors_of,
    product,
    shifted,
    terms_of,
    total,
    walk,
)
from facsem.arrays import Ints
from facsem.kernels import rowwise
from facsem.kernels.rowwise import Program
from facsem.kernels.tape import MUL, OPERATIONS
from facsem.levels import is_above
from facsem.sampling.density.storage import Storage, is_stored_sum
from facsem.sampling.density.tapes import table

_DRAWS = {"uniform": rowwise.UNIFORM, "normal": rowwise.NORMAL}
_TILE = 512  # rows
_LAST_STAGE = 1 << 30

Scaled = tuple[Expr, int]  # a number, and the instruction whose result it multiplies


class _Instruction(NamedTuple):
    """One instruction. Its operands number earlier instructions, until registers are assigned."""

    operation: int
    operands: tuple[int, ...] = ()
    c: Expr | int = 0
    link: int = 0
    weights: tuple[Expr, ...] = ()
    tallied: Expr | None = None


def _split(value: Expr) -> tuple[Expr, list[Expr]]:
    """Split a product into the part that is the same in every row, and its other factors."""
    factors = factors_of(value)
    return product(f for f in factors if not f.by_row), [f for f in factors if f.by_row]


class _Segment:
    """The instructions of one pass over the units of a level."""

    def __init__(self, builder: ProgramBuilder, stage: int, level: int) -> None:
        self._builder, self.stage, self.level = builder, stage, level
        self.instructions: list[_Instruction] = []
        self._numbers: dict[_Instruction, int] = {}
        self._results: dict[Expr, Scaled] = {}

    def emit(self, operation: int, *operands: int, c: Expr | int = 0, link: int = 0) -> int:
        return self._numbered(_Instruction(operation, operands, c, link))

    def _numbered(self, instruction: _Instruction) -> int:
        if instruction not in self._numbers:
            self._numbers[instruction] = len(self.instructions)
            self.instructions.append(instruction)
        return self._numbers[instruction]

    def value(self, value: Expr) -> int:
        scale, result = self.scaled(value)
        return result if scale is ONE else self._combination([(scale, result)])

    def _combination(self, terms: Sequence[Scaled], shift: Expr = ZERO) -> int:
        """The sum of the terms and the shift, in as few instructions as hold them."""
        while True:
            own, terms = terms[: rowwise.MOST_TERMS], terms[rowwise.MOST_TERMS :]
            operands, weights = tuple(x for _, x in own), tuple(w for w, _ in own)
            result = self._numbered(_Instruction(rowwise.COMBINATION, operands, shift, 0, weights))
            if not terms:
                return result
            terms, shift = [(ONE, result), *terms], ZERO

    def pair(self, value: Expr) -> tuple[Expr, int, int]:
        """Write the value as a number times two registers, the form that a sum over rows takes."""
        scale, factors = _split(value)
        # Unsorted, the first factors could form a new higher-level product, computed too late.
        factors.sort(key=lambda factor: factor.level)
        if len(factors) > 2 and product(factors[:-1]).level != value.level:  # the last is crossed
            factors[-2:] = factors[-1], factors[-2]
        first, a = self.scaled(product(factors[:-1]))
        second, b = self.scaled(product(factors[-1:]))
        return scale * first * second, a, b

    def scaled(self, value: Expr) -> Scaled:
        """Compile the value as a number times a register. A later sum applies the number free."""
        if not value.by_row:
            return ONE, self._combination([], value)
        if value not in self._results:
            for each in walk(
                [value], lambda node: node in self._results or not self._computes(node)
            ):
                if each.by_row and each not in self._results:
                    self._results[each] = (
                        self._compute(each) if self._computes(each) else self._load(each)
                    )
        return self._results[value]

    def _computes(self, value: Expr) -> bool:
        is_own = value.by_row and value.level == self.level and value.op not in ("column", "sum")
        return is_own and self._builder.stage(value) == self.stage

    def _load(self, value: Expr) -> Scaled:
        scale, address = self._builder.kept(value)
        if value.level == self.level:
            return scale, self.emit(rowwise.LOAD, c=address)
        assert value.op in ("column", "sum") or self._builder.stage(value) < self.stage
        link = self._builder.storage.link_offsets[self.level, value.level]
        return scale, self.emit(rowwise.LOAD_ABOVE, c=address, link=link)

    def _compute(self, value: Expr) -> Scaled:
        if value.op == "named":
            return self.scaled(value.args[0])
        if value.op == "add":
            shift = total(term for term in value.args if not term.by_row)
            return ONE, self._combination([self.scaled(x) for x in value.args if x.by_row], shift)
        if value.op == "mul":
            scale, factors = _split(value)
            scales, (result, *others) = zip(*map(self.scaled, factors), strict=True)
            for other in others:
                result = self.emit(MUL, result, other)
            return product((scale, *scales)), result
        if value.op == "div" and not value.args[1].by_row:
            scale, result = self.scaled(value.args[0])
            return scale / value.args[1], result
        operands = [self.value(arg) for arg in value.args]
        if value.op in _DRAWS:
            return ONE, self._draw(_DRAWS[value.op])
        if value.op in ("log_mass", "between", "at_share"):
            return ONE, self._of_interval(value.op, *operands)
        if value.op in ("softplus", "logistic"):
            operands.append(self.emit(rowwise.DECAY, *operands))
        return ONE, self.emit(OPERATIONS.index(value.op), operands[0], operands[-1])

    def _draw(self, operation: int) -> int:
        return self.emit(operation, c=self._builder.new_draws(self.level))

    def _of_interval(self, op: str, a: int, b: int, share: int | None = None) -> int:
        """A function of the standard normal between a and b. All share their first steps."""
        tail = self.emit(rowwise.FAR_TAIL, a, b)
        mass = self.emit(rowwise.MASS, a, b, tail)
        if op == "log_mass":
            return self.emit(rowwise.LOG_MASS, a, b, mass)
        if share is None:
            return self.emit(rowwise.QUANTILE, a, b, tail, mass, self._draw(rowwise.UNIFORM))
        share = self.emit(rowwise.FROM_FAR_END, a, b, share)
        return self.emit(rowwise.QUANTILE, a, b, tail, mass, share)

    def assembled(self, nodes: Mapping[Expr, int]) -> tuple[list[tuple[int, ...]], int]:
        """Assign registers, reusing those that are dead. Returns the code and their number."""
        last_use = {x: i for i, each in enumerate(self.instructions) for x in each.operands}
        registers, free, count, rows = dict[int, int](), list[int](), 1, list[tuple[int, ...]]()
        for i, (operation, operands, c, link, weights, tallied) in enumerate(self.instructions):
            if operation == rowwise.TALLY:
                result = -1 if tallied is None else nodes[tallied]
            elif operation in (rowwise.STORE, rowwise.SUM, rowwise.SCATTERED_SUM):
                result = 0
            else:
                result = registers[i] = free.pop() if free else count
                count = max(count, result + 1)
            number = nodes[c] if isinstance(c, Expr) else c
            read = [registers[x] for x in operands] + [0] * (rowwise.MOST_OPERANDS - len(operands))
            rows.append(
                (
                    operation,
                    result,
                    number,
                    link,
                    len(operands),
                    *read,
                    *(nodes[x] for x in weights),
                )
            )
            free += [registers[x] for x in dict.fromkeys(operands) if last_use[x] == i]
        return rows, count


class ProgramBuilder:
    """Collects the assignments and sums that a program must make, and compiles them."""

    def __init__(
        self, storage: Storage, rows: Mapping[int, Ints] | None = None, afresh: bool = False
    ) -> None:
        """`rows` limits a level to some units. With `afresh`, stored sums are recomputed."""
        self.storage, self._rows, self._afresh = storage, rows or {}, afresh
        self.draws = 0  # the uniform draws that a run takes
        self._segments: dict[tuple[int, int], _Segment] = {}
        self._stages: dict[Expr, int] = {}
        self._kept: dict[Expr, tuple[Expr, int]] = {}
        self._scratch_used = Counter[int]()

    @property
    def numbers(self) -> list[Expr]:
        """The expressions that are the same in every row, which the program's tape must hold."""
        instructions = [
            each for segment in self._segments.values() for each in segment.instructions
        ]
        held = (x for each in instructions for x in (each.c, each.tallied, *each.weights))
        return [x for x in held if isinstance(x, Expr)]

    def _count(self, level: int) -> int:
        return int(self._rows[level].size) if level in self._rows else self.storage.sizes[level]

    def new_draws(self, level: int) -> int:
        self.draws += self._count(level)
        return self.draws - self._count(level)

    def _is_stored(self, value: Expr) -> bool:
        return value.op == "column" or (not self._afresh and is_stored_sum(value))

    def stage(self, value: Expr) -> int:
        """How many passes must come before the one that has this value."""
        if value not in self._stages:
            for each in walk(
                [value], lambda n: n in self._stages or not n.by_row or self._is_stored(n)
            ):
                if not each.by_row or self._is_stored(each):
                    self._stages[each] = 0
                elif each.op == "sum" and each not in self._stages:
                    self._stages[each] = self._ready(each.args[0], each.key[0]) + 1
                elif each not in self._stages:
                    self._stages[each] = max(
                        (self._ready(arg, each.level) for arg in each.args), default=0
                    )
        return self._stages[value]

    def _ready(self, value: Expr, level: int) -> int:
        """The first stage at which a pass over this level can have the value."""
        is_computed = value.by_row and value.op not in ("sum", "column")
        return self.stage(value) + (is_computed and is_above(value.level, level))

    def _segment(self, stage: int, level: int) -> _Segment:
        if (stage, level) not in self._segments:
            self._segments[stage, level] = _Segment(self, stage, level)
        return self._segments[stage, level]

    def kept(self, value: Expr) -> tuple[Expr, int]:
        """Have the value stored. Returns a number, and the address of the column it multiplies."""
        if value.op == "column":
            shift = value.key.shift
            return ONE, self.storage.address(shifted(value, -shift), value.level) + shift
        if self._is_stored(value):
            return ONE, self.storage.address(value, value.level)
        if value not in self._kept:
            address = self.storage.scratch(value.level, self._scratch_used[value.level])
            self._scratch_used[value.level] += 1
            if value.op == "sum":
                segment = self._segment(self.stage(value) - 1, value.key[0])
                scale, a, b = segment.pair(value.args[0])
                is_scattered = value.key in self.storage.scattered
                operation = rowwise.SCATTERED_SUM if is_scattered else rowwise.SUM
                segment.emit(operation, a, b, c=address, link=self.storage.link_offsets[value.key])
            else:
                segment = self._segment(self.stage(value), value.level)
                scale, a = segment.scaled(value)
                segment.emit(rowwise.STORE, a, c=address)
            self._kept[value] = scale, address
        return self._kept[value]

    def store(self, values: Mapping[tuple[Expr, int], Expr]) -> None:
        """Write columns at their levels. All are computed before any is written."""
        homes = {(self._ready(value, level), level) for (_, level), value in values.items()}
        last = (
            max(stage for stage, _ in homes)
            if len({level for _, level in homes}) == 1
            else _LAST_STAGE
        )
        writes = []
        for (target, level), value in values.items():
            segment = self._segment(last, level)
            writes.append((segment, segment.value(value), self.storage.address(target, level)))
        for segment, result, address in writes:
            segment.emit(rowwise.STORE, result, c=address)

    def tally(self, value: Expr, level: int, node: Expr | None) -> None:
        """Add the sum over a level's units to a node's adjoint, or with no node to the total."""
        for term in terms_of(value) if value is not ZERO else ():
            segment = self._segment(self._ready(term, level), level)
            scale, a, b = segment.pair(term)
            segment.instructions.append(_Instruction(rowwise.TALLY, (a, b), scale, tallied=node))

    def build(self, nodes: Mapping[Expr, int]) -> Program:
        rows, starts = [self.storage.all_rows], dict.fromkeys(self.storage.sizes, 0)
        for level, chosen in self._rows.items():
            starts[level] = sum(each.size for each in rows)
            rows.append(chosen)
        code, segments, registers = list[tuple[int, ...]](), [], 1
        for (_, level), segment in sorted(self._segments.items()):
            own, count = segment.assembled(nodes)
            segments.append((len(code), len(code) + len(own), starts[level], self._count(level)))
            code, registers = code + own, max(registers, count)
        units = np.concatenate(rows) if self._rows else rows[0]
        return Program(
            table(code, rowwise.WEIGHTS + rowwise.MOST_TERMS),
            table(segments, 4),
            units,
            self.storage.links,
            np.zeros((registers, _TILE + rowwise.ALIGNMENT)),
        )


def running_cost(program: Program) -> float:
    """The estimated microseconds of one run."""
    lengths, counts = program.segments[:, 1] - program.segments[:, 0], program.segments[:, 3]
    return float(np.sum(lengths * (0.02 + 0.0004 * counts)))
