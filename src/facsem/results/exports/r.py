"""For mice and mitml: a stacked CSV file, and an R script that restores its types and labels."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from facsem.results.columns import Column
from facsem.results.exports import limits, scripts, times
from facsem.results.exports.changes import Changes
from facsem.results.exports.naming import Naming
from facsem.results.exports.table import Table, Writers
from facsem.results.plain_cells import as_text

# mice puts every name into a formula.
_NAMING = Naming(
    "takes distinct names of letters, digits, dots and underscores in formulas, and reserves some "
    "words",
    "if|else|repeat|while|function|for|next|break|in|TRUE|FALSE|NULL|Inf|NaN|NA|NA_[a-z]+_",
    longest=200,
    symbols="_.",
)
_FIRST_DAY = "0001-01-01"
_LONGEST_LITERAL = 1000  # characters; R reads 10,000 bytes of a string with Unicode escapes


def for_mice(table: Table, path: Path, changes: Changes) -> Writers:
    ending = [
        "imputations <- mice::as.mids(long)",
        "imputations$data <- labelled(imputations$data)",
    ]
    return _files(table, path, changes, 0, ending)


def for_mitml(table: Table, path: Path, changes: Changes) -> Writers:
    """Export without imputation 0, which mitml would analyse like any other."""
    ending = [
        'imputations <- mitml::long2mitml.list(long, split = ".imp")',
        "imputations[] <- lapply(imputations, labelled)",
    ]
    return _files(table, path, changes, 1, ending)


def _files(table: Table, path: Path, changes: Changes, first: int, ending: list[str]) -> Writers:
    columns = _NAMING.named([_fitted(each, changes) for each in table.columns], changes)
    cells = {name: _cells(column) for name, column in columns.items()}
    frame = pd.DataFrame({".imp": table.numbers, ".id": table.ids, **cells})[table.numbers >= first]
    script, missing = scripts.beside(path, ".R"), "NA"
    while frame.select_dtypes(exclude="number").isin([missing]).any(axis=None):
        missing += "_"  # R would take the text "NA" for a missing value, even in quotes

    def write(place: Path) -> None:
        # With both characters in the terminator, a cell that holds either is quoted.
        frame.to_csv(place, index=False, na_rep=missing, lineterminator="\r\n")

    notes = (x.encode("ascii", "backslashreplace").decode() for x in changes.sentences(True))
    lines = [
        f"# In R: imputations <- source({_quoted(script.name)}, chdir = TRUE)$value",
        *scripts.comments(notes, "# "),
        *_reading(columns, path, missing),
        *_labelling(columns),
        *ending,
        "invisible(imputations)",
    ]
    return {path: write, script: scripts.text_writer(lines)}


def _fitted(column: Column, changes: Changes) -> Column:
    column = times.with_foreign_calendar(times.within_calendar(column, _FIRST_DAY, changes))
    reason = "reads a carriage return as a line feed, so it is one in"
    column = limits.with_texts(column, lambda x: re.sub("\r\n?", "\n", x), reason, changes)
    return column.coded() if column.is_category_text or column.text_labels else column


def _levels(column: Column) -> dict[float, str]:
    """Return the factor levels by code, with the code added to any label that repeats."""
    uses = Counter(column.value_labels.values())
    return {
        code: label if uses[label] == 1 else f"{label} ({as_text(code)})"
        for code, label in column.value_labels.items()
    }


def _cells(column: Column) -> pd.Series:
    if column.kind == "boolean":
        return column.cells.map({0.0: "FALSE", 1.0: "TRUE"})
    if column.is_labelled:
        return column.cells.map(_levels(column))
    if times.is_temporal(column):
        return times.counted(column) if column.kind == "duration" else times.as_iso(column)
    return column.cells.astype("Int64") if column.is_whole else column.cells


def _quoted(text: str) -> str:
    """Write an R string in ASCII, so that the script means the same in every locale."""
    if len(text) > _LONGEST_LITERAL:
        parts = (text[k : k + _LONGEST_LITERAL] for k in range(0, len(text), _LONGEST_LITERAL))
        return f"paste0({', '.join(map(_quoted, parts))})"
    plain = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{{{ord(c):x}}}" for c in text)
    return f'"{"".join(plain)}"'


def _vector(members: Iterable[str]) -> str:
    return f"c({', '.join(members)})"


def _class(column: Column) -> str:
    if column.kind == "boolean":
        return "logical"
    is_number = column.kind in ("number", "duration") and not column.is_labelled
    return "numeric" if is_number else "character"


def _reading(columns: Mapping[str, Column], path: Path, missing: str) -> Iterator[str]:
    classes = _vector(map(_quoted, ["integer", "integer", *map(_class, columns.values())]))
    yield f'long <- read.csv({_quoted(path.name)}, encoding = "UTF-8", na.strings = "{missing}",'
    yield f"  colClasses = {classes})"
    for place, (name, column) in enumerate(columns.items(), 3):
        # R changes a name beyond ASCII if its locale lacks the letters.
        own = f"long${name}" if name.isascii() else f"long[[{place}]]"
        if column.kind == "date":
            yield f'{own} <- as.Date({own}, format = "%Y-%m-%d")'
        elif column.kind == "datetime":
            yield f'{own} <- as.POSIXct({own}, tz = "UTC", format = "%Y-%m-%d %H:%M:%OS")'
            # R would read the sign of a fixed offset such as UTC+01:00 the other way round.
            if re.fullmatch(r"[A-Za-z]\w+/[\w/+-]+", zone := times.zone(column)):
                yield f'attr({own}, "tzone") <- "{zone}"'
        elif column.kind == "duration":
            yield f'{own} <- as.difftime({own}, units = "secs")'
        elif column.is_labelled and column.kind != "boolean":
            levels = _vector(map(_quoted, _levels(column).values()))
            yield f"{own} <- {'ordered' if column.ordered else 'factor'}({own}, levels = {levels})"


def _labelling(columns: Mapping[str, Column]) -> Iterator[str]:
    """Yield a function that adds the labels, which R would drop on splitting the stack."""
    yield "labelled <- function(data) {"
    for place, (name, column) in enumerate(columns.items(), 3):
        own = f"data${name}" if name.isascii() else f"data[[names(long)[{place}]]]"
        if column.value_labels and not column.is_labelled and column.kind != "boolean":
            codes = _vector(map(as_text, column.value_labels))
            texts = _vector(map(_quoted, column.value_labels.values()))
            yield f'  attr({own}, "labels") <- setNames({codes}, {texts})'
        if label := limits.full_label(column, name):
            yield f'  attr({own}, "label") <- {_quoted(label)}'
    yield from ("  data", "}", "long <- labelled(long)")
