"""Detecting the separator of a text file, and splitting its lines into fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from facsem.data.headers import Row
from facsem.data.numerals import is_number
from facsem.data.options import ReadOptions
from facsem.errors import DataError

BLANKS = " "
_QUOTED = r'"(?:[^"]|"")*+"'
_QUOTED_BY_R = r'"(?:\\.|[^"\\])*+"'
_NUMBERS_APART = re.compile(r" *[-+]?[0-9.]+(,[0-9]+)?( +([-+]?[0-9.]+(,[0-9]+)?|NA))+ *")


def _agreement(widths: Iterable[int]) -> tuple[int, int]:
    """Return how many lines have the most common width, and that width."""
    return max(((count, width) for width, count in Counter(widths).items()), default=(0, 0))


def find_separator(text: str, options: ReadOptions) -> str:
    """Return the separator that splits most lines alike, so that a title cannot mislead."""
    head = re.sub(rf"(?<![^\s,;|]){_QUOTED}", "q", text[:2_000_000])
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    best, most, columns = BLANKS, 0, len(options.names) if options.names else None
    for separator in ";\t,|":
        holding = [line for line in lines if separator in line]
        if not holding or (2 * len(holding) < len(lines) and holding[-2:] != lines[-2:]):
            continue
        if separator == "\t" and _tabs_only_pad(holding, columns):
            continue
        if separator == "," and _commas_are_in_numbers(holding, lines[0], options.decimal):
            continue
        agreeing = _agreement(line.count(separator) for line in holding)[0]
        if agreeing > most:
            best, most = separator, agreeing
    return best


def _commas_are_in_numbers(holding: list[str], first: str, decimal: str | None) -> bool:
    """Return whether the commas of the lines `holding` them are decimal marks, not separators."""
    if _NUMBERS_APART.fullmatch(holding[-1].replace("\t", " ")):
        return True
    words = (word for line in holding for word in line.split() if "," in word)
    may_be = len(holding[-1].split()) > 1 or (decimal == "," and "," not in first)
    return may_be and all(map(is_number, words))


def _tabs_only_pad(lines: list[str], columns: int | None) -> bool:
    """Return whether tabs merely align the columns, so that a run of them is one separator."""
    by_tabs, tab_width = _agreement(line.count("\t") + 1 for line in lines)
    by_blanks, blank_width = _agreement(len(line.split()) for line in lines)
    if by_tabs != by_blanks:
        return by_blanks > by_tabs
    if columns in (tab_width, blank_width):
        return columns != tab_width
    return any(map(_NUMBERS_APART.fullmatch, lines[-1].split("\t"))) or any(
        "\t\t" in line.strip() for line in lines[:1] if blank_width < tab_width
    )


def split_lines(text: str, separator: str, path: Path) -> Iterator[Row]:
    """Yield the fields of each line that is not blank."""
    if separator == BLANKS:
        for number, line in enumerate(text.split("\n"), 1):
            if words := _quoted_words(line) if '"' in line else line.split():
                yield Row(number, words)
        return
    if re.search(rf'\\"[^"\n{re.escape(separator)}]', text):  # as R's write.table escapes them
        text = text.replace('\\"', '""')
    # A quote that is never closed would swallow the later lines, this last one included.
    reader = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=separator, skipinitialspace=True)
    start, end = 1, text.count("\n") + 2
    try:
        for fields in reader:
            if fields and reader.line_num == end:
                raise csv.Error("a quote is never closed")
            if len(fields) > 1 or "".join(fields).strip():
                yield Row(start, [*map(str.strip, fields)])
            start = reader.line_num + 1
    except csv.Error as fault:
        raise DataError(f"'{path}', line {start}: {fault}; check its quotes") from None


def _quoted_words(line: str) -> list[str]:
    return [
        word or re.sub(r'[\\"]"', '"', quoted[1:-1]).strip()
        for quoted, word in re.findall(rf"({_QUOTED_BY_R}|{_QUOTED})(?!\S)|(\S+)", line)
    ]
