"""The rows of an analysis, sorted by cluster and time, with absent occasions filled in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Mask, Vector
from facsem.errors import DataError, listed
from facsem.levels import CLUSTERS, FIRST_CROSSED, ROWS, is_above, path

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}


@dataclass(frozen=True, eq=False)
class Level:
    """One level: the rows themselves, or clusters of them. Its members are called units.

    A variable of any level is stored with one value for each row.
    """

    name: str
    index: Ints  # each row's unit
    ids: pd.Index

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def first(self) -> Ints:
        """The first row of each unit."""
        return np.unique(self.index, return_index=True)[1].astype(np.int64)

    def totals(self, values: Vector | Mask) -> Vector:
        """Return the sum over each unit's rows."""
        return np.bincount(self.index, values, len(self)).astype(np.float64)

    def means(self, values: Vector) -> Vector:
        """Return for each row the mean of its unit's observed values, or NaN."""
        seen = ~np.isnan(values)
        counts = self.totals(seen)
        return (self.totals(np.where(seen, values, 0)) / np.where(counts, counts, np.nan))[
            self.index
        ]

    def highest(self, values: Vector) -> Vector:
        """Return for each row the largest of its unit's observed values."""
        largest = np.asarray(values[self.first])
        with np.errstate(invalid="ignore"):
            np.fmax.at(largest, self.index, values)
        return np.asarray(largest[self.index])

    def intersection(self, other: Level) -> Level:
        """Return the level whose units are the rows that share a unit of both."""
        pairs, index = np.unique(self.index * len(other) + other.index, return_inverse=True)
        return Level(f"{self.name} by {other.name}", index.astype(np.int64), pd.Index(pairs))

    def subset(self, kept: Ints) -> Level:
        units, index = np.unique(self.index[kept], return_inverse=True)
        return Level(self.name, index.astype(np.int64), self.ids[units])


class Clock(NamedTuple):
    """The column of TIMEID, and the time from one occasion to the next."""

    name: str = ""
    step: float = 1.0
    is_grid: bool = False  # the recorded times are moved to multiples of the step
    # Dates are counted in a unit, such as "hour", from an origin near the first one.
    unit: str = ""
    origin: pd.Timestamp | None = None

    @property
    def length(self) -> pd.Timedelta:
        """The length of the unit."""
        return pd.Timedelta(seconds=_SECONDS[self.unit])

    def spelled(self, steps: float = 1) -> str:
        """Write the time that some steps take, as TIMEID would have it."""
        size = steps * self.step
        return f"{size:g}" + f" {self.unit}{'s' * bool(size != 1)}" * bool(self.unit)

    def as_recorded(self, times: Vector) -> pd.Series:
        """Return times as the data would hold them: as dates, or if possible as whole numbers."""
        if self.origin is not None:
            return self.origin + (pd.Series(times) * self.length).dt.round("us")
        return pd.Series(times if self.step % 1 else times.astype(np.int64))

    def later(self, times: Vector | float, occasions: Vector | Ints | int) -> Vector:
        """Return the times so many occasions later. Equal occasions get exactly equal times."""
        found = (np.rint(np.divide(times, self.step)) + occasions) * self.step
        return np.asarray(found.round(12 - int(np.log10(self.step))) if self.step % 1 else found)


_NO_CLOCK = Clock()


def crossed_error(what: str, clusters: Iterable[Level]) -> DataError:
    names = " and ".join(each.name for each in clusters)
    return DataError(
        f"{what} cannot be used with crossed clusters, such as those of {names} here. If they "
        "are nested, and one's numbering starts again in each cluster of another, make the "
        "identifiers unique"
    )


@dataclass(frozen=True, eq=False)
class Design:
    rows: Ints  # each row's place in the data; -1 for an occasion that was filled in
    levels: Mapping[int, Level]  # in the order of their numbers, which `levels.py` explains
    times: Vector | None = None
    clock: Clock = _NO_CLOCK

    def __len__(self) -> int:
        return int(self.rows.size)

    @property
    def clusters(self) -> dict[int, Level]:
        """The levels other than the rows."""
        return {number: level for number, level in self.levels.items() if number != ROWS}

    @property
    def top(self) -> int:
        """The level in which all others nest, so that its units are independent."""
        self.require_nested("a method that needs independent clusters")
        return max(self.levels)

    @property
    def is_crossed(self) -> bool:
        return FIRST_CROSSED in self.levels

    def require_nested(self, what: str) -> None:
        """Refuse something that needs independent units, if the clusters are crossed."""
        if self.is_crossed:
            raise crossed_error(what, self.clusters.values())

    def above(self, level: int) -> list[int]:
        """Return the other levels in which this one nests, the inner ones first."""
        return [each for each in self.levels if is_above(each, level)]

    def parents(self, level: int) -> list[int]:
        """Return the levels just above this one. Only the rows of a crossed design have several."""
        return [each for each in self.above(level) if path(level, each) == [level, each]]

    def name_rows(self, chosen: Ints | Mask) -> str:
        """Name some rows for a message, by their labels in the index of the data."""
        labels = self.levels[ROWS].ids[chosen][self.rows[chosen] >= 0].tolist()
        return f"row{'s' * (len(labels) > 1)} {listed(labels)}" if labels else "absent occasions"

    @cached_property
    def series(self) -> Level:
        """The level whose units are time series: the lowest clusters, or else all rows as one."""
        whole = Level("", np.zeros(len(self), dtype=np.int64), pd.Index([""]))
        return self.levels.get(CLUSTERS, whole)

    @cached_property
    def position(self) -> Ints:
        """Each row's position in its series, from 0."""
        return np.arange(len(self)) - self.series.first[self.series.index]

    def previous(self, values: Vector, first: Vector | float = np.nan) -> Vector:
        """Lag values by one occasion, with `first` at the start of each series."""
        return np.where(self.position > 0, np.roll(values, 1), first)

    def arranged(self, values: Vector) -> Vector:
        """Put a column of the data in the order of these rows, with NaN for absent occasions."""
        return np.where(self.rows >= 0, values[self.rows], np.nan)

    def level_of(self, values: Vector) -> int:
        """Return the level with the fewest units in which the observed values are constant."""
        seen = ~np.isnan(values)
        alike = [k for k, x in self.clusters.items() if (x.highest(values) == values)[seen].all()]
        return min(alike, key=lambda k: (len(self.levels[k]), -k)) if alike and seen.any() else ROWS

    def subset(self, kept: Ints) -> Design:
        levels = {number: level.subset(kept) for number, level in self.levels.items()}
        times = None if self.times is None else self.times[kept]
        return Design(self.rows[kept], levels, times, self.clock)

    def with_burn_in(self, length: int) -> tuple[Design, Ints, Ints]:
        """Put `length` copies of its first row before each series.

        Return the longer design, the original of each of its rows, and the rows that are to be
        recorded.
        """
        copies = np.where(self.position == 0, length + 1, 1)
        source = np.repeat(np.arange(len(self)), copies)
        rows = Level("", np.arange(source.size), pd.RangeIndex(source.size))
        clusters = {k: replace(x, index=x.index[source]) for k, x in self.clusters.items()}
        return Design(rows.index, {ROWS: rows, **clusters}), source, np.cumsum(copies) - 1
