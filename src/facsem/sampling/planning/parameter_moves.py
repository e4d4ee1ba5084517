"""Building the moves of parameters: conditional, collapsed and non-centred.

Each function chooses a target density, and gives it to a step of `sampling/steps`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from facsem.algebra.calculus import dependents
from facsem.algebra.expressions import Expr, substitute
from facsem.model.graphs import connected
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, needs_rows
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.state import Step
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.conjugate import conjugate_step
from facsem.sampling.steps.noncentring import NonCentring, normal_scores, relative_positions
from facsem.sampling.steps.normal_latents import normal_draw
from facsem.sampling.steps.row_step import RowStep, lag_updates
from facsem.sampling.steps.shift_and_scale import ShiftAndScale
from facsem.sampling.steps.slot_step import Move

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
    tied = (frozenset(held & slots) for _, held in layout.priors if not held.isdisjoint(slots))
    links += map(ordered, dict.fromkeys(tied))  # with many groups, most are repeats or others' own
    for group in connected([*links, *([each] for each in ordered(slots))]):
        yield ordered(slots.intersection(group)), [u for u in layout.latents if u in group]


def noncentred_entry(
    layout: Layout,
    method: str,
    change: NonCentring,
    move: Move,
    slots: Sequence[Expr],
    integrated: Sequence[Expr] = (),
) -> Entry:
    """Store the scores, move the slots, and rebuild the unknowns (see `steps/noncentring.py`)."""
    steps: list[Step | Move] = [move]
    columns = [*change.values]
    if columns:
        steps = [RowStep(layout, change.scores), move, RowStep(layout, change.values)]
        steps += lag_updates(layout, columns)
    return Entry(method, steps, slots, columns, integrated, carried=columns)


def threshold_and_response_move(layout: Layout, moved: list[Expr], smooth: bool) -> Entry:
    """A move that serves any slots. If they include thresholds, the responses move with them.

    The target is the slots' conditional posterior, summed row by row, given the responses' relative
    positions between the thresholds. The step is Hamiltonian if the density is `smooth`, and else
    Metropolis.
    """
    submodels = [
        each for each, cuts in layout.threshold_slots.items() if not cuts.isdisjoint(moved)
    ]
    change = relative_positions(layout, submodels)
    values = change.values | layout.series.lags_given(change.values)
    parts = [
        (level, substitute(each, values)) for level, each in layout.log_densities({*moved, *values})
    ]
    density = Density(moved, by_rows=[*parts, *change.log_jacobians])
    method = "Hamiltonian, by rows" if smooth else "Metropolis"
    return noncentred_entry(layout, method, change, Move(layout, density, smooth), moved)


def conditional_move(layout: Layout, slots: list[Expr]) -> Entry:
    """A move of the slots given the completed data: conjugate if possible, else Hamiltonian."""
    factors = layout.factors_with(slots)
    if factors and (exact := conjugate_step(layout, factors[0], slots)):
        return Entry("conjugate", [exact], slots)
    density = Density(slots, factors)
    method = f"Hamiltonian, {'by rows' if needs_rows(layout, density) else 'from cross-products'}"
    return Entry(method, [Move(layout, density)], slots)


def cross_products_suffice(
    layout: Layout, factors: Sequence[Factor], integrated: Sequence[Expr], moved: Collection[Expr]
) -> bool:
    """Whether a kernel can integrate these columns out of the factors, by its own matrix algebra.

    They must belong to the rows, and have the same coefficients in every row. And no moved slot may
    change the cross-products of a factor that holds one.
    """
    holding = [each for each in factors if each.involves(integrated)]
    return (
        layout.suits_cross_products
        and not any(each.level for each in integrated)
        and dependents((atom for f in holding for atom in f.atoms), integrated) <= {*integrated}
        and all(each.slots_in_atoms.isdisjoint(moved) for each in holding)
    )


def _marginal(
    layout: Layout, moved: Sequence[Expr], factors: Sequence[Factor], latents: Sequence[Expr]
) -> Density:
    """The factors with normal latents integrated out: from cross-products, or else unit by unit."""
    if cross_products_suffice(layout, factors, latents, moved):
        return Density(moved, factors, latents)
    return Elimination(layout, factors, latents).marginal(moved)


def collapsed_move(
    layout: Layout, slots: list[Expr], integrated: Sequence[Expr], shifted: Sequence[Expr]
) -> Entry:
    """A Hamiltonian move of the slots, with the `integrated` latents integrated out.

    Target: the slots' posterior marginal over those latents, which must be jointly normal, given
    everything else. The `shifted` latents are shifted and rescaled in the same move (see
    `steps/shift_and_scale.py`).

    Validity: the caller must redraw the integrated latents before any step conditions on them.

    Source: Liu (1994); van Dyk and Park (2008).
    """
    moves = ShiftAndScale(layout, shifted)
    if len(integrated) > MOST_INTEGRATED_BY_ROWS and cross_products_suffice(
        layout, touched := layout.factors_with(integrated), integrated, ()
    ):
        slots = [each for each in slots if not any(each in f.slots_in_atoms for f in touched)]
    factors = [
        f.substituted(moves.latents)
        for f in layout.factors_with({*slots, *integrated, *moves.latents})
    ]
    density = _marginal(layout, [*slots, *moves.slots], factors, integrated)
    units = "clusters" if any(each.level for each in integrated) else "rows"
    methods = ["collapsed" if density.latents else f"collapsed by {units}"] * bool(integrated)
    method = ", ".join(["Hamiltonian", *methods, *["shift and scale"] * bool(shifted)])
    steps = moves.around(Move(layout, replace(density, log_jacobian=moves.log_jacobian)))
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
    change = normal_scores(Elimination(layout, plain, latents))
    parts = [(f.level, substitute(f.log_density, change.values)) for f in factors if f not in plain]
    density = _marginal(layout, slots, plain, latents)
    move = Move(layout, replace(density, by_rows=[*parts, *density.by_rows]))
    return noncentred_entry(layout, "Hamiltonian, non-centred latents", change, move, slots)


def joint_draw(layout: Layout, latents: Sequence[Expr]) -> Entry:
    """An exact Gibbs draw of latents that are jointly normal given the rest, across levels."""
    draw = RowStep(layout, normal_draw(layout, latents).values)
    units = "clusters" if any(each.level for each in latents) else "rows"
    return Entry(f"Gaussian {units}", [draw], columns=latents, redrawn=latents)
