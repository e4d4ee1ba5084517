"""A step that is one program: it gives columns new values in some rows, from random draws."""

from collections.abc import Mapping

import numpy as np

from facsem.algebra.expressions import Expr, node
from facsem.arrays import Ints
from facsem.kernels.rowwise import run_rows
from facsem.sampling.layout import Layout
from facsem.sampling.programs import ProgramBuilder
from facsem.sampling.state import State, Step
from facsem.sampling.tapes import compile_tape


def uniform(name: str) -> Expr:
    """A fresh draw in each row and each run. Draws with different names are independent."""
    return node("uniform", key=name)


def normal(name: str) -> Expr:
    return node("normal", key=name)


def normal_between(lower: Expr, upper: Expr, name: str) -> Expr:
    return node("between", (lower, upper), name)


class RowStep(Step):
    def __init__(
        self, layout: Layout, values: Mapping[Expr, Expr], rows: Ints | None = None
    ) -> None:
        builder = ProgramBuilder(layout.place)
        builder.store({layout.place(target): value for target, value in values.items()})
        self._tape, nodes = compile_tape(builder.numbers)
        self._program = builder.build(nodes)
        self._rows = layout.all_rows if rows is None else rows
        self._uniforms = np.zeros(builder.draws * self._rows.size)
        self.cost = 3 + len(self._program.instructions) * (0.02 + 0.0005 * self._rows.size)

    def run(self, state: State) -> None:
        if self._uniforms.size:
            state.rng.random(out=self._uniforms)
        run_rows(self._program, self._tape, state.values, state.z, self._rows, self._uniforms)
