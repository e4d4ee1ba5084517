"""A joint Gibbs draw of all unknown cells of time series that enter the model linearly.

Target: the full conditional of the missing values and latents in lagged columns, with the lags' own
unknown values at a series' first occasions. It conditions on everything else, integrates out
nothing, and writes those cells.

Validity: the log density is quadratic in the cells. With gradient g at their current values x, and
precision P, N(x + P^-1 g, P^-1) is the exact conditional. In time order, a cell shares a term only
with those within the longest lag, so P is banded and its Cholesky factor takes linear time.

Source: Rue (2001).
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    evaluate,
    factors_of,
    product,
    shared,
    temporary_column,
)
from facsem.arrays import IntMatrix, Ints
from facsem.kernels.band import Band, draw_band
from facsem.kernels.compile import DirectKernel
from facsem.levels import ROWS
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import RowStep

_MOST_TERMS = 3  # products for each row of the data; beyond that, a vectorised pass is quicker


def with_lags(layout: Layout, unknowns: Sequence[Expr]) -> list[Expr]:
    """The unknowns, followed by every lag that is computed from them."""
    lags = [lag for _, each in layout.series.copies(unknowns) for lag in each]
    return list(dict.fromkeys([*unknowns, *lags]))


def _cell_numbers(layout: Layout, unknowns: Sequence[Expr]) -> dict[Expr, Ints]:
    """Number the unknown cells in time order.

    For each column, gives in each row the number of the cell that it is or copies, or -1.
    """
    own = np.transpose([layout.unknown[each] for each in unknowns])
    numbers = dict(
        zip(unknowns, np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1).T, strict=True)
    )
    for lag in with_lags(layout, unknowns):
        numbers.setdefault(lag, np.full(len(own), -1))
    for lag, source in layout.series.sources.items():
        if source in numbers:
            numbers[lag] = np.where(
                layout.model.design.position > 0, np.roll(numbers[source], 1), numbers[lag]
            )
    return numbers


class _BandedDraw(Step):
    def __init__(self, band: Band) -> None:
        self._band, self._kernel = band, DirectKernel(draw_band)
        terms, width = len(band.gradient) + len(band.curvature), band.entries.shape[1]
        self.cost = 3 + 0.002 * terms + band.addresses.size * (0.01 + 0.001 * width**2)

    def run(self, state: State) -> None:
        self._kernel.call(self._band, state.flat, state.uniforms(self._band.addresses.size))


class _Terms:
    """Writes the rows' contributions to g and P as products of two stored numbers.

    Where it can, it takes a coefficient of the cluster times a column, so that nothing need be
    computed for each row beforehand. Otherwise it takes the whole value times 1.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._known = layout, dict(layout.stored(layout.model.start))
        self._level = next(iter(layout.model.design.parents(ROWS)), ROWS)
        self._columns: dict[int, dict[Expr, Expr]] = {ROWS: {}, self._level: {}}
        self._is_computed = np.zeros(layout.size, bool)

    def _addresses(self, value: Expr, level: int, rows: Ints) -> Ints:
        """Where the value will be stored for each of these rows."""
        columns = self._columns[level]
        name = f"the banded term {len(columns)} of level {level}"
        target = columns.setdefault(value, temporary_column(name, level))
        units = self._layout.model.design.levels[level].index[rows]
        return self._layout.storage.address(target, level) + units

    def _unmasked(self, atom: Expr, rows: Ints) -> tuple[Expr, Ints]:
        """The atom without its masks that never change, and the rows that they let through."""
        factors, waiting = [], [*factors_of(atom)]
        while waiting:
            each = waiting.pop()
            if each.op == "mask" and not self._layout.changes(each.args[0]):
                rows = rows[evaluate(each.args[0], self._known)[rows] != 0]
                waiting += factors_of(each.args[1])
            else:
                factors.append(each)
        return product(factors), rows

    def of(self, value: Expr, *cells: Ints) -> Iterator[tuple[Ints, ...]]:
        """Two addresses and the `cells`, for the products in the rows where all are unknown."""
        rows, storage = np.flatnonzero(np.min(cells, axis=0) >= 0), self._layout.storage
        if value is ZERO or not rows.size:
            return
        linear = expand(value, (), self._level) if self._level else {value: ONE}
        parts = [(shared(c), *self._unmasked(atom, rows)) for atom, c in linear.items()]
        is_plain = all(x is ONE or (x.op == "column" and not x.level) for _, x, _ in parts)
        level = self._level
        if not is_plain or sum(own.size for *_, own in parts) > _MOST_TERMS * self._layout.size:
            parts, level = [(value, ONE, rows)], ROWS
        for coefficient, atom, own in parts:
            self._is_computed[own] |= level == ROWS
            first = self._addresses(coefficient, level, own)
            yield first, storage.address(atom, ROWS) + own, *(each[own] for each in cells)

    def steps(self) -> Iterator[Step]:
        """The steps that store what the products read."""
        for level, columns in self._columns.items():
            if columns:
                units = None if level else np.flatnonzero(self._is_computed)
                yield RowStep(self._layout, {x: value for value, x in columns.items()}, units)


def _sorted_terms(places: Ints, first: Ints, second: Ints) -> IntMatrix:
    return np.column_stack([places, first, second])[np.argsort(places, kind="stable")]


def banded_steps(layout: Layout, unknowns: Sequence[Expr]) -> list[Step]:
    """The steps that compute the terms of g and P, and then draw the cells and their lags."""
    numbers: Mapping[Expr, Ints] = _cell_numbers(layout, unknowns)
    density, terms = layout.log_density(numbers), _Terms(layout)
    derivatives = {each: shared(derivative(density, each)) for each in numbers}
    gradients = [term for each in numbers for term in terms.of(derivatives[each], numbers[each])]
    curvatures = [
        term
        for a, b in combinations_with_replacement(numbers, 2)
        for term in terms.of(-derivative(derivatives[a], b), numbers[a], numbers[b])
    ]
    size = max(each.max() for each in numbers.values()) + 1
    addresses, copies = np.empty(size, dtype=np.int64), []
    for each, cells in numbers.items():
        at = layout.storage.address(each, ROWS) + np.arange(layout.size)
        is_own = layout.unknown[each] if each in unknowns else np.zeros(layout.size, bool)
        addresses[cells[is_own]] = at[is_own]
        copies.append(np.column_stack([at, cells])[~is_own & (cells >= 0)])
    at, copied = np.concatenate(copies).T
    *slopes, cells = map(np.concatenate, zip(*gradients, strict=True))
    *entries, first, second = map(np.concatenate, zip(*curvatures, strict=True))
    width = int(np.abs(first - second).max()) + 1
    band = Band(
        addresses,
        np.column_stack([at, addresses[copied]]),
        _sorted_terms(cells, *slopes),
        _sorted_terms(np.minimum(first, second) * width + np.abs(first - second), *entries),
        np.zeros(size + width),
        np.zeros((size + width, width)),
    )
    return [*terms.steps(), _BandedDraw(band)]
