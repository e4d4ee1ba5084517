"""One template under several parameterizations, to see which conclusions depend on the choice."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from facsem.api import fit
from facsem.data.sources import Source
from facsem.errors import FacsemError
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
    **keywords: Any,
) -> pd.DataFrame:
    """Fit each, and give a row for each free coefficient and correlation.

    `keywords` go to the template, or else to `facsem.fit`. The column `agree` says whether all that
    estimate the row find the same sign. The first row has the degrees of freedom.
    """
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
