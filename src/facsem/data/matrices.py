"""Reading a symmetric matrix, and a value for each of its variables, as people write them."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Matrix, Vector
from facsem.data.text_files import read_text
from facsem.errors import DataError, listed

_CELL = re.compile(r'"([^"\n]*)"|([^\s,;"]+)')
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)[*\u2020]*")
_ASYMMETRY = 1e-6  # of a correlation, beyond which it is no rounding error

Rows = list[list[float]]


def is_numbers(text: str) -> bool:
    """Whether a text holds the values themselves, and is not the path of a file of them."""
    return "\n" in text.strip() or all(_NUMBER.fullmatch(x) for x in _cells(text))


def _cells(line: str) -> list[str]:
    cells = (quoted or bare for quoted, bare in _CELL.findall(line.replace("\u2212", "-")))
    return [each for each in cells if each]


def _from_text(source: str | os.PathLike[str], what: str) -> tuple[list[str], Rows]:
    """Return the names, from a header or else from the lines' first cells, and the numbers.

    Stars of significance are dropped.
    """
    is_inline = isinstance(source, str) and is_numbers(source)
    text = str(source) if is_inline else read_text(Path(source), f"file of {what}", DataError)
    header, labels, rows = list[str](), list[str](), Rows()
    for cells in filter(None, map(_cells, text.splitlines())):
        found = [_NUMBER.fullmatch(each) for each in cells]
        if not (any(found) or header or rows) and (len(cells) > 1 or "," in text):
            header = cells
            continue
        if odd := [cell for cell, number in zip(cells[1:], found[1:], strict=True) if not number]:
            raise DataError(
                f"the {what} hold {odd[0]!r}, which is no number; a line may start with a name, "
                "and the rest of it must be numbers"
            )
        labels += [] if found[0] else cells[:1]
        rows.append([float(x[1].lower().replace("d", "e")) for x in found if x])
    if labels and len(labels) != len(rows):
        raise DataError(f"some lines of the {what} start with {listed(labels)}; name all, or none")
    # A header may start with a title for the column of names, and may lack the last name.
    if labels and header and not set(header[1:]) <= set(labels):
        raise DataError(f"the rows and the columns of the {what} have different names")
    return labels or header, rows


def _numbers(values: Any, what: str) -> Vector:
    try:
        numbers = pd.Series(values, dtype=object).astype("Float64")
        return np.asarray(numbers.to_numpy(float, na_value=np.nan), np.float64)
    except (TypeError, ValueError):
        raise DataError(f"the {what} must be numbers") from None


def _rows_of(source: Any, what: str) -> tuple[list[str], Rows]:
    """Return any names, and the rows without their missing cells."""
    if isinstance(source, str | os.PathLike):
        return _from_text(source, what)
    names: list[str] = []
    if isinstance(source, Mapping):
        source = pd.DataFrame(dict(source))
    if isinstance(source, pd.DataFrame):
        if not isinstance(source.columns, pd.RangeIndex):
            names = [*map(str, source.columns)]
        if source.index.is_unique and set(source.index) == set(source.columns):
            source = source.loc[source.columns]
        elif any(isinstance(label, str) for label in source.index):
            raise DataError(f"the rows and the columns of the {what} have different names")
        source = source.to_numpy(object)
    if not isinstance(source, Iterable):
        raise DataError(f"the {what} are a DataFrame, an array or text, not {source!r}")
    whole = [_numbers(row, what) for row in source]
    rows = [row[~np.isnan(row)].tolist() for row in whole]
    steps = set(np.diff([len(row) for row in rows]).tolist())
    if any(np.isnan(row).any() for row in whole) and steps not in ({1}, {-1}):
        raise DataError(f"some of the {what} are missing; only a whole triangle may be")
    return names, rows


def symmetric_matrix(
    source: Any, names: Sequence[str] | None, what: str
) -> tuple[list[str], Matrix]:
    """Read a whole matrix or one triangle of it. Correlations may lack their diagonal."""
    own, rows = _rows_of(source, what)
    if own and names is not None and [x.lower() for x in own] != [x.lower() for x in names]:
        raise DataError(f"the {what} have other names ({listed(own)}); leave out one set of names")
    if not (names := own or names):
        raise DataError(f"the {what} have no names; give names=, or in a script VARIABLES")
    size, values = len(names), np.array([x for row in rows for x in row])
    lengths = [len(row) for row in rows if row]
    offsets = {size * (size - 1) // 2: 1} if what == "correlations" else {}
    offsets[size * (size + 1) // 2] = 0
    matrix = np.eye(size)
    if values.size == size * size:
        matrix = values.reshape(size, size)
    elif values.size in offsets:
        offset = offsets[values.size]
        is_upper = lengths == [*range(size - offset, 0, -1)]
        i, j = np.triu_indices(size, offset) if is_upper else np.tril_indices(size, -offset)
        matrix[i, j] = matrix[j, i] = values
    else:
        raise DataError(
            f"{size} variables have {size * (size + 1) // 2} {what} in the lower triangle, with "
            f"its diagonal, or {size * size} in all, but there are {values.size}"
        )
    return list(names), _checked(matrix, names, what)


def _checked(matrix: Matrix, names: Sequence[str], what: str) -> Matrix:
    if not (np.abs(matrix) < 1e100).all():
        raise DataError(f"the {what} must be finite")
    for k in np.flatnonzero(np.diag(matrix) <= 0).tolist():
        raise DataError(f"the variance of '{names[k]}' is {matrix[k, k]:g}; it must be positive")
    sds = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(sds, sds)
    for i, j in np.argwhere(np.abs(scaled - scaled.T) > _ASYMMETRY):
        raise DataError(
            f"the {what} of '{names[i]}' and '{names[j]}' are both {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}; correct one, or give only the lower triangle"
        )
    for size in range(2, len(names) + 1) if np.linalg.eigvalsh(scaled)[0] < 1e-10 else ():
        if np.linalg.eigvalsh(scaled[:size, :size])[0] < 1e-10:
            raise DataError(
                f"no data have these {what}: the matrix is not positive definite once "
                f"'{names[size - 1]}' joins the variables before it. Check its row for a typing "
                "error, or leave it out if it is a sum of others"
            )
    return np.asarray((matrix + matrix.T) / 2)


def by_variable(source: Any, names: Sequence[str], what: str) -> Vector:
    """Read one number for each variable: by name if there are names, and else in their order."""
    if isinstance(source, str | os.PathLike):
        own, rows = _from_text(source, what)
        source = [x for row in rows for x in row]
        source = dict(zip(own, source, strict=True)) if own and len(own) == len(source) else source
    if isinstance(source, Mapping | pd.Series) and isinstance(next(iter(source.keys()), 0), str):
        known = {str(key).lower(): value for key, value in source.items()}
        known |= {str(key): value for key, value in source.items()}
        if absent := [repr(x) for x in names if x not in known and x.lower() not in known]:
            raise DataError(f"the {what} lack {listed(absent)}")
        source = [known.get(name, known.get(name.lower())) for name in names]
    values = _numbers(source, what)
    if values.size != len(names) or not (np.abs(values) < 1e100).all():
        raise DataError(f"the {what} must be {len(names)} finite numbers, one for each variable")
    return values
