"""A step that is one program: it gives columns new values in some rows, from random draws."""

from collections.abc import Mapping

import numpy as np

from facsem.algebra.expressions import Expr, Site, node
from facsem.arrays import Ints, Mask
from facsem.kernels.compile import Shortcut
from facsem.kernels.rowwise import run_rows
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.programs import ProgramBuilder, running_cost
from facsem.sampling.density.tapes import compile_tape
from facsem.sampling.state import State, Step

_NO_UNIFORMS = np.empty(0)


def uniform(name: str, level: int) -> Expr:
    """A fresh draw for each unit and each run. Draws with different names are independent."""
    return node("uniform", key=Site(name, level))


def normal(name: str, level: int) -> Expr:
    return node("normal", key=Site(name, level))


def normal_between(lower: Expr, upper: Expr, name: str, level: int) -> Expr:
    return node("between", (lower, upper), Site(name, level))


class ProgramStep(Step):
    def __init__(self, builder: ProgramBuilder) -> None:
        self._tape, nodes = compile_tape(builder.numbers)
        self._program, self._kernel = builder.build(nodes), Shortcut(run_rows)
        self._draws = builder.draws
        self.cost = 3 + running_cost(self._program) + 0.005 * builder.draws

    def run(self, state: State) -> None:
        uniforms = state.uniforms(self._draws) if self._draws else _NO_UNIFORMS
        self._kernel.call(self._program, self._tape, state.values, state.z, uniforms)


class RowStep(ProgramStep):
    def __init__(
        self, layout: Layout, values: Mapping[Expr, Expr], units: Ints | None = None
    ) -> None:
        """`units` limits it to some of those at the level of the columns that it writes."""
        builder = ProgramBuilder(
            layout.storage, None if units is None else {next(iter(values)).level: units}
        )
        builder.store({(target, target.level): value for target, value in values.items()})
        super().__init__(builder)


def lag_renewal(layout: Layout, columns: Mapping[Expr, object] | list[Expr]) -> list[Step]:
    renewed = layout.series.renewals(columns)
    return [RowStep(layout, renewed)] if renewed else []


def cell_steps(layout: Layout, values: Mapping[Expr, Expr], rows: Mask) -> list[Step]:
    """New values for the units of these rows. In a lagged column, neighbours take turns."""
    level = next(iter(values)).level
    turns = [layout.units(rows, level)] if level else layout.series.turns(values, rows)
    return [
        step
        for each in turns
        if each.size
        for step in (RowStep(layout, values, each), *lag_renewal(layout, values))
    ]
