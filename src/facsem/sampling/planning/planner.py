"""Choosing among the rules' offers, putting the chosen ones in order, and checking the result."""

from collections.abc import Sequence
from dataclasses import replace

from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import rules
from facsem.sampling.planning.plan import Entry
from facsem.sampling.planning.problem import Problem
from facsem.sampling.planning.rules import Offer, Rule
from facsem.sampling.planning.validity import check_plan, unknowns

# The rules in the order of a sweep. Where two could take an unknown, the earlier one gets it,
# except that the generic rules are asked last.
RULES: Sequence[Rule] = (
    rules.coupled_responses,
    rules.cowles_blocks,
    rules.discontinuous_parameters,
    rules.thresholds,
    rules.lagged_responses,
    rules.probit_categories,
    rules.any_responses,
    rules.discrete_cells,
    rules.continuous_cells,
    rules.noncentred_latents,
    rules.linearised_latents,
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
    rules.any_responses,
)


def choose_steps(layout: Layout, fallback: bool = False) -> list[Entry]:
    """The plan's entries, in the order of a sweep. With `fallback`, only the generic steps."""
    problem, entries, reads = Problem(layout), list[Entry](), layout.storage.reads
    for offer in _accepted(problem, GENERIC_RULES if fallback else RULES):
        for entry in offer.entries():
            entries.append(replace(entry, reads=set(reads)))
            reads.clear()
    check_plan(layout, entries, [] if fallback else problem.augmented)
    return entries


def _accepted(problem: Problem, sweep: Sequence[Rule]) -> list[Offer]:
    """The offers that give some unknown its first step, or that speed mixing, in sweep order."""
    waiting = frozenset(unknowns(problem.layout))
    accepted = {rule: list[Offer]() for rule in sweep}
    for rule in sorted(sweep, key=lambda each: each in GENERIC_RULES):
        for offer in rule(problem, waiting):
            if offer.speeds_mixing or not waiting.isdisjoint(offer.takes):
                accepted[rule].append(offer)
                waiting = waiting.difference(offer.takes)
    return [offer for offers in accepted.values() for offer in offers]
