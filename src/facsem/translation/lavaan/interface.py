"""`cfa`, `sem` and `growth`: the functions that take lavaan's syntax and arguments."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from facsem import api
from facsem.analysis import Analysis
from facsem.controls import Controls, PathLike, Sampler, split_controls
from facsem.data.moments import GROUP
from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import warn_user
from facsem.language.file_commands import FILE_COMMANDS
from facsem.language.keywords import checks_keywords, given_keywords
from facsem.processes import DaskClient
from facsem.results.fit import Fit
from facsem.translation.fitting import analysis_of
from facsem.translation.lavaan.options import Options
from facsem.translation.lavaan.reader import parameter_list
from facsem.translation.lavaan.samples import dataset_of, source_of

_REFUSALS = {
    **dict.fromkeys(
        ("estimator", "se", "test", "bootstrap", "information", "mimic"),
        "estimates and intervals come from the posterior, so leave it out",
    ),
    "missing": "incomplete rows are always kept, as under missing = 'ml.x'; to declare a file's "
    "codes, pass the result of facsem.read(path, missing=...)",
    "meanstructure": "every model has intercepts, which are free unless it says otherwise",
    "fixed_x": "predictors are taken as given; to model one, write its variance, 'x ~~ x'",
    "ordinal": "lavaan's name for it is ordered=",
}
# The engine's advice, and the same in lavaan's syntax.
_ADVICE = {
    r"'([\w.]+)@1;'": r"'\1 ~~ 1*\1'",
    r"'([\w.]+) ~ 1@0;'": r"'\1 ~ 0*1'",
    r"'([\w.]+) -> a b c'": r"'\1 =~ a + b + c'",
    "fix one with '@'": "fix one as in '1*x'",
    "a prior in PARAMETERS": "a prior()",
    " out with FILTER": " out",
}


def _reworded(message: str) -> str:
    for old, new in _ADVICE.items():
        message = re.sub(old, new, message)
    return message


def analyse_lavaan(model: str, data: Source | None, **arguments: Any) -> Analysis:
    """Translate and check a model, given those arguments of `cfa` that are no run controls."""
    source = source_of(data, *(arguments.get(f"sample_{x}") for x in ("cov", "mean", "nobs")))
    if isinstance(source, Mapping):
        arguments["group"] = GROUP
    reading = {name: arguments.pop(name, None) for name in FILE_COMMANDS}
    options = Options.of(**arguments)
    dataset = dataset_of(source, options, reading)
    files = [Path(data)] if isinstance(data, str | os.PathLike) else []
    # A DATA command alone would not say how the file was read.
    named = files[0] if files and all(each is None for each in reading.values()) else None
    return analysis_of(parameter_list(model, options, dataset), dataset, files, named, _reworded)


def _fit(keywords: Mapping[str, Any], is_growth: bool = False) -> Fit:
    arguments, controls = split_controls(given_keywords(keywords))
    analysis = analyse_lavaan(**arguments, is_growth=is_growth)
    return Fit(analysis.fit(Controls.from_keywords(controls), warn_user))


@checks_keywords(_REFUSALS)
def cfa(
    model: str,
    data: Source | None = None,
    *,
    group: str | None = None,
    group_equal: str | Iterable[str] | None = None,
    group_partial: str | Iterable[str] | None = None,
    ordered: str | Iterable[str] | bool | None = None,
    cluster: str | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    parameterization: Literal["delta", "theta"] = "delta",
    rotation: str = "geomin",
    sample_cov: pd.DataFrame | Mapping[Any, pd.DataFrame] | None = None,
    sample_mean: pd.Series | Mapping[Any, Any] | None = None,
    sample_nobs: int | Mapping[Any, int] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    imputations: int | None = None,
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Fit a factor model that is written in lavaan's syntax, with the defaults of its `cfa`.

    The keywords up to `sample_nobs` are lavaan's, with ``_`` for ``.``. The others are those of
    `facsem.fit`. Incomplete rows are kept, and every model has intercepts.

    Parameters
    ----------
    model : str
        The model in lavaan's syntax, such as ``"visual =~ x1 + x2 + x3"``.
    data : DataFrame or path, optional
        The data, or a file of them. Leave them out to give `sample_cov`.
    group : str, optional
        A column whose values are the groups. They count in order of appearance.
    group_equal : str or list of str, optional
        What is equal in all groups: "loadings", "intercepts", "thresholds", "means", "regressions",
        "residuals", "residual.covariances", "lv.variances" or "lv.covariances".
    group_partial : str or list of str, optional
        Parameters that `group_equal` leaves free, such as ``"x3 ~ 1"``.
    ordered : str, list of str or True, optional
        Binary and ordered variables; with True, all observed outcomes. An ordered Categorical
        counts as one in any case.
    cluster : str, optional
        The column that identifies clusters. With no ``level:`` blocks, the model has one level,
        and its intervals allow for the clustering.
    std_lv : bool, default False
        Fix each factor's (residual) variance at 1, and free its first loading.
    orthogonal : bool, default False
        Fix at 0 the covariances among factors that the model does not write.
    parameterization : {"delta", "theta"}, default "delta"
        Whether an ordered variable's whole variance is 1, or its residual variance.
    rotation : str, default "geomin"
        Of the factors in ``efa()`` blocks: "geomin", "oblimin", "quartimin" or "varimax".
    sample_cov : DataFrame or dict, optional
        A covariance or correlation matrix with named columns, in place of `data`. With groups,
        this and the next two are dicts by the group's name.
    sample_mean : Series or dict, optional
        The means that go with `sample_cov`.
    sample_nobs : int or dict, optional
        The number of rows behind `sample_cov`.

    Returns
    -------
    Fit
        The results. `Fit.parameter_table` has lavaan's rows, and `Fit.script` the translation.

    Raises
    ------
    ScriptError, DataError
        If the model or the data have a fault. The message points into the model's text.

    Examples
    --------
    >>> fit = facsem.cfa("reading =~ read1 + read2 + read3", "examples/data/growth.csv", seed=1)
    >>> fit.parameter_table().query("op == '=~'")["free"].tolist()
    [False, True, True]
    """
    return _fit(locals())


