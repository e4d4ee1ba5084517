"""For Stata: a stacked .dta file, and the do-file that declares it as imputed."""

import re
import textwrap
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pandas.io import stata as pandas_stata

from facsem.errors import FacsemError
from facsem.results.columns import Column
from facsem.results.exports import limits, scripts, times
from facsem.results.exports.changes import Changes
from facsem.results.exports.naming import Naming
from facsem.results.exports.table import Table, Writers
from facsem.results.plain_cells import as_text

_NUMBER, _ROW = "_imputation", "_row"  # no other name starts with an underscore
_NAMING = Naming(
    "takes distinct names of up to 32 letters, digits and underscores, or 29 for an imputed "
    "variable, and reserves some words",
    # The words of Mata too, which pandas refuses.
    "aggregate|array|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default"
    "|delegate|delete|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend"
    "|function|global|goto|if|in|inline|int|local|long|NULL|pragma|protected|quad|rowvector|short"
    "|str[0-9]+|strL|typedef|typename|using|virtual|with",
    longest=32,
    longest_imputed=29,
)
_LONGEST_LABEL, _LONGEST_VALUE_LABEL = 80, 32_000  # in characters; in bytes
_MOST_VALUE_LABELS, _MOST_IMPUTATIONS = 65_536, 1000
_MOST_VARIABLES, _MOST_IN_BASIC_EDITION, _ADDED_BY_MI = 120_000, 2048, 3
_LOWEST_LONG, _HIGHEST_LONG = -2_147_483_647, 2_147_483_620  # higher ones mean missing
_ORIGIN, _FIRST_DAY = "1960-01-01", "0100-01-01"
# For each kind of cells, the formats that suit it and the one that it gets otherwise.
_FORMATS = {
    "number": ("%(?![-~]?[0-9]+s).+", ""),
    "text": ("%[-~]?[0-9]+s", ""),
    "date": ("%-?t?d.*", "%td"),
    "datetime": ("%-?t[cC].*", "%tc"),
    "time": ("%-?t[cC].*", "%tcHH:MM:SS"),
    "duration": ("%-?t[cC].*", ""),
}


def files(table: Table, path: Path, changes: Changes) -> Writers:
    width = _checked_width(table)
    columns = _NAMING.named([_fitted(each, changes) for each in table.columns], changes)
    if (excess := width - _MOST_IN_BASIC_EDITION) > 0:
        reason = "needs its edition SE or MP beyond 2,048 variables, a number that is passed at"
        changes.add(reason, table.columns[-excess])
    cells = {name: each.stored for name, each in columns.items()}
    frame = pd.DataFrame({_NUMBER: table.numbers, _ROW: table.ids, **cells})
    labels = {
        name: limits.short_label(each, name, lambda x: x[:_LONGEST_LABEL], "80 characters", changes)
        for name, each in columns.items()
    }
    value_labels = {name: _value_labels(each, changes) for name, each in columns.items()}

    def write(place: Path) -> None:
        writer = pandas_stata.StataWriterUTF8(  # type: ignore[attr-defined]
            place,
            frame,
            write_index=False,
            compression=None,
            variable_labels=labels,
            value_labels={name: each for name, each in value_labels.items() if each},
        )
        for place_in_file, column in enumerate(columns.values(), 2):
            writer.fmtlist[place_in_file] = column.format or writer.fmtlist[place_in_file]
        writer.write_file()

    imputed = " ".join(name for name, column in columns.items() if column.imputed.any())
    command = f"mi import flong, m({_NUMBER}) id({_ROW}) {f'imputed({imputed}) ' * bool(imputed)}"
    script = [
        *scripts.comments(changes.sentences(in_full=True), "// "),
        *["clear", f"set maxvar {width}"] * (width > 5000),  # the default of SE and MP
        f'use "{path.name}", clear',
        " ///\n    ".join(textwrap.wrap(f"{command}clear", scripts.WIDTH)),
    ]
    return {path: write, scripts.beside(path, ".do"): scripts.text_writer(script)}


def _checked_width(table: Table) -> int:
    """Return the number of variables once mi has added its own. Refuse a table too large for it."""
    width = len(table.columns) + 2 + _ADDED_BY_MI
    if width > _MOST_VARIABLES or table.numbers.max() > _MOST_IMPUTATIONS:
        raise FacsemError(
            f"Stata's mi takes up to {_MOST_IMPUTATIONS:,} imputations of {_MOST_VARIABLES:,} "
            f"variables, not {table.numbers.max():,} of {width:,}; impute fewer"
        )
    return width


def _fitted(column: Column, changes: Changes) -> Column:
    """Return a column as the numbers or the text that Stata stores, with its display format."""
    column = times.within_calendar(times.on_the_clock(column, changes), _FIRST_DAY, changes)
    # mi imputes numbers only, and only they have value labels.
    if (
        column.imputed.any()
        or column.text_labels
        or (column.is_category_text and not column.format)
    ):
        column = column.coded()
    if len(column.value_labels) > _MOST_VALUE_LABELS and not column.imputed.any():
        column = column.decoded()
    if column.kind == "datetime" and re.fullmatch(_FORMATS["date"][0], column.format):
        column = replace(column, kind="date")
    suitable, default = _FORMATS.get(column.kind, _FORMATS["number"])
    if not re.fullmatch(suitable, column.format):
        column = replace(times.with_foreign_calendar(column), format=default)
    if not times.is_temporal(column):
        return limits.finite(column, changes)
    if column.kind == "date":
        cells = times.counted(column, _ORIGIN) / times.DAY
    elif column.format:
        cells = times.counted(column, _ORIGIN, per_second=1000)
    else:
        changes.add("has no durations, so these are numbers of seconds", column)
        column, cells = times.with_unit(column, "seconds"), times.counted(column)
    return replace(column, kind="number", cells=cells)


def _value_labels(column: Column, changes: Changes) -> dict[int, str]:
    reason = "keeps 32,000 bytes of a value label, so longer ones are cut in"
    column = limits.with_labels(
        column, lambda x: limits.cut(x, _LONGEST_VALUE_LABEL), reason, changes
    )
    labels = {}
    for code, text in column.value_labels.items():
        if code % 1 == 0 and _LOWEST_LONG <= code <= _HIGHEST_LONG:
            labels[int(code)] = text
        elif text != as_text(code):
            reason = "labels only whole numbers of up to nine digits, so these labels are left out"
            changes.add(reason, column, f" {as_text(code)} = {text!r}")
    return labels if any(text != str(code) for code, text in labels.items()) else {}
