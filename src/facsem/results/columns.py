"""The incomplete data and their imputations, column by column, as exports and plots need them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Mask
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset

_MOST_TEXT_CATEGORIES = 100
_EXACT_INTEGERS = 2**53  # in a float


@dataclass(frozen=True, eq=False)
class Column:
    header: object  # the user's label for it
    cells: pd.Series  # floats, text or times: the incomplete data, and then each imputation
    rows: int  # of one data set
    value_labels: Mapping[float, str] = field(default_factory=dict)  # in the categories' order
    ordered: bool = False
    is_boolean: bool = False
    description: str = ""

    @property
    def name(self) -> str:
        return str(self.header)

    @property
    def is_numeric(self) -> bool:
        return types.is_float_dtype(self.cells.dtype)

    @property
    def is_time(self) -> bool:
        return types.is_datetime64_dtype(self.cells.dtype)

    @cached_property
    def is_labelled(self) -> bool:
        """Whether every value has a label."""
        return bool(self.value_labels and self.cells.dropna().isin(list(self.value_labels)).all())

    @cached_property
    def missing(self) -> Mask:
        return self.cells.iloc[: self.rows].isna().to_numpy()

    @cached_property
    def imputed(self) -> Mask:
        return self.missing & self.cells.iloc[-self.rows :].notna().to_numpy()

    def coded(self) -> "Column":
        """Replace text by the labelled codes 0, 1, ..., in alphabetical order."""
        codes, texts = pd.factorize(self.cells, sort=True)
        labels = {float(code): str(text) for code, text in enumerate(texts)}
        cells = pd.Series(np.where(codes < 0, np.nan, codes))
        return replace(self, cells=cells, value_labels=labels)


def read_columns(dataset: Dataset, frames: Iterable[pd.DataFrame]) -> list[Column]:
    """Stack the data and their imputations, `frames`, which may have further columns."""
    frames, size, columns = list(frames), len(dataset), []
    for place, header in enumerate(frames[0].columns):
        known = place < dataset.frame.shape[1]
        original = dataset.frame.iloc[:, place] if known else pd.Series(np.full(size, np.nan))
        parts = [original, *(frame.iloc[:, place] for frame in frames)]
        stacked = pd.concat(parts, ignore_index=True).to_frame("cells")
        column = plain_column(header, Dataset(stacked, dataset.missing_code).labels("cells"), size)
        if column.is_numeric and (labels := dataset.value_labels.get(header)):
            column = replace(column, value_labels={**column.value_labels, **_in_order(labels)})
        columns.append(replace(column, description=dataset.variable_labels.get(header) or ""))
    return columns


def _in_order(labels: Mapping[float, str]) -> dict[float, str]:
    return {float(code): labels[code] for code in sorted(labels)}


def plain_column(header: object, series: pd.Series, rows: int) -> Column:
    """Convert a series of any dtype. Text that repeats, or was imputed, becomes codes."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        coded = Dataset(series.to_frame("cells")).coded("cells")
        assert coded.declared is not None
        labels = dict(zip(coded.declared.codes, coded.declared.names, strict=True))
        return Column(header, pd.Series(coded.values), rows, labels, bool(series.dtype.ordered))
    held = types.infer_dtype(series)
    if held == "boolean":
        cells = series.astype("boolean").astype(np.float64)
        return Column(header, cells, rows, {0.0: "False", 1.0: "True"}, is_boolean=True)
    if held in ("datetime64", "datetime", "date"):
        zoned = isinstance(series.dtype, pd.DatetimeTZDtype)
        times = series if zoned else pd.to_datetime(series, utc=True)
        return Column(header, times.dt.tz_localize(None), rows)
    if (numbers := _as_numbers(series)) is not None:
        return Column(header, numbers, rows)
    texts = series.astype(object).map(_as_text, na_action="ignore").astype(object)
    column = Column(header, texts, rows)
    repeats = texts.nunique() <= min(_MOST_TEXT_CATEGORIES, texts.iloc[:rows].count() / 2)
    return column.coded() if repeats or column.imputed.any() else column


def _as_text(cell: object) -> str:
    return spell_number(cell) if isinstance(cell, float) else str(cell).strip()


def _as_numbers(series: pd.Series) -> pd.Series | None:
    """Convert to floats, or return None if that would lose digits or a leading zero."""
    if not types.is_any_real_numeric_dtype(series.dtype):
        texts = series.dropna().astype(str).str.strip()
        numbers = pd.to_numeric(texts, errors="coerce")
        if numbers.isna().any() or texts.str.match("0[0-9]").any():
            return None
        series = numbers.convert_dtypes().reindex(series.index)
    cells = pd.Series(series.to_numpy(np.float64, na_value=np.nan))
    too_long = types.is_integer_dtype(series.dtype) and (cells.abs() >= _EXACT_INTEGERS).any()
    return None if too_long else cells
