"""Backcasts: a variable's values before each series' first occasion, predicted from its data."""

from dataclasses import dataclass

import numpy as np

from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.data.design import Design

_LEAST_T_OF_A_TREND = 4.0  # a trend is extrapolated far, so one that may be noise is left out
_LEAST_SD = 1e-3  # relative to the variable's own; an exact backcast would have no density


@dataclass(frozen=True)
class Backcast:
    """Predicted values before the first occasion. Each vector is constant within a series."""

    last: Vector  # one occasion before the first
    earlier: Vector  # two occasions before it
    drift: Vector  # the change with each further step back
    sd: float  # of the error in `last`

    def at(self, steps: int) -> Vector:
        """Return the prediction for `steps` occasions before the first."""
        return self.last if steps == 1 else self.earlier + (steps - 2) * self.drift


def exact_backcast(past: Matrix, values: Vector) -> Backcast:
    """Backcast a function of time, given its values one to four occasions back in `past`.

    It is extrapolated if it is linear there, and otherwise held.
    """
    is_linear = np.allclose(past[3] - past[2], past[2] - past[1], atol=0)
    return Backcast(past[0], past[1], (past[2] - past[1]) * is_linear, _least_sd(values))


def estimated_backcast(values: Vector, design: Design) -> Backcast:
    """Backcast by a common linear trend plus each series' own level. Missing values are NaN.

    The last value before the series also follows the first within it, as far as the variable is
    autocorrelated.
    """
    trend = _trend(values, design)
    detrended = values - trend * design.position
    grand, shrinkage = np.nanmean(detrended), _variance_ratio(detrended, design)
    totals = design.series.totals(np.nan_to_num(detrended - grand))
    counts = design.series.totals(~np.isnan(values))
    level = grand + (totals / np.maximum(counts + shrinkage, 1))[design.series.index]
    filled = np.where(np.isnan(values), level, detrended)
    last, sd = _one_step_back(filled, np.isnan(values), shrinkage, design)
    if not trend:
        last = np.clip(last, np.nanmin(values), np.nanmax(values))
    drift = np.full(len(design), -trend)
    return Backcast(last + drift, level + 2 * drift, drift, max(sd, _least_sd(values)))


def _least_sd(values: Vector) -> float:
    return _LEAST_SD * (float(np.nanstd(values)) or 1.0)


def _trend(values: Vector, design: Design) -> float:
    """Return the within-series slope on time, or 0 unless it is clearly significant."""
    times = np.where(np.isnan(values), np.nan, design.position)
    x, y = times - design.series.means(times), values - design.series.means(values)
    if not (squares := np.nansum(x * x)):
        return 0.0
    slope = np.nansum(x * y) / squares
    error = np.sqrt(np.nanmean((y - slope * x) ** 2) / squares)
    return float(slope) if abs(slope) > _LEAST_T_OF_A_TREND * error else 0.0


def _variance_ratio(values: Vector, design: Design) -> float:
    """Return the variance within series divided by that between them, by one-way ANOVA."""
    series = design.series
    means, counts = series.means(values), series.totals(~np.isnan(values))
    within = np.nansum((values - means) ** 2) / max(np.sum(np.maximum(counts - 1, 0)), 1)
    squares = (means[series.first] - np.nanmean(values)) ** 2
    between = np.nanmean(squares - within / np.maximum(counts, 1))
    return float(within / between) if between > 0 else np.inf


def _one_step_back(
    filled: Vector, missing: Mask, shrinkage: float, design: Design
) -> tuple[Vector, float]:
    """Predict the value before each series' first, and return the residual SD too.

    Each value is regressed on the next one, and on the shrunken mean of all later ones.
    """
    centred, first = filled - filled.mean(), design.series.first[design.series.index]
    counts, running = _lengths(design) - design.position, np.cumsum(centred)
    sums = running[np.arange(len(design)) + counts - 1] - running + centred
    table = np.column_stack([centred, sums / (counts + shrinkage)])
    rows = np.flatnonzero((design.position > 0) & ~np.roll(missing, 1))
    if not rows.size:
        return design.series.means(filled), float(filled.std())
    slopes = np.linalg.lstsq(table[rows], centred[rows - 1], rcond=1e-8)[0]
    residuals = centred[rows - 1] - table[rows] @ slopes
    return filled.mean() + table[first] @ slopes, float(np.sqrt(np.mean(residuals**2)))


def _lengths(design: Design) -> Ints:
    """Return the length of each row's series."""
    return np.bincount(design.series.index)[design.series.index]


def distant_backcast(values: Vector, design: Design) -> Vector:
    """Predict each series' level at its start from its last third alone.

    It is for an outcome, whose first values must have next to no part in their own distribution.
    """
    series, third = design.series, _lengths(design) / 3
    early = series.means(np.where(design.position < third, values, np.nan))[series.first]
    late = series.means(np.where(design.position >= np.floor(2 * third).clip(1), values, np.nan))
    both = ~np.isnan(early + late[series.first])
    if not both.any():
        return np.full(len(design), np.nanmean(values))
    x, y = late[series.first][both], early[both]
    slope = np.clip(np.mean((x - x.mean()) * y) / x.var(), 0, 1) if x.var() else 0.0
    found = y.mean() + slope * np.nan_to_num(late - x.mean())
    return np.asarray(np.clip(found, np.nanmin(values), np.nanmax(values)))
