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
from facsem.kernels.summaries import diagnostic_series, effective_size

_DIRECT_LAGS = 200  # beyond these, a Fourier transform is quicker
_NONE_KNOWN = np.empty(0)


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
    split = np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]], dtype=np.float64)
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
    series, between = np.empty((4, *split.shape)), np.empty(4)
    ends = np.array([_quantile(every, 0.05), _quantile(every, 0.95)])
    diagnostic_series(split.ravel(), ordered, order, _scores(split.size), ends, series, between)
    bulk, *tails = (_effective_size(series[k], between[k]) for k in (0, 2, 3))
    return Summary(*moments, bulk, min(tails), max(_rhat(series[k], between[k]) for k in (0, 1)))


def _rhat(centred: Matrix, between: float) -> float:
    count, length = centred.shape
    within = np.einsum("ij,ij->", centred, centred) / (count * (length - 1))
    if within <= 1e-12:
        return math.inf if between > 1e-12 else 1.0
    return math.sqrt(between / within + (length - 1) / length)


def _effective_size(centred: Matrix, between: float) -> float:
    if not math.isnan(found := effective_size(centred, between, _NONE_KNOWN, _DIRECT_LAGS)):
        return found
    length = centred.shape[1]
    size = 1 << (2 * length - 1).bit_length()
    power = (np.abs(np.fft.rfft(centred, size)) ** 2).sum(axis=0)
    return effective_size(centred, between, np.fft.irfft(power, size) / centred.size, length)
