"""The level of a column whose values do not settle it: rounded ones, or too few in each cluster."""

from collections.abc import Sequence

import numpy as np

from facsem.arrays import Vector
from facsem.data.design import Design, Level
from facsem.levels import ROWS, common_level

_MOST_DECIMALS = 6
# In standard deviations: what arithmetic or single precision leaves; what is too little to model;
# and the largest last digit that can pass for rounding.
_NOISE, _NEGLIGIBLE, _COARSEST = 1e-5, 0.02, 0.15
_CHANCE = 0.01  # agreement within clusters that is likelier than this is no evidence
_FEWEST_CLUSTERS, _SLIP_SHARE = 20, 0.05


def last_digits(values: Vector) -> Vector:
    """Return the unit of each value's last decimal, such as 0.01. It is 0 if there are many."""
    units = np.where(np.isnan(values), np.nan, 0.0)
    for decimals in range(_MOST_DECIMALS, -1, -1):
        scaled = values * 10.0**decimals
        units[np.abs(scaled - scaled.round()) <= 1e-9 + 1e-14 * np.abs(scaled)] = 10.0**-decimals
    return units


def _ranges(values: Vector, level: Level) -> Vector:
    return np.nan_to_num(level.highest(values) + level.highest(-values))


def level_up_to_rounding(values: Vector, design: Design, is_lenient: bool) -> int:
    """Return the highest level in whose units a column is constant, but for rounding.

    Without `is_lenient`, only the error of floating point counts as that.
    """
    exact = design.level_of(values)
    if not (design.above(exact) and (values % 1 > 0).any()):
        return exact
    sd = np.nanstd(values)
    for number in reversed(design.above(exact)):
        level, allowed = design.levels[number], np.full(values.size, _NOISE * sd)
        ranges = _ranges(values, level)
        if is_lenient:
            coarsest = np.nan_to_num(level.highest(last_digits(values)))
            digit = 1.001 * np.minimum(coarsest, 10 ** np.floor(np.log10(_COARSEST * sd)))
            allowed = np.maximum(_NEGLIGIBLE * sd, digit)
        repeats = level.totals(~np.isnan(values))[level.index] > 1
        # A few pairs of values may be close by chance.
        is_ample = (ranges <= _NOISE * sd).all() or repeats.sum() >= _FEWEST_CLUSTERS
        if is_ample and (ranges <= allowed).all():
            return number
    return exact


def _chance_of_agreeing(values: Vector, count: float) -> float:
    """Return the probability that so many further values all equal their clusters' first."""
    shares = np.unique(values[~np.isnan(values)], return_counts=True)[1] / np.isfinite(values).sum()
    return float((shares @ shares) ** count)


def doubtful_copies(values: Vector, design: Design, number: int) -> int:
    """Count the cells that a column gains at this level, if the data do not show it to be of it.

    They do not if hardly any of the level's units has been observed in two of its parts.
    """
    if number == ROWS:
        return 0
    level, seen = design.levels[number], ~np.isnan(values)
    parts = max((x for k, x in design.levels.items() if number in design.parents(k)), key=len)
    repeats = np.count_nonzero(parts.totals(seen)) - np.count_nonzero(level.totals(seen))
    copies = (level.totals(seen) > 0)[level.index] & (parts.totals(seen) == 0)[parts.index]
    is_shown = _chance_of_agreeing(values, int(repeats)) < _CHANCE
    return 0 if is_shown else int((copies & (design.rows >= 0)).sum())


def has_too_few_units(columns: Sequence[Vector], slopes: int, design: Design) -> bool:
    """Whether columns of clusters are observed in so few that a perfect fit of one is no surprise.

    The columns are in the design's order.
    """
    if (level := common_level(map(design.level_of, columns))) == ROWS:
        return False
    is_whole = np.isfinite(np.sum(columns, axis=0))
    return bool(np.count_nonzero(design.levels[level].totals(is_whole)) <= slopes + 1)


def discordant_clusters(values: Vector, level: Level) -> list[object]:
    """Return the few clusters in which a column varies, if it is constant in all the others."""
    counts, differs = level.totals(~np.isnan(values)), _ranges(values, level)[level.first] > 0
    repeated = np.count_nonzero(counts > 1)
    if repeated < _FEWEST_CLUSTERS or not 0 < differs.sum() <= _SLIP_SHARE * repeated:
        return []
    # A rare event is absent from most clusters too, but it is never there throughout.
    constants = np.unique(
        level.highest(values)[level.first][(counts > 1) & ~differs], return_counts=True
    )[1]
    return level.ids[differs].tolist() if constants.sum() - constants.max() > differs.sum() else []
