"""The likelihood of a model with lags: of whole series, or of each occasion given those before."""

from collections.abc import Callable

import numpy as np

from facsem.arrays import Matrix, Stack
from facsem.errors import FacsemError
from facsem.model.structure import Point
from facsem.results.prediction.cluster_draws import cluster_draws, in_batches, size_of
from facsem.sampling.integrals.effect_proposals import EffectProposal
from facsem.sampling.integrals.filtering import Filter, Noise, log_mean
from facsem.sampling.integrals.integrand import row_constants
from facsem.sampling.integrals.likelihood import (
    Likelihood,
    informative_units,
    log_likelihood,
    needed_submodels,
    require_accuracy,
    require_likelihood,
)
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.run import Run
from facsem.sampling.settings import generator

_MOST_DRAWS, _FEWEST_DRAWS = 1000, 200
_REPLICATES = 4
_AIM = 0.5  # for the standard error of the whole log likelihood
_BUDGET = 1e8  # values of one variable, over all rows, draws and particles
_FEWEST_POINTS, _MOST_POINTS = 32, 4096
_PARTICLES_FOR_EACH_EFFECT = 8

Estimator = Callable[[Point, int, int], Matrix]  # of draws, a number of points and a random stream


def pointwise_likelihood(
    run: Run, most_draws: int, fewest: int = _FEWEST_DRAWS, one_step: bool = False
) -> Likelihood:
    """Return any model's log likelihood by top-level unit, or with `one_step` by occasion.

    A single series has no units but its occasions.
    """
    model = run.model
    if one_step and model.design.times is None:
        raise FacsemError("one step ahead needs the order of the occasions; add TIMEID")
    if not (model.lags or one_step):
        return log_likelihood(run, most_draws, fewest)
    require_likelihood(model)
    most_draws = min(most_draws, max(_MOST_DRAWS, fewest))
    with np.errstate(all="ignore"):
        if model.design.clusters and not one_step:
            return _by_series(run, most_draws, fewest)
        return _by_occasion(run, most_draws)


def _enough_points(
    estimate: Estimator, trial: Point, cost: int, draws: int, fewest: int = 1
) -> tuple[int, float]:
    """Double the points until the estimate is precise or too slow. Also return its variance."""
    count = fewest
    while True:
        replicates = [estimate(trial, count, stream) for stream in range(1, _REPLICATES + 1)]
        variance = float(np.var(replicates, axis=0, ddof=1).sum(axis=1).mean())
        if variance < 1e-16:
            return count, 0.0
        is_last = count == _MOST_POINTS or 2 * count * cost * draws > _BUDGET
        if count >= _FEWEST_POINTS and (variance < _AIM**2 or is_last):
            return count, variance
        count = max(2 * count, _FEWEST_POINTS)


def _by_occasion(run: Run, count: int) -> Likelihood:
    """Each row's outcomes, given its predictors, the earlier rows and its series' own effects."""
    model, kept = run.model, informative_units(run.model, 0)
    series = Filter(model, needed_submodels(model))
    predictors = [each for each in series.of_rows if each.automatic]
    outcomes = [each for each in series.of_rows if not each.automatic]
    if not outcomes:
        raise FacsemError("no outcome varies within series, so there is no step ahead to predict")
    constants = row_constants(model, outcomes)

    def estimate(draws: Point, particles: int, stream: int) -> Matrix:
        parts = []
        for batch in in_batches(draws, particles * len(model.design.series)):
            found = np.empty((size_of(batch), len(model.design)))
            noise = Noise(generator(0, stream), (particles,))
            for rows, belief in series.occasions(series.start({**run.layout.held, **batch}, noise)):
                belief.take(predictors)
                before = belief.log_likelihood
                belief.take(outcomes)
                found[:, rows] = belief.log_likelihood - before
            parts.append((found + constants)[:, kept])
        return np.vstack(parts)

    draws = cluster_draws(run, count)
    codes = {each.column for each in model.variables.values() if each.is_discrete}
    centre = {
        key: np.quantile(x, 0.5, 0, method="lower")[None] if key in codes else x.mean(0)[None]
        for key, x in draws.items()
    }
    cost = len(model.design) * len(series.of_rows)
    particles, variance = _enough_points(estimate, centre, cost, size_of(draws))
    found = estimate({k: np.vstack([centre[k], x]) for k, x in draws.items()}, particles, 1)
    require_accuracy(found, variance)
    return Likelihood(found[1:], found[0], float(np.sqrt(variance)))


def _by_series(run: Run, most_draws: int, fewest: int) -> Likelihood:
    """Each series' outcomes given its predictors, with its effects integrated out."""
    model, kept = run.model, informative_units(run.model)
    if len(model.design.levels) > 2:
        raise FacsemError(
            "series within larger clusters have no likelihood by cluster; ask for one_step=True"
        )
    submodels, level = needed_submodels(model), model.design.series
    series, is_last = Filter(model, submodels, "all"), np.append(np.diff(level.index) != 0, True)
    proposal, constants = EffectProposal(run, series), level.totals(row_constants(model, submodels))
    automatic = [each for each in submodels if each.automatic]
    predictors = Particles(run, model, automatic) if automatic else None
    particles = 1

    def log_joint(draws: Point, effects: Point, noise: Noise) -> Stack:
        """Return the log density of the data and the effects, by draw, point and series."""
        given = {**run.layout.held, **effects, **{key: x[:, None] for key, x in draws.items()}}
        start = series.start(given, Noise(noise.rng, (noise.shape[0], 1)))
        start.take(series.of_clusters)
        start.noise, found = noise, np.empty((size_of(draws), noise.shape[0], len(level)))
        for rows, belief in series.occasions(start):
            belief.take(series.of_rows)
            if (ends := is_last[rows]).any():
                found[..., level.index[rows[ends]]] = belief.log_likelihood[..., ends]
        return found

    def estimate(draws: Point, count: int, stream: int) -> Matrix:
        scores, parts = proposal.scores(count, stream), []
        for batch in in_batches(draws, count * particles * len(level)):
            effects, density = proposal.points(batch, scores)
            found = log_joint(batch, effects, Noise(generator(0, stream), (count, particles)))
            parts.append(log_mean(found - density, 1) + constants)
        table = np.vstack(parts)
        if predictors:
            rows_of_draws = np.hstack([draws[each][:, 0] for each in model.parameters])
            table -= predictors.log_likelihoods(rows_of_draws, count, stream)
        return table[:, kept]

    def as_draws(table: Matrix) -> Point:
        return dict(zip(model.parameters, table.T[:, :, None, None], strict=True))

    every = run.parameter_table()
    centre = as_draws(mean := run.mean_parameters())
    if predictors:
        predictors.adapt(mean[0])
    log_joint(centre, {}, probe := Noise(generator(0), (1, 1)))
    particles = _PARTICLES_FOR_EACH_EFFECT if probe.is_used else 1
    proposal.adapt(
        centre, lambda x, n: log_joint(centre, x, Noise(generator(0), (n, particles)))[0]
    )
    cost = len(model.design) * len(series.of_rows) * particles
    trial = as_draws(every[:: -(-len(every) // _REPLICATES)])
    count, variance = _enough_points(estimate, trial, cost, min(most_draws, fewest))
    draws = min(most_draws, max(int(_BUDGET / 8 / cost / count), fewest))
    found = estimate(as_draws(np.vstack([mean, every[run.thinned_rows(draws)]])), count, 1)
    require_accuracy(found, variance)
    return Likelihood(found[1:], found[0], float(np.sqrt(variance)))
