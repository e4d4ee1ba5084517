"""The incomplete data and their imputations, column by column, as exports and plots need them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from facsem.arrays import Mask
from facsem.data.dataset import Dataset
from facsem.results.plain_cells import (
    EXACT_INTEGERS,
    Kind,
    as_text,
    plain_cells,
    text_cells,
    unboxed,
)

_TEXT_FORMAT = re.compile(r"A[0-9]+|%[-~]?[0-9]+s|\$.*")  # in SPSS, Stata and SAS
_MOST_TEXT_CATEGORIES = 100
_LONGEST_CATEGORY = 120  # in bytes, as every program keeps a label of this length


@dataclass(frozen=True, eq=False)
class Column:
    header: object  # the user's label for it
    kind: Kind
    cells: pd.Series  # the incomplete data, and then each imputation
    rows: int  # of one data set
    value_labels: Mapping[float, str] = field(default_factory=dict)  # in the categories' order
    ordered: bool = False
    description: str = ""
    # From an SPSS, Stata or SAS file: see Dataset.
    format: str = ""
    measure: str = ""
    text_labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return str(self.header)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "boolean")

    @property
    def stored(self) -> pd.Series:
        """The cells as Stata and SPSS store them: there, missing text is empty."""
        return self.cells.fillna("") if self.kind == "text" else self.cells

    @cached_property
    def is_whole(self) -> bool:
        """Whether every value is a whole number, which a float holds exactly."""
        seen = self.cells.dropna()
        return bool(
            self.is_numeric and (seen.abs() < EXACT_INTEGERS).all() and (seen % 1 == 0).all()
        )

    @cached_property
    def is_labelled(self) -> bool:
        """Whether every value has a label."""
        return bool(self.value_labels and self.cells.dropna().isin(list(self.value_labels)).all())

    @cached_property
    def is_category_text(self) -> bool:
        """Whether its text names categories: it was imputed, or a few short texts repeat."""
        if self.kind != "text" or self.imputed.any():
            return self.kind == "text"
        seen = self.cells.iloc[: self.rows].dropna()
        repeats = 0 < seen.nunique() <= min(_MOST_TEXT_CATEGORIES, len(seen) / 2)
        sizes = (len(text.encode(errors="replace")) for text in seen.unique())
        return repeats and max(sizes) <= _LONGEST_CATEGORY

    @cached_property
    def missing(self) -> Mask:
        return self.cells.iloc[: self.rows].isna().to_numpy()

    @cached_property
    def imputed(self) -> Mask:
        is_filled = self.cells.notna().to_numpy().reshape(-1, self.rows).any(axis=0)
        return np.asarray(self.missing & is_filled)

    def coded(self) -> "Column":
        """Replace text by the labelled codes 0, 1, ..., in alphabetical order."""
        if self.kind != "text":
            return self
        cells = self.cells
        if self.imputed.any():  # the model took " a" and "a" for one category
            cells = cells.map(lambda x: unicodedata.normalize("NFC", x).strip(), na_action="ignore")
        texts = sorted(set(cells.dropna()))
        codes = {text: float(code) for code, text in enumerate(texts)}
        labels = {
            code: ": ".join(filter(None, [text, self.text_labels.get(text)]))
            for text, code in codes.items()
        }
        numbers = pd.Series([codes.get(text, np.nan) for text in cells], dtype=np.float64)
        return replace(self, kind="number", cells=numbers, value_labels=labels, format="")

    def decoded(self) -> "Column":
        """Replace codes by their labels, as text."""
        texts = self.cells.map(lambda code: self.value_labels.get(code, code), na_action="ignore")
        return replace(self, kind="text", cells=text_cells(texts), value_labels={})


def read_columns(dataset: Dataset, frames: Iterable[pd.DataFrame]) -> list[Column]:
    """Stack the data and their imputations, `frames`, which may have further columns."""
    frames, size, columns = list(frames), len(dataset), []
    for place, header in enumerate(frames[0].columns):
        parts = [unboxed(frame.iloc[:, place]) for frame in frames]
        if place < dataset.frame.shape[1]:
            original = unboxed(dataset.frame.iloc[:, place])
        else:
            original = parts[0].iloc[:0].reindex(range(size))
        stacked = pd.concat([original, *parts], ignore_index=True)
        cells = _without_codes(dataset, str(header), stacked)
        is_imputed = cells.iloc[-size:].count() > cells.iloc[:size].count()
        if _TEXT_FORMAT.fullmatch(dataset.formats.get(str(header), "")) and not is_imputed:
            column = Column(header, "text", text_cells(cells), size)
        else:  # numbers are often text only because of the marks for their missing values
            column = plain_column(
                header, cells, size, is_imputed or cells.count() < stacked.count()
            )
        columns.append(_with_labels(column, dataset))
    return columns


def _without_codes(dataset: Dataset, name: str, stacked: pd.Series) -> pd.Series:
    """Make blank text and missing codes missing, but not an imputed number that equals a code."""
    cells = replace(dataset, frame=stacked.to_frame(name)).labels(name)
    gaps = cells.isna().to_numpy().reshape(-1, len(dataset))
    if stacked.dtype.kind not in "fiu" or (gaps == gaps[0]).all():
        return cells
    return stacked.mask(cells.isna() & (np.arange(len(cells)) < len(dataset)))


def _with_labels(column: Column, dataset: Dataset) -> Column:
    name = column.name
    labels = dataset.value_labels.get(name, {}) if column.is_numeric else {}
    return replace(
        column,
        value_labels={**column.value_labels, **{float(x): labels[x] for x in sorted(labels)}},
        description=dataset.variable_labels.get(name) or "",
        format=dataset.formats.get(name, ""),
        measure=dataset.measures.get(name, ""),
        text_labels=dataset.text_labels.get(name, {}),
    )


def plain_column(
    header: object, series: pd.Series, rows: int, is_numeric_text: bool = False
) -> Column:
    """Convert an unboxed series. A Categorical becomes labelled codes."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _of_categorical(header, series, rows)
    kind, cells = plain_cells(series, is_numeric_text)
    return Column(
        header, kind, cells, rows, {0.0: "False", 1.0: "True"} if kind == "boolean" else {}
    )


def _of_categorical(header: object, series: pd.Series, rows: int) -> Column:
    """Numbers are their own codes, unless the declared order goes against theirs."""
    labels, is_ordered = series.cat.categories.tolist(), bool(series.cat.ordered)
    codes = [float(place) for place in range(len(labels))]
    are_numbers = all(isinstance(x, Real) and abs(float(x)) < EXACT_INTEGERS for x in labels)
    if are_numbers and (not is_ordered or labels == sorted(labels)):
        codes = [*map(float, labels)]
    cells = pd.Series(np.array([*codes, np.nan])[series.cat.codes.to_numpy()])
    named = sorted(zip(codes, map(as_text, labels), strict=True))
    kept = {code: text for code, text in named if text.strip()}
    return Column(header, "number", cells, rows, kept, is_ordered)
