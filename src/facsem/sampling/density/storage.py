"""Where each column is kept in a chain's `z`.

A column of the rows is a row of `z`. Columns of clusters are shorter, and are packed side by side,
so programs address `z` as one flat vector.
"""

import numpy as np

from facsem.algebra.expressions import ONE, Expr, leaves
from facsem.arrays import Matrix
from facsem.data.design import Design
from facsem.levels import ROWS, are_crossed


def is_stored_sum(value: Expr) -> bool:
    """Whether the value is a cluster sum that is stored between steps.

    Those are the sums over rows that involve no parameter, and no column of those clusters or of
    any nested with them.
    """
    if value.op != "sum" or value.varies or value.key[0] != ROWS:
        return False
    sites = [each.key for each in leaves("column", value)]
    return not any(site.shift or site.passing for site in sites) and all(
        site.level == ROWS or are_crossed(site.level, value.key[1]) for site in sites
    )


class Storage:
    def __init__(self, design: Design) -> None:
        self.sizes = {number: len(level) for number, level in design.levels.items()}
        self.all_rows = np.arange(self.sizes[0], dtype=np.int64)
        self.addresses: dict[tuple[Expr, int], int] = {}
        self.reads: set[tuple[Expr, int]] = set()  # since it was last emptied
        self._scratch: dict[tuple[int, int], int] = {}
        self._tiles: dict[tuple[int, int], Matrix] = {}
        self._rows, self._free = 0, dict.fromkeys(self.sizes, range(0))
        self.place(ONE)
        # For each nested pair of levels: each lower unit's upper one, and then where each upper
        # one ends; or, if the upper ones are `scattered` through the rows, how many they are.
        self.scattered: set[tuple[int, int]] = set()
        parts, self.link_offsets = [np.empty(0, np.int64)], {}
        for lower, upper in ((k, each) for k in design.levels for each in design.above(k)):
            self.link_offsets[lower, upper] = sum(part.size for part in parts)
            index = design.levels[upper].index[design.levels[lower].first]
            if (np.diff(index) < 0).any():
                self.scattered.add((lower, upper))
                parts += [index, np.array([self.sizes[upper]])]
            else:
                parts += [index, np.cumsum(np.bincount(index))]
        self.links = np.concatenate(parts).astype(np.int64)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of `z`. It has a spare row, for a shifted read at the very end."""
        return self._rows + 1, self.sizes[0]

    def _allocate(self, level: int) -> int:
        if not self._free[level]:
            start, size = self._rows * self.sizes[0], self.sizes[level]
            self._free[level] = range(start, start + self.sizes[0] - size + 1, size)
            self._rows += 1
        address, self._free[level] = self._free[level][0], self._free[level][1:]
        return address

    def address(self, value: Expr, level: int) -> int:
        """Where a column starts in the flat `z`. A new column is allocated; each call is a read."""
        if (value, level) not in self.addresses:
            self.addresses[value, level] = self._allocate(level)
        self.reads.add((value, level))
        return self.addresses[value, level]

    def place(self, value: Expr) -> int:
        """The row of `z` that holds a column once for each row of the data."""
        return self.address(value, 0) // self.sizes[0]

    def span(self, value: Expr, level: int) -> slice:
        start = self.address(value, level)
        return slice(start, start + self.sizes[level])

    def scratch(self, level: int, number: int) -> int:
        """The address of a scratch column, which any program may use while it runs."""
        if (level, number) not in self._scratch:
            self._scratch[level, number] = self._allocate(level)
        return self._scratch[level, number]

    def spare_row(self, number: int) -> int:
        """A row of `z` that any step may use while it runs, and that no program touches."""
        return self.scratch(0, -1 - number) // self.sizes[0]

    def tiles(self, count: int, width: int) -> Matrix:
        """At least so many rows for a kernel to work in. Steps share them, to spare the cache."""
        shape = 1 << (count - 1).bit_length(), width
        if shape not in self._tiles:
            self._tiles[shape] = np.zeros(shape)
        return self._tiles[shape]

    @property
    def derived(self) -> list[tuple[Expr, int]]:
        """The columns that are computed from others."""
        return [(v, level) for v, level in self.addresses if v.op != "column" or v.level != level]
