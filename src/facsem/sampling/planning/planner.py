"""Giving each unknown the best step that its place in the model allows.

The order of a sweep matters, for what a step integrates out must be redrawn before any step holds
it. So the Pólya-gamma weights are drawn after all steps that do without them, and a step that
integrates out latents is followed by their draw.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.calculus import jumps
from facsem.algebra.expressions import Expr, leaves
from facsem.model.graphs import connected
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response
from facsem.sampling.planning import latent_planner, linearised
from facsem.sampling.planning import parameter_moves as moves
from facsem.sampling.planning.cowles import cowles_blocks
from facsem.sampling.planning.following_responses import following_blocks
from facsem.sampling.planning.latent_planner import Group
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps import enumeration, polya_gamma, row_metropolis
from facsem.sampling.steps.banded_rows import banded_steps, with_lags
from facsem.sampling.steps.counts import count_steps


def choose_steps(layout: Layout, fallback: bool = False) -> list[Entry]:
    planner, reads = _Planner(layout), layout.storage.reads
    for entry in planner.fallback() if fallback else planner.fast():
        planner.entries.append(replace(entry, reads=set(reads)))
        reads.clear()
    return planner.entries


class _Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.entries = layout, list[Entry]()
        self.responses = [
            Response(s, k) for s in layout.categorical for k in range(len(s.equations))
        ]
        self.cuts = set[Expr]().union(*layout.threshold_slots.values())
        parts = [part for factor in layout.factors for part in (*factor.atoms, factor.rest)]
        self.rough = set(leaves("slot", *(each for part in parts for each in jumps(part))))
        self.free = set(layout.coordinates.slots.values()) - self.cuts - self.rough

    @property
    def moved(self) -> set[Expr]:
        return {slot for entry in self.entries for slot in entry.slots}

    def fallback(self) -> Iterator[Entry]:
        for group in moves.by_factor(self.layout, self.free | self.cuts | self.rough):
            yield moves.carrying(self.layout, group, smooth=False)
        yield from self._discrete_cells()
        yield from self._row_metropolis(list(self.layout.unknown), self.responses)

    def fast(self) -> Iterator[Entry]:
        layout = self.layout
        yield from self._categorical()
        yield from self._discrete_cells()
        groups = list(moves.independent_groups(layout, self.free))
        following = [
            each for each in groups if each[1] and latent_planner.can_follow(layout, each[1])
        ]
        groups = [each for each in groups if each not in following]
        augmented, view = self._augmentation([u for _, latents in groups for u in latents])
        in_rows = [
            u
            for u in layout.unknown
            if not u.level and not layout.series.holds(u) and view.is_linear(u)
        ]
        banded = self._banded(view)
        in_clusters = [u for u in layout.latents if u.level and view.is_linear(u)]
        # Weights move a latent too little where counts are large, so it gets a Newton step too.
        counts = [f for each, f in layout.discrete.items() if each.variable.scale == "count"]
        drawn = {*in_rows, *banded, *in_clusters}.difference(*(each.columns for each in counts))
        yield from self._row_metropolis([each for each in layout.unknown if each not in drawn], [])
        for slots, latents in following:
            yield moves.transporting(layout, slots, latents)
        for slots, latents in groups:
            if slots and linearised.suits(layout, latents):
                yield from linearised.linearised_moves(layout, slots, latents)
        yield from self._parameters_given_the_rows(groups)
        for each in augmented:
            yield Entry("Pólya-gamma weights", each.steps, columns=each.columns)
        pinned = set[Expr]().union(*(each.pinned for each in augmented))
        groups = [(ordered(set(slots) - pinned), latents) for slots, latents in groups if latents]
        yield from latent_planner.in_the_rows(view, in_rows, groups)
        if banded:
            yield Entry("Gaussian series", banded_steps(view, banded), columns=banded)
        yield from latent_planner.in_the_clusters(view, groups)

    def _categorical(self) -> Iterator[Entry]:
        layout = self.layout
        normal = [
            each for each in self.responses if layout.is_linear(*with_lags(layout, [each.column]))
        ]
        lagged = [each for each in normal if layout.series.holds(each.column)]
        direct = [each for each in normal if each not in lagged]
        yield from following_blocks(layout, direct, self.rough)
        yield from cowles_blocks(layout, direct, self.rough | self.moved)
        yield from self._awkward_parameters()
        for response in lagged:
            yield Entry(
                "truncated normal rows",
                enumeration.within_its_category(layout, response),
                columns=[response.column],
            )
        for response in normal:
            variable = response.submodel.variable
            if variable.unknown.any() and layout.predicts(response.submodel):
                columns = (variable.column, response.column, category_column(response.submodel))
                yield Entry(
                    "enumeration", enumeration.with_response(layout, response), columns=columns
                )
        yield from self._row_metropolis([], [each for each in self.responses if each not in normal])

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
            nearby = self.free & set[Expr]().union(*(f.slots for f in layout.holding(responses)))
            group += nearby if len(nearby) <= moves.MOST_JOINTLY else ()
            yield moves.carrying(layout, ordered(group), smooth=True)

    def _discrete_cells(self) -> Iterator[Entry]:
        layout = self.layout
        for submodel in layout.discrete:
            variable, columns = submodel.variable, [submodel.variable.column]
            if variable.unknown.any() and layout.predicts(submodel) and variable.categories:
                yield Entry("enumeration", enumeration.of_codes(layout, variable), columns=columns)
            elif variable.unknown.any() and layout.predicts(submodel) and variable.scale == "count":
                yield Entry("Metropolis counts", count_steps(layout, submodel), columns=columns)

    def _row_metropolis(
        self, columns: Sequence[Expr], responses: Sequence[Response]
    ) -> Iterator[Entry]:
        for column in columns:
            steps = row_metropolis.continuous_steps(self.layout, column)
            yield Entry(
                f"Metropolis {'clusters' if column.level else 'rows'}", steps, columns=[column]
            )
        for response in responses:
            variable = response.submodel.variable
            steps = list(row_metropolis.response_steps(self.layout, response))
            written = [response.column]
            if variable.unknown.any():
                written += [variable.column, category_column(response.submodel)]
            yield Entry("Metropolis rows", steps, columns=written)

    def _banded(self, view: Layout) -> list[Expr]:
        """Lagged unknowns that are jointly normal, unless they are only the first occasions."""
        sources, chosen = view.series.sources, list[Expr]()
        for each in (u for u in view.unknown if view.series.holds(u)):
            is_copied = all(
                source is each for _, lags in view.series.copies({each}) for source in lags.values()
            )
            if is_copied and view.is_linear(*with_lags(view, [*chosen, each])):
                chosen.append(each)
        return [] if all(each in sources for each in chosen) else chosen

    def _augmentation(self, latents: Sequence[Expr]) -> tuple[list[polya_gamma.Augmented], Layout]:
        """Weights for the likelihoods that they would make normal in a latent.

        That lets the latent be integrated out. For a missing cell a Newton step does as well, at
        half the cost.
        """
        layout = self.layout
        latents = latent_planner.allowed_by_weights(layout, latents)
        wanted = {
            factor: polya_gamma.Augmented(layout, submodel)
            for submodel, factor in layout.discrete.items()
            if factor.holds(latents) and polya_gamma.is_efficient(submodel, layout)
        }
        trial = layout.with_factors({factor: each.factor for factor, each in wanted.items()})
        normal = [each for each in latents if trial.is_linear(each)]
        wanted = {factor: each for factor, each in wanted.items() if factor.holds(normal)}
        return list(wanted.values()), layout.with_factors(
            {f: each.factor for f, each in wanted.items()}
        )

    def _parameters_given_the_rows(self, groups: Sequence[Group]) -> Iterator[Entry]:
        """Those that no latent ties to others, and those of each factor that is not plainly
        normal.
        """
        layout = self.layout
        for slots, latents in groups:
            is_large = len(slots) > moves.MOST_JOINTLY * (2 if latents else 1)
            if is_large and (not latents or any(each.level for each in latents)):
                parts = moves.by_factor(layout, slots)
            elif latents:
                odd = [f for f in layout.holding(slots) if f.opaque or not f.residuals]
                parts = [
                    ordered(each.slots & self.free)
                    for each in odd
                    if not each.holds([u for u in latents if u.level]) or not each.residuals
                ]
            else:
                parts = [slots]
            for part in parts:
                if not self.moved.issuperset(part):
                    yield moves.given_the_rows(layout, part)
