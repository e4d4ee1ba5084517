"""Start values of cluster-level latents, from their use as an intercept, slope or log variance."""

import numpy as np

from facsem.algebra.expressions import ZERO, evaluate, leaves
from facsem.arrays import Vector
from facsem.model.structure import Model, Point, Submodel

_SLOPE_SHARE = 0.15  # of the ratio of the outcome's spread to the predictor's


def cluster_scores(
    model: Model, submodel: Submodel, point: Point, rng: np.random.Generator
) -> Vector:
    latent, level = submodel.variable.column, model.design.levels[submodel.variable.level]
    noise = rng.normal(size=len(level))[level.index]
    uses = [
        (equation, term)
        for equation in model.equations
        for term in equation.all_terms
        if term.coefficient is not ZERO and latent in leaves("column", term.value)
    ]
    if not uses:
        return noise
    # As an intercept if it can be, and preferably where its coefficient is fixed.
    if submodel.automatic:  # other members of the predictor model only regress on it
        uses = [use for use in uses if not use[1].coefficient.varies] or uses
    equation, term = min(
        uses, key=lambda use: (use[1].value is not latent, use[1].coefficient.varies)
    )
    left = evaluate(equation.left, point)
    means, spread = level.means(left), float(left.std()) or 1.0
    if term not in equation.terms:
        has_intercept = any(
            not t.value.by_row and t.coefficient.varies for t in equation.variance_terms
        )
        is_baseline = term.value is latent and not has_intercept
        return np.asarray(
            0.3 * noise + is_baseline * np.log(np.var(left - means) + 0.01 * spread**2)
        )
    if term.value is not latent:
        lags = {lag.column: left for lag in model.lags}
        predictor = np.std(evaluate(term.value, lags | point | {latent: 1.0}))
        return np.asarray(_SLOPE_SHARE * noise * spread / (predictor if predictor > 0 else 1.0))
    if equation.intercept.varies or submodel.effect:
        means = means - left.mean()
    scores = means + 0.1 * spread * noise
    if term.coefficient.varies:
        return np.asarray(scores / (1 if submodel.equations[0].variance.varies else scores.std()))
    return np.asarray(
        (scores - evaluate(equation.intercept, point) * (not equation.intercept.varies))
        / term.coefficient.key
    )
