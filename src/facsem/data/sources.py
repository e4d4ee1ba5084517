"""Opening the user's data, a path or a DataFrame, as a `Dataset`."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from facsem.data.dataset import Dataset
from facsem.data.delimited import read_delimited
from facsem.data.labelled_files import READERS, read_labelled
from facsem.data.libraries import reading
from facsem.data.spreadsheets import read_workbook
from facsem.data.text_files import read_bytes
from facsem.errors import DataError, listed

Source = pd.DataFrame | str | os.PathLike[str]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_SIGNATURES = {
    b"$FL2@(#)": ".sav",
    b"$FL3@(#)": ".zsav",
    b"<stata_dta>": ".dta",
    b"HEADER RECORD*******LIB": ".xpt",
    b"PAR1\x15": ".parquet",
}
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_dataset(source: Source, names: Sequence[str] | None, missing: str | None) -> Dataset:
    if isinstance(source, pd.DataFrame):
        return Dataset(_named(source, names), missing)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"data must be a DataFrame or a path, not {type(source).__name__}")
    dataset = _read(Path(source), names, missing)
    if dataset.frame.empty:
        raise DataError(f"the data file '{source}' has no rows or no columns")
    return dataset


def _read(path: Path, names: Sequence[str] | None, missing: str | None) -> Dataset:
    """Read a file by its first bytes, or failing that by its suffix: many an `.xls` is text."""
    start = read_bytes(path, "data file", DataError, 32) if path.is_file() else b""
    suffix = next((s for mark, s in _SIGNATURES.items() if start.startswith(mark)), None)
    suffix = suffix or (path.suffix.lower() if start else "")
    if suffix in READERS:
        return read_labelled(path, suffix, missing)
    if suffix in _PARQUET:
        return Dataset(_read_parquet(path), missing)
    if suffix in _WORKBOOKS and start.startswith(_OFFICE):
        return read_workbook(path, names, missing)
    return read_delimited(path, names, missing)


def _read_parquet(path: Path) -> pd.DataFrame:
    with reading(path, "Parquet", "pyarrow"), path.open("rb") as file:
        from pyarrow import parquet

        table = parquet.ParquetFile(file).read(use_threads=False)
        table.validate(full=True)
        frame: pd.DataFrame = table.to_pandas(use_threads=False)
    # A script can name only columns, and an index with a name was once one.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).set_axis(range(1, len(frame) + 1))


def _named(frame: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """Apply VARIABLES to a DataFrame whose columns are only numbered. Any other keeps its names."""
    if frame.empty:
        raise DataError("the data have no rows or no columns")
    if names is None or any(isinstance(label, str) for label in frame.columns):
        return frame
    if len(names) != frame.shape[1]:
        raise DataError(
            f"the data have {frame.shape[1]} columns, but VARIABLES lists {len(names)}: "
            f"{listed(names)}"
        )
    return frame.set_axis(list(names), axis="columns")
