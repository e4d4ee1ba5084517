"""Dates, times and durations as the counts and the text in which other programs hold them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from facsem.results.columns import Column
from facsem.results.exports.changes import Changes
from facsem.results.plain_cells import zone_name

DAY = 86_400  # seconds
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second
_LAST_DAY = "9999-12-31"
# Numbers that count from a program's own origin: Stata's formats, and SPSS's and SAS's.
_CALENDAR = re.compile(r"%-?[td].*|(MOYR|QYR|WKYR|MONYY|YYQ|YEAR|YYMM)[0-9.]*")


def is_calendar(column: Column) -> bool:
    return column.kind in ("date", "datetime")


def is_temporal(column: Column) -> bool:
    return column.cells.dtype.kind in "mM"


def zone(column: Column) -> str:
    """Return the name of a datetime column's time zone, or "" if it has none with a name."""
    return (zone_name(column.cells.dt.tz) or "").removeprefix("dateutil/")


def _instants(column: Column) -> np.ndarray:
    """Return the cells as datetime64 or timedelta64. With a time zone, they are in UTC."""
    is_zoned = isinstance(column.cells.dtype, pd.DatetimeTZDtype)
    return (column.cells.dt.tz_convert(None) if is_zoned else column.cells).to_numpy()


def decimals(column: Column) -> int:
    """Return how many decimals of a second the cells need: 0, 3, 6 or 9."""
    seen = _instants(column)[column.cells.notna().to_numpy()].view(np.int64)
    ticks = _TICKS[column.cells.dt.unit]
    return next(k for k in (0, 3, 6, 9) if not (seen % max(ticks // 10**k, 1)).any())


def counted(column: Column, origin: str = "1970-01-01", per_second: int = 1) -> pd.Series:
    """Return the seconds, or their parts, since `origin`. Times and durations count from zero."""
    ticks = _TICKS[column.cells.dt.unit]
    whole, rest = np.divmod(_instants(column).view(np.int64), ticks)
    start = np.datetime64(origin, "s").astype(np.int64) if is_calendar(column) else 0
    # In two parts, as a float cannot hold a date's nanoseconds, nor an integer those since 1582.
    counts = (whole.astype(np.float64) - start) * per_second + rest * per_second / ticks
    return pd.Series(counts).mask(column.cells.isna())


def as_iso(column: Column) -> pd.Series:
    """Return dates or times of day as ISO 8601 text. One with a time zone is in UTC."""
    unit = "D" if column.kind == "date" else list(_TICKS)[decimals(column) // 3]
    values = _instants(column)
    values = values + np.datetime64(0, "s") if column.kind == "time" else values
    texts = pd.Series(np.datetime_as_string(values, unit).tolist())  # type: ignore[call-overload]
    texts = texts.str[11:] if column.kind == "time" else texts.str.replace("T", " ")
    zone = "Z" * isinstance(column.cells.dtype, pd.DatetimeTZDtype)
    return (texts + zone).astype(object).mask(column.cells.isna())


def with_unit(column: Column, unit: str) -> Column:
    """Say in a column's label what its numbers count."""
    return replace(column, description=f"{column.description} ({unit})".strip())


def within_calendar(column: Column, first_day: str, changes: Changes) -> Column:
    """Turn dates into text if any lies outside a program's calendar."""
    if not is_calendar(column):
        return column
    is_early, is_late = counted(column, first_day) < 0, counted(column, _LAST_DAY) >= DAY
    if not (is_early | is_late).any():
        return column
    changes.add(f"has dates from {first_day} to {_LAST_DAY} only, so these are text", column)
    return replace(column, kind="text", cells=as_iso(column), format="")


def on_the_clock(column: Column, changes: Changes) -> Column:
    """Prepare times for a program that has no time zones, and counts time in one float."""
    if is_temporal(column) and decimals(column) > 3:
        changes.add("may round times that are finer than a millisecond, as in", column)
    if not isinstance(column.cells.dtype, pd.DatetimeTZDtype):
        return column
    changes.add("has no time zones, so these are local clock times", column, f" ({zone(column)})")
    local = replace(column, cells=column.cells.dt.tz_localize(None))
    return with_unit(local, f"time zone {zone(column)}")


def with_foreign_calendar(column: Column) -> Column:
    """Name the format of numbers that are dates only to the program that they came from."""
    if column.kind == "number" and _CALENDAR.fullmatch(column.format):
        return with_unit(column, f"dates in the format {column.format}")
    return column
