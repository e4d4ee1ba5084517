"""Rubin's rules: one analysis of each imputed data set, combined into one inference."""

from __future__ import annotations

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

Term = Hashable | Mapping[Any, float]  # a name, or weights for a combination of terms


class Pooled:
    """Estimates combined by Rubin's rules, as `facsem.pool` returns them. Printing gives the table.

    Examples
    --------
    >>> print(str(facsem.pool([1.0, 1.2, 1.1], [0.04, 0.05, 0.04])).splitlines()[0])
    Pooled over 3 imputations
    """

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
        """Return the pooled estimate, test and confidence interval of each term.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By term: `estimate`, `se`, `t`, Barnard and Rubin's `df`, `p`, `lower`, `upper`, the
            relative increase in variance `riv`, and the fraction of missing information `fmi`.

        Examples
        --------
        >>> table = facsem.pool([1.0, 1.2, 1.1], [0.04, 0.04, 0.04]).summary(level=0.9)
        >>> table[["estimate", "se", "riv"]].round(3).to_dict("records")
        [{'estimate': 1.1, 'se': 0.231, 'riv': 0.333}]
        """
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
        """Return the total covariance matrix of the estimates, within and between imputations.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> pooled = facsem.pool([1.0, 1.2, 1.1], [0.04, 0.04, 0.04])
        >>> round(float(pooled.covariance().iloc[0, 0]), 4)
        0.0533
        """
        return pd.DataFrame(self._within + self._added, self._terms, self._terms)

    def wald_test(
        self, terms: Term | Iterable[Term], values: float | Sequence[float] = 0
    ) -> pd.Series:
        """Test that several terms equal given values, by the D1 statistic.

        Parameters
        ----------
        terms : name, dict or list of those
            The terms to test. A dict of weights, such as ``{"a": 1, "b": -1}``, stands for that
            combination of terms.
        values : float or list of float, default 0
            Their values under the null hypothesis.

        Returns
        -------
        Series
            `F`, `df1`, `df2`, `p` and the relative increase in variance `riv`.

        Examples
        --------
        >>> estimates = [{"a": 1.0, "b": 2.0}, {"a": 1.2, "b": 2.1}, {"a": 1.1, "b": 2.2}]
        >>> pooled = facsem.pool(estimates, [[[0.04, 0], [0, 0.09]]] * 3)
        >>> bool(pooled.wald_test({"a": 1, "b": -1})["p"] < 0.05)
        True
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
        p_value = (
            special.fdtrc(count, df, statistic)
            if math.isfinite(df)
            else special.chdtrc(count, count * statistic)
        )
        return pd.Series({"F": statistic, "df1": count, "df2": df, "p": p_value, "riv": increase})

    @property
    def _adjusted_df(self) -> float:
        """The degrees of freedom when no information is missing (Barnard and Rubin, 1999)."""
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
    """Return the denominator degrees of freedom of the D1 test of `count` constraints.

    They are Li, Raghunathan and Rubin's (1991) in large samples, and Reiter's (2007) in finite
    ones.
    """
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
    """Combine one analysis of each imputed data set by Rubin's rules.

    Parameters
    ----------
    fits : list
        For each imputation, a statsmodels result or anything else with `params` and `cov_params()`.
        With `covariances`, the estimates themselves: a number, an array or a Series.
    covariances : list, optional
        For each imputation, the estimates' variances or their covariance matrix.
    df : float, optional
        The residual degrees of freedom that complete data would have; by default the fits'
        `df_resid`, or else infinite.

    Returns
    -------
    Pooled
        The combined estimates. Printing it gives their table.

    Examples
    --------
    >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
    >>> scores = [frame["score"] for frame in fit.imputations]
    >>> pooled = facsem.pool([y.mean() for y in scores], [y.sem() ** 2 for y in scores], df=299)
    >>> bool(0 < pooled.summary()["fmi"].iloc[0] < 1)
    True
    """
    if df is not None and (isinstance(df, bool) or not (isinstance(df, Real) and df > 0)):
        raise FacsemError(f"df is a positive number, or math.inf for a large sample, not {df!r}")
    found = read_analyses(fits, covariances)
    return Pooled(found.terms, found.estimates, found.covariances, df or found.df)
