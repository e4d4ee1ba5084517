"""Turning a table's columns of text into numbers, booleans and missing values.

A column such as 1.5, 2.25 shows its own decimal mark. One such as 1.234, 2.500 does not, and is
read by the mark of the other columns, or not at all.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, filterfalse
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.data.categories import spell_number
from facsem.data.cells import ALWAYS_MISSING, plain, split_codes
from facsem.data.dataset import as_number
from facsem.data.identifiers import keeps_spelling
from facsem.data.numerals import OTHER, Numerals
from facsem.data.options import ReadOptions, advice

_MARK_NAMES = {".": "point", ",": "comma"}
_BOOLEANS = {"true": True, "false": False}


@dataclass
class _Evidence:
    """What the columns that show their own decimal mark say about the file's."""

    marks: set[str] = field(default_factory=set)
    has_grouping: bool = False
    is_beyond_doubt: bool = False

    def add(self, numerals: Numerals) -> None:
        if numerals.shows_mark:
            self.marks.add(numerals.marks)
            self.has_grouping |= numerals.shows_grouping
            self.is_beyond_doubt |= numerals.is_no_code or numerals.shows_grouping


def _decide(numerals: Numerals, evidence: _Evidence, separator: str) -> tuple[str, bool]:
    """Return the decimal mark of an ambiguous column, and whether it is certain.

    The mark is "" if there is no telling. Semicolons between fields suggest decimal commas.
    """
    symbol, semicolons = numerals.symbols, separator == ";"
    if len(symbol) == 2 or len(evidence.marks) == 2:
        return "", False
    if evidence.marks == {OTHER[symbol]}:  # so the symbol separates thousands
        is_certain = evidence.has_grouping or numerals.looks_grouped
        return OTHER[symbol] if is_certain or not (semicolons and symbol == ",") else "", is_certain
    if numerals.looks_grouped:
        return "", False
    if evidence.marks:
        return symbol, symbol == "," or not semicolons or evidence.is_beyond_doubt
    return ("", False) if symbol == "," or semicolons else (".", separator in (",", " "))


