"""Metropolis for missing counts that predict something, given everything else. Writes those cells.

The first proposal is the count's own distribution, so only its children decide. The second is a
symmetric walk of any length up to its spread, for when the children say much more than it does.
"""

import math

import numpy as np

from facsem.algebra.expressions import ONE, Expr, call, column, exp, shared, substitute, total
from facsem.arrays import Ints
from facsem.model.families import DiscreteFamily
from facsem.model.structure import Submodel
from facsem.sampling.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_metropolis import accepted
from facsem.sampling.steps.row_step import RowStep, normal, uniform


class _OwnDraw(Step):
    def __init__(self, submodel: Submodel, places: list[int], rows: Ints) -> None:
        assert isinstance(submodel.family, DiscreteFamily)
        self._family, self._variable = submodel.family, submodel.variable.in_rows(rows[:0])
        self._places, self._rows = places, rows
        self.cost = 30 + 0.15 * rows.size

    def run(self, state: State) -> None:
        means, shapes, proposals = (state.z[place] for place in self._places)
        shape = float(shapes[self._rows[0]])
        proposals[self._rows] = self._family.sample(
            self._variable, means[None, self._rows], shape, state.rng
        )


def _log_ratio(density: Expr, count: Expr, now: Expr, proposal: Expr) -> Expr:
    return substitute(density, {count: proposal}) - shared(substitute(density, {count: now}))


def count_steps(layout: Layout, submodel: Submodel) -> list[Step]:
    variable, own = submodel.variable, layout.discrete[submodel]
    count, rows = variable.column, np.flatnonzero(variable.unknown)
    mean, shape, drawn = (
        column(f"{variable.name} {part}") for part in ("mean", "dispersion", "proposal")
    )
    children = total(each.log_density for each in layout.holding({count}) if each is not own)
    now = accepted(count, drawn, _log_ratio(children, count, count, drawn), ONE, "own")

    spread = 1 + 2 * float(np.std(layout.model.start[count]))
    length = exp(math.log(spread) * uniform("scale")) * normal("walk")
    proposal = shared(now + call("floor", length + 0.5))
    possible = call("le", float(variable.gate is not None), proposal)
    new = accepted(
        now,
        proposal,
        _log_ratio(children + own.log_density, count, now, proposal),
        possible,
        "walk",
    )
    parts = layout.lower_all([submodel.equations[0].mean, submodel.shape])
    return [
        RowStep(layout, dict(zip((mean, shape), parts, strict=True)), rows),
        _OwnDraw(submodel, [layout.place(each) for each in (mean, shape, drawn)], rows),
        RowStep(layout, {count: new}, rows),
    ]
