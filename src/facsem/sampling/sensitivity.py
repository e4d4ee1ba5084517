"""How far the prior decides each estimate, by power-scaling (Kallioinen and others, 2023).

Raise the prior to a power a. At a = 1, the derivative of any posterior mean in a is its covariance
with the log prior, so the draws at hand give it and nothing is refitted. Two are taken for each
quantity, on the scale of its normal scores z, which no change of unit or transformation alters:

- the shift, Cov(z, log prior), is how far the prior moves the estimate, in posterior SDs;
- the share, -Cov(z^2, log prior), is the part of the posterior precision that the prior supplies.

Scaling prior and likelihood together leaves a normal posterior's mean alone and multiplies its
precision by a. So the likelihood's shift is minus the prior's, and its share is the rest. That
spares integrating the latents out of the likelihood at every draw.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from facsem.algebra.expressions import Expr, evaluate, leaves, walk
from facsem.arrays import Matrix, Vector
from facsem.errors import listed
from facsem.model.structure import Model, Point, Prior, Quantity, joint_priors, stated_log_density
from facsem.sampling import convergence
from facsem.sampling.diagnostics import Summary

_LARGE_SHIFT, _LARGE_SHARE = 0.5, 0.4
_MOST_DRAWS, _LEAST_ESS = 4000, 50
_BATCHES = 20  # of successive draws, for the Monte Carlo error
_AT_ONCE = 16  # quantities
_SURE = 4.0  # Monte Carlo errors from zero
_MOST_HELD = 10_000_000  # intermediate numbers, while the prior is evaluated


class Sensitivity(NamedTuple):
    """A quantity's shift and share. Each is given as zero if Monte Carlo error could explain it."""

    shift: float
    share: float


def _is_scaled(prior: Prior, models: Sequence[Model]) -> bool:
    """Whether to power-scale the prior. One whose mean or variance is estimated is not scaled.

    Nor is that of cross-loadings, which is meant to decide them.
    """
    if any(each in model.cross_loadings for model in models for each in prior.parameters):
        return False
    return not prior.chosen or {*leaves("parameter", prior.log_density)} <= {*prior.parameters}


def _log_prior(models: Sequence[Model], point: Point, count: int) -> Vector:
    value = stated_log_density(x for x in joint_priors(models) if _is_scaled(x, models))
    size, found = max(_MOST_HELD // len(walk([value])), 1), np.empty(count)
    for first in range(0, count, size):
        piece = slice(first, first + size)
        found[piece] = evaluate(value, {k: x[piece] if np.ndim(x) else x for k, x in point.items()})
    return found


def _covariances(first: Matrix, second: Matrix) -> Vector:
    """The covariance of each pair of rows, or zero if Monte Carlo error could explain it."""
    products = (first - first.mean(axis=1)[:, None]) * (second - second.mean(axis=1)[:, None])
    batches = products.reshape(len(first), _BATCHES, -1).mean(axis=2)
    means, errors = batches.mean(axis=1), batches.std(axis=1, ddof=1) / np.sqrt(_BATCHES)
    return np.where(abs(means) > _SURE * errors, means, 0.0)


def measure(
    models: Sequence[Model], quantities: Sequence[Quantity], point: Point
) -> dict[Quantity, Sensitivity]:
    """Each quantity's sensitivity to these groups' priors. `point` has the draws, by chain."""
    if not quantities:
        return {}
    size = point[quantities[0].value].size
    count = min(size, _MOST_DRAWS) // _BATCHES * _BATCHES
    places = np.linspace(0, size - 1, count).astype(np.int64)

    def thinned(draws: Matrix) -> Vector:
        return np.take(draws, places)

    given = {x: point[x] for model in models for x in model.held}
    drawn = {x: thinned(point[x]) for model in models for x in model.parameters}
    log_prior = _log_prior(models, given | drawn, count)
    if not np.isfinite(log_prior).all():
        return {}
    found, ordered = dict[Quantity, Sensitivity](), special.ndtri((np.arange(count) + 0.5) / count)
    centred = log_prior - log_prior.mean()
    for first in range(0, len(quantities), _AT_ONCE):
        some = quantities[first : first + _AT_ONCE]
        z = np.empty((len(some), count))
        np.put_along_axis(z, np.argsort([thinned(point[q.value]) for q in some]), ordered, axis=1)
        # As z and z^2 are uncorrelated, taking out one's part only lessens the other's error.
        line, bend = (x * (x @ centred / count / x[0].var())[:, None] for x in (z, z * z))
        shifts, shares = _covariances(z, centred - bend), -_covariances(z * z, centred - line)
        found |= zip(some, map(Sensitivity, shifts.tolist(), shares.tolist()), strict=True)
    return found


def _is_of_interest(quantity: Quantity, model: Model) -> bool:
    """False for the predictor model, except for the means and variances of imputed variables."""
    if not quantity.kind.startswith("predictor_"):
        return True
    variable = model.variables.get(quantity.outcome)
    is_imputed = variable is not None and not variable.is_latent and variable.unknown.any()
    return bool(is_imputed) and quantity.kind in ("predictor_mean", "predictor_variance")


def warnings(
    models: Sequence[Model],
    point: Point,
    summaries: Mapping[Expr, Summary],
    skipped: Collection[Quantity] = (),
) -> Iterator[str]:
    """Warn of one model's own parameters or, given all groups' models, of those that they share.

    Each group holds only a part of a shared parameter's prior, so those need all the models.
    """
    quantities: dict[Expr, Quantity] = {}
    for model in models:
        for q in (each for each in convergence.monitored(model) if each not in skipped):
            if (q.value in model.shared) == (len(models) > 1) and _is_of_interest(q, model):
                quantities.setdefault(q.value, q)
    mixed = [q for q in quantities.values() if summaries[q.value].ess_bulk >= _LEAST_ESS]
    found = measure(models, mixed, point)
    weak = {q: s.share for q, s in found.items() if s.share > _LARGE_SHARE}
    moved = {q: s.shift for q, s in found.items() if abs(s.shift) > _LARGE_SHIFT and q not in weak}
    way_out = (
        "Blimp's default priors are flat or suit variables of unit scale; facsem's own defaults "
        "follow the data's scales."
        if models[0].has_blimp_defaults
        else "Refit with other priors in PARAMETERS to see how much that matters."
    )
    if weak:
        names = [q.name for q in sorted(weak, key=lambda q: -weak[q])]
        yield (
            f"The prior decides {listed(names)}: the data say little, and power-scaling shows that "
            f"the prior supplies {'up to ' * (len(weak) > 1)}{min(max(weak.values()), 1):.0%} of "
            f"the precision. {way_out}"
        )
    if moved:
        parts = [
            f"{q.name} {'up' if moved[q] > 0 else 'down'} by {abs(moved[q]):.1f}"
            for q in sorted(moved, key=lambda q: -abs(moved[q]))
        ]
        yield (
            "The prior pulls estimates away from what the data say. In posterior standard "
            f"deviations, power-scaling shows that it moves {listed(parts)}. {way_out}"
        )
