"""The likelihood ratio of the unrestricted model to the fitted one, in the data and in replicates.

With incomplete or ordinal outcomes, the ratio is chi-square only in large samples, and in ordinary
ones it is larger. A parametric bootstrap measures its mean, for a Bartlett correction. Few
replicates are needed, because the score statistic serves as a control variate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from facsem.algebra.expressions import evaluate, leaves
from facsem.arrays import Matrix, Stack, Vector
from facsem.model.linear_form import LinearForm
from facsem.model.structure import Model, Point
from facsem.results.assessment.unrestricted import Estimates, Rows, Sample, Unrestricted
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.run import Run

_DRAWS = 200
_GUESSES = 128  # at a row's missing regressors
_ROWS_PER_OUTCOME, _MOST_REPLICATES = 300, 20  # rows in all the replicates that are fitted
_RIDGE = 2.0  # information on a correlation, for pairs of rare answers that no replicate has
_ROWS_PER_PARAMETER = 5  # in all the replicates that give the information matrix


def posterior_mean(run: Run) -> Point:
    return {
        each: float(np.mean(run.point[each])) for each in (*run.model.parameters, *run.model.held)
    }


def row_weights(model: Model) -> Vector:
    """Return the sampling weights of a model with one level, or ones if it has none."""
    return model.weights[0].values if model.weights else np.ones(len(model.design))


def _regressors(form: LinearForm, point: Point, size: int) -> Matrix:
    return np.column_stack([np.broadcast_to(evaluate(x, point), size) for x in form.regressors])


def _guesses(run: Run, form: LinearForm, point: Point, rows: np.ndarray) -> tuple[Stack, Matrix]:
    """Return importance samples of some rows' regressors, given their observed predictors."""
    model, mean = run.model, run.mean_parameters()
    unknown = [u for u in leaves("column", *form.regressors) if np.isnan(point[u]).any()]
    particles = Particles(run, model, [each for each in model.in_order if each.automatic], unknown)
    particles.adapt(mean[0])
    regressors, weights = [], []
    for own, drawn in particles.each(mean, _GUESSES, stream=1):
        completed = point | dict(zip(unknown, drawn[:, 0], strict=True))
        regressors.append(_regressors(form, completed, len(model.design))[rows])
        weights.append(own[0, rows])
    # Shuffled, or they would be tied to the quasi-random points of the latent responses.
    order = np.random.default_rng(0).permutation(_GUESSES)
    log_weights = np.stack(weights, axis=-1)[:, order]
    log_weights -= np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
    return np.nan_to_num(np.stack(regressors, axis=-1)[..., order]), log_weights


def _sample(run: Run, form: LinearForm, outcomes: Matrix) -> Sample:
    """Return the rows that have an outcome: those with all regressors, and then the others."""
    size, columns = len(outcomes), leaves("column", *form.regressors)
    point = dict.fromkeys(columns, np.nan) | run.model.observed | posterior_mean(run)
    regressors, weights = _regressors(form, point, size), row_weights(run.model)
    is_seen, is_complete = ~np.isnan(outcomes).all(axis=1), np.isfinite(regressors).all(axis=1)
    sample = []
    if (rows := is_seen & is_complete).any():
        certain = regressors[rows, :, None], np.zeros((rows.sum(), 1))
        sample.append(Rows(outcomes[rows], *certain, weights[rows]))
    if (rows := np.asarray(is_seen & ~is_complete)).any():
        with np.errstate(all="ignore"):
            sample.append(Rows(outcomes[rows], *_guesses(run, form, point, rows), weights[rows]))
    return sample


def outcome_table(model: Model, form: LinearForm) -> Matrix:
    """Return a row of values or category codes for each manifest outcome."""
    outcomes = [form.submodels[k] for k in form.manifest]
    columns = [s.variable.column if s.thresholds else s.responses[0] for s in outcomes]
    return np.array([model.observed[each] for each in columns])


def centred_sample(run: Run, form: LinearForm, table: Matrix) -> tuple[Sample, Vector]:
    """Return the rows of an `outcome_table` with centred regressors, and the centres."""
    coded = [
        np.where(np.isnan(own), np.nan, s.variable.levels.index(own)) if s.thresholds else own
        for s, own in zip((form.submodels[k] for k in form.manifest), table, strict=True)
    ]
    sample = _sample(run, form, np.column_stack(coded))
    centres = np.median(np.vstack([each.regressors[..., 0] for each in sample]), axis=0)
    centres[0] = 0
    return [replace(x, regressors=x.regressors - centres[:, None]) for x in sample], centres


