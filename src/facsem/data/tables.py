"""From the rows of a text file or a sheet to a `Dataset`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from facsem.data.cells import split_codes
from facsem.data.conversion import Conversion
from facsem.data.dataset import Dataset
from facsem.data.headers import HEAD, Header, Row, find_header, is_title, is_word
from facsem.data.options import ReadOptions, advice
from facsem.data.summaries import summary_rows
from facsem.errors import DataError, listed

_FEWEST_SHUFFLED = 5  # fewer distinct numbers could be anything, not just the names of rows


def read_table(rows: Sequence[Row], options: ReadOptions, place: str, separator: str) -> Dataset:
    """Find the header and the cases among some rows, and convert their cells.

    `place` opens messages, as in "'data.csv', line". `separator` is "" for a sheet.
    """
    filled, codes = [row for row in rows if any(row.cells)], split_codes(options.missing)
    header = find_header(filled[:HEAD], options.names, codes, place)
    if not (body := filled[header.start :]):
        raise DataError(f"{place} {filled[-1].number}: there is a header and no rows")
    unit, warnings = place.split()[-1], []
    if summaries := summary_rows(body, codes):
        left_out = {row.number for row in summaries}
        body = [row for row in body if row.number not in left_out] or body
        warnings.append(_summary_warning(summaries, unit))
    header = _with_row_names(header, body, separator)
    _check_widths(body, len(header.names), options, place, separator)
    top = filled[header.start - 1].number if header.start else body[0].number
    empty = [row for row in rows if row.number > top and not any(row.cells)]
    kept = _empty_cases(empty, body, bool(summaries)) if options.takes_empty_rows else []
    notes = list(header.notes)
    if count := len(empty) - len(kept):
        notes.append(f"Left out of the data: {count:,} {unit}{'s' * (count > 1)} of empty cells.")
    cases = sorted([*body, *kept], key=lambda row: row.number)
    names = [name or f"unnamed{k}" for k, name in enumerate(header.names, 1)]
    conversion = Conversion(zip(names, _columns(cases), strict=False), options, separator)
    used = [k for k, each in enumerate(conversion.columns) if header.names[k] or each.notna().any()]
    frame = pd.DataFrame({k: conversion.columns[k] for k in used}, range(len(cases)))
    return Dataset(
        frame.set_axis([names[k] for k in used], axis=1).set_axis(range(1, len(cases) + 1)),
        options.missing,
        warnings=(*warnings, *header.warnings, *conversion.warnings),
        notes=tuple(notes),
        doubts=conversion.doubts,
    )


def _columns(cases: Sequence[Row]) -> Iterator[Sequence[object]]:
    return zip(*(row.values or row.cells for row in cases), strict=False)


def _summary_warning(rows: Sequence[Row], unit: str) -> str:
    starts = [f"{row.number} ({next(filter(None, row.cells))[:30]!r})" for row in rows]
    return (
        f"Left out of the data, as a summary or a note and no case: {unit}{'s' * (len(rows) > 1)} "
        f"{listed(starts)}. If one is a case, rename it or move it further up."
    )


def _empty_cases(empty: Sequence[Row], body: Sequence[Row], has_footer: bool) -> list[Row]:
    """Return the rows of empty cells that are cases with every value missing.

    Spreadsheets leave such rows under a table, so those at the end count only if there are others.
    Nor is a case missing from rows that are numbered without a gap.
    """
    if not empty or all(row.cells[0] == str(k) for k, row in enumerate(body, 1)):
        return []
    whole = [row for row in empty if len(row.cells) == len(body[0].cells)]
    amid = [row for row in whole if row.number < body[-1].number]
    return whole if amid and not has_footer and len(whole) <= 2 * len(amid) + 1 else amid


def _with_row_names(header: Header, body: Sequence[Row], separator: str) -> Header:
    """Add a first column with no name if the header lacks one, as R's write.table leaves it out."""
    width, firsts = len(header.names) + 1, [row.cells[0] for row in body]
    is_short = header.start and separator and all(len(row.cells) == width for row in body)
    if not (is_short and any(row.cells[-1] for row in body) and len({*firsts}) == len(body) > 1):
        return header
    is_usual = firsts == [str(k + 1) for k in range(len(body))] or is_word(firsts[0], ())
    is_shuffled = len(body) >= _FEWEST_SHUFFLED and all(map(str.isdigit, firsts))
    # A decimal comma, too, makes one field more.
    if not (is_usual or (is_shuffled and separator != ",")) or (separator == "," and width < 3):
        return header
    text = (
        "The header has one name fewer than the lines have fields, so their first field is taken "
        f"for the row's name, as R writes it, and '{header.names[0]}' is the second. If a name is "
        "missing elsewhere, add it."
    )
    names = ["", *header.names]
    if is_usual and header.names[0].lower() != "id":
        return replace(header, names=names, notes=(*header.notes, text))
    return replace(header, names=names, warnings=(text,))


def _check_widths(
    body: Sequence[Row], width: int, options: ReadOptions, place: str, separator: str
) -> None:
    """Raise unless every row has `width` fields, so that columns never shift."""
    # Some programs end every line with a separator.
    has_spare = all(len(row.cells) == width + 1 and not row.cells[-1] for row in body[:HEAD])
    for row in body:
        count = len(row.cells)
        if count - (has_spare and not row.cells[-1]) == width:
            continue
        if not separator:
            raise DataError(
                f"{place} {row.number}: it has {count} columns, but VARIABLES lists {width}; name "
                "each column once"
            )
        expected = f"VARIABLES lists {width}" if options.names else f"there are {width} columns"
        hint = ", and delete titles and notes" * is_title(row) + _other_separator(row, separator)
        raise DataError(
            f"{place} {row.number}: it has {count} field{'s' * (count > 1)}, but {expected}. Every "
            "line needs a field for each column; write a missing value as NA or as the MISSING "
            f"code{hint}"
        )


def _other_separator(row: Row, separator: str) -> str:
    """Suggest a separator that occurs within a row's fields, if there is one."""
    others = [mark for mark in ";\t|, " if mark != separator and mark in "".join(row.cells)]
    return (
        f". If the separator is another, name it: {advice('separator', others[0])}"
        if others
        else ""
    )
