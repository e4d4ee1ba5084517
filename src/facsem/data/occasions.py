"""Reading the time of each row, and putting unequally spaced times on a grid."""

import numpy as np

from facsem.arrays import Vector
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.design import Clock, Design, Level
from facsem.errors import DataError

_MOST_MOVED = 0.1  # the share of rows that may lie more than a step from their time


def read_times(dataset: Dataset, clock: Clock, series: Level) -> Vector:
    """Return each row's time, which is a multiple of the step and unique in its series."""
    name, coded = clock.name, dataset.coded(clock.name)
    is_usable = np.isfinite(coded.values) if clock.is_grid else coded.values % 1 == 0
    if (faulty := np.flatnonzero(~is_usable | (not coded.ordered))).size:
        if clock.is_grid:
            raise DataError(
                f"the time '{name}' is missing or no number in {dataset.rows(faulty)}; give every "
                "row one, such as the hours since the start"
            )
        raise DataError(
            f"the time '{name}' is missing or no whole number in {dataset.rows(faulty)}; number "
            f"the occasions 1, 2, 3 and so on, or give the step of a grid, as in '{name}(0.5)'"
        )
    order = np.lexsort([coded.values, series.index])
    times, index = coded.values[order], series.index[order]
    for row in np.flatnonzero((np.diff(times) == 0) & (np.diff(index) == 0))[:1]:
        where = f" in {series.name} {series.ids[index[row]]}" if series.name else ""
        way_out = "keep one row for each" + ", or add CLUSTERID" * (not series.name)
        raise DataError(f"the time '{name}' is {spell_number(times[row])} twice{where}; {way_out}")
    if not clock.is_grid:
        return coded.values
    parts = np.split(times / clock.step, np.flatnonzero(np.diff(index)) + 1)
    found = np.empty(times.size)
    found[order] = clock.later(0.0, np.concatenate([_grid_points(each) for each in parts]))
    return found


def _grid_points(times: Vector) -> Vector:
    """Return distinct whole numbers in the same order, with the least squared distance."""
    from scipy.optimize import isotonic_regression  # slow to import

    ranks = np.arange(times.size)
    return np.asarray(np.floor(isotonic_regression(times - ranks).x + 0.5 + 1e-9) + ranks)


def grid_warning(dataset: Dataset, design: Design) -> str:
    """Return a warning if the grid is too coarse to hold the rows near their times, or else ""."""
    clock, is_real = design.clock, design.rows >= 0
    if design.times is None or not clock.is_grid:
        return ""
    recorded = dataset.coded(clock.name).values[design.rows[is_real]]
    share = np.mean(np.abs(design.times[is_real] - recorded) > clock.step)
    return (
        f"The grid of '{clock.name}' is too coarse: to give each row an occasion of its own, "
        f"{share:.0%} were moved by more than the step of {clock.step:g}. Choose a shorter step."
    ) * bool(share > _MOST_MOVED)