def _pseudo_inverse(matrix: Matrix) -> Matrix:
    """Return a pseudo-inverse that does not depend on the parameters' units."""
    scales = np.sqrt(np.diag(matrix))
    scales = np.outer(*[np.divide(1, scales, np.zeros_like(scales), where=scales > 0)] * 2)
    return np.asarray(np.linalg.pinv(matrix * scales, 1e-10, hermitian=True) * scales)


class LikelihoodRatio:
    def __init__(self, run: Run, form: LinearForm, table: Matrix) -> None:
        """Take a `table` with a row of values or category codes for each manifest outcome."""
        outcomes = [form.submodels[k] for k in form.manifest]
        sample, centres = centred_sample(run, form, table)
        categories = [len(each.thresholds) + bool(each.thresholds) for each in outcomes]
        self._model = Unrestricted(categories, len(centres))
        draws = run.parameter_table()[run.thinned_rows(_DRAWS)]
        # Not the moments of the mean parameters: under a weak marker those are far from the data.
        self._start = self._implied(run, form, draws, centres)
        self._at_mean = self._implied(run, form, run.mean_parameters(), centres)
        rows, rng = sum(map(len, sample)), run.settings.generator(11)
        self._fitted = min(math.ceil(_ROWS_PER_OUTCOME * len(outcomes) / rows), _MOST_REPLICATES)
        count = max(self._fitted, math.ceil(_ROWS_PER_PARAMETER * self._start.size / rows))
        replicates = [
            [self._model.simulate(self._start, each, rng) for each in sample] for _ in range(count)
        ]
        self._sample, *self._replicates = (
            self._model.prepared(self._start, each) for each in (sample, *replicates)
        )

    def _implied(self, run: Run, form: LinearForm, draws: Matrix, centres: Vector) -> Vector:
        """Return the unrestricted parameters of the mean moments that these draws imply."""
        point = run.layout.held | dict(zip(run.model.parameters, draws.T, strict=True))
        moments, seen, count = form.moments(point), form.manifest, len(draws)
        slopes = moments.slopes[..., seen, :]
        slopes[..., 0] += slopes @ centres
        covariances = moments.covariances[..., seen, :][..., seen]
        cuts = [form.submodels[k].thresholds for k in seen]
        variances = np.diagonal(covariances, axis1=-2, axis2=-1)
        units = np.broadcast_to(np.where([*map(bool, cuts)], variances**0.5, 1), (count, len(seen)))
        return self._model.parameters(
            np.mean(slopes / units[:, :, None], axis=0),
            np.mean(covariances / units[:, :, None] / units[:, None, :], axis=0),
            [
                np.array([np.mean(evaluate(cut, point) / unit) for cut in own])
                for own, unit in zip(cuts, units.T, strict=True)
            ],
        )

    def _scores(self, sample: Sample) -> Iterator[Matrix]:
        return (each.gradients for each in self._model.scores(self._start, sample))

    @cached_property
    def _inverse(self) -> Matrix:
        """The inverse information matrix, from the scores of the replicates and the data.

        The data are included because the replicates may lack a category.
        """
        samples, products = [self._sample, *self._replicates], np.zeros((self._start.size,) * 2)
        for scores in (each for sample in samples for each in self._scores(sample)):
            products += scores.T @ scores
        information, places = products / len(samples), self._model.correlations
        information[places, places] += _RIDGE
        return _pseudo_inverse(information)

    @cached_property
    def observed(self) -> tuple[Estimates, float]:
        """The unrestricted estimates, and the likelihood-ratio statistic of the data.

        The estimates are for centred regressors. The fitted model is taken at its posterior mean.
        """
        best, gain = self._model.maximize(self._start, self._sample, self._inverse)
        first, second = (
            self._model.log_likelihood(each, self._model.prepared(each, self._sample))[0]
            for each in (self._start, self._at_mean)
        )
        return self._model.estimates(best), 2 * (gain + first - second)

    def _control_variate(self, replicate: Sample) -> float:
        """Return the score statistic less each row's own part, which leaves a mean of 0."""
        gradient, own = np.zeros_like(self._start), 0.0
        for scores in self._scores(replicate):
            gradient += scores.sum(axis=0)
            own += np.sum(scores @ self._inverse * scores)
        return float(gradient @ self._inverse @ gradient - own)

    @cached_property
    def expected(self) -> float:
        """The mean of the likelihood-ratio statistic, in data from the fitted model."""
        replicates = self._replicates[: self._fitted]
        gains = [self._model.maximize(self._start, each, self._inverse)[1] for each in replicates]
        return float(2 * np.mean(gains) - np.mean([*map(self._control_variate, replicates)]))
