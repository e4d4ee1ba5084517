"""What every export starts from: the stacked columns, and the numbers of their rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Ints
from facsem.data.dataset import Dataset
from facsem.results.columns import Column, plain_column, read_columns
from facsem.results.exports.changes import Changes
from facsem.results.exports.limits import legible
from facsem.results.plain_cells import unboxed

Writers = Mapping[Path, Callable[[Path], object]]  # each file, and what writes it to a given place
_LARGEST_ID = 2**30


@dataclass(frozen=True, eq=False)
class Table:
    columns: Sequence[Column]
    numbers: Ints  # each row's imputation; 0 is the incomplete data
    ids: Ints


def stacked_table(dataset: Dataset, frames: Iterable[pd.DataFrame], changes: Changes) -> Table:
    """Stack the data and their imputations.

    An index of plain row numbers gives the ids. Any other is kept as columns.
    """
    columns, index, size = read_columns(dataset, frames), dataset.frame.index, len(dataset)
    blocks = len(columns[0].cells) // size
    rows = np.tile(np.arange(size), blocks)
    numbered = types.is_integer_dtype(index.dtype) and index.is_unique and not index.hasnans
    numbered = numbered and np.abs(index.to_numpy(np.float64)).max() < _LARGEST_ID
    if index.name is not None or not numbered:
        for level, name in enumerate(index.names):
            cells = unboxed(index.get_level_values(level).to_series(pd.RangeIndex(size)))
            stacked = cells.take(rows).reset_index(drop=True)
            columns.append(plain_column("index" if name is None else name, stacked, size))
    ids = index.to_numpy(np.int64)[rows] if numbered else rows + 1
    columns = [legible(each, changes) for each in columns]
    return Table(columns, np.repeat(np.arange(blocks), size), ids)
