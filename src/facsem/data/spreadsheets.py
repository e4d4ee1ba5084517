"""Tables in Excel and OpenDocument workbooks."""

import datetime
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import pandas as pd

from facsem.data.categories import spell_number
from facsem.data.cells import ALWAYS_MISSING, is_number, typed
from facsem.data.dataset import Dataset
from facsem.data.headers import HEAD, Row, find_header, refuse_totals
from facsem.data.libraries import read_in_subprocess, reading
from facsem.errors import DataError, listed

Sheet = dict[int, list[object]]  # the rows that are not empty, by number


def read_workbook(path: Path, names: Sequence[str] | None, missing: str | None) -> Dataset:
    """Read the first visible sheet that holds a table."""
    sheets = _sheets(path)
    if not sheets:
        raise DataError(f"the data file '{path}' is empty")
    title, *others = [name for name in sheets if _holds_table(sheets[name])] or sheets
    sheet, place = sheets[title], f"'{path}', sheet '{title}', row"
    head = _head(sheet)
    header = find_header(head, names, missing, place)
    numbers = list(sheet)[header.start :]
    if not numbers:
        raise DataError(f"the sheet '{title}' of '{path}' has a header and no rows")
    if len(head[0].cells) != len(header.names):
        raise DataError(
            f"the sheet '{title}' of '{path}' has {len(head[0].cells)} columns, but VARIABLES "
            f"lists {len(header.names)}; name each column once"
        )
    cells = [[_value(cell, missing) for cell in sheet[number]] for number in numbers]
    frame = pd.DataFrame(cells, dtype=object)
    refuse_totals(frame, _as_text(numbers[-1], sheet), place)
    frame, warnings = typed(frame, separator="")
    notes = list(header.notes)
    if others:
        warnings.append(
            f"The data are those of the sheet '{title}'. To use {listed([*map(repr, others)])} "
            "instead, move that sheet to the front."
        )
    elif len(sheets) > 1:
        notes.append(f"The data are those of the sheet '{title}'.")
    return Dataset(header.applied(frame), missing, warnings=tuple(warnings), notes=tuple(notes))


def _sheets(path: Path) -> dict[str, Sheet]:
    with reading(path, "Excel", "python-calamine"):
        import_module("python_calamine")
        sheets: dict[str, Sheet] = read_in_subprocess("sheets", path)
    return {name: sheet for name, sheet in sheets.items() if sheet}


def _as_text(number: int, sheet: Sheet) -> Row:
    cells = sheet[number]
    return Row(number, [spell_number(x) if isinstance(x, float) else str(x).strip() for x in cells])


def _head(sheet: Sheet) -> list[Row]:
    return [_as_text(number, sheet) for number in list(sheet)[:HEAD]]


def _holds_table(sheet: Sheet) -> bool:
    """Return whether most rows have several cells and a number, unlike notes or a code book."""
    rows = [[*filter(None, row.cells)] for row in _head(sheet)]
    return 2 * sum(len(cells) > 1 and any(map(is_number, cells)) for cells in rows) >= len(rows)


def _value(cell: object, missing: str | None) -> object:
    """Convert a cell to what a text file would give, except that a date stays a date."""
    if isinstance(cell, str):
        return None if cell.strip() in (*ALWAYS_MISSING, missing) else cell.strip()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return cell
