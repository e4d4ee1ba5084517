"""Several models of the same series in one table: rival models, or rival parameterizations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from facsem.api import fit
from facsem.data.sources import Source, open_dataset
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError, warn_user
from facsem.language.keywords import Defaults
from facsem.results.fit import Fit, compare
from facsem.templates.panels import alt, autoregressive, growth
from facsem.templates.parameterizations import Forms
from facsem.templates.series import Measures, read_series
from facsem.templates.splines import spline
from facsem.templates.writer import Writer, one_of

_KEYS = ["outcome", "kind", "term"]
_CONTROLS = ("defaults", "seed", "chains", "burn", "iterations", "jobs", "progress")
_CURVES = {
    "linear": partial(growth, shape="linear"),
    "quadratic": partial(growth, shape="quadratic"),
    "jenss_bayley": partial(growth, shape="jenss_bayley"),
    "common knot": partial(spline, knot="common"),
    "random knot": partial(spline, knot="random"),
}


def fit_all(
    templates: Mapping[str, partial[str]], arguments: Mapping[str, Any], **usual: object
) -> dict[str, Fit]:
    """Fit each template, given the `arguments` of a public call and the `usual` options.

    An option goes to the templates that take it, or if none does, to `facsem.fit`.
    """
    options = usual | arguments["options"]
    if taken := [x for each in templates.values() for x in each.keywords if x in options]:
        raise FacsemError(f"the comparison sets {taken[0]} for each model; leave it out")
    controls = {name: arguments[name] for name in _CONTROLS if arguments[name] is not None}
    known = {name: signature(each).parameters for name, each in templates.items()}
    if "group" in options and not all("group" in each for each in known.values()):
        controls["group"] = options.pop("group")
    controls |= {k: x for k, x in options.items() if not any(k in each for each in known.values())}
    data, series = arguments["data"], arguments["series"]
    scripts = {
        name: each(data, series, **{k: x for k, x in options.items() if k in known[name]})
        for name, each in templates.items()
    }
    return {name: fit(script, data, **controls) for name, script in scripts.items()}


def _indices(result: Fit, rows: int) -> pd.DataFrame:
    """Return the fit indices, with AIC and BIC less those of the saturated model."""
    table = result.fit_indices()
    for name, penalty in (("aic", 2), ("bic", np.log(rows))):
        table.loc[name] = table.loc["chi_square"] - penalty * table["estimate"]["df"]
    return table


def _conclusions(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["kind"].isin(["coefficient", "correlation"]) & (table["sd"] > 0)]
    signs = np.select([rows["lower"] > 0, rows["upper"] < 0], ["positive", "negative"], "unclear")
    return rows.assign(sign=signs).set_index(_KEYS)[["median", "lower", "upper", "sign"]]


def side_by_side(
    template: Callable[..., str],
    data: Source,
    series: Measures,
    parameterizations: Sequence[str] | Mapping[str, Forms] = (
        "standard",
        "alternative 1",
        "alternative 2",
    ),
    *,
    indices: bool = True,
    defaults: Defaults | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a template of ordinal series under several parameterizations, and compare them.

    The keywords from `defaults` to `progress` are those of `facsem.fit`.

    Parameters
    ----------
    template : callable
        A template that takes `parameterization`, such as `autoregressive`.
    data : DataFrame or path
        The data, with a row for each person.
    series : str, list or dict
        The series, as the template takes them.
    parameterizations : list of str or dict, optional
        Those to fit; by default "standard", "alternative 1" and "alternative 2". A dict gives each
        a title, which one that differs between the series needs.
    indices : bool, default True
        Add the fit indices. For many ordinal waves they take longer than the fits.
    **options : optional
        The template's own keywords, such as `equal_lags`. Any that it does not take go to
        `facsem.fit`.

    Returns
    -------
    DataFrame
        A row for each free coefficient and correlation, with its median, interval and sign under
        each parameterization. `agree` says whether the signs do. The first row has the degrees of
        freedom, and the next ones the fit indices, if the model has them.

    Examples
    --------
    >>> table = facsem.templates.side_by_side(
    ...     facsem.templates.autoregressive,
    ...     "examples/data/habits.csv",
    ...     "sport1:sport2",
    ...     ["standard", "alternative 2"],
    ...     indices=False,
    ...     seed=1,
    ... )
    >>> list(table.columns.unique(0))
    ['standard', 'alternative 2', 'agree']
    """
    arguments = locals()
    if (
        "parameterization" not in signature(template).parameters
        or isinstance(parameterizations, str)
        or not parameterizations
        or not all(isinstance(each, str) for each in parameterizations)
    ):
        raise FacsemError(
            "this takes a template of ordinal series, and a list of parameterizations"
        )
    titled = parameterizations if isinstance(parameterizations, Mapping) else {}
    forms = {x: partial(template, parameterization=titled.get(x, x)) for x in parameterizations}
    rows, tables = len(open_dataset(data, None, None)), {}
    for name, result in fit_all(forms, arguments, ordinal=True).items():
        head = pd.DataFrame({"estimate": [result.degrees_of_freedom]}, ["df"], dtype=float)
        if indices:
            try:
                head = pd.concat([head, _indices(result, rows).drop("df")])
            except FacsemError as reason:
                warn_user(f"The {name} parameterization has no fit indices: {reason}.")
        head.index = pd.MultiIndex.from_product([[""], head.index, [""]], names=_KEYS)
        head = head.rename(columns={"estimate": "median"})
        tables[name] = pd.concat([head, _conclusions(result.summary())])
    table = pd.concat(tables, axis="columns", sort=False)
    table["agree", ""] = table.loc[:, (slice(None), "sign")].nunique(axis="columns") <= 1
    return table


