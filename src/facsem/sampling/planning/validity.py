"""Checking that a plan's entries, run in their order, sample the whole posterior.

Each entry keeps its own target, but in a partially collapsed Gibbs sampler that is not enough (van
Dyk and Park, 2008). After a move that integrates a column out, the column's stored values are
stale: they belong to the parameters as they were. It must be drawn afresh before any entry
conditions on it, and before the sweep is recorded.
"""

from collections.abc import Collection, Sequence

from facsem.algebra.expressions import Expr
from facsem.errors import FacsemError, listed
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.plan import Entry
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.polya_gamma import Augmented


class InvalidPlan(FacsemError):
    """A plan would not sample the posterior. The fault is in a planning rule, not in the script."""


def unknowns(layout: Layout) -> set[Expr]:
    """All that a sweep must update: parameters, latents, latent responses and missing cells.

    A missing category or count that predicts nothing is summed out, and so is not among them.
    """
    return {
        *layout.parameter_slots,
        *layout.unknown,
        *layout.censored,
        *(response for submodel in layout.categorical for response in submodel.responses),
        *(
            submodel.variable.column
            for submodel in (*layout.categorical, *layout.discrete)
            if submodel.variable.unknown.any() and layout.predicts(submodel)
        ),
    }


def check_plan(layout: Layout, entries: Sequence[Entry], augmented: Sequence[Augmented]) -> None:
    """Raise `InvalidPlan` if an unknown has no step, or if a stale column is used or recorded.

    `augmented` lists the likelihoods that have Pólya-gamma weights. An entry that uses such a
    likelihood as it stands integrates its weights out.
    """
    updated = {x for e in entries for x in (*e.slots, *e.columns) if x not in e.carried}
    if missed := unknowns(layout) - updated:
        raise _invalid(layout, "no step updates", missed)

    scopes = _scopes(layout, augmented)
    weights = {column for each in augmented for column in each.columns}
    stale = set(weights)  # a sweep may not rely on the weights of the one before
    for number, entry in enumerate(entries, 1):
        step = f"step {number} ({entry.method})"
        involved = {*entry.slots, *with_lags(layout, [*entry.columns, *entry.integrated])}
        neighbours = set[Expr]().union(*(s for s in scopes if not s.isdisjoint(involved)))
        integrated = set(entry.integrated)
        if not entry.is_augmented:
            integrated |= weights & neighbours
        elif held := {x for each in augmented for x in each.fixed_slots if x in entry.slots}:
            raise _invalid(layout, f"{step} holds Pólya-gamma weights fixed while it moves", held)
        stale = stale.difference(integrated, entry.redrawn)
        if used := {x for x in stale if not neighbours.isdisjoint(with_lags(layout, [x]))}:
            raise _invalid(layout, f"{step} comes before a fresh draw of", used)
        stale |= integrated.difference(entry.redrawn)
    if left := stale - weights:
        raise _invalid(layout, "the sweep ends without a fresh draw of", left)


def _scopes(layout: Layout, augmented: Sequence[Augmented]) -> list[set[Expr]]:
    """For each factor of the posterior, the slots and columns on which it depends."""
    return [
        *(factor.slots | factor.columns for factor in layout.factors),
        *({*each.responses, *cuts} for each, cuts in layout.threshold_slots.items()),
        *({*each.likelihood.slots, *each.likelihood.columns, *each.columns} for each in augmented),
    ]


def _invalid(layout: Layout, fault: str, culprits: Collection[Expr]) -> InvalidPlan:
    names = {slot: value.key for value, slot in layout.coordinates.slots.items()}
    spelled = listed(sorted(str(names.get(each, each)) for each in culprits))
    return InvalidPlan(
        f"facsem planned an invalid sampler for this model: {fault} {spelled}. This is a fault "
        'in facsem; please report it. The slower sampler="metropolis" may still work'
    )
