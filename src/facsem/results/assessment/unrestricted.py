"""A regression of continuous and ordinal outcomes with free slopes, thresholds and covariances.

It is a multivariate probit whose continuous outcomes are seen exactly. It can be simulated from,
and fitted by maximum likelihood with values missing at random.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.sampling.integrals.ghk import row_likelihoods

_POINTS = 64  # of the GHK simulator, for each row
_CELLS_AT_ONCE = 200_000
_MOST_STEPS, _MOST_HALVINGS = 200, 12
_TOLERANCE = 0.01  # the log likelihood that one more step is expected to gain


@dataclass(frozen=True)
class Rows:
    """Some rows of data. Where regressors are missing, each row has several guesses at them."""

    outcomes: Matrix  # by row and outcome: values, or categories from 0; NaN if missing
    regressors: Stack  # by row, regressor and guess; the first regressor is the constant
    log_probabilities: Matrix  # by row and guess; a row's probabilities sum to 1
    weights: Vector  # sampling weights
    tilts: Matrix | None = None  # of the simulator, by row and outcome

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(
            self.outcomes[rows],
            self.regressors[rows],
            self.log_probabilities[rows],
            self.weights[rows],
        )


Sample = Sequence[Rows]


@dataclass(frozen=True)
class Estimates:
    """An ordinal outcome's latent response has residual variance 1 and its first threshold at 0."""

    slopes: Matrix
    root: Matrix  # the Cholesky factor of the residuals' covariance matrix
    cuts: Matrix  # by outcome: category k lies between columns k and k + 1

    @property
    def covariances(self) -> Matrix:
        return self.root @ self.root.T


class Scores(NamedTuple):
    """Each row's log likelihood and its gradient."""

    log_likelihoods: Vector  # up to a constant
    gradients: Matrix
    tilts: Matrix  # those that would suit these parameters


