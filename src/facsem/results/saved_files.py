"""The files that SAVE asks for, in Blimp's layouts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.arrays import Matrix
from facsem.data.dataset import Dataset
from facsem.errors import listed
from facsem.language.text import Text
from facsem.model.exploratory.draws import as_reported
from facsem.model.structure import Model
from facsem.results import exports, tables
from facsem.results.columns import Column, read_columns
from facsem.results.data_files import is_csv, write_data
from facsem.results.files import writing
from facsem.results.imputations import Imputations, padded_like
from facsem.results.posterior import Posterior
from facsem.results.result import Result
from facsem.sampling.diagnostics import summarize
from facsem.sampling.settings import Settings

IMPUTED_KINDS = ("stacked", "stacked0", "separate")
AVERAGED_KINDS = ("avgimp", "varimp")
WARM_UP_KINDS = ("burn", "psr")
_PSR_POINTS = 20
_FOUR_DECIMALS_SUFFICE = 0.01  # for a variable with at least this standard deviation


def _is_export(kind: str, path: Path) -> bool:
    """Return whether the imputations are to be stacked in a file of Stata's or SPSS's."""
    return kind in ("stacked", "stacked0") and path.suffix.lower() in exports.SUFFIXES


def paths(
    saves: Mapping[str, Text], folder: Path, settings: Settings, model: Model
) -> dict[str, list[Path]]:
    found, model = {}, as_reported(model)
    for kind, text in saves.items():
        if kind in WARM_UP_KINDS and model.rotation:
            raise text.error("the warm-up of exploratory factors is not rotated; leave this out")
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
        if _is_export(kind, found[kind][0]):
            exports.checked_format(found[kind][0], None)
    return found


def layout_warnings(targets: Mapping[str, list[Path]], model: Model) -> list[str]:
    """Warn of files that will not be what their names say, or will lose a variable's digits."""
    texts = {kind: each[0] for kind, each in targets.items() if not _is_export(kind, each[0])}
    warnings = [
        f"'{path.name}' will hold plain text, despite its suffix; end its name in .csv or .dat."
        for path in texts.values()
        if path.suffix.lower() in (*exports.SUFFIXES, *exports.NOT_WRITTEN)
    ]
    kinds = (*IMPUTED_KINDS, "avgimp", "dataset")
    if rounded := [path for kind, path in texts.items() if kind in kinds and not is_csv(path)]:
        columns = read_columns(model.dataset, [model.dataset.frame])
        spreads = {
            x.name: x.cells[np.isfinite(x.cells)].std() for x in columns if x.kind == "number"
        }
        small = [repr(name) for name, sd in spreads.items() if 0 < sd < _FOUR_DECIMALS_SUFFICE]
        warnings += [
            f"'{path.name}' holds four decimals, too few for {listed(small)}; save to a .csv file "
            "instead."
            for path in rounded
            if small
        ]
    return warnings


def _collision_warnings(dataset: Dataset, imputations: Imputations) -> list[str]:
    """Warn of imputed values, such as a count of 99, that a reader would take for missing."""

    def collides(column: Column) -> bool:
        as_read = replace(dataset, frame=column.cells.to_frame(column.name)).labels(column.name)
        return bool(as_read.count() < column.cells.count())

    columns = read_columns(dataset, imputations) if dataset.missing_code else []
    return [
        f"An imputed value of '{each.name}' equals a missing code, so a program that reads the "
        "saved files may take it for missing; give the data a code that no variable can take."
        for each in columns
        if each.imputed.any() and not each.is_labelled and collides(each)
    ]


def write_table(table: pd.DataFrame, path: Path) -> None:
    with writing(path) as file:
        table.to_csv(file, index=False, lineterminator="\n")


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
    numeric = [k for k, dtype in enumerate(first.dtypes) if dtype.kind in "biuf"]

    def values(frame: pd.DataFrame) -> Matrix:
        return frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)

    origin = values(first)
    sums = sum(np.array([gaps, gaps**2]) for gaps in (values(each) - origin for each in draws))
    shift, square = np.asarray(sums) / len(draws)
    means, variances = (
        padded_like(original, first),
        pd.DataFrame(np.nan, first.index, first.columns),
    )
    for j, k in enumerate(numeric):
        is_exact = first.dtypes.iloc[k].kind in "iu" and not square[:, j].any()  # as identifiers
        means.isetitem(k, first.iloc[:, k].array if is_exact else origin[:, j] + shift[:, j])
        variances.isetitem(k, np.maximum(square[:, j] - shift[:, j] ** 2, 0))
    return {"avgimp": means, "varimp": variances}


def write_saved(
    result: Result,
    saves: Mapping[str, Text],
    targets: Mapping[str, list[Path]],
    warn: Callable[[str], None],
) -> list[str]:
    """Write the files that SAVE asks for, and return the report's lines about them."""
    imputations, dataset = result.imputations(), result.dataset()
    lines = [f"{kind} = {saves[kind].text}" for kind in targets]
    code, moments = dataset.written_code, {}
    if not targets.keys().isdisjoint(AVERAGED_KINDS):
        moments = _cell_moments(result.imputations(for_averaging=True), dataset)
    as_text, warnings = False, list[str]()
    for kind, (path, *others) in targets.items():
        as_text |= kind in IMPUTED_KINDS and not _is_export(kind, path)
        if _is_export(kind, path):
            exports.export(dataset, imputations, path, None, result.recipe.inputs, warnings.append)
        elif kind == "separate":
            for frame, each in zip(imputations, (path, *others), strict=True):
                write_data([frame], each, code)
        elif kind in IMPUTED_KINDS:
            first = [padded_like(dataset.frame, imputations[0])] * (kind == "stacked0")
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
    if as_text:
        warnings += _collision_warnings(dataset, imputations)
        lines.append(
            f"Columns, after imp# in a stacked file: {' '.join(map(str, imputations[0].columns))}"
        )
    for text in warnings:
        warn(text)
    return [*lines, *warnings]
