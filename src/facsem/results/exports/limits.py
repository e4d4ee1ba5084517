"""Fitting numbers, text and labels into what a program can hold, and recording each loss."""

import re
from collections.abc import Callable
from dataclasses import replace

from facsem.results.columns import Column
from facsem.results.exports.changes import Changes

_LARGEST = 8.988e307  # Stata's codes for missing values start here; SPSS's is the lowest float
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")  # the end of a C string; halves of a character


def cut(text: str, size: int) -> str:
    """Return the whole characters in the first `size` bytes."""
    return text.encode()[:size].decode(errors="ignore")


def with_texts(
    column: Column, change: Callable[[str], str], reason: str, changes: Changes
) -> Column:
    """Apply a change to a column's text and to its value labels."""
    cells = column.cells
    if column.kind == "text":
        cells = cells.map(change, na_action="ignore").astype(object)
        if not cells.dropna().equals(column.cells.dropna()):
            changes.add(reason, column)
    return with_labels(replace(column, cells=cells), change, reason, changes)


def with_labels(
    column: Column, change: Callable[[str], str], reason: str, changes: Changes
) -> Column:
    """Apply a change to a column's value labels."""
    of_numbers = {code: change(text) for code, text in column.value_labels.items()}
    of_texts = {code: change(text) for code, text in column.text_labels.items()}
    if (of_numbers, of_texts) != (column.value_labels, column.text_labels):
        changes.add(reason, column)
    return replace(column, value_labels=of_numbers, text_labels=of_texts)


def _legible(text: str) -> str:
    return _UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def legible(column: Column, changes: Changes) -> Column:
    """Replace the characters that no program's file can hold."""
    reason = "cannot hold null or broken characters, so U+FFFD replaces them in"
    return with_texts(column, _legible, reason, changes)


def finite(column: Column, changes: Changes) -> Column:
    """Make missing the numbers that a program would refuse, or take for a code of its own."""
    if not column.is_numeric or not (is_beyond := column.cells.abs() >= _LARGEST).any():
        return column
    changes.add("has no infinite values, so they are missing in", column)
    labels = {code: text for code, text in column.value_labels.items() if abs(code) < _LARGEST}
    return replace(column, cells=column.cells.mask(is_beyond), value_labels=labels)


def full_label(column: Column, name: str) -> str:
    """Return a variable's label, preceded by its original name if that had to change."""
    parts = [column.name * (name != column.name), column.description]
    return _legible(": ".join(filter(None, parts)))


def short_label(
    column: Column, name: str, shorten: Callable[[str], str], limit: str, changes: Changes
) -> str:
    """Return a label that `shorten` leaves alone. The original name gives way to the label."""
    whole, own = full_label(column, name), _legible(column.description)
    if shorten(whole) == whole or not own:
        return shorten(whole)
    if shorten(own) != own:
        changes.add(f"keeps {limit} of a variable's label, so it is cut for", column)
    return shorten(own)