class Unrestricted:
    """The model, with its parameters in one unbounded vector of four parts.

    They are the slopes; the correlations' Cholesky factor, with each row divided by its diagonal
    entry; the continuous outcomes' log SDs; and the logs of the gaps between thresholds.
    """

    def __init__(self, categories: Sequence[int], regressors: int) -> None:
        """Take each outcome's number of categories, which is 0 for a continuous one."""
        self._categories: Ints = np.array(categories)
        self._is_ordinal = self._categories > 0
        self._size, self._below = len(categories), np.tril_indices(len(categories), -1)
        gaps = [(j, k) for j, own in enumerate(categories) for k in range(1, own - 1)]
        self._gap_outcomes, self._gap_categories = np.array(gaps, np.int64).reshape(-1, 2).T
        parts = [self._size * regressors, self._below[0].size, int(np.sum(~self._is_ordinal))]
        self._ends = np.cumsum(parts)
        self.correlations: Ints = np.arange(*self._ends[:2])  # their places among the parameters

    def parameters(
        self, slopes: Matrix, covariances: Matrix, thresholds: Sequence[Vector]
    ) -> Vector:
        """Pack moments into a vector. Latent responses must have variance 1 in them."""
        sds, root = np.sqrt(np.diag(covariances)), np.linalg.cholesky(covariances)
        slopes = slopes.copy()
        slopes[:, 0] -= [own[0] if own.size else 0.0 for own in thresholds]
        gaps = [np.log(np.diff(own)) for own in thresholds]
        below = (root / np.diag(root)[:, None])[self._below]
        return np.concatenate([slopes.ravel(), below, np.log(sds[~self._is_ordinal]), *gaps])

    def estimates(self, parameters: Vector) -> Estimates:
        slopes, below, log_sds, log_gaps = np.split(parameters, self._ends)
        root = np.eye(self._size)
        root[self._below] = below
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        root[~self._is_ordinal] *= np.exp(log_sds)[:, None]
        gaps = np.zeros((self._size, max(self._categories.max(), 1) + 1))
        gaps[self._gap_outcomes, self._gap_categories + 1] = np.exp(log_gaps)
        cuts = np.cumsum(gaps, axis=1)
        cuts[np.arange(cuts.shape[1]) >= self._categories[:, None]] = np.inf
        cuts[:, 0] = -np.inf
        return Estimates(slopes.reshape(self._size, -1), root, cuts)

    def simulate(self, parameters: Vector, like: Rows, rng: np.random.Generator) -> Rows:
        """Draw new outcomes for the same regressors, missing in the same cells."""
        at = self.estimates(parameters)
        guess = np.argmax(
            like.log_probabilities + rng.gumbel(size=like.log_probabilities.shape), axis=1
        )
        values = like.regressors[np.arange(len(like)), :, guess] @ at.slopes.T
        values += rng.normal(size=values.shape) @ at.root.T
        categories = (values[..., None] > at.cuts[:, 1:]).sum(axis=2)
        values = np.where(self._is_ordinal, categories, values)
        return replace(like, outcomes=np.where(np.isnan(like.outcomes), np.nan, values))

    def _order(self, categories: IntMatrix, is_missing: np.ndarray) -> IntMatrix:
        """Order each row's outcomes: the continuous, then the ordinal from the rarest answer.

        That order makes the simulator more precise. The missing ones come last.
        """
        codes = categories + self._categories.max() * np.arange(self._size)
        counts = np.bincount(codes.ravel(), ~is_missing.ravel())[codes]
        ranks = np.where(is_missing, np.inf, np.where(self._is_ordinal, counts, -1))
        return np.argsort(ranks, axis=1, kind="stable")

    def _scores(self, at: Estimates, rows: Rows, stream: int) -> Scores:
        is_missing, values = np.isnan(rows.outcomes), np.nan_to_num(rows.outcomes)
        categories, each = (values * self._is_ordinal).astype(np.int64), np.arange(self._size)
        lower, upper = (
            np.where(self._is_ordinal & ~is_missing, at.cuts[each, end], rows.outcomes)
            for end in (categories, categories + 1)
        )
        found = row_likelihoods(
            at.slopes @ rows.regressors,
            rows.log_probabilities,
            lower,
            upper,
            at.covariances,
            self._order(categories, is_missing),
            rows.tilts if rows.tilts is not None else np.zeros(lower.shape),
            self._points(rows),
            stream,
        )
        parts = [
            (found.by_means @ rows.regressors.transpose(0, 2, 1)).reshape(len(rows), -1),
            *self._by_spreads(at, found.by_covariances),
            self._by_gaps(at, categories, found.by_lower, found.by_upper),
        ]
        gradients = np.hstack(parts) * rows.weights[:, None]
        return Scores(found.values * rows.weights, gradients, found.tilts)

    def _by_spreads(self, at: Estimates, by_covariances: Stack) -> tuple[Matrix, Matrix]:
        """Each row's derivatives by the correlations' parameters, and by the log SDs."""
        by_root = 2 * by_covariances @ at.root
        by_log_sds = (by_root * at.root).sum(axis=2)
        by_root -= by_log_sds[..., None] * at.root / np.diag(at.covariances)[:, None]
        by_below = (by_root * np.diag(at.root)[:, None])[:, self._below[0], self._below[1]]
        return by_below, by_log_sds[:, ~self._is_ordinal]

    def _by_gaps(
        self, at: Estimates, categories: IntMatrix, by_lower: Matrix, by_upper: Matrix
    ) -> Matrix:
        """Return each row's derivatives by the log gaps. A gap moves all thresholds above it."""
        j, k = self._gap_outcomes, self._gap_categories
        moved = by_upper[:, j] * (categories[:, j] >= k) + by_lower[:, j] * (categories[:, j] > k)
        return np.asarray(moved * (at.cuts[j, k + 1] - at.cuts[j, k]))

    def _points(self, rows: Rows) -> int:
        guesses = rows.regressors.shape[2]
        return _POINTS if guesses == 1 and self._is_ordinal.sum() > 1 else guesses

    def prepared(self, parameters: Vector, sample: Sample) -> Sample:
        """The sample in batches that fit the cache, with the simulator tilted for these values."""
        batches: list[Rows] = []
        for rows in sample:
            step = 1 + _CELLS_AT_ONCE // (self._size * max(rows.regressors.shape[2], self._size))
            batches += [rows[first : first + step] for first in range(0, len(rows), step)]
        if self._is_ordinal.sum() < 2:
            return batches
        pairs = zip(batches, self.scores(parameters, batches), strict=True)
        return [replace(rows, tilts=scores.tilts) for rows, scores in pairs]

    def scores(self, parameters: Vector, sample: Sample) -> Iterator[Scores]:
        """Yield the scores of each batch of a prepared sample."""
        at = self.estimates(parameters)
        return (self._scores(at, rows, stream) for stream, rows in enumerate(sample))

    def log_likelihood(self, parameters: Vector, sample: Sample) -> tuple[float, Vector]:
        """Return the log likelihood up to a constant, and its gradient."""
        value, gradient = 0.0, np.zeros_like(parameters)
        for values, scores, _ in self.scores(parameters, sample):
            value, gradient = value + values.sum(), gradient + scores.sum(axis=0)
        return value, gradient

    def _barrier(self, parameters: Vector, centre: Matrix) -> tuple[float, Vector]:
        """A penalty that keeps the covariance matrix from being singular, with its gradient.

        With many items the maximum often lies at a singular matrix, where the simulator fails.
        The penalty is the log likelihood of an imaginary row whose covariances are proportional to
        `centre`, the fitted model's. So it does not draw the correlations towards 0.
        """
        at = self.estimates(parameters)
        precision = np.linalg.inv(at.covariances)
        scale = np.sum(precision * centre) / self._size
        value = -2 * np.log(np.diag(at.root)).sum() - self._size * np.log(scale)
        by_covariances = precision @ centre @ precision / scale - precision
        gradient = np.zeros_like(parameters)
        gradient[self._ends[0] : self._ends[2]] = np.hstack(
            self._by_spreads(at, by_covariances[None])
        )[0]
        return value / 2, gradient / 2

    def maximize(self, start: Vector, sample: Sample, inverse: Matrix) -> tuple[Vector, float]:
        """The maximum-likelihood parameters, and the log likelihood that they gain over the start.

        `inverse` is a guess at the inverse of the information matrix.
        """
        centre, ordinal = self.estimates(start).covariances, int(self._is_ordinal.sum())
        # About the least that keeps the simulator accurate: of 200 people, 1 row for 6 items, 8
        # for 20 and 56 for 40.
        weight = ordinal * (0.1 + math.comb(ordinal, 2) / (3 * sum(map(len, sample))))

        def objective(parameters: Vector) -> tuple[float, Vector]:
            value, gradient = self.log_likelihood(parameters, sample)
            barrier, push = self._barrier(parameters, centre)
            return value + weight * barrier, gradient + weight * push

        best, gain = _bfgs(objective, start, inverse)
        penalty = self._barrier(start, centre)[0] - self._barrier(best, centre)[0]
        return best, gain + weight * penalty


def _bfgs(
    objective: Callable[[Vector], tuple[float, Vector]], start: Vector, inverse: Matrix
) -> tuple[Vector, float]:
    """Maximize by BFGS with step halving. Return the maximum, and its height above the start."""
    here, (first, gradient) = start, objective(start)
    value = first
    for _ in range(_MOST_STEPS):
        step = inverse @ gradient
        if 0.5 * gradient @ step < _TOLERANCE:
            break
        for _ in range(_MOST_HALVINGS):
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                new_value, new_gradient = objective(here + step)
                if new_value > value + 0.1 * gradient @ step and np.isfinite(new_gradient).all():
                    break
            step = step / 2
        else:
            break
        if (curvature := step @ (change := gradient - new_gradient)) > 0:
            pulled = inverse @ change
            other = (0.5 * (1 + change @ pulled / curvature) * step - pulled) / curvature
            inverse = inverse + np.outer(step, other) + np.outer(other, step)
        here, value, gradient = here + step, new_value, new_gradient
    return here, value - first