@checks_keywords(_REFUSALS)
def sem(
    model: str,
    data: Source | None = None,
    *,
    group: str | None = None,
    group_equal: str | Iterable[str] | None = None,
    group_partial: str | Iterable[str] | None = None,
    ordered: str | Iterable[str] | bool | None = None,
    cluster: str | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    parameterization: Literal["delta", "theta"] = "delta",
    rotation: str = "geomin",
    sample_cov: pd.DataFrame | Mapping[Any, pd.DataFrame] | None = None,
    sample_mean: pd.Series | Mapping[Any, Any] | None = None,
    sample_nobs: int | Mapping[Any, int] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    imputations: int | None = None,
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Fit a structural equation model in lavaan's syntax, with the defaults of its `sem`.

    As in lavaan, those are the defaults of `facsem.cfa`, which has the same keywords.

    Parameters
    ----------
    model : str
        The model in lavaan's syntax, such as ``"y ~ b*m + x; m ~ a*x; indirect := a*b"``.

    Returns
    -------
    Fit
        The results. `Fit.parameter_table` has lavaan's rows, and `Fit.script` the translation.

    Examples
    --------
    >>> model = "hours ~ a*treated; score ~ b*hours + treated; indirect := a*b"
    >>> table = facsem.sem(model, "examples/data/training.csv", seed=1).parameter_table()
    >>> bool(table.set_index("lhs").loc["indirect", "lower"] > 0)
    True
    """
    return _fit(locals())


@checks_keywords(_REFUSALS)
def growth(
    model: str,
    data: Source | None = None,
    *,
    group: str | None = None,
    group_equal: str | Iterable[str] | None = None,
    group_partial: str | Iterable[str] | None = None,
    ordered: str | Iterable[str] | bool | None = None,
    cluster: str | None = None,
    std_lv: bool = False,
    orthogonal: bool = False,
    parameterization: Literal["delta", "theta"] = "delta",
    rotation: str = "geomin",
    sample_cov: pd.DataFrame | Mapping[Any, pd.DataFrame] | None = None,
    sample_mean: pd.Series | Mapping[Any, Any] | None = None,
    sample_nobs: int | Mapping[Any, int] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    imputations: int | None = None,
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Fit a growth curve in lavaan's syntax, with the defaults of its `growth`.

    The factors' means are free and the observed variables' intercepts are 0. Everything else is as
    in `facsem.cfa`.

    Parameters
    ----------
    model : str
        The model in lavaan's syntax, with a factor for the level and one for each slope.

    Returns
    -------
    Fit
        The results. `Fit.parameter_table` has lavaan's rows, and `Fit.script` the translation.

    Examples
    --------
    >>> model = "i =~ 1*read1 + 1*read2 + 1*read3; s =~ 0*read1 + 1*read2 + 2*read3"
    >>> table = facsem.growth(model, "examples/data/growth.csv", seed=1).parameter_table()
    >>> table.query("op == '~1' and free")["lhs"].tolist()
    ['i', 's']
    """
    return _fit(locals(), is_growth=True)


share_parameters(api.fit, cfa)
share_parameters(cfa, sem, growth)
