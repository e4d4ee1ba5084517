"""The planning rules. Each offers one kind of step, for the unknowns to which it applies.

A rule is given the `Problem` and the unknowns that still have no step. It knows nothing of the
other rules, nor of its place in the sweep, and it builds nothing until its offer is accepted.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial

from facsem.algebra.expressions import Expr
from facsem.model.graphs import connected
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.sequences import sequences
from facsem.sampling.density.systems import Response
from facsem.sampling.planning import (
    censoring,
    cowles,
    jointly_normal,
    latent_planner,
    linearised,
    noncentred_responses,
)
from facsem.sampling.planning import parameter_moves as moves
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.planning.problem import Problem
from facsem.sampling.steps import enumeration, polya_gamma, row_metropolis
from facsem.sampling.steps.banded_rows import banded_steps, with_lags
from facsem.sampling.steps.counts import count_steps
from facsem.sampling.steps.polya_gamma_regression import Regression
from facsem.sampling.steps.truncated_normal import truncated_normal_steps


@dataclass(frozen=True)
class Offer:
    """A move that a rule can make, not yet built, since building it allocates storage and slots."""

    takes: Collection[Expr]  # the unknowns that need no other step once it is accepted
    build: Callable[[], Entry | Iterable[Entry]]
    speeds_mixing: bool = False  # whether it is worth its cost even if they all have a step
    is_augmented: bool = False  # whether it conditions on the Pólya-gamma weights
    is_whole_plan: bool = False  # whether it leaves nothing for another rule to improve

    def entries(self) -> Iterator[Entry]:
        built = self.build()
        for entry in [built] if isinstance(built, Entry) else built:
            yield replace(entry, is_augmented=self.is_augmented)


Rule = Callable[[Problem, Set[Expr]], Iterable[Offer]]


def normal_sequences(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """All the steps of a model that is nothing but a sequence of regressions at each level."""
    if found := sequences(problem.layout):
        yield Offer(waiting, partial(jointly_normal.entries, found), is_whole_plan=True)


def coupled_responses(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """A non-centred move for the parameters of ordinal responses that depend on one another."""
    layout = problem.layout
    for responses, latents in noncentred_responses.coupled(layout, problem.integrable_responses):
        slots = noncentred_responses.movable(layout, responses, latents, problem.discontinuous)
        build = partial(noncentred_responses.entries, layout, responses, latents, slots)
        yield Offer(slots, build, speeds_mixing=True)


def cowles_blocks(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Cowles blocks for latent responses, with those of their parameters that have no step."""
    layout = problem.layout
    excluded = problem.discontinuous | (layout.parameter_slots - waiting)
    for responses, slots in cowles.blocks(layout, problem.integrable_responses, excluded):
        columns = [each.column for each in responses]
        yield Offer([*slots, *columns], partial(cowles.entry, layout, responses, slots, excluded))


