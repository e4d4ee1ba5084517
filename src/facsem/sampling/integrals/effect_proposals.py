"""Proposals for the effects of each series that the Kalman filter cannot integrate out.

A series' likelihood is approximated once by a normal function of its effects. At each draw of the
parameters, that is multiplied by the effects' own distribution. So the proposal stays good where a
variance between series comes near 0.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from facsem.arrays import Matrix
from facsem.model.structure import Point
from facsem.sampling.integrals.filtering import Filter, Noise
from facsem.sampling.integrals.particles import fitting_scores, refitted, shifted_sobol
from facsem.sampling.run import Run
from facsem.sampling.settings import generator

_ROUNDS = 3
_TAIL_DF = 12  # of the t distribution


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


class EffectProposal:
    def __init__(self, run: Run, series: Filter) -> None:
        self._run, self._units = run, len(run.model.design.series)
        self._clusters = Filter(series.model, series.of_clusters, "none")
        self._clusters.normal = {s.variable.column for s in series.of_clusters}
        self.columns = [
            each.variable.column
            for each in series.of_clusters
            if each.variable.is_latent
            and each.variable.column not in series.normal
            and not any(
                series.blocks[e].has_no_residual for e in each.equations if e in series.blocks
            )
        ]

    def _prior(self, draws: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects' precision matrices and precision-weighted means, by draw and series.

        Both are 0 for an effect that is not normal.
        """
        given = {**self._run.layout.held, **draws}
        belief = self._clusters.start(given, Noise(generator(0), (1,)))
        belief.take(self._clusters.of_clusters)
        normal = belief.normal.of({x: belief.forms[x] for x in self.columns if x in belief.forms})
        size, count = len(self.columns), len(next(iter(draws.values())))
        means = np.zeros((count, 1, self._units, size))
        covariances = np.zeros((*means.shape, size))
        for i, first in enumerate(self.columns):
            means[..., i] = normal.means.get(first, 0.0)
            for j, second in enumerate(self.columns):
                absent = 1e12 * (i == j)
                covariances[..., i, j] = normal.covariances.get(frozenset((first, second)), absent)
        precisions = np.linalg.inv(covariances[:, 0])
        return precisions, precisions @ means[:, 0, ..., None]

    def _as_point(self, values: np.ndarray) -> Point:
        """Turn effects by draw, series, effect and point into arrays for the filter."""
        tables = np.ascontiguousarray(values.transpose(2, 0, 3, 1))
        return dict(zip(self.columns, tables[:, :, :, None], strict=True))

    def adapt(self, draw: Point, log_joint: Callable[[Point, int], Matrix]) -> None:
        """Fit the normal function at one draw. `log_joint` is by point and series."""
        if not self.columns:
            return
        centres, sds = np.transpose([self._run.score_moments[x] for x in self.columns], (1, 2, 0))
        factors, scores = sds[:, :, None] * np.eye(len(self.columns)), fitting_scores(sds.shape[1])
        for _ in range(_ROUNDS):
            effects = self._as_point((centres[:, :, None] + factors @ scores.T)[None])
            centres, factors = refitted(centres, factors, scores, log_joint(effects, len(scores)))
        prior, weighted = (each[0] for each in self._prior(draw))
        sizes, rotation = np.linalg.eigh(
            np.eye(sds.shape[1]) - _transposed(factors) @ prior @ factors
        )
        root = np.linalg.solve(_transposed(factors), rotation) * np.sqrt(sizes.clip(0))[:, None]
        self._precisions = root @ _transposed(root)
        self._weighted = (prior + self._precisions) @ centres[..., None] - weighted

    def scores(self, count: int, stream: int) -> np.ndarray:
        """Return quasi-random points of a standard t, by series, effect and point."""
        uniforms = shifted_sobol(self._units, len(self.columns) + 1, count, stream)
        stretches = np.sqrt(_TAIL_DF / special.chdtri(_TAIL_DF, uniforms[:, -1:]))
        return np.asarray(special.ndtri(uniforms[:, :-1]) * stretches)

    def points(self, draws: Point, scores: np.ndarray) -> tuple[Point, np.ndarray]:
        """Return the effects, and their log density by draw, point and series.

        The density lacks the normal's constant, as the filter's do.
        """
        if not (size := len(self.columns)):
            return {}, np.zeros(1)
        prior, weighted = self._prior(draws)
        covariances, df = np.linalg.inv(prior + self._precisions), _TAIL_DF
        factors = np.linalg.cholesky((covariances + _transposed(covariances)) / 2)
        values = covariances @ (weighted + self._weighted) + factors @ scores
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        density = constant - (df + size) / 2 * np.log1p((scores**2).sum(axis=1) / df)
        volumes = np.log(np.diagonal(factors, axis1=-2, axis2=-1) * np.sqrt(df / 2)).sum(axis=-1)
        return self._as_point(values), density.T - volumes[:, None]
