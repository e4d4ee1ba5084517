"""Distributions of data, written from their definitions and sharing no code with facsem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]


class Unusable(Exception):
    """Thresholds are out of order, or the data lack a category or a gap. All is drawn again."""


@dataclass(frozen=True)
class Distribution:
    """A value for each row. The log density is NaN wherever one of its inputs is."""

    shape: tuple[int, ...]
    draw: Callable[[np.random.Generator], Array]
    log_density: Callable[[Array], Array]
    categories: int = 0


def gaussian(mean: Array, variance: Array | float) -> Distribution:
    return Distribution(
        mean.shape,
        lambda rng: rng.normal(mean, np.sqrt(variance)),
        lambda y: -0.5 * (np.log(variance) + (y - mean) ** 2 / variance),
    )


def multinormal(means: Array, covariance: Array) -> Distribution:
    root = np.linalg.cholesky(covariance)

    def log_density(y: Array) -> Array:
        scores = (y - means) @ np.linalg.inv(root).T
        return -0.5 * (scores**2).sum(axis=1) - np.log(np.diag(root)).sum()

    return Distribution(
        means.shape, lambda rng: means + rng.normal(size=means.shape) @ root.T, log_density
    )


def covariance_matrix(variances: Sequence[float], *correlations: float) -> Array:
    upper = np.zeros((len(variances),) * 2)
    upper[np.triu_indices(len(variances), 1)] = correlations
    return (np.eye(len(variances)) + upper + upper.T) * np.sqrt(np.outer(variances, variances))


def gamma(mean: Array, shape: float) -> Distribution:
    return Distribution(
        mean.shape,
        lambda rng: rng.gamma(shape, mean / shape),
        lambda y: stats.gamma.logpdf(y, shape, scale=mean / shape),
    )


def lognormal(mean: Array, variance: float) -> Distribution:
    logs = gaussian(mean, variance)
    return Distribution(
        mean.shape,
        lambda rng: np.exp(logs.draw(rng)),
        lambda y: logs.log_density(np.log(y)) - np.log(y),
    )


def student(mean: Array, squared_scale: float, df: float) -> Distribution:
    return Distribution(
        mean.shape,
        lambda rng: mean + np.sqrt(squared_scale) * rng.standard_t(df, mean.shape),
        lambda y: stats.t.logpdf(y, df, mean, np.sqrt(squared_scale)),
    )


def beta(log_odds: Array, precision: float) -> Distribution:
    a, b = precision * special.expit([log_odds, -log_odds])
    return Distribution(a.shape, lambda rng: rng.beta(a, b), lambda y: stats.beta.logpdf(y, a, b))


def tobit(mean: Array, variance: float, floor: float, ceiling: float) -> Distribution:
    """It draws values before censoring, and gives the density of those after it."""
    plain, sd = gaussian(mean, variance), np.sqrt(variance)
    tails = [special.log_ndtr((floor - mean) / sd), special.log_ndtr((mean - ceiling) / sd)]
    return Distribution(
        mean.shape,
        plain.draw,
        lambda y: np.select(
            [y <= floor, y >= ceiling], tails, plain.log_density(y) - np.log(2 * np.pi) / 2
        ),
    )


def yeo_johnson(mean: Array, variance: float, shape: float) -> Distribution:
    transformed = gaussian(mean, variance)

    def draw(rng: np.random.Generator) -> Array:
        z = transformed.draw(rng)
        power = np.where(z >= 0, shape, 2 - shape)
        return np.sign(z) * ((1 + power * np.abs(z)) ** (1 / power) - 1)

    def log_density(y: Array) -> Array:
        power = np.where(y >= 0, shape, 2 - shape)
        z = np.sign(y) * ((1 + np.abs(y)) ** power - 1) / power
        return transformed.log_density(z) + (power - 1) * np.log1p(np.abs(y))

    return Distribution(mean.shape, draw, log_density)


def _categorical(shares: Array) -> Distribution:
    """Codes from 0, with a row of `shares` for each."""

    def draw(rng: np.random.Generator) -> Array:
        return (rng.random(shares.shape[1]) > shares.cumsum(axis=0)[:-1]).sum(axis=0).astype(float)

    def log_density(y: Array) -> Array:
        return np.log(sum(dummy(y, code) * share for code, share in enumerate(shares)))

    return Distribution(shares[0].shape, draw, log_density, len(shares))


def dummy(codes: Array, code: int) -> Array:
    return np.where(np.isnan(codes), np.nan, codes == code)


def probit(mean: Array, *later_thresholds: float) -> Distribution:
    cuts = np.array([-np.inf, 0, *later_thresholds, np.inf])
    if (np.diff(cuts) <= 0).any():
        raise Unusable
    return _categorical(np.diff(special.ndtr(cuts[:, None] - mean), axis=0))


def cumulative_logit(mean: Array, *later_thresholds: float) -> Distribution:
    cuts = np.array([-np.inf, 0, *later_thresholds, np.inf])
    if (np.diff(cuts) <= 0).any():
        raise Unusable
    return _categorical(np.diff(special.expit(cuts[:, None] - mean), axis=0))


def is_positive(response: Array) -> Distribution:
    above = np.heaviside(response, 0)
    return _categorical(np.array([1 - above, above]))


def logit(*log_odds: Array) -> Distribution:
    odds = np.exp([np.zeros_like(log_odds[0]), *log_odds])
    return _categorical(odds / odds.sum(axis=0))


def multinomial_probit(*differences: Array) -> Distribution:
    """The largest of independent utilities of variance 1/2, by Gauss-Hermite quadrature."""
    means = np.sqrt(2) * np.array([np.zeros_like(differences[0]), *differences])
    nodes, weights = special.roots_hermitenorm(24)
    leads = [own - np.delete(means, k, axis=0) for k, own in enumerate(means)]
    wins = special.ndtr(np.array(leads)[..., None] + nodes).prod(axis=1)
    return _categorical(wins @ weights / weights.sum())


def poisson(log_mean: Array) -> Distribution:
    return Distribution(
        log_mean.shape,
        lambda rng: rng.poisson(np.exp(log_mean)).astype(float),
        lambda y: y * log_mean - np.exp(log_mean) - special.gammaln(y + 1),
    )


def negative_binomial(log_mean: Array, dispersion: float, lowest: int = 0) -> Distribution:
    """With `lowest` at 1, truncated at zero."""
    size, chance = 1 / dispersion, 1 / (1 + dispersion * np.exp(log_mean))
    left_out = lowest * chance**size

    def log_density(y: Array) -> Array:
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways + size * np.log(chance) + y * np.log1p(-chance) - np.log1p(-left_out)

    return Distribution(
        log_mean.shape,
        lambda rng: stats.nbinom.ppf(rng.uniform(left_out, np.ones_like(chance)), size, chance),
        log_density,
    )


def zero_inflated(log_odds: Array, count: Distribution) -> Distribution:
    share = special.expit(log_odds)
    return Distribution(
        count.shape,
        lambda rng: (rng.random(count.shape) > share) * count.draw(rng),
        lambda y: np.log(share * (y == 0) + (1 - share) * np.exp(count.log_density(y))),
    )


def two_part(nonzero: Distribution, amount: Distribution) -> Distribution:
    def log_density(y: Array) -> Array:
        amounts = amount.log_density(np.where(y == 0, np.nan, y))
        return nonzero.log_density(np.sign(y)) + np.where(y == 0, 0, amounts)

    return Distribution(amount.shape, lambda rng: nonzero.draw(rng) * amount.draw(rng), log_density)


def autoregressive(levels: Array, slopes: Array, variances: Array, times: Array) -> Distribution:
    """Series in long form. The first value of each, at time 1, is its level plus an innovation."""

    def draw(rng: np.random.Generator) -> Array:
        departures = rng.normal(0, np.sqrt(variances))
        for row in np.flatnonzero(times > 1):
            departures[row] += slopes[row] * departures[row - 1]
        return levels + departures

    def log_density(y: Array) -> Array:
        carried = np.where(times > 1, slopes * (np.roll(y, 1) - levels), 0)
        return gaussian(levels + carried, variances).log_density(y)

    return Distribution(levels.shape, draw, log_density)
