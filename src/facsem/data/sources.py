"""From what the user gave as data, a path or a DataFrame, to a `Dataset`."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from facsem.data.dataset import Dataset
from facsem.data.text_files import read_delimited
from facsem.errors import DataError, listed

Source = pd.DataFrame | str | os.PathLike[str]
_OTHER_FORMATS = {
    **dict.fromkeys((".xlsx", ".xls"), "Excel"),
    ".sav": "SPSS",
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".parquet": "Parquet",
}


def open_dataset(source: Source, names: Sequence[str] | None, missing: str | None) -> Dataset:
    if isinstance(source, pd.DataFrame):
        return Dataset(_named(source, names), missing)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"data must be a DataFrame or a path, not {type(source).__name__}")
    path = Path(source)
    if kind := _OTHER_FORMATS.get(path.suffix.lower()):
        raise DataError(
            f"{kind} files are not supported yet; read '{path}' with pandas and pass the "
            "DataFrame, or save it as CSV"
        )
    return Dataset(read_delimited(path, names, missing), missing)


def _named(frame: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """A DataFrame keeps its own names. VARIABLES names one whose columns are only numbered."""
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
