"""Choosing among the rules' offers, putting the chosen ones in order, and checking the result."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from facsem.algebra.expressions import leaves
from facsem.errors import FacsemError
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import joining, rules
from facsem.sampling.planning.joining import Stage
from facsem.sampling.planning.plan import Entry
from facsem.sampling.planning.problem import Problem
from facsem.sampling.planning.rules import Offer, Rule
from facsem.sampling.planning.validity import check_plan, unknowns

# The rules in the order of a sweep. Where two could take an unknown, the earlier one gets it,
# except that the generic rules are asked last.
RULES: Sequence[Rule] = (
    rules.normal_sequences,
    rules.coupled_responses,
    rules.cowles_blocks,
    rules.discontinuous_parameters,
    rules.thresholds,
    rules.lagged_responses,
    rules.probit_categories,
    rules.any_responses,
    rules.discrete_cells,
    rules.continuous_cells,
    rules.censored_cells,
    rules.noncentred_latents,
    rules.noncentred_effects,
    rules.linearised_latents,
    rules.polya_gamma_regressions,
    rules.conditional_parameters,
    rules.polya_gamma_weights,  # the rules above integrate them out; those below condition on them
    rules.normal_rows,
    rules.normal_series,
    rules.normal_clusters,
)
# These serve any model, slowly. Alone, they make the fallback plan.
GENERIC_RULES: Sequence[Rule] = (
    rules.any_parameters,
    rules.discrete_cells,
    rules.continuous_cells,
    rules.censored_cells,
    rules.any_responses,
)


def choose_steps(layout: Layout, sampler: str = "auto") -> list[Entry]:
    """The entries of a model that has one part, in the order of a sweep."""
    return [stage[0] for stage in choose_stages([layout], sampler)]


def choose_stages(layouts: Sequence[Layout], sampler: str = "auto") -> list[Stage]:
    """Plan each part of the rows, and join their plans. `sampler` is as in `facsem.fit`."""
    fallback, asks_for_weights = sampler == "metropolis", sampler == "polya-gamma"
    problems = [Problem(layout, asks_for_weights) for layout in layouts]
    if asks_for_weights and not any(each.regressions for each in problems):
        raise FacsemError(
            "sampler='polya-gamma' needs a binary or multinomial logit, or a negative binomial, "
            "with coefficients of its own, and this model has none; leave it out"
        )
    plans = [
        _entries(p.layout, _accepted(p, GENERIC_RULES if fallback else RULES)) for p in problems
    ]
    for problem, entries in zip(problems, plans, strict=True):
        check_plan(problem.layout, entries, [] if fallback else problem.augmented)
    found = joining.stages(layouts, plans)
    # Where the parts' plans differ, a shared slot may be left with no move. Nothing is stale at
    # the start of a sweep, so a conditional move is valid there.
    moved = {x for stage in found for entry in stage.values() for x in entry.slots}
    if left := layouts[0].space.shared - moved:
        offers = [rules.unmatched_parameters(problem, left) for problem in problems]
        found[:0] = joining.stages(layouts, [*map(_entries, layouts, offers)])
    elif layouts[0].model.dataset.from_moments:  # a conditional move would need the latents' draws
        found = joining.stages(layouts, [*map(_without_unread_draws, layouts, plans)])
    return [joining.compiled(layouts, stage) for stage in found]


def _entries(layout: Layout, offers: Iterable[Offer]) -> list[Entry]:
    """Build the offers, and note which columns each entry reads."""
    entries, reads = list[Entry](), layout.storage.reads
    for offer in offers:
        for entry in offer.entries():
            entries.append(replace(entry, reads=set(reads)))
            reads.clear()
    return entries


def _without_unread_draws(layout: Layout, entries: list[Entry]) -> list[Entry]:
    """For data that are moments, leave out the draws of the latents if nothing reads those draws.

    Every move must integrate them out. A sweep then takes no longer for more rows.
    """
    moves, latents = [each for each in entries if each.slots], set(layout.latents)
    reported = layout.lower_all(each.value for each in layout.model.quantities)
    read = set(leaves("column", *reported))
    for move in moves:
        for factor in layout.factors_with({*move.slots, *move.integrated, *move.columns}):
            read |= factor.columns.difference(move.integrated)
    return moves if latents.isdisjoint(read) else entries


def _accepted(problem: Problem, sweep: Sequence[Rule]) -> list[Offer]:
    """The offers that give some unknown its first step, or that speed mixing, in sweep order."""
    waiting = frozenset(unknowns(problem.layout))
    accepted = {rule: list[Offer]() for rule in sweep}
    for rule in sorted(sweep, key=lambda each: each in GENERIC_RULES):
        for offer in rule(problem, waiting):
            if offer.is_whole_plan:
                return [offer]
            if offer.speeds_mixing or not waiting.isdisjoint(offer.takes):
                accepted[rule].append(offer)
                waiting = waiting.difference(offer.takes)
    return [offer for offers in accepted.values() for offer in offers]
