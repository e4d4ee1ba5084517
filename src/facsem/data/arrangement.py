"""Sorting rows by cluster and time into a `Design`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Vector
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.design import Design, Level
from facsem.errors import DataError, listed

_MOST_FILLED, _MOST_FILLED_PER_ROW = 1_000_000, 20


def arrange(
    dataset: Dataset, identifiers: Sequence[str], time: str | None, fill: bool, after_end: bool
) -> Design:
    """Sort the rows by cluster and time, and check that the clusters nest.

    With `fill`, absent occasions become rows. With `after_end`, so does the occasion after a series
    that stops early.
    """
    clusters = sorted((_clusters(dataset, name) for name in identifiers), key=len, reverse=True)
    if len(clusters) == 2:
        _check_nesting(*clusters)
    times = _times(dataset, time) if time else None
    keys = [*([] if times is None else [times]), *(each.index for each in clusters)]
    rows = np.lexsort(keys) if keys else np.arange(len(dataset))
    copies = np.ones(rows.size, dtype=np.int64)
    if time and times is not None:
        series = (
            clusters[0] if clusters else Level("", np.zeros(rows.size, np.int64), pd.Index([""]))
        )
        gaps = _gaps(times[rows], series.index[rows], series, time, after_end)
        copies = _checked_gaps(gaps, time) if fill else copies
    source = np.repeat(rows, copies)
    later = np.arange(source.size) - np.repeat(np.cumsum(copies) - copies, copies)
    levels = [Level("", np.arange(source.size), dataset.frame.index[source])]
    for each in clusters:
        index, units = pd.factorize(each.index[source])
        levels.append(Level(each.name, index.astype(np.int64), each.ids[units]))
    return Design(
        np.where(later, -1, source),
        dict(enumerate(levels)),
        None if times is None else times[source] + later,
    )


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


def _check_nesting(lower: Level, upper: Level) -> None:
    parents = pd.Series(upper.index).groupby(lower.index).nunique().to_numpy()
    if (parents > 1).any():
        raise DataError(
            f"the clusters are crossed: {lower.name} {listed(lower.ids[parents > 1].tolist())} "
            f"belongs to more than one {upper.name}. Only nested clusters can be fitted; if the "
            f"numbering starts again in each {upper.name}, make the identifiers unique"
        )
    if len(lower) == len(upper):
        raise DataError(f"'{lower.name}' and '{upper.name}' name the same clusters; keep one")


def _times(dataset: Dataset, name: str) -> Vector:
    coded = dataset.coded(name)
    faulty = np.flatnonzero(~(coded.values % 1 == 0) | (not coded.ordered))
    if faulty.size:
        raise DataError(
            f"the time '{name}' is missing or no whole number in {dataset.rows(faulty)}; number "
            "the occasions 1, 2, 3 and so on"
        )
    return coded.values


def _gaps(times: Vector, index: Ints, series: Level, name: str, after_end: bool) -> Vector:
    """Return the time from each sorted row to the next occasion of its series."""
    goes_on = np.append(np.diff(index) == 0, False)
    gaps = np.where(goes_on, np.diff(times, append=0), 1 + after_end * (times < times.max()))
    for row in np.flatnonzero(gaps == 0)[:1]:
        where = f" in {series.name} {series.ids[index[row]]}" if series.name else ""
        way_out = (
            "keep one row for each" if series.name else "keep one row for each, or add CLUSTERID"
        )
        raise DataError(f"the time '{name}' is {spell_number(times[row])} twice{where}; {way_out}")
    return gaps


def _checked_gaps(gaps: Vector, name: str) -> Ints:
    filled = gaps.sum() - gaps.size
    if filled > min(_MOST_FILLED + gaps.size, _MOST_FILLED_PER_ROW * gaps.size):
        raise DataError(
            f"the gaps in '{name}' would add {filled:,.0f} empty occasions to {gaps.size:,} rows, "
            "as a lag is a step of 1; count the time in coarser units"
        )
    return gaps.astype(np.int64)
