"""A rough exploratory factor analysis, which picks the anchor items and starts the factors."""

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Matrix
from facsem.model.loading_rules import FactorSet
from facsem.model.structure import Model, Point, Variable

_ROUNDS = 20


def _principal_axes(correlations: Matrix, count: int) -> Matrix:
    """Return standardized loadings, by iterated principal axes."""
    shares = np.full(len(correlations), 0.5)
    for _ in range(_ROUNDS):
        np.fill_diagonal(correlations, shares)
        sizes, axes = np.linalg.eigh(correlations)
        loadings = axes[:, -count:] * np.sqrt(np.maximum(sizes[-count:], 0.01))
        shares = np.minimum((loadings**2).sum(axis=1), 0.9)
    return np.asarray(loadings)


def _correlations(
    model: Model, table: list[np.ndarray], factors: FactorSet
) -> tuple[Matrix, Matrix]:
    """Return the items' standardized means in the factors' units, and their correlations."""
    level = model.design.levels[factors.factors[0].level]
    frame = pd.DataFrame(np.transpose([level.means(each)[level.first] for each in table]))
    scores = ((frame - frame.mean()) / frame.std()).fillna(0.0).to_numpy()
    return scores, frame.corr().fillna(0.0).to_numpy(copy=True)


def _stand_in(model: Model, variable: Variable) -> Variable:
    """Return a manifest variable, or for a latent the first that it predicts."""
    for each in model.submodels if variable.is_latent else ():
        terms = each.equations[0].terms
        if not each.variable.is_latent and any(t.value is variable.column for t in terms):
            return each.variable
    return variable


def anchor_items(model: Model, factors: FactorSet) -> tuple[int, ...]:
    """Choose in turn the item that has the most left over, given the factors of those before.

    The posterior does not depend on the choice, but a chain mixes best with strong anchors. Only
    observed values are used, since a saved fit must find the same ones again.
    """
    owners = {e.name: s.variable for s in model.submodels for e in s.equations}
    table = [_stand_in(model, owners[name]).values for name in factors.items]
    rest = _principal_axes(_correlations(model, table, factors)[1], len(factors.factors))
    found: list[int] = []
    for _ in factors.factors:
        lengths = np.linalg.norm(rest, axis=1).round(8)
        lengths[found] = -1
        found.append(best := int(lengths.argmax()))
        rest = rest - np.outer(rest @ rest[best], rest[best]) / max(lengths[best] ** 2, 1e-12)
    return tuple(found)


def factor_scores(model: Model, factor: Expr, point: Point, rng: np.random.Generator) -> Point:
    """Draw all factors of one's set, given rough loadings that are triangular in the anchors."""
    factors = next(each for each in model.factor_sets if factor in each.factors)
    equations = {each.name: each for each in model.equations}
    table = [evaluate(equations[name].left, point) for name in factors.items]
    scores, correlations = _correlations(model, table, factors)
    loadings = _principal_axes(correlations, count := len(factors.factors))
    turn, triangle = np.linalg.qr(loadings[[*factors.anchors]].T)
    loadings = loadings @ (turn * np.where(np.diag(triangle) < 0, -1, 1))
    weights = loadings / np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0.1)
    spread = np.linalg.inv(np.eye(count) + loadings.T @ weights)
    noise = rng.normal(size=(len(scores), count)) @ np.linalg.cholesky(spread).T
    drawn = (scores @ weights @ spread + noise)[model.design.levels[factor.level].index]
    return dict(zip(factors.factors, drawn.T.copy(), strict=True))
