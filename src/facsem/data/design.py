"""The rows of an analysis, sorted by cluster and time, with absent occasions filled in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Mask, Vector
from facsem.errors import listed


@dataclass(frozen=True, eq=False)
class Level:
    """One level: the rows themselves, or clusters of them. Its members are called units.

    A variable of any level is stored with one value for each row.
    """

    name: str
    index: Ints  # each row's unit; a unit's rows are adjacent
    ids: pd.Index

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def first(self) -> Ints:
        """The first row of each unit."""
        return np.flatnonzero(np.diff(self.index, prepend=-1))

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
        return np.asarray(np.fmax.reduceat(values, self.first)[self.index])

    def subset(self, kept: Ints) -> Level:
        units, index = np.unique(self.index[kept], return_inverse=True)
        return Level(self.name, index.astype(np.int64), self.ids[units])


@dataclass(frozen=True, eq=False)
class Design:
    rows: Ints  # each row's place in the data; -1 for an occasion that was filled in
    levels: tuple[Level, ...]  # the rows, then ever larger clusters
    times: Vector | None = None

    def __len__(self) -> int:
        return int(self.rows.size)

    def name_rows(self, chosen: Ints | Mask) -> str:
        """Name some rows for a message, by their labels in the index of the data."""
        labels = self.levels[0].ids[chosen][self.rows[chosen] >= 0].tolist()
        return f"row{'s' * (len(labels) > 1)} {listed(labels)}" if labels else "absent occasions"

    @cached_property
    def series(self) -> Level:
        """The level whose units are time series: the lowest clusters, or else all rows as one."""
        whole = Level("", np.zeros(len(self), dtype=np.int64), pd.Index([""]))
        return self.levels[1] if len(self.levels) > 1 else whole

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
        """Return the highest level within whose units the observed values are constant."""
        seen = ~np.isnan(values)
        alike = [(level.highest(values) == values)[seen].all() for level in self.levels[1:]]
        return int(sum(alike)) if seen.any() else 0

    def subset(self, kept: Ints) -> Design:
        levels = tuple(level.subset(kept) for level in self.levels)
        return Design(self.rows[kept], levels, None if self.times is None else self.times[kept])
