"""The user's table: coding its columns as numbers, and filling imputed values back in."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Ints, Mask, Vector
from facsem.data.categories import LONG_CODE, Categories, spell_number
from facsem.data.cells import folded, is_missing_mark, missing_command, plain, split_codes
from facsem.data.identifiers import exact_number, is_single, without_zero_decimals
from facsem.data.options import advice
from facsem.errors import DataError, listed

NEEDS_ROWS = "needs the rows themselves, but the data are only their moments; use the raw data"
_READABLE = (str, Real, Decimal, np.bool_)
_ONLY_HELD = ("string_view", "binary_view", "month_day_nano_interval")
_MOST_SUGGESTED_CODES = 12
_FAR_FROM_ZERO = 10**6  # times the range of the codes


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
    missing_code: str | None = None  # one or several, as MISSING lists them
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
    # By column, why its text cannot be read as numbers for certain.
    doubts: Mapping[str, str] = field(default_factory=dict)
    was_fitted: bool = False  # in a saved fit, whose model must not be refused now
    from_moments: bool = False  # the rows are invented, to have some given means and covariances
    has_means: bool = True  # or else those were not given, and are 0

    def require_rows(self, what: str) -> None:
        """Refuse something that depends on the rows, if only their moments are known."""
        if self.from_moments:
            raise DataError(f"{what} {NEEDS_ROWS}")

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
        if len(found) > 1:  # a superscript 2 stands for a plain one only if there is no other
            found = [x for x in found if _tidied(x.lower()) == _tidied(word.lower())] or found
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
        if series.dtype.kind in "biufcmM":
            return series
        is_blank = np.array([isinstance(x, str) and not x.strip() for x in series.tolist()], bool)
        return series.mask(is_blank) if is_blank.any() else series

    def is_boolean(self, name: str) -> bool:
        labels = self.labels(name)
        if types.is_float_dtype(labels.dtype) or types.is_integer_dtype(labels.dtype):
            return False
        return types.infer_dtype(labels.dropna().astype(object)) == "boolean"

    def coded(self, name: str) -> Coded:
        """Return a column as numbers. Text becomes the positions of its sorted categories."""
        if name in self.doubts:
            raise DataError(self.doubts[name])
        series = self._without_code(as_categorical(self.frame[name]))
        if isinstance(series.dtype, pd.CategoricalDtype):
            return _code_categorical(series)
        if types.is_bool_dtype(series.dtype) or types.is_any_real_numeric_dtype(series.dtype):
            values = self._finite(name, series.to_numpy(np.float64, na_value=np.nan))
            return Coded(_as_typed(values) if is_single(series) else values)
        cells = self._cells(name)
        numbers = np.array([*map(as_number, cells)], dtype=np.float64)
        text = np.isnan(numbers) & cells.notna().to_numpy()
        if not text.any():
            return Coded(self._finite(name, numbers))
        if np.unique(numbers[~np.isnan(numbers)]).size > max(1, cells[text].nunique()):
            raise self._strays(name, cells[text].unique().tolist(), text)
        return _code_text(cells)

    def categorical(self, name: str, is_nominal: bool = True) -> Coded:
        """Return a column as categories, which stay apart even if they are one number as floats.

        Such categories, 1.1 and 1.10 or codes of 19 digits, are coded by their positions. An
        ordinal variable's are numbers, and long ones count from the lowest.
        """
        coded = self._kept_apart(name, is_nominal)
        return coded if is_nominal else _from_lowest(coded)

    def _kept_apart(self, name: str, is_nominal: bool) -> Coded:
        series = as_categorical(_computable(self.frame[name]))
        is_short = types.is_numeric_dtype(series.dtype) and not _has_long_codes(series)
        if is_short or isinstance(series.dtype, pd.CategoricalDtype):
            return self.coded(name)
        cells = self._cells(name)
        numbers = {cell: exact_number(cell) for cell in cells.dropna().unique()}
        known = {cell: number for cell, number in numbers.items() if number is not None}
        if len(known) < len(numbers):
            has_marks = any(is_missing_mark(str(cell)) for cell in numbers.keys() - known.keys())
            return _code_text(cells) if is_nominal and not has_marks else self.coded(name)
        keys = {cell: (number, _spelling(cell) * is_nominal) for cell, number in known.items()}
        labels = {key: cell for cell, key in sorted(keys.items(), key=lambda pair: pair[1])}
        are_apart = len({float(number) for number in known.values()}) == len(labels)
        if are_apart and all(abs(number) < LONG_CODE for number in known.values()):
            return self.coded(name)
        codes = {key: float(k) for k, key in enumerate(labels)}
        values = np.array([np.nan if cell is None else codes[keys[cell]] for cell in cells])
        return Coded(values, Categories(tuple(labels.values()), tuple(codes.values())))

    def gaps(self, name: str) -> Mask:
        """Return where a column is missing."""
        return self.labels(name).isna().to_numpy()

    def _cells(self, name: str) -> pd.Series:
        """Return a column's tidied cells, with None where it is missing."""
        series = self._without_code(self.frame[name])
        cells = series.astype(object).where(series.notna(), None)
        strange = [x for x in cells if not (x is None or isinstance(x, _READABLE))]
        if strange:
            raise DataError(
                f"'{name}' holds values such as {strange[0]!r}, which are neither numbers nor "
                "text; convert it to numbers"
            )
        return pd.Series([*map(_tidied, cells)], dtype=object)

    def _strays(self, name: str, words: list[object], where: Mask) -> DataError:
        """Make the error for words among a column's numbers."""
        way_out = "correct them"
        if any(re.fullmatch(r"[-+]?[0-9.]*[0-9],[0-9.]+", str(word)) for word in words):
            way_out += f", or if they are numbers, add {advice('decimal', ',')}"
        elif all(re.search("[0-9]", str(word)) for word in words):
            way_out += ": a number has no unit or brackets, and its sign comes first"
        elif len(words) <= _MOST_SUGGESTED_CODES:
            command = missing_command(self.missing_code, map(str, words))
            way_out += f", or if they stand for missing values, declare them with {command}"
        units = ", or delete that row if it holds units" * (not where[1:].any())
        return DataError(
            f"'{name}' holds numbers, but also {listed([*map(repr, words)])} in "
            f"{self.rows(np.flatnonzero(where))}; {way_out}{units}"
        )

    @cached_property
    def missing_codes(self) -> list[str]:
        return split_codes(self.missing_code)

    @property
    def written_code(self) -> str | None:
        """The code to write for a missing value: the first that is one word."""
        return next((code for code in self.missing_codes if " " not in code), None)

    @cached_property
    def missing_numbers(self) -> Vector:
        """The missing codes that are numbers."""
        numbers = np.array([*map(as_number, self.missing_codes)], np.float64)
        return numbers[~np.isnan(numbers)]

    def _is_code(self, cell: object) -> bool:
        if isinstance(cell, str):
            cell = plain(cell).strip()
            return cell in self.missing_codes or as_number(cell) in self.missing_numbers
        is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
        return is_number and as_number(cell) in self.missing_numbers

    def _without_code(self, series: pd.Series) -> pd.Series:
        series = _computable(series)
        if self.missing_code is None or types.is_bool_dtype(series.dtype):
            return series
        if isinstance(series.dtype, pd.CategoricalDtype):
            return series.cat.remove_categories([*filter(self._is_code, series.cat.categories)])
        if not types.is_any_real_numeric_dtype(series.dtype):
            return series.mask(np.array([*map(self._is_code, series)], bool))
        numbers = self.missing_numbers
        if is_single(series):
            numbers = numbers[np.abs(numbers) < 1e38].astype(np.float32)
        is_code = np.isin(series.to_numpy(np.float64, na_value=np.nan), numbers)
        if is_code.any() and types.is_integer_dtype(series.dtype) and _has_long_codes(series):
            series = series.convert_dtypes()  # NaN would make floats of them
        return series.mask(is_code)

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
        doubts = {key: each for key, each in self.doubts.items() if key != name}
        return replace(self, frame=frame, value_labels=labels, formats=formats, doubts=doubts)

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
        series, holes = self.frame[name], self.gaps(name)
        if not holes.any():
            return series
        if categories is None:
            return pd.Series(values, series.index, dtype=_dtype_for(values, series.dtype, whole))
        labels = np.array(categories.labels, dtype=object)[categories.index(values[holes])]
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":  # much the quickest
            cells = series.to_numpy(copy=True)
            cells[holes] = labels
            return pd.Series(cells, series.index)
        cells = _computable(series).astype(object).to_numpy(copy=True)
        if not (series.dtype.kind in "biuf" or categories.are_positions):
            seen = dict(zip(values[~holes], cells[~holes], strict=True))  # numbers held as text
            labels = np.array([seen.get(code, code) for code in labels], dtype=object)
        cells[holes] = labels.astype(bool) if types.is_bool_dtype(series.dtype) else labels
        filled = pd.Series(cells, series.index).astype(as_categorical(series).dtype)
        return filled.astype(series.dtype)


