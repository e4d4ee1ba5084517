"""A program that reads one file with a compiled library, and pickles it to standard output.

Those libraries can crash on a damaged file, and would take the user's interpreter with them. This
module imports nothing of facsem, so that it starts at once.
"""

import datetime
import pickle
import re
import sys
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

_DAY = 86_400  # seconds
_STATA_FORMATS = {"extra_date_formats": "%-?t?d.*", "extra_datetime_formats": "%-?t[cC].*"}
_STATA_CLOCKS = ("%tcHH:MM", "%tcHH:MM:SS")  # which pyreadstat reads as times of day


def _with_stata_formats(read: Callable[..., Any]) -> Callable[..., Any]:
    """Name a file's own formats of dates to pyreadstat, which knows only a few."""
    found = {*read(metadataonly=True)[1].original_variable_types.values()} - {*_STATA_CLOCKS}
    extras = {
        k: [x for x in found if re.fullmatch(own, x or "")] for k, own in _STATA_FORMATS.items()
    }
    return partial(read, **extras)


def _with_times(read: Callable[..., Any], is_stata: bool) -> tuple[dict[str, Any], Any, list[str]]:
    """Return a file's columns, metadata and warnings. Times out of range stay numbers.

    pyreadstat would fail on a date that is out of range, and wrap a duration at 24 hours.
    """
    read = _with_stata_formats(read) if is_stata else read
    day, unit = (1000 * _DAY, "milliseconds") if is_stata else (_DAY, "seconds")
    try:
        columns, meta = read()
    except OverflowError:
        text = "A date in the file is out of range, so all dates are read as the numbers it stores."
        columns, meta = read(disable_datetime_conversion=True)
        return columns, meta, [text]
    timed = [k for k, cells in columns.items() if any(isinstance(x, datetime.time) for x in cells)]
    plain = read(disable_datetime_conversion=True, usecols=timed)[0] if timed else {}
    long = {k: cells for k, cells in plain.items() if any(x < 0 or x >= day for x in cells if x)}
    return (
        columns | long,
        meta,
        [f"'{name}' is no time of day, so it is read as a number of {unit}." for name in long],
    )


def _labelled(function: str, path: str, encoding: str) -> object:
    import pyreadstat

    read = partial(getattr(pyreadstat, function), path, output_format="dict")
    if encoding:
        read = partial(read, encoding=encoding)
    try:
        columns, meta, warnings = _with_times(read, function == "read_dta")
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as fault:
        is_of_encoding = any(word in str(fault) for word in ("decode", "encoding"))
        if encoding or function == "read_por" or not is_of_encoding:
            raise
        read = partial(read, encoding="WINDOWS-1252")
        columns, meta, warnings = _with_times(read, function == "read_dta")
        warnings.append(
            "The file's text is read as Windows-1252. If it is garbled, name its encoding, as in "
            "'ENCODING: cp1251;' (in Python, encoding=\"cp1251\")."
        )
    ranges = {}
    if function == "read_sav":
        # They are told only to a reader that also keeps their codes in the data.
        _, declared = read(metadataonly=True, user_missing=True)
        ranges = declared.missing_ranges
    labels = meta.variable_value_labels, meta.column_names_to_labels
    singles = [name for name, kind in meta.readstat_variable_types.items() if kind == "float"]
    described = meta.original_variable_types, meta.variable_measure
    return columns, singles, *labels, ranges, warnings, *described


def _key(title: str) -> str:
    return unicodedata.normalize("NFKC", title).strip().lower()


def _sheets(path: str, wanted: str) -> object:
    """Return the visible sheets' titles, and the nonempty rows of each by row number.

    `wanted` picks one sheet by its title, even if it is hidden, or else by its number.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    chosen = titles = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    if wanted:
        chosen = [each.name for each in sheets if _key(each.name) == _key(wanted)]
        chosen = chosen or [title for k, title in enumerate(titles, 1) if str(k) == wanted]
    grids = {title: book.get_sheet_by_name(title) for title in chosen}
    return titles, {
        name: {
            number: cells
            for number, cells in enumerate(grid.to_python(), (grid.start or (0, 0))[0] + 1)
            if any(not isinstance(cell, str) or cell.strip() for cell in cells)
        }
        for name, grid in grids.items()
    }


if __name__ == "__main__":
    task, source, option = sys.argv[1:]
    found = _sheets(source, option) if task == "sheets" else _labelled(task, source, option)
    pickle.dump(found, sys.stdout.buffer)
