"""Metropolis for missing counts that predict something, given everything else. Writes those cells.

The first proposal is the count's own distribution, so only its children decide. The second is a
symmetric walk of any length up to its spread, for when the children say much more than it does.
"""

import math

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    column,
    exp,
    shared,
    substitute,
    terms_of,
    total,
)
from facsem.arrays import Ints
from facsem.model.families import DiscreteFamily
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_metropolis import accepted
from facsem.sampling.steps.row_step import RowStep, lag_renewal, normal, uniform


class _OwnDraw(Step):
    def __init__(self, submodel: Submodel, spans: list[slice], units: Ints) -> None:
        assert isinstance(submodel.family, DiscreteFamily)
        self._family, self._variable = submodel.family, submodel.variable.in_rows(units[:0])
        self._spans, self._units = spans, units
        self.cost = 30 + 0.15 * units.size

    def run(self, state: State) -> None:
        (means, shapes, proposals), units = (state.flat[span] for span in self._spans), self._units
        proposals[units] = self._family.sample(
            self._variable, means[None, units], shapes[units[0]], state.rng
        )


def _log_ratio(density: Expr, count: Expr, now: Expr, proposal: Expr) -> Expr:
    return substitute(density, {count: proposal}) - shared(substitute(density, {count: now}))


def count_steps(layout: Layout, submodel: Submodel) -> list[Step]:
    variable, count, level = submodel.variable, submodel.variable.column, submodel.variable.level
    mean, shape, drawn = (
        column(f"{variable.name} {part}", level) for part in ("mean", "dispersion", "proposal")
    )
    whole, own = layout.cell_density({count}), terms_of(layout.discrete[submodel].log_density)
    children = total(term for term in terms_of(whole) if term not in own)
    now = accepted(
        count, drawn, _log_ratio(children, count, count, drawn), ONE, uniform("own test", level)
    )

    spread = 1 + 2 * float(np.std(layout.model.start[count]))
    length = exp(math.log(spread) * uniform("scale", level)) * normal("walk", level)
    proposal = shared(now + call("floor", length + 0.5))
    possible = call("le", float(variable.gate is not None), proposal)
    new = accepted(
        now,
        proposal,
        _log_ratio(whole, count, now, proposal),
        possible,
        uniform("walk test", level),
    )

    parts = dict(
        zip(
            (mean, shape),
            layout.lower_all([submodel.equations[0].mean, submodel.shape]),
            strict=True,
        )
    )
    spans = [layout.storage.span(each, level) for each in (mean, shape, drawn)]
    turns = (
        [layout.units(variable.unknown, level)]
        if level
        else layout.series.turns({count}, variable.unknown)
    )
    return [
        step
        for units in turns
        for step in (
            RowStep(layout, parts, units),
            _OwnDraw(submodel, spans, units),
            RowStep(layout, {count: new}, units),
            *lag_renewal(layout, [count]),
        )
    ]
