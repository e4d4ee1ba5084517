"""SPSS, Stata and SAS files, with their labels."""

from importlib import import_module
from numbers import Real
from pathlib import Path

import pandas as pd
from pandas.api import types

from facsem.data.dataset import Dataset
from facsem.data.libraries import read_in_subprocess, reading

# By suffix: the program, and pyreadstat's function.
READERS = {
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


def read_labelled(path: Path, suffix: str, missing: str | None) -> Dataset:
    """Read a file's codes, and keep their labels apart. User-missing values become missing."""
    program, function = READERS[suffix]
    with reading(path, program, "pyreadstat"):
        import_module("pyreadstat")
        columns, value_labels, variable_labels, missing_ranges, warnings, formats, measures = (
            read_in_subprocess(function, path)
        )
        frame = pd.DataFrame(columns).apply(_without_blanks)
    labels = {
        name: {float(code): str(text) for code, text in each.items() if isinstance(code, Real)}
        for name, each in value_labels.items()
    }
    user_missing = {
        name: frozenset(
            code for code in labels.get(name, ()) if any(r["lo"] <= code <= r["hi"] for r in ranges)
        )
        for name, ranges in missing_ranges.items()
    }
    return Dataset(
        frame.set_axis(range(1, len(frame) + 1)),
        missing,
        {name: dict(sorted(each.items())) for name, each in labels.items() if each},
        {name: text for name, text in variable_labels.items() if text},
        user_missing,
        warnings=tuple(warnings),
        formats={name: each for name, each in formats.items() if each},
        measures={name: each for name, each in measures.items() if each != "unknown"},
        text_labels={
            name: each
            for name, each in value_labels.items()
            if all(isinstance(code, str) for code in each)
        },
    )


def _without_blanks(column: pd.Series) -> pd.Series:
    if not types.is_string_dtype(column.dtype):
        return column
    return column.mask(column.isna() | (column.astype(str).str.strip() == "")).infer_objects()
