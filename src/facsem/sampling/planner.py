"""Giving each unknown the best step that its place in the model allows.

The order of a sweep matters: latents that a step integrates out are redrawn by the next Gaussian
draw, and no step in between holds them.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.calculus import jumps
from facsem.algebra.expressions import Expr, leaves, substitute_all
from facsem.model.graphs import connected
from facsem.sampling.carried_responses import CarriedResponses
from facsem.sampling.integration import integrate
from facsem.sampling.latent_moves import LatentMoves
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.state import Step
from facsem.sampling.steps import row_metropolis
from facsem.sampling.steps.conjugate import conjugate_step
from facsem.sampling.steps.enumeration import enumeration_step
from facsem.sampling.steps.gaussian_rows import GaussianRows, is_linear, turns
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.metropolis import Metropolis
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.systems import Density, Response

_MOST_IN_COWLES_BLOCK = 24  # beyond this many slots, it moves its own equation's only
_MOST_INTEGRATED_BY_ROWS = 6  # latents; the work grows with the cube
_MOST_JOINTLY = 60  # beyond this many, equations that share slots are moved one by one


@dataclass(frozen=True)
class Entry:
    """A line of the plan."""

    method: str
    steps: Sequence[Step]
    slots: Sequence[Expr] = ()
    columns: Sequence[Expr] = ()  # that it writes
    integrated: Sequence[Expr] = ()


def _ordered(slots: Iterable[Expr]) -> list[Expr]:
    return sorted(set(slots), key=lambda each: each.key)


class _Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout, model = layout, layout.model
        self.slots = set(layout.coordinates.slots.values())
        self.responses = [
            Response(s, k) for s in layout.categorical for k in range(len(s.equations))
        ]
        self.cuts = {each: set(leaves("slot", *cuts)) for each, cuts in layout.thresholds.items()}
        self.opaque = {each for factor in layout.factors for each in factor.opaque}
        # Cross-products cannot follow these, or the responses confine them.
        self.awkward = self.opaque.union(*self.cuts.values())
        modelled = [each.variable for each in model.submodels if each.variable.categories is None]
        self.unknown = {each.column: each.unknown for each in modelled if each.unknown.any()}
        self.latents = [variable.column for variable in model.latents]
        self.moved: set[Expr] = set()

    def _stands_alone(self, column: Expr) -> bool:
        """Whether it enters every residual linearly, with the same coefficient in every row."""
        atoms = (atom for factor in self.layout.holding({column}) for atom in factor.atoms)
        return all(atom is column or column not in leaves("column", atom) for atom in atoms)

    def _is_polynomial(self, column: Expr) -> bool:
        """Whether it stands in products only, so that its shifts and scales multiply out."""
        atoms = [atom for factor in self.layout.holding({column}) for atom in factor.atoms]
        parts = [part for atom in atoms for part in (atom.args if atom.op == "mul" else (atom,))]
        return all(part is column or column not in leaves("column", part) for part in parts)

    def _by_factor(self, slots: Collection[Expr]) -> list[list[Expr]]:
        """Each slot goes with the first factor that holds it."""
        rest, groups = set(slots), []
        for factor in self.layout.factors:
            groups.append(_ordered(rest & factor.slots))
            rest -= factor.slots
        return [group for group in (*groups, _ordered(rest)) if group]

    def fallback(self) -> Iterator[Entry]:
        for group in self._by_factor(self.slots):
            yield self._by_rows(group, smooth=False)
        yield from self._row_metropolis(list(self.unknown), self.responses)

    def fast(self) -> Iterator[Entry]:
        integrable = [each for each in self.responses if self._stands_alone(each.column)]
        yield from [self._cowles_block(*each) for each in self._cowles_groups(integrable)]
        yield from self._awkward_parameters()
        for response in integrable:
            variable = response.submodel.variable
            if variable.unknown.any() and self.layout.predicts(response.submodel):
                columns = (variable.column, response.column, category_column(response.submodel))
                yield Entry(
                    "enumeration", [enumeration_step(self.layout, response)], columns=columns
                )
        linear = [each for each in self.unknown if is_linear(self.layout, each)]
        yield from self._row_metropolis(
            [each for each in self.unknown if each not in linear],
            [each for each in self.responses if each not in integrable],
        )
        yield from self._parameters_and_rows(linear)

    def _parameters_and_rows(self, linear: Sequence[Expr]) -> Iterator[Entry]:
        """Before each Gaussian draw, parameters move with that draw's latents integrated out."""
        alone = [each for each in self.latents if self._stands_alone(each)]
        order = dict.fromkeys([*alone, *(each for each in self.latents if each in linear), *linear])
        draws = turns(self.layout, {each: self.unknown[each] for each in order})
        waiting = set(self.latents)
        for turn, patterns in enumerate(draws or [{}]):
            everywhere = sum(rows.size for rows in patterns.values()) == self.layout.size
            drawn = [u for u in self.latents if everywhere and all(u in each for each in patterns)]
            for slots, latents in self._independent_groups():
                if turn == 0 or not waiting.isdisjoint(set(latents) & set(drawn)):
                    yield from self._parameters(slots, latents, drawn, first=turn == 0)
            waiting -= set(drawn)
            if patterns:
                columns = [u for u in order if any(u in each for each in patterns)]
                yield Entry("Gaussian rows", [GaussianRows(self.layout, patterns)], columns=columns)

    def _are_independent(self, responses: Sequence[Response]) -> bool:
        columns = {each.column for each in responses}
        return all(len(factor.columns & columns) < 2 for factor in self.layout.factors)

    def _own_slots(self, response: Response) -> set[Expr]:
        equation = response.submodel.equations[response.number]
        values = [equation.variance, *(term.coefficient for term in equation.terms)]
        return set(leaves("slot", *self.layout.lower_all(values))) - self.awkward

    def _cowles_groups(
        self, integrable: Sequence[Response]
    ) -> Iterator[tuple[list[Response], set[Expr]]]:
        """Responses that share slots go together if they can. Each group comes with its slots."""
        own = {each: self._own_slots(each) | self.cuts[each.submodel] for each in integrable}
        for linked in connected([each, *_ordered(own[each])] for each in integrable):
            members = [each for each in linked if isinstance(each, Response)]
            for group in (
                [members] if self._are_independent(members) else [[each] for each in members]
            ):
                submodels = {each.submodel for each in group}
                others = [cuts for each, cuts in self.cuts.items() if each not in submodels]
                slots = (
                    set[Expr]()
                    .union(*(own[each] for each in group))
                    .difference(self.opaque, *others)
                )
                holding = self.layout.holding({each.column for each in group})
                nearby = slots.union(*(factor.slots - self.awkward for factor in holding))
                yield group, nearby if len(nearby) <= _MOST_IN_COWLES_BLOCK else slots

    def _cowles_block(self, responses: list[Response], slots: set[Expr]) -> Entry:
        columns, moved = [each.column for each in responses], _ordered(slots)
        factors = self.layout.holding({*columns, *slots})
        density = Density(moved, self.layout.log_prior(slots), factors, responses=responses)
        self.moved |= slots
        return Entry("Cowles block", [Hamiltonian(self.layout, density)], moved, columns, columns)

    def _awkward_parameters(self) -> Iterator[Entry]:
        atoms = [atom for factor in self.layout.factors for atom in factor.atoms]
        rough = set(leaves("slot", *(each for atom in atoms for each in jumps(atom))))
        for group in self._by_factor(rough):
            yield self._by_rows(group, smooth=False)
        rest = self.awkward - self.moved - rough
        links = [
            _ordered(rest & each)
            for each in (*(f.slots for f in self.layout.factors), *self.cuts.values())
        ]
        for group in connected(links):
            responses = [each.responses[0] for each, cuts in self.cuts.items() if cuts & set(group)]
            holding = self.layout.holding({*group, *responses})
            nearby = set(group).union(*(factor.slots - self.awkward for factor in holding))
            yield self._by_rows(
                _ordered(nearby) if len(nearby) <= _MOST_JOINTLY else group, smooth=True
            )

    def _by_rows(self, moved: list[Expr], smooth: bool) -> Entry:
        """A step on the density as a sum over the rows, which any slots allow."""
        layout = self.layout
        carried = CarriedResponses(
            layout, [s for s, cuts in self.cuts.items() if cuts & set(moved)]
        )
        (summed,) = substitute_all(
            [layout.log_density({*moved, *carried.responses})], carried.responses
        )
        density = Density(moved, layout.log_prior(moved), by_rows=[summed, *carried.log_jacobians])
        steps: list[Step] = [
            Hamiltonian(layout, density) if smooth else Metropolis(layout, density)
        ]
        if carried.responses:
            steps = [RowStep(layout, carried.positions), *steps, RowStep(layout, carried.responses)]
        self.moved |= set(moved)
        return Entry(
            "Hamiltonian, by rows" if smooth else "Metropolis", steps, moved, [*carried.responses]
        )

    def _row_metropolis(
        self, columns: Sequence[Expr], responses: Sequence[Response]
    ) -> Iterator[Entry]:
        for column in columns:
            step = row_metropolis.continuous_step(
                self.layout, column, np.flatnonzero(self.unknown[column])
            )
            yield Entry("Metropolis rows", [step], columns=[column])
        for response in responses:
            steps = list(row_metropolis.response_steps(self.layout, response))
            written = [response.column, response.submodel.variable.column]
            yield Entry("Metropolis rows", steps, columns=written[: len(steps)])

    def _independent_groups(self) -> Iterator[tuple[list[Expr], list[Expr]]]:
        """The slots that cross-products can follow, and the latents that tie them together."""
        layout, free = self.layout, self.slots - self.awkward
        links = [
            [*_ordered(factor.slots & free), *(u for u in self.latents if u in factor.columns)]
            for factor in layout.factors
        ]
        links += [_ordered(slots & free) for _, slots in layout.priors]
        for group in connected([*links, *([each] for each in _ordered(free))]):
            yield _ordered(free.intersection(group)), [u for u in self.latents if u in group]

    def _parameters(
        self, slots: list[Expr], latents: list[Expr], drawn: list[Expr], first: bool
    ) -> Iterator[Entry]:
        integrated = [each for each in latents if each in drawn]
        if len(integrated) > _MOST_INTEGRATED_BY_ROWS:
            if not first:
                return
            integrated = [each for each in integrated if self._stands_alone(each)]
        shifted = [each for each in latents if each not in integrated and self._is_polynomial(each)]
        if shifted or (integrated and slots):
            yield self._with_latents(slots, integrated, shifted)
            return
        for part in self._by_factor(slots) if len(slots) > _MOST_JOINTLY else [slots]:
            if not self.moved.issuperset(part):
                yield self._from_cross_products(part)

    def _from_cross_products(self, slots: list[Expr]) -> Entry:
        layout, factors = self.layout, self.layout.holding(slots)
        if factors and (exact := conjugate_step(layout, factors[0], slots)):
            return Entry("conjugate", [exact], slots)
        step = Hamiltonian(layout, Density(slots, layout.log_prior(slots), factors))
        return Entry("Hamiltonian, from cross-products", [step], slots)

    def _with_latents(
        self, slots: list[Expr], integrated: list[Expr], shifted: list[Expr]
    ) -> Entry:
        layout, moves = self.layout, LatentMoves(self.layout, shifted)
        holding = layout.holding({*slots, *integrated, *shifted})
        factors = [factor.substituted(moves.latents) for factor in holding]
        moved, log_prior = [*slots, *moves.slots], layout.log_prior(slots) + moves.log_jacobian
        if all(map(self._stands_alone, integrated)):
            density, methods = (
                Density(moved, log_prior, factors, integrated),
                ["collapsed"] * bool(integrated),
            )
        else:
            factors, by_rows = integrate(
                factors, sorted(integrated, key=self._stands_alone, reverse=True)
            )
            density, methods = (
                Density(moved, log_prior, factors, by_rows=[by_rows]),
                ["collapsed by rows"],
            )
        method = ", ".join(["Hamiltonian", *methods, *["shift and scale"] * bool(shifted)])
        return Entry(
            method, [Hamiltonian(layout, density, moves.groups)], slots, shifted, integrated
        )


def choose_steps(layout: Layout, fallback: bool = False) -> list[Entry]:
    planner = _Planner(layout)
    return list(planner.fallback() if fallback else planner.fast())


def sweep(layout: Layout, entries: Sequence[Entry]) -> list[Step]:
    """The steps in order, each followed by one that renews the derived columns that it outdates.

    Call it when nothing will ask the layout for more columns.
    """
    steps: list[Step] = []
    for entry in entries:
        steps += entry.steps
        if stale := layout.derived({*entry.slots, *entry.columns}):
            steps.append(RowStep(layout, {value: value for value in stale}))
    return steps
