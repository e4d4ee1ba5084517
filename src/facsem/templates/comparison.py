"""One template under several parameterizations, to see which conclusions depend on the choice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from facsem.api import fit
from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError
from facsem.language.keywords import Defaults
from facsem.templates.series import Measures

_KEYS = ["outcome", "kind", "term"]


def _conclusions(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["kind"].isin(["coefficient", "correlation"]) & (table["sd"] > 0)]
    signs = np.select([rows["lower"] > 0, rows["upper"] < 0], ["positive", "negative"], "unclear")
    return rows.assign(sign=signs).set_index(_KEYS)[["median", "lower", "upper", "sign"]]


def side_by_side(
    template: Callable[..., str],
    data: Source,
    series: Measures,
    parameterizations: Sequence[str] = ("standard", "alternative 1", "alternative 2"),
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
    parameterizations : list of str, optional
        Those to fit; by default "standard", "alternative 1" and "alternative 2".
    **options : optional
        The template's own keywords, such as `equal_lags`. Any that it does not take go to
        `facsem.fit`.

    Returns
    -------
    DataFrame
        A row for each free coefficient and correlation, with its median, interval and sign under
        each parameterization. `agree` says whether the signs do. The first row has the degrees of
        freedom.

    Examples
    --------
    >>> table = facsem.templates.side_by_side(
    ...     facsem.templates.autoregressive,
    ...     "examples/data/habits.csv",
    ...     "sport1:sport2",
    ...     ["standard", "alternative 2"],
    ...     seed=1,
    ... )
    >>> list(table.columns.unique(0))
    ['standard', 'alternative 2', 'agree']
    """
    lengths = {"chains": chains, "burn": burn, "iterations": iterations}
    stated: dict[str, Any] = {
        "defaults": defaults,
        "seed": seed,
        **lengths,
        "jobs": jobs,
        "progress": progress,
    }
    keywords = {name: value for name, value in stated.items() if value is not None} | options
    known = signature(template).parameters
    if (
        "parameterization" not in known
        or isinstance(parameterizations, str)
        or not parameterizations
    ):
        raise FacsemError(
            "this takes a template of ordinal series, and a list of parameterizations"
        )
    own = {"ordinal": True} | {name: value for name, value in keywords.items() if name in known}
    controls = {name: value for name, value in keywords.items() if name not in known}
    scripts = {
        name: template(data, series, parameterization=name, **own) for name in parameterizations
    }
    tables = {}
    for name, script in scripts.items():
        result = fit(script, data, **controls)
        first = pd.MultiIndex.from_tuples([("", "df", "")], names=_KEYS)
        df = pd.DataFrame({"median": [result.degrees_of_freedom]}, first, dtype=float)
        tables[name] = pd.concat([df, _conclusions(result.summary())])
    table = pd.concat(tables, axis="columns", sort=False)
    table["agree", ""] = table.loc[:, (slice(None), "sign")].nunique(axis="columns") <= 1
    return table


share_parameters(fit, side_by_side)
