"""The Cowles block: a probit equation's thresholds and coefficients move with its latent response.

Target: the posterior of those parameters with the latent responses integrated out, so that each row
contributes the normal probability of its category's interval. It conditions on everything else. It
writes the parameters, and then the responses.

Validity: a Hamiltonian move keeps that marginal density, and the responses are at once redrawn from
their truncated normal full conditionals. Together that updates both jointly. Responses that share a
block must be independent given the rest.

Source: Cowles (1996), with a Hamiltonian move in place of her Metropolis proposal.
"""

from collections.abc import Collection, Iterator, Sequence

from facsem.algebra.expressions import ZERO, Expr, leaves, log_mass, shared, sqrt
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.intervals import bounds
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, Response
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.row_step import RowStep, normal_between

_MOST_SLOTS = 24  # beyond this many, a block moves only the slots of its own equations


def blocks(
    layout: Layout, responses: Sequence[Response], excluded: Collection[Expr]
) -> Iterator[tuple[list[Response], list[Expr]]]:
    """Each set of responses that share slots and are conditionally independent, with its slots.

    No block moves the `excluded` slots.
    """
    own = {each: _own_slots(layout, each).difference(excluded) for each in responses}
    for linked in connected([each, *ordered(own[each])] for each in responses):
        members = [each for each in linked if isinstance(each, Response)]
        columns = {each.column for each in members}
        independent = all(len(factor.columns & columns) < 2 for factor in layout.factors)
        for group in [members] if independent else [[each] for each in members]:
            submodels = {each.submodel for each in group}
            # A threshold cannot move while a response that it bounds is held fixed.
            confined = [
                cuts for each, cuts in layout.threshold_slots.items() if each not in submodels
            ]
            touched = layout.factors_with({each.column for each in group})
            slots = set[Expr]().union(*(own[each] for each in group)).difference(*confined)
            nearby = slots.union(*(f.slots - f.slots_in_atoms for f in touched)).difference(
                excluded, *confined
            )
            yield group, ordered(nearby if len(nearby) <= _MOST_SLOTS else slots)


def _own_slots(layout: Layout, response: Response) -> set[Expr]:
    """The slots of the response's own coefficients, variance and thresholds."""
    equation = response.submodel.equations[response.number]
    values = [equation.variance, *(term.coefficient for term in equation.all_terms)]
    return {*leaves("slot", *layout.lower_all(values)), *layout.threshold_slots[response.submodel]}


def entry(layout: Layout, responses: list[Response], moved: list[Expr]) -> Entry:
    """One block: by the dedicated kernel where that applies, and else from row expressions."""
    columns, log_prior = [each.column for each in responses], layout.log_prior(moved)
    factors = layout.factors_with({*columns, *moved})
    is_plain = all(each.level == 0 and layout.has_constant_coefficients(each) for each in columns)
    is_plain &= all(
        factor.slots_in_atoms.isdisjoint(moved) for factor in layout.factors_with(columns)
    )
    if moved and is_plain and not layout.model.weights:
        step = Hamiltonian(layout, Density(moved, log_prior, factors, responses=responses))
        return Entry("Cowles block", [step], moved, columns, columns, redrawn=columns)
    elimination = Elimination(layout, factors, columns)
    means = elimination.values([ZERO] * len(columns))
    by_rows = [*elimination.log_integrals()]
    draws = {}
    for response in responses:
        x = response.column
        sd = 1 / sqrt(elimination.pivots[elimination.unknowns.index(x)])
        lower, upper = (shared((end - means[x]) / sd) for end in bounds(layout, response))
        by_rows.append((x.level, log_mass(lower, upper, x.level)))
        draws[x] = means[x] + sd * normal_between(lower, upper, response.name, x.level)
    if not moved:
        return Entry(
            "truncated normal rows", [RowStep(layout, draws)], [], columns, redrawn=columns
        )
    density = Density(moved, log_prior, elimination.factors_at_zero(), by_rows=by_rows)
    return Entry(
        "Cowles block, by rows",
        [Hamiltonian(layout, density), RowStep(layout, draws)],
        moved,
        columns,
        columns,
        redrawn=columns,
    )
