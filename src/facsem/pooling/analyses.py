"""Reading the user's analyses of the imputed data sets into arrays with aligned terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Matrix, Stack, Vector
from facsem.errors import FacsemError, listed
from facsem.pooling.checks import check_fits
from facsem.pooling.kinds import Analysis, read_fit


@dataclass(frozen=True)
class Analyses:
    """The analyses of all imputations, with their terms in the order of the first."""

    terms: pd.Index
    estimates: Matrix  # by imputation and term
    covariances: Stack  # NaN off the diagonal, if only variances were given
    df: Vector  # of each term, in an analysis of complete data
    levels: Vector  # as in `Analysis`: 0 unless the term is a variance
    notes: Sequence[str]
    fits: Sequence[Any]  # empty, if only numbers were given
    is_reordered: bool  # whether some analysis has its terms in another order


def read_analyses(fits: Iterable[Any], covariances: Iterable[Any] | None) -> Analyses:
    """Read and check the arguments of `pool`."""
    given = one_each(fits, "analysis")
    if covariances is None:
        analyses = [read_fit(fit, number) for number, fit in enumerate(given, 1)]
        check_fits(given)
    elif len(spreads := one_each(covariances, "covariance")) == len(given):
        analyses = [Analysis(*pair) for pair in zip(given, spreads, strict=True)]
    else:
        raise FacsemError(
            f"there are {len(given)} sets of estimates and {len(spreads)} of covariances; give one "
            "of each for every imputation"
        )
    read = [_checked(x.estimates, x.covariance, number) for number, x in enumerate(analyses, 1)]
    terms = read[0][0].index
    orders = [_order(terms, each.index, number) for number, (each, _) in enumerate(read, 1)]
    ordered = list(zip(read, orders, strict=True))
    dfs = [np.broadcast_to(x.df, len(terms))[at] for x, at in zip(analyses, orders, strict=True)]
    return Analyses(
        terms.set_names("term") if terms.nlevels == 1 else terms,
        np.array([estimates.to_numpy()[order] for (estimates, _), order in ordered]),
        np.array([matrix[np.ix_(order, order)] for (_, matrix), order in ordered]),
        np.min(dfs, axis=0).astype(float),
        np.broadcast_to(analyses[0].levels, len(terms)),
        analyses[0].notes,
        given if covariances is None else (),
        any(order != orders[0] for order in orders),
    )


def one_each(things: object, role: str) -> list[Any]:
    """Return a list with one member for each imputation, and at least two."""
    if isinstance(things, pd.DataFrame):
        things = [row for _, row in things.iterrows()]
    if isinstance(things, str | Mapping) or not isinstance(things, Iterable):
        raise FacsemError(
            f"give a list with one {role} for each imputation, not a {type(things).__name__}"
        )
    if len(found := list(things)) < 2:
        raise FacsemError(
            f"pooling needs at least two imputations, and there {('are 0', 'is 1')[len(found)]}; "
            "analyse each of fit.imputations, and pass the list"
        )
    return found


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
