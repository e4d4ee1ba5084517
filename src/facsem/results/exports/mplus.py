"""For Mplus: a numeric file for each imputation, their list, and the start of an input file."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.arrays import Matrix
from facsem.data.categories import spell_number
from facsem.errors import DataError
from facsem.results.columns import Column
from facsem.results.exports.table import Naming, Table, Writers, beside, described, text_writer

_NAMING = Naming(8, "all|are|at|by|is|on|pon|pwith|with|xwith", ignores_case=True)
_WIDTH = 80  # Mplus reads 90 characters of a line


def files(table: Table, path: Path) -> Writers:
    columns = dict(zip(_NAMING.names(table.columns), map(_numeric, table.columns), strict=True))
    values = np.column_stack([column.cells for column in columns.values()])
    missing = -999
    while (values == missing).any():
        missing = 10 * missing - 9
    values[np.isnan(values)] = missing
    stem = "_".join(path.stem.split())  # a blank would end a name in the list
    parts = {
        path.with_name(f"{stem}_{k}.dat"): partial(_write, values[table.numbers == k])
        for k in range(1, table.numbers.max() + 1)
    }
    return {
        path: text_writer(each.name for each in parts),
        beside(path, ".inp"): text_writer(_commands(columns, path, missing)),
        **parts,
    }


def _write(values: Matrix, place: Path) -> None:
    text_writer(" ".join(repr(x).removesuffix(".0") for x in row) for row in values.tolist())(place)


def _numeric(column: Column) -> Column:
    if column.is_time:
        days = (column.cells - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        note = f"{column.description} (days since 1970-01-01)".strip()
        return replace(column, cells=days, description=note)
    if column.is_numeric and np.isinf(column.cells).any():
        raise DataError(
            f"'{column.name}' holds an infinite value, which Mplus cannot read; make it missing"
        )
    return column if column.is_numeric else column.coded()


def _commands(columns: Mapping[str, Column], path: Path, missing: int) -> Iterator[str]:
    yield from ("DATA:", f'  FILE = "{path.name}";', "  TYPE = IMPUTATION;", "VARIABLE:")
    yield textwrap.fill(f"  NAMES = {' '.join(columns)};", _WIDTH, subsequent_indent="    ")
    yield f"  MISSING = ALL ({missing});"
    for name, column in columns.items():
        if (label := described(column, name)) or column.value_labels:
            yield _comment(f"{name}: {label}")
        for code, text in column.value_labels.items():
            yield _comment(f"  {spell_number(code)} = {text}")


def _comment(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="! ", subsequent_indent="!     ")
