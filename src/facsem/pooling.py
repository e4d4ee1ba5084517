"""Rubin's rules: one analysis of each imputed data set, combined into one inference."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from facsem.arrays import Matrix, Stack
from facsem.errors import FacsemError, listed, suggestion
from facsem.results.analyses import read_analyses


class Pooled:
    """What `facsem.pool` returns. Printing it gives the table."""

    def __init__(self, terms: pd.Index, estimates: Matrix, covariances: Stack, df: float) -> None:
        self._terms, self._m, self._complete_df = terms, len(estimates), df
        self._estimate, self._within = estimates.mean(axis=0), covariances.mean(axis=0)
        # Less the first, so that equal estimates have a variance of exactly zero.
        between = np.atleast_2d(np.cov(estimates - estimates[0], rowvar=False))
        self._added = (1 + 1 / self._m) * between

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"Pooled over {self._m} imputations\n{table}"

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term. `lower` and `upper` bound its confidence interval at `level`."""
        if not (isinstance(level, Real) and 0 < level < 1):
            raise FacsemError(f"level lies between 0 and 1, such as 0.95, not {level!r}")
        within, added = np.diag(self._within), np.diag(self._added)
        with np.errstate(divide="ignore", invalid="ignore"):  # a fixed parameter has no variance
            error, share = np.sqrt(within + added), added / (within + added)
            # Barnard and Rubin (1999)
            df = 1 / (share**2 / (self._m - 1) + 1 / (self._adjusted_df * (1 - share)))
            t, increase = self._estimate / np.where(error > 0, error, np.nan), added / within
        margin = special.stdtrit(df, (1 + level) / 2) * error
        table = {
            "estimate": self._estimate,
            "se": error,
            "t": t,
            "df": df,
            "p": 2 * special.stdtr(df, -np.abs(t)),
            "lower": self._estimate - margin,
            "upper": self._estimate + margin,
            "riv": increase,
            "fmi": share + (1 - share) * 2 / (df + 3),
        }
        return pd.DataFrame(table, index=self._terms)

    def covariance(self) -> pd.DataFrame:
        """The total covariance matrix of the estimates: within and between imputations."""
        return pd.DataFrame(self._within + self._added, self._terms, self._terms)

    def wald_test(self, terms: Any, values: float | Sequence[float] = 0) -> pd.Series:
        """The D1 test that some terms equal `values`: its `F`, `df1`, `df2`, `p` and `riv`.

        `terms` is a name or a list of names. A dict of weights in place of a name, such as
        `{"a": 1, "b": -1}`, stands for that combination.
        """
        weights = self._weights(terms)
        used, count = weights.any(axis=0), len(weights)
        weights, part = weights[:, used], np.ix_(used, used)
        try:
            gap = weights @ self._estimate[used] - np.broadcast_to(np.asarray(values, float), count)
        except (TypeError, ValueError):
            raise FacsemError(f"values is one number, or {count} of them, not {values!r}") from None
        within, added = (weights @ each[part] @ weights.T for each in (self._within, self._added))
        if np.isnan(within).any():
            raise FacsemError(
                "a test of several terms needs their covariances, and only variances were given; "
                "pass pool a covariance matrix for each imputation"
            )
        errors = np.sqrt(np.maximum(np.diag(within), 0))
        if not errors.all() or np.linalg.eigvalsh(within / np.outer(errors, errors))[0] < 1e-10:
            raise FacsemError(
                "these constraints repeat each other, or one has no variance; remove the needless"
            )
        increase = float(np.trace(np.linalg.solve(within, added))) / count
        statistic = float(gap @ np.linalg.solve(within, gap)) / (count * (1 + increase))
        df = _denominator_df(count, self._m, increase, self._adjusted_df)
        chance = (
            special.fdtrc(count, df, statistic)
            if math.isfinite(df)
            else special.chdtrc(count, count * statistic)
        )
        return pd.Series({"F": statistic, "df1": count, "df2": df, "p": chance, "riv": increase})

    @property
    def _adjusted_df(self) -> float:
        """What the degrees of freedom come to if no information is missing."""
        return self._complete_df * (1 - 2 / (self._complete_df + 3))

    def _weights(self, terms: Any) -> Matrix:
        single = isinstance(terms, str | Mapping) or not isinstance(terms, Iterable)
        rows = [terms] if single else list(terms)
        if not rows:
            raise FacsemError("there is nothing to test; name at least one term")
        weights = np.zeros((len(rows), len(self._terms)))
        for row, each in zip(weights, rows, strict=True):
            for term, weight in each.items() if isinstance(each, Mapping) else [(each, 1)]:
                if not (isinstance(weight, Real) and math.isfinite(weight)):
                    raise FacsemError(f"the weight of {term!r} must be a number, not {weight!r}")
                row[self._position(term)] = weight
        return weights

    def _position(self, term: object) -> int:
        if not isinstance(term, Hashable) or term not in self._terms:
            names = [str(each) for each in self._terms]
            hint = suggestion(str(term), names) or f"; there are {listed(names, 12)}"
            raise FacsemError(f"there is no term {term!r}{hint}")
        return list(self._terms).index(term)


def _denominator_df(count: int, m: int, increase: float, adjusted: float) -> float:
    """Li, Raghunathan and Rubin's (1991) for large samples, and Reiter's (2007) for finite ones."""
    t = count * (m - 1)
    if increase <= 0:
        return adjusted
    if t <= 4:
        large = t * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
    else:
        a = increase * t / (t - 2)
        large = 4 + (t - 4) * (1 + 1 / a) ** 2
        near, far = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
        if 0 < far < math.inf:
            series = (
                near / ((1 + a) ** 2 * far)
                + (8 * near / far + 4) / ((1 + a) * far)
                + 4 / (far * near)
                + 16 * near / far**3
                + 8 / far**2
            )
            return 4 + 1 / (1 / far + a**2 * series / (t - 4))
    # Where Reiter's expansion does not exist, combine the two as Barnard and Rubin do.
    return 1 / (1 / large + (1 + increase) / adjusted)


def pool(
    fits: Iterable[Any], covariances: Iterable[Any] | None = None, *, df: float | None = None
) -> Pooled:
    """Combine one analysis of each imputation by Rubin's rules.

    `fits` are statsmodels results, or anything else with `params` and `cov_params()`. With
    `covariances`, they are the estimates themselves: a number, an array or a Series each. `df` is
    the residual degrees of freedom that complete data would have; by default those of the fits, or
    else infinite.
    """
    if df is not None and (isinstance(df, bool) or not (isinstance(df, Real) and df > 0)):
        raise FacsemError(f"df is a positive number, or math.inf for a large sample, not {df!r}")
    found = read_analyses(fits, covariances)
    return Pooled(found.terms, found.estimates, found.covariances, df or found.df)
