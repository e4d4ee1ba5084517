"""Planning the Cowles blocks: which slots move while which latent responses are integrated out."""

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

_MOST_SLOTS = 24  # beyond this many, a block moves its own equations' only


def cowles_blocks(
    layout: Layout, responses: Sequence[Response], rough: Collection[Expr]
) -> Iterator[Entry]:
    """Responses that share slots go together, if they are independent given the rest."""
    own = {each: _own_slots(layout, each).difference(rough) for each in responses}
    for linked in connected([each, *ordered(own[each])] for each in responses):
        members = [each for each in linked if isinstance(each, Response)]
        columns = {each.column for each in members}
        independent = all(len(factor.columns & columns) < 2 for factor in layout.factors)
        for group in [members] if independent else [[each] for each in members]:
            submodels = {each.submodel for each in group}
            # Other responses confine their thresholds.
            confined = [
                cuts for each, cuts in layout.threshold_slots.items() if each not in submodels
            ]
            holding = layout.holding({each.column for each in group})
            slots = set[Expr]().union(*(own[each] for each in group)).difference(*confined)
            nearby = slots.union(*(f.slots - f.opaque for f in holding)).difference(
                rough, *confined
            )
            yield _block(layout, group, ordered(nearby if len(nearby) <= _MOST_SLOTS else slots))


def _own_slots(layout: Layout, response: Response) -> set[Expr]:
    equation = response.submodel.equations[response.number]
    values = [equation.variance, *(term.coefficient for term in equation.all_terms)]
    return {*leaves("slot", *layout.lower_all(values)), *layout.threshold_slots[response.submodel]}


def _block(layout: Layout, responses: list[Response], moved: list[Expr]) -> Entry:
    columns, log_prior = [each.column for each in responses], layout.log_prior(moved)
    factors = layout.holding({*columns, *moved})
    is_plain = all(each.level == 0 and layout.stands_alone(each) for each in columns)
    is_plain &= all(factor.opaque.isdisjoint(moved) for factor in layout.holding(columns))
    if moved and is_plain and not layout.model.weights:
        step = Hamiltonian(layout, Density(moved, log_prior, factors, responses=responses))
        return Entry("Cowles block", [step], moved, columns, columns)
    elimination = Elimination(layout, factors, columns)
    means, by_rows, draws = (
        elimination.values([ZERO] * len(columns)),
        [*elimination.log_integrals()],
        {},
    )
    for response in responses:
        x = response.column
        sd = 1 / sqrt(elimination.pivots[elimination.unknowns.index(x)])
        lower, upper = (shared((end - means[x]) / sd) for end in bounds(layout, response))
        by_rows.append((x.level, log_mass(lower, upper, x.level)))
        draws[x] = means[x] + sd * normal_between(lower, upper, response.name, x.level)
    if not moved:
        return Entry("truncated normal rows", [RowStep(layout, draws)], [], columns)
    density = Density(moved, log_prior, elimination.factors_at_zero(), by_rows=by_rows)
    return Entry(
        "Cowles block, by rows",
        [Hamiltonian(layout, density), RowStep(layout, draws)],
        moved,
        columns,
        columns,
    )
