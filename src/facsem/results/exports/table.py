"""What every export starts from: stacked columns, row numbers, and names that a program accepts."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Ints
from facsem.data.dataset import Dataset
from facsem.results.columns import Column, plain_column, read_columns

Writers = Mapping[Path, Callable[[Path], object]]  # each file, and what writes it to a given place


@dataclass(frozen=True, eq=False)
class Table:
    columns: Sequence[Column]
    numbers: Ints  # each row's imputation; 0 is the incomplete data
    ids: Ints


def stacked_table(dataset: Dataset, frames: Iterable[pd.DataFrame]) -> Table:
    """Stack the data and their imputations.

    An index of plain row numbers gives the ids. Any other is kept as columns.
    """
    columns, index, size = read_columns(dataset, frames), dataset.frame.index, len(dataset)
    blocks = len(columns[0].cells) // size
    rows = np.tile(np.arange(size), blocks)
    numbered = types.is_integer_dtype(index.dtype) and index.is_unique and not index.hasnans
    numbered = numbered and np.abs(index.to_numpy(np.int64)).max() < 2**30
    if index.name is not None or not numbered:
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        columns += [
            plain_column(each.name or "index", pd.Series(each.take(rows)), size) for each in levels
        ]
    ids = index.to_numpy(np.int64)[rows] if numbered else rows + 1
    return Table(columns, np.repeat(np.arange(blocks), size), ids)


@dataclass(frozen=True)
class Naming:
    """A program's rules for the names of variables."""

    longest: int
    reserved: str  # words, and the names of the export's own columns, as a regular expression
    symbols: str = "_"  # allowed beside letters and digits
    ignores_case: bool = False

    def names(self, columns: Sequence[Column]) -> list[str]:
        """Return a distinct valid name for each column. One that is valid already keeps it."""
        wanted = [self._valid(column.name) for column in columns]
        taken, names = set[str](), dict[int, str]()
        for place in sorted(range(len(columns)), key=lambda k: wanted[k] != columns[k].name):
            name, endings = wanted[place], (f"_{number}" for number in count(2))
            while self._key(name) in taken:
                ending = next(endings)
                name = wanted[place][: self.longest - len(ending)] + ending
            taken.add(self._key(name))
            names[place] = name
        return [names[place] for place in range(len(columns))]

    def _key(self, name: str) -> str:
        return name.lower() if self.ignores_case else name

    def _valid(self, name: str) -> str:
        letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        name = "_".join(re.findall(f"[A-Za-z0-9{self.symbols}]+", "".join(letters))).rstrip(".")
        if not name[:1].isalpha() or re.fullmatch(self.reserved, self._key(name)):
            name = f"v{'_' * name[:1].isalpha()}{name}"
        if len(name) > self.longest:  # a final number tells items or waves apart
            number = re.findall("[0-9]{0,3}$", name)[0]
            name = (name[: self.longest - len(number)] + number).rstrip(".")
        return name


def described(column: Column, name: str) -> str:
    """Return a variable's label, preceded by its original name if that had to change."""
    parts = [column.name * (name != column.name), column.description]
    return " ".join(": ".join(filter(None, parts)).split())


def beside(path: Path, suffix: str) -> Path:
    """Return the path of an export's script, with `_read` added to spare the user's own."""
    return path.with_name(f"{path.stem}_read{suffix}")


def text_writer(lines: Iterable[str]) -> Callable[[Path], object]:
    text = "".join(f"{line}\n" for line in lines)
    return lambda path: path.write_text(text, encoding="utf-8", newline="")
