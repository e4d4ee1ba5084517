"""The files that SAVE asks for, in Blimp's layouts."""

from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.language.text import Text
from facsem.model.structure import Model
from facsem.results import tables
from facsem.results.files import writing
from facsem.results.imputations import Imputations
from facsem.sampling.run import Run

IMPUTED_KINDS = ("stacked", "stacked0", "separate")
_FOUR_DECIMALS_SUFFICE = 0.01  # for a variable with at least this standard deviation


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def paths(
    saves: Mapping[str, Text], folder: Path, count: int, model: Model
) -> dict[str, list[Path]]:
    found = {}
    for kind, text in saves.items():
        if kind == "separate" and "*" not in text.text:
            raise text.error("put '*' where each imputation's number goes, as in 'imp*.csv'")
        if kind == "waldtest" and not model.wald_tests:
            raise text.error("there is no WALDTEST to save")
        if kind == "simple" and not any(each.kind == "simple" for each in model.quantities):
            raise text.error("there is no SIMPLE to save")
        numbers = map(str, range(1, count + 1)) if kind == "separate" else ["*"]
        found[kind] = [folder / Path(text.text.replace("*", each)).expanduser() for each in numbers]
    return found


def rounding_warnings(targets: Mapping[str, list[Path]], model: Model) -> list[str]:
    rounded = [
        each[0] for kind, each in targets.items() if kind in IMPUTED_KINDS and not is_csv(each[0])
    ]
    seen = {name: each.values[~each.unknown] for name, each in model.variables.items()}
    small = [
        name for name, each in seen.items() if each.size and 0 < each.std() < _FOUR_DECIMALS_SUFFICE
    ]
    return [
        f"'{path.name}' holds four decimals, too few for '{small[0]}'; save to a .csv file instead."
        for path in rounded
        if small
    ]


def write_table(table: pd.DataFrame, path: Path) -> None:
    with writing(path) as file:
        table.to_csv(file, index=False, lineterminator="\n")


def _fixed_width(series: pd.Series, missing: str) -> list[str]:
    if types.is_numeric_dtype(series.dtype):
        cells = [f"{x:12.4f}" for x in series.to_numpy(np.float64, na_value=np.nan).tolist()]
    else:
        cells = [f'"{x}"' if len(str(x).split()) != 1 else f"{x!s:>12}" for x in series]
    return [
        f"{missing:>12}" if gap else cell for cell, gap in zip(cells, series.isna(), strict=True)
    ]


def _write_data(frames: Iterable[pd.DataFrame], path: Path, missing: str | None) -> None:
    with writing(path) as file:
        for number, frame in enumerate(frames):
            if is_csv(path):
                frame.to_csv(
                    file,
                    index=False,
                    header=not number,
                    na_rep=missing or "NA",
                    lineterminator="\n",
                )
                continue
            columns = [_fixed_width(series, missing or "NA") for _, series in frame.items()]
            file.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _numbered(frame: pd.DataFrame, number: int) -> pd.DataFrame:
    return pd.concat([pd.Series(number, frame.index, name="imp#"), frame], axis="columns")


def _write_draws(run: Run, kinds: Iterable[str], path: Path) -> None:
    wanted = set(kinds)
    values = [q.value for q in run.model.quantities if q.kind in wanted]
    size = run.length * run.settings.chains
    columns = [
        run.draws[each].ravel() if each.varies else np.full(size, each.key) for each in values
    ]
    with writing(path) as file:
        np.savetxt(file, np.transpose(columns), fmt="%.10g", delimiter="," if is_csv(path) else " ")


def write_saved(run: Run, imputations: Imputations, targets: Mapping[str, list[Path]]) -> None:
    dataset = run.model.dataset
    for kind, (path, *others) in targets.items():
        if kind == "separate":
            for frame, each in zip(imputations, (path, *others), strict=True):
                _write_data([frame], each, dataset.missing_code)
        elif kind in IMPUTED_KINDS:
            first = (
                [dataset.frame.reindex(columns=imputations[0].columns)]
                if kind == "stacked0"
                else []
            )
            frames = chain(first, imputations)
            numbered = (_numbered(frame, k) for k, frame in enumerate(frames, 1 - len(first)))
            _write_data(numbered, path, dataset.missing_code)
        elif kind == "estimates":
            write_table(tables.estimates(run), path)
        elif kind == "waldtest":
            write_table(tables.wald_tests(run).drop(columns="hypothesis"), path)
        else:
            _write_draws(
                run,
                ["simple"] if kind == "simple" else (q.kind for q in run.model.quantities),
                path,
            )
