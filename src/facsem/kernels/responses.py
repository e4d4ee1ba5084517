"""Integrating out and drawing the latent responses of probit variables.

Each row's category confines its response to an interval, within which the response is normal.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner
from facsem.kernels.linear import add_scaled, fill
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
_MOST_COMPARED = 5  # categories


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
def _few_intervals(
    categories: Vector, ends: Matrix, mean: Vector, scale: float, out: Matrix
) -> None:
    """Look up and standardize the ends by comparisons, which vectorise as indexing does not."""
    lower, upper = out[0], out[1]
    a0, a1, a2, a3, a4, a5 = ends[0, 0], ends[0, 1], ends[0, 2], ends[0, 3], ends[0, 4], ends[0, 5]
    b0, b1, b2, b3, b4, b5 = ends[1, 0], ends[1, 1], ends[1, 2], ends[1, 3], ends[1, 4], ends[1, 5]
    for i in range(mean.size):
        k, m = categories[i], mean[i]
        a = (a0 if k < 1 else a1) if k < 2 else (a2 if k < 3 else (a3 if k < 4 else a4))
        b = (b0 if k < 1 else b1) if k < 2 else (b2 if k < 3 else (b3 if k < 4 else b4))
        lower[i] = ((a if k < 5 else a5) - m) * scale
        upper[i] = ((b if k < 5 else b5) - m) * scale


@inner
def _means(z: Matrix, columns: Ints, slopes: Vector, start: int, out: Vector) -> None:
    constant, is_filled = 0.0, False
    for j in range(columns.size):
        constant += slopes[j] if columns[j] == 0 else 0.0  # z[0] is the column of ones
    for j in range(columns.size):
        slope, column = slopes[j], z[columns[j], start:]
        if slope == 0 or columns[j] == 0:
            continue
        if is_filled:
            add_scaled(out, slope, column)
        else:
            for i in range(out.size):
                out[i] = constant + slope * column[i]
        is_filled = True
    if not is_filled:
        fill(out, constant)


@inner
def _standardize(
    responses: Responses,
    r: int,
    z: Matrix,
    columns: Ints,
    slopes: Vector,
    sd: float,
    start: int,
    size: int,
) -> None:
    """Write a tile's means and standardized interval ends to scratch."""
    spec, scratch, scale = responses.table[r], responses.scratch, 1 / sd
    categories = z[spec[CATEGORY_COLUMN], start:]
    mean, lower, upper = scratch[0, :size], scratch[1], scratch[2]
    _means(z, columns, slopes, start, mean)
    if spec[OWN] == 0 and spec[CATEGORIES] <= _MOST_COMPARED:
        _few_intervals(categories, scratch[3:], mean, scale, scratch[1:])
    elif spec[OWN] == 0:
        for i in range(size):
            a, b = scratch[3, np.uint32(categories[i])], scratch[4, np.uint32(categories[i])]
            lower[i], upper[i] = (a - mean[i]) * scale, (b - mean[i]) * scale
    else:
        fill(lower[:size], 0.0)  # becomes the largest utility among the other categories
        for k in range(1, spec[CATEGORIES]):
            other = z[spec[FIRST_COLUMN] + k - 1, start:]
            for i in range(size if k != spec[OWN] else 0):
                lower[i] = other[i] if other[i] > lower[i] else lower[i]
        own = spec[OWN]
        for i in range(size):
            edge, wins = (lower[i] - mean[i]) * scale, categories[i] == own
            lower[i], upper[i] = edge if wins else -FAR, FAR if wins else edge


@inner
def _threshold_slopes(
    categories: Vector, at_lower: Vector, at_upper: Vector, first: float
) -> tuple[float, float, float, float]:
    """The log probability's slopes in four thresholds: the densities below, less those above."""
    a = b = c = d = 0.0
    for i in range(at_lower.size):
        k, up, down = categories[i] - first, at_upper[i], -at_lower[i]
        a += up if k == 0 else (down if k == 1 else 0.0)
        b += up if k == 1 else (down if k == 2 else 0.0)
        c += up if k == 2 else (down if k == 3 else 0.0)
        d += up if k == 3 else (down if k == 4 else 0.0)
    return a, b, c, d


@inner
def integrate_response(
    responses: Responses,
    r: int,
    z: Matrix,
    rows: int,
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
    for start in range(0, rows, scratch.shape[1]):
        size = min(scratch.shape[1], rows - start)
        _standardize(responses, r, z, columns, slopes, sd, start, size)
        at_lower, at_upper = scratch[1, :size], scratch[2, :size]
        tails, masses = z[spec[TAILS], start:], z[spec[MASSES], start:]
        tile_probability, tile_excess = interval_moments(
            at_lower, at_upper, tails, masses, spec[OWN] > 0 or spec[CATEGORIES] == 2
        )
        log_probability += tile_probability
        excess += tile_excess
        categories, cuts = z[spec[CATEGORY_COLUMN], start:], spec[THRESHOLDS:]
        count = spec[CATEGORIES] - 1 if spec[OWN] == 0 else 0
        for first in range(0, count, 4):
            found = _threshold_slopes(categories, at_lower, at_upper, float(first))
            for k in range(min(4, count - first)):
                adjoints[cuts[first + k]] += found[k] / sd
        for j in range(columns.size):
            column, moment = z[columns[j], start:], 0.0
            for i in range(size):
                moment += (at_lower[i] - at_upper[i]) * column[i]
            cross_moments[j] += moment
    return log_probability, excess


@inner
def draw_response(
    responses: Responses,
    r: int,
    z: Matrix,
    rows: int,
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
    for start in range(0, rows, scratch.shape[1]):
        size = min(scratch.shape[1], rows - start)
        _standardize(responses, r, z, columns, slopes, sd, start, size)
        mean, lower, upper, out = scratch[0], scratch[1], scratch[2], response[start : start + size]
        tails, masses = z[spec[TAILS], start : start + size], z[spec[MASSES], start : start + size]
        if not is_evaluated:
            far_tails(lower, upper, tails)
            interval_masses(lower, upper, tails, masses)
        interval_quantiles(lower, upper, tails, masses, uniforms[start:], out)
        for i in range(size):
            out[i] = mean[i] + sd * out[i]
