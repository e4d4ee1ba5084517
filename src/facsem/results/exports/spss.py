"""For SPSS: a stacked .sav file, numbered by the variable that SPSS looks for."""

from pathlib import Path

import pandas as pd

from facsem.errors import FacsemError
from facsem.results.columns import Column
from facsem.results.exports.table import Naming, Table, Writers, beside, described, text_writer

_NUMBER, _ROW = "Imputation_", "Row_"
_NAMING = Naming(64, "all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|imputation_|row_", "_.", True)
_LONGEST_VALUE_LABEL, _LONGEST_LABEL = 120, 255  # in bytes


def files(table: Table, path: Path) -> Writers:
    try:
        import pyreadstat
    except ImportError:
        raise FacsemError(
            "writing SPSS files needs pyreadstat; run: pip install 'facsem[files]'"
        ) from None
    columns = dict(zip(_NAMING.names(table.columns), table.columns, strict=True))
    cells = {
        name: each.cells if each.is_numeric or each.is_time else each.cells.fillna("")
        for name, each in columns.items()
    }
    frame = pd.DataFrame({_NUMBER: table.numbers, _ROW: table.ids, **cells})
    labels = {name: _cut(described(each, name), _LONGEST_LABEL) for name, each in columns.items()}
    values: dict[str, dict[int | float, str]] = {
        name: {code: _cut(text, _LONGEST_VALUE_LABEL) for code, text in each.value_labels.items()}
        for name, each in columns.items()
        if each.value_labels
    }

    def write(place: Path) -> None:
        try:
            pyreadstat.write_sav(
                frame,
                place,
                column_labels={name: text for name, text in labels.items() if text},
                variable_value_labels={_NUMBER: {0: "Original data"}, **values},
                variable_measure={_NUMBER: "nominal"}
                | {n: _measure(c) for n, c in columns.items()},
                variable_format=dict.fromkeys([_NUMBER, _ROW], "F10.0"),
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as fault:
            raise FacsemError(f"cannot write '{path}': {fault}; try another format") from None

    name = path.name.replace('"', '""')
    script = [
        "* Encoding: UTF-8.",
        f'GET FILE="{name}".',
        f"SORT CASES BY {_NUMBER}.",
        f"SPLIT FILE LAYERED BY {_NUMBER}.",
    ]
    return {path: write, beside(path, ".sps"): text_writer(script)}


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _measure(column: Column) -> str:
    if column.ordered:
        return "ordinal"
    return "nominal" if column.is_labelled or not (column.is_numeric or column.is_time) else "scale"
