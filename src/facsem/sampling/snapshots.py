"""Whole draws, with their missing cells and latents, kept now and then to become imputations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Ints, Vector
from facsem.model.simulation import numbers
from facsem.model.structure import Point
from facsem.sampling.layout import Layout
from facsem.sampling.state import State


@dataclass(frozen=True)
class Snapshot:
    values: Vector
    cells: list[Vector]


def unknown_cells(layout: Layout, whole_responses: bool) -> dict[Expr, Ints]:
    """What a snapshot keeps. A missing category is read from its responses."""
    cells = {}
    for submodel in layout.model.submodels:
        everywhere = whole_responses and submodel.variable.categories is not None
        rows = layout.all_rows if everywhere else np.flatnonzero(submodel.variable.unknown)
        cells.update(dict.fromkeys(submodel.responses, rows))
    return cells


class Album:
    """One chain's snapshots. If the run outgrows its stride, every other one goes."""

    def __init__(
        self, places: Sequence[tuple[int, Ints]], wanted: int, stride: int, fixed: bool
    ) -> None:
        self._places, self.wanted, self._fixed = places, wanted, fixed
        self.stride = stride
        self._kept: list[Snapshot] = []

    def due(self) -> int:
        """The number of draws after which the next is taken, or 0 for never."""
        is_full = self.wanted == 0 or (self._fixed and len(self._kept) == self.wanted)
        return 0 if is_full else self.stride * (len(self._kept) + 1)

    def take(self, state: State) -> None:
        cells = [state.z[place, rows] for place, rows in self._places]
        self._kept.append(Snapshot(state.values.copy(), cells))
        if len(self._kept) == 2 * self.wanted and not self._fixed:
            self._kept, self.stride = self._kept[1::2], 2 * self.stride

    def clear(self) -> None:
        self._kept = []

    def spread(self, count: int) -> list[Snapshot]:
        return [self._kept[(k + 1) * len(self._kept) // count - 1] for k in range(count)]


def completed(layout: Layout, cells: dict[Expr, Ints], snapshot: Snapshot) -> Point:
    """The snapshot as a point of the model. A response that was not kept is NaN."""
    point = layout.model.observed | layout.parameters(snapshot.values)
    for (column, rows), values in zip(cells.items(), snapshot.cells, strict=True):
        point[column] = np.array(point.get(column, np.full(layout.size, np.nan)))
        point[column][rows] = values + layout.offsets.get(column, 0)
    for submodel in layout.categorical:
        variable, thresholds = submodel.variable, numbers(submodel.thresholds, point)
        responses = np.array([point[each][variable.unknown] for each in submodel.responses])
        point[variable.column] = variable.values.copy()
        point[variable.column][variable.unknown] = submodel.family.observe(
            variable, responses, thresholds
        )
    return point
