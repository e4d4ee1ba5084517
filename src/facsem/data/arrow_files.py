"""Parquet and Feather files, whose columns have types of their own."""

from pathlib import Path

import pandas as pd

from facsem.data.categories import LONG_CODE
from facsem.data.libraries import reading

KINDS = {".parquet": "Parquet", ".pq": "Parquet", ".feather": "Feather", ".arrow": "Feather"}


def read_arrow(path: Path, suffix: str) -> pd.DataFrame:
    with reading(path, KINDS[suffix], "pyarrow"), path.open("rb") as file:
        import pyarrow
        from pyarrow import feather, parquet

        if KINDS[suffix] == "Parquet":
            table = parquet.ParquetFile(file).read(use_threads=False)
        else:
            table = feather.read_table(file, use_threads=False)
        table.validate(full=True)
        frame: pd.DataFrame = table.to_pandas(use_threads=False)
        # A script can name only columns, and an index with a name was once one.
        named = [x for x in frame.index.names if x is not None and x not in frame.columns]
        frame = frame.reset_index(named) if named else frame
        for name, column in zip(table.column_names, table.columns, strict=True):
            # Whole numbers beside a null have become floats, which round long identifiers.
            if pyarrow.types.is_integer(column.type) and _is_rounded(frame.get(name)):
                dtype = "Int64" if pyarrow.types.is_signed_integer(column.type) else "UInt64"
                frame[name] = pd.array(column.to_pylist(), dtype)
    return frame.set_axis(range(1, len(frame) + 1))


def _is_rounded(column: object) -> bool:
    if not isinstance(column, pd.Series) or column.dtype != "float64":
        return False
    return bool(column.abs().max() >= LONG_CODE)
