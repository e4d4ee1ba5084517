"""Rank-normalised split R-hat, and bulk and tail effective sample sizes.

These are the definitions of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and they give
ArviZ's figures. They are computed here because one sort can serve them all, and the quantiles too.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from facsem.arrays import Matrix, Vector
from facsem.kernels.summaries import autocovariances, normal_scores

_DIRECT_LAGS = (12, 100)  # beyond these, a Fourier transform is quicker


class Summary(NamedTuple):
    median: float
    mean: float
    sd: float
    lower: float
    upper: float
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    rhat: float = math.nan


def fixed_at(value: float) -> Summary:
    return Summary(value, value, 0.0, value, value)


@lru_cache(maxsize=1)
def _scores(size: int) -> Vector:
    """The normal score of every half rank."""
    return np.asarray(special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))


def _quantile(ordered: Vector, probability: float) -> float:
    position = probability * (ordered.size - 1)
    low, high = ordered[math.floor(position)], ordered[math.ceil(position)]
    return float(low + (high - low) * (position % 1))


def summarize(draws: Matrix) -> Summary:
    """Summarize one quantity, from a matrix of its draws with a row for each chain."""
    if not np.isfinite(draws).all():
        return Summary(*[math.nan] * 5)
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])
    order = np.argsort(split, axis=None).astype(np.int64, copy=False)
    ordered = split.ravel()[order]
    every = ordered if split.size == draws.size else np.sort(draws, axis=None)
    median, lower, upper = (_quantile(every, p) for p in (0.5, 0.025, 0.975))
    if every[-1] - every[0] <= 1e-13 * abs(median):
        return fixed_at(median)
    with np.errstate(over="ignore"):  # an odds ratio in raw units can exceed 1e154
        moments = (median, float(draws.mean()), float(draws.std(ddof=1)), lower, upper)
    if half < 2:
        return Summary(*moments)
    scores = np.empty((3, split.size))
    normal_scores(ordered, order, _scores(split.size), np.empty_like(order), scores)
    bulk, folded = (each.reshape(split.shape) for each in scores[:2])
    tails = [
        _effective_size((split <= _quantile(every, p)).astype(np.float64)) for p in (0.05, 0.95)
    ]
    return Summary(*moments, _effective_size(bulk), min(tails), max(_rhat(bulk), _rhat(folded)))


def _rhat(draws: Matrix) -> float:
    length, means = draws.shape[1], draws.mean(axis=1)
    within = (np.einsum("ij,ij->", draws, draws) / len(draws) - length * np.mean(means**2)) / (
        length - 1
    )
    if within <= 1e-12:
        return math.inf if np.ptp(means) > 0 else 1.0
    return math.sqrt(means.var(ddof=1) / within + (length - 1) / length)


def _autocovariances(centred: Matrix, lags: int) -> Vector:
    if lags <= _DIRECT_LAGS[-1]:
        autocovariances(centred, out := np.empty(lags))
        return out
    size = 1 << (2 * centred.shape[1] - 1).bit_length()
    power = (np.abs(np.fft.rfft(centred, size)) ** 2).sum(axis=0)
    return np.fft.irfft(power, size)[:lags] / centred.size


def _effective_size(draws: Matrix) -> float:
    """The effective sample size, by Geyer's (1992) initial monotone sequence."""
    length, means = draws.shape[1], draws.mean(axis=1)
    centred, most_pairs = draws - means[:, None], max((length - 1) // 2, 1)
    for lags in (*_DIRECT_LAGS, length):
        covariances = _autocovariances(centred, min(lags, 2 * most_pairs))
        if not (variance := covariances[0] + means.var(ddof=1)):
            return float(draws.size)
        correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / variance
        correlations[0] = 1
        pairs = correlations[::2][: covariances.size // 2] + correlations[1::2]
        if (pairs <= 0).any() or pairs.size == most_pairs:
            break
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else pairs.size - 1
    tail = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + tail
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
