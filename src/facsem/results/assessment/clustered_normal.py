"""Maximum likelihood for incomplete normal data, with any covariances within and between clusters.

EM crawls when the matrix between clusters is nearly singular, as it often is. So the likelihood is
climbed by a quasi-Newton method, in Cholesky factors whose information is about the identity.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from facsem.arrays import Mask, Matrix, Stack, Vector
from facsem.data.design import Level
from facsem.errors import FacsemError

_MOST_STEPS = 1000
_RIDGE = 0.01  # of a cluster mean's sampling variance; at a singular start, there is no gradient


class Estimates(NamedTuple):
    """A variable that a level lacks has zeros in that level's covariances."""

    means: Matrix  # by row and variable
    within: Matrix
    between: Matrix


def _inverses(matrix: Matrix, seen: Mask) -> tuple[Stack, Vector]:
    """Invert the part that each pattern sees, padded with 0. Return log det(2 pi part) too."""
    both = seen[:, :, None] & seen[:, None, :]
    parts = np.where(both, matrix, np.eye(len(matrix)))
    sizes = np.linalg.slogdet(parts)[1] + seen.sum(axis=1) * math.log(2 * math.pi)
    return np.linalg.inv(parts) * both, sizes


def _times(matrices: Stack, vectors: Matrix) -> Matrix:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _root(matrix: Matrix, kept: Mask) -> Matrix:
    """Return the Cholesky factor of some variables' matrix, padded with 0."""
    found = np.zeros_like(matrix)
    found[np.ix_(kept, kept)] = np.linalg.cholesky(matrix[np.ix_(kept, kept)])
    return found


class Likelihood:
    """The log likelihood of the `seen` cells. A variable of the clusters is repeated over rows."""

    def __init__(self, seen: Mask, is_within: Mask, clusters: Level) -> None:
        self._clusters, rows = clusters, np.arange(len(seen))
        self._by_row, self._by_cluster = seen & is_within, seen[clusters.first] & ~is_within
        self._patterns, self._pattern = np.unique(self._by_row, axis=0, return_inverse=True)
        self._members: Any = scipy.sparse.csr_array((np.ones(rows.size), (clusters.index, rows)))
        self._counts: Any = scipy.sparse.csr_array(
            (np.ones(rows.size), (clusters.index, self._pattern))
        )

    def at(self, table: Matrix, point: Estimates) -> tuple[float, Estimates]:
        """Return the log likelihood and its gradient."""
        clusters, between, size = self._clusters, point.between, table.shape[1]
        gaps, identity = table - point.means, np.eye(size)
        own = np.where(self._by_cluster, gaps[clusters.first], 0)
        gaps = np.where(self._by_row, gaps, 0)
        # The clusters' effects, given the variables of the clusters.
        given, sizes = _inverses(between, self._by_cluster)
        first, rest = _times(given, own), identity - between @ given
        centres, spread = first @ between, rest @ between
        # And then given the rows too.
        precisions, row_sizes = _inverses(point.within, self._patterns)
        by_row = precisions[self._pattern]
        gaps = gaps - centres[clusters.index]
        weighted = _times(by_row, gaps)
        totals = self._members @ weighted
        information = (self._counts @ precisions.reshape(-1, size**2)).reshape(-1, size, size)
        ratio = identity + spread @ information
        left = np.linalg.solve(ratio, spread)
        shifts = _times(left, totals)
        squares = np.sum(first * own) + np.sum(weighted * gaps) - np.sum(shifts * totals)
        volume = sizes.sum() + row_sizes[self._pattern].sum() + np.linalg.slogdet(ratio)[1].sum()

        scores = weighted - _times(by_row, shifts[clusters.index])
        unsure = (self._counts.T @ left.reshape(-1, size**2)).reshape(-1, size, size)
        within = scores.T @ scores + (precisions @ unsure @ precisions).sum(axis=0)
        back = rest.transpose(0, 2, 1)
        whole = first + _times(back, self._members @ scores)
        curvature = given + back @ (information - information @ left @ information) @ rest
        scores[clusters.first] += whole * self._by_cluster
        return float(-(squares + volume) / 2), Estimates(
            scores,
            (within - information.sum(axis=0)) / 2,
            (whole.T @ whole - curvature.sum(axis=0)) / 2,
        )


