"""The user's table: coding its columns as numbers, and filling imputed values back in."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Ints, Mask, Vector
from facsem.data.categories import Categories
from facsem.data.cells import folded
from facsem.errors import DataError, listed

_READABLE = (str, Real, Decimal, np.bool_)


@dataclass(frozen=True)
class Coded:
    """A column as numbers, with NaN where it is missing."""

    values: Vector
    declared: Categories | None = None  # of text or a Categorical, whether chosen or not
    ordered: bool = True

    @property
    def is_text(self) -> bool:
        return self.declared is not None and self.declared.are_positions

    def categories(self) -> Categories:
        """Return the categories that occur in the data."""
        codes = np.unique(self.values[~np.isnan(self.values)]).tolist()
        if self.declared is None:
            return Categories(tuple(codes), tuple(codes))
        return self.declared.chosen([k for k, c in enumerate(self.declared.codes) if c in codes])


@dataclass(frozen=True, eq=False)
class Dataset:
    frame: pd.DataFrame  # never modified
    missing_code: str | None = None
    # From SPSS, Stata and SAS files, by column.
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    user_missing: Mapping[str, frozenset[float]] = field(default_factory=dict)  # labelled codes
    # What the reader had to guess, and what it left out.
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    code_warnings: tuple[str, ...] = ()  # of likely missing codes that a transform has disguised
    # What else such files say of a column, which only exports use.
    formats: Mapping[str, str] = field(default_factory=dict)  # such as "DOLLAR8.2" or "%td"
    measures: Mapping[str, str] = field(default_factory=dict)  # "nominal", "ordinal" or "scale"
    text_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # of codes like "F"

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def names(self) -> list[str]:
        return [label for label in self.frame.columns if isinstance(label, str)]

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self.names:
            spellings.setdefault(folded(name), []).append(name)
        return spellings

    def find(self, word: str) -> str | None:
        """Return the column that a name means, ignoring case, or None."""
        found = self._spellings.get(folded(word), [])
        if len(found) > 1:
            raise DataError(
                f"'{word}' could mean any of the columns {listed(found)}, as case is ignored; "
                "rename all but one"
            )
        return found[0] if found else None

    def rows(self, positions: Sequence[int] | Ints) -> str:
        """Name some rows for a message, by their labels in the index."""
        index = self.frame.index
        return f"row{'s' * (len(positions) > 1)} {listed(index[np.asarray(positions)].tolist())}"

    def labels(self, name: str) -> pd.Series:
        """Return a column's own values, with blank text and the missing code made missing."""
        series = self._without_code(self.frame[name])
        if types.is_numeric_dtype(series.dtype):
            return series
        return series.mask(series.astype(str).str.strip() == "")

    def is_boolean(self, name: str) -> bool:
        return types.infer_dtype(self.labels(name).dropna().astype(object)) == "boolean"

    def coded(self, name: str) -> Coded:
        """Return a column as numbers. Text becomes the positions of its sorted categories."""
        series = self._without_code(as_categorical(self.frame[name]))
        if isinstance(series.dtype, pd.CategoricalDtype):
            return _code_categorical(series)
        if types.is_bool_dtype(series.dtype) or types.is_any_real_numeric_dtype(series.dtype):
            return Coded(self._finite(name, series.to_numpy(np.float64, na_value=np.nan)))
        cells = series.astype(object).where(series.notna(), None)
        strange = [x for x in cells if not (x is None or isinstance(x, _READABLE))]
        if strange:
            raise DataError(
                f"'{name}' holds values such as {strange[0]!r}, which are neither numbers nor "
                "text; convert it to numbers"
            )
        cells = pd.Series([*map(_tidied, cells)], dtype=object)
        numbers = np.array([*map(_number, cells)], dtype=np.float64)
        if (is_code := numbers == self.missing_number).any():
            cells, numbers = cells.mask(is_code), np.where(is_code, np.nan, numbers)
        text = np.isnan(numbers) & cells.notna().to_numpy()
        if not text.any():
            return Coded(self._finite(name, numbers))
        if np.unique(numbers[~np.isnan(numbers)]).size > max(1, cells[text].nunique()):
            units = ", or delete that row if it holds units" * (not text[1:].any())
            raise DataError(
                f"'{name}' holds numbers, but also {listed([*map(repr, cells[text].unique())])} in "
                f"{self.rows(np.flatnonzero(text))}; correct them, or declare a MISSING code"
                f"{units}"
            )
        return _code_categorical(cells.map(str, na_action="ignore").astype("category"))

    @cached_property
    def missing_number(self) -> float:
        """The missing code as a number, or NaN if it is none."""
        return _number(self.missing_code)

    def _without_code(self, series: pd.Series) -> pd.Series:
        if self.missing_code is None:
            return series
        codes: list[object] = [self.missing_code]
        number = self.missing_number
        if pd.notna(number) and not types.is_bool_dtype(series.dtype):
            codes.append(number)
        if isinstance(series.dtype, pd.CategoricalDtype):
            return series.cat.remove_categories([x for x in series.cat.categories if x in codes])
        if types.is_any_real_numeric_dtype(series.dtype):
            if str(series.dtype).lower() in ("float32", "float[pyarrow]") and abs(number) < 1e38:
                number = float(np.float32(number))
            return series.mask(series.to_numpy(np.float64, na_value=np.nan) == number)
        return series.mask(series.astype(object).isin(codes))

    def _finite(self, name: str, values: Vector) -> Vector:
        too_large = np.abs(values) > 1e100
        if too_large.any():
            raise DataError(
                f"'{name}' is infinite, or beyond 1e100, in "
                f"{self.rows(np.flatnonzero(too_large))}; correct those values or make them missing"
            )
        return values.copy()

    def with_column(self, name: str, values: Vector) -> Dataset:
        if found := self.find(name):
            frame, name = self.frame.copy(deep=False), found
            frame[name] = values
        else:  # pandas would warn of a hundred columns added one by one
            frame = pd.concat([self.frame, pd.Series(values, self.frame.index, name=name)], axis=1)
        labels = {key: each for key, each in self.value_labels.items() if key != name}
        formats = {key: each for key, each in self.formats.items() if key != name}
        return replace(self, frame=frame, value_labels=labels, formats=formats)

    def without_codes(self) -> pd.DataFrame:
        """Return the frame with the missing code made missing in every column."""
        return pd.concat([self._without_code(series) for _, series in self.frame.items()], axis=1)

    def with_rows(self, kept: Mask) -> Dataset:
        return replace(self, frame=self.frame[kept])

    def filled(
        self, name: str, values: Vector, categories: Categories | None, whole: bool = False
    ) -> pd.Series:
        """Return a column with its missing cells taken from `values`, in its dtype if possible.

        `whole` says that the values are whole numbers, as counts are.
        """
        series, holes = self.frame[name], np.isnan(self.coded(name).values)
        if not holes.any():
            return series
        if categories is None:
            nullable = types.is_extension_array_dtype(series.dtype)
            keeps_dtype = types.is_float_dtype(series.dtype)
            if whole and not keeps_dtype:
                return pd.Series(values, series.index, dtype="Int64" if nullable else "int64")
            dtype = series.dtype if keeps_dtype else "Float64" if nullable else "float64"
            return pd.Series(values, series.index, dtype=dtype)
        labels = np.array(categories.labels, dtype=object)[categories.index(values[holes])]
        cells = series.astype(object).to_numpy(copy=True)
        if not types.is_numeric_dtype(series.dtype) and self.coded(name).declared is None:
            seen = dict(zip(values[~holes], cells[~holes], strict=True))  # numbers held as text
            labels = np.array([seen.get(code, code) for code in labels], dtype=object)
        cells[holes] = labels.astype(bool) if types.is_bool_dtype(series.dtype) else labels
        plain = pd.Series(cells, series.index).astype(as_categorical(series).dtype)
        return plain.astype(series.dtype)


