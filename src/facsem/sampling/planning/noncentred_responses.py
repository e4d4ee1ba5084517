"""A non-centred move of the parameters of ordinal responses that depend on one another.

Given a row's latent responses, their thresholds, variances and dependence can hardly move. So the
responses are put in an order, as in the Geweke-Hajivassiliou-Keane (GHK) simulator. Given those
before it, each is a normal truncated to its category's interval. It is replaced by u, the value of
that distribution function at the response.

Target: the posterior of the parameters given every u, with the normal latents integrated out. It
conditions on everything else. It writes the parameters, and the responses rebuilt from u.

Validity: it is a change of variables, as in `steps/noncentring.py`. Its Jacobian is triangular, and
each dx / du is the interval's probability over the normal density at x. So a row's density becomes
the integral of its normal factors over the latents and responses, times the product of its
categories' conditional probabilities. That is close to the row's likelihood, so the parameters move
freely. The latents are redrawn next.

Source: Hajivassiliou, McFadden and Ruud (1996) for the GHK simulator; Papaspiliopoulos, Roberts and
Sköld (2007) for non-centring.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import (
    Expr,
    temporary_column,
)
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Response
from facsem.sampling.planning.parameter_moves import joint_draw, noncentred_entry
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.noncentring import NonCentring
from facsem.sampling.steps.slot_step import Move
from facsem.sampling.steps.truncated_normal import conditional

_MOST_RESPONSES = 30  # the work in a row grows with their square


def coupled(
    layout: Layout, responses: Sequence[Response]
) -> Iterator[tuple[list[Response], list[Expr]]]:
    """Each set of responses whose parameters Cowles blocks would mix slowly, with its latents."""
    if layout.model.weights:
        return
    plain = {
        each.column: each
        for each in responses
        if each.submodel.thresholds and not each.submodel.automatic
        if _is_plain(layout, each.column)
    }
    latents = [each for each in layout.latents if _is_plain(layout, each)]
    links = [
        [*(u for u in (*plain, *latents) if u in factor.columns), *ordered(factor.slots)]
        for factor in layout.factors_with([*plain, *latents])
    ]
    links += [[u, *ordered(layout.threshold_slots[each.submodel])] for u, each in plain.items()]
    for linked in connected(links):
        members = [each for u, each in plain.items() if u in linked]
        if 1 < len(members) <= _MOST_RESPONSES and _are_strongly_coupled(layout, members):
            own = [each for each in latents if each in linked]
            yield sorted(members, key=_entropy, reverse=True), own


def _entropy(response: Response) -> float:
    """The entropy of the observed categories.

    The least informative responses go last, since a response's u constrains all that come after it.
    """
    variable = response.submodel.variable
    counts = np.unique(variable.values[~variable.unknown], return_counts=True)[1]
    return float(-counts @ np.log(counts / counts.sum()))


def _is_plain(layout: Layout, x: Expr) -> bool:
    """Whether x is an unlagged column of the rows, and normal with constant coefficients."""
    return x.level == 0 and layout.has_constant_coefficients(x) and not layout.series.involves(x)


def _are_strongly_coupled(layout: Layout, responses: Sequence[Response]) -> bool:
    """Whether the responses are directly dependent, have a free variance, or have no free slope.

    The items of an ordinary factor model do none of these, and Cowles blocks serve them well. Nor
    does a variance count if other groups' data pin its thresholds or its intercept.
    """
    columns = {each.column for each in responses}
    equations = [each.submodel.equations[0] for each in responses]
    return (
        any(len(factor.columns & columns) > 1 for factor in layout.factors)
        or any(
            e.variance.varies
            and layout.model.shared.isdisjoint([e.intercept, *r.submodel.thresholds])
            for e, r in zip(equations, responses, strict=True)
        )
        or not any(term.coefficient.varies for each in equations for term in each.terms[1:])
    )


def movable(
    layout: Layout, responses: list[Response], latents: list[Expr], discontinuous: Collection[Expr]
) -> list[Expr]:
    """The slots near the responses and latents, less the discontinuous and others' thresholds."""
    submodels, cuts = [r.submodel for r in responses], layout.threshold_slots
    touched = layout.factors_with([*(r.column for r in responses), *latents])
    return ordered(
        set[Expr]()
        .union(*(f.slots for f in touched), *(cuts[each] for each in submodels))
        .difference(discontinuous, *(own for each, own in cuts.items() if each not in submodels))
    )


def entries(
    layout: Layout, responses: list[Response], latents: list[Expr], moved: list[Expr]
) -> Iterator[Entry]:
    """Compute each u, move the slots and rebuild the responses; then redraw the latents."""
    columns = [each.column for each in responses]
    # In reverse order, so that each response's mean and SD are given those before it.
    elimination = Elimination(
        layout, layout.factors_with([*columns, *latents, *moved]), latents + columns[::-1]
    )
    change, masses = NonCentring({}, {}), []
    for response in responses:
        x, u = response.column, temporary_column(f"the quantile of {response.name}", 0)
        # Its distribution given the earlier responses as they are now, and as they are rebuilt.
        now, rebuilt = (
            conditional(layout, elimination, response, earlier)
            for earlier in ({each: each for each in change.values}, change.values)
        )
        change.scores[u], change.values[x] = now.cdf(x), rebuilt.quantile(u)
        masses.append((0, rebuilt.log_mass(0)))
    move = Move(layout, elimination.marginal(moved, masses))
    yield noncentred_entry(
        layout, "Hamiltonian, non-centred responses", change, move, moved, latents
    )
    if latents:
        yield joint_draw(layout, latents)
