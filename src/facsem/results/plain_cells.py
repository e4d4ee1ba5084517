"""Columns of any pandas or Arrow dtype, as the few kinds of values that other programs hold."""

import datetime
from decimal import Decimal, InvalidOperation
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.data.dataset import as_categorical

# Numbers and booleans are held as floats, dates and datetimes as datetime64, and times of day and
# durations as timedelta64.
Kind = Literal["number", "boolean", "text", "date", "datetime", "time", "duration"]
EXACT_INTEGERS = 2**53  # in a float
_NUMERAL = r"-?(0|[1-9][0-9]*|(?=\.))(\.[0-9]+)?([eE][-+]?[0-9]+)?"  # with no leading zero


def unboxed(series: pd.Series) -> pd.Series:
    """Return the same values in one of pandas' own dtypes, in which any cell can be missing."""
    series = as_categorical(series).reset_index(drop=True)
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return unboxed(pd.Series(np.asarray(series), dtype=dtype.subtype))
    if dtype.kind in "iu":
        return series.astype("Int64" if dtype.kind == "i" else "UInt64")
    if dtype.kind == "f":  # a missing code is matched at the column's own precision
        precision = np.float32 if getattr(dtype, "itemsize", 8) <= 4 else np.float64
        return pd.Series(series.to_numpy(precision, na_value=np.nan))
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        array = pyarrow.array(series)
        if str(dtype).startswith(("timestamp", "duration")):
            return pd.Series(array.to_pandas())
        return pd.Series(array.to_pylist(), dtype=object)
    return series


def plain_cells(series: pd.Series, is_numeric_text: bool = False) -> tuple[Kind, pd.Series]:
    """Convert an unboxed series. Whatever no other kind holds exactly becomes text.

    `is_numeric_text` says that numerals are numbers even if their spelling varies, as 1.5 and 2.10
    do. Otherwise they may be identifiers.
    """
    if series.dtype.kind in "mM":
        return "duration" if series.dtype.kind == "m" else "datetime", series
    seen = series.dropna()
    held = types.infer_dtype(seen)
    if held == "boolean":
        return "boolean", seen.astype(np.float64).reindex(series.index)
    if held.startswith(("date", "time")) and (times := _as_times(seen, held)):
        return times[0], times[1].reindex(series.index)
    if (numbers := _as_numbers(seen, is_numeric_text)) is not None:
        return "number", numbers.reindex(series.index)
    return "text", text_cells(series)


def text_cells(series: pd.Series) -> pd.Series:
    seen = series.dropna()
    return pd.Series([*map(as_text, seen)], seen.index, object).reindex(series.index)


def as_text(cell: object) -> str:
    """Spell a cell in full. An array's own text would leave out its middle."""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    return str(cell.tolist() if isinstance(cell, np.ndarray) else cell)


def zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Return the name by which pandas knows a time zone, or None if it has none."""
    if path := getattr(zone, "_filename", None):  # of the library dateutil
        return f"dateutil/{path.rpartition('zoneinfo/')[2]}"
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None) if zone else None
    return None if offset is None or offset.seconds % 60 else str(datetime.timezone(offset))


def _as_times(seen: pd.Series, held: str) -> tuple[Kind, pd.Series] | None:
    """Convert objects that tell a time, or return None if one dtype cannot hold them all."""
    zones = {str(getattr(cell, "tzinfo", None)) for cell in seen}
    if "None" in zones if len(zones) > 1 else held == "time" and zones != {"None"}:
        return None
    try:
        if held == "time":
            return "time", pd.to_timedelta(seen.map(datetime.time.isoformat))
        if held.startswith("timedelta"):
            return "duration", pd.to_timedelta(seen)
        if all(type(cell) is datetime.date for cell in seen):
            # Through numpy, as pandas 2 would refuse such common days as 9999-12-31.
            return "date", pd.Series(np.array(seen.tolist(), "datetime64[s]"), seen.index)
        return "datetime", pd.to_datetime(seen, utc=len(zones) > 1)
    except (OverflowError, TypeError, ValueError):
        return None


def _as_numbers(seen: pd.Series, is_numeric_text: bool) -> pd.Series | None:
    """Convert to floats, or return None if that would change a value or merge two."""
    if seen.dtype.kind in "fiu":
        is_exact = seen.dtype.kind == "f" or (seen.astype(np.float64).abs() < EXACT_INTEGERS).all()
        return seen.astype(np.float64) if is_exact else None
    cells = seen.astype(object)
    if not all(_is_number(cell) for cell in cells):
        return None
    texts = pd.Series([*{cell.strip() for cell in cells if isinstance(cell, str)}], dtype=object)
    if not texts.str.fullmatch(_NUMERAL).all():
        return None
    numbers = [*map(float, texts)]
    are_plain = all(x in (repr(n), as_text(n)) for x, n in zip(texts, numbers, strict=True))
    decimals = {len(text.partition(".")[2]) if "e" not in text.lower() else 0 for text in texts}
    are_aligned = len(decimals) == 1 and 0 not in decimals  # as 1.50 and 2.25
    if len(set(numbers)) < len(texts) or not (is_numeric_text or are_plain or are_aligned):
        return None
    return cells.astype(np.float64)


def _is_number(cell: Any) -> bool:
    """Return whether a float holds all the digits of a cell."""
    if isinstance(cell, float | np.floating):
        return True
    if not isinstance(cell, str | int | np.integer | Decimal):
        return False
    try:
        value = Decimal(str(cell))
        return abs(value) < EXACT_INTEGERS and Decimal(repr(float(value))) == value
    except InvalidOperation:
        return False
