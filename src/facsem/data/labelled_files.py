"""SPSS, Stata and SAS files, with their labels."""

import codecs
from importlib import import_module
from numbers import Real
from pathlib import Path

import pandas as pd
from pandas.api import types

from facsem.data.dataset import Dataset
from facsem.data.libraries import read_in_subprocess, reading
from facsem.data.options import ReadOptions

# By suffix: the program, and pyreadstat's function.
READERS = {
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


def read_labelled(path: Path, suffix: str, options: ReadOptions) -> Dataset:
    """Read a file's codes, and keep their labels apart. User-missing values become missing."""
    program, function = READERS[suffix]
    encoding = options.encoding if function != "read_por" else None
    hint = f". Or its encoding is not {encoding}; name another, or none" * bool(encoding)
    with reading(path, program, "pyreadstat", hint):
        import_module("pyreadstat")
        columns, singles, *described = read_in_subprocess(function, path, _for_iconv(encoding))
        frame = pd.DataFrame(columns).apply(_without_blanks)
    value_labels, variable_labels, missing_ranges, warnings, formats, measures = described
    # Widened to a double, Stata's float 99.9 would no longer be the 99.9 of a script.
    frame = frame.astype({name: "float32" for name in singles if frame[name].dtype == "float64"})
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
        options.missing,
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


def _for_iconv(encoding: str | None) -> str | None:
    """Translate Python's name of an encoding for the library that pyreadstat decodes with."""
    name = encoding and codecs.lookup(encoding).name.upper().replace("_", "-")
    return name and {"MAC-ROMAN": "MACINTOSH"}.get(name, name.replace("ISO8859", "ISO-8859"))


def _without_blanks(column: pd.Series) -> pd.Series:
    if not types.is_string_dtype(column.dtype):
        return column
    return column.mask(column.isna() | (column.astype(str).str.strip() == "")).infer_objects()
