"""Integrating out and drawing the latent responses of probit variables.

Each row's category confines its response to an interval, within which the response is normal.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner
from facsem.kernels.linear import add_scaled, dot, fill
from facsem.kernels.normal import (
    FAR,
    far_tails,
    interval_masses,
    interval_moments,
    interval_quantiles,
)

# The fields of a row of `Responses.table`. A nominal variable has a row for each of its latent
# differences, which stand in consecutive columns of `z`; an ordinal one has OWN = 0. The
# category column holds each row's category, or the number of categories for "any". TAILS and
# MASSES are scratch columns, in which `integrate_response` leaves its work for the next draw.
CATEGORY_COLUMN, CATEGORIES, OWN, FIRST_COLUMN, TAILS, MASSES, THRESHOLDS = range(7)
_MOST_SELECTED = 7  # categories


class Responses(NamedTuple):
    table: IntMatrix  # from THRESHOLDS on: the tape nodes of an ordinal variable's thresholds
    scratch: Matrix  # three rows as long as a tile, and the ends of every category's interval


@inner
def set_ends(spec: Ints, values: Vector, ends: Matrix) -> bool:
    """Tabulate each category's interval. Returns False if the thresholds are out of order."""
    count = spec[CATEGORIES]
    ends[0, 0], ends[1, count - 1], ends[0, count], ends[1, count] = -FAR, FAR, -FAR, FAR
    for k in range(count - 1 if spec[OWN] == 0 else 0):
        ends[1, k] = ends[0, k + 1] = values[spec[THRESHOLDS + k]]
        if not ends[0, k] < ends[1, k] < FAR:
            return False
    return True


@inner
def _select(categories: Vector, ends: Vector, out: Vector) -> None:
    """Look up `ends` by comparisons, which vectorise as indexing does not."""
    e0, e1, e2, e3, e4, e5, e6, e7 = (
        ends[0],
        ends[1],
        ends[2],
        ends[3],
        ends[4],
        ends[5],
        ends[6],
        ends[7],
    )
    for i in range(out.size):
        k = categories[i]
        low = (e0 if k < 1 else e1) if k < 2 else (e2 if k < 3 else e3)
        high = (e4 if k < 5 else e5) if k < 6 else (e6 if k < 7 else e7)
        out[i] = low if k < 4 else high


@inner
def _standardize(
    responses: Responses, r: int, z: Matrix, columns: Ints, slopes: Vector, sd: float, start: int
) -> int:
    """Write a tile's means and standardized interval ends to scratch. Returns the tile's size."""
    spec, scratch = responses.table[r], responses.scratch
    categories = z[spec[CATEGORY_COLUMN], start : start + scratch.shape[1]]
    size = categories.size
    mean, lower, upper = scratch[0, :size], scratch[1, :size], scratch[2, :size]
    constant = 0.0
    for j in range(columns.size):
        constant += slopes[j] if columns[j] == 0 else 0.0  # z[0] is the column of ones
    fill(mean, constant)
    for j in range(columns.size):
        if slopes[j] != 0 and columns[j] != 0:
            add_scaled(mean, slopes[j], z[columns[j], start:])
    if spec[OWN] == 0 and spec[CATEGORIES] <= _MOST_SELECTED:
        _select(categories, scratch[3], lower)
        _select(categories, scratch[4], upper)
    elif spec[OWN] == 0:
        for i in range(size):
            category = np.uint32(categories[i])
            lower[i], upper[i] = scratch[3, category], scratch[4, category]
    else:
        for i in range(size):
            edge = 0.0  # the largest utility among the other categories
            for k in range(1, spec[CATEGORIES]):
                if k != spec[OWN]:
                    edge = max(edge, z[spec[FIRST_COLUMN] + k - 1, start + i])
            wins = categories[i] == spec[OWN]
            lower[i], upper[i] = edge if wins else -FAR, FAR if wins else edge
    scale = 1 / sd
    for i in range(size):
        lower[i], upper[i] = (lower[i] - mean[i]) * scale, (upper[i] - mean[i]) * scale
    return size


@inner
def integrate_response(
    responses: Responses,
    r: int,
    z: Matrix,
    columns: Ints,
    slopes: Vector,
    sd: float,
    values: Vector,
    adjoints: Vector,
    cross_moments: Vector,
) -> tuple[float, float]:
    """The log probability of the observed categories, if response `r` is N(slopes . z, sd^2).

    With t the standardized response given its category, it also returns the sum over rows of E[t^2]
    - 1, writes the sum of E[t] z to `cross_moments`, and adds the gradient in the thresholds to
    `adjoints`.
    """
    spec, scratch = responses.table[r], responses.scratch
    if not set_ends(spec, values, scratch[3:]):
        return math.nan, 0.0
    fill(cross_moments, 0.0)
    log_probability = excess = 0.0
    for start in range(0, z.shape[1], scratch.shape[1]):
        size = _standardize(responses, r, z, columns, slopes, sd, start)
        at_lower, at_upper = scratch[1, :size], scratch[2, :size]
        tails, masses = z[spec[TAILS], start:], z[spec[MASSES], start:]
        tile_probability, tile_excess = interval_moments(
            at_lower, at_upper, tails, masses, spec[OWN] > 0 or spec[CATEGORIES] == 2
        )
        log_probability += tile_probability
        excess += tile_excess
        categories = z[spec[CATEGORY_COLUMN], start:]
        for k in range(spec[CATEGORIES] - 1 if spec[OWN] == 0 else 0):
            slope = 0.0
            for i in range(size):
                up, down = at_upper[i], at_lower[i]
                slope += (up if categories[i] == k else 0.0) - (
                    down if categories[i] == k + 1 else 0.0
                )
            adjoints[spec[THRESHOLDS + k]] += slope / sd
        add_scaled(at_lower, -1.0, at_upper)
        for j in range(columns.size):
            cross_moments[j] += dot(at_lower, z[columns[j], start:])
    return log_probability, excess


@inner
def draw_response(
    responses: Responses,
    r: int,
    z: Matrix,
    columns: Ints,
    slopes: Vector,
    sd: float,
    values: Vector,
    uniforms: Vector,
    response: Vector,
    is_evaluated: bool,
) -> None:
    """Draw response `r` from N(slopes . z, sd^2), truncated to each row's interval."""
    spec, scratch = responses.table[r], responses.scratch
    set_ends(spec, values, scratch[3:])
    for start in range(0, z.shape[1], scratch.shape[1]):
        size = _standardize(responses, r, z, columns, slopes, sd, start)
        mean, lower, upper, out = scratch[0], scratch[1], scratch[2], response[start : start + size]
        tails, masses = z[spec[TAILS], start : start + size], z[spec[MASSES], start : start + size]
        if not is_evaluated:
            far_tails(lower, upper, tails)
            interval_masses(lower, upper, tails, masses)
        interval_quantiles(lower, upper, tails, masses, uniforms[start:], out)
        for i in range(size):
            out[i] = mean[i] + sd * out[i]
