"""The score and the expected information of a linear model's data, by its implied moments.

The moments are the manifest responses' slopes on the centred regressors, the lower triangle of
their covariances, and their thresholds. Ordinal outcomes and incomplete regressors leave the
information no closed form, so it then comes from the scores of data drawn from the fitted model.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import evaluate
from facsem.arrays import Matrix, Vector
from facsem.model.linear_form import LinearForm
from facsem.model.structure import Point
from facsem.results.assessment.likelihood_ratio import centred_sample, outcome_table
from facsem.results.assessment.unrestricted import Rows, Sample, Unrestricted
from facsem.sampling.run import Run

_SIMULATED_ROWS = 8000  # which leave an index an error of about 3%
_STEP = 1e-5  # of a finite difference, in standard deviations


class Whitened(NamedTuple):
    """The information is `root.T @ root`, and the score `root.T @ residuals`."""

    root: Matrix
    residuals: Vector


def _whitened(score: Vector, information: Matrix) -> Whitened:
    """Factor the information in a way that does not depend on the moments' units."""
    units = np.sqrt(np.diag(information))
    units[units == 0] = 1
    sizes, directions = np.linalg.eigh(information / np.outer(units, units))
    roots, directions = np.sqrt(sizes[sizes > 1e-11]), directions[:, sizes > 1e-11]
    return Whitened((directions * roots).T * units, (score / units) @ directions / roots)


class MomentScores:
    """One group's moments as a function of its parameters, and what its data say about them."""

    def __init__(self, run: Run, form: LinearForm) -> None:
        self._run, self._form = run, form
        self._sample, self.centres = centred_sample(run, form, outcome_table(run.model, form))
        self._cuts = [form.submodels[k].thresholds for k in form.manifest]
        self.lower_triangle = np.tril_indices(len(self._cuts))
        regressors = np.vstack([each.regressors[..., 0] for each in self._sample])
        self.regressor_covariances = np.atleast_2d(np.cov(regressors.T, bias=True))

    def moments(self, point: Point) -> np.ndarray:
        """Return the moments along the last axis. Parameters may be arrays or complex."""
        found, seen = self._form.moments(point), np.array(self._form.manifest)
        slopes, (i, j) = found.slopes[..., seen, :], self.lower_triangle
        slopes[..., 0] += slopes @ self.centres
        lead = slopes.shape[:-2]
        cuts = [np.broadcast_to(evaluate(x, point), lead)[..., None] for c in self._cuts for x in c]
        parts = [slopes.reshape(*lead, -1), found.covariances[..., seen[i], seen[j]], *cuts]
        return np.concatenate(parts, axis=-1)

    def _split(self, moments: Vector) -> tuple[Matrix, Matrix, list[Vector]]:
        size, (i, j) = len(self._cuts), self.lower_triangle
        ends = np.cumsum([size * self.centres.size, i.size, *map(len, self._cuts)])
        slopes, triangle, *cuts = np.split(moments, ends[:-1])
        covariances = np.zeros((size, size))
        covariances[i, j] = covariances[j, i] = triangle
        return slopes.reshape(size, -1), covariances, cuts

    def at(self, point: Point) -> Whitened:
        moments = self.moments(point)
        if any(self._cuts) or any(each.regressors.shape[2] > 1 for each in self._sample):
            return self._by_simulation(moments, self._sample)
        return self._of_normal_data(moments, self._sample[0])

    def _of_normal_data(self, moments: Vector, rows: Rows) -> Whitened:
        """Add up the normal model's score and information over the patterns of missing values."""
        slopes, covariances, _ = self._split(moments)
        regressors, (i, j) = rows.regressors[..., 0], self.lower_triangle
        residuals = np.nan_to_num(rows.outcomes - regressors @ slopes.T)
        patterns, which, counts = np.unique(
            ~np.isnan(rows.outcomes), axis=0, return_inverse=True, return_counts=True
        )
        both = patterns[:, :, None] & patterns[:, None, :]
        precisions = np.linalg.inv(np.where(both, covariances, np.eye(len(slopes)))) * both
        products = np.empty((len(patterns), self.centres.size, self.centres.size))
        for k, own in enumerate(np.split(np.argsort(which.ravel()), np.cumsum(counts)[:-1])):
            residuals[own] = residuals[own] @ precisions[k]
            products[k] = regressors[own].T @ regressors[own]
        halves = np.where(i == j, 0.5, 1.0)
        by_covariances = residuals.T @ residuals - np.tensordot(counts, precisions, 1)
        score = np.concatenate([(residuals.T @ regressors).ravel(), by_covariances[i, j] * halves])

        information, first = np.zeros((score.size, score.size)), slopes.size
        of_slopes = np.tensordot(precisions, products, (0, 0)).transpose(0, 2, 1, 3)
        information[:first, :first] = of_slopes.reshape(first, first)
        place = np.zeros(covariances.shape, np.int64)
        place[i, j] = place[j, i] = np.arange(i.size)
        pairs = precisions[:, i, j].T * counts @ precisions[:, i, j]
        information[first:, first:] = np.outer(halves, halves) * (
            pairs[place[np.ix_(i, i)], place[np.ix_(j, j)]]
            + pairs[place[np.ix_(i, j)], place[np.ix_(j, i)]]
        )
        return _whitened(score, information)

    def _packed(self, model: Unrestricted, moments: Vector) -> Vector:
        slopes, covariances, cuts = self._split(moments)
        units = np.where([*map(bool, self._cuts)], np.sqrt(np.diag(covariances)), 1)
        scaled = [own / unit for own, unit in zip(cuts, units, strict=True)]
        return model.parameters(
            slopes / units[:, None], covariances / np.outer(units, units), scaled
        )

    def _by_simulation(self, moments: Vector, sample: Sample) -> Whitened:
        model = Unrestricted([len(each) + bool(each) for each in self._cuts], self.centres.size)
        start, rng = self._packed(model, moments), self._run.settings.generator(12, self._run.part)
        count = math.ceil(_SIMULATED_ROWS / sum(map(len, sample)))
        replicates = [model.simulate(start, each, rng) for _ in range(count) for each in sample]
        data = model.prepared(start, sample)
        # The data count too, since the replicates may lack a rare pair of answers.
        every = model.scores(start, [*data, *model.prepared(start, replicates)])
        products = sum((x.gradients.T @ x.gradients for x in every), np.zeros((start.size,) * 2))
        root, residuals = _whitened(model.log_likelihood(start, data)[1], products / (count + 1))

        sds, (i, j) = np.sqrt(np.diag(self._split(moments)[1])), self.lower_triangle
        spreads = np.sqrt(np.diag(self.regressor_covariances))
        of_slopes = np.outer(sds, 1 / np.where(spreads > 0, spreads, 1)).ravel()
        units = [of_slopes, sds[i] * sds[j], np.repeat(sds, [*map(len, self._cuts)])]
        jacobian = [
            (self._packed(model, moments + x) - self._packed(model, moments - x)) / (2 * x.sum())
            for x in np.diag(_STEP * np.concatenate(units))
        ]
        return Whitened(root @ np.transpose(jacobian), residuals)
