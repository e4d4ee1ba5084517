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
    """Name the pairs of variables that are never observed in the same row."""
    seen = np.array([~each.unknown for each in variables], np.float32)
    pairs = np.argwhere(np.triu(seen @ seen.T == 0, 1))
    return [_both(variables[i].name, variables[j].name) for i, j in pairs]


def check_predictor_pairs(model: Model, follow_ups: Sequence[str], remarks: Remarks) -> None:
    """Warn of associations in the predictor model about which no row is informative.

    A follow-up's equation has none such.
    """
    modelled = [s.variable for s in model.submodels if s.automatic and not s.variable.is_latent]
    if not (
        incomplete := [
            each for each in modelled if each.unknown.any() and each.name not in follow_ups
        ]
    ):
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
    """Describe each variable that is observed at only one value of another, as in a skip rule."""
    varied = [v for v in variables if np.nanmin(v.values) < np.nanmax(v.values)]
    table = np.array([each.values for each in varied])
    for own in incomplete:
        part = table[:, ~own.unknown]
        for k in np.flatnonzero(np.fmin.reduce(part, axis=1) == np.fmax.reduce(part, axis=1)):
            yield f"'{own.name}' is observed at only one value of '{varied[k].name}'"


def check_correlations(model: Model, free: set[Expr], remarks: Remarks) -> None:
    """Warn of free correlations between variables that are never observed in the same unit.

    This serves the models to which the more thorough rank check does not apply.
    """
    evidence, pairs = _informative_rows(model), []
    for block in model.blocks:
        for (i, j), value in block.correlations.items():
            first, second = block.equations[j], block.equations[i]
            level = model.design.levels[first.response.level]
            units = [level.totals(evidence[each.response]) for each in (first, second)]
            if block.covariances.get((i, j), value) in free and not units[0] @ units[1]:
                pairs.append(_both(first.name, second.name))
    if pairs:
        remarks.warn(
            f"{listed(pairs, 4)} are never observed in the same row or cluster, so the data do not "
            "identify their correlation, which rests on its prior."
        )


def _informative_rows(model: Model) -> dict[Expr, Mask]:
    """Return the rows that inform each response. For a latent, those are its indicators' rows."""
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
