"""A DataFrame as a tree of plain values, with its labels, its index and its types."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from facsem.data.dataset import as_categorical

Codec = tuple[type, Callable[[Any], object], Callable[[Any], object]]


def _cells(values: Any) -> list[object]:
    return [cell_tree(each) for each in values]


def _revived(trees: Any) -> list[Any]:
    return [cell_from(each) for each in trees]


# A subclass comes before its base.
_CODECS: dict[str, Codec] = {
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda x: str(pd.Timedelta(x)), pd.Timedelta),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    ),
    "interval": (
        pd.Interval,
        lambda x: _cells([x.left, x.right, x.closed]),
        lambda x: pd.Interval(*_revived(x)),
    ),
    "decimal": (Decimal, str, Decimal),
    "complex": (complex, str, complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "tuple": (tuple, _cells, lambda x: tuple(_revived(x))),
    "list": (list, _cells, _revived),
    "set": (set, _cells, lambda x: set(_revived(x))),
    "dict": (dict, lambda x: _cells(x.items()), lambda x: dict(_revived(x))),
    "ndarray": (np.ndarray, _cells, lambda x: np.array(_revived(x))),
}


def cell_tree(value: Any) -> object:
    """Encode a cell as JSON values. An object of a class with no codec becomes its text."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    for tag, (kind, encode, _) in _CODECS.items():
        if isinstance(value, kind):
            return [tag, encode(value)]
    return ["text", str(value)]


def cell_from(tree: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    return tree[1] if tree[0] == "text" else _CODECS[tree[0]][2](tree[1])


def _type_name(dtype: Any) -> str:
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return f"string[{dtype.storage}]"
    return "utf8[pyarrow]" if str(dtype) == "string[pyarrow]" else str(dtype)


def _values_tree(values: Any) -> dict[str, object]:
    """Encode the values of a Series or an Index."""
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return _values_tree(as_categorical(pd.Series(values)))
    if isinstance(dtype, pd.CategoricalDtype):
        codes = np.array(values.array.codes)
        return {
            "codes": codes,
            "categories": _values_tree(dtype.categories),
            "ordered": dtype.ordered,
        }
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM" and dtype != np.float16:
        plain = np.ascontiguousarray(values.to_numpy())
        return {
            "numbers": plain.view(np.int64) if dtype.kind in "mM" else plain,
            "dtype": dtype.name,
        }
    return {"cells": _cells(values.astype(object)), "dtype": _type_name(dtype)}


def _values_from(tree: dict[str, Any]) -> pd.Series:
    if "codes" in tree:
        dtype = pd.CategoricalDtype(pd.Index(_values_from(tree["categories"])), tree["ordered"])
        return pd.Series(pd.Categorical.from_codes(tree["codes"], dtype=dtype))
    if "numbers" in tree:
        return pd.Series(tree["numbers"].view(tree["dtype"]))
    cells = pd.Series(_revived(tree["cells"]), dtype=object)
    if tree["dtype"] == "str" and pd.Series([""]).dtype != "str":  # before pandas 3
        return cells
    try:
        return pd.Series(cells.astype(tree["dtype"]))
    except (
        ImportError,
        NotImplementedError,
        TypeError,
        ValueError,
    ):  # a type that this pandas lacks
        return cells.infer_objects()


def _index_tree(index: pd.Index) -> dict[str, object]:
    if isinstance(index, pd.RangeIndex):
        return {"range": [index.start, index.stop, index.step], "names": _cells(index.names)}
    levels = [_values_tree(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"levels": levels, "names": _cells(index.names)}


def _index_from(tree: dict[str, Any]) -> pd.Index:
    names = _revived(tree["names"])
    if "range" in tree:
        return pd.RangeIndex(*tree["range"]).rename(names[0])
    levels = [
        pd.Index(each, dtype=each.dtype, tupleize_cols=False)
        for each in map(_values_from, tree["levels"])
    ]
    return (
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(levels) > 1
        else levels[0].rename(names[0])
    )


def frame_tree(frame: pd.DataFrame) -> dict[str, Any]:
    values = [_values_tree(series) for _, series in frame.items()]
    return {
        "index": _index_tree(frame.index),
        "labels": _index_tree(frame.columns),
        "columns": values,
    }


def frame_from(tree: dict[str, Any]) -> pd.DataFrame:
    frame = pd.concat(map(_values_from, tree["columns"]), axis="columns")
    return frame.set_axis(_index_from(tree["index"])).set_axis(
        _index_from(tree["labels"]), axis="columns"
    )


def kept_as_text(frame: pd.DataFrame, tree: dict[str, Any]) -> list[object]:
    """Return the columns that hold objects which were saved only as their text."""
    pairs = zip(frame.columns, tree["columns"], strict=True)
    return [
        label
        for label, own in pairs
        if any(isinstance(x, list) and x[0] == "text" for x in own.get("cells", ()))
    ]