def _dtype_for(values: Vector, own: Any, whole: bool) -> Any:
    """Return a column's own dtype if it holds the values, or else the widest of its family."""
    if own.kind == "f":
        return own
    if whole and own.kind in "iu":
        limits = np.iinfo(getattr(own, "numpy_dtype", getattr(own, "subtype", own)))
        if not ((values < limits.min) | (values > limits.max)).any():
            return own
    name = "int64" if whole else "float64"
    if isinstance(own, pd.ArrowDtype):
        return f"{name}[pyarrow]"
    return name.title() if types.is_extension_array_dtype(own) else name


def _tidied(cell: object) -> object:
    return (unicodedata.normalize("NFC", cell).strip() or None) if isinstance(cell, str) else cell


def as_number(cell: Any) -> float:
    """Read a cell as a float, or as NaN if it is no number. `float` would read `1_2` as 12."""
    try:
        return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return np.nan


def _as_typed(values: Vector) -> Vector:
    """Restore the short decimals that single precision has moved: 99.90000153 was typed as 99.9."""
    with np.errstate(all="ignore"):
        scales = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scales) / scales  # to the six digits that a float32 always holds
        return np.where(short.astype(np.float32) == values, short, values)


def _from_lowest(coded: Coded) -> Coded:
    """Subtract the lowest from codes such as 20210301, whose squares would lose what differs."""
    levels = coded.categories()
    numbers = [x for x in map(exact_number, levels.labels) if x is not None]
    if not (coded.ordered and 1 < len(numbers) == len(levels) and numbers == sorted({*numbers})):
        return coded
    if min(map(abs, numbers)) <= _FAR_FROM_ZERO * (numbers[-1] - numbers[0]):
        return coded
    codes = tuple(float(number - numbers[0]) for number in numbers)
    values = np.array([*codes, np.nan])[levels.index(coded.values)]
    return Coded(values, Categories(levels.labels, codes))


def _has_long_codes(series: pd.Series) -> bool:
    if not types.is_any_real_numeric_dtype(series.dtype):
        return False
    sizes = np.abs(series.to_numpy(np.float64, na_value=np.nan))
    return bool(((sizes >= LONG_CODE) & (sizes < np.inf)).any())


def _spelling(cell: object) -> str:
    if isinstance(cell, Real | np.bool_):
        return spell_number(int(cell) if isinstance(cell, Integral | np.bool_) else float(cell))
    return without_zero_decimals(str(cell))


def _code_text(cells: pd.Series) -> Coded:
    return _code_categorical(cells.map(str, na_action="ignore").astype("category"))


def _computable(series: pd.Series) -> pd.Series:
    """Convert the Arrow types that pandas can only hold, not compute with, to Python objects."""
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith(_ONLY_HELD):
        return pd.Series(series.tolist(), series.index, object, series.name)
    return series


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
            is_long = max(map(abs, labels), default=0) >= LONG_CODE
            codes, ordered = codes if is_long else [float(label) for label in labels], True
    values = np.array([*codes, np.nan])[series.cat.codes.to_numpy()]
    return Coded(values, Categories(tuple(labels), tuple(codes)), ordered)
