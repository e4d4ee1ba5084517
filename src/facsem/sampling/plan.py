"""A plan: its lines, and the sweep that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from facsem.algebra.expressions import Expr
from facsem.sampling.layout import Layout
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import RowStep


@dataclass(frozen=True)
class Entry:
    method: str
    steps: Sequence[Step]
    slots: Sequence[Expr] = ()
    columns: Sequence[Expr] = ()  # that it writes
    integrated: Sequence[Expr] = ()


def ordered(slots: Iterable[Expr]) -> list[Expr]:
    """Sets have no order that holds from one process to the next."""
    return sorted(set(slots), key=lambda each: each.key)


def sweep(layout: Layout, entries: Sequence[Entry]) -> list[Step]:
    """The steps in order, each followed by one that renews the derived columns that it outdates.

    Call it when nothing will ask the layout for more columns.
    """
    steps: list[Step] = []
    for entry in entries:
        steps += entry.steps
        if stale := layout.derived({*entry.slots, *entry.columns}):
            steps.append(RowStep(layout, {value: value for value in stale}))
    return steps
