"""The entries of a plan, and the sweep of steps that they make."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from facsem.algebra.calculus import dependents
from facsem.algebra.expressions import Expr
from facsem.model.structure import Point
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.programs import ProgramBuilder
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import ProgramStep
from facsem.sampling.steps.slot_step import Move

Stored = tuple[Expr, int]  # a column at a level


@dataclass(frozen=True)
class Entry:
    """One numbered item of `Model.plan()`: a move, with the steps that carry it out."""

    method: str
    steps: Sequence[Step | Move]  # the planner ends by compiling each move into a step
    slots: Sequence[Expr] = ()  # that it moves
    columns: Sequence[Expr] = ()  # that it writes
    integrated: Sequence[Expr] = ()  # columns that it integrates out
    redrawn: Collection[Expr] = ()  # columns whose every unknown cell it draws afresh
    carried: Collection[Expr] = ()  # columns that only follow its slots, and so need another step
    is_augmented: bool = False  # whether it conditions on the Pólya-gamma weights
    reads: Collection[Stored] = ()

    @property
    def cost(self) -> float:
        """Its estimated microseconds in each sweep. Its moves must have been compiled."""
        return sum(step.cost for step in cast(Sequence[Step], self.steps))


def ordered(slots: Iterable[Expr]) -> list[Expr]:
    """The slots in a fixed order, since that of a set differs from one process to the next."""
    return sorted(set(slots), key=lambda each: each.key)


def _update_steps(layout: Layout, columns: Sequence[Stored]) -> list[Step]:
    """The steps that recompute these derived columns.

    There is one for each level, since a step that mixes levels writes through scratch columns.
    """
    steps: list[Step] = []
    for level in sorted({level for _, level in columns}):
        builder = ProgramBuilder(layout.storage, afresh=True)
        builder.store({each: each[0] for each in columns if each[1] == level})
        steps.append(ProgramStep(builder))
    return steps


class Sweep:
    """The entries' steps in order, with each stale derived column recomputed before it is read.

    Make it last, when nothing will ask the layout for more columns.
    """

    def __init__(
        self, layout: Layout, entries: Sequence[Entry], read_at_end: Collection[Stored] = ()
    ) -> None:
        derived = layout.storage.derived
        self.layout, self._first_values = layout, _update_steps(layout, derived)
        entries = [*entries, Entry("", [], reads=read_at_end)]
        outdated = [self._outdated(entry, derived) for entry in entries]
        stale, updated = set[Stored](), list[list[Stored]]()
        for _ in range(2):  # the second time, it starts with what the sweep before it left
            updated = []
            for entry, more in zip(entries, outdated, strict=True):
                updated.append([each for each in derived if each in stale and each in entry.reads])
                stale = stale.difference(entry.reads) | more
        self.steps = [
            step
            for entry, columns in zip(entries, updated, strict=True)
            for step in (*_update_steps(layout, columns), *cast(Sequence[Step], entry.steps))
        ]

    def _outdated(self, entry: Entry, derived: Sequence[Stored]) -> set[Stored]:
        written = {*entry.slots, *entry.columns, *self.layout.series.updated_lags(entry.columns)}
        changed = dependents((value for value, _ in derived), written)
        return {each for each in derived if each[0] in changed}

    def state(self, point: Point, rng: np.random.Generator) -> State:
        """A new chain state at a point of a model that has one part."""
        return new_state([self], [point], rng)

    def update_derived(self, state: State) -> None:
        state.select(self.layout.part)
        for step in self._first_values:
            step.run(state)


def new_state(sweeps: Sequence[Sweep], points: Sequence[Point], rng: np.random.Generator) -> State:
    """A new chain state at a point of each part's model. They must agree on what is shared."""
    layouts = [each.layout for each in sweeps]
    state = State(len(layouts[0].slots), [each.storage.shape for each in layouts], rng)
    for layout, point in zip(layouts, points, strict=True):
        for slot, value in layout.coordinates.encode(point).items():
            state.values[slot.key] = value
        state.select(layout.part)
        for column, values in layout.stored(point):
            if (column, column.level) in layout.storage.addresses:
                level = layout.model.design.levels[column.level]
                state.flat[layout.storage.span(column, column.level)] = values[level.first]
    for sweep in sweeps:
        sweep.update_derived(state)
    return state
