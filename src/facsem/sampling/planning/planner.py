"""Giving each unknown the most efficient step that its place in the model allows.

The order of a sweep matters, and `validity.py` checks it.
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
from facsem.sampling.planning.latent_planner import Group
from facsem.sampling.planning.noncentred_responses import noncentred_response_blocks
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.planning.validity import check_plan
from facsem.sampling.steps import enumeration, polya_gamma, row_metropolis
from facsem.sampling.steps.banded_rows import banded_steps, with_lags
from facsem.sampling.steps.counts import count_steps


def choose_steps(layout: Layout, fallback: bool = False) -> list[Entry]:
    """The plan's entries, in the order of a sweep. With `fallback`, only the generic steps."""
    planner, reads = _Planner(layout), layout.storage.reads
    for entry in planner.fallback() if fallback else planner.fast():
        planner.entries.append(replace(entry, reads=set(reads)))
        reads.clear()
    check_plan(layout, planner.entries, planner.augmented)
    return planner.entries


class _Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.entries = layout, list[Entry]()
        self.augmented = list[polya_gamma.Augmented]()
        self.responses = [
            Response(s, k) for s in layout.categorical for k in range(len(s.equations))
        ]
        self.cuts = set[Expr]().union(*layout.threshold_slots.values())
        parts = [part for factor in layout.factors for part in (*factor.atoms, factor.rest)]
        self.discontinuous = set(leaves("slot", *(each for part in parts for each in jumps(part))))
        self.free = set(layout.coordinates.slots.values()) - self.cuts - self.discontinuous

    @property
    def moved(self) -> set[Expr]:
        return {slot for entry in self.entries for slot in entry.slots}

    def fallback(self) -> Iterator[Entry]:
        for group in moves.by_factor(self.layout, self.free | self.cuts | self.discontinuous):
            yield moves.threshold_and_response_move(self.layout, group, smooth=False)
        yield from self._discrete_cells()
        yield from self._row_metropolis(list(self.layout.unknown), self.responses)

    def fast(self) -> Iterator[Entry]:
        layout = self.layout
        yield from self._categorical()
        yield from self._discrete_cells()
        groups = list(moves.independent_groups(layout, self.free))
        noncentred = [
            each for each in groups if each[1] and latent_planner.suits_noncentring(layout, each[1])
        ]
        groups = [each for each in groups if each not in noncentred]
        augmented, augmented_layout = self._augmentation(
            [u for _, latents in groups for u in latents]
        )
        self.augmented = augmented
        in_rows = [
            u
            for u in layout.unknown
            if not u.level and not layout.series.involves(u) and augmented_layout.is_linear(u)
        ]
        banded = self._banded(augmented_layout)
        in_clusters = [u for u in layout.latents if u.level and augmented_layout.is_linear(u)]
        # Pólya-gamma weights mix slowly for large counts, so their latents get a Newton step too.
        counts = [f for each, f in layout.discrete.items() if each.variable.is_count]
        drawn = {*in_rows, *banded, *in_clusters}.difference(*(each.columns for each in counts))
        yield from self._row_metropolis([each for each in layout.unknown if each not in drawn], [])
        for slots, latents in noncentred:
            yield moves.noncentred_move(layout, slots, latents)
        for slots, latents in groups:
            if slots and linearised.suits(layout, latents):
                yield from linearised.linearised_moves(layout, slots, latents)
        yield from self._conditional_moves(groups)
        for each in augmented:
            yield Entry(
                "Pólya-gamma weights", each.steps, columns=each.columns, redrawn=each.columns
            )
        fixed_slots = set[Expr]().union(*(each.fixed_slots for each in augmented))
        groups = [
            (ordered(set(slots) - fixed_slots), latents) for slots, latents in groups if latents
        ]
        for entry in latent_planner.row_level_entries(augmented_layout, in_rows, groups):
            yield replace(entry, is_augmented=True)
        if banded:
            steps = banded_steps(augmented_layout, banded)
            yield Entry("Gaussian series", steps, columns=banded, redrawn=banded, is_augmented=True)
        for entry in latent_planner.cluster_level_entries(augmented_layout, groups):
            yield replace(entry, is_augmented=True)

    def _categorical(self) -> Iterator[Entry]:
        """The moves of latent responses, their parameters, and missing probit categories."""
        layout = self.layout
        normal = [
            each for each in self.responses if layout.is_linear(*with_lags(layout, [each.column]))
        ]
        lagged = [each for each in normal if layout.series.involves(each.column)]
        direct = [each for each in normal if each not in lagged]
        yield from noncentred_response_blocks(layout, direct, self.discontinuous)
        yield from cowles_blocks(layout, direct, self.discontinuous | self.moved)
        yield from self._jumps_and_remaining_thresholds()
        for response in lagged:
            yield Entry(
                "truncated normal rows",
                enumeration.truncated_normal_steps(layout, response),
                columns=[response.column],
            )
        for response in normal:
            variable = response.submodel.variable
            if variable.unknown.any() and layout.predicts(response.submodel):
                columns = (variable.column, response.column, category_column(response.submodel))
                yield Entry(
                    "enumeration",
                    enumeration.category_and_response_steps(layout, response),
                    columns=columns,
                )
        yield from self._row_metropolis([], [each for each in self.responses if each not in normal])

    def _jumps_and_remaining_thresholds(self) -> Iterator[Entry]:
        """The moves of slots in which the density jumps, and of thresholds not yet moved."""
        layout = self.layout
        for group in moves.by_factor(layout, self.discontinuous):
            yield moves.threshold_and_response_move(layout, group, smooth=False)
        rest = self.cuts - self.moved
        for group in connected(ordered(rest & each) for each in layout.threshold_slots.values()):
            responses = [
                s.responses[0] for s, cuts in layout.threshold_slots.items() if cuts & {*group}
            ]
            nearby = self.free & set[Expr]().union(
                *(f.slots for f in layout.factors_with(responses))
            )
            group += nearby if len(nearby) <= moves.MOST_JOINTLY else ()
            yield moves.threshold_and_response_move(layout, ordered(group), smooth=True)

    def _discrete_cells(self) -> Iterator[Entry]:
        """The moves of missing logit and count values that predict other variables."""
        layout = self.layout
        for submodel in layout.discrete:
            variable, columns = submodel.variable, [submodel.variable.column]
            if variable.unknown.any() and layout.predicts(submodel) and variable.categories:
                yield Entry(
                    "enumeration",
                    enumeration.discrete_value_steps(layout, variable),
                    columns=columns,
                )
            elif variable.unknown.any() and layout.predicts(submodel) and variable.is_count:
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

    def _banded(self, augmented_layout: Layout) -> list[Expr]:
        """The lagged unknowns that are jointly normal; none if they are only first occasions."""
        sources, chosen = augmented_layout.series.sources, list[Expr]()
        for each in (u for u in augmented_layout.unknown if augmented_layout.series.involves(u)):
            is_copied = all(
                source is each
                for _, lags in augmented_layout.series.copies({each})
                for source in lags.values()
            )
            if is_copied and augmented_layout.is_linear(
                *with_lags(augmented_layout, [*chosen, each])
            ):
                chosen.append(each)
        return [] if all(each in sources for each in chosen) else chosen

    def _augmentation(self, latents: Sequence[Expr]) -> tuple[list[polya_gamma.Augmented], Layout]:
        """Augment each likelihood where Pólya-gamma weights make a latent conditionally normal.

        The latent can then be integrated out. A missing cell gets no weights, since a Newton
        proposal does as well at half the cost. Also returns the layout with the augmented factors
        in place.
        """
        layout = self.layout
        latents = latent_planner.allowed_by_weights(layout, latents)
        wanted = {
            factor: polya_gamma.Augmented(layout, submodel)
            for submodel, factor in layout.discrete.items()
            if factor.involves(latents) and polya_gamma.is_efficient(submodel, layout)
        }
        trial = layout.with_factors({factor: each.factor for factor, each in wanted.items()})
        normal = [each for each in latents if trial.is_linear(each)]
        wanted = {factor: each for factor, each in wanted.items() if factor.involves(normal)}
        return list(wanted.values()), layout.with_factors(
            {f: each.factor for f, each in wanted.items()}
        )

    def _conditional_moves(self, groups: Sequence[Group]) -> Iterator[Entry]:
        """The moves of parameters given the completed data.

        They are for groups with no latent or with very many slots, and for factors that are not
        normal or have slots inside atoms.
        """
        layout = self.layout
        for slots, latents in groups:
            is_large = len(slots) > moves.MOST_JOINTLY * (2 if latents else 1)
            if is_large and (not latents or any(each.level for each in latents)):
                parts = moves.by_factor(layout, slots)
            elif latents:
                odd = [f for f in layout.factors_with(slots) if f.slots_in_atoms or not f.residuals]
                parts = [
                    ordered(each.slots & self.free)
                    for each in odd
                    if not each.involves([u for u in latents if u.level]) or not each.residuals
                ]
            else:
                parts = [slots]
            for part in parts:
                if not self.moved.issuperset(part):
                    yield moves.conditional_move(layout, part)