class Conversion:
    """The converted columns of a table, with what was guessed and what could not be.

    `separator` is that of a text file's fields, and "" for any other source.
    """

    def __init__(
        self, table: Iterable[tuple[str, Sequence[object]]], options: ReadOptions, separator: str
    ) -> None:
        self.columns: list[pd.Series] = []
        self.warnings: list[str] = []
        self.doubts: dict[str, str] = {}  # by column, the error for a model that uses it
        self._options, self._separator = options, separator
        self._codes = set(split_codes(options.missing))
        self._numeric_codes = [*map(as_number, self._codes)]
        evidence, waiting = _Evidence(), []
        for place, (name, cells) in enumerate(table):
            if separator and (numbers := self._measurements(name, cells, evidence)) is not None:
                self.columns.append(numbers)
                continue
            words = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]
            gaps = dict.fromkeys(self._missing_among(words), np.nan)
            numerals = Numerals.of(filterfalse(gaps.__contains__, words))
            self.columns.append(pd.Series(dtype=object))
            if numerals.marks and keeps_spelling(name, numerals, options):
                # A sheet may hold some of these labels as numbers.
                cells = [spell_number(x) if isinstance(x, int | float) else x for x in cells]
                self.columns[place] = _series(cells, gaps)
            elif numerals.is_ambiguous or numerals.may_be_lists:
                waiting.append((place, name, cells, gaps, numerals))
            else:
                evidence.add(numerals)
                self.columns[place] = self._converted(cells, gaps, numerals, numerals.marks[:1])
                self._warn_of_two_capitals(name, gaps, numerals)
        for place, name, cells, gaps, numerals in waiting:
            mark = self._mark(name, numerals, evidence)
            self.columns[place] = self._converted(cells, gaps, numerals, mark)

    def _measurements(
        self, name: str, cells: Sequence[Any], evidence: _Evidence
    ) -> pd.Series | None:
        """Convert text that plainly holds decimals, without the slow search for distinct cells."""
        is_seen = ~np.fromiter(map((ALWAYS_MISSING | self._codes).__contains__, cells), bool)
        numerals = Numerals(list(compress(cells, is_seen.tolist())))
        is_plain = numerals.marks == numerals.symbols == "." and numerals.is_no_code
        if not is_plain or keeps_spelling(name, numerals, self._options):
            return None
        evidence.add(numerals)
        values = np.full(len(cells), np.nan)
        values[is_seen] = numerals.values(".")
        return pd.Series(np.where(np.isin(values, self._numeric_codes), np.nan, values))

    def _missing_among(self, words: list[str]) -> list[str]:
        typeset = (x for x in filterfalse(str.isascii, words) if plain(x) in self._codes)
        return [*(ALWAYS_MISSING | self._codes).intersection(words), *typeset]

    def _mark(self, name: str, numerals: Numerals, evidence: _Evidence) -> str:
        """Return the decimal mark of a column that does not show its own, or "" to keep text."""
        if declared := self._options.decimal:
            return declared if declared in numerals.marks else ""
        if numerals.is_ambiguous:
            mark, is_certain = _decide(numerals, evidence, self._separator)
        else:  # among decimal points, `1,2` is more likely a list
            mark = "," if "." not in evidence.marks or self._separator == ";" else ""
            is_certain = not mark or self._separator != "," or bool(evidence.marks)
        if is_certain:
            return mark
        example = Numerals(numerals.marked[:1])
        readings = {each: spell_number(example.values(each)[0]) for each in example.marks}
        if mark:
            self.warnings.append(
                f"The data seem to have decimal {_MARK_NAMES[mark]}s, so '{example.cells[0]}' in "
                f"'{name}' is read as {readings[mark]}. If that is wrong, add "
                f"{advice('decimal', OTHER[mark])}."
            )
        else:
            self.doubts[name] = (
                f"'{name}' holds numbers such as '{example.cells[0]}', which is {readings[',']} if "
                f"the file has decimal commas and {readings['.']} if it has decimal points; say "
                f"which, with {advice('decimal', ',', '.')}"
            )
        return mark

    def _converted(
        self, cells: Sequence[object], gaps: dict[str, float], numerals: Numerals, mark: str
    ) -> pd.Series:
        words = numerals.cells
        if mark:
            values = numerals.values(mark)
            meanings = dict(zip(words, values, strict=True))
            is_code = np.isin(values, self._numeric_codes)  # 999.0 under MISSING: 999
            gaps = gaps | {words[k]: np.nan for k in np.flatnonzero(is_code)}
        elif all(word.lower() in _BOOLEANS for word in words):
            meanings = {word: _BOOLEANS[word.lower()] for word in words}
        else:
            meanings = {}
        meanings.update(gaps)
        return _series(cells, meanings)

    def _warn_of_two_capitals(self, name: str, gaps: dict[str, float], numerals: Numerals) -> None:
        is_doubtful = "NA" in gaps and "NA" not in self._codes and len(numerals.cells) > 2
        if is_doubtful and re.fullmatch("(?:[A-Z]{2}\0)++", numerals.text):
            self.warnings.append(
                f"'NA' is read as missing in '{name}', whose other values are two capitals too. If "
                "it is an answer, such as Namibia or North America, spell it otherwise."
            )


def with_numbers(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Return a typed table in which text such as `1,5` is read by the declared decimal mark."""
    frame = frame.copy(deep=False)
    for place, (name, series) in enumerate(frame.items()):
        if types.infer_dtype(series) == "string":
            cells = [
                x.strip() if isinstance(x, str) else x
                for x in series.to_numpy(object, na_value=np.nan)
            ]
            new = Conversion([(str(name), cells)], options, "").columns[0]
            if types.is_any_real_numeric_dtype(new.dtype) and new.notna().any():
                frame.isetitem(place, new.to_numpy())
    return frame


def _series(cells: Sequence[object], meanings: dict[Any, float]) -> pd.Series:
    series = pd.Series(np.fromiter(map(meanings.get, cells, cells), object), dtype=object)
    series = series.infer_objects()
    if series.dtype == object and types.infer_dtype(series) == "boolean":
        return series.astype("boolean")
    return series
