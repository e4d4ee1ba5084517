"""Calling the GHK simulator of `kernels/ghk.py`, on quasi-random points."""

import numpy as np

from facsem.arrays import IntMatrix, Matrix, Stack
from facsem.kernels import ghk
from facsem.kernels.ghk import Observations, RowLikelihoods
from facsem.kernels.normal import FAR
from facsem.sampling.integrals.particles import sobol_digits
from facsem.sampling.settings import generator


def row_likelihoods(
    means: Stack,
    log_weights: Matrix,
    lower: Matrix,
    upper: Matrix,
    covariances: Matrix,
    order: IntMatrix,
    tilts: Matrix,
    points: int,
    stream: int,
) -> RowLikelihoods:
    """Simulate the log likelihood of each row of normal variables, and its gradient.

    The arrays' axes are rows, variables and guesses at the means. There is one guess, or one for
    each point, and `log_weights` are their log probabilities. Equal ends stand for an exact value,
    and NaN for a missing one. Each row's variables are simulated in its `order`, the missing last.
    """
    rows, size = lower.shape
    seen = Observations(
        np.ascontiguousarray(means),
        np.ascontiguousarray(log_weights),
        np.ascontiguousarray(np.clip(lower, -FAR, FAR)),
        np.ascontiguousarray(np.clip(upper, -FAR, FAR)),
        np.ascontiguousarray(order),
        np.sum(~np.isnan(lower), axis=1, dtype=np.int64),
        tilts,
        np.ascontiguousarray(sobol_digits(size, points).T),
        generator(0, stream).integers(2**ghk.SHARE_BITS, size=(rows, size)),
    )
    shapes = [rows, means.shape, *[lower.shape] * 2, (rows, size, size), lower.shape]
    found = RowLikelihoods(*map(np.zeros, shapes))
    work = np.empty((ghk.WORK_MATRICES, max(size, ghk.SPARE_ROWS), points))
    ghk.simulate_rows(seen, covariances, work, np.empty((2, size, size)), found)
    return found
