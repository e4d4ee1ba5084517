"""Finding the table in a text file or a sheet: below any title and header, and above any totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from facsem.data.cells import MISSING_WORDS, folded, is_number
from facsem.errors import DataError, listed

HEAD = 200  # rows, which are enough to find the table by
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|gesamt)\W*")
_AVERAGE = re.compile(r"(mean|average|median|mittelwert|moyenne)\W*")


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


@dataclass(frozen=True)
class Header:
    names: list[str]  # blank for a column that has none
    start: int  # how many rows come before the data
    notes: tuple[str, ...]

    def applied(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Name the columns, drop those with neither name nor value, and count rows from 1."""
        kept = [k for k, name in enumerate(self.names) if name or frame.iloc[:, k].notna().any()]
        names = [self.names[k] or f"unnamed{k + 1}" for k in kept]
        return frame.iloc[:, kept].set_axis(names, axis=1).set_axis(range(1, len(frame) + 1))


def find_header(
    head: Sequence[Row], names: Sequence[str] | None, missing: str | None, place: str
) -> Header:
    """Find the column names among the first nonempty rows, `head`.

    `place` opens error messages, as in "'data.csv', line".
    """
    if names is None:
        position = _first_names(head)
        names, start = [cell.strip("\"'") for cell in head[position].cells], position + 1
        if not any(_is_word(name, missing) for name in names):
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
    _refuse_more_names(head, start, missing, place)
    title = listed([repr(" ".join(row.cells).strip()[:40]) for row in head[: max(start - 1, 0)]], 3)
    notes = (f"Left out above the header of the data: {title}.",) if title else ()
    return Header(list(names), start, notes)


def is_title(row: Row) -> bool:
    return _is_word(next(filter(None, row.cells), ""), None)


def _is_word(cell: str, missing: str | None) -> bool:
    known = cell == missing or cell.casefold() in (*MISSING_WORDS, "true", "false")
    return any(map(str.isalpha, cell)) and not (known or is_number(cell))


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
        is_outdone = len(following) > len(filled) and all(_is_word(x, None) for x in following)
        if fits and not (is_outdone and any(map(is_number, head[-1].cells))):
            return position if all(_is_word(cell, None) for cell in filled) else 0
        if any(map(is_number, filled[:1])):
            break
    return 0


def _refuse_more_names(head: Sequence[Row], start: int, missing: str | None, place: str) -> None:
    """Refuse a first row of words above columns of numbers, such as units or questions."""
    rows = head[start:]
    if len(rows) < 3 or any(len(row.cells) != len(rows[0].cells) for row in rows):
        return
    below = zip(*(row.cells for row in rows[min(2, len(rows) - 2) :]), strict=True)
    tops = [
        top
        for top, cells in zip(rows[0].cells, below, strict=True)
        if any(map(is_number, cells)) and not any(_is_word(cell, missing) for cell in cells)
    ]
    words = [top for top in tops if _is_word(top, missing)]
    if len(set(words)) < 2 or any(map(is_number, tops)):
        return
    fault = (
        f"a second header, under that of {place.split()[-1]} {head[start - 1].number}; keep only "
        "the one with the names"
        if start
        else "a header that differs from VARIABLES; remove one of the two"
    )
    raise DataError(f"{place} {rows[0].number}: it holds {listed(words)}, which looks like {fault}")


def refuse_totals(frame: pd.DataFrame, last: Row, place: str) -> None:
    """Refuse a last row that looks like a total or an average of the others."""
    position, label = next((k, cell) for k, cell in enumerate(last.cells) if cell)
    if position >= frame.shape[1] or len(frame) < 3:
        return
    is_total = _TOTAL.fullmatch(label.casefold())
    if is_total or _AVERAGE.fullmatch(label.casefold()):
        above = frame.iloc[:-1, position].dropna().astype(str)
        # Among words that recur, 'average' is an answer like the others.
        if label not in above.to_numpy() and (is_total or above.is_unique):
            raise DataError(
                f"{place} {last.number}: it starts with '{label}', so it looks like a summary of "
                "the rows above; delete it, or rename it if it is a case"
            )
