"""The density at zero of linear constraints on the parameters, from draws of those."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from facsem.arrays import Matrix, Vector

_BATCHES = 20  # of successive draws, for the Monte Carlo error
_LEAST_EFFECTIVE = 50  # draws under the kernel, for each constraint
_LOG_RADII = np.linspace(-7, 7, 71)  # the nodes of the quadrature along a ray
_RELATED = 0.15  # rank correlation with a constraint
_CELLS_AT_ONCE = 2_000_000


def _jackknife(estimate: Callable[[np.ndarray], float], count: int) -> tuple[float, float]:
    """Return an estimate from all draws, and its standard error by leaving out batches."""
    batch = np.arange(count) * _BATCHES // count
    others = [estimate(batch != k) for k in range(_BATCHES)]
    return estimate(batch >= 0), float(np.std(others) * math.sqrt(_BATCHES - 1))


def local_log_density(values: Matrix) -> tuple[float, float]:
    """Return the log density at zero of draws in rows, and its Monte Carlo error.

    This is the local likelihood estimate of a normal density under a normal kernel (Hjort and
    Jones, 1996). It is exact for normal draws at any bandwidth, and follows other shapes where
    draws lie near zero. Where none do, the kernel widens, and it tends to the normal approximation.
    """
    count, size = values.shape
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(values.T)))
    scores = np.linalg.solve(factor, values.T).T
    log_kernel = -0.5 * np.sum(scores**2, axis=1) / size
    # The further the fit must reach, the more draws it needs.
    least = _LEAST_EFFECTIVE * size * max(np.sum(scores.mean(axis=0) ** 2) / (3 + size), 1) ** 2
    for _ in range(30):
        shares = special.softmax(log_kernel)
        if 1 / (shares @ shares) >= min(least, 0.9 * count):
            break
        log_kernel /= 1.5

    def estimate(kept: np.ndarray) -> float:
        own, shares = scores[kept], special.softmax(log_kernel[kept])
        mean = shares @ own
        spread = (own - mean).T * shares @ (own - mean)
        normal = mean @ np.linalg.solve(spread, mean) + np.linalg.slogdet(2 * math.pi * spread)[1]
        mass = special.logsumexp(log_kernel[kept]) - math.log(len(own))
        return float(mass - normal / 2 - np.log(np.diag(factor)).sum())

    return _jackknife(estimate, count)


class Directions(NamedTuple):
    moves: Matrix  # of the parameters, for a rise of 1 in each constraint
    factor: Matrix  # Cholesky's, of the constraints' spread


def prior_directions(draws: Matrix, slopes: Matrix) -> Directions:
    """Regress the prior's draws on the constraints, whose derivatives are the rows of `slopes`.

    The residuals are "the other parameters": under the default prior, for one, not an intercept
    but the mean at the predictors' means. Priors may lack moments, so the regression is that of a
    multivariate Cauchy distribution.
    """
    values = draws @ slopes.T
    moving = np.ptp(draws, axis=0) > 0
    ranks = np.argsort(np.argsort(np.hstack([values, draws[:, moving]]), axis=0), axis=0)
    size = values.shape[1]
    moving[moving] = (
        np.abs(np.atleast_2d(np.corrcoef(ranks.T))[:size, size:]).max(axis=0) > _RELATED
    )
    moving |= slopes.any(axis=0)
    centred = draws[:, moving] - np.median(draws[:, moving], axis=0)
    units = np.median(np.abs(centred), axis=0)
    centred, shape = centred / units, np.eye(units.size)
    for _ in range(20):
        distances = np.sum(centred @ np.linalg.pinv(shape) * centred, axis=1)
        shape = centred.T * ((1 + units.size) / (1 + distances)) @ centred / len(centred)
    across = slopes[:, moving] @ (shape * np.outer(units, units))
    spread, directions = across @ slopes[:, moving].T, np.zeros_like(slopes)
    directions[:, moving] = np.linalg.solve(spread, across)
    return Directions(directions, np.asarray(np.linalg.cholesky(spread), np.float64))


class Rays:
    """The density at zero given the other parameters, from a joint density that lacks its constant.

    That constant is an integral over the constraints. It is taken along rays in random directions,
    by quadrature. So nothing is smoothed, and it serves any number of constraints.
    """

    def __init__(
        self,
        log_density: Callable[[Matrix], Vector],
        directions: Directions,
        origins: Matrix,
        rng: np.random.Generator,
    ) -> None:
        """The `origins` are draws of all parameters, at which the constraints are zero."""
        self._factor, size = directions.factor, len(directions.factor)
        units = rng.normal(size=(len(origins), size))
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        steps = np.stack([units, -units], axis=1).reshape(-1, size) @ self._factor.T
        origins, steps = origins.repeat(2, axis=0), steps @ directions.moves
        # Each ray's nodes are shifted, so that a bound of the support biases no integral.
        width = _LOG_RADII[1] - _LOG_RADII[0]
        self._log_radii = _LOG_RADII + width * rng.random((len(origins), 1))
        along = np.empty_like(self._log_radii)
        pieces = -(-along.size * origins.shape[1] // _CELLS_AT_ONCE)
        for own in np.array_split(np.arange(len(origins)), min(pieces, len(origins))):
            points = origins[own, None] + np.exp(self._log_radii[own, :, None]) * steps[own, None]
            along[own] = log_density(points.reshape(-1, origins.shape[1])).reshape(own.size, -1)
        sphere = math.log(2) + size / 2 * math.log(math.pi) - math.lgamma(size / 2)
        volume = sphere + math.log(width) + np.log(np.diag(self._factor)).sum()
        self._log_masses = along + size * self._log_radii + volume - log_density(origins)[:, None]

    def log_density(self) -> tuple[float, float]:
        """Return the log of the density's harmonic mean over the origins, and its error."""
        masses = special.logsumexp(self._log_masses.reshape(-1, 2 * _LOG_RADII.size), axis=1)
        return _jackknife(
            lambda kept: math.log(2 * kept.sum()) - special.logsumexp(masses[kept]), masses.size
        )

    def narrowing(self, posterior: Matrix, times: float) -> float:
        """Return what the log Bayes factor gains if the prior is made so many times narrower.

        The prior is multiplied by a normal kernel that is 1 at zero. The gain is then the ratio of
        the kernel's means under the posterior and under the prior.
        """
        size = posterior.shape[1]
        log_radii, shares = self._log_radii.ravel(), special.softmax(self._log_masses).ravel()
        order = np.argsort(log_radii)
        median = log_radii[order][np.searchsorted(shares[order].cumsum(), 0.5)]
        precision = (times**2 - 1) * special.chdtri(size, 0.5) / math.exp(2 * median)
        squares = np.sum(np.linalg.solve(self._factor, posterior.T) ** 2, axis=0)
        after = special.logsumexp(-0.5 * precision * squares)
        before = shares @ np.exp(-0.5 * precision * np.exp(2 * log_radii))
        return float(after - math.log(len(posterior)) - math.log(before))
