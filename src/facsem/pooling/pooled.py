"""Rubin's rules: one analysis of each imputed data set, combined into one inference."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from facsem.arrays import Matrix
from facsem.errors import FacsemError, listed, suggestion, warn_user
from facsem.pooling import joint_tests
from facsem.pooling.analyses import Analyses, one_each, read_analyses
from facsem.pooling.kinds import lineage, model_name, model_of
from facsem.pooling.likelihoods import likelihood_ratios

Term = Hashable | Mapping[Any, float]  # a name, or weights for a combination of terms


class Pooled:
    """Estimates combined by Rubin's rules, as `facsem.pool` returns them. Printing gives the table.

    Examples
    --------
    >>> print(str(facsem.pool([1.0, 1.2, 1.1], [0.04, 0.05, 0.04])).splitlines()[0])
    Pooled over 3 imputations
    """

    def __init__(self, analyses: Analyses) -> None:
        self._analyses, estimates = analyses, analyses.estimates
        self._terms, self._m = analyses.terms, len(estimates)
        self._estimate, self._within = estimates.mean(axis=0), analyses.covariances.mean(axis=0)
        # Less the first, so that equal estimates have a variance of exactly zero.
        between = np.atleast_2d(np.cov(estimates - estimates[0], rowvar=False))
        self._added = (1 + 1 / self._m) * between
        # The degrees of freedom when no information is missing (Barnard and Rubin, 1999).
        self._adjusted_df = analyses.df * (1 - 2 / (analyses.df + 3))

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, na_rep="")
        notes = textwrap.wrap(" ".join(self._analyses.notes), 100)
        return "\n".join([f"Pooled over {self._m} imputations", table, *notes])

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
            A mixed model's variances have no `t` and `p`.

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
        lower, upper = self._estimate + np.outer([-1, 1], margin)
        for k in np.flatnonzero((self._analyses.levels > 0) & (within > 0)):
            t[k] = np.nan  # zero is the edge of a variance's range, where a t test does not hold
            # A variance plus the noise in its effects is about chi-square, so the interval is
            # symmetric in the logarithm of that sum, whose size the standard error reveals.
            total = max(self._estimate[k], math.sqrt(within[k] * self._analyses.levels[k] / 2))
            steps = total * np.expm1(np.array([-1, 1]) * min(margin[k] / total, 700))
            lower[k], upper[k] = np.maximum(self._estimate[k] + steps, 0)
        table = {
            "estimate": self._estimate,
            "se": error,
            "t": t,
            "df": df,
            "p": 2 * special.stdtr(df, -np.abs(t)),
            "lower": lower,
            "upper": upper,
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
        self,
        terms: Term | Iterable[Term],
        values: float | Sequence[float] = 0,
        *,
        method: Literal["D1", "D2"] = "D1",
    ) -> pd.Series:
        """Test that several terms equal given values.

        Parameters
        ----------
        terms : name, dict or list of those
            The terms to test. A name such as ``"C(site)"`` stands for all of that factor's terms,
            and in a multinomial model a predictor stands for its term in every equation. A dict of
            weights, such as ``{"a": 1, "b": -1}``, stands for that combination of terms.
        values : float or list of float, default 0
            Their values under the null hypothesis.
        method : {"D1", "D2"}, default "D1"
            D1 tests the pooled estimates. D2 combines each imputation's own Wald statistic; it is
            the less accurate, and assumes a large sample.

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
        _require_method(method, "D1", "D2")
        weights = self._weights(terms)
        used, count = weights.any(axis=0), len(weights)
        weights, part = weights[:, used], np.ix_(used, used)
        try:
            null = np.broadcast_to(np.asarray_chkfinite(values, float), count)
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
        if self._analyses.levels[used].any():
            warn_user("A Wald test of a variance is unreliable; use likelihood_ratio_test.")
        gaps = self._analyses.estimates[:, used] @ weights.T - null
        if method == "D1":
            df = float(self._adjusted_df[used].min())
            return joint_tests.d1(gaps.mean(axis=0), within, added, self._m, df)
        # In standard errors, so that the terms' units do not decide what is singular.
        scaled, gaps = weights / errors[:, None], gaps / errors
        inverses = np.linalg.pinv([scaled @ x[part] @ scaled.T for x in self._analyses.covariances])
        return joint_tests.d2(np.einsum("ma,mab,mb->m", gaps, inverses, gaps), count)

    def likelihood_ratio_test(
        self, reduced: Pooled | Iterable[Any], *, method: Literal["D3", "D2"] = "D3"
    ) -> pd.Series:
        """Test a reduced model against this one, by their likelihoods.

        Both must be statsmodels fits by maximum likelihood or least squares, with ordinary standard
        errors. Mixed models that were fitted by REML are fitted again by maximum likelihood.

        Parameters
        ----------
        reduced : list or Pooled
            The fits of a special case of this model, to the same imputations in the same order.
        method : {"D3", "D2"}, default "D3"
            D3 also evaluates the likelihoods at the pooled estimates. D2 only combines each
            imputation's own statistic, and is the less accurate.

        Returns
        -------
        Series
            `F`, `df1`, `df2`, `p` and the relative increase in variance `riv`.

        Examples
        --------
        >>> from statsmodels.formula.api import ols
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> full = [ols("score ~ hours", frame).fit() for frame in fit.imputations]
        >>> reduced = [ols("score ~ 1", frame).fit() for frame in fit.imputations]
        >>> bool(facsem.pool(full).likelihood_ratio_test(reduced)["p"] < 0.05)
        True
        """
        _require_method(method, "D3", "D2")
        full = self._fits("a likelihood ratio test")
        smaller = reduced if isinstance(reduced, Pooled) else pool(reduced)
        fits = smaller._fits("a likelihood ratio test")
        if self._analyses.is_reordered or smaller._analyses.is_reordered:
            raise FacsemError("the fits list their terms in different orders; use one formula")
        own, at_pooled, count = likelihood_ratios(full, fits)
        if method == "D2":
            return joint_tests.d2(own, count)
        return joint_tests.d3(own, at_pooled, count)

    def r_squared(self, *, adjusted: bool = False, level: float = 0.95) -> pd.Series:
        """Return the pooled R² of a linear regression, by Fisher's z of its root (Harel, 2009).

        Parameters
        ----------
        adjusted : bool, default False
            Whether to pool the adjusted R². A negative one counts as zero.
        level : float, default 0.95
            The confidence level. The interval assumes independent rows.

        Returns
        -------
        Series
            `estimate`, `lower`, `upper` and the fraction of missing information `fmi`.

        Examples
        --------
        >>> from statsmodels.formula.api import ols
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> fits = [ols("score ~ hours", frame).fit() for frame in fit.imputations]
        >>> r2 = facsem.pool(fits).r_squared()
        >>> bool(0 < r2["lower"] < r2["estimate"] < r2["upper"] < 1)
        True
        """
        fits = self._fits("R²")
        if not ({"WLS", "GLS"} & set(lineage(model_of(fits[0]))) and fits[0].nobs > 3):
            raise FacsemError(
                f"R² is pooled for OLS, WLS and GLS of over 3 rows, not for {model_name(fits[0])}; "
                "for a pseudo-R², report its mean and range over the fits"
            )
        shares = [fit.rsquared_adj if adjusted else fit.rsquared for fit in fits]
        z = np.arctanh(np.sqrt(np.clip(shares, 0, 1 - 1e-15)))
        found = pool(z, [1 / (fit.nobs - 3) for fit in fits]).summary(level).iloc[0]
        on_scale = np.tanh(np.maximum(found[["estimate", "lower", "upper"]], 0)) ** 2
        return pd.Series({**dict(on_scale), "fmi": found["fmi"]})

    def _fits(self, purpose: str) -> Sequence[Any]:
        if not self._analyses.fits:
            raise FacsemError(f"{purpose} needs the fitted models; pass those to pool")
        return self._analyses.fits

    def _weights(self, terms: Any) -> Matrix:
        single = isinstance(terms, str | Mapping) or not isinstance(terms, Iterable)
        rows = [x for each in ([terms] if single else terms) for x in self._named_by(each)]
        if not rows:
            raise FacsemError("there is nothing to test; name at least one term")
        weights = np.zeros((len(rows), len(self._terms)))
        for row, each in zip(weights, rows, strict=True):
            for term, weight in each.items() if isinstance(each, Mapping) else [(each, 1)]:
                if not (isinstance(weight, Real) and math.isfinite(weight)):
                    raise FacsemError(f"the weight of {term!r} must be a number, not {weight!r}")
                row[self._position(term)] = weight
        return weights

    def _named_by(self, name: Any) -> list[Any]:
        """Return the terms that are this name but for their category or equation, or the name."""
        if not isinstance(name, str) or name in self._terms:
            return [name]
        found = []
        for term in self._terms:
            forms = (str(term), str(term).partition(": ")[2])
            if name in (*forms, *(re.sub(r"\[[^\]]*\]", "", each) for each in forms)) and name:
                found.append(term)
        return found or [name]

    def _position(self, term: object) -> int:
        if not isinstance(term, Hashable) or term not in self._terms:
            names = [str(each) for each in self._terms]
            hint = suggestion(str(term), names) or f"; there are {listed(names, 12)}"
            raise FacsemError(f"there is no term {term!r}{hint}")
        return list(self._terms).index(term)


