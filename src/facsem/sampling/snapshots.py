"""Whole draws, with their missing cells and latents, kept now and then to become imputations."""

from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Ints, Vector
from facsem.model.families import NormalFamily
from facsem.model.simulation import draw_discrete, in_rows
from facsem.model.structure import Point
from facsem.sampling.layout import Layout
from facsem.sampling.state import State


@dataclass(frozen=True)
class Snapshot:
    values: Vector
    cells: Vector


def unknown_cells(layout: Layout, whole_responses: bool) -> dict[Expr, Ints]:
    """The units that a snapshot keeps. A missing category is read from its responses."""
    cells = {}
    for submodel in layout.model.submodels:
        variable = submodel.variable
        missing = layout.units(variable.unknown, variable.level)
        if whole_responses and submodel in layout.categorical:
            missing = np.arange(layout.storage.sizes[variable.level])
        if submodel not in layout.discrete:
            cells.update(dict.fromkeys(submodel.responses, missing))
        elif layout.predicts(submodel):
            cells[variable.column] = missing
    cells |= {lag: layout.units(layout.unknown[lag], 0) for lag in layout.series.sources}
    return cells


class Album:
    """One chain's snapshots. If the run outgrows its stride, every other one goes."""

    def __init__(self, addresses: Ints, wanted: int, stride: int, fixed: bool) -> None:
        self._addresses, self.wanted, self._fixed = addresses, wanted, fixed
        self.stride = stride
        self._kept: list[Snapshot] = []

    def due(self) -> int:
        """The number of draws after which the next is taken, or 0 for never."""
        is_full = self.wanted == 0 or (self._fixed and len(self._kept) == self.wanted)
        return 0 if is_full else self.stride * (len(self._kept) + 1)

    def take(self, state: State) -> None:
        self._kept.append(Snapshot(state.values.copy(), state.flat[self._addresses]))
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
    model, design = layout.model, layout.model.design
    point = model.start | model.observed | layout.parameters(snapshot.values)
    parts = np.split(snapshot.cells, np.cumsum([units.size for units in cells.values()]))
    for (column, units), values in zip(cells.items(), parts, strict=False):
        level = design.levels[column.level]
        by_unit = model.observed.get(column, np.full(layout.size, np.nan))[level.first]
        by_unit[units] = values + layout.offsets.get(column, 0)
        point[column] = by_unit[level.index]
    for submodel in model.submodels:
        variable, family = submodel.variable, submodel.family
        if variable.column not in cells and isinstance(family, NormalFamily):
            values = family.observe(
                submodel, np.array([point[each] for each in submodel.responses]), point
            )
            point[variable.column] = np.where(variable.unknown, values, variable.values)
    for lag in model.lags:
        point[lag.column] = design.previous(evaluate(lag.source, point), point[lag.column])
    for submodel in (each for each in layout.discrete if each.variable.column not in cells):
        variable, level = submodel.variable, design.levels[submodel.variable.level]
        values = draw_discrete(submodel, in_rows(point, level.first), len(level), rng)[level.index]
        point[variable.column] = np.where(variable.unknown, values, variable.values)
    return point
