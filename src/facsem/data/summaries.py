"""Rows of a text file or a sheet that are no cases: totals, means and notes under the data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.data.cells import folded, is_missing_mark, plain
from facsem.data.headers import Row, is_word
from facsem.data.numerals import Numerals, is_number
from facsem.errors import listed

_LONGEST_FOOTER = 25  # rows
_MOST_COMPARED = 8  # columns
_MOST_CHECKED = 10_000  # rows; nobody adds a mean by hand under more
_FEWEST_CHECKED = 5
# Below these, a row's likeness to the means or totals is no accident: alone, or with another sign.
_CHANCES = (1e-6, 1e-3)
_PLAIN_NAMES = (
    "(sub|zwischen|gesamt)?(totals?|totale|totaal|totalt|sums?|summe|somme|suma|soma|somma|summa)"
    "|(ins)?gesamt|ergebnis|razem|toplam|\u0438\u0442\u043e\u0433\u043e|\u0432\u0441\u0435\u0433\u043e"
    "|\u5408\u8a08|\u5408\u8ba1|\u603b\u8ba1|\u5e73\u5747\u503c?|\ud569\uacc4|\ud3c9\uade0"
    "|means?|averages?|avg|median[ae]?|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
    "|st(d|andard)?[ _]?(dev(iation)?|err(or)?)|standardabweichung|variance|minimum|maximum"
)
# These may also be a case's name or initials, so the row's numbers must bear them out.
_SHORT_NAMES = (
    "n|m|mw|md|mdn|s ?d|std|s ?e|sem|var|min|max|count|valid|missing|range|mode|all|overall|iqr"
    "|q[13]|(25|50|75)%|skew(ness)?|kurtosis|m[e\u00e9]dia|anzahl"
)
_QUALIFIED = (
    r"((grand|column|group|sample|overall|valid) )?({})( (score|value|of .*|n|geral|g.n.rale?))?"
)
_IS_NOTE = re.compile(r"(?i)(notes?|sources?|quelle|anmerkung)[.:] |\*").match
_IS_TOTAL = re.compile("total|sum|gesamt").search
_IS_PLAIN = re.compile(_QUALIFIED.format(_PLAIN_NAMES)).fullmatch
_IS_SHORT = re.compile(_QUALIFIED.format(_SHORT_NAMES)).fullmatch


def _label(cell: str) -> str:
    """Reduce text such as `Std. Dev.:` or `Mean (n = 40)` to its words."""
    return " ".join(re.findall(r"[\w%]+", re.sub(r"(?<=.)[(=].*", "", folded(cell))))


def _number(cell: str) -> tuple[float, float]:
    """Return a cell's number and how far rounding may have moved it, or NaNs."""
    numerals = Numerals([cell])
    if not numerals.marks:
        return np.nan, np.nan
    mark = numerals.symbols if len(numerals.marks) == len(numerals.symbols) + 1 else ""
    value = numerals.values(mark := mark or numerals.marks[0])[0]
    decimals = len(plain(cell).partition(mark)[2])
    return value, 0.5001 * 10.0**-decimals + 1e-9 * abs(value)


def _statistics(values: Vector) -> list[float]:
    """Return the total and the mean, and then what else people write under a column."""
    sd = values.std(ddof=1)
    spreads = (sd, values.std(), sd**2, sd / np.sqrt(values.size), np.ptp(values))
    quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    return [values.sum(), values.mean(), values.size, *spreads, *quantiles]


