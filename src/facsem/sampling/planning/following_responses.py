"""Parameters move while a set of ordinal responses follows them, and latents are integrated out.

Given a row's responses, their thresholds, variances and dependence can hardly move. So the step
takes the responses one after another, as the GHK simulator does, and holds fixed each one's
quantile within its category, given those before it. In those terms a row's density is the product
of its categories' conditional probabilities, which is close to its likelihood.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import (
    Expr,
    at_share,
    exp,
    log_mass,
    passing_column,
    shared,
    sqrt,
)
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.intervals import bounds
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, Response
from facsem.sampling.planning.parameter_moves import joint_draw
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.row_step import RowStep

_MOST_RESPONSES = 30  # the work in a row grows with their square


def following_blocks(
    layout: Layout, responses: Sequence[Response], rough: Collection[Expr]
) -> Iterator[Entry]:
    """For the sets of responses that Cowles blocks would move slowly."""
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
        for factor in layout.holding([*plain, *latents])
    ]
    links += [[u, *ordered(layout.threshold_slots[each.submodel])] for u, each in plain.items()]
    for linked in connected(links):
        members = [each for u, each in plain.items() if u in linked]
        if 1 < len(members) <= _MOST_RESPONSES and _are_entangled(layout, members):
            own = [each for each in latents if each in linked]
            yield _block(layout, sorted(members, key=_entropy, reverse=True), own, rough)
            if own:
                yield joint_draw(layout, own)


def _entropy(response: Response) -> float:
    """Those that say least go last, for a quantile's noise holds back all that come after it."""
    variable = response.submodel.variable
    counts = np.unique(variable.values[~variable.unknown], return_counts=True)[1]
    return float(-counts @ np.log(counts / counts.sum()))


def _is_plain(layout: Layout, x: Expr) -> bool:
    return x.level == 0 and layout.stands_alone(x) and not layout.series.holds(x)


def _are_entangled(layout: Layout, responses: Sequence[Response]) -> bool:
    """Unlike a factor's items, which have loadings of their own and nothing else in common."""
    columns = {each.column for each in responses}
    equations = [each.submodel.equations[0] for each in responses]
    return (
        any(len(factor.columns & columns) > 1 for factor in layout.factors)
        or any(each.variance.varies for each in equations)
        or not any(term.coefficient.varies for each in equations for term in each.terms[1:])
    )


def _block(
    layout: Layout, responses: list[Response], latents: list[Expr], rough: Collection[Expr]
) -> Entry:
    columns, submodels = [r.column for r in responses], [r.submodel for r in responses]
    holding = layout.holding([*columns, *latents])
    cuts = layout.threshold_slots
    moved = ordered(
        set[Expr]()
        .union(*(f.slots for f in holding), *(cuts[each] for each in submodels))
        .difference(rough, *(own for each, own in cuts.items() if each not in submodels))
    )
    done = Elimination(
        layout, layout.holding([*columns, *latents, *moved]), latents + columns[::-1]
    )
    shares, values, by_rows = dict[Expr, Expr](), dict[Expr, Expr](), [*done.log_integrals()]
    for response in responses:
        x, share = response.column, passing_column(f"the quantile of {response.name}", 0)
        sd, ends = 1 / sqrt(done.pivots[done.unknowns.index(x)]), bounds(layout, response)

        mean = done.mean(x, {each: each for each in values})
        lower, upper, now = (shared((each - mean) / sd) for each in (*ends, x))
        shares[share] = exp(log_mass(lower, now, 0) - log_mass(lower, upper, 0))

        mean = done.mean(x, values)
        lower, upper = (shared((end - mean) / sd) for end in ends)
        values[x] = shared(mean + sd * at_share(lower, upper, share))
        by_rows.append((0, log_mass(lower, upper, 0)))
    density = Density(moved, layout.log_prior(moved), done.factors_at_zero(), by_rows=by_rows)
    steps = [RowStep(layout, shares), Hamiltonian(layout, density), RowStep(layout, values)]
    return Entry("Hamiltonian, with the responses following", steps, moved, columns, latents)
