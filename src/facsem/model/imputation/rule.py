"""A rule about one column, and the edits of a table that rules need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.data.dataset import Coded, Dataset
from facsem.errors import DataError


@dataclass(frozen=True)
class Rule:
    """How a column depends on others. It holds plain values only, since it is saved with a fit.

    A rule can act at three stages, each of which returns a new table. It names categories by their
    labels, whose codes may differ from group to group.
    """

    name: str  # of the column

    def inputs(self) -> Sequence[str]:
        """Name the columns that must be completed before this one."""
        return ()

    def blank(self, data: Dataset) -> Dataset:
        """Make missing every cell that an imputation is to fill."""
        return data

    def for_model(self, data: Dataset) -> Dataset:
        """Fill in what follows from the observed cells, and hide what would mislead the model."""
        return data

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        """Set the cells that are missing in `incomplete`, once the inputs have been imputed."""
        return data

    def evidence(
        self, data: Dataset, source: str, words: Sequence[str], drawn: Ints
    ) -> Matrix | None:
        """Return the likelihood of each category of `source` in each row, given this column.

        `words` names the categories, and `drawn` numbers those that were imputed. None means that
        the rule says nothing of `source`.
        """
        return None


def _coded(data: Dataset, name: str) -> Coded:
    """Return `data.coded(name)`. Rules ask often, so each distinct text is read only once."""
    series = data.frame[name]
    if not pd.api.types.is_string_dtype(series.dtype) or series.isna().all():
        return data.coded(name)
    places, distinct = pd.factorize(series)
    try:
        coded = replace(data, frame=pd.DataFrame({name: distinct})).coded(name)
    except DataError:
        return data.coded(name)  # its error names the right rows
    return replace(coded, values=np.append(coded.values, np.nan)[places])


def values_of(data: Dataset, name: str) -> Vector:
    return _coded(data, name).values


def gaps_of(data: Dataset, name: str) -> Mask:
    return np.isnan(values_of(data, name))


def codes_by_word(data: Dataset, name: str) -> dict[str, float]:
    categories = _coded(data, name).categories()
    return dict(zip(categories.names, categories.codes, strict=True))


def code_of(data: Dataset, name: str, word: str) -> float:
    """Return the code of a category. Text that these rows never have gives NaN."""
    if (coded := _coded(data, name)).declared is None:
        return float(word)
    return dict(zip(coded.declared.names, coded.declared.codes, strict=True)).get(word, np.nan)


def is_among(data: Dataset, name: str, words: Sequence[str]) -> Vector:
    """Return 1 where a column has one of these categories, 0 where it has another, and else NaN."""
    values, codes = values_of(data, name), [code_of(data, name, word) for word in words]
    return np.where(np.isnan(values), np.nan, np.isin(values, codes))


def with_series(data: Dataset, name: str, series: pd.Series) -> Dataset:
    """Replace a column, keeping its labels, or add one at the end."""
    if name not in data.names:
        column = series.set_axis(data.frame.index).rename(name)
        return replace(data, frame=pd.concat([data.frame, column], axis="columns"))
    frame = data.frame.copy(deep=False)
    frame[name] = series.set_axis(frame.index)
    return replace(data, frame=frame)


def with_codes(data: Dataset, name: str, rows: Mask, codes: Vector | float) -> Dataset:
    """Set some rows of a column to coded values, or to NaN. The dtype is kept if it can be."""
    if not rows.any():
        return data
    series, coded = data.frame[name], _coded(data, name)
    wanted = np.where(rows, codes, coded.values)
    known, first = np.unique(coded.values, return_index=True)
    places = np.searchsorted(known, wanted).clip(max=known.size - 1)
    is_blank = rows & np.isnan(wanted)
    if (known[places] == wanted)[rows & ~is_blank].all():  # then other rows' cells are copied
        copied = series.iloc[np.where(rows & ~is_blank, first[places], np.arange(rows.size))]
        return with_series(data, name, copied.mask(is_blank) if is_blank.any() else copied)
    if coded.declared is not None:
        cells = np.array([*coded.declared.labels, None], object)[coded.declared.index(wanted)]
        return with_series(data, name, pd.Series(cells).astype(series.dtype))
    is_nullable = pd.api.types.is_extension_array_dtype(series.dtype)
    dtype = series.dtype if series.dtype.kind == "f" else "Float64" if is_nullable else "float64"
    return with_series(data, name, pd.Series(wanted, dtype=dtype))
