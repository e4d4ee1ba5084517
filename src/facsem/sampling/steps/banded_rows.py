"""One joint normal draw of all unknown cells of lagged columns, given everything else.

In the order of time, a cell meets only those within the longest lag of it, so the cells' precision
matrix is banded. Writes those cells, and the lags' own cells in the first rows.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import lapack

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import ZERO, Expr, column, shared
from facsem.arrays import Ints
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import RowStep, lag_renewal


def with_lags(layout: Layout, unknowns: Sequence[Expr]) -> list[Expr]:
    lags = [lag for _, each in layout.series.copies(unknowns) for lag in each]
    return list(dict.fromkeys([*unknowns, *lags]))


def _cell_numbers(layout: Layout, unknowns: Sequence[Expr]) -> dict[Expr, Ints]:
    """For each column and row, the unknown cell that it is or that it copies; or else -1."""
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


class _Solve(Step):
    holds_lock = True  # as SciPy's banded routines do

    def __init__(
        self, addresses: Ints, slopes: tuple[Ints, Ints], bends: tuple[Ints, Ints, Ints]
    ) -> None:
        self._addresses, self._slopes = addresses, slopes
        self._bends, first, second = bends
        self._width = int(np.abs(first - second).max()) + 1
        self._band_places = np.minimum(first, second) * self._width + np.abs(first - second)
        self.cost = 30 + 0.01 * first.size + addresses.size * (0.06 + 0.002 * self._width**2)

    def run(self, state: State) -> None:
        flat, size = state.flat, self._addresses.size
        pull = np.bincount(self._slopes[1], flat[self._slopes[0]], size)
        band = np.bincount(self._band_places, flat[self._bends], size * self._width)
        factor, failed = lapack.dpbtrf(band.reshape(size, self._width).T, lower=1, overwrite_ab=1)
        scores, _ = lapack.dtbtrs(factor, pull, uplo="L")
        steps, _ = lapack.dtbtrs(
            factor, scores + state.rng.standard_normal(size), uplo="L", trans="T"
        )
        if not failed and np.isfinite(steps).all():  # a precision that rounding made singular
            flat[self._addresses] += steps


def _entries(layout: Layout, values: dict[Expr, Expr], value: Expr, *cells: Ints) -> Sequence[Ints]:
    """Where the value will be in the rows that have all these cells, and the cells there."""
    rows = np.flatnonzero(np.min(cells, axis=0) >= 0) if value is not ZERO else np.empty(0, int)
    target = column(f"the banded term {len(values)}")
    if rows.size:
        values[target] = value
    return [
        rows + (layout.storage.address(target, 0) if rows.size else 0),
        *(each[rows] for each in cells),
    ]


def banded_steps(layout: Layout, unknowns: Sequence[Expr]) -> list[Step]:
    numbers: Mapping[Expr, Ints] = _cell_numbers(layout, unknowns)
    density, values = layout.log_density(numbers), dict[Expr, Expr]()
    slopes = {each: shared(derivative(density, each)) for each in numbers}
    pulls = [_entries(layout, values, slopes[each], numbers[each]) for each in numbers]
    bends = [
        _entries(layout, values, -derivative(slopes[a], b), numbers[a], numbers[b])
        for a, b in combinations_with_replacement(numbers, 2)
    ]
    addresses = np.empty(max(each.max() for each in numbers.values()) + 1, dtype=np.int64)
    for each in unknowns:
        rows = np.flatnonzero(layout.unknown[each])
        addresses[numbers[each][rows]] = layout.storage.address(each, 0) + rows
    at, cells = map(np.concatenate, zip(*pulls, strict=True))
    places, first, second = map(np.concatenate, zip(*bends, strict=True))
    touched = np.flatnonzero(np.max([*numbers.values()], axis=0) >= 0)
    solve = _Solve(addresses, (at, cells), (places, first, second))
    return [RowStep(layout, values, touched), solve, *lag_renewal(layout, list(unknowns))]
