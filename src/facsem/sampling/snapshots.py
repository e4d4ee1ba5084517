"""Whole draws, with their missing cells and latents, kept now and then to become imputations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Ints, Vector
from facsem.model.families import NormalFamily
from facsem.model.simulation import draw_discrete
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
        variable, missing = submodel.variable, np.flatnonzero(submodel.variable.unknown)
        if submodel not in layout.discrete:
            everywhere = whole_responses and submodel in layout.categorical
            cells.update(
                dict.fromkeys(submodel.responses, layout.all_rows if everywhere else missing)
            )
        elif layout.predicts(submodel):
            cells[variable.column] = missing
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


def completed(
    layout: Layout, cells: dict[Expr, Ints], snapshot: Snapshot, rng: np.random.Generator
) -> Point:
    """The snapshot as a point of the model. A response that was not kept is NaN.

    The sampler leaves out missing discrete values that predict nothing, so they are drawn here.
    """
    point = layout.model.observed | layout.parameters(snapshot.values)
    for (column, rows), values in zip(cells.items(), snapshot.cells, strict=True):
        point[column] = np.array(point.get(column, np.full(layout.size, np.nan)))
        point[column][rows] = values + layout.offsets.get(column, 0)
    for submodel in layout.model.in_order:
        variable = submodel.variable
        if variable.column in cells:
            continue
        if isinstance(submodel.family, NormalFamily):
            values = submodel.family.observe(
                submodel, np.array([point[each] for each in submodel.responses]), point
            )
        else:
            values = draw_discrete(submodel, point, layout.size, rng)
        point[variable.column] = np.where(variable.unknown, values, variable.values)
    return point
