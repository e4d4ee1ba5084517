"""Finding the header of a table in a text file or a sheet, below any title."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from facsem.data.cells import ALWAYS_MISSING, folded, is_missing_mark
from facsem.data.numerals import is_number
from facsem.errors import DataError, listed

HEAD = 200  # rows, which are enough to find the table by


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]
    values: list[object] | None = None  # of a sheet, whose cells need not be text


@dataclass(frozen=True)
class Header:
    names: list[str]  # blank for a column that has none
    start: int  # how many rows come before the data
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def find_header(
    head: Sequence[Row], names: Sequence[str] | None, codes: Sequence[str], place: str
) -> Header:
    """Find the column names among the first nonempty rows, `head`.

    `place` opens error messages, as in "'data.csv', line".
    """
    if names is None:
        position = _first_names(head)
        names, start = [cell.strip("\"'") for cell in head[position].cells], position + 1
        if not any(is_word(name, codes) for name in names):
            raise DataError(
                f"{place} {head[position].number}: it holds numbers, not names; add a header to "
                "the file, or name its columns with VARIABLES"
            )
    else:
        wanted = [*map(folded, names)]
        spelled = ([folded(cell.strip("\"'")) for cell in row.cells if cell] for row in head)
        start = next((k + 1 for k, cells in enumerate(spelled) if cells == wanted), 0)
        if not all(is_title(row) for row in head[: max(start - 1, 0)]):
            start = 0
    _refuse_more_names(head, start, codes, place)
    title = listed([repr(" ".join(row.cells).strip()[:40]) for row in head[: max(start - 1, 0)]], 3)
    notes = (f"Left out above the header of the data: {title}.",) if title else ()
    return Header(list(names), start, notes)


def is_title(row: Row) -> bool:
    return is_word(next(filter(None, row.cells), ""), ())


def is_word(cell: str, codes: Sequence[str]) -> bool:
    """Return whether a cell is text, and no number, boolean or mark of a missing value."""
    if not any(map(str.isalpha, cell)) or cell in codes or cell in ALWAYS_MISSING:
        return False
    return not (cell.lower() in ("true", "false") or is_missing_mark(cell) or is_number(cell))


def _may_be_name(cell: str) -> bool:
    return is_word(cell, ()) or cell.lower() in ("inf", "missing", "blank") or cell == "Na"


def _first_names(head: Sequence[Row]) -> int:
    """Return the position of the header: the first row that spans the table, after any titles.

    If that row is not all words, return 0.
    """
    widths = Counter(len(row.cells) for row in head)
    width = max(widths, key=lambda each: (widths[each], each))
    table = [row for row in head if len(row.cells) == width]
    used = [k for k in range(width) if any(row.cells[k] for row in table[len(table) // 2 :])]
    for position, row in enumerate(head[:-1]):
        filled = [*filter(None, row.cells)]
        fits = max(used, default=0) < len(row.cells) <= width and 2 * len(filled) > len(used)
        following = [*filter(None, head[position + 1].cells)]
        is_outdone = len(following) > len(filled) and all(is_word(x, ()) for x in following)
        if fits and not (is_outdone and any(map(is_number, head[-1].cells))):
            return position if all(map(_may_be_name, filled)) else 0
        if any(map(is_number, filled[:1])):
            break
    return 0


def _refuse_more_names(head: Sequence[Row], start: int, codes: Sequence[str], place: str) -> None:
    """Refuse a first row of words above columns of numbers, such as units or questions."""
    rows = head[start:]
    if len(rows) < 3 or any(len(row.cells) != len(rows[0].cells) for row in rows):
        return
    below = zip(*(row.cells for row in rows[min(2, len(rows) - 2) :]), strict=True)
    tops = [
        top
        for top, cells in zip(rows[0].cells, below, strict=True)
        if any(map(is_number, cells)) and not any(is_word(cell, codes) for cell in cells)
    ]
    words = [top for top in tops if is_word(top, codes)]
    if len(set(words)) < 2 or any(map(is_number, tops)):
        return
    fault = (
        f"a second header, under that of {place.split()[-1]} {head[start - 1].number}; keep only "
        "the one with the names"
        if start
        else "a header that differs from VARIABLES; remove one of the two"
    )
    raise DataError(f"{place} {rows[0].number}: it holds {listed(words)}, which looks like {fault}")
