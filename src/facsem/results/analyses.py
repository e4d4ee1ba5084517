"""Reading the user's analyses of the imputed data sets into arrays with aligned terms."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Matrix, Stack
from facsem.errors import FacsemError, listed


@dataclass(frozen=True)
class Analyses:
    terms: pd.Index
    estimates: Matrix  # by imputation and term
    covariances: Stack  # NaN off the diagonal, if only variances were given
    df: float  # of an analysis of complete data


def read_analyses(fits: Iterable[Any], covariances: Iterable[Any] | None) -> Analyses:
    given, df = _one_each(fits, "analysis"), math.inf
    if covariances is None:
        pairs = [_of_fit(fit, number) for number, fit in enumerate(given, 1)]
        residual = [getattr(fit, "df_resid", None) for fit in given]
        df = min((float(x) for x in residual if isinstance(x, Real) and float(x) > 0), default=df)
    elif len(spreads := _one_each(covariances, "covariance")) == len(given):
        pairs = list(zip(given, spreads, strict=True))
    else:
        raise FacsemError(
            f"there are {len(given)} sets of estimates and {len(spreads)} of covariances; give one "
            "of each for every imputation"
        )
    read = [_checked(*pair, number) for number, pair in enumerate(pairs, 1)]
    terms = read[0][0].index
    orders = [_order(terms, each.index, number) for number, (each, _) in enumerate(read, 1)]
    ordered = list(zip(read, orders, strict=True))
    return Analyses(
        terms.rename("term"),
        np.array([estimates.to_numpy()[order] for (estimates, _), order in ordered]),
        np.array([matrix[np.ix_(order, order)] for (_, matrix), order in ordered]),
        df,
    )


def _one_each(things: object, role: str) -> list[Any]:
    """Return a list with one member for each imputation, and at least two."""
    if isinstance(things, pd.DataFrame):
        things = [row for _, row in things.iterrows()]
    if isinstance(things, str | Mapping) or not isinstance(things, Iterable):
        raise FacsemError(
            f"pool takes a list with one {role} for each imputation, not a {type(things).__name__}"
        )
    if len(found := list(things)) < 2:
        raise FacsemError(
            f"pooling needs at least two imputations, and there {('are 0', 'is 1')[len(found)]}; "
            "analyse each of fit.imputations, and pass the list"
        )
    return found


def _of_fit(fit: Any, number: int) -> tuple[Any, Any]:
    """Return the estimates and the covariance matrix of a fitted model."""
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise FacsemError(
            f"analysis {number} is a {type(fit).__name__}, with no params and cov_params(); pass "
            "what each model's .fit() returned, or call pool(estimates, covariances)"
        )
    try:
        estimates, matrix = fit.params, np.asarray(fit.cov_params(), dtype=np.float64)
    except (ValueError, NotImplementedError, AttributeError) as fault:
        raise FacsemError(
            f"analysis {number} has no covariance matrix ({fault}); use a method that gives one"
        ) from None
    if np.ndim(estimates) == 2:
        return _flattened(fit, matrix), matrix
    model = getattr(fit, "model", None)
    names = getattr(getattr(model, "data", None), "param_names", None) or ()
    if not isinstance(estimates, pd.Series) and len(names) == np.size(estimates):
        estimates = pd.Series(estimates, names)
    return estimates, matrix


def _flattened(fit: Any, matrix: Matrix) -> pd.Series:
    """Flatten the estimates of a model with several equations, in its covariances' order.

    Some models order those by equation and some by predictor, which their standard errors reveal.
    """
    table, errors = pd.DataFrame(fit.params), np.ravel(getattr(fit, "bse", np.nan))
    cells = [(i, j) for i in range(table.shape[0]) for j in range(table.shape[1])]
    if not (errors.size == len(matrix) and np.allclose(errors**2, np.diag(matrix), atol=0)):
        cells.sort(key=lambda cell: cell[1])
    equations = list(table.columns)
    labelled = getattr(fit.cov_params(), "index", None)
    if isinstance(labelled, pd.MultiIndex) and isinstance(table.columns, pd.RangeIndex):
        equations = list(labelled.unique(0))  # the outcome's categories, which params only numbers
    return pd.Series({f"{equations[j]}: {table.index[i]}": table.iat[i, j] for i, j in cells})


def _checked(estimates: Any, covariance: Any, number: int) -> tuple[pd.Series, Matrix]:
    where = f"in analysis {number}"
    try:
        series = pd.Series(estimates, dtype=np.float64)
        if isinstance(covariance, Mapping):
            covariance = pd.Series(covariance)
        matrix = np.atleast_1d(np.asarray(_aligned(covariance, series.index), dtype=np.float64))
    except (TypeError, ValueError):
        raise FacsemError(
            f"the estimates or covariances {where} are not plain numbers; give a number, a flat "
            "array or a Series with its variances or covariance matrix, or pass fits alone"
        ) from None
    size = len(series)
    if not size or matrix.shape not in ((size,), (size, size)):
        raise FacsemError(
            f"there are {size} estimates {where}, but covariances of the shape {matrix.shape}; "
            "give a variance for each, or their square matrix"
        )
    variances = matrix if matrix.ndim == 1 else np.diag(matrix)
    sound = np.isfinite(series.to_numpy()) & np.isfinite(variances) & (variances >= 0)
    if not sound.all():
        raise FacsemError(
            f"{where}, the estimate or variance of {listed(series.index[~sound].tolist())} is "
            "missing, infinite or negative; check that this fit converged, or pool the other terms "
            "with pool(estimates, covariances)"
        )
    if matrix.ndim == 1:
        return series, np.where(np.eye(size, dtype=bool), matrix, np.nan)
    if not (np.abs(matrix - matrix.T) <= 1e-4 * np.sqrt(np.outer(variances, variances))).all():
        raise FacsemError(f"the covariance matrix {where} is not finite and symmetric; check it")
    return series, matrix


def _aligned(covariance: Any, terms: pd.Index) -> Any:
    """Put covariances in the order of the estimates, if both have labels."""
    labelled = isinstance(covariance, pd.Series | pd.DataFrame)
    if not labelled or any(isinstance(each, pd.RangeIndex) for each in (terms, covariance.index)):
        return covariance
    if absent := [term for term in terms if any(term not in axis for axis in covariance.axes)]:
        raise FacsemError(f"the covariances lack {listed(absent)}; label them as the estimates")
    return covariance.loc[terms] if covariance.ndim == 1 else covariance.loc[terms, terms]


def _order(terms: pd.Index, own: pd.Index, number: int) -> list[int]:
    """Return the position of each of the first analysis's terms in another analysis."""
    if not own.is_unique:
        repeated = listed(own[own.duplicated()].tolist())
        raise FacsemError(f"analysis {number} has two terms called {repeated}; rename one")
    if differing := terms.symmetric_difference(own, sort=False).tolist():
        raise FacsemError(
            f"analyses 1 and {number} differ in the terms {listed(differing)}; fit the same model "
            "to every imputation, with the same categories"
        )
    return [int(k) for k in own.get_indexer(terms)]
