"""For Mplus: a numeric file for each imputation, their list, and the start of an input file."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from facsem.arrays import Matrix
from facsem.results.columns import Column
from facsem.results.exports import limits, scripts, times
from facsem.results.exports.changes import Changes
from facsem.results.exports.naming import Naming
from facsem.results.exports.table import Table, Writers
from facsem.results.plain_cells import as_text

_NAMING = Naming(
    "takes distinct names of up to 8 ASCII letters, digits and underscores; it ignores case and "
    "reserves some words",
    "all|are|at|by|is|on|pon|pwith|with|xwith",
    longest=8,
    beyond_ascii="",
    ignores_case=True,
)
_LONGEST_RECORD, _MOST_VARIABLES = 10_000, 500


def files(table: Table, path: Path, changes: Changes) -> Writers:
    columns = _NAMING.named([_numeric(each, changes) for each in table.columns], changes)
    for column in table.columns[_MOST_VARIABLES:][:1]:
        changes.add("may refuse a file of over 500 variables, a number that is passed at", column)
    values = np.column_stack([column.cells for column in columns.values()])
    missing = -999
    while (np.abs(values - missing) < 1).any():  # near is too near, if Mplus rounds
        missing = 10 * missing - 9
    values[np.isnan(values)] = missing
    stem = "_".join(path.stem.replace(",", " ").split())  # either would end a name in the list
    parts = {
        path.with_name(f"{stem}_{k}.dat"): partial(_write, values[table.numbers == k])
        for k in range(1, table.numbers.max() + 1)
    }
    script = [*_commands(columns, path, missing), *scripts.comments(changes.sentences(True), "! ")]
    return {
        path: scripts.text_writer(each.name for each in parts),
        scripts.beside(path, ".inp"): scripts.text_writer(script),
        **parts,
    }


def _write(values: Matrix, place: Path) -> None:
    """Write a line for each row. In free format, one that is too long may go on in the next."""
    lines = (" ".join(map(as_text, row)) for row in values.tolist())
    wrap = partial(textwrap.fill, width=_LONGEST_RECORD, break_on_hyphens=False)
    scripts.text_writer(x if len(x) <= _LONGEST_RECORD else wrap(x) for x in lines)(place)


def _numeric(column: Column, changes: Changes) -> Column:
    column = times.with_foreign_calendar(times.on_the_clock(column, changes))
    if column.kind == "text":
        changes.add("reads only numbers, so these are codes, which the script explains", column)
    if not times.is_temporal(column):
        return limits.finite(column.coded(), changes)
    cells, unit = times.counted(column), "seconds" + " since midnight" * (column.kind == "time")
    if times.is_calendar(column):
        cells, unit = cells / times.DAY, "days since 1970-01-01"
    changes.add(f"has no dates or times, so these are {unit}", column)
    return replace(times.with_unit(column, unit), kind="number", cells=cells)


def _commands(columns: Mapping[str, Column], path: Path, missing: int) -> Iterator[str]:
    yield from ("DATA:", f'  FILE = "{path.name}";', "  TYPE = IMPUTATION;", "VARIABLE:")
    yield textwrap.fill(f"  NAMES = {' '.join(columns)};", scripts.WIDTH, subsequent_indent="    ")
    yield f"  MISSING = ALL ({missing});"
    for name, column in columns.items():
        if (label := limits.full_label(column, name)) or column.value_labels:
            codes = (f"  {as_text(code)} = {text}" for code, text in column.value_labels.items())
            yield from scripts.comments([f"{name}: {label}", *codes], "! ")
