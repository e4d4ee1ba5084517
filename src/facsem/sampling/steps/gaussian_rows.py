"""One joint normal draw of each row's unknown cells, given everything else. Writes those cells.

The cells of one draw must enter every residual linearly, together. So the factors of a product are
drawn in turns, in the rows where both are unknown.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import Expr, leaves
from facsem.arrays import Ints, Mask
from facsem.kernels.compile import Shortcut
from facsem.kernels.linear import TILE
from facsem.kernels.rows import CONSTANT, POOLED, RATE, VARYING, Rows, draw_rows
from facsem.sampling.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.systems import compile_system
from facsem.sampling.tapes import ints, table

Patterns = dict[tuple[Expr, ...], Ints]  # the rows in which each set of columns is drawn
Rates = list[tuple[int, int, int]]  # an unknown's place; a column that it changes; the rate's place

_RARE = 12  # a pattern with fewer rows is not worth a pass of its own
_MOST_POOLED = 12  # unknowns in a row


def _patterns(unknown: Mapping[Expr, Mask]) -> Iterator[tuple[list[Expr], Ints]]:
    columns, masks = list(unknown), np.array([*unknown.values()])
    packed = np.ascontiguousarray(np.packbits(masks, axis=0).T)
    _, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = np.argsort(pattern, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
        yield [columns[k] for k in np.flatnonzero(masks[:, rows[0]])], rows


def turns(layout: Layout, unknown: Mapping[Expr, Mask]) -> list[Patterns]:
    """Share out each row's cells among few draws. The first columns go in the first draw."""
    rivals: dict[Expr, set[Expr]] = {each: set() for each in unknown}
    for atom in (atom for factor in layout.factors for atom in factor.atoms):
        inside = [each for each in leaves("column", atom) if each in unknown]
        for a in inside:
            rivals[a].update(b for b in inside if b is not a and degree(atom, a, b) > 1)
    near = {a: {b for f in layout.holding({a}) for b in f.columns} for a in unknown if rivals[a]}
    found: list[dict[tuple[Expr, ...], list[Ints]]] = []
    for columns, rows in _patterns(unknown) if unknown else ():
        waiting, turn = columns, 0
        while waiting:
            # Neighbours that have had their turn are drawn again, so that they hold nothing back.
            again = (
                [b for b in columns if b not in waiting and any(b in near[a] for a in waiting)]
                if turn
                else []
            )
            chosen: list[Expr] = []
            for each in (*waiting, *again):
                if rivals[each].isdisjoint(chosen):
                    chosen.append(each)
            if turn == len(found):
                found.append({})
            found[turn].setdefault(tuple(each for each in columns if each in chosen), []).append(
                rows
            )
            waiting, turn = [each for each in waiting if each not in chosen], turn + 1
    return [{key: np.sort(np.concatenate(rows)) for key, rows in each.items()} for each in found]


class _Tables:
    """The arrays that tell the kernel what to draw in which rows."""

    def __init__(self) -> None:
        self.patterns: list[tuple[int, ...]] = []
        self.rows: list[int] = []
        self.slopes: list[tuple[int, ...]] = []
        self.cells: list[int] = []
        self.scratch = 1

    def _add(self, rows: Sequence[int], first: int, end: int, count: int, kind: int) -> None:
        self.patterns.append((len(self.rows), len(self.rows) + len(rows), first, end, count, kind))
        self.rows += rows
        self.scratch = max(
            self.scratch, 1 + count + end - first + (kind != CONSTANT) * count * (count + 1) // 2
        )

    def add_pattern(self, rates: Sequence[Rates], rows: Sequence[int]) -> None:
        slopes = [(v, *rate) for v, each in enumerate(rates) for rate in each]
        kind = VARYING if any(slope[RATE] for slope in slopes) else CONSTANT
        self._add(rows, len(self.slopes), len(self.slopes) + len(slopes), len(rates), kind)
        self.slopes += slopes

    def add_pool(self, cells: Mapping[int, Sequence[int]]) -> None:
        rows = sorted(cells)
        self._add(rows, len(self.cells), len(self.cells), len(cells[rows[0]]), POOLED)
        self.cells += [column for row in rows for column in cells[row]]


class GaussianRows(Step):
    def __init__(self, layout: Layout, patterns: Patterns) -> None:
        unknowns = list(dict.fromkeys(each for columns in patterns for each in columns))
        compiled = compile_system(layout, layout.holding(unknowns))
        rates = {each: list(_rates(layout, compiled.atoms, each)) for each in unknowns}
        plain = {u: compiled.atoms.index(u) for u in unknowns if layout.stands_alone(u)}
        tables, pools = _Tables(), dict[int, dict[int, Sequence[int]]]()
        for columns, rows in patterns.items():
            is_rare = rows.size < _RARE and len(patterns) > _RARE and len(columns) <= _MOST_POOLED
            if is_rare and all(each in plain for each in columns):
                cells = dict.fromkeys(rows.tolist(), tuple(plain[each] for each in columns))
                pools.setdefault(len(columns), {}).update(cells)
            else:
                # With latents last, the cells before them are mostly independent, which is cheap.
                tables.add_pattern([rates[each] for each in reversed(columns)], rows.tolist())
        for pool in pools.values():
            tables.add_pool(pool)
        self._kernel = Shortcut(draw_rows)
        self._system, side = compiled.system, compiled.side
        self._plan = Rows(
            table(tables.patterns, 6),
            ints(tables.rows),
            table(tables.slopes, 4),
            ints(tables.cells),
            np.zeros((3, side, side)),
            np.zeros((tables.scratch, TILE)),
        )
        self._draws = sum(len(columns) * rows.size for columns, rows in patterns.items())
        self.cost = 4 + (0.012 + 0.0004 * side) * self._draws + 0.01 * len(tables.slopes) * side

    def run(self, state: State) -> None:
        self._kernel.call(
            self._system, self._plan, state.values, state.z, state.uniforms(self._draws)
        )


def _rates(layout: Layout, atoms: Sequence[Expr], unknown: Expr) -> Iterator[tuple[int, int, int]]:
    for j, atom in enumerate(atoms):
        if unknown in leaves("column", atom):
            yield layout.place(unknown), j, layout.place(derivative(atom, unknown))
