"""Each top-level unit's log likelihood of its observed outcomes, given its observed predictors."""

from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import leaves
from facsem.arrays import Mask, Matrix, Vector
from facsem.errors import FacsemError
from facsem.model.structure import Model
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.run import Run

_REPLICATES = 4
_AIM = 0.3  # for the standard error of the whole log likelihood
_BUDGET = 30e6  # microseconds, by the program's own estimate
_FEWEST_DRAWS, _MOST_POINTS = 200, 8192
_HOPELESS = 0.1  # variance of a unit's log likelihood


@dataclass(frozen=True)
class Likelihood:
    pointwise: Matrix  # by draw and unit
    at_mean: Vector  # of the parameters
    error: float  # the standard error of a draw's total, from the integration; 0 if it is exact


def _integrals(run: Run) -> list[tuple[int, Particles]]:
    """The log integrals to add up, with their signs: the joint one, less the predictors' own.

    The predictor model is left out of both if the outcomes use no missing value of it.
    """
    model = run.model
    automatic = [each for each in model.in_order if each.automatic]
    outcomes = [each for each in model.in_order if not each.automatic]
    used = leaves("column", *(t.value for s in outcomes for e in s.equations for t in e.all_terms))
    modelled = {each for s in automatic for each in (s.variable.column, *s.responses)}
    if not any(np.isnan(model.observed.get(u, np.nan)).any() for u in modelled.intersection(used)):
        return [(1, Particles(run, model, outcomes))]
    return [(1, Particles(run, model, model.in_order)), (-1, Particles(run, model, automatic))]


def informative_units(model: Model) -> Mask:
    """The top units that have an observed outcome."""
    seen = np.any([~s.variable.unknown for s in model.submodels if not s.automatic], axis=0)
    return model.design.levels[model.design.top].totals(seen) > 0


def _refuse(model: Model) -> None:
    if all(each.automatic for each in model.submodels):
        raise FacsemError("this model has no outcome, so it has no likelihood to assess")
    model.design.require_nested("information criteria and the pointwise likelihood")
    if model.weights:
        raise FacsemError("a weighted fit has no likelihood to assess; fit it without WEIGHT")
    if model.survey:
        raise FacsemError(
            "the likelihood ignores STRATA and PSU, so it cannot assess this fit; leave them out"
        )
    if model.lags:
        raise FacsemError("the observed-data likelihood of a model with lags is not supported yet")


def _anchor_if_better(particles: Particles, mean: Vector, trials: Matrix) -> None:
    """Let the proposals move with the latents' scales, if that makes these draws more precise."""
    if particles.is_exact or len(trials) == 1:
        return
    variances = []
    for anchor in (None, mean):
        particles.anchor = anchor
        found = [particles.log_likelihoods(trials, 32, stream) for stream in range(_REPLICATES)]
        variances.append(np.var(found, axis=0).sum())
    if not variances[1] < variances[0]:
        particles.anchor = None


def log_likelihood(run: Run, most_draws: int, fewest: int = _FEWEST_DRAWS) -> Likelihood:
    """The log likelihood at evenly spaced draws: `most_draws`, or fewer if they are costly."""
    _refuse(run.model)
    every = run.parameter_table()
    mean, kept = every.mean(axis=0, keepdims=True), informative_units(run.model)
    with np.errstate(all="ignore"):
        integrals = _integrals(run)

        def values(draws: Matrix, count: int, stream: int = 1) -> Matrix:
            parts = [sign * each.log_likelihoods(draws, count, stream) for sign, each in integrals]
            return np.asarray(np.sum(parts, axis=0)[:, kept])

        count, variance, cost = 16, 0.0, sum(each.cost for _, each in integrals)
        trials = every[:: -(-len(every) // _REPLICATES)] if most_draws else mean
        for _, each in integrals:
            each.adapt(mean[0])
            _anchor_if_better(each, mean[0], trials)
        while not all(each.is_exact for _, each in integrals):
            count *= 2
            replicates = [values(trials, count, stream) for stream in range(1, _REPLICATES + 1)]
            variance = float(np.var(replicates, axis=0, ddof=1).sum(axis=1).mean())
            work = 2 * count * cost * (min(most_draws, fewest) + 4 * _REPLICATES**2)
            if variance < _AIM**2 or count == _MOST_POINTS or (work > _BUDGET and count >= 64):
                most_draws = min(most_draws, max(int(_BUDGET / cost / count / 3), fewest))
                break
        found = values(np.vstack([mean, every[run.thinned_rows(most_draws)]]), count)
    if not (np.isfinite(found).all() and variance <= _HOPELESS * kept.sum()):
        raise FacsemError(
            "the likelihood could not be integrated accurately, for each row or cluster has too "
            "many unknowns that are not normal"
        )
    return Likelihood(found[1:], found[0], float(np.sqrt(variance)))
