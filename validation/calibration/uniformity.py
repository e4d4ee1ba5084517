"""Whether ranks are uniform, by the simultaneous test of Säilynoja, Bürkner and Vehtari (2022).

Under uniformity each point of the ranks' cumulative count is binomial. The statistic is the
smallest tail probability among the points, and its distribution is computed exactly.
"""

from bisect import bisect_left
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from validation.calibration.distributions import Array

Counts = NDArray[np.int64]  # how often each rank occurred


@cache
def _tails(total: int, ranks: int) -> Array:
    """For each rank, the smaller tail probability of each cumulative count from 0 to `total`."""
    counts, shares = np.arange(total + 1), np.arange(1, ranks + 1)[:, None] / ranks
    binomial = stats.binom(total, shares)
    return np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))


def _chance_of_reaching(tail: float, total: int, ranks: int) -> float:
    """That some point has so small a tail. Uniform counts are Poisson ones, given their total."""
    counts = np.arange(total + 1)
    step = stats.poisson.pmf(counts, total / ranks)
    inside, outside = (counts == 0).astype(float), np.zeros(total + 1)
    for tails in _tails(total, ranks):
        inside, outside = (np.convolve(each, step)[: total + 1] for each in (inside, outside))
        leaves = tails <= tail * (1 + 1e-9)  # mirror images tie, but for rounding
        inside, outside = inside * ~leaves, outside + inside * leaves
    return float(outside[-1] / (inside[-1] + outside[-1]))


def p_value(counts: Counts) -> float:
    total, ranks = int(counts.sum()), counts.size
    smallest = _tails(total, ranks)[np.arange(ranks), counts.cumsum()].min()
    return _chance_of_reaching(smallest, total, ranks)


def band(total: int, ranks: int, level: float) -> tuple[Counts, Counts]:
    """The bounds of each cumulative count, for a p-value of `level` or more."""
    tails = _tails(total, ranks)
    candidates = np.unique(tails)
    first = bisect_left(candidates, level, key=lambda tail: _chance_of_reaching(tail, total, ranks))
    inside = tails >= candidates[first]
    return inside.argmax(axis=1), total - inside[:, ::-1].argmax(axis=1)