class _Table:
    """The nonempty rows under a header, to judge each against those before it."""

    def __init__(self, rows: Sequence[Row], codes: Sequence[str]) -> None:
        self._rows, self._codes = rows, codes

    def _column(self, place: int, end: int) -> list[str]:
        return [x for row in self._rows[:end] for x in row.cells[place : place + 1] if x]

    def _has_words(self, place: int, end: int) -> bool:
        return any(is_word(cell, self._codes) for cell in set(self._column(place, end)))

    @cached_property
    def _numbers(self) -> dict[int, Vector]:
        """Some columns that have a number near the end, as numbers."""
        if len(self._rows) > _MOST_CHECKED:
            return {}
        last = [row.cells for row in self._rows[-_LONGEST_FOOTER:]]
        places = {k for cells in last for k, cell in enumerate(cells[:200]) if is_number(cell)}
        found = {}
        for k in sorted(places)[:_MOST_COMPARED]:
            cells = ["".join(row.cells[k : k + 1]) for row in self._rows]
            numerals = Numerals([x for x in set(cells) if is_number(x) and x not in self._codes])
            if mark := numerals.symbols if numerals.marks == ".," else numerals.marks:
                mark = mark[0]
            values = numerals.values(mark or ".") if numerals.marks else []
            known = dict(zip(numerals.cells, values, strict=False))
            found[k] = np.array([known.get(cell, np.nan) for cell in cells], np.float64)
        return found

    def _compared(self, row: Row, end: int) -> Iterator[tuple[float, float, Vector]]:
        """Yield each number of a row, with its rounding error and the numbers above it."""
        for k, column in self._numbers.items():
            above = column[:end][np.abs(column[:end]) < 1e100]
            value, error = _number("".join(row.cells[k : k + 1]))
            if above.size > 1 and np.isfinite(value):
                yield value, error, above

    def _has_statistics(self, row: Row, end: int) -> bool:
        """Return whether most of a row's numbers are one statistic of the first `end` rows."""
        hits = [
            np.abs(np.array(_statistics(above)) - value) <= error
            for value, error, above in self._compared(row, end)
        ]
        return bool(hits) and bool(np.mean(hits, axis=0).max() > 0.5)

    def _lacks_identifier(self, end: int) -> bool:
        """Return whether a row starts with a gap or a word, where no row above it does."""
        if not (first := self._rows[end].cells[0]):
            return len(self._column(0, end)) == end
        return is_word(first, self._codes) and not self._has_words(0, end)

    def _is_total_or_mean(self, end: int) -> bool:
        """Return whether a row's numbers are too like the totals or means above for chance."""
        row, later = self._rows[end], self._rows[end + 1 : end + 2]
        compared = list(self._compared(row, end)) if end >= _FEWEST_CHECKED else []
        is_odd = len(compared) > 1 and (
            self._lacks_identifier(end) or any(self._has_statistics(x, end) for x in later)
        )
        for statistic in (np.sum, np.mean):
            chances = [
                _chance(value, error, above)
                for value, error, above in compared
                if abs(statistic(above) - value) <= error
            ]
            if len(chances) > max(1, len(compared) / 2) and np.prod(chances) < _CHANCES[is_odd]:
                return True
        return False

    def starts_footer(self, end: int) -> bool:
        """Return whether the row after the first `end` is a summary of them, or a note."""
        row = self._rows[end]
        filled = [(k, cell) for k, cell in enumerate(row.cells) if cell]
        for k, cell in filled:
            is_plain, is_first = _IS_PLAIN(label := _label(cell)), k == filled[0][0]
            # Among words that recur, 'average' is an answer like the others.
            if not (is_plain or _IS_SHORT(label)) or cell in self._codes:
                continue
            if cell in (above := self._column(k, end)):
                continue
            is_label = is_first and (is_plain or k == 0) and not is_missing_mark(cell)
            if is_label and filled[1:] and not self._has_words(k, end):
                return True
            if is_first and is_plain and (_IS_TOTAL(label) or len(set(above)) == len(above)):
                return True
            if end >= _FEWEST_CHECKED and self._has_statistics(row, end):
                return True
        (k, cell), *others = filled
        if not others and is_word(cell, self._codes) and (" " in cell or not row.cells[1:]):
            is_heading = end + 1 < len(self._rows) and self.starts_footer(end + 1)
            return bool(is_heading or _IS_NOTE(cell) or not self._has_words(k, end))
        return self._is_total_or_mean(end)

    def goes_on_footer(self, row: Row, end: int) -> bool:
        """Return whether a row can belong to a footer that follows the first `end` rows."""
        k, first = next((k, cell) for k, cell in enumerate(row.cells) if cell)
        return bool(
            not any(map(is_number, row.cells))
            or any(_IS_PLAIN(x) or _IS_SHORT(x) for x in map(_label, row.cells))
            or (is_word(first, self._codes) and not self._has_words(k, end))
            or self._has_statistics(row, end)
        )


def _chance(value: float, error: float, above: Vector) -> float:
    """Return roughly how likely another case is to have a value, to within its rounding."""
    if not (span := np.ptp(above)):
        return 1.0
    if not above.min() - span <= value <= above.max() + span:
        return 1e-4
    return float(max(np.mean(np.abs(above - value) <= error), min(1, error / above.std())))


def _subtotals(rows: Sequence[Row]) -> list[Row]:
    """Return the summaries amid the cases: `Mean` among numbers, or `North Total` after `North`."""
    column = [row.cells[0] for row in rows]
    if not re.search(r"[^\W\d]{2}", "\n".join(column)):
        return []
    firsts = Counter(filter(None, column))
    words = {cell for cell in firsts if is_word(cell, ())}
    splits = {cell: cell.rpartition(" ") for cell in words if firsts[cell] == 1}
    found = {
        x for x, (group, _, last) in splits.items() if group in firsts and _IS_PLAIN(_label(last))
    }
    others = [_label(cell) for cell in words - found]
    if any(map(_IS_PLAIN, others)) and all(_IS_PLAIN(x) or _IS_SHORT(x) for x in others):
        found |= words if any(map(is_number, firsts)) else set()
    return [row for row in rows if row.cells[0] in found and any(map(is_number, row.cells))]


def summary_rows(rows: Sequence[Row], codes: Sequence[str]) -> list[Row]:
    """Return those of a table's nonempty rows that sum up the others, or are notes under them."""
    table, end = _Table(rows, codes), len(rows)
    if len(rows[0].cells) > 1:
        for start in range(max(2, len(rows) - _LONGEST_FOOTER), len(rows)):
            later = rows[start + 1 :]
            if table.starts_footer(start) and all(table.goes_on_footer(x, start) for x in later):
                end = start
                break
    return [*_subtotals(rows[:end]), *rows[end:]]


def footer_warnings(frame: pd.DataFrame) -> Iterator[str]:
    """Warn of summaries at the end of a typed table, whose rows are the user's to remove."""
    last = [frame.index[-1], *frame.iloc[-1]]
    labels = (_label(cell) for cell in last if isinstance(cell, str))
    if len(frame) > _MOST_CHECKED or not any(_IS_PLAIN(x) or _IS_SHORT(x) for x in labels):
        return
    has_labels = isinstance(last[0], str)
    cells = frame.astype(object).where(frame.notna(), "").itertuples(has_labels, None)
    rows = [Row(k, [*map(str, each)]) for k, each in enumerate(cells)]
    rows = [row for row in rows if any(row.cells)]
    if rows and (found := [repr(next(filter(None, row.cells))) for row in summary_rows(rows, ())]):
        yield (
            f"The rows of the data that start with {listed(found)} look like a summary of the "
            "others, but are analysed as cases. If they are none, delete them."
        )
