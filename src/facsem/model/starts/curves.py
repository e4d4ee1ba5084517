"""Start values of random knots and of growth factors: latents whose loadings are all given."""

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import ZERO, Expr, evaluate, leaves
from facsem.model.starts.knots import knot_starts
from facsem.model.structure import Equation, Model, Point

_KNOT_SPREAD = 0.1  # as a share of the times' standard deviation


def _curves(model: Model, latents: set[Expr]) -> list[Equation]:
    """Return the equations that contain these latents and have no free coefficient."""
    return [
        each
        for each in model.equations
        if not latents.isdisjoint(leaves("column", each.mean)) and each.intercept is ZERO
        if not any(term.coefficient in model.parameters for term in each.terms)
    ]


def curve_scores(model: Model, point: Point, given: Point, rng: np.random.Generator) -> Point:
    """Start knots amid their times, and growth factors around the best common curve.

    From a worse curve the knots would stray, and a variance could collapse on the way to the mode.
    The `given` columns stay as they are.
    """
    scores, size = Point(), len(model.design)
    for knot, (place, sd) in knot_starts(model).items():
        if knot.by_row:
            level = model.design.levels[knot.level]
            scores[knot] = rng.normal(place, _KNOT_SPREAD * sd, len(level))[level.index]
    scores |= {key: values for key, values in given.items() if key.by_row}
    free = [e.response for e in model.equations if e.intercept.varies and not e.response.level]
    candidates = [v.column for v in model.latents if v.column in free and v.column not in scores]
    if len(curves := _curves(model, set(candidates))) < 3 or model.lags:
        return scores
    now = point | scores | dict.fromkeys(candidates, np.zeros(size))
    rates = {
        u: [evaluate(derivative(e.mean, u), now) + np.zeros(size) for e in curves]
        for u in candidates
    }
    slopes = {u: np.concatenate(each) for u, each in rates.items() if np.any(each)}
    table, rest = (
        np.array([*slopes.values()]),
        np.concatenate([evaluate(e.residual, now) for e in curves]),
    )
    if slopes and np.isfinite(table).all() and np.isfinite(rest).all():
        means = np.linalg.lstsq(table.T, rest)[0]
        spread = np.std(rest - means @ table) / np.sqrt(len(slopes))
        for (latent, own), mean in zip(slopes.items(), means, strict=True):
            scores[latent] = rng.normal(mean, spread / np.sqrt(np.mean(own[own != 0] ** 2)), size)
    return scores
