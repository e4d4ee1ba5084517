"""For mice and mitml: a stacked CSV file, and an R script that restores its types and labels."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from facsem.data.categories import spell_number
from facsem.results.columns import Column
from facsem.results.exports.table import Naming, Table, Writers, beside, described, text_writer

# mice puts every name into a formula.
_NAMING = Naming(
    200,
    "if|else|repeat|while|function|for|next|break|in|TRUE|FALSE|NULL|Inf|NaN|NA|NA_[a-z]+_",
    "_.",
)


def for_mice(table: Table, path: Path) -> Writers:
    return _files(table, path, 0, "mice::as.mids(long)")


def for_mitml(table: Table, path: Path) -> Writers:
    """Export without imputation 0, which mitml would analyse like any other."""
    return _files(table, path, 1, 'mitml::long2mitml.list(long, split = ".imp")')


def _files(table: Table, path: Path, first: int, conversion: str) -> Writers:
    names, script = _NAMING.names(table.columns), beside(path, ".R")
    cells = {name: _cells(column) for name, column in zip(names, table.columns, strict=True)}
    frame = pd.DataFrame({".imp": table.numbers, ".id": table.ids, **cells})[table.numbers >= first]
    missing = "NA"
    while frame.select_dtypes(exclude="number").isin([missing]).any(axis=None):
        missing += "_"  # R would take the text "NA" for a missing value, even in quotes

    def write(place: Path) -> None:
        # With both characters in the terminator, a cell that holds either is quoted.
        frame.to_csv(place, index=False, na_rep=missing, lineterminator="\r\n")

    lines = [
        f"# In R: imputations <- source({_quoted(script.name)}, chdir = TRUE)$value",
        *_reading(table.columns, names, path, missing),
        conversion,
    ]
    return {path: write, script: text_writer(lines)}


def _levels(column: Column) -> dict[float, str]:
    """Return the factor levels by code, with the code added to any label that repeats."""
    labels = list(column.value_labels.values())
    return {
        code: label if labels.count(label) == 1 else f"{label} ({spell_number(code)})"
        for code, label in column.value_labels.items()
    }


def _cells(column: Column) -> pd.Series:
    if column.is_boolean:
        return column.cells.map({0.0: "FALSE", 1.0: "TRUE"})
    if column.is_labelled:
        return column.cells.map(_levels(column))
    seen = column.cells.dropna()
    whole = column.is_numeric and (seen.abs() < 2**53).all() and not (seen % 1).any()
    return column.cells.astype("Int64") if whole else column.cells


def _quoted(text: str) -> str:
    """Write an R string in ASCII, so that the script means the same in every locale."""
    plain = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{{{ord(c):x}}}" for c in text)
    return f'"{"".join(plain)}"'


def _vector(members: Iterable[str]) -> str:
    return f"c({', '.join(members)})"


def _class(column: Column) -> str:
    if column.is_boolean:
        return "logical"
    return "numeric" if column.is_numeric and not column.is_labelled else "character"


def _reading(
    columns: Sequence[Column], names: Sequence[str], path: Path, missing: str
) -> Iterator[str]:
    classes = _vector(map(_quoted, ["integer", "integer", *map(_class, columns)]))
    yield f'long <- read.csv({_quoted(path.name)}, encoding = "UTF-8", na.strings = "{missing}",'
    yield f"  colClasses = {classes})"
    for column, name in zip(columns, names, strict=True):
        own = f"long${name}"
        if column.is_time:
            yield f'{own} <- as.POSIXct({own}, tz = "UTC")'
        elif column.is_labelled and not column.is_boolean:
            levels = _vector(map(_quoted, _levels(column).values()))
            yield f"{own} <- {'ordered' if column.ordered else 'factor'}({own}, levels = {levels})"
        elif column.value_labels and not column.is_boolean:
            pairs = (f"{_quoted(text)} = {code!r}" for code, text in column.value_labels.items())
            yield f'attr({own}, "labels") <- {_vector(pairs)}'
        if label := described(column, name):
            yield f'attr({own}, "label") <- {_quoted(label)}'
