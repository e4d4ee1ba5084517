"""Tables in Excel and OpenDocument workbooks."""

import datetime
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path

from facsem.data.categories import LONG_CODE, spell_number
from facsem.data.dataset import Dataset
from facsem.data.headers import HEAD, Row
from facsem.data.libraries import read_in_subprocess, reading
from facsem.data.numerals import is_number
from facsem.data.options import ReadOptions, advice
from facsem.data.tables import read_table
from facsem.errors import DataError, listed, suggestion

Sheet = dict[int, list[object]]  # the rows that are not empty, by number
_LONGEST_GAP = 1000  # empty rows; what follows more of them is no longer the same table


def read_workbook(path: Path, options: ReadOptions) -> Dataset:
    """Read the sheet that was asked for, or else the first visible one that holds a table."""
    with reading(path, "Excel", "python-calamine"):
        import_module("python_calamine")
        titles, found = read_in_subprocess("sheets", path, options.sheet)
    if options.sheet and not found:
        raise DataError(
            f"'{path}' has no sheet '{options.sheet}'{suggestion(options.sheet, titles)}; its "
            f"sheets are {listed([*map(repr, titles)], 20)}. Give a name, or a number from 1, as "
            f"in {advice('sheet', titles[0] if titles else '1')}"
        )
    sheets: dict[str, Sheet] = {title: sheet for title, sheet in found.items() if sheet}
    if not sheets:
        what = f"sheet '{options.sheet}' of" if options.sheet else "data file"
        raise DataError(f"the {what} '{path}' is empty")
    title, *others = [name for name in sheets if _holds_table(sheets[name])] or sheets
    try:
        dataset = read_table(_rows(sheets[title]), options, f"'{path}', sheet '{title}', row", "")
    except DataError as fault:
        raise DataError(f"{fault}. {_offer(others)}" if others else fault) from None
    text = f"The data are those of the sheet '{title}'."
    if others:
        return replace(dataset, warnings=(f"{text} {_offer(others)}.", *dataset.warnings))
    return replace(dataset, notes=(*dataset.notes, text)) if len(titles) > 1 else dataset


def _offer(others: list[str]) -> str:
    return f"To use {listed([*map(repr, others)])} instead, name it: {advice('sheet', others[0])}"


def _rows(sheet: Sheet) -> list[Row]:
    """Return a sheet's rows, with the empty ones between them."""
    rows: list[Row] = []
    for number, cells in sheet.items():
        gap = range(rows[-1].number + 1 if rows else number, number)
        if len(gap) <= _LONGEST_GAP:
            rows += [Row(each, [""] * len(cells)) for each in gap]
        rows.append(Row(number, [*map(_text, cells)], [*map(_value, cells)]))
    return rows


def _holds_table(sheet: Sheet) -> bool:
    """Return whether most rows have several cells and a number, unlike notes or a code book."""
    rows = [[*filter(None, map(_text, cells))] for cells in islice(sheet.values(), HEAD)]
    return 2 * sum(len(cells) > 1 and any(map(is_number, cells)) for cells in rows) >= len(rows)


def _text(cell: object) -> str:
    return spell_number(cell) if isinstance(cell, float) else str(cell).strip()


def _value(cell: object) -> object:
    """Convert a cell to what a text file would give, except that a date stays a date."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < LONG_CODE:
        return int(cell)
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return cell
