"""Means and covariances as data. They become rows that have exactly those moments."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from facsem.data.dataset import Dataset
from facsem.data.matrices import by_variable, symmetric_matrix
from facsem.errors import DataError

GROUP = "group"  # the column that holds the keys of a dict of moments
MOST_CELLS = 20_000_000

Numbers = ArrayLike | Mapping[str, Any] | os.PathLike[str]


class Moments:
    """A sample's covariances, means and size, as data for a linear model of normal variables.

    The posterior is exactly that of any rows with these moments. For several groups, give a dict
    of them by the group's name as the data, and `group="group"`.

    Parameters
    ----------
    covariances : DataFrame, array, text or path
        The covariances, with the divisor n - 1; with `sds`, the correlations. The whole matrix or
        one triangle of it will do, and correlations may lack their diagonal.
    means : Series, dict or list, optional
        The means. Without them, every intercept must be free, and none is reported.
    n : int
        The number of rows from which the moments were computed.
    sds : Series, dict or list, optional
        The standard deviations that go with a correlation matrix.
    names : str or list of str, optional
        The variables, if the matrix does not name them. Text may hold ranges, as in ``"y1:y5"``.

    Attributes
    ----------
    covariances : DataFrame
    means : Series or None
    n : int

    Examples
    --------
    >>> moments = facsem.Moments([[1], [0.5, 1]], n=200, sds=[2, 10], names="x y")
    >>> float(moments.covariances.loc["x", "y"])
    10.0
    >>> fit = facsem.fit("y ~ x;", moments, seed=1, progress=False)
    >>> round(float(fit.summary()["median"][0]), 1)
    2.5
    """

    def __init__(
        self,
        covariances: Numbers,
        means: Numbers | None = None,
        n: int | None = None,
        *,
        sds: Numbers | None = None,
        names: str | Sequence[str] | None = None,
    ) -> None:
        given = _names_in(names) if isinstance(names, str) else names
        what = "covariances" if sds is None else "correlations"
        own, matrix = symmetric_matrix(covariances, None if given is None else [*given], what)
        if len(set(own)) < len(own):
            twice = next(name for name in own if own.count(name) > 1)
            raise DataError(f"the {what} name '{twice}' twice; rename one")
        is_standardized = bool(np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9))
        self._lacks_sds = is_standardized and sds is None and len(own) > 1
        if sds is not None:
            if not is_standardized:
                raise DataError("SDs go with correlations, but this matrix's diagonal is not all 1")
            if not ((scales := by_variable(sds, own, "SDs")) > 0).all():
                raise DataError("the SDs must be positive")
            matrix = matrix * np.outer(scales, scales)
        self.covariances = pd.DataFrame(matrix, own, own)
        self.means = None if means is None else pd.Series(by_variable(means, own, "means"), own)
        self.n = _sample_size(n, len(own))

    def __repr__(self) -> str:
        table = self.covariances if self.means is None else self.covariances.assign(mean=self.means)
        return f"Covariances of {self.n:,} rows\n{table}"


def _names_in(text: str) -> list[str]:
    """Split text into names, and write out ranges such as `y1:y5`."""
    found = []
    for word in text.replace(",", " ").split():
        if not (ends := re.fullmatch(r"(.*?)(\d{1,4})(\D*):\1(\d{1,4})\3", word)):
            found.append(word)
            continue
        stem, first, suffix, last = ends.groups()
        found += [f"{stem}{k:0{len(first)}}{suffix}" for k in range(int(first), int(last) + 1)]
    return found


def _sample_size(n: object, variables: int) -> int:
    if not isinstance(n, Real) or isinstance(n, bool) or not float(n).is_integer():
        raise DataError(f"moments need n, the whole number of rows behind them; not {n!r}")
    if (size := int(float(n))) <= variables:
        raise DataError(
            f"the covariances of {variables} variables need at least {variables + 1} rows, and n "
            f"is {size}"
        )
    if size * variables > MOST_CELLS:
        raise DataError(
            f"with {variables} variables n may be up to {MOST_CELLS // variables:,}; leave out "
            "those that the model does not use"
        )
    return size


def _rows(moments: Moments) -> pd.DataFrame:
    """Return normal scores, transformed to have exactly the moments. They are always the same."""
    matrix, size = moments.covariances.to_numpy(), moments.n
    scores = np.random.default_rng(0).standard_normal((size, len(matrix)))
    for _ in range(2):  # the second time removes the rounding errors of the first
        scores -= scores.mean(axis=0)
        scores = scores @ np.linalg.inv(np.linalg.cholesky(scores.T @ scores / (size - 1))).T
    rows = pd.DataFrame(scores @ np.linalg.cholesky(matrix).T, columns=moments.covariances.columns)
    return rows if moments.means is None else rows + moments.means


def moments_dataset(source: Moments | Mapping[Any, Moments]) -> Dataset:
    """Return rows with the moments. Those of a dict get a column `group` with its keys."""
    members = [source] if isinstance(source, Moments) else [*source.values()]
    if not members or not all(isinstance(each, Moments) for each in members):
        raise DataError("a dict of data must hold a facsem.Moments for each group")
    if len({each.means is None for each in members}) > 1:
        raise DataError("some groups have means and some have none; give them for all, or for none")
    frames = [*map(_rows, members)]
    if isinstance(source, Mapping):
        if any(name.lower() == GROUP for frame in frames for name in frame.columns):
            raise DataError(f"the column '{GROUP}' is to hold the groups; rename that variable")
        frames = [rows.assign(**{GROUP: key}) for key, rows in zip(source, frames, strict=True)]
    warning = (
        "The matrix holds correlations, and no SDs are given. They are taken as the covariances of "
        "variables whose SD happened to be 1, which can overstate the uncertainty of "
        "unstandardized estimates. The standardized ones are right, unless parameters are equated."
    )
    return Dataset(
        pd.concat(frames, ignore_index=True),
        warnings=(warning,) * any(each._lacks_sds for each in members),
        from_moments=True,
        has_means=members[0].means is not None,
    )