def _tidied(cell: object) -> object:
    return (unicodedata.normalize("NFC", cell).strip() or None) if isinstance(cell, str) else cell


def _number(cell: Any) -> float:
    """Read a cell as a float, or as NaN if it is no number. `float` would read `1_2` as 12."""
    try:
        return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return np.nan


def as_categorical(series: pd.Series) -> pd.Series:
    """Convert an Arrow dictionary column to a Categorical, and leave any other as it is."""
    if not (isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary")):
        return series
    import pyarrow

    return pd.Series(pyarrow.array(series).to_pandas().array, series.index)


def _code_categorical(series: pd.Series) -> Coded:
    blank = [label for label in series.cat.categories if _tidied(label) is None]
    series = series.cat.remove_categories(blank) if blank else series
    labels, ordered = series.cat.categories.tolist(), bool(series.cat.ordered)
    codes = [float(k) for k in range(len(labels))]
    if all(isinstance(label, Real) for label in labels):
        # Numbers are their own codes, unless an order was declared that goes against theirs.
        if not ordered:
            series = series.cat.reorder_categories(labels := sorted(labels))
        if labels == sorted(labels):
            codes, ordered = [float(label) for label in labels], True
    values = np.array([*codes, np.nan])[series.cat.codes.to_numpy()]
    return Coded(values, Categories(tuple(labels), tuple(codes)), ordered)
