"""The files that SAVE asks for, in Blimp's layouts."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.arrays import Matrix
from facsem.data.dataset import Dataset
from facsem.language.text import Text
from facsem.model.structure import Model
from facsem.results import tables
from facsem.results.files import writing
from facsem.results.imputations import Imputations
from facsem.results.posterior import Posterior
from facsem.results.result import Result
from facsem.sampling.diagnostics import summarize
from facsem.sampling.settings import Settings

IMPUTED_KINDS = ("stacked", "stacked0", "separate")
AVERAGED_KINDS = ("avgimp", "varimp")
WARM_UP_KINDS = ("burn", "psr")
_PSR_POINTS = 20
_FOUR_DECIMALS_SUFFICE = 0.01  # for a variable with at least this standard deviation


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def paths(
    saves: Mapping[str, Text], folder: Path, settings: Settings, model: Model
) -> dict[str, list[Path]]:
    found = {}
    for kind, text in saves.items():
        if kind == "separate" and "*" not in text.text:
            raise text.error("put '*' where each imputation's number goes, as in 'imp*.csv'")
        if kind == "waldtest" and not model.wald_tests:
            raise text.error("there is no WALDTEST to save")
        if kind == "simple" and not any(each.kind == "simple" for each in model.quantities):
            raise text.error("there is no SIMPLE to save")
        if kind in WARM_UP_KINDS and settings.burn is not None and settings.burn < 8:
            raise text.error("there is no warm-up to speak of; give BURN 8 or more")
        numbers = map(str, range(1, settings.imputations + 1)) if kind == "separate" else ["*"]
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


def write_data(
    frames: Iterable[pd.DataFrame], path: Path, missing: str | None, has_header: bool = False
) -> None:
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
            if has_header:
                file.write(" ".join(f"{name!s:>12}" for name in frame.columns) + "\n")
            columns = [_fixed_width(series, missing or "NA") for _, series in frame.items()]
            file.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _numbered(frame: pd.DataFrame, number: int) -> pd.DataFrame:
    return pd.concat([pd.Series(number, frame.index, name="imp#"), frame], axis="columns")


def _numbers(kind: str, posterior: Posterior) -> Matrix:
    """Return the draws that SAVE writes, with a column for each row of the estimates table.

    For `psr` it is R-hat instead, with a row for each twentieth of the warm-up.
    """
    run = posterior.sampled if kind in WARM_UP_KINDS else posterior.reported
    draws = run.warm_up_draws if kind in WARM_UP_KINDS else run.draws
    shape = next((each.shape for each in draws.values()), (run.settings.chains, run.length))
    values = [q.value for q in run.model.quantities if kind != "simple" or q.kind == kind]
    columns = [draws[each] if each.varies else np.full(shape, each.key) for each in values]
    if kind != "psr":
        return np.transpose([each.ravel() for each in columns])
    ends = np.unique(np.linspace(0, shape[1], _PSR_POINTS + 1).astype(int))
    return np.array(
        [[summarize(x[:, end // 2 : end].copy()).rhat for x in columns] for end in ends[ends >= 8]]
    )


def _write_numbers(kind: str, posteriors: Sequence[Posterior], path: Path) -> None:
    with writing(path) as file:
        for number, posterior in enumerate(posteriors, 1):
            table = _numbers(kind, posterior)
            table = np.insert(table, 0, number, axis=1) if len(posteriors) > 1 else table
            np.savetxt(file, table, fmt="%.10g", delimiter="," if is_csv(path) else " ")


def _cell_moments(draws: Imputations, dataset: Dataset) -> dict[str, pd.DataFrame]:
    """Return each cell's mean and variance. Text keeps its observed value, with no variance."""
    first, original = draws[0], dataset.without_codes()
    numeric = [k for k, dtype in enumerate(first.dtypes) if types.is_numeric_dtype(dtype)]

    def values(frame: pd.DataFrame) -> Matrix:
        return frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)

    origin = values(first)
    sums = sum(np.array([gaps, gaps**2]) for gaps in (values(each) - origin for each in draws))
    shift, square = np.asarray(sums) / len(draws)
    means, variances = (
        original.reindex(columns=first.columns),
        pd.DataFrame(np.nan, first.index, first.columns),
    )
    for j, k in enumerate(numeric):
        means.isetitem(k, origin[:, j] + shift[:, j])
        variances.isetitem(k, np.maximum(square[:, j] - shift[:, j] ** 2, 0))
    return {"avgimp": means, "varimp": variances}


def write_saved(
    result: Result, saves: Mapping[str, Text], targets: Mapping[str, list[Path]]
) -> list[str]:
    """Write the files that SAVE asks for, and return the report's lines about them."""
    imputations, dataset = result.imputations(), result.dataset()
    lines = [f"{kind} = {saves[kind].text}" for kind in targets]
    code, moments = dataset.written_code, {}
    if not targets.keys().isdisjoint(AVERAGED_KINDS):
        moments = _cell_moments(result.imputations(for_averaging=True), dataset)
    for kind, (path, *others) in targets.items():
        if kind == "separate":
            for frame, each in zip(imputations, (path, *others), strict=True):
                write_data([frame], each, code)
        elif kind in IMPUTED_KINDS:
            first = [dataset.frame.reindex(columns=imputations[0].columns)] * (kind == "stacked0")
            frames = enumerate(chain(first, imputations), 1 - len(first))
            write_data((_numbered(frame, k) for k, frame in frames), path, code)
        elif kind in ("dataset", *AVERAGED_KINDS):
            write_data([moments.get(kind, dataset.frame)], path, code, has_header=kind != "dataset")
        elif kind == "estimates":
            write_table(result.table(tables.estimates), path)
        elif kind == "waldtest":
            write_table(result.table(tables.wald_tests).drop(columns="hypothesis"), path)
        else:
            _write_numbers(kind, result.posteriors, path)
    if not targets.keys().isdisjoint(IMPUTED_KINDS):
        lines.append(
            f"Columns, after imp# in a stacked file: {' '.join(map(str, imputations[0].columns))}"
        )
    return lines
