"""Building the moves of parameters: conditional, collapsed and non-centred.

Each function chooses a target density, and gives it to a step of `sampling/steps`.
"""

from collections.abc import Collection, Iterator, Sequence

from facsem.algebra.expressions import Expr, leaves, substitute, temporary_column
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.planning.relative_responses import RelativeResponses
from facsem.sampling.planning.shift_and_scale import ShiftAndScale
from facsem.sampling.state import Step
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.conjugate import conjugate_step
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.metropolis import Metropolis
from facsem.sampling.steps.row_step import RowStep, lag_updates, normal

MOST_JOINTLY = 60  # beyond this many slots, equations that share some are moved one by one
MOST_INTEGRATED_BY_ROWS = 6  # latents; the work grows with the cube


def by_factor(layout: Layout, slots: Collection[Expr]) -> list[list[Expr]]:
    """Group the slots by the first factor that involves each."""
    rest, groups = set(slots), []
    for factor in layout.factors:
        groups.append(ordered(rest & factor.slots))
        rest -= factor.slots
    return [group for group in (*groups, ordered(rest)) if group]


def independent_groups(layout: Layout, slots: set[Expr]) -> Iterator[tuple[list[Expr], list[Expr]]]:
    """Groups of slots that share no factor, prior or latent, each with its latents."""
    copies = {u: with_lags(layout, [u]) for u in layout.latents}
    links = [
        [*ordered(factor.slots & slots), *(u for u in copies if factor.involves(copies[u]))]
        for factor in layout.factors
    ]
    links += [ordered(held & slots) for _, held in layout.priors]
    for group in connected([*links, *([each] for each in ordered(slots))]):
        yield ordered(slots.intersection(group)), [u for u in layout.latents if u in group]


def threshold_and_response_move(layout: Layout, moved: list[Expr], smooth: bool) -> Entry:
    """A move that serves any slots. If they include thresholds, the responses move with them.

    The target is the slots' conditional posterior, summed row by row, given the responses' relative
    positions (see `relative_responses.py`). The step is Hamiltonian if the density is `smooth`, and
    else Metropolis.
    """
    submodels = [
        each for each, cuts in layout.threshold_slots.items() if not cuts.isdisjoint(moved)
    ]
    relative = RelativeResponses(layout, submodels)
    values = relative.responses | layout.series.lags_given(relative.responses)
    parts = [
        (level, substitute(each, values)) for level, each in layout.log_densities({*moved, *values})
    ]
    density = Density(moved, layout.log_prior(moved), by_rows=[*parts, *relative.log_jacobians])
    steps: list[Step] = [Hamiltonian(layout, density) if smooth else Metropolis(layout, density)]
    if relative.responses:
        steps = [RowStep(layout, relative.positions), *steps, RowStep(layout, relative.responses)]
        steps += lag_updates(layout, relative.responses)
    method, responses = "Hamiltonian, by rows" if smooth else "Metropolis", [*relative.responses]
    return Entry(method, steps, moved, responses, carried=responses)


def conditional_move(layout: Layout, slots: list[Expr]) -> Entry:
    """A move of the slots given the completed data: conjugate if possible, else Hamiltonian."""
    factors = layout.factors_with(slots)
    if factors and (exact := conjugate_step(layout, factors[0], slots)):
        return Entry("conjugate", [exact], slots)
    step = Hamiltonian(layout, Density(slots, layout.log_prior(slots), factors))
    return Entry(
        f"Hamiltonian, {'from cross-products' if step.uses_cross_products else 'by rows'}",
        [step],
        slots,
    )


