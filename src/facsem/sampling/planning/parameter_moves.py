"""Planning the steps that move parameters, outside the Cowles blocks."""

from collections.abc import Collection, Iterator, Sequence

from facsem.algebra.expressions import Expr, leaves, passing_column, substitute
from facsem.model.graphs import connected
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.carried_responses import CarriedResponses
from facsem.sampling.planning.latent_moves import LatentMoves
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.state import Step
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.conjugate import conjugate_step
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.metropolis import Metropolis
from facsem.sampling.steps.row_step import RowStep, lag_renewal, normal

MOST_JOINTLY = 60  # beyond this many slots, equations that share some are moved one by one
MOST_INTEGRATED_BY_ROWS = 6  # latents; the work grows with the cube


def by_factor(layout: Layout, slots: Collection[Expr]) -> list[list[Expr]]:
    """Each slot goes with the first factor that holds it."""
    rest, groups = set(slots), []
    for factor in layout.factors:
        groups.append(ordered(rest & factor.slots))
        rest -= factor.slots
    return [group for group in (*groups, ordered(rest)) if group]


def independent_groups(layout: Layout, slots: set[Expr]) -> Iterator[tuple[list[Expr], list[Expr]]]:
    """Groups of the slots that nothing joins, each with the latents that tie it together."""
    copies = {u: with_lags(layout, [u]) for u in layout.latents}
    links = [
        [*ordered(factor.slots & slots), *(u for u in copies if factor.holds(copies[u]))]
        for factor in layout.factors
    ]
    links += [ordered(held & slots) for _, held in layout.priors]
    for group in connected([*links, *([each] for each in ordered(slots))]):
        yield ordered(slots.intersection(group)), [u for u in layout.latents if u in group]


def carrying(layout: Layout, moved: list[Expr], smooth: bool) -> Entry:
    """A step that any slots allow: it sums over the rows, and carries responses with their cuts."""
    submodels = [
        each for each, cuts in layout.threshold_slots.items() if not cuts.isdisjoint(moved)
    ]
    carried = CarriedResponses(layout, submodels)
    values = carried.responses | layout.series.following(carried.responses)
    parts = [
        (level, substitute(each, values)) for level, each in layout.log_densities({*moved, *values})
    ]
    density = Density(moved, layout.log_prior(moved), by_rows=[*parts, *carried.log_jacobians])
    steps: list[Step] = [Hamiltonian(layout, density) if smooth else Metropolis(layout, density)]
    if carried.responses:
        steps = [RowStep(layout, carried.positions), *steps, RowStep(layout, carried.responses)]
        steps += lag_renewal(layout, carried.responses)
    return Entry(
        "Hamiltonian, by rows" if smooth else "Metropolis", steps, moved, [*carried.responses]
    )


def given_the_rows(layout: Layout, slots: list[Expr]) -> Entry:
    factors = layout.holding(slots)
    if factors and (exact := conjugate_step(layout, factors[0], slots)):
        return Entry("conjugate", [exact], slots)
    step = Hamiltonian(layout, Density(slots, layout.log_prior(slots), factors))
    return Entry(
        f"Hamiltonian, {'from cross-products' if step.from_sums else 'by rows'}", [step], slots
    )


def with_latents(
    layout: Layout, slots: list[Expr], integrated: Sequence[Expr], shifted: Sequence[Expr]
) -> Entry:
    moves, holding = LatentMoves(layout, shifted), layout.holding(integrated)
    is_alike = all(each.level == 0 and layout.stands_alone(each) for each in integrated)
    if is_alike and len(integrated) > MOST_INTEGRATED_BY_ROWS:
        slots = [each for each in slots if not any(each in factor.opaque for factor in holding)]
    factors = [
        f.substituted(moves.latents) for f in layout.holding({*slots, *integrated, *moves.latents})
    ]
    moved, log_prior = [*slots, *moves.slots], layout.log_prior(slots) + moves.log_jacobian
    is_alike &= layout.suits_cross_products
    if is_alike and all(f.opaque.isdisjoint(moved) for f in factors if f.holds(integrated)):
        density, methods = (
            Density(moved, log_prior, factors, integrated),
            ["collapsed"] * bool(integrated),
        )
    else:
        done = Elimination(layout, factors, integrated)
        density = Density(moved, log_prior, done.factors_at_zero(), by_rows=[*done.log_integrals()])
        methods = (
            [f"collapsed by {'clusters' if done.unknowns[-1].level else 'rows'}"]
            if integrated
            else []
        )
    method = ", ".join(["Hamiltonian", *methods, *["shift and scale"] * bool(shifted)])
    return Entry(method, moves.around(Hamiltonian(layout, density)), slots, shifted, integrated)


def transporting(layout: Layout, slots: list[Expr], latents: Sequence[Expr]) -> Entry:
    """The latents follow the parameters, as they would if only their normal factors held them.

    The step holds fixed their standard scores under those factors, which thus integrate out.
    """
    factors = layout.holding({*slots, *latents})
    plain = [each for each in factors if each.is_linear(latents)]
    done = Elimination(layout, plain, latents)
    scores = [passing_column(f"the score of {each.key.name}", each.level) for each in done.unknowns]
    values = done.values(scores)
    parts = [(f.level, substitute(f.log_density, values)) for f in factors if f not in plain]
    atoms = [atom for f in plain for atom in f.atoms if set(latents) & set(leaves("column", atom))]
    is_alike = all(atom in latents and atom.level == 0 for atom in atoms)
    if is_alike and all(f.opaque.isdisjoint(slots) for f in plain if f.holds(latents)):
        density = Density(slots, layout.log_prior(slots), plain, latents, by_rows=parts)
    else:
        parts += done.log_integrals()
        density = Density(slots, layout.log_prior(slots), done.factors_at_zero(), by_rows=parts)
    before = RowStep(layout, dict(zip(scores, done.noise(), strict=True)))
    steps = [before, Hamiltonian(layout, density), RowStep(layout, values)]
    return Entry("Hamiltonian, with the latents following", steps, slots, latents)


def joint_draw(layout: Layout, latents: Sequence[Expr]) -> Entry:
    done = Elimination(layout, layout.holding(latents), latents)
    values = done.values([normal(each.key.name, each.level) for each in done.unknowns])
    units = "clusters" if done.unknowns[-1].level else "rows"
    return Entry(f"Gaussian {units}", [RowStep(layout, values)], columns=latents)
