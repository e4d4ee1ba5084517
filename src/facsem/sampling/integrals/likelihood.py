"""Each top-level unit's log likelihood of its observed outcomes, given its observed predictors."""

from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import leaves
from facsem.arrays import Mask, Matrix, Vector
from facsem.errors import FacsemError
from facsem.model.structure import Model, Submodel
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


def needed_submodels(model: Model) -> list[Submodel]:
    """The outcomes' submodels, and the predictors' too if the outcomes use unknowns of theirs."""
    automatic = [each for each in model.in_order if each.automatic]
    outcomes = [each for each in model.in_order if not each.automatic]
    terms = (t.value for s in outcomes for e in s.equations for t in e.all_terms)
    used = leaves("column", *terms, *(lag.source for lag in model.lags))
    modelled = {each for s in automatic for each in (s.variable.column, *s.responses)}
    if any(np.isnan(model.observed.get(u, np.nan)).any() for u in modelled.intersection(used)):
        return model.in_order
    return outcomes


def _integrals(run: Run) -> list[tuple[int, Particles]]:
    """The log integrals to add up, with their signs: the joint one, less the predictors' own."""
    needed = needed_submodels(run.model)
    parts = [(1, needed), (-1, [each for each in needed if each.automatic])]
    return [(sign, Particles(run, run.model, each)) for sign, each in parts if each]


def informative_units(model: Model, level: int | None = None) -> Mask:
    """The units that have an observed outcome: of the top level, or the rows with one of theirs."""
    outcomes = [s.variable for s in model.submodels if not s.automatic]
    seen = [~each.unknown for each in outcomes if level != 0 or not each.level]
    units = model.design.levels[model.design.top if level is None else level]
    return units.totals(np.any([np.zeros(len(model.design), bool), *seen], axis=0)) > 0


def require_likelihood(model: Model) -> None:
    if all(each.automatic for each in model.submodels):
        raise FacsemError("this model has no outcome, so it has no likelihood to assess")
    model.design.require_nested("information criteria and the pointwise likelihood")
    if model.weights:
        raise FacsemError("a weighted fit has no likelihood to assess; fit it without WEIGHT")
    if model.survey:
        raise FacsemError(
            "the likelihood ignores STRATA and PSU, so it cannot assess this fit; leave them out"
        )


def require_accuracy(pointwise: Matrix, variance: float) -> None:
    """Refuse a numerical likelihood whose total has too large a variance."""
    if not (np.isfinite(pointwise).all() and variance <= _HOPELESS * pointwise.shape[1]):
        raise FacsemError(
            "the likelihood could not be integrated accurately, for each row or cluster has too "
            "many unknowns that are not normal"
        )


def _anchor_if_better(particles: Particles, mean: Vector, trials: Matrix) -> None:
    """Let the proposals move with the latents' scales, if that makes these draws more precise."""
    if particles.is_exact or len(trials) == 1:
        return
    variances = []
    for anchor in (None, mean):
        particles.anchor = anchor
        found = [particles.log_likelihoods(trials, 32, stream) for stream in range(_REPLICATES)]
        variances.append(np.nan_to_num(np.var(found, axis=0).sum(), nan=np.inf))
    if not variances[1] < variances[0]:
        particles.anchor = None


def log_likelihood(run: Run, most_draws: int, fewest: int = _FEWEST_DRAWS) -> Likelihood:
    """The log likelihood at evenly spaced draws: `most_draws`, or fewer if they are costly."""
    assert not run.model.lags, "the rows of a series are not independent given its effects"
    require_likelihood(run.model)
    every = run.parameter_table()
    mean, kept = run.mean_parameters(), informative_units(run.model)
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
    require_accuracy(found, variance)
    return Likelihood(found[1:], found[0], float(np.sqrt(variance)))
