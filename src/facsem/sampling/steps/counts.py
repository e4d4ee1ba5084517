"""Metropolis-Hastings updates of the missing values of a count that predicts other variables.

Target: in each row, the count's full conditional, p(count | its predictors) p(its children |
count), where its children are the variables that it predicts. It conditions on everything else,
integrates out nothing, and writes the missing counts.

Validity: two moves follow each other, and each keeps the target. The first proposes from p(count |
its predictors), which cancels and leaves the children's likelihood ratio. The second is a symmetric
random walk: a normal step rounded to an integer, whose scale is log-uniform between 1 and about two
standard deviations of the count. It serves where the children say far more than the predictors do.
Cells that depend on one another through a lag are updated in turn.

Source: Hastings (1970); Tierney (1994) for the independence proposal.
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
from facsem.model.families import DensityFamily
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_metropolis import accepted
from facsem.sampling.steps.row_step import RowStep, independent_units, lag_updates, normal, uniform


class _PriorProposal(Step):
    """Draws a proposal for each missing count from its own regression."""

    def __init__(
        self, submodel: Submodel, spans: dict[str, slice], drawn: slice, units: Ints
    ) -> None:
        assert isinstance(submodel.family, DensityFamily)
        self._family, self._variable = submodel.family, submodel.variable.in_rows(units[:0])
        self._spans, self._drawn, self._units = spans, drawn, units
        self.cost = 30 + 0.15 * units.size

    def run(self, state: State) -> None:
        arguments = {name: state.flat[span][self._units] for name, span in self._spans.items()}
        proposals = self._family.sample(self._variable, arguments, state.rng)
        state.flat[self._drawn][self._units] = proposals


def _log_ratio(density: Expr, count: Expr, current: Expr, proposal: Expr) -> Expr:
    """The log density at the proposed count, less that at the current one."""
    return substitute(density, {count: proposal}) - shared(substitute(density, {count: current}))


def count_steps(layout: Layout, submodel: Submodel) -> list[Step]:
    """The steps that compute the counts' means, draw proposals, and make both moves."""
    variable, count, level = submodel.variable, submodel.variable.column, submodel.variable.level
    assert isinstance(submodel.family, DensityFamily)
    arguments = submodel.family.arguments(submodel)
    columns = {name: column(f"{variable.name} {name}", level) for name in arguments}
    drawn = column(f"{variable.name} proposal", level)
    whole, own = layout.cell_density({count}), terms_of(layout.discrete[submodel].log_density)
    children = total(term for term in terms_of(whole) if term not in own)
    current = accepted(
        count, drawn, _log_ratio(children, count, count, drawn), ONE, uniform("own test", level)
    )

    spread = 1 + 2 * float(np.std(layout.model.start[count]))
    length = exp(math.log(spread) * uniform("scale", level)) * normal("walk", level)
    proposal = shared(current + call("floor", length + 0.5))
    least = 0.0 if variable.gate is None else 1.0  # the second part of a hurdle has no zeros
    possible = call("le", least, proposal)
    new = accepted(
        current,
        proposal,
        _log_ratio(whole, count, current, proposal),
        possible,
        uniform("walk test", level),
    )

    parts = dict(zip(columns.values(), layout.lower_all(arguments.values()), strict=True))
    spans = {name: layout.storage.span(each, level) for name, each in columns.items()}
    proposals = layout.storage.span(drawn, level)
    return [
        step
        for units in independent_units(layout, [count], variable.unknown)
        for step in (
            RowStep(layout, parts, units),
            _PriorProposal(submodel, spans, proposals, units),
            RowStep(layout, {count: new}, units),
            *lag_updates(layout, [count]),
        )
    ]
