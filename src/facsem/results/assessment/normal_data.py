"""The maximum-likelihood means and covariances of incomplete normal data, by EM."""

import math
from dataclasses import dataclass

import numpy as np

from facsem.arrays import Mask, Matrix, Stack, Vector
from facsem.errors import FacsemError

_MOST_ROUNDS = 2000
_TOLERANCE = 1e-6  # of any standardized moment, in one round
_PATTERNS_AT_ONCE = 200

# For each of some patterns: which variables are seen; and the cross-products of 1 and those, with
# zeros for the others.
Patterns = tuple[Mask, Stack]


def _among(matrix: Matrix, chosen: Mask) -> Stack:
    """Return for each row of `chosen` the matrix of its variables, padded with the identity."""
    return np.where(chosen[:, :, None] & chosen[:, None, :], matrix, np.eye(len(matrix)))


def _regression(moments: Matrix, given: Mask) -> tuple[Matrix, Matrix]:
    """Return the other variables' slopes on the given ones, and their residual covariances."""
    across = moments[np.ix_(given, ~given)]
    slopes = np.asarray(np.linalg.solve(moments[np.ix_(given, given)], across).T, np.float64)
    return slopes, moments[np.ix_(~given, ~given)] - slopes @ across


@dataclass(frozen=True)
class NormalFit:
    moments: Matrix  # of 1 and the standardized variables
    centres: Vector
    sds: Vector
    patterns: list[Patterns]

    @property
    def means(self) -> Vector:
        return np.asarray(self.centres + self.sds * self.moments[0, 1:])

    @property
    def covariances(self) -> Matrix:
        around = self.moments[1:, 1:] - np.outer(self.moments[0, 1:], self.moments[0, 1:])
        return np.asarray(around * np.outer(self.sds, self.sds))

    def regression(self, count: int) -> tuple[Matrix, Matrix]:
        """Regress the later variables on a constant and the first `count`."""
        slopes, residuals = _regression(self.moments, np.arange(len(self.moments)) <= count)
        slopes = slopes[:, 1:] * self.sds[count:, None] / self.sds[:count]
        intercepts = self.means[count:] - slopes @ self.means[:count]
        return np.column_stack([intercepts, slopes]), residuals * np.outer(
            self.sds[count:], self.sds[count:]
        )

    def _log_likelihood(self, count: int) -> float:
        """Return the marginal log likelihood of the first `count` variables."""
        total, size = 0.0, count + 1
        units = np.log(2 * math.pi * self.sds[:count] ** 2)
        for seen, products in self.patterns:
            own, rows = _among(self.moments[:size, :size], seen[:, :size]), products[:, 0, 0]
            squares = np.sum(np.linalg.inv(own) * products[:, :size, :size]) - rows.sum()
            total -= 0.5 * (squares + rows @ (np.linalg.slogdet(own)[1] + seen[:, 1:size] @ units))
        return total

    def conditional(self, count: int) -> float:
        """Return the log likelihood of the later variables, given the first `count`."""
        return self._log_likelihood(self.sds.size) - self._log_likelihood(count)


def _expected(moments: Matrix, patterns: list[Patterns]) -> Matrix:
    """Return the expected complete-data moments: one iteration of EM."""
    sums, identity = np.zeros_like(moments), np.eye(len(moments))
    precision = np.asarray(np.linalg.inv(moments), np.float64)
    for seen, products in patterns:
        residuals = np.linalg.inv(_among(precision, ~seen)) * ~seen[:, :, None]
        completion = identity - residuals @ precision
        completed = completion @ products @ completion.transpose(0, 2, 1)
        sums += (completed + products[:, :1, :1] * residuals).sum(axis=0)
    return np.asarray(sums / sums[0, 0])


def fit_normal(table: Matrix, weights: Vector | float = 1.0) -> NormalFit:
    """Run EM on a table with a row for each variable, and a column for each of `weights`."""
    centres, sds = np.nanmean(table, axis=1), np.nanstd(table, axis=1)
    scores = np.vstack(
        [np.ones(table.shape[1]), (table - centres[:, None]) / np.where(sds, sds, 1)[:, None]]
    )
    scores *= np.sqrt(weights)
    masks, which = np.unique(~np.isnan(scores.T), axis=0, return_inverse=True)
    by_pattern = np.nan_to_num(scores[:, np.argsort(which)])
    parts = np.split(by_pattern, np.cumsum(np.bincount(which))[:-1], axis=1)
    products = np.array([part @ part.T for part in parts])
    batches = (slice(k, k + _PATTERNS_AT_ONCE) for k in range(0, len(masks), _PATTERNS_AT_ONCE))
    patterns = [(masks[each], products[each]) for each in batches]
    moments: Matrix = np.eye(len(scores))
    for _ in range(_MOST_ROUNDS):
        moments, before = _expected(moments, patterns), moments
        if np.linalg.eigvalsh(moments)[0] < 1e-9:
            raise FacsemError(
                "the data have too few rows, or variables that are too nearly collinear, for an "
                "unrestricted covariance matrix to hold the model against"
            )
        if np.abs(moments - before).max() < _TOLERANCE:
            break
    return NormalFit(moments, centres, sds, patterns)
