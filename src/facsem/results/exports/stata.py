"""For Stata: a stacked .dta file, and the do-file that declares it as imputed."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.errors import DataError
from facsem.results.columns import Column
from facsem.results.exports.table import Naming, Table, Writers, beside, described, text_writer

_NUMBER, _ROW = "_imputation", "_row"  # no other name starts with an underscore
_NAMING = Naming(
    32,
    # The words of Mata too, which pandas refuses.
    "aggregate|array|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default"
    "|delegate|delete|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend"
    "|function|global|goto|if|in|inline|int|local|long|NULL|pragma|protected|quad|rowvector|short"
    "|str[0-9]+|strL|typedef|typename|using|virtual|with",
)
_LONGEST_LABEL = 80


def files(table: Table, path: Path) -> Writers:
    columns = dict(zip(_NAMING.names(table.columns), table.columns, strict=True))
    cells = {name: _cells(column) for name, column in columns.items()}
    frame = pd.DataFrame({_NUMBER: table.numbers, _ROW: table.ids, **cells})

    def write(place: Path) -> None:
        frame.to_stata(
            place,
            write_index=False,
            version=118 if frame.shape[1] < 2**15 else 119,
            compression=None,
            variable_labels={n: described(c, n)[:_LONGEST_LABEL] for n, c in columns.items()},
            value_labels={n: _labels(c) for n, c in columns.items() if c.value_labels},
        )

    imputed = " ".join(name for name, column in columns.items() if column.imputed.any())
    command = f"mi import flong, m({_NUMBER}) id({_ROW}) {f'imputed({imputed}) ' * bool(imputed)}"
    script = [f'use "{path.name}", clear', " ///\n    ".join(textwrap.wrap(f"{command}clear", 80))]
    return {path: write, beside(path, ".do"): text_writer(script)}


def _cells(column: Column) -> pd.Series:
    if not column.is_numeric:
        return column.cells if column.is_time else column.cells.fillna("")
    if np.isinf(column.cells).any():
        raise DataError(
            f"'{column.name}' holds an infinite value, which Stata cannot store; make it missing"
        )
    return column.cells


def _labels(column: Column) -> dict[float, str]:
    """Return the value labels, and refuse any that is not of a whole number."""
    labels = {code: text for code, text in column.value_labels.items() if text != f"{code:.15g}"}
    for code in (each for each in labels if each % 1 or abs(each) >= 2**31 - 28):
        raise DataError(
            f"'{column.name}' has a label for {code:.15g}, but Stata labels only whole numbers of "
            "up to nine digits; recode it"
        )
    return {int(code): text for code, text in labels.items()}
