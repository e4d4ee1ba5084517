"""How a metric factor F is stored, so that its size grows only in proportion to the groups.

With groups, the coordinates are the shared ones and then blocks, one of each group's own. Two
blocks have no curvature between them. F keeps to that: a block's rows are zero outside it, and the
shared rows carry every block along. So the first rows of all blocks fit into one stored row, the
second ones into the next, and so on. Without groups, F is stored as it is.
"""

from collections.abc import Sequence

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector


class Packing:
    """`shared` counts the shared coordinates, and `rows` has the stored row of each row of F."""

    def __init__(self, shared: int, sizes: Sequence[int] = ()) -> None:
        self.shared, self._sizes = shared, np.array([x for x in sizes if x], np.int64)
        self._ends = shared + np.cumsum(self._sizes)
        self._starts = self._ends - self._sizes
        self._owners = np.repeat(np.arange(self._sizes.size), self._sizes)
        self.rows = np.arange(shared + self._owners.size)
        self.rows[shared:] += shared - self._starts[self._owners]
        self.shape = (shared + int(self._sizes.max(initial=0)), self.rows.size)

    @property
    def blocks(self) -> list[tuple[slice, slice]]:
        """The stored rows and the columns of each block."""
        return [
            (slice(self.shared, self.shared + end - start), slice(start, end))
            for start, end in zip(self._starts, self._ends, strict=True)
        ]

    def spans(self, is_triangular: bool) -> IntMatrix:
        """For each row of F: its stored row, and where its nonzero entries start and end."""
        size, own = self.rows.size, slice(self.shared, None)
        starts, ends = np.zeros(size, np.int64), np.full(size, size)
        starts[own], ends[own] = self._starts[self._owners], self._ends[self._owners]
        return np.column_stack([self.rows, np.arange(size) if is_triangular else starts, ends])

    def subset(self, chosen: Ints) -> "Packing":
        """The packing of some of the coordinates, in their order."""
        counts = np.searchsorted(chosen, [self.shared, *self._ends])
        return Packing(int(counts[0]), np.diff(counts).tolist())

    def diagonal(self, scales: Vector) -> Matrix:
        packed = np.zeros(self.shape)
        packed[self.rows, np.arange(scales.size)] = scales
        return packed

    def whiten(self, factor: Matrix, gradient: Vector) -> Vector:
        """F times a gradient: the slope along each axis."""
        shared = self.shared
        if not self._owners.size:
            return factor @ gradient
        own = np.add.reduceat(factor[shared:] * gradient, self._starts, axis=1)
        return np.concatenate(
            [factor[:shared] @ gradient, own[self.rows[shared:] - shared, self._owners]]
        )

    def displacement(self, factor: Matrix, distances: Vector) -> Vector:
        """F' times the distances along the axes: the change in the coordinates."""
        shared = self.shared
        found = distances[:shared] @ factor[:shared]
        for rows, own in self.blocks:
            found[own] += distances[own] @ factor[rows, own]
        return found

    def triangular(self, factor: Matrix) -> Matrix:
        """The upper triangular factor with the same F'F."""
        new = np.zeros_like(factor)
        for part in [(slice(self.shared), slice(None)), *self.blocks]:
            new[part] = np.linalg.qr(factor[part], mode="r")
        return new
