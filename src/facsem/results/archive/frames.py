"""A DataFrame as a tree of plain values, with its labels, its index and its types."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from facsem.errors import FacsemError
from facsem.results.archive.cells import (
    cell_from,
    cell_tree,
    cell_trees,
    cells_from,
    has_object_as_text,
    objects,
)
from facsem.results.plain_cells import zone_name

Tree = dict[str, Any]


def _type_name(dtype: Any) -> str:
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return f"string[{dtype.storage}]"
    return "utf8[pyarrow]" if str(dtype) == "string[pyarrow]" else str(dtype)


def _arrow_tree(values: Any) -> Tree:
    """Encode an Arrow array in Arrow's own stream format, which alone holds all its types."""
    import pyarrow

    table, stream = (
        pyarrow.table({"values": pyarrow.array(values.array)}),
        pyarrow.BufferOutputStream(),
    )
    with pyarrow.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return {"arrow": np.frombuffer(stream.getvalue(), np.uint8)}


def _arrow_from(content: np.ndarray) -> pd.Series:
    try:
        import pyarrow
    except ImportError:
        raise FacsemError(
            "the saved data have Arrow dtypes, which need pyarrow; run: pip install 'facsem[files]'"
        ) from None
    column = pyarrow.ipc.open_stream(content.tobytes()).read_all().column(0)
    return pd.Series(pd.arrays.ArrowExtensionArray(column))


def _values_tree(values: Any) -> Tree:
    """Encode the values of a Series or an Index."""
    dtype = values.dtype
    # Arrow's numbers and text are stored as cells, so that they open without pyarrow.
    is_simple = dtype.kind in "biuf" or str(dtype) in ("string[pyarrow]", "large_string[pyarrow]")
    if isinstance(dtype, pd.ArrowDtype) and not is_simple:
        return _arrow_tree(values)
    if isinstance(dtype, pd.CategoricalDtype):
        codes, categories = np.array(values.array.codes), _flat_tree(dtype.categories)
        return {"codes": codes, "categories": categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.SparseDtype):
        dense = _values_tree(pd.Series(values.array.to_dense(), dtype=dtype.subtype))
        return {"dense": dense, "fill": cell_tree(dtype.fill_value)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_values_tree(each) for each in (values.array.left, values.array.right)]
        return {"ends": ends, "closed": values.array.closed}
    if isinstance(dtype, pd.DatetimeTZDtype):
        in_utc = _values_tree(pd.DatetimeIndex(values).tz_convert(None))
        return {"utc": in_utc, "zone": zone_name(dtype.tz) or "UTC"}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmMc":
        plain = np.ascontiguousarray(values.to_numpy(), dtype.name)
        is_in_netcdf = dtype.kind in "biu" or dtype.name in ("float32", "float64")
        stored = np.int64 if dtype.kind in "mM" else plain.dtype if is_in_netcdf else np.uint8
        return {"numbers": plain.view(stored), "dtype": dtype.name}
    return {"cells": cell_trees(values.astype(object)), "dtype": _type_name(dtype)}


def _values_from(tree: Tree) -> pd.Series:
    if "arrow" in tree:
        return _arrow_from(tree["arrow"])
    if "codes" in tree:
        dtype = pd.CategoricalDtype(_flat_index(tree["categories"]), tree["ordered"])
        return pd.Series(pd.Categorical.from_codes(tree["codes"], dtype=dtype))
    if "dense" in tree:
        dense = _values_from(tree["dense"])
        return dense.astype(pd.SparseDtype(dense.dtype, cell_from(tree["fill"])))
    if "ends" in tree:
        left, right = map(_flat_index, tree["ends"])
        return pd.Series(pd.IntervalIndex.from_arrays(left, right, tree["closed"]))
    if "utc" in tree:
        return pd.Series(
            pd.DatetimeIndex(_values_from(tree["utc"]), tz="UTC").tz_convert(tree["zone"])
        )
    if "numbers" in tree:
        return pd.Series(tree["numbers"].view(tree["dtype"]))
    cells = pd.Series(objects(cells_from(tree["cells"])), dtype=object)
    if tree["dtype"] == "str" and pd.Series([""]).dtype != "str":  # before pandas 3
        return cells
    # This pandas may lack the type.
    with suppress(ImportError, NotImplementedError, TypeError, ValueError):
        return pd.Series(cells.astype(tree["dtype"]))
    return cells.infer_objects()


def _flat_tree(index: pd.Index) -> Tree:
    is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return _values_tree(index) | {"freq": getattr(index, "freqstr", None) if is_timed else None}


def _flat_index(tree: Tree) -> pd.Index:
    values = _values_from(tree)
    index = pd.Index(values, dtype=values.dtype, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and tree.get("freq"):
        with suppress(ValueError):  # a frequency's name does not tell its holidays
            return type(index)(index, freq=tree["freq"])
    return index


def _index_tree(index: pd.Index) -> Tree:
    tree: Tree = {"names": cell_trees(index.names)}
    if isinstance(index, pd.RangeIndex):
        return tree | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        codes = [np.array(each) for each in index.codes]
        return tree | {"levels": [*map(_flat_tree, index.levels)], "codes": codes}
    return tree | {"levels": [_flat_tree(index)]}


def _index_from(tree: Tree) -> pd.Index:
    names = cells_from(tree["names"])
    if "range" in tree:
        return pd.RangeIndex(*tree["range"]).set_names(names)
    levels: list[Any] = [*map(_flat_index, tree["levels"])]
    if "codes" in tree:
        return pd.MultiIndex(levels, tree["codes"], names=names)
    if len(levels) > 1:  # as version 0.1 wrote it
        return pd.MultiIndex.from_arrays(levels, names=names)
    return _flat_index(tree["levels"][0]).set_names(names)


def frame_tree(frame: pd.DataFrame) -> Tree:
    return {
        "index": _index_tree(frame.index),
        "labels": _index_tree(frame.columns),
        "columns": [_values_tree(series) for _, series in frame.items()],
        "attrs": cell_tree(frame.attrs),
    }


def frame_from(tree: Tree) -> pd.DataFrame:
    frame = pd.concat(map(_values_from, tree["columns"]), axis="columns")
    frame.index, frame.columns = _index_from(tree["index"]), _index_from(tree["labels"])
    frame.attrs = cell_from(tree.get("attrs")) or {}
    return frame


def contents(tree: Tree) -> list[Tree]:
    """Return a frame's labels and values in a form that is the same whichever version saved it."""
    frame = frame_from(tree)
    axes = [each.get_level_values(k) for each in frame.axes for k in range(each.nlevels)]
    columns: list[Any] = [*axes, *(series for _, series in frame.items())]
    # Arrow's bytes for the same values can differ in their padding.
    is_arrow = [isinstance(each.dtype, pd.ArrowDtype) for each in columns]
    return [
        _values_tree(x.astype(object) if a else x) for x, a in zip(columns, is_arrow, strict=True)
    ]


def kept_as_text(frame: pd.DataFrame, tree: Tree) -> list[object]:
    """Return the columns, or the index, that hold objects which were saved only as their text."""
    parts = [
        *zip(frame.columns, tree["columns"], strict=True),
        *((f"the {axis}", x) for axis in ("index", "labels") for x in tree[axis].get("levels", ())),
    ]
    return [
        label
        for label, own in parts
        if any(map(has_object_as_text, own.get("categories", own).get("cells", ())))
    ]
