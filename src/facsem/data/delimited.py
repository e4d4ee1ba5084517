"""Tables in text files."""

import re
from dataclasses import replace
from pathlib import Path

from facsem.data.dataset import Dataset
from facsem.data.options import ReadOptions, advice
from facsem.data.separators import find_separator, split_lines
from facsem.data.tables import read_table
from facsem.data.text_files import likely_encoding, read_and_guess
from facsem.errors import DataError

_EXCEL_HINT = re.compile(r'"?sep=([^\w\n"])"?[,;\t]*(?=\n)', re.IGNORECASE)
# Western text seldom has three accented letters in a row, a symbol within a word, or these signs.
_GARBLED = re.compile(
    r"[^\0-\x7f]{3,30}|[a-z][\xa3\xa5\xb3\xb9\xbe\xbf][a-z]+|[\x80-\x9f\u0192\u02c6]\w{0,12}"
)
_CODE_FENCE = re.compile(r"\A\s*```\w*(?=\n)|(?<=\n)```\s*\Z")


def read_delimited(path: Path, options: ReadOptions) -> Dataset:
    """Read a text table whose columns are `options.names`, or else those of its header."""
    text, guessed = read_and_guess(path, "data file", DataError, options.encoding)
    if "```" in text[:100]:
        text = _CODE_FENCE.sub("", text)
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
    separator = options.separator or (hint[1] if hint else find_separator(text, options))
    rows = list(split_lines(text, separator, path))
    if not any(any(row.cells) for row in rows):
        raise DataError(f"the data file '{path}' is empty")
    dataset = read_table(rows, options, f"'{path}', line", separator)
    dataset = _with_encoding_remark(dataset, text, path) if guessed else dataset
    return dataset if options.separator else _with_separator_remark(dataset)


def _with_separator_remark(dataset: Dataset) -> Dataset:
    """Warn of a column whose name and first value look like several, joined by one symbol."""
    symbols = r"[^\w .()\[\]%-]" if len(dataset.names) == 1 else "[\t;|]"
    for name, cell in dataset.frame.iloc[0].items():
        for mark in re.findall(symbols, str(name)):
            if str(name).count(mark) == str(cell).count(mark):
                text = (
                    f"The data have a column {str(name)[:40]!r}. If it should be several, name "
                    f"their separator: {advice('separator', mark)}."
                )
                return replace(dataset, warnings=(text, *dataset.warnings))
    return dataset


def _with_encoding_remark(dataset: Dataset, text: str, path: Path) -> Dataset:
    foreign = _GARBLED.search(text)
    found = foreign or re.search(r"[^\0-\x7f]\w{0,12}", text)
    remark = (
        "The encoding of the data file is not UTF-8, and was taken to be Windows-1252. If text "
        f"such as {found[0] if found else ''!r} is garbled, save the file as UTF-8, or name its "
        f"encoding, as in {advice('encoding', likely_encoding(path))}."
    )
    if foreign:
        return replace(dataset, warnings=(remark, *dataset.warnings))
    return replace(dataset, notes=(*dataset.notes, remark))
