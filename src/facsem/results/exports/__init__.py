"""Imputations in the layouts that other programs expect, with the commands that read them."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from facsem.data.dataset import Dataset
from facsem.errors import FacsemError, suggestion
from facsem.results.exports import mplus, r, spss, stata
from facsem.results.exports.table import Table, Writers, stacked_table
from facsem.results.files import write_together

_FORMATS: dict[str, Callable[[Table, Path], Writers]] = {
    "mice": r.for_mice,
    "mitml": r.for_mitml,
    "stata": stata.files,
    "spss": spss.files,
    "mplus": mplus.files,
}
_SUFFIXES = {".dta": "stata", ".sav": "spss"}
_NOT_WRITTEN = (".rds", ".rda", ".rdata", ".xlsx", ".xls", ".parquet")


def export(
    dataset: Dataset,
    frames: Iterable[pd.DataFrame],
    path: str | os.PathLike[str],
    format: str | None,
    inputs: Sequence[Path],
) -> list[Path]:
    """Write the imputations `frames`, and return the files. None may overwrite the `inputs`."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise FacsemError(f"export takes a file's path, such as 'imputations.csv', not {path!r}")
    path = Path(path).expanduser()
    writers = _FORMATS[_chosen(format, path)](stacked_table(dataset, frames), path)
    write_together(writers, inputs)
    return list(writers)


def _chosen(format: str | None, path: Path) -> str:
    suffix, choices = path.suffix.lower(), ", ".join(map(repr, _FORMATS))
    if format is None and suffix not in _SUFFIXES:
        raise FacsemError(f"say which program is to read '{path.name}': format= takes {choices}")
    name = _SUFFIXES[suffix] if format is None else str(format).lower()
    if name not in _FORMATS:
        hint = suggestion(name, _FORMATS) or f"; choose from {choices}"
        raise FacsemError(f"unknown format {format!r}{hint}")
    if _SUFFIXES.get(suffix, name) != name or suffix in _NOT_WRITTEN:
        own = {"mplus": ".dat"} | {each: ending for ending, each in _SUFFIXES.items()}
        raise FacsemError(
            f"an export for {name} is no {suffix} file; end the path in {own.get(name, '.csv')}"
        )
    return name
