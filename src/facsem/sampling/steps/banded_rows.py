"""A joint Gibbs draw of all unknown cells of time series that enter the model linearly.

Target: the full conditional of the missing values and latents in lagged columns, with the lags' own
unknown values at a series' first occasions. It conditions on everything else, integrates out
nothing, and writes those cells.

Validity: the log density is quadratic in the cells. With gradient g at their current values x, and
precision P, N(x + P^-1 g, P^-1) is the exact conditional. In time order, a cell shares a term only
with those within the longest lag, so P is banded and its Cholesky factor takes linear time.

Source: Rue (2001).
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
from facsem.sampling.steps.row_step import RowStep, lag_updates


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
    """Assembles g and the band of P from per-row terms, and draws the cells.

    `addresses` locates the cells in `state.flat`. `derivatives` has the address and the cell of
    each term of g, and `curvatures` the address and the two cells of each term of P.
    """

    holds_lock = True  # as SciPy's banded routines do

    def __init__(
        self, addresses: Ints, derivatives: tuple[Ints, Ints], curvatures: tuple[Ints, Ints, Ints]
    ) -> None:
        self._addresses, self._derivatives = addresses, derivatives
        self._curvatures, first, second = curvatures
        self._width = int(np.abs(first - second).max()) + 1
        self._band_places = np.minimum(first, second) * self._width + np.abs(first - second)
        self.cost = 30 + 0.01 * first.size + addresses.size * (0.06 + 0.002 * self._width**2)

    def run(self, state: State) -> None:
        flat, size = state.flat, self._addresses.size
        gradient = np.bincount(self._derivatives[1], flat[self._derivatives[0]], size)
        band = np.bincount(self._band_places, flat[self._curvatures], size * self._width)
        factor, failed = lapack.dpbtrf(band.reshape(size, self._width).T, lower=1, overwrite_ab=1)
        # With P = L L', the step P^-1 g + L'^-1 noise is L'^-1 (L^-1 g + noise).
        scores, _ = lapack.dtbtrs(factor, gradient, uplo="L")
        steps, _ = lapack.dtbtrs(
            factor, scores + state.rng.standard_normal(size), uplo="L", trans="T"
        )
        if not failed and np.isfinite(steps).all():  # rounding can make the precision singular
            flat[self._addresses] += steps


def _add_term(
    layout: Layout, values: dict[Expr, Expr], value: Expr, *cells: Ints
) -> Sequence[Ints]:
    """Add a term of g or P to the columns to be computed, `values`.

    Returns its addresses in the rows where all the `cells` are unknown, and their numbers there.
    """
    rows = np.flatnonzero(np.min(cells, axis=0) >= 0) if value is not ZERO else np.empty(0, int)
    target = column(f"the banded term {len(values)}")
    if rows.size:
        values[target] = value
    return [
        rows + (layout.storage.address(target, 0) if rows.size else 0),
        *(each[rows] for each in cells),
    ]


def banded_steps(layout: Layout, unknowns: Sequence[Expr]) -> list[Step]:
    """The steps that compute the terms of g and P, draw the cells, and update the lags."""
    numbers: Mapping[Expr, Ints] = _cell_numbers(layout, unknowns)
    density, values = layout.log_density(numbers), dict[Expr, Expr]()
    derivatives = {each: shared(derivative(density, each)) for each in numbers}
    gradients = [_add_term(layout, values, derivatives[each], numbers[each]) for each in numbers]
    curvatures = [
        _add_term(layout, values, -derivative(derivatives[a], b), numbers[a], numbers[b])
        for a, b in combinations_with_replacement(numbers, 2)
    ]
    addresses = np.empty(max(each.max() for each in numbers.values()) + 1, dtype=np.int64)
    for each in unknowns:
        rows = np.flatnonzero(layout.unknown[each])
        addresses[numbers[each][rows]] = layout.storage.address(each, 0) + rows
    at, cells = map(np.concatenate, zip(*gradients, strict=True))
    places, first, second = map(np.concatenate, zip(*curvatures, strict=True))
    touched = np.flatnonzero(np.max([*numbers.values()], axis=0) >= 0)
    solve = _BandedDraw(addresses, (at, cells), (places, first, second))
    return [RowStep(layout, values, touched), solve, *lag_updates(layout, unknowns)]