def _require_method(method: object, *known: str) -> None:
    if method not in known:
        raise FacsemError(
            f"method is {known[0]!r} or {known[1]!r}, not {method!r}; wald_test has D1 and D2, and "
            "likelihood_ratio_test D3 and D2"
        )


def _is_positive(number: Any) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and float(number) > 0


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
        The degrees of freedom that complete data would have. The default is the fits' `df_resid`,
        the number of clusters less 1 for clustered standard errors and GEE, Satterthwaite's for a
        mixed model, the events less the terms for a Cox model, and else infinite.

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
    if df is not None and not _is_positive(df):
        raise FacsemError(f"df is a positive number, or math.inf for a large sample, not {df!r}")
    found = read_analyses(fits, covariances)
    if df is not None:
        notes = [each for each in found.notes if "degrees of freedom" not in each]
        found = replace(found, df=np.full(len(found.terms), float(df)), notes=notes)
    return Pooled(found)


def pool_chi_square(statistics: Iterable[float], df: float) -> pd.Series:
    """Combine any chi-square test of each imputed data set, by the D2 statistic.

    It needs no estimates, but is less accurate than the D1 and D3 tests of `Pooled`.

    Parameters
    ----------
    statistics : list of float
        The chi-square statistic of each imputation. Multiply an F statistic by its first degrees of
        freedom, which holds in large samples.
    df : float
        The degrees of freedom of one such test.

    Returns
    -------
    Series
        `F`, `df1`, `df2`, `p` and the relative increase in variance `riv`.

    Examples
    --------
    >>> facsem.pool_chi_square([9.1, 12.4, 7.7, 10.2, 11.0], df=2).round(3).to_dict()
    {'F': 4.459, 'df1': 2.0, 'df2': 334.353, 'p': 0.012, 'riv': 0.098}
    """
    if not (_is_positive(df) and math.isfinite(df)):
        raise FacsemError(f"df is the test's degrees of freedom, a positive number, not {df!r}")
    given = one_each(statistics, "statistic")
    for number, each in enumerate(given, 1):
        if not (isinstance(each, Real) and 0 <= float(each) < math.inf):
            raise FacsemError(f"statistic {number} must be a number, 0 or more, not {each!r}")
    return joint_tests.d2(np.array(given, float), df)
