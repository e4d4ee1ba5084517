"""Exploratory factor analysis, and the comparison of numbers of factors."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError
from facsem.language.keywords import Defaults
from facsem.results.fit import Fit, compare
from facsem.templates.comparison import fit_all, side_by_side
from facsem.templates.writer import Names, Writer, words

_MOST_BY_DEFAULT = 5
_SALIENT = 0.3


def _most_factors(size: int) -> int:
    """Return the most factors that so many items can identify (Ledermann's bound)."""
    return max(m for m in range(size + 1) if (size - m) ** 2 >= size + m)


def efa(
    data: Source,
    items: Names,
    factors: int,
    *,
    rotation: str = "geomin",
    ordinal: bool | Names = False,
) -> str:
    """Write an exploratory factor analysis, whose factors are called f1, f2 and so on.

    Parameters
    ----------
    data : DataFrame, path or Moments
        The data, with a row for each person; or their covariances.
    items : str or list of str
        The columns to analyse, such as ``"q1:q12"``.
    factors : int
        The number of factors.
    rotation : str, default "geomin"
        As a script writes it: "geomin", "geomin(0.001)", "oblimin" or "varimax".
    ordinal : bool, str or list of str, default False
        Whether the items are ordinal, or the names of those that are.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> script = facsem.templates.efa("examples/data/abilities.csv", "t1:t6", 2)
    >>> print(script.splitlines()[-1])
      f1 f2 -> t1 t2 t3 t4 t5 t6 | geomin;
    """
    writer = Writer("Exploratory factor analysis", data)
    columns = [*dict.fromkeys(writer.columns(items))]
    if (most := _most_factors(len(columns))) < 1:
        raise FacsemError("a factor analysis needs three items or more")
    if isinstance(factors, bool) or not isinstance(factors, Integral) or not 1 <= factors <= most:
        raise FacsemError(
            f"{len(columns)} items can identify from 1 to {most} factors, not {factors!r}"
        )
    writer.declare("ORDINAL", columns if ordinal is True else writer.columns(ordinal or ()))
    names = [writer.latent(f"f{k + 1}") for k in range(factors)]
    writer.add("", [words(names, "->", columns, f"| {rotation}")])
    return str(writer)


def _fewest_salient(result: Fit) -> int:
    """Count the items that load clearly on the factor that has the fewest."""
    rows = result.summary().query("kind == 'standardized'")
    is_salient = (rows["median"].abs() > _SALIENT) & (rows["lower"] * rows["upper"] > 0)
    return int(is_salient.groupby([rows[x] for x in ("term", "group") if x in rows]).sum().min())


def compare_factors(
    data: Source,
    items: Names,
    factors: Iterable[int] | None = None,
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
    """Fit exploratory factor analyses with several numbers of factors, and compare them.

    Parameters
    ----------
    factors : list of int, optional
        The numbers to try; by default from 1 to as many as leave three items for each, up to 5.
    indices : bool, default True
        Add the fit indices. For many ordinal items they take longer than the fits.
    **options : optional
        Keywords of `efa`, such as `rotation` and `ordinal`. Any others go to `facsem.fit`.

    Returns
    -------
    DataFrame
        A row for each number of factors, in order, with the columns of `facsem.compare`, the fit
        indices, and whether the fit `converged`. `fewest_items` counts the clear loadings above
        0.3 of the factor that has the fewest. `suggested` marks the least number whose LOO is
        within two standard errors of the best.

    Examples
    --------
    >>> data = "examples/data/abilities.csv"
    >>> table = facsem.templates.compare_factors(data, "t1:t6", seed=1, iterations=400)
    >>> table["suggested"].to_dict()
    {1: False, 2: True}
    """
    arguments, size = {**locals(), "series": items}, len(Writer("", data).columns(items))
    if factors is None:
        factors = range(1, min(max(size // 3, 2), _MOST_BY_DEFAULT) + 1)
    if not isinstance(factors, Iterable) or len(numbers := [*dict.fromkeys(factors)]) < 2:
        raise FacsemError("factors is a list of two numbers or more, such as [1, 2, 3]")
    models = {f"{k} factor{'s' * (k != 1)}": partial(efa, factors=k) for k in numbers}
    fits = fit_all(models, arguments)
    table = compare(fits).loc[[*fits]]
    if indices:
        with suppress(FacsemError):  # no one covariance matrix describes the model
            found = {name: each.fit_indices()["estimate"] for name, each in fits.items()}
            table = table.join(pd.DataFrame(found).T.filter(["df", "ppp", "rmsea", "cfi", "tli"]))
    table = table.assign(
        fewest_items=[*map(_fewest_salient, fits.values())],
        converged=[each.converged for each in fits.values()],
    )
    table = table.set_axis(pd.Index(numbers, name="factors")).sort_index()
    is_close = np.asarray(table["difference"] <= 2 * table["difference_se"].fillna(0))
    return table.assign(suggested=is_close & (is_close.cumsum() == 1))


share_parameters(efa, compare_factors)
share_parameters(side_by_side, compare_factors)
