"""Imputations in the layouts that other programs expect, with the commands that read them."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from facsem.data.dataset import Dataset
from facsem.errors import FacsemError, suggestion
from facsem.results.exports import mplus, r, spss, stata
from facsem.results.exports.changes import Changes
from facsem.results.exports.table import Table, Writers, stacked_table
from facsem.results.files import write_together


@dataclass(frozen=True)
class Format:
    program: str  # that reads it
    files: Callable[[Table, Path, Changes], Writers]
    suffix: str
    unspellable: str = ""  # characters of a file's name, in the program's scripts
    longest_name: int = 235  # of a file, in bytes
    package: str = ""  # that writes it


_FORMATS = {
    "mice": Format("R", r.for_mice, ".csv"),
    "mitml": Format("R", r.for_mitml, ".csv"),
    "stata": Format("Stata", stata.files, ".dta", '"`$\\'),
    "spss": Format("SPSS", spss.files, ".sav", '"', package="pyreadstat"),
    "mplus": Format("Mplus", mplus.files, ".dat", '";!', 78),  # its line has 90 characters
}
SUFFIXES = {".dta": "stata", ".sav": "spss"}
NOT_WRITTEN = (".rds", ".rda", ".rdata", ".xlsx", ".xls", ".ods", ".parquet", ".feather", ".zsav")


def export(
    dataset: Dataset,
    frames: Iterable[pd.DataFrame],
    path: str | os.PathLike[str],
    format: str | None,
    inputs: Sequence[Path],
    warn: Callable[[str], None],
) -> list[Path]:
    """Write the imputations `frames`, and return the files. None may overwrite the `inputs`."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise FacsemError(f"export takes a file's path, such as 'imputations.csv', not {path!r}")
    path = Path(path).expanduser()
    chosen = checked_format(path, format)
    changes = Changes(chosen.program)
    writers = chosen.files(stacked_table(dataset, frames, changes), path, changes)
    write_together(writers, inputs)
    for sentence in changes.sentences():
        warn(sentence)
    return list(writers)


def checked_format(path: Path, format: str | None) -> Format:
    """Return the format that is asked for, or raise if it cannot be written under this name."""
    chosen = _FORMATS[_named(format, path)]
    if chosen.package and not find_spec(chosen.package):
        raise FacsemError(
            f"writing {chosen.program} files needs {chosen.package}; run: pip install "
            "'facsem[files]'"
        )
    for character in (c for c in path.name if c in chosen.unspellable or not c.isprintable()):
        raise FacsemError(
            f"a script for {chosen.program} cannot spell a file's name with {character!r}; choose "
            "another name"
        )
    if len(path.name.encode()) > chosen.longest_name:
        raise FacsemError(
            f"a script for {chosen.program} has room for a file's name of {chosen.longest_name} "
            f"bytes; choose a shorter one than '{path.name}'"
        )
    return chosen


def _named(format: str | None, path: Path) -> str:
    suffix, choices = path.suffix.lower(), ", ".join(map(repr, _FORMATS))
    if format is None and suffix not in SUFFIXES:
        raise FacsemError(f"say which program is to read '{path.name}': format= takes {choices}")
    name = SUFFIXES[suffix] if format is None else str(format).lower()
    if name not in _FORMATS:
        hint = suggestion(name, _FORMATS) or f"; choose from {choices}"
        raise FacsemError(f"unknown format {format!r}{hint}")
    if SUFFIXES.get(suffix, name) != name or suffix in NOT_WRITTEN:
        raise FacsemError(
            f"an export for {name} is no {suffix} file; end the path in {_FORMATS[name].suffix}"
        )
    return name
