"""Opening the user's data, a path or a DataFrame, as a `Dataset`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.data import arrow_files
from facsem.data.conversion import with_numbers
from facsem.data.dataset import Dataset
from facsem.data.delimited import read_delimited
from facsem.data.labelled_files import READERS, read_labelled
from facsem.data.moments import Moments, moments_dataset
from facsem.data.options import ReadOptions
from facsem.data.spreadsheets import read_workbook
from facsem.data.summaries import footer_warnings
from facsem.data.text_files import read_bytes
from facsem.errors import DataError, listed, warn_user

Source = pd.DataFrame | str | os.PathLike[str] | Moments | Mapping[Any, Moments]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SIGNATURES = {
    b"$FL2@(#)": ".sav",
    b"$FL3@(#)": ".zsav",
    b"<stata_dta>": ".dta",
    b"HEADER RECORD*******LIB": ".xpt",
    b"PAR1\x15": ".parquet",
    b"ARROW1\0\0": ".feather",
}
_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_dataset(
    source: Source, names: Sequence[str] | None = None, missing: str | None = None, **options: Any
) -> Dataset:
    """Read a file, or wrap a DataFrame. The arguments are those of `ReadOptions`."""
    chosen = ReadOptions(names, missing, **options)
    if isinstance(source, pd.DataFrame):
        return _typed(Dataset(_named(source, names), missing), chosen, "a DataFrame")
    by_group = source.values() if isinstance(source, Mapping) else [source]
    if isinstance(source, Moments | Mapping) and any(isinstance(x, Moments) for x in by_group):
        return _with_options(moments_dataset(source), chosen, "moments")
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"data must be a DataFrame, a path or facsem.Moments, not {type(source).__name__}"
        )
    dataset = _read(Path(source), chosen)
    if dataset.frame.empty:
        raise DataError(f"the data file '{source}' has no rows or no columns")
    return dataset


def certain_frame(dataset: Dataset) -> pd.DataFrame:
    """Return the table for the user. It keeps no record of doubts, so they are told now."""
    for text in dataset.doubts.values():
        raise DataError(f"{text}. Give it to facsem.read, whose result any call takes")
    for text in dataset.warnings:
        warn_user(text)
    return dataset.without_codes()


def _read(path: Path, options: ReadOptions) -> Dataset:
    """Read a file by its first bytes, or failing that by its suffix: many an `.xls` is text."""
    start = read_bytes(path, "data file", DataError, 32) if path.is_file() else b""
    suffix = next((s for mark, s in _SIGNATURES.items() if start.startswith(mark)), None)
    suffix = suffix or (path.suffix.lower() if start else "")
    if suffix in READERS:
        dataset, kind = read_labelled(path, suffix, options), f"a {suffix} file"
        return _typed(dataset, options, kind, "encoding" * (suffix != ".por"))
    if suffix in arrow_files.KINDS:
        dataset = Dataset(arrow_files.read_arrow(path, suffix), options.missing)
        return _typed(dataset, options, f"a {arrow_files.KINDS[suffix]} file")
    if suffix in _WORKBOOKS and start.startswith(_OFFICE):
        return _with_options(read_workbook(path, options), options, "a workbook", "sheet")
    dataset = read_delimited(path, options)
    return _with_options(dataset, options, "a text file", "encoding", "separator")


def _typed(dataset: Dataset, options: ReadOptions, kind: str, *used: str) -> Dataset:
    """Finish data whose columns came with their types, and whose rows are all kept."""
    frame = with_numbers(dataset.frame, options) if options.decimal else dataset.frame
    warnings = (*dataset.warnings, *(() if frame.empty else footer_warnings(frame)))
    return _with_options(replace(dataset, frame=frame, warnings=warnings), options, kind, *used)


def _with_options(dataset: Dataset, options: ReadOptions, kind: str, *used: str) -> Dataset:
    """Warn of the options that the reader of this `kind` of data has not `used`."""
    idle = [x for x in ("sheet", "encoding", "separator") if getattr(options, x) and x not in used]
    warnings = [f"{each.upper()} has no effect, as the data are {kind}." for each in idle]
    return replace(dataset, warnings=(*dataset.warnings, *warnings))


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
