"""For SPSS: a stacked .sav file, numbered by the variable that SPSS looks for."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.errors import FacsemError
from facsem.results.columns import Column
from facsem.results.exports import limits, scripts, times
from facsem.results.exports.changes import Changes
from facsem.results.exports.naming import Naming
from facsem.results.exports.table import Table, Writers

_NUMBER, _ROW = "Imputation_", "Row_"
_NAMING = Naming(
    "takes distinct names of up to 64 bytes, which start with a letter and have no blanks and few "
    "symbols; it ignores case and reserves some words",
    "all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|imputation_|row_",
    longest=64,
    counts_bytes=True,
    symbols="_.@#$",
    beyond_ascii="LM",
    ignores_case=True,
)
_LONGEST_VALUE_LABEL, _LONGEST_LABEL, _LONGEST_TEXT = 120, 255, 32_767  # in bytes
_WIDEST_NUMBER = 40
_ORIGIN, _FIRST_DAY = "1582-10-14", "1582-10-15"
# The formats that suit each kind of cells. Those of dates and times suit a count of seconds too.
_DATES = "[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR"
_CLOCKS = "[DM]?TIME"
_NUMBERS = f"F|N|E|COMMA|DOT|DOLLAR|PCT|CC[A-E]|WKDAY|MONTH|{_CLOCKS}|{_DATES}"
_FORMATS = {"date": _DATES, "datetime": _DATES, "time": _CLOCKS, "duration": _CLOCKS}


def files(table: Table, path: Path, changes: Changes) -> Writers:
    import pyreadstat

    columns = _NAMING.named([_fitted(each, changes) for each in table.columns], changes)
    cells = {name: each.stored for name, each in columns.items()}
    frame = pd.DataFrame({_NUMBER: table.numbers, _ROW: table.ids, **cells})
    shorten = partial(limits.cut, size=_LONGEST_LABEL)
    labels = {
        name: limits.short_label(each, name, shorten, "255 bytes", changes)
        for name, each in columns.items()
    }
    values: dict[str, Any] = {
        name: dict(each.value_labels) if each.is_numeric else dict(each.text_labels)
        for name, each in columns.items()
    }
    formats = {name: each.format for name, each in columns.items() if each.format}
    measures = {name: _measure(each) for name, each in columns.items()}

    def write(place: Path) -> None:
        try:
            pyreadstat.write_sav(
                frame,
                place,
                column_labels={name: text for name, text in labels.items() if text},
                variable_value_labels={_NUMBER: {0: "Original data"}, **values},
                variable_measure={_NUMBER: "nominal", **measures},
                variable_format={_NUMBER: "F10.0", _ROW: "F10.0", **formats},
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as fault:
            raise FacsemError(f"cannot write '{path}': {fault}; try another format") from None

    script = [
        "* Encoding: UTF-8.",
        *scripts.comments(changes.sentences(in_full=True), "* ", " ."),
        f'GET FILE="{path.name}".',
        f"SORT CASES BY {_NUMBER}.",
        f"SPLIT FILE LAYERED BY {_NUMBER}.",
    ]
    return {path: write, scripts.beside(path, ".sps"): scripts.text_writer(script)}


def _fitted(column: Column, changes: Changes) -> Column:
    """Return a column as the numbers or the text that SPSS stores, with its display format."""
    column = times.within_calendar(times.on_the_clock(column, changes), _FIRST_DAY, changes)
    if column.is_category_text and not column.format:
        column = column.coded()
    # With no codes of the user's own and no order, the labels are the data and must not be cut.
    if column.is_labelled and not (column.format or column.ordered or _labels_fit(column)):
        column = column.decoded()
    reason = "keeps 120 bytes of a value label, so longer ones are cut in"
    column = limits.with_labels(
        column, partial(limits.cut, size=_LONGEST_VALUE_LABEL), reason, changes
    )
    if column.kind == "text":
        reason = "keeps 32,767 bytes of a text, so longer ones are cut in"
        column = limits.with_texts(column, partial(limits.cut, size=_LONGEST_TEXT), reason, changes)
        return replace(column, format="")  # the longest cell sets the width
    column = limits.finite(column, changes)
    if not re.fullmatch(
        rf"({_FORMATS.get(column.kind, _NUMBERS)})[0-9]+(\.[0-9]+)?", column.format
    ):
        column = replace(times.with_foreign_calendar(column), format=_default_format(column))
    if times.is_temporal(column):
        return replace(column, kind="number", cells=times.counted(column, _ORIGIN))
    return column


def _labels_fit(column: Column) -> bool:
    return all(len(text.encode()) <= _LONGEST_VALUE_LABEL for text in column.value_labels.values())


def _default_format(column: Column) -> str:
    """Return a format that is wide enough for every value, as SPSS shows others as asterisks."""
    if column.kind == "date":
        return "DATE11"
    if column.is_numeric:
        name, decimals = "F", 0 if column.is_whole else 2
        width = max(
            1 + len(f"{column.cells.abs().fillna(0).max():.0f}"), 8 - decimals - bool(decimals)
        )
    elif column.kind == "duration":
        days = times.counted(column).abs().fillna(0).max() // times.DAY
        name, width, decimals = "DTIME", 10 + max(len(f"{days:.0f}"), 2), times.decimals(column)
    else:
        name, width = ("TIME", 8) if column.kind == "time" else ("DATETIME", 20)
        decimals = min(times.decimals(column), 6)
    width += decimals + bool(decimals)
    return f"{name}{width}.{decimals}" if width <= _WIDEST_NUMBER else "E12.4"


def _measure(column: Column) -> str:
    if column.measure or column.ordered:
        return column.measure or "ordinal"
    return "nominal" if column.is_labelled or column.kind == "text" else "scale"
