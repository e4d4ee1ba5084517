"""Steps that are written as expressions: each assigns new values to columns, row by row.

An expression may contain random draws, made by `uniform`, `normal` and `normal_between`. A
`RowStep` has no target density of its own; the module that writes its expressions states one.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy

import numpy as np

from facsem.algebra.expressions import Expr, Site, node
from facsem.arrays import Ints, Mask
from facsem.kernels.compile import DirectKernel
from facsem.kernels.rowwise import Program, run_rows
from facsem.kernels.tape import Tape
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.programs import ProgramBuilder, running_cost
from facsem.sampling.density.tapes import compile_tape
from facsem.sampling.row_ranges import on_cores, row_ranges
from facsem.sampling.state import State, Step

_NO_UNIFORMS = np.empty(0)


def uniform(name: str, level: int) -> Expr:
    """A uniform draw for each unit, fresh at each run. Draws of different names are independent."""
    return node("uniform", key=Site(name, level))


def normal(name: str, level: int) -> Expr:
    """A standard normal draw for each unit."""
    return node("normal", key=Site(name, level))


def normal_between(lower: Expr, upper: Expr, name: str, level: int) -> Expr:
    """A standard normal draw for each unit, truncated to the interval."""
    return node("between", (lower, upper), Site(name, level))


class ProgramStep(Step):
    """Runs one compiled program."""

    def __init__(self, builder: ProgramBuilder) -> None:
        self._tape, nodes = compile_tape(builder.numbers)
        self._program, self._kernel = builder.build(nodes), DirectKernel(run_rows)
        self._draws = builder.draws
        self.cost = 3 + running_cost(self._program) + 0.005 * builder.draws

    def run(self, state: State) -> None:
        uniforms = state.uniforms(self._draws) if self._draws else _NO_UNIFORMS
        self._kernel.call(self._program, self._tape, state.values, state.z, uniforms)


def _of_range(program: Program, rows: range) -> Program:
    """The program for some of its rows, with registers of its own."""
    segments = program.segments.copy()
    segments[:, 2] += rows.start
    segments[:, 3] = len(rows)
    return program._replace(segments=segments, registers=program.registers.copy())


class RowStep(ProgramStep):
    """Assigns each expression in `values` to its column. All are computed before any is written."""

    def __init__(
        self, layout: Layout, values: Mapping[Expr, Expr], units: Ints | None = None
    ) -> None:
        """`units` limits the step to some rows, or to some clusters if the columns are theirs."""
        builder = ProgramBuilder(
            layout.storage, None if units is None else {next(iter(values)).level: units}
        )
        builder.store({(target, target.level): value for target, value in values.items()})
        super().__init__(builder)
        self._ranges = [
            (rows.start, _of_range(self._program, rows), deepcopy(self._tape))
            for rows in row_ranges(layout, layout.size if units is None else units.size)
        ]

    def run(self, state: State) -> None:
        if not self._ranges:
            return super().run(state)
        uniforms = state.uniforms(self._draws)

        def of_range(each: tuple[int, Program, Tape]) -> None:
            first, program, tape = each
            self._kernel.call(program, tape, state.values, state.z, uniforms[first:])

        on_cores(state.cores, of_range, self._ranges)
        return None


def lag_updates(layout: Layout, columns: Collection[Expr]) -> list[Step]:
    """The step that recomputes the lags of these columns, if they have any."""
    renewed = layout.series.updated_lags(columns)
    return [RowStep(layout, renewed)] if renewed else []


def independent_units(layout: Layout, columns: Collection[Expr], rows: Mask) -> list[Ints]:
    """The chosen rows, or their clusters, in sets whose cells are conditionally independent.

    There is one set unless a column is lagged, which makes its neighbouring cells dependent.
    """
    level = next(iter(columns)).level
    sets = [layout.units(rows, level)] if level else layout.series.independent_sets(columns, rows)
    return [each for each in sets if each.size]


def cell_steps(layout: Layout, values: Mapping[Expr, Expr], rows: Mask) -> list[Step]:
    """The steps that assign these values in the chosen rows, or in their clusters."""
    return [
        step
        for each in independent_units(layout, values, rows)
        for step in (RowStep(layout, values, each), *lag_updates(layout, values))
    ]
