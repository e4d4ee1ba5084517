"""The maximum-likelihood means and covariances of incomplete normal data, by EM."""

import math
from dataclasses import dataclass

import numpy as np

from facsem.arrays import Mask, Matrix, Vector
from facsem.errors import FacsemError

_MOST_ROUNDS = 2000
_SETTLED = 1e-6  # of any standardized moment, in one round

Pattern = tuple[Mask, Matrix]  # which variables are seen; the cross-products of 1 and those


def _regression(moments: Matrix, given: Mask) -> tuple[Matrix, Matrix]:
    """Slopes of the other variables on the given ones, and their residual covariances."""
    across = moments[np.ix_(given, ~given)]
    slopes = np.asarray(np.linalg.solve(moments[np.ix_(given, given)], across).T, np.float64)
    return slopes, moments[np.ix_(~given, ~given)] - slopes @ across


@dataclass(frozen=True)
class NormalFit:
    moments: Matrix  # of 1 and the standardized variables
    centres: Vector
    sds: Vector
    patterns: list[Pattern]

    @property
    def means(self) -> Vector:
        return np.asarray(self.centres + self.sds * self.moments[0, 1:])

    @property
    def covariances(self) -> Matrix:
        around = self.moments[1:, 1:] - np.outer(self.moments[0, 1:], self.moments[0, 1:])
        return np.asarray(around * np.outer(self.sds, self.sds))

    def regression(self, count: int) -> tuple[Matrix, Matrix]:
        """Of the later variables on a constant and the first `count`."""
        slopes, residuals = _regression(self.moments, np.arange(len(self.moments)) <= count)
        slopes = slopes[:, 1:] * self.sds[count:, None] / self.sds[:count]
        intercepts = self.means[count:] - slopes @ self.means[:count]
        return np.column_stack([intercepts, slopes]), residuals * np.outer(
            self.sds[count:], self.sds[count:]
        )

    def _log_likelihood(self, count: int) -> float:
        """Of the first `count` variables."""
        total = 0.0
        for seen, products in self.patterns:
            kept = np.flatnonzero(seen[: count + 1])
            own, rows = self.moments[np.ix_(kept, kept)], products[0, 0]
            squares = np.trace(np.linalg.solve(own, products[: kept.size, : kept.size])) - rows
            volume = (
                np.linalg.slogdet(own)[1] + np.log(2 * math.pi * self.sds[kept[1:] - 1] ** 2).sum()
            )
            total -= 0.5 * (squares + rows * volume)
        return total

    def conditional(self, count: int) -> float:
        """The log likelihood of the later variables, given the first `count`."""
        return self._log_likelihood(self.sds.size) - self._log_likelihood(count)


def _expected(moments: Matrix, patterns: list[Pattern]) -> Matrix:
    sums = np.zeros_like(moments)
    for seen, products in patterns:
        slopes, residuals = _regression(moments, seen)
        completion = np.eye(seen.size)[:, seen]
        completion[~seen] = slopes
        sums += completion @ products @ completion.T
        sums[np.ix_(~seen, ~seen)] += products[0, 0] * residuals
    return np.asarray(sums / sums[0, 0])


def fit_normal(table: Matrix) -> NormalFit:
    """`table` has a row for each variable."""
    centres, sds = np.nanmean(table, axis=1), np.nanstd(table, axis=1)
    scores = np.vstack(
        [np.ones(table.shape[1]), (table - centres[:, None]) / np.where(sds, sds, 1)[:, None]]
    )
    masks, which = np.unique(~np.isnan(scores.T), axis=0, return_inverse=True)
    parts = [scores[np.ix_(seen, which == k)] for k, seen in enumerate(masks)]
    patterns = [(seen, part @ part.T) for seen, part in zip(masks, parts, strict=True)]
    moments: Matrix = np.eye(len(scores))
    for _ in range(_MOST_ROUNDS):
        moments, before = _expected(moments, patterns), moments
        if np.linalg.eigvalsh(moments)[0] < 1e-9:
            raise FacsemError(
                "the data have too few rows, or variables that are too nearly collinear, for an "
                "unrestricted covariance matrix to hold the model against"
            )
        if np.abs(moments - before).max() < _SETTLED:
            break
    return NormalFit(moments, centres, sds, patterns)