def discontinuous_parameters(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Metropolis moves for the parameters in which the density jumps."""
    return _metropolis_moves(problem.layout, problem.discontinuous)


def any_parameters(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Metropolis moves for all parameters that have no step."""
    layout = problem.layout
    return _metropolis_moves(layout, waiting & layout.parameter_slots)


def unmatched_parameters(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """One move for the shared slots that have no step, since the parts' plans did not match."""
    layout = problem.layout
    if slots := ordered(waiting & layout.parameter_slots):
        if problem.smooth.issuperset(slots):
            yield Offer(slots, partial(moves.conditional_move, layout, slots))
        else:
            smooth = problem.discontinuous.isdisjoint(slots)
            yield Offer(slots, partial(moves.threshold_and_response_move, layout, slots, smooth))


def _metropolis_moves(layout: Layout, slots: Collection[Expr]) -> Iterator[Offer]:
    for group in moves.by_factor(layout, slots):
        yield Offer(group, partial(moves.threshold_and_response_move, layout, group, smooth=False))


def thresholds(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Hamiltonian moves for thresholds that have no step, with the parameters near them."""
    layout, cuts = problem.layout, problem.layout.threshold_slots
    for group in connected(ordered(waiting & each) for each in cuts.values()):
        responses = [s.responses[0] for s, own in cuts.items() if not own.isdisjoint(group)]
        nearby = problem.smooth & {x for f in layout.factors_with(responses) for x in f.slots}
        slots = ordered([*group, *(nearby if len(nearby) <= moves.MOST_JOINTLY else ())])
        yield Offer(slots, partial(moves.threshold_and_response_move, layout, slots, smooth=True))


def lagged_responses(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Truncated normal draws for latent responses that have lags."""

    def build(response: Response) -> Entry:
        steps = truncated_normal_steps(problem.layout, response)
        return Entry("truncated normal rows", steps, columns=[response.column])

    for response in problem.normal_responses:
        if problem.layout.series.involves(response.column):
            yield Offer([response.column], partial(build, response))


def probit_categories(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Enumeration for missing categories, jointly with each normal latent response in turn."""
    layout = problem.layout

    def build(submodel: Submodel, responses: Sequence[Response]) -> Iterator[Entry]:
        for response in responses:
            steps = enumeration.category_and_response_steps(layout, response)
            columns = (submodel.variable.column, response.column, category_column(submodel))
            yield Entry("enumeration", steps, columns=columns)

    for submodel in layout.categorical:
        if responses := [each for each in problem.normal_responses if each.submodel is submodel]:
            yield Offer([submodel.variable.column], partial(build, submodel, responses))


def any_responses(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Metropolis steps for latent responses, with their missing categories."""

    def build(response: Response) -> Entry:
        variable, written = response.submodel.variable, [response.column]
        if variable.unknown.any():
            written += [variable.column, category_column(response.submodel)]
        steps = list(row_metropolis.response_steps(problem.layout, response))
        return Entry("Metropolis rows", steps, columns=written)

    for response in problem.responses:
        if response.column in waiting:
            takes = [response.column, response.submodel.variable.column]
            yield Offer(takes, partial(build, response))


def discrete_cells(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Enumeration or Metropolis steps for missing categories and counts with no latent response."""
    layout = problem.layout

    def build(submodel: Submodel) -> Entry:
        variable = submodel.variable
        if variable.categories:
            steps = enumeration.discrete_value_steps(layout, variable)
            return Entry("enumeration", steps, columns=[variable.column])
        return Entry("Metropolis counts", count_steps(layout, submodel), columns=[variable.column])

    for submodel in layout.discrete:
        if submodel.variable.categories or submodel.variable.is_count:
            yield Offer([submodel.variable.column], partial(build, submodel))


def continuous_cells(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Metropolis steps for latents and missing continuous cells."""

    def build(column: Expr) -> Entry:
        steps = row_metropolis.continuous_steps(problem.layout, column)
        units = "clusters" if column.level else "rows"
        return Entry(f"Metropolis {units}", steps, columns=[column])

    for column in problem.layout.unknown:
        yield Offer([column], partial(build, column))


def censored_cells(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Steps for censored cells. They take no column, since its missing cells need another."""
    for column in problem.layout.censored:
        build = partial(censoring.entry, problem.layout, column, problem.smooth)
        yield Offer([], build, speeds_mixing=True)


def noncentred_latents(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """A Hamiltonian move for each group of parameters whose latents are non-centred."""
    for slots, latents in problem.noncentred_groups:
        build = partial(moves.noncentred_move, problem.layout, slots, latents)
        yield Offer(slots, build, speeds_mixing=True)


def noncentred_effects(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """A non-centred move for correlated random effects in a likelihood that is not normal.

    Nothing integrates them out, and shifting and scaling each leaves their correlations in place.
    """
    layout, given_weights = problem.layout, problem.augmented_layout.factors
    others = [each for each in layout.discrete.values() if each in given_weights]
    for factor in (f for f in layout.factors if f.level and not layout.model.weights):
        members = [each.response for each in factor.block.equations] if factor.block else []
        effects = [u for u in members if u in layout.latents]
        slots = ordered(factor.slots & problem.smooth)
        is_small = 1 < len(effects) <= moves.MOST_INTEGRATED_BY_ROWS
        if (
            is_small
            and slots
            and factor.is_linear(effects)
            and any(f.involves(effects) for f in others)
        ):
            build = partial(moves.noncentred_move, layout, slots, effects)
            yield Offer([], build, speeds_mixing=True)


def linearised_latents(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Moves guided by a normal approximation, for latents inside curves or large counts."""
    for slots, latents in problem.centred_groups:
        if slots and linearised.suits(problem.layout, latents):
            build = partial(linearised.linearised_moves, problem.layout, slots, latents)
            yield Offer(slots, build, speeds_mixing=True)


def polya_gamma_regressions(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Gibbs draws of logit and count equations' coefficients, each with weights of its own."""

    def build(each: Regression) -> Entry:
        return Entry("Pólya-gamma regression", each.steps(problem.layout), [*each.columns])

    for each in problem.regressions:
        yield Offer(each.columns, partial(build, each))


def conditional_parameters(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Conjugate or Hamiltonian moves for parameters, given the completed data.

    They are for groups with no latent or with very many slots, and for factors that are not normal
    or have slots inside atoms. The items of well-measured latents need none: they all move when
    their latents are shifted and scaled.
    """
    layout = problem.layout
    for slots, latents in problem.centred_groups:
        of_clusters = [each for each in latents if each.level]
        is_large = len(slots) > moves.MOST_JOINTLY * (2 if latents else 1)
        if is_large and (not latents or of_clusters):
            parts = moves.by_factor(layout, slots)
        elif latents:
            moving = latents if not is_large and problem.well_measured.issuperset(latents) else []
            parts = [
                ordered(f.slots & problem.smooth)
                for f in layout.factors_with(slots)
                if not (f.residuals or f.involves(moving))
                or (f.slots_in_atoms and not f.involves(of_clusters))
            ]
        else:
            parts = [slots]
        for part in parts:
            yield Offer(part, partial(moves.conditional_move, layout, part))


def polya_gamma_weights(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """A Gibbs draw of each augmented likelihood's weights."""

    def build(each: polya_gamma.Augmented) -> Entry:
        steps = each.steps(problem.layout)
        return Entry("Pólya-gamma weights", steps, columns=each.columns, redrawn=each.columns)

    for each in problem.augmented:
        yield Offer(each.columns, partial(build, each), speeds_mixing=True)


def normal_rows(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Collapsed moves and Gaussian draws, for the rows' latents and missing cells."""
    layout, groups = problem.augmented_layout, problem.augmented_groups
    columns = [
        u
        for u in layout.unknown
        if not u.level and not layout.series.involves(u) and layout.is_linear(u)
    ]
    slots = [x for own, latents in groups if not any(u.level for u in latents) for x in own]
    build = partial(latent_planner.row_level_entries, layout, columns, groups)
    yield _gaussian_offer(problem, slots, columns, build)


def normal_series(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """One draw for the lagged unknowns that are jointly normal, unless all are first occasions."""
    layout, chosen = problem.augmented_layout, list[Expr]()
    series = layout.series
    for each in filter(series.involves, layout.unknown):
        is_copied = all(x is each for _, lags in series.copies({each}) for x in lags.values())
        if is_copied and layout.is_linear(*with_lags(layout, [*chosen, each])):
            chosen.append(each)

    def build() -> Entry:
        steps = banded_steps(layout, chosen)
        return Entry("Gaussian series", steps, columns=chosen, redrawn=chosen)

    if not all(each in series.sources for each in chosen):
        yield _gaussian_offer(problem, [], chosen, build)


def normal_clusters(problem: Problem, waiting: Set[Expr]) -> Iterator[Offer]:
    """Collapsed moves and Gaussian draws, for the clusters' latents."""
    layout, groups = problem.augmented_layout, problem.augmented_groups
    columns = [u for u in layout.latents if u.level and layout.is_linear(u)]
    slots = [x for own, latents in groups if any(u.level for u in latents) for x in own]
    build = partial(latent_planner.cluster_level_entries, layout, groups)
    yield _gaussian_offer(problem, slots, columns, build)


def _gaussian_offer(
    problem: Problem,
    slots: Sequence[Expr],
    columns: Sequence[Expr],
    build: Callable[[], Entry | Iterable[Entry]],
) -> Offer:
    """An offer to draw columns that are normal given the Pólya-gamma weights.

    The weights mix slowly for large counts, so a count's columns are left to take another step too.
    """
    counts = [f for each, f in problem.layout.discrete.items() if each.variable.is_count]
    takes = {*slots, *columns}.difference(*(each.columns for each in counts))
    return Offer(takes, build, speeds_mixing=True, is_augmented=True)
