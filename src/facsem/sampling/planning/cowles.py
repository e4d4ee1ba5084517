"""The Cowles block: a probit equation's thresholds and coefficients move with its latent response.

Target: the posterior of those parameters with the latent responses integrated out. Given everything
else, a response is N(m, s^2), where m and s take in its own equation and any that it predicts or is
correlated with. So each row contributes the integral of its normal factors over the whole line,
times the probability Phi((upper - m) / s) - Phi((lower - m) / s) of its category's interval. The
move conditions on everything else. It writes the parameters, and then the responses.

Validity: a Hamiltonian move keeps that marginal density, and the responses are at once redrawn from
their truncated normal full conditionals. Together that updates both jointly. Responses that share a
block must be independent given the rest.

A marker has no loading to move, so the ratio of its scale to its latent's would mix slowly. Its
block therefore also shifts and rescales the latent (see `steps/shift_and_scale.py`), along with the
latent's other loadings and its variance.

Source: Cowles (1996), with a Hamiltonian move in place of her Metropolis proposal.
"""

from collections.abc import Collection, Iterator, Sequence

from facsem.algebra.expressions import ZERO, Expr, leaves
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, Response, needs_rows
from facsem.sampling.planning.parameter_moves import MOST_JOINTLY, cross_products_suffice
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.steps.shift_and_scale import ShiftAndScale
from facsem.sampling.steps.slot_step import Move
from facsem.sampling.steps.truncated_normal import conditional

_MOST_SLOTS = 24  # beyond this many, a block moves only the slots of its own equations


def blocks(
    layout: Layout, responses: Sequence[Response], excluded: Collection[Expr]
) -> Iterator[tuple[list[Response], list[Expr]]]:
    """Each set of responses that share slots and are conditionally independent, with its slots.

    No block moves the `excluded` slots, nor those that enter through an intercept's shift.
    """
    excluded = {*excluded, *leaves("slot", *layout.far_means.values())}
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


def _marked_latents(layout: Layout, responses: Sequence[Response]) -> list[Expr]:
    """The plain latents of the rows whose scale rests on a fixed loading of these responses."""
    own, found = {each.column for each in responses}, []
    for latent in (u for u in layout.latents if u.level == 0):
        fixed = [
            e.response
            for e in layout.model.equations
            for term in e.terms
            if term.value is latent and term.coefficient is not ZERO and not term.coefficient.varies
        ]
        if len(fixed) == 1 and fixed[0] in own and not layout.series.involves(latent):
            found.append(latent)
    return [u for u in found if layout.is_linear(u)]


def _by_kernel(
    layout: Layout, responses: list[Response], moved: list[Expr], excluded: Collection[Expr]
) -> Entry:
    columns, latents = [each.column for each in responses], _marked_latents(layout, responses)
    near = {x for f in layout.factors_with(latents) for x in f.slots - f.slots_in_atoms}
    slots = ordered(near.difference(excluded, *layout.threshold_slots.values()).union(moved))
    factors = layout.factors_with({*columns, *slots, *latents})
    if len(slots) > MOST_JOINTLY or needs_rows(layout, Density(slots, factors, columns)):
        latents, slots = [], moved
        factors = layout.factors_with({*columns, *moved})
    group = ShiftAndScale(layout, latents)
    density = Density(
        [*slots, *group.slots],
        [each.substituted(group.latents) for each in factors],
        responses=responses,
        log_jacobian=group.log_jacobian,
    )
    return Entry(
        "Cowles block" + ", shift and scale" * bool(latents),
        group.around(Move(layout, density)),
        slots,
        [*columns, *latents],
        columns,
        redrawn=columns,
        carried=latents,
    )


def entry(
    layout: Layout, responses: list[Response], moved: list[Expr], excluded: Collection[Expr]
) -> Entry:
    """One block: by the dedicated kernel where that applies, and else from row expressions."""
    columns = [each.column for each in responses]
    factors = layout.factors_with({*columns, *moved})
    if (
        moved
        and not layout.model.weights
        and cross_products_suffice(layout, factors, columns, moved)
    ):
        return _by_kernel(layout, responses, moved, excluded)
    elimination = Elimination(layout, factors, columns)
    others = dict.fromkeys(columns, ZERO)  # any values will do, since they are independent
    given = {each.column: conditional(layout, elimination, each, others) for each in responses}
    draws = {x: each.draw(x) for x, each in given.items()}
    if not moved:
        return Entry(
            "truncated normal rows", [RowStep(layout, draws)], [], columns, redrawn=columns
        )
    masses = [(x.level, each.log_mass(x.level)) for x, each in given.items()]
    density = elimination.marginal(moved, masses)
    steps: list[Step | Move] = [Move(layout, density), RowStep(layout, draws)]
    return Entry("Cowles block, by rows", steps, moved, columns, columns, redrawn=columns)