def compare_alt(
    data: Source,
    series: Measures,
    *,
    defaults: Defaults | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit the five models that Bollen and Curran (2004) compare, and test those that are nested.

    They are the autoregressive model, the latent trajectory, and the ALT model with free lags, with
    equal lags and with none. With four waves, free lags are not identified and are left out.

    Parameters
    ----------
    data : DataFrame, path or Moments
        The data, with a row for each person; or their means and covariances.
    **options : optional
        Keywords of the templates, such as `covariates` or `ordinal`. Any that none takes go to
        `facsem.fit`, as does `group`.

    Returns
    -------
    DataFrame
        A row for each model, with its fit indices, and whether it `converged`. `aic` and `bic` are
        the chi-square less 2 df and less df ln n. A model that is `nested_in` another has the
        differences of their chi-squares and df, and the `p` of that test.

    Examples
    --------
    >>> data = "examples/data/growth.csv"
    >>> table = facsem.templates.compare_alt(data, "read1:read4", seed=1, iterations=400)
    >>> table["df"].to_dict()
    {'autoregressive': 3.0, 'trajectory': 5.0, 'alt, equal lags': 1.0, 'alt, no lags': 2.0}
    """
    arguments, writer = locals(), Writer("", data)
    given = partial(alt, first="predetermined")
    models = {
        "autoregressive": partial(autoregressive),
        "trajectory": partial(growth),
        "alt, free lags": partial(given, equal_lags=False),
        "alt, equal lags": partial(given, equal_lags=True),
        "alt, no lags": partial(given, lags=False),
    }
    if len(read_series(writer, series, False, 4)[0].waves) == 4:
        del models["alt, free lags"]
    fits = fit_all(models, arguments)
    found = {name: _indices(each, len(writer.dataset))["estimate"] for name, each in fits.items()}
    table, (full, *nested) = pd.DataFrame(found).T, [*models][2:]
    gaps = table.loc[nested, ["chi_square", "df"]] - table.loc[full, ["chi_square", "df"]]
    return table.assign(
        converged=[each.converged for each in fits.values()],
        nested_in=pd.Series(full, nested),
        chi_square_difference=gaps["chi_square"],
        df_difference=gaps["df"],
        p=special.chdtrc(gaps["df"], gaps["chi_square"].clip(lower=0)),
    )


def compare_curves(
    data: Source,
    series: Measures,
    curves: Sequence[str] = (*_CURVES,),
    *,
    defaults: Defaults | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit rival growth curves to the same series, and rank them by information criteria.

    As in Liu's comparison, all have the same residual variances and correlations in every wave,
    unless `equal_variances` or `equal_correlations` is False.

    Parameters
    ----------
    curves : list of str, optional
        Two or more of "linear", "quadratic", "jenss_bayley", "common knot" and "random knot"; by
        default all five.
    **options : optional
        Keywords of `growth` and `spline`, such as `times`. Any that neither takes go to
        `facsem.fit`.

    Returns
    -------
    DataFrame
        The table of `facsem.compare`, the best curve first. Further columns say whether each fit
        `converged`, and give the series' residual variances and covariances, averaged over waves.

    Examples
    --------
    >>> data, curves = "examples/data/growth.csv", ["linear", "quadratic"]
    >>> table = facsem.templates.compare_curves(data, "read1:read5", curves, seed=1)
    >>> table.columns[-1]
    'read residual'
    """
    arguments = locals()
    if isinstance(curves, str) or len({*curves}) < 2:
        raise FacsemError("curves is a list of two or more, such as ['linear', 'common knot']")
    models = {name: _CURVES[one_of("each curve", name, [*_CURVES])] for name in curves}
    fits = fit_all(models, arguments, equal_variances=True, equal_correlations=True)
    every = read_series(Writer("", data), series, False, 3, True)
    owners = {wave: own.name for own in every for wave in own.waves}
    residuals = pd.DataFrame({name: _residuals(each, owners) for name, each in fits.items()}).T
    converged = pd.Series({name: each.converged for name, each in fits.items()})
    return compare(fits).assign(converged=converged).join(residuals)


def _residuals(result: Fit, owners: Mapping[str, str]) -> pd.Series:
    """Return each series' mean residual variance, and each pair's mean residual covariance."""
    table = result.summary()
    rows = table[table["kind"].isin(["variance", "covariance"]) & table["outcome"].isin(owners)]
    others = rows["term"].map(lambda x: f" with {owners[x]}" if x else " residual")
    return rows["median"].groupby(rows["outcome"].map(owners) + others, sort=False).mean()


share_parameters(fit, side_by_side)
share_parameters(side_by_side, compare_alt, compare_curves)
