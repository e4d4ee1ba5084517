"""A blocked Gibbs draw of each row's latents and missing cells, where they are jointly normal.

Target: in each row, the full conditional of a block of unknown cells. It conditions on the
parameters and all other cells, integrates out nothing, and writes the block.

Validity: every residual is linear in the block, so the conditional is multivariate normal, and
`kernels/rows.py` draws from it exactly. Rows are independent given the rest. A product x w is
linear in each of x and w but not in both, so in rows where both are unknown they go into different
blocks.

Rows with the same pattern of unknown cells are drawn in one pass. If their coefficients are the
same too, they share a Cholesky factor. Rows with rare patterns are pooled by their number of
unknowns, and each gets its own factor.

Source: Tanner and Wong (1987); Liu, Wong and Kong (1994) for blocking.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import Expr, leaves
from facsem.arrays import Ints, Mask
from facsem.kernels.compile import DirectKernel
from facsem.kernels.linear import TILE
from facsem.kernels.rows import CONSTANT, POOLED, RATE, VARYING, Pools, Rows, draw_rows
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import compile_system
from facsem.sampling.density.tapes import ints, table
from facsem.sampling.state import State, Step

Patterns = dict[tuple[Expr, ...], Ints]  # the rows in which each set of columns is drawn
# For each atom that an unknown enters: the places of the unknown, the atom and its derivative.
Rates = list[tuple[int, int, int]]

_RARE = 12  # a pattern with fewer rows is not worth a pass of its own
_MOST_POOLED = 40  # unknowns in a row


def _patterns(unknown: Mapping[Expr, Mask]) -> Iterator[tuple[list[Expr], Ints]]:
    """Each set of columns that are unknown together, with the rows that have that pattern."""
    columns, masks = list(unknown), np.array([*unknown.values()])
    packed = np.ascontiguousarray(np.packbits(masks, axis=0).T)
    _, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = np.argsort(pattern, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
        yield [columns[k] for k in np.flatnonzero(masks[:, rows[0]])], rows


def gibbs_blocks(layout: Layout, unknown: Mapping[Expr, Mask]) -> list[Patterns]:
    """Divide each row's unknown cells into few blocks, each of them jointly normal.

    Earlier columns of `unknown` go into earlier blocks. A cell may be in more than one.
    """
    # Two unknowns are cofactors if a product holds both.
    cofactors: dict[Expr, set[Expr]] = {each: set() for each in unknown}
    for atom in (atom for factor in layout.factors for atom in factor.atoms):
        inside = [each for each in leaves("column", atom) if each in unknown]
        for a in inside:
            cofactors[a].update(b for b in inside if b is not a and degree(atom, a, b) > 1)
    near = {
        a: {b for f in layout.factors_with({a}) for b in f.columns} for a in unknown if cofactors[a]
    }
    found: list[dict[tuple[Expr, ...], list[Ints]]] = []
    for columns, rows in _patterns(unknown) if unknown else ():
        waiting, block = columns, 0
        while waiting:
            # Neighbours from earlier blocks are drawn again: holding them fixed would slow mixing.
            again = (
                [b for b in columns if b not in waiting and any(b in near[a] for a in waiting)]
                if block
                else []
            )
            chosen: list[Expr] = []
            for each in (*waiting, *again):
                if not cofactors[each] or cofactors[each].isdisjoint(chosen):
                    chosen.append(each)
            if block == len(found):
                found.append({})
            found[block].setdefault(tuple(each for each in columns if each in chosen), []).append(
                rows
            )
            waiting, block = [each for each in waiting if each not in chosen], block + 1
    return [{key: np.sort(np.concatenate(rows)) for key, rows in each.items()} for each in found]


class _Tables:
    """The arrays that tell the kernel what to draw in which rows."""

    def __init__(self, neighbours: Sequence[set[int]]) -> None:
        self._neighbours, self._scratch = neighbours, 1
        self._patterns, self._slopes = list[tuple[int, ...]](), list[tuple[int, ...]]()
        self._rows = list[int]()
        self._pools: dict[tuple[int, int], dict[int, Sequence[int]]] = {}

    def _add(self, rows: Sequence[int], span: range, count: int, unlinked: int, kind: int) -> None:
        first = len(self._rows)
        self._patterns.append(
            (first, first + len(rows), span.start, span.stop, count, unlinked, kind)
        )
        self._rows += rows
        triangle = (kind != CONSTANT) * count * (count + 1) // 2
        self._scratch = max(self._scratch, 1 + count + len(span) + triangle)

    def add_pattern(self, rates: Sequence[Rates], rows: Sequence[int]) -> None:
        slopes, first = [(v, *x) for v, each in enumerate(rates) for x in each], len(self._slopes)
        kind = VARYING if any(slope[RATE] for slope in slopes) else CONSTANT
        self._add(rows, range(first, first + len(slopes)), len(rates), 0, kind)
        self._slopes += slopes

    def add_to_a_pool(self, columns: Sequence[int], rows: Sequence[int]) -> None:
        linked = (k for k, j in enumerate(columns) if self._neighbours[j].intersection(columns[:k]))
        pool = self._pools.setdefault((len(columns), next(linked, len(columns))), {})
        pool.update(dict.fromkeys(rows, columns))

    def finished(self, side: int) -> Rows:
        cells, owners = list[int](), list[int]()
        for (count, unlinked), pool in self._pools.items():
            rows = sorted(pool)
            self._add(rows, range(len(cells), len(cells)), count, unlinked, POOLED)
            cells += [column for row in rows for column in pool[row]]
            owners += [row for row in rows for _ in range(count)]
        order = np.argsort(owners, kind="stable")
        pools = Pools(
            ints(cells),
            np.column_stack([order, ints(owners)[order]]),
            table([(len(each), *sorted(each)) for each in self._neighbours], 1),
            np.zeros(len(cells)),
        )
        return Rows(
            table(self._patterns, 7),
            ints(self._rows),
            table(self._slopes, 4),
            pools,
            np.zeros((3, side, side)),
            np.zeros((self._scratch, TILE)),
        )


def neighbours_of(factors: Sequence[Factor], atoms: Sequence[Expr]) -> list[set[int]]:
    """For each atom, the positions of the atoms that share a factor with it."""
    position, found = {atom: j for j, atom in enumerate(atoms)}, [set[int]() for _ in atoms]
    for factor in factors:
        for j in (places := [position[atom] for atom in factor.atoms]):
            found[j].update(places)
    return found


class GaussianRows(Step):
    """Draws one of the blocks that `gibbs_blocks` gives."""

    def __init__(self, layout: Layout, patterns: Patterns) -> None:
        unknowns = list(dict.fromkeys(each for columns in patterns for each in columns))
        compiled = compile_system(layout, factors := layout.factors_with(unknowns))
        rates = {each: list(_rates(layout, compiled.atoms, each)) for each in unknowns}
        plain = {
            u: compiled.atoms.index(u) for u in unknowns if layout.has_constant_coefficients(u)
        }
        tables, side = _Tables(neighbours_of(factors, compiled.atoms)), compiled.side
        for columns, rows in patterns.items():
            # With latents last, the cells before them are mostly independent, which is cheap.
            is_rare = rows.size < _RARE and len(patterns) > _RARE and len(columns) <= _MOST_POOLED
            if is_rare and all(each in plain for each in columns):
                tables.add_to_a_pool([plain[each] for each in reversed(columns)], rows.tolist())
            else:
                tables.add_pattern([rates[each] for each in reversed(columns)], rows.tolist())
        self._kernel = DirectKernel(draw_rows)
        self._system, self._plan = compiled.system, tables.finished(side)
        self._draws = sum(len(columns) * rows.size for columns, rows in patterns.items())
        self.cost = 4 + (0.012 + 0.0004 * side) * self._draws + 0.01 * len(self._plan.slopes) * side

    def run(self, state: State) -> None:
        self._kernel.call(
            self._system, self._plan, state.values, state.z, state.uniforms(self._draws)
        )


def _rates(layout: Layout, atoms: Sequence[Expr], unknown: Expr) -> Iterator[tuple[int, int, int]]:
    """For each atom that involves the unknown: where the unknown, atom and derivative are."""
    for j, atom in enumerate(atoms):
        if unknown in leaves("column", atom):
            yield layout.place(unknown), j, layout.place(derivative(atom, unknown))
