"""Covariance coverage: pairs of variables whose association no row of the data shows."""

from collections.abc import Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import Expr, leaves
from facsem.arrays import Mask
from facsem.errors import listed
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Model, Variable


def _both(first: str, second: str) -> str:
    return f"'{first}' and '{second}'"


def never_together(variables: Sequence[Variable]) -> list[str]:
    """The pairs that no row has both of, for a message."""
    seen = np.array([~each.unknown for each in variables], np.float32)
    pairs = np.argwhere(np.triu(seen @ seen.T == 0, 1))
    return [_both(variables[i].name, variables[j].name) for i, j in pairs]


def check_predictor_pairs(model: Model, remarks: Remarks) -> None:
    """The predictor model leaves every association free, so each needs rows of its own."""
    modelled = [s.variable for s in model.submodels if s.automatic and not s.variable.is_latent]
    if not (incomplete := [each for each in modelled if each.unknown.any()]):
        return
    effect = (
        "so the data do not identify their association. The imputations, and any slope of one "
        "that adjusts for the other, rest on the priors"
    )
    if pairs := never_together(incomplete):
        remarks.warn(
            f"{listed(pairs, 4)} are never observed in the same row, {effect}. Leave one out, or "
            "model their association yourself and fix it or give it a prior."
        )
    if skipped := [*_constant_where_observed(incomplete, [*modelled, *model.fixed])]:
        remarks.warn(f"{listed(skipped, 4)}, {effect}. Leave one out, or combine them in one.")


def _constant_where_observed(
    incomplete: Sequence[Variable], variables: Sequence[Variable]
) -> Iterator[str]:
    """As when a question is put only to those who gave one answer to another."""
    varied = [v for v in variables if np.nanmin(v.values) < np.nanmax(v.values)]
    table = np.array([each.values for each in varied])
    for own in incomplete:
        part = table[:, ~own.unknown]
        for k in np.flatnonzero(np.fmin.reduce(part, axis=1) == np.fmax.reduce(part, axis=1)):
            yield f"'{own.name}' is observed at only one value of '{varied[k].name}'"


def check_correlations(model: Model, free: set[Expr], remarks: Remarks) -> None:
    """For any model. In a linear one of one level, the rank of the moments tells more."""
    evidence, pairs = _evidence(model), []
    for block in model.blocks:
        for (i, j), value in block.correlations.items():
            first, second = block.equations[j], block.equations[i]
            level = model.design.levels[first.response.level]
            units = [level.totals(evidence[each.response]) for each in (first, second)]
            if value in free and not units[0] @ units[1]:
                pairs.append(_both(first.name, second.name))
    if pairs:
        remarks.warn(
            f"{listed(pairs, 4)} are never observed in the same row or cluster, so the data do not "
            "identify their correlation, which rests on its prior."
        )


def _evidence(model: Model) -> dict[Expr, Mask]:
    """For each response, the rows that have it; for a latent, those that have what it predicts."""
    latents = {each.column for each in model.latents}
    found = {r: ~s.variable.unknown for s in model.submodels for r in s.responses}
    for source in (lag.source for lag in model.lags if lag.source in latents):
        found[source] = np.ones(len(model.design), bool)
    for submodel in reversed(model.in_order):
        for equation in submodel.equations:
            used = leaves("column", *(term.value for term in equation.all_terms))
            for latent in latents.intersection(used):
                found[latent] = found[latent] | found[equation.response]
    return found
