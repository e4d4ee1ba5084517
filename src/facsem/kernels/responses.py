"""Integrating out and drawing the latent responses of probit variables.

Each row's category confines its response to an interval, within which the response is normal.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner
from facsem.kernels.linear import TILE, add_scaled, dot, fill
from facsem.kernels.normal import FAR, draw_intervals, interval_moments, invert_intervals

# The fields of a row of `Responses.table`. A nominal variable has a row for each of its latent
# differences, which stand in consecutive columns of `z`; an ordinal one has OWN = 0. The
# category column holds each row's category, or the number of categories for "any". BELOW and
# MASSES are scratch columns, in which `integrate_response` leaves its work for the next draw.
CATEGORY_COLUMN, CATEGORIES, OWN, FIRST_COLUMN, BELOW, MASSES, THRESHOLDS = range(7)


class Responses(NamedTuple):
    table: IntMatrix  # from THRESHOLDS on: the tape nodes of an ordinal variable's thresholds
    scratch: Matrix  # three rows of TILE values, and the ends of every category's interval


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
def _standardize(
    responses: Responses, r: int, z: Matrix, columns: Ints, slopes: Vector, sd: float, start: int
) -> int:
    """Write a tile's means and standardized interval ends to scratch. Returns the tile's size."""
    spec, scratch = responses.table[r], responses.scratch
    categories = z[spec[CATEGORY_COLUMN], start : start + TILE]
    size = categories.size
    mean, lower, upper = scratch[0, :size], scratch[1, :size], scratch[2, :size]
    fill(mean, 0.0)
    for j in range(columns.size):
        if slopes[j] != 0:
            add_scaled(mean, slopes[j], z[columns[j], start:])
    if spec[OWN] == 0:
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
    for start in range(0, z.shape[1], TILE):
        size = _standardize(responses, r, z, columns, slopes, sd, start)
        at_lower, at_upper = scratch[1, :size], scratch[2, :size]
        below, masses = z[spec[BELOW], start:], z[spec[MASSES], start:]
        tile_probability, tile_excess = interval_moments(at_lower, at_upper, below, masses)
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
    for start in range(0, z.shape[1], TILE):
        size = _standardize(responses, r, z, columns, slopes, sd, start)
        mean, drawn, out = scratch[0], uniforms[start:], response[start:]
        if is_evaluated:
            below, masses = z[spec[BELOW], start:], z[spec[MASSES], start:]
            invert_intervals(scratch[1, :size], scratch[2], below, masses, drawn)
        else:
            draw_intervals(scratch[1, :size], scratch[2], drawn)
        for i in range(size):
            out[i] = mean[i] + sd * drawn[i]
