"""Tables in text files. Every line's fields are counted, so that columns never shift."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.data.cells import ALWAYS_MISSING, is_identifier, typed
from facsem.data.dataset import Dataset
from facsem.data.headers import HEAD, Row, find_header, is_title, refuse_totals
from facsem.data.separators import find_separator, split_lines
from facsem.data.text_files import read_and_guess
from facsem.errors import DataError

# Before 3.1, pandas reads the last digit of a float exactly only when asked.
_IS_OLD_PANDAS = tuple(map(int, re.findall("[0-9]+", pd.__version__)[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_EXCEL_HINT = re.compile(r'"?sep=([,;|\t])"?[,;\t]*(?=\n)', re.IGNORECASE)
_CODE_FENCE = re.compile(r"\A\s*```\w*(?=\n)|(?<=\n)```\s*\Z")


def read_delimited(path: Path, names: Sequence[str] | None, missing: str | None) -> Dataset:
    """Read a text table whose columns are `names`, or else those of its header."""
    text, guessed = read_and_guess(path, "data file", DataError)
    if "```" in text[:100]:
        text = _CODE_FENCE.sub("", text)
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
    separator = hint[1] if hint else find_separator(text, len(names) if names else None)
    empty: list[Row] = []
    rows, place = _filled(split_lines(text, separator, path), empty), f"'{path}', line"
    if not (head := list(islice(rows, HEAD))):
        raise DataError(f"the data file '{path}' is empty")
    header = find_header(head, names, missing, place)
    if not (top := head[header.start :]):
        raise DataError(f"the data file '{path}' has a header and no rows")
    width = len(header.names)
    expected = f"VARIABLES lists {width}" if names else f"there are {width} columns"
    body, last = _counted(top, rows, width, place, expected)
    verbatim = {k for row in top for k, cell in enumerate(row.cells) if is_identifier(cell)}
    frame = _parse(body, width, verbatim, missing)
    refuse_totals(frame, last, place)
    frame, warnings = typed(frame, separator)
    notes = list(header.notes)
    if count := sum(row.number > top[0].number for row in empty):
        notes.append(f"Lines of the data with nothing but separators are left out: {count:,}.")
    if guessed:
        # Western languages seldom have three accented letters in a row.
        foreign = re.search(r"[^\0-\x7f]{3,30}", text)
        (warnings if foreign else notes).append(_encoding_remark(text, foreign))
    return Dataset(header.applied(frame), missing, warnings=tuple(warnings), notes=tuple(notes))


def _filled(rows: Iterable[Row], empty: list[Row]) -> Iterator[Row]:
    """Yield the rows that have a value, and append the others to `empty`."""
    for row in rows:
        if any(row.cells):
            yield row
        else:
            empty.append(row)


def _encoding_remark(text: str, foreign: re.Match[str] | None) -> str:
    found = foreign or re.search(r"[^\0-\x7f]\w{0,12}", text)
    return (
        "The encoding of the data file is not UTF-8, and was taken to be Windows-1252. If text "
        f"such as {found[0] if found else ''!r} is garbled, save the file as UTF-8."
    )


def _counted(
    top: list[Row], rest: Iterable[Row], width: int, place: str, expected: str
) -> tuple[str, Row]:
    """Check that every row has `width` fields. Return them as tab-separated text, and the last."""
    # Some programs end every line with a separator.
    spare = all(len(row.cells) == width + 1 and not row.cells[-1] for row in top)
    body = io.StringIO()
    writer = csv.writer(body, delimiter="\t", lineterminator="\n")
    for row in chain(top, rest):
        cells = row.cells[:-1] if spare and not row.cells[-1] else row.cells
        if len(cells) != width:
            raise DataError(
                f"{place} {row.number}: it has {len(row.cells)} field{'s' * (len(row.cells) > 1)}, "
                f"but {expected}. Every line needs a field for each column; write a missing value "
                f"as NA or as the MISSING code{', and delete titles and notes' * is_title(row)}"
            )
        writer.writerow(cells)
    return body.getvalue(), row


def _parse(body: str, width: int, verbatim: set[int], missing: str | None) -> pd.DataFrame:
    # Where commas stand in numbers, the meaning of a point depends on the whole file.
    has_commas = "," in body and re.search("[0-9],[0-9]", body)
    options: dict[str, Any] = {
        "sep": "\t",
        "names": range(width),
        "index_col": False,
        "na_values": [*ALWAYS_MISSING, *([missing] if missing else [])],
        "keep_default_na": False,
        "skip_blank_lines": False,
        "low_memory": False,
        **_EXACT_FLOATS,
    }
    as_text = dict.fromkeys(range(width) if has_commas else verbatim, object)
    try:
        frame: pd.DataFrame = pd.read_csv(io.StringIO(body), dtype=as_text, **options)
    except (OverflowError, ValueError):  # a whole number of hundreds of digits
        frame = pd.read_csv(io.StringIO(body), dtype=object, **options)
    return frame
