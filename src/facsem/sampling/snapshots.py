"""Snapshots: complete draws, with their missing cells and latents, kept to become imputations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Ints, Vector
from facsem.levels import is_above
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.simulation import in_rows
from facsem.model.structure import Point
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Tuned

RawSnapshot = tuple[Vector, Vector]  # the slots and the cells, as a chain holds them


@dataclass(frozen=True)
class Snapshot:
    parameters: Mapping[Expr, float]
    cells: Mapping[Expr, Vector]

    @classmethod
    def of(cls, layout: Layout, cells: Mapping[Expr, Ints], raw: RawSnapshot) -> "Snapshot":
        parts = np.split(raw[1], np.cumsum([units.size for units in cells.values()]))
        offsets = layout.offsets_at(parameters := layout.parameters(raw[0]))
        return cls(
            {each: float(parameters[each]) for each in layout.model.parameters},
            {u: part + offsets.get(u, 0) for u, part in zip(cells, parts, strict=False)},
        )


def unknown_cells(layout: Layout, whole_responses: bool) -> dict[Expr, Ints]:
    """For each column, the units whose values a snapshot keeps.

    A missing category is not kept itself, but is read from its latent responses.
    """
    # A row that was not sampled is drawn later, from its cluster's responses and the row before it.
    cells, borrowed = {}, {lag.source for lag in layout.model.lags}
    borrowed.update(leaves("column", *layout.determined.values()))
    for equation in layout.model.equations:
        columns = leaves("column", *(term.value for term in equation.all_terms))
        borrowed.update(each for each in columns if is_above(each.level, equation.response.level))
    for submodel in layout.model.submodels:
        variable = submodel.variable
        missing = layout.units(variable.inexact, variable.level)
        if submodel in layout.categorical and (whole_responses or borrowed & {*submodel.responses}):
            missing = np.arange(layout.storage.sizes[variable.level])
        if submodel not in layout.discrete:
            cells.update(dict.fromkeys(submodel.responses, missing))
        elif layout.predicts(submodel):
            cells[variable.column] = missing
    cells |= {lag: layout.units(layout.unknown[lag], 0) for lag in layout.series.sources}
    return cells


def cell_addresses(layout: Layout, cells: Mapping[Expr, Ints]) -> Ints:
    own = (layout.storage.address(u, u.level) + units for u, units in cells.items())
    return np.concatenate([np.empty(0, np.int64), *own])


class ImputationSnapshots(Tuned):
    """One chain's snapshots, taken at every `stride`-th draw.

    Unless the run's length is `fixed`, every other snapshot is dropped and the stride is doubled
    whenever there are twice as many as `wanted`.
    """

    tuned = ("_fixed", "_stride", "_kept")

    def __init__(self, addresses: Ints, wanted: int, stride: int, fixed: bool) -> None:
        self._addresses, self.wanted, self._fixed, self._stride = addresses, wanted, fixed, stride
        self._kept: list[RawSnapshot] = []

    def offer(self, state: State, drawn: int) -> None:
        if drawn % self._stride or (self._fixed and len(self._kept) == self.wanted):
            return
        self._kept.append((state.values.copy(), state.cells[self._addresses]))
        if len(self._kept) == 2 * self.wanted and not self._fixed:
            self._kept, self._stride = self._kept[1::2], 2 * self._stride

    def clear(self) -> None:
        self._kept = []

    def evenly_spaced(self, count: int) -> list[RawSnapshot]:
        count = min(count, len(self._kept))
        return [self._kept[(k + 1) * len(self._kept) // count - 1] for k in range(count)]


def interleaved(snapshots: Sequence[ImputationSnapshots], count: int) -> list[RawSnapshot]:
    """`count` snapshots, taken from the chains in turn; fewer if the run was cut short."""
    chosen = [
        store.evenly_spaced(len(range(k, count, len(snapshots))))
        for k, store in enumerate(snapshots)
    ]
    return [each for turn in zip_longest(*chosen) for each in turn if each is not None]


def completed(
    layout: Layout, cells: Mapping[Expr, Ints], snapshot: Snapshot, rng: np.random.Generator
) -> Point:
    """The snapshot as a point of the model. A response that was not kept is NaN.

    The sampler leaves out missing discrete values that predict nothing, so they are drawn here.
    """
    model, design = layout.model, layout.model.design
    point = model.start | model.observed | layout.held | dict(snapshot.parameters)
    for column, units in cells.items():
        level = design.levels[column.level]
        by_unit = model.observed.get(column, np.full(layout.size, np.nan))[level.first]
        by_unit[units] = snapshot.cells[column]
        point[column] = by_unit[level.index]
    for submodel in model.submodels:
        variable, family = submodel.variable, submodel.family
        if variable.column not in cells and isinstance(family, NormalFamily):
            values = family.observe(
                submodel, np.array([point[each] for each in submodel.responses]), point
            )
            point[variable.column] = np.where(variable.inexact, values, variable.values)
    for lag in model.lags:
        point[lag.column] = design.previous(evaluate(lag.source, point), point[lag.column])
    for latent, value in layout.determined.items():
        point[latent] = np.broadcast_to(evaluate(value, point), layout.size).copy()
    for submodel in (each for each in layout.discrete if each.variable.column not in cells):
        variable, level = submodel.variable, design.levels[submodel.variable.level]
        assert isinstance(submodel.family, DensityFamily)
        values = submodel.family.draw(submodel, in_rows(point, level.first), len(level), rng)[
            level.index
        ]
        point[variable.column] = np.where(variable.unknown, values, variable.values)
    return point
