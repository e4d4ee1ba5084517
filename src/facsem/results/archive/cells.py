"""Single Python objects as JSON values, for the cells and the labels of a table."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from facsem.results.plain_cells import zone_name

Codec = tuple[type, Callable[[Any], object], Callable[[Any], object]]


def cell_trees(values: Any) -> list[object]:
    return [cell_tree(each) for each in values]


def cells_from(trees: Any) -> list[Any]:
    return [cell_from(each) for each in trees]


def objects(cells: list[Any]) -> np.ndarray:
    """Return a vector of objects, even if they are lists of equal length."""
    return np.fromiter(cells, object, len(cells))


def _timestamp_from(tree: Any) -> pd.Timestamp:
    if isinstance(tree, str):  # as version 0.1 wrote it
        return pd.Timestamp(tree)
    ticks, unit, zone = tree
    return pd.Timestamp(np.datetime64(ticks, unit), tz="UTC").tz_convert(zone)


def _timestamp_tree(moment: pd.Timestamp) -> object:
    zone = zone_name(moment.tzinfo) or (moment.tzinfo and "UTC")
    return [moment.asm8.view(np.int64).item(), moment.unit, zone]


def _datetime_tree(moment: datetime.datetime) -> object:
    """Encode a datetime. Its text has the offset from UTC, but not the zone's name."""
    zone = zone_name(moment.tzinfo)
    return [str(moment), zone] if zone else str(moment)


def _datetime_from(tree: Any) -> datetime.datetime:
    if isinstance(tree, str):
        return datetime.datetime.fromisoformat(tree)
    text, name = tree
    is_of_pandas = name.startswith(("UTC", "dateutil/"))
    zone = pd.DatetimeTZDtype(tz=name).tz if is_of_pandas else ZoneInfo(name)
    return datetime.datetime.fromisoformat(text).astimezone(zone)


def _array_tree(array: np.ndarray | np.generic) -> object:
    plain = array.view(np.int64) if array.dtype.kind in "mM" else array
    return [array.dtype.str, array.shape, cell_trees(plain.ravel().tolist())]


def _array_from(tree: Any) -> Any:
    dtype, shape, cells = tree
    array = objects(cells_from(cells)).astype(np.int64 if dtype[1] in "mM" else dtype)
    return (array.view(dtype) if dtype[1] in "mM" else array).reshape(shape)[()]


def _untyped_array_from(tree: Any) -> np.ndarray:
    cells = cells_from(tree)
    return np.array(cells) if all(map(np.isscalar, cells)) else objects(cells)


# A subclass comes before its base.
_CODECS: dict[str, Codec] = {
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, _timestamp_tree, _timestamp_from),
    "datetime": (datetime.datetime, _datetime_tree, _datetime_from),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "duration": (
        pd.Timedelta,
        lambda x: _array_tree(x.asm8),
        lambda x: pd.Timedelta(_array_from(x)),
    ),
    "days": (
        datetime.timedelta,
        lambda x: [x.days, x.seconds, x.microseconds],
        lambda x: datetime.timedelta(*x),
    ),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    ),
    "interval": (
        pd.Interval,
        lambda x: cell_trees([x.left, x.right, x.closed]),
        lambda x: pd.Interval(*cells_from(x)),
    ),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "complex": (complex, str, complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "bytearray": (bytearray, bytearray.hex, bytearray.fromhex),
    "tuple": (tuple, cell_trees, lambda x: tuple(cells_from(x))),
    "list": (list, cell_trees, cells_from),
    "set": (set, lambda x: sorted(cell_trees(x), key=str), lambda x: set(cells_from(x))),
    "frozenset": (
        frozenset,
        lambda x: sorted(cell_trees(x), key=str),
        lambda x: frozenset(cells_from(x)),
    ),
    "dict": (dict, lambda x: cell_trees(x.items()), lambda x: dict(cells_from(x))),
    "array": (np.ndarray, _array_tree, _array_from),
    "datetime64": (np.datetime64, _array_tree, _array_from),
    "timedelta64": (np.timedelta64, _array_tree, _array_from),
}
_DECODERS: dict[str, Callable[[Any], object]] = {
    **{tag: decode for tag, (_, _, decode) in _CODECS.items()},
    "text": str,
    # Only earlier versions wrote these.
    "timedelta": pd.Timedelta,
    "ndarray": _untyped_array_from,
}
_CONTAINERS = ("tuple", "list", "set", "frozenset", "dict")


def cell_tree(value: Any) -> object:
    """Encode a cell as JSON values. An object of a class with no codec becomes its text."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    is_record = isinstance(value, np.ndarray) and value.dtype.kind == "V"
    for tag, (kind, encode, _) in _CODECS.items():
        if isinstance(value, kind) and not is_record:
            return [tag, encode(value)]
    return ["text", str(value)]


def cell_from(tree: Any) -> Any:
    return _DECODERS[tree[0]](tree[1]) if isinstance(tree, list) else tree


def has_object_as_text(tree: Any) -> bool:
    """Return whether an encoded cell is, or holds, an object that was kept only as its text."""
    if not isinstance(tree, list):
        return False
    parts = tree[1] if tree[0] in _CONTAINERS else tree[1][2] if tree[0] == "array" else ()
    return tree[0] == "text" or any(map(has_object_as_text, parts))
