"""Keeping imputations within bounds, without the bias of cutting off a normal distribution's tail.

The model says that a value is N(m, s^2) given the rest of its row. Truncating that would move the
mean away from the bound and shrink the variance, which is the known fault of rejecting or squeezing
draws. So the value is drawn from a truncated normal regression on m instead: N(a + b m, t^2) within
the bounds. We choose a, b and t so that, over the rows where the variable is observed, it has the
mean, the variance and the covariance with m that the model gives. That minimizes the Kullback-
Leibler divergence from the model's moments, and changes nothing if the bounds are far away.

A draw keeps its quantile, so whatever else it depends on is kept too.
"""

import numpy as np
from scipy import special

from facsem.arrays import Vector

_MOST_ROWS = 1000
_RIDGE = 1e-4  # keeps the solution finite where no truncated normal has the model's moments
_PRECISIONS = (0.02, 50.0)  # relative to the model's; at the least it is nearly exponential


def _lower_tail(lower: Vector, upper: Vector) -> tuple[Vector, Vector, Vector]:
    """Mirror the intervals that lie mostly above 0. Return their signs and their ends' log CDFs."""
    signs = np.where(lower > -upper, -1.0, 1.0)
    ends = np.sort([signs * lower, signs * upper], axis=0)
    return signs, special.log_ndtr(ends[0]), special.log_ndtr(ends[1])


def truncated(
    values: Vector, means: Vector, observed_means: Vector, sd: float, lower: float, upper: float
) -> Vector:
    """Carry values from N(means, sd^2) to the same quantiles of the truncated regression.

    `observed_means` are the model's means in the rows where the variable is observed.
    """
    from scipy import optimize

    origin = float(observed_means.mean())
    ends = (np.array([lower, upper]) - origin) / sd
    scores = np.sort(observed_means - origin)[:: 1 + observed_means.size // _MOST_ROWS] / sd
    spread = np.sqrt(np.mean(scores**2) + 1)

    def law(parameters: Vector, at: Vector) -> tuple[Vector, float]:
        shift, stretch, precision = parameters
        return at + (shift + stretch * at / spread) / precision, precision**-0.5

    def divergence(parameters: Vector) -> float:
        """The mean of minus the log density, were the values N(scores, 1)."""
        location, scale = law(parameters, scores)
        _, below, above = _lower_tail((ends[0] - location) / scale, (ends[1] - location) / scale)
        log_mass = above + np.log(-np.expm1(below - above))
        misfit = 0.5 * ((scores - location) ** 2 + 1) / scale**2 + np.log(scale) + log_mass
        return float(misfit.mean() + _RIDGE * np.sum((parameters - start) ** 2))

    start = np.array([0.0, 0.0, 1.0])
    limits = [(-20.0, 20.0), (-0.9 * _PRECISIONS[0] * spread, 20.0), _PRECISIONS]
    best = optimize.minimize(divergence, start, method="L-BFGS-B", bounds=limits).x
    location, scale = law(best, (means - origin) / sd)
    signs, below, above = _lower_tail((ends[0] - location) / scale, (ends[1] - location) / scale)
    noise = signs * (values - means) / sd
    log_share = np.logaddexp(below + special.log_ndtr(-noise), above + special.log_ndtr(noise))
    drawn = location + scale * signs * special.ndtri_exp(np.minimum(log_share, -1e-300))
    return np.asarray(np.clip(origin + sd * drawn, lower, upper))
