"""Text files: their encoding, their separator, and a count of every line's fields."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.errors import DataError, FacsemError, listed

ALWAYS_MISSING = ("NA", "")
# Before 3.1, pandas reads the last digit of a float exactly only when asked.
_IS_OLD_PANDAS = tuple(map(int, re.findall("[0-9]+", pd.__version__)[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_BLANKS = r"\s+"
_WIDE_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, role: str, error: type[FacsemError]) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16 or a Windows code page."""
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as fault:
        reason = getattr(fault, "strerror", None) or fault
        raise error(f"cannot read the {role} '{path}': {reason}; check its path") from None
    encoding = next((name for mark, name in _WIDE_ENCODINGS if raw.startswith(mark)), None)
    if encoding is None and raw[1:200:2].count(0) > min(len(raw), 200) // 3:
        encoding = "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace") if encoding is None else "\0"
    if "\0" in text:
        raise error(f"the {role} '{path}' is not plain text; save it as text, in UTF-8")
    return re.sub("\r\n?", "\n", text).rstrip("\x1a")


def read_delimited(path: Path, names: Sequence[str] | None, missing: str | None) -> pd.DataFrame:
    """A table whose columns are `names`, or else those that its first line gives."""
    text = read_text(path, "data file", DataError)
    if not text.strip():
        raise DataError(f"the data file '{path}' is empty")
    separator = _separator(text)
    lines = _fields(text, separator, path)
    header_end, first = next(lines)
    has_header = names is None or [word.lower() for word in first] == [n.lower() for n in names]
    if names is None:
        names = _header(first, path)
    elif len(first) != len(names):
        raise _wrong_count(path, header_end, len(first), f"VARIABLES lists {len(names)}")
    for number, fields in lines:
        if len(fields) != len(names):
            raise _wrong_count(path, number, len(fields), f"there are {len(names)} columns")
    body = text.split("\n", header_end)[header_end:] if has_header else [text]
    if not "".join(body).strip():
        raise DataError(f"the data file '{path}' has a header and no rows")
    return _parse(body[0], separator, names, missing, path)


def _separator(text: str) -> str:
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    first = re.sub('"[^"]*"', "", lines[0]) if lines else ""
    if ";" in first:
        return ";"
    if "\t" in first:
        # Tabs that pad columns run together; tabs that delimit them may enclose a blank cell.
        by_blanks = {len(line.split()) for line in lines}
        by_tabs = {line.count("\t") for line in lines}
        if len(by_tabs) == 1 and (len(by_blanks) > 1 or by_blanks == {first.count("\t") + 1}):
            return "\t"
    return "," if "," in first else _BLANKS


def _fields(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that is not blank."""
    if separator == _BLANKS:
        for number, line in enumerate(text.split("\n"), 1):
            words = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
            if words:
                yield number, [word.strip("\"'") for word in words] if '"' in line else words
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for fields in reader:
            if len(fields) > 1 or "".join(fields).strip():
                yield reader.line_num, [field.strip() for field in fields]
    except csv.Error as fault:
        raise DataError(f"'{path}', line {reader.line_num}: {fault}; check its quotes") from None


def _header(words: list[str], path: Path) -> list[str]:
    names = [word.strip("\"'") or f"unnamed{i}" for i, word in enumerate(words, 1)]
    if all(re.fullmatch(r"[-+.,0-9eE]*[0-9.]|NA|", word) for word in words):
        raise DataError(
            f"the first line of '{path}' holds numbers, not names; add a header to the file, or "
            "name its columns with VARIABLES"
        )
    return names


def _wrong_count(path: Path, line: int, found: int, expected: str) -> DataError:
    return DataError(
        f"'{path}', line {line}: it has {found} fields, but {expected}. Every line needs a field "
        "for each column; write a missing value as NA or as the MISSING code"
    )


def _parse(
    body: str, separator: str, names: Sequence[str], missing: str | None, path: Path
) -> pd.DataFrame:
    decimal_commas = separator in ";\t" and re.search(r"[0-9],[0-9]", body) is not None
    if decimal_commas and re.search(r"[0-9]\.[0-9]", body):
        decimal_commas = False  # such cells stay text, and a model that uses one says so
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.StringIO(body),
            sep=separator,
            header=None,
            index_col=False,
            decimal="," if decimal_commas else ".",
            na_values=[*ALWAYS_MISSING, *([missing] if missing else [])],
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except ValueError as fault:
        raise DataError(f"cannot read '{path}': {str(fault).strip()}; check its quotes") from None
    if frame.shape[1] != len(names):
        raise DataError(f"the lines of '{path}' do not fit the columns {listed(names)}")
    # Rows are numbered from 1, as a user would count them in the file.
    return frame.set_axis(list(names), axis="columns").set_axis(range(1, len(frame) + 1))
