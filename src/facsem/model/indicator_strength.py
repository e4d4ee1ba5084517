"""How well each of a latent's indicators agrees with the others, judged from the data alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, evaluate
from facsem.arrays import Vector
from facsem.model.structure import Model, Submodel, Variable


class Indicator(NamedTuple):
    name: str
    loading: Expr
    correlation: float  # its size, with the first principal component of the other indicators
    z: float  # that correlation in standard errors, by Fisher's transformation


def indicators(model: Model, latent: Variable) -> list[Indicator]:
    """Return the strength of each indicator of a latent, or none if no loading is free.

    An indicator is an outcome in which the latent is a term by itself, and no cross-loading. An
    exploratory factor has none of its own.

    Two alone cannot show which of them is weak, so they are compared with the other outcomes too.
    """
    outcomes = [s for s in model.submodels if not s.automatic and not s.variable.is_nominal]
    loadings = {
        each: term.coefficient
        for each in outcomes
        for term in each.equations[0].terms
        if term.value is latent.column and term.coefficient not in (ZERO, *model.cross_loadings)
    }
    if latent.column in model.exploratory or not any(each.varies for each in loadings.values()):
        return []
    found = dict(_by_unit(model, [*loadings], latent.level))
    others = [s for s in outcomes if s not in loadings and not s.variable.is_latent]
    further = dict(_by_unit(model, others if len(found) == 2 else [], latent.level))
    if len(found) + len(further) < 3:
        return []
    table = np.array([*found.values(), *further.values()])
    seen = np.isfinite(table)
    table -= np.nanmean(table, axis=1, keepdims=True)
    table = np.where(seen, table / np.nanstd(table, axis=1, keepdims=True), 0.0)
    products, has_others, result = table @ table.T, seen.sum(axis=0) > 1, []
    for k, submodel in enumerate(found):
        rest = np.arange(len(table)) != k
        weights = np.zeros(len(table))
        weights[rest] = np.linalg.eigh(products[np.ix_(rest, rest)])[1][:, -1]
        rows = seen[k] & has_others
        own, score = table[k, rows], (weights @ table)[rows]
        size = float(np.linalg.norm(own) * np.linalg.norm(score))
        correlation = min(abs(float(own @ score)) / size, 0.999) if size else 0.0
        z = math.atanh(correlation) * max(own.size - 3, 0) ** 0.5
        result.append(Indicator(submodel.variable.name, loadings[submodel], correlation, z))
    return result


def _by_unit(
    model: Model, submodels: list[Submodel], number: int
) -> Iterator[tuple[Submodel, Vector]]:
    """Yield each variable's means in a level's units, if they vary. Latents use start values."""
    level = model.design.levels[number]
    for submodel in submodels:
        variable, values = submodel.variable, submodel.variable.values
        if variable.is_latent:
            values = model.start[variable.column]
        elif variable.is_continuous:
            left = evaluate(submodel.equations[0].left, model.start)
            values = np.where(variable.unknown, np.nan, left)
        values = level.means(values)[level.first]
        if (seen := values[np.isfinite(values)]).size and np.ptp(seen) > 0:
            yield submodel, values
