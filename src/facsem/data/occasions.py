"""Reading the time of each row, and putting unequally spaced times on a grid."""

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.design import Clock, Design, Level
from facsem.errors import DataError

_MOST_MOVED = 0.1  # the share of rows that may lie more than a step from their time


def _dates(dataset: Dataset, name: str) -> pd.Series:
    """Return a column as dates, with NaT for what is none. Text must have the year first."""
    cells = dataset.labels(name)
    if cells.dtype.kind == "M" and isinstance(cells.dtype, np.dtype | pd.DatetimeTZDtype):
        return cells
    text = cells.astype(str).str.strip()
    text = text.where(text.str.match(r"\d{4}-\d\d"))
    has_zone = bool(text.str.contains(r":\d\d.*(?:Z|[-+]\d\d:?\d\d)$", na=False).any())
    return pd.to_datetime(text, format="ISO8601", errors="coerce", utc=has_zone)


def clock_of(dataset: Dataset, name: str, step: float | None, unit: str) -> Clock:
    """Return the clock. A grid of dates goes through the times at which the rows gather."""
    clock = Clock(name, step or 1.0, step is not None, unit)
    if not unit or (dates := _dates(dataset, name).dropna()).empty:
        return clock
    period = clock.step * clock.length
    turns = np.asarray((dates - dates.min()) / period)
    phase = np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi)
    return clock._replace(origin=dates.min() + (float(phase) * period).round("s"))


def _recorded(dataset: Dataset, clock: Clock) -> Vector:
    """Return each row's time as a number. It is NaN if it is missing, or has no order."""
    name = clock.name
    if not clock.unit:
        kind = dataset.frame[name].dtype
        may_be_dates = kind.kind not in "biuf" and not isinstance(kind, pd.CategoricalDtype)
        if may_be_dates and _dates(dataset, name).notna().any():
            raise DataError(
                f"the time '{name}' holds dates; say how long a lag is, as in "
                f"'TIMEID: {name}(1 day);' or '{name}(3 hours)'"
            )
        coded = dataset.coded(name)
        return np.where(coded.ordered, coded.values, np.nan)
    dates = _dates(dataset, name)
    if (faulty := np.flatnonzero(dates.isna())).size or clock.origin is None:
        raise DataError(
            f"the time '{name}' is missing or no date in {dataset.rows(faulty)}; write dates as in "
            f"2024-03-31 or 2024-03-31 14:30. If it holds numbers, write '{name}({clock.step:g})'"
        )
    if (dates.dt.tz is None) != (clock.origin.tz is None):
        raise DataError(f"give '{name}' a time zone if the fitted data have one, and else none")
    return np.asarray((dates - clock.origin) / clock.length)


def read_times(dataset: Dataset, clock: Clock, series: Level) -> Vector:
    """Return each row's time, which is a multiple of the step and unique in its series."""
    name, recorded = clock.name, _recorded(dataset, clock)
    is_usable = np.isfinite(recorded) if clock.is_grid else recorded % 1 == 0
    if (faulty := np.flatnonzero(~is_usable)).size:
        if clock.is_grid:
            raise DataError(
                f"the time '{name}' is missing or no number in {dataset.rows(faulty)}; give every "
                "row one, such as the hours since the start"
            )
        raise DataError(
            f"the time '{name}' is missing or no whole number in {dataset.rows(faulty)}; number "
            f"the occasions 1, 2, 3 and so on, or give the step of a grid, as in '{name}(0.5)'"
        )
    order = np.lexsort([recorded, series.index])
    times, index = recorded[order], series.index[order]
    for row in np.flatnonzero((np.diff(times) == 0) & (np.diff(index) == 0))[:1]:
        where = f" in {series.name} {series.ids[index[row]]}" if series.name else ""
        way_out = "keep one row for each" + ", or add CLUSTERID" * (not series.name)
        time = dataset.labels(name).iloc[order[row]] if clock.unit else spell_number(times[row])
        raise DataError(f"the time '{name}' is {time} twice{where}; {way_out}")
    if not clock.is_grid:
        return recorded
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
    recorded = _recorded(dataset, clock)[design.rows[is_real]]
    share = np.mean(np.abs(design.times[is_real] - recorded) > clock.step)
    return (
        f"The grid of '{clock.name}' is too coarse: to give each row an occasion of its own, "
        f"{share:.0%} were moved by more than the step of {clock.spelled()}. Choose a shorter step."
    ) * bool(share > _MOST_MOVED)