def collapsed_move(
    layout: Layout, slots: list[Expr], integrated: Sequence[Expr], shifted: Sequence[Expr]
) -> Entry:
    """A Hamiltonian move of the slots, with the `integrated` latents integrated out.

    Target: the slots' posterior marginal over those latents, which must be jointly normal, given
    everything else. The `shifted` latents are shifted and rescaled in the same move (see
    `shift_and_scale.py`).

    Validity: the caller must redraw the integrated latents before any step conditions on them.

    Source: Liu (1994); van Dyk and Park (2008).
    """
    moves, touched = ShiftAndScale(layout, shifted), layout.factors_with(integrated)
    is_constant = all(
        each.level == 0 and layout.has_constant_coefficients(each) for each in integrated
    )
    if is_constant and len(integrated) > MOST_INTEGRATED_BY_ROWS:
        slots = [
            each for each in slots if not any(each in factor.slots_in_atoms for factor in touched)
        ]
    factors = [
        f.substituted(moves.latents)
        for f in layout.factors_with({*slots, *integrated, *moves.latents})
    ]
    moved, log_prior = [*slots, *moves.slots], layout.log_prior(slots) + moves.log_jacobian
    is_constant &= layout.suits_cross_products
    if is_constant and all(
        f.slots_in_atoms.isdisjoint(moved) for f in factors if f.involves(integrated)
    ):
        density = Density(moved, log_prior, factors, integrated)
        methods = ["collapsed"] * bool(integrated)
    else:
        elimination = Elimination(layout, factors, integrated)
        density = Density(
            moved, log_prior, elimination.factors_at_zero(), by_rows=[*elimination.log_integrals()]
        )
        methods = (
            [f"collapsed by {'clusters' if elimination.unknowns[-1].level else 'rows'}"]
            if integrated
            else []
        )
    method = ", ".join(["Hamiltonian", *methods, *["shift and scale"] * bool(shifted)])
    steps = moves.around(Hamiltonian(layout, density))
    return Entry(method, steps, slots, shifted, integrated, carried=shifted)


def noncentred_move(layout: Layout, slots: list[Expr], latents: Sequence[Expr]) -> Entry:
    """A Hamiltonian move of the slots with the latents non-centred, so that they move too.

    The factors that are normal in the latents give them a conditional N(m, L L'), which depends on
    the slots.

    Target: the slots' posterior given the scores L^-1 (latents - m) and everything else. The move
    writes the slots, and the latents rebuilt from the scores.

    Validity: it is a change of variables. With the Jacobian |L|, the normal factors become their
    integral over the latents. The other factors are evaluated at the rebuilt latents.

    Source: Papaspiliopoulos, Roberts and Sköld (2007).
    """
    factors = layout.factors_with({*slots, *latents})
    plain = [each for each in factors if each.is_linear(latents)]
    elimination = Elimination(layout, plain, latents)
    scores = [
        temporary_column(f"the score of {each.key.name}", each.level)
        for each in elimination.unknowns
    ]
    values = elimination.values(scores)
    parts = [(f.level, substitute(f.log_density, values)) for f in factors if f not in plain]
    atoms = [atom for f in plain for atom in f.atoms if set(latents) & set(leaves("column", atom))]
    is_constant = all(atom in latents and atom.level == 0 for atom in atoms)
    if is_constant and all(
        f.slots_in_atoms.isdisjoint(slots) for f in plain if f.involves(latents)
    ):
        density = Density(slots, layout.log_prior(slots), plain, latents, by_rows=parts)
    else:
        parts += elimination.log_integrals()
        density = Density(
            slots, layout.log_prior(slots), elimination.factors_at_zero(), by_rows=parts
        )
    before = RowStep(layout, dict(zip(scores, elimination.standard_scores(), strict=True)))
    steps = [before, Hamiltonian(layout, density), RowStep(layout, values)]
    return Entry("Hamiltonian, non-centred latents", steps, slots, latents, carried=latents)


def joint_draw(layout: Layout, latents: Sequence[Expr]) -> Entry:
    """An exact Gibbs draw of latents that are jointly normal given the rest, across levels."""
    elimination = Elimination(layout, layout.factors_with(latents), latents)
    values = elimination.values(
        [normal(each.key.name, each.level) for each in elimination.unknowns]
    )
    units = "clusters" if elimination.unknowns[-1].level else "rows"
    return Entry(f"Gaussian {units}", [RowStep(layout, values)], columns=latents, redrawn=latents)
