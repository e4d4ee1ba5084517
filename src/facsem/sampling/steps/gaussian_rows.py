"""One joint normal draw of each row's unknown cells, given everything else. Writes those cells.

The cells of one draw must enter every residual linearly, together. So the factors of a product are
drawn in turns, in the rows where both are unknown.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import Expr, leaves
from facsem.arrays import Ints, Mask
from facsem.kernels.linear import TILE
from facsem.kernels.rows import Rows, draw_rows
from facsem.sampling.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.systems import compile_system
from facsem.sampling.tapes import table

Patterns = dict[tuple[Expr, ...], Ints]  # the rows in which each set of columns is drawn


def is_linear(layout: Layout, *columns: Expr) -> bool:
    atoms = (atom for factor in layout.holding(columns) for atom in factor.atoms)
    return all(degree(atom, *columns) <= 1 for atom in atoms)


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


class GaussianRows(Step):
    def __init__(self, layout: Layout, patterns: Patterns) -> None:
        unknowns = list(dict.fromkeys(each for columns in patterns for each in columns))
        compiled = compile_system(layout, layout.holding(unknowns))
        rates = {each: list(_rates(layout, compiled.atoms, each)) for each in unknowns}
        headers, slopes, first_row, scratch = [], list[tuple[int, ...]](), 0, 1
        for columns, rows in patterns.items():
            # Latents come last: the cells before them are then mostly independent, and cheap.
            own = [(v, *rate) for v, each in enumerate(reversed(columns)) for rate in rates[each]]
            count, varies = len(columns), any(slope[-1] for slope in own)
            ends = (first_row + rows.size, len(slopes), len(slopes) + len(own))
            headers.append((first_row, *ends, count, varies))
            slopes += own
            first_row += rows.size
            scratch = max(scratch, 1 + count + len(own) + varies * count * (count + 1) // 2)
        self._system = compiled.system
        self._plan = Rows(
            table(headers, 6),
            np.concatenate([*patterns.values()]).astype(np.int64),
            table(slopes, 4),
            np.zeros((3, compiled.side, compiled.side)),
            np.zeros((scratch, TILE)),
        )
        self._uniforms = np.zeros(
            sum(len(columns) * rows.size for columns, rows in patterns.items())
        )
        self.cost = (
            4
            + 0.015 * self._uniforms.size
            + (0.02 * len(slopes) + 0.0005 * first_row) * compiled.side
        )

    def run(self, state: State) -> None:
        state.rng.random(out=self._uniforms)
        draw_rows(self._system, self._plan, state.values, state.z, self._uniforms)


def _rates(layout: Layout, atoms: Sequence[Expr], unknown: Expr) -> Iterator[tuple[int, int, int]]:
    for j, atom in enumerate(atoms):
        if unknown in leaves("column", atom):
            yield layout.place(unknown), j, layout.place(derivative(atom, unknown))
