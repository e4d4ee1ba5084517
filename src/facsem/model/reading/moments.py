"""The moments that a DATA command gives, as data."""

import re
from collections.abc import Mapping
from pathlib import Path

from facsem.data.matrices import is_numbers, symmetric_matrix
from facsem.data.moments import Moments
from facsem.errors import DataError
from facsem.language.syntax import Script
from facsem.language.text import Text


def script_moments(script: Script, folder: Path) -> tuple[Moments | dict[str, Moments], list[Path]]:
    """Return the moments, by group if there are groups, and the files that they came from."""
    names = [name.word for name in script.names("variables")] or None
    found, files = dict[str, Moments](), list[Path]()
    for entries in script.moments:
        group = entries["group"].text.strip("\"'") if "group" in entries else ""
        if group in found:
            raise entries["group"].error("this group is given twice; keep one")
        values = {k: _value(x, folder) for k, x in entries.items() if k not in ("n", "group")}
        files += [each for each in values.values() if isinstance(each, Path)]
        try:
            found[group] = _moments(values, _size(entries["n"]), names)
        except DataError as fault:
            raise DataError(f"in the group '{group}', " * bool(group) + str(fault)) from None
    return found.get("", found), files


def _value(text: Text, folder: Path) -> str | Path:
    if is_numbers(text.text):
        return text.text
    return folder / Path(text.written.strip("\"'").replace("\\", "/")).expanduser()


def _size(text: Text) -> int:
    if not re.fullmatch("[0-9]{1,15}", text.text):
        raise text.error("n is a whole number, with no separator between thousands")
    return int(text.text)


def _moments(values: Mapping[str, str | Path], n: int, names: list[str] | None) -> Moments:
    if "covariances" in values:
        return Moments(values["covariances"], values.get("means"), n, names=names)
    names, matrix = symmetric_matrix(values["correlations"], names, "correlations")
    if (matrix.diagonal() != 1).any():
        raise DataError("the diagonal of the correlations is not all 1; are they covariances?")
    return Moments(matrix, values.get("means"), n, sds=values.get("sds"), names=names)
