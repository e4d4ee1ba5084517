"""Sorting rows by cluster and time into a `Design`."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Clock, Design, Level, crossed_error
from facsem.data.occasions import read_times
from facsem.errors import DataError, listed
from facsem.levels import CLUSTERS, FIRST_CROSSED, ROWS

_MOST_FILLED, _MOST_FILLED_PER_ROW = 1_000_000, 20


def arrange(
    dataset: Dataset, identifiers: Sequence[str], clock: Clock, fill: bool, after_end: bool
) -> Design:
    """Sort the rows by cluster and time, and find which clusters nest and which are crossed.

    With `fill`, absent occasions become rows. With `after_end`, so does the occasion after a series
    that stops early.
    """
    clusters = _numbered([_clusters(dataset, name) for name in identifiers])
    crossed = {number: each for number, each in clusters.items() if number >= FIRST_CROSSED}
    if clock.name and crossed:
        raise crossed_error("TIMEID, lags and DROPOUT", clusters.values())
    nested = {number: each for number, each in clusters.items() if number not in crossed}
    series = clusters.get(CLUSTERS, Level("", np.zeros(len(dataset), np.int64), pd.Index([""])))
    times = read_times(dataset, clock, series) if clock.name else None
    # The last key counts most, so the rows of each nested cluster are adjacent.
    keys = [*([] if times is None else [times]), *(x.index for x in (crossed | nested).values())]
    rows = np.lexsort(keys) if keys else np.arange(len(dataset))
    copies = np.ones(rows.size, dtype=np.int64)
    if fill and times is not None:
        gaps = _gaps(np.rint(times[rows] / clock.step), series.index[rows], after_end)
        copies = _checked_gaps(gaps, clock)
    source = np.repeat(rows, copies)
    later = np.arange(source.size) - np.repeat(np.cumsum(copies) - copies, copies)
    levels = {ROWS: Level("", np.arange(source.size), dataset.frame.index[source])}
    for number, each in clusters.items():
        index, units = pd.factorize(each.index[source], sort=number in crossed)
        levels[number] = Level(each.name, index.astype(np.int64), each.ids[units])
    times = None if times is None else clock.later(times[source], later)
    return Design(np.where(later, -1, source), levels, times, clock)


def _clusters(dataset: Dataset, name: str) -> Level:
    """Read a cluster identifier. Its rows are still in the data's order."""
    labels = dataset.labels(name)
    if (gaps := np.flatnonzero(labels.isna())).size:
        raise DataError(
            f"the cluster identifier '{name}' is missing in {dataset.rows(gaps)}; give every row "
            "one"
        )
    try:
        index, ids = pd.factorize(labels, sort=True)
    except TypeError:
        raise DataError(
            f"'{name}' holds values that cannot name a cluster; use numbers or text"
        ) from None
    if len(ids) == 1:
        raise DataError(
            f"all rows are in one cluster of '{name}'; name another column, or leave out CLUSTERID"
        )
    return Level(name, index.astype(np.int64), pd.Index(ids, name=name))


def _numbered(clusters: Sequence[Level]) -> dict[int, Level]:
    """Give each level its number, by which of them nest. Any others are crossed with those."""
    clusters = sorted(clusters, key=len, reverse=True)
    nested = [(a, b) for a, b in combinations(clusters, 2) if len(a.intersection(b)) == len(a)]
    for lower, upper in (pair for pair in nested if len(pair[0]) == len(pair[1])):
        raise DataError(f"'{lower.name}' and '{upper.name}' name the same clusters; keep one")
    if len(nested) > 1:
        raise DataError(
            "there may be two levels of nested clusters at most, and any others must be crossed "
            f"with both, but here {listed([f'{a.name} nests in {b.name}' for a, b in nested])}; "
            "leave one out of CLUSTERID"
        )
    first = nested[0] if nested else clusters[:1]
    crossed = [each for each in clusters if each not in first]
    return dict(enumerate(first, CLUSTERS)) | dict(enumerate(crossed, FIRST_CROSSED))


def _gaps(occasions: Vector, index: Ints, after_end: bool) -> Vector:
    """Return the steps from each sorted row to the next row of its series."""
    goes_on = np.append(np.diff(index) == 0, False)
    at_end = 1 + after_end * (occasions < occasions.max())
    return np.where(goes_on, np.diff(occasions, append=0), at_end)


def _checked_gaps(gaps: Vector, clock: Clock) -> Ints:
    filled = gaps.sum() - gaps.size
    if filled > min(_MOST_FILLED + gaps.size, _MOST_FILLED_PER_ROW * gaps.size):
        usual = clock.spelled(float(np.median(gaps)))
        raise DataError(
            f"the gaps in '{clock.name}' would add {filled:,.0f} empty occasions to {gaps.size:,} "
            f"rows, as a lag is a step of {clock.spelled()}; count the time in coarser units, or "
            f"give a longer step, as in 'TIMEID: {clock.name}({usual});'"
        )
    return gaps.astype(np.int64)
