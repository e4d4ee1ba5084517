"""Giving each unknown the best step that its place in the model allows.

The order of a sweep matters, for what a step integrates out must be redrawn before any step holds
it. So the Pólya-gamma weights are drawn after all steps that do without them, and a step that
integrates out latents is followed by their draw.
"""

from collections.abc import Iterator, Sequence

from facsem.algebra.calculus import jumps
from facsem.algebra.expressions import Expr, leaves
from facsem.model.graphs import connected
from facsem.sampling import parameter_moves as moves
from facsem.sampling.cowles import cowles_blocks
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.plan import Entry, ordered
from facsem.sampling.steps import enumeration, polya_gamma, row_metropolis
from facsem.sampling.steps.counts import count_steps
from facsem.sampling.steps.gaussian_rows import GaussianRows, turns
from facsem.sampling.systems import Response


def choose_steps(layout: Layout, fallback: bool = False) -> list[Entry]:
    planner = _Planner(layout)
    for entry in planner.fallback() if fallback else planner.fast():
        planner.entries.append(entry)
    return planner.entries


class _Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.entries = layout, list[Entry]()
        self.slots = set(layout.coordinates.slots.values())
        self.responses = [
            Response(s, k) for s in layout.categorical for k in range(len(s.equations))
        ]
        self.cuts = set[Expr]().union(*layout.threshold_slots.values())
        parts = [part for factor in layout.factors for part in (*factor.atoms, factor.rest)]
        self.rough = set(leaves("slot", *(each for part in parts for each in jumps(part))))

    @property
    def moved(self) -> set[Expr]:
        return {slot for entry in self.entries for slot in entry.slots}

    def fallback(self) -> Iterator[Entry]:
        for group in moves.by_factor(self.layout, self.slots):
            yield moves.carrying(self.layout, group, smooth=False)
        yield from self._discrete_cells()
        yield from self._row_metropolis(list(self.layout.unknown), self.responses)

    def fast(self) -> Iterator[Entry]:
        layout = self.layout
        integrable = [each for each in self.responses if layout.is_linear(each.column)]
        yield from cowles_blocks(layout, integrable, self.rough)
        yield from self._awkward_parameters()
        yield from self._missing_categories(integrable)
        yield from self._discrete_cells()
        augmented, view = self._augmentation()
        # Weights move a latent too little where counts are large, so it gets a Newton step too.
        counts = [
            layout.discrete[each] for each in layout.discrete if each.variable.scale == "count"
        ]
        yield from self._row_metropolis(
            [
                u
                for u in layout.unknown
                if not view.is_linear(u) or any(f.holds({u}) for f in counts)
            ],
            [each for each in self.responses if each not in integrable],
        )
        yield from self._parameters_given_the_rows()
        for each in augmented:
            yield Entry("Pólya-gamma weights", each.steps, columns=each.columns)
        pinned = self.cuts.union(self.rough, *(each.pinned for each in augmented))
        yield from self._parameters_and_rows(view, self.slots - pinned)

    def _awkward_parameters(self) -> Iterator[Entry]:
        """Those in which the density jumps, and thresholds that no Cowles block could move."""
        layout = self.layout
        for group in moves.by_factor(layout, self.rough):
            yield moves.carrying(layout, group, smooth=False)
        rest = self.cuts - self.moved
        for group in connected(ordered(rest & each) for each in layout.threshold_slots.values()):
            responses = [
                s.responses[0] for s, cuts in layout.threshold_slots.items() if cuts & {*group}
            ]
            nearby = (
                set[Expr]().union(*(f.slots for f in layout.holding(responses)))
                - self.cuts
                - self.rough
            )
            yield moves.carrying(
                layout,
                ordered([*group, *(nearby if len(nearby) <= moves.MOST_JOINTLY else ())]),
                smooth=True,
            )

    def _missing_categories(self, integrable: Sequence[Response]) -> Iterator[Entry]:
        for response in integrable:
            variable = response.submodel.variable
            if variable.unknown.any() and self.layout.predicts(response.submodel):
                columns = (variable.column, response.column, category_column(response.submodel))
                yield Entry(
                    "enumeration",
                    [enumeration.with_response(self.layout, response)],
                    columns=columns,
                )

    def _discrete_cells(self) -> Iterator[Entry]:
        for submodel in self.layout.discrete:
            variable = submodel.variable
            if variable.unknown.any() and self.layout.predicts(submodel):
                if variable.categories:
                    yield Entry(
                        "enumeration",
                        [enumeration.of_codes(self.layout, variable)],
                        columns=[variable.column],
                    )
                else:
                    yield Entry(
                        "Metropolis counts",
                        count_steps(self.layout, submodel),
                        columns=[variable.column],
                    )

    def _row_metropolis(
        self, columns: Sequence[Expr], responses: Sequence[Response]
    ) -> Iterator[Entry]:
        for column in columns:
            yield Entry(
                "Metropolis rows",
                [row_metropolis.continuous_step(self.layout, column)],
                columns=[column],
            )
        for response in responses:
            steps = list(row_metropolis.response_steps(self.layout, response))
            written = [response.column, response.submodel.variable.column]
            yield Entry("Metropolis rows", steps, columns=written[: len(steps)])

    def _augmentation(self) -> tuple[list[polya_gamma.Augmented], Layout]:
        """Weights for the likelihoods that they would make normal in a latent.

        That lets the latent be integrated out. For a missing cell a Newton step does as well, at
        half the cost.
        """
        layout = self.layout
        wanted = {
            factor: polya_gamma.Augmented(layout, submodel)
            for submodel, factor in layout.discrete.items()
            if factor.holds(layout.latents) and polya_gamma.is_efficient(submodel, layout)
        }
        trial = layout.with_factors({factor: each.factor for factor, each in wanted.items()})
        normal = [each for each in layout.latents if trial.is_linear(each)]
        wanted = {factor: each for factor, each in wanted.items() if factor.holds(normal)}
        return list(wanted.values()), layout.with_factors(
            {f: each.factor for f, each in wanted.items()}
        )

    def _parameters_given_the_rows(self) -> Iterator[Entry]:
        """Those that no latent ties to others; and those of each factor that is not plainly normal."""
        layout, free = self.layout, self.slots - self.cuts - self.rough
        for slots, latents in moves.independent_groups(layout, free):
            if latents:
                parts = [
                    ordered(f.slots & free)
                    for f in layout.holding(slots)
                    if f.opaque or not f.residuals
                ]
            else:
                parts = (
                    moves.by_factor(layout, slots) if len(slots) > moves.MOST_JOINTLY else [slots]
                )
            for part in parts:
                if not self.moved.issuperset(part):
                    yield moves.given_the_rows(layout, part)

    def _parameters_and_rows(self, view: Layout, free: set[Expr]) -> Iterator[Entry]:
        """Before each Gaussian draw, parameters move with that draw's latents integrated out."""
        linear = [each for each in view.unknown if view.is_linear(each)]
        order = sorted(
            linear,
            key=lambda u: (u not in view.latents, not view.stands_alone(u) and u in view.latents),
        )
        groups = [
            each
            for each in moves.independent_groups(self.layout, self.slots - self.cuts - self.rough)
            if each[1]
        ]
        waiting = set(view.latents)
        for turn, patterns in enumerate(turns(view, {u: view.unknown[u] for u in order}) or [{}]):
            everywhere = sum(rows.size for rows in patterns.values()) == view.size
            drawn = {u for u in view.latents if everywhere and all(u in each for each in patterns)}
            for slots, latents in groups:
                integrated = [each for each in latents if each in drawn]
                if len(integrated) > moves.MOST_INTEGRATED_BY_ROWS:
                    integrated = [each for each in integrated if view.stands_alone(each)]
                # Under weights, the rows have no joint density for a shift or a scale to keep.
                shifted = [u for u in latents if u not in integrated and view.model.weights is None]
                if (turn == 0 or waiting.intersection(integrated)) and (
                    shifted or free.intersection(slots)
                ):
                    yield moves.with_latents(
                        view, ordered(free.intersection(slots)), integrated, shifted
                    )
            waiting -= drawn
            if patterns:
                columns = [u for u in order if any(u in each for each in patterns)]
                yield Entry("Gaussian rows", [GaussianRows(view, patterns)], columns=columns)