class ClusteredNormal:
    def __init__(
        self,
        seen: Mask,
        clusters: Level,
        regressors: tuple[Matrix, Matrix],
        start: Estimates,
        is_diagonal: bool = False,
    ) -> None:
        """Take the `regressors` of the clusters, with the constant, and then those of the rows."""
        is_within, is_between = np.diag(start.within) > 0, np.diag(start.between) > 0
        self._likelihood, self._clusters = Likelihood(seen, is_within, clusters), clusters
        count, size = seen.shape
        noise = start.within * len(clusters) / count
        between = start.between + _RIDGE * np.diag(np.diag(noise) * is_between)
        self._start = start._replace(between=between)
        self._roots = [_root(start.within, is_within), _root(between, is_between)]
        self._units = [
            self._roots[0] / math.sqrt(count),
            _root(between + noise, is_between) / math.sqrt(len(clusters)),
        ]
        upper = _basis(regressors[0][clusters.first])[clusters.index]
        lower = _scaled(regressors[1] - regressors[1].mean(axis=0))
        lower = _basis(lower - upper @ np.linalg.lstsq(upper, lower, rcond=None)[0], False)
        self._bases = [lower, upper]
        self._slope_units = [self._roots[0], _root(between + noise, np.ones(size, bool))]
        shape = np.eye(size, dtype=bool) if is_diagonal else np.tri(size, dtype=bool)
        self._free = [shape & np.outer(own, own) for own in (is_within, is_between)]
        self._free += [
            np.tile(is_within, (lower.shape[1], 1)),
            np.ones((upper.shape[1], size), bool),
        ]
        self.size = sum(int(each.sum()) for each in self._free)
        # How many slopes and intercepts each variable has.
        self.slopes = self._free[2].sum(axis=0) + upper.shape[1]

    def _unpacked(self, vector: Vector) -> tuple[Estimates, list[Matrix]]:
        parts = [np.zeros(each.shape) for each in self._free]
        pieces = np.split(vector, np.cumsum([each.sum() for each in self._free])[:-1])
        for part, free, piece in zip(parts, self._free, pieces, strict=True):
            part[free] = piece
        roots = [self._roots[k] + self._units[k] @ parts[k] for k in (0, 1)]
        moves = (self._bases[k] @ parts[2 + k] @ self._slope_units[k].T for k in (0, 1))
        return Estimates(self._start.means + sum(moves), *(x @ x.T for x in roots)), roots

    def _loss(self, vector: Vector, table: Matrix) -> tuple[float, Vector]:
        point, roots = self._unpacked(vector)
        value, slope = self._likelihood.at(table, point)
        parts = [2 * self._units[k].T @ slope[1 + k] @ roots[k] for k in (0, 1)]
        parts += [self._bases[k].T @ slope.means @ self._slope_units[k] for k in (0, 1)]
        return -value, -np.concatenate([x[free] for x, free in zip(parts, self._free, strict=True)])

    def maximize(self, table: Matrix) -> tuple[Estimates, float, float]:
        """Return the estimates, their log likelihood, and its gain over that of the start."""
        from scipy.optimize import minimize  # slow to import

        origin = np.zeros(self.size)
        first = self._loss(origin, table)[0]
        options: Any = {"maxiter": _MOST_STEPS, "maxcor": 30, "ftol": 0, "gtol": 2e-3}
        try:
            found = minimize(self._loss, origin, (table,), "L-BFGS-B", jac=True, options=options)
            is_found = np.isfinite(found.fun) and np.abs(found.jac).max() < 0.1
        except np.linalg.LinAlgError:
            is_found = False
        if not is_found:
            raise FacsemError(
                "the data have too few clusters or rows, or variables that are too nearly "
                "collinear, for unrestricted covariance matrices to hold the model against"
            )
        return self._unpacked(found.x)[0], -float(found.fun), first - float(found.fun)

    def squared_score(self, table: Matrix) -> float:
        """Return a cheap statistic that is nearly proportional to the gain of `maximize`."""
        return float(np.sum(self._loss(np.zeros(self.size), table)[1] ** 2))

    def simulate(self, rng: np.random.Generator) -> Matrix:
        """Draw a complete table from the start."""
        means, clusters = self._start.means, self._clusters
        effects = rng.normal(size=(len(clusters), means.shape[1])) @ self._roots[1].T
        noise = rng.normal(size=means.shape) @ self._roots[0].T
        return np.asarray(means + effects[clusters.index] + noise)


def _scaled(columns: Matrix) -> Matrix:
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(lengths, lengths, 1))


def _basis(columns: Matrix, is_raw: bool = True) -> Matrix:
    """Return orthonormal columns of the same span. Unless raw, they had a length of 1 at most."""
    if not columns.size:
        return columns
    vectors, sizes, _ = scipy.linalg.svd(
        _scaled(columns) if is_raw else columns, full_matrices=False
    )
    return np.asarray(vectors[:, sizes > 1e-9])
