"""Planning the steps that move parameters, outside the Cowles blocks."""

from collections.abc import Collection, Iterator, Sequence

from facsem.algebra.expressions import Expr, substitute
from facsem.model.graphs import connected
from facsem.sampling.carried_responses import CarriedResponses
from facsem.sampling.integration import integrate
from facsem.sampling.latent_moves import LatentMoves
from facsem.sampling.layout import Layout
from facsem.sampling.plan import Entry, ordered
from facsem.sampling.state import Step
from facsem.sampling.steps.conjugate import conjugate_step
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.metropolis import Metropolis
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.systems import Density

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
    links = [
        [*ordered(factor.slots & slots), *(u for u in layout.latents if u in factor.columns)]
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
    summed = substitute(layout.log_density({*moved, *carried.responses}), carried.responses)
    density = Density(moved, layout.log_prior(moved), by_rows=[summed, *carried.log_jacobians])
    steps: list[Step] = [Hamiltonian(layout, density) if smooth else Metropolis(layout, density)]
    if carried.responses:
        steps = [RowStep(layout, carried.positions), *steps, RowStep(layout, carried.responses)]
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
    is_alike = all(map(layout.stands_alone, integrated))
    if is_alike and len(integrated) > MOST_INTEGRATED_BY_ROWS:
        slots = [each for each in slots if not any(each in factor.opaque for factor in holding)]
    factors = [
        f.substituted(moves.latents) for f in layout.holding({*slots, *integrated, *shifted})
    ]
    moved, log_prior = [*slots, *moves.slots], layout.log_prior(slots) + moves.log_jacobian
    if is_alike and all(f.opaque.isdisjoint(moved) for f in factors if f.holds(integrated)):
        density, methods = (
            Density(moved, log_prior, factors, integrated),
            ["collapsed"] * bool(integrated),
        )
    else:
        # Latents whose precision is the same in every row go first, which keeps more of it so.
        factors, by_rows = integrate(
            factors, sorted(integrated, key=layout.stands_alone, reverse=True)
        )
        density, methods = (
            Density(moved, log_prior, factors, by_rows=[by_rows]),
            ["collapsed by rows"],
        )
    method = ", ".join(["Hamiltonian", *methods, *["shift and scale"] * bool(shifted)])
    return Entry(method, [Hamiltonian(layout, density, moves.groups)], slots, shifted, integrated)
