"""The sandwich adjustment of a run's draws for a sampling design (Williams and Savitsky, 2021).

With A the curvature of the weighted log posterior, J the design's covariance of the weighted total
score and P the prior's curvature, the adjusted draws have the covariance A^-1 (J + P) A^-1 in the
sampler's unconstrained coordinates. If J equals the information, as under simple random sampling
from the model, that is the posterior's own. The draws are then widened to give Student's intervals
on the design's effective degrees of freedom.

All matrices here are in coordinates in which the sampled draws have a unit covariance. Symmetric
roots in those coordinates make the result free of the variables' units and origins.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import leaves
from facsem.arrays import Matrix, Stack, Vector
from facsem.data.survey import Survey, student_to_normal_ratio
from facsem.errors import FacsemError, listed
from facsem.model.structure import Model
from facsem.model.survey import top_weights
from facsem.model.weights import ignored_design
from facsem.sampling.adjusted_run import (
    AffineMap,
    adjusted_run,
    constrained,
    parameter_draws,
    unconstrained,
)
from facsem.sampling.density.layout import Layout
from facsem.sampling.further_draws import further_draws
from facsem.sampling.integrals.scores import ChainScores, Derivatives, Gradient, ImportanceScores
from facsem.sampling.planning.plan import Sweep, new_state
from facsem.sampling.run import Run
from facsem.sampling.settings import generator

_CHAIN_DRAWS = 800
_SMALL_STEP = 1e-4  # posterior standard deviations
_USUAL_EXCESS = 0.5  # of the curvature over the inverse of the draws' covariance
# The ranges over which the amendments for finite samples set in, and fade out.
_SKEWNESS, _FEW_DEGREES_OF_FREEDOM = (0.4, 0.8), (5, 15)
# A standard deviation over the sampled one: by the plain sandwich, and after those amendments.
_COLLAPSED, _RESTORED = 0.2, 0.7


class _NotAdjustable(Exception):
    """Raised with the reason why the draws cannot be adjusted."""


def adjust(runs: Sequence[Run]) -> list[Run]:
    """Adjust runs for their sampling design, if they have one. Groups of one run go together.

    The notes and warnings of each result's model say what was done, or why nothing was.
    """
    found: dict[Run, Run] = {}
    for run in runs:
        if run not in found:
            found |= zip(parts := run.parts or [run], _adjusted_together(parts), strict=True)
    return [found[run] for run in runs]


def _adjusted_together(runs: Sequence[Run]) -> Sequence[Run]:
    survey = runs[0].model.survey
    if survey is None or not any(run.model.parameters for run in runs):
        return runs

    def remarked(model: Model, notes: Sequence[str], warnings: Sequence[str]) -> Model:
        return replace(model, notes=(*model.notes, *notes), warnings=(*model.warnings, *warnings))

    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            sandwich = _Sandwich(runs, survey)
            models = [remarked(x.model, [_note(survey)], sandwich.warnings(x.model)) for x in runs]
            return [adjusted_run(*each, sandwich.map) for each in zip(runs, models, strict=True)]
    except _NotAdjustable as reason:
        text = f"{ignored_design(runs[0].model.weights)} They could not be adjusted, as {reason}."
        return [
            replace(run, model=remarked(run.model, [], [text]), known_summaries=run.summaries)
            for run in runs
        ]


def _note(survey: Survey) -> str:
    df = survey.degrees_of_freedom
    return (
        "The intervals respect the sampling design, by a sandwich adjustment of the draws: "
        f"{survey.description}, with {df:,} design degree{'s' * (df > 1)} of freedom."
    )


def _with_eigenvalues(matrix: Matrix, function: Callable[[Vector], Vector]) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * function(values) @ vectors.T)


def _root(covariance: Matrix) -> Matrix:
    return _with_eigenvalues(covariance, lambda x: np.sqrt(np.maximum(x, 0)))


def _are_finite(found: Derivatives) -> bool:
    return bool(np.isfinite(found.scores).all() and np.isfinite(found.information).all())


def _for_finite_samples(
    covariance: Matrix, influences: Matrix, skewness: Vector, weights: Vector, survey: Survey
) -> Matrix:
    """The sandwich covariance, amended in the directions where its large-sample theory fails.

    `influences` are the top-level units' shares in the estimates' error. The directions must be
    uncorrelated in the draws. Treating correlated parameters differently would instead inflate
    their well-determined combinations, such as a prediction far from the origin.
    """
    df = survey.effective_degrees_of_freedom(influences)
    factors = student_to_normal_ratio(df)

    # Derivatives at one point do not describe a skewed posterior, as that of a variance near 0.
    # Its own spread is widened by the design effect of the scores, which needs no curvature.
    skewed = np.interp(np.abs(skewness), _SKEWNESS, [0, 1])
    simple = np.sum(influences[weights > 0] ** 2 / weights[weights > 0, None], axis=0)
    excess = np.fmax(np.diag(survey.covariance(influences)) / simple - 1, 0)
    kept = np.sqrt(1 - skewed) * factors
    covariance = covariance * np.outer(kept, kept) + np.diag(skewed * (1 + excess * factors**2))

    # The residuals of a few units understate their variance, so they may not narrow the draws.
    floor = np.interp(df, _FEW_DEGREES_OF_FREEDOM, [1, 0])
    return np.asarray(covariance + np.diag(np.maximum(floor - np.diag(covariance), 0)))


def _by_importance(run: Run, centre: Vector, axes: Matrix) -> Derivatives | None:
    """Estimate scores and information by importance sampling, if the model allows it."""
    if run.model.lags:
        return None
    try:
        scores = ImportanceScores(run)
    except FacsemError:  # a model whose likelihood has no such form
        return None
    found = scores.derivatives(centre, axes)
    return found if found and _are_finite(found) else None


def _by_chains(run: Run, axes: Matrix) -> Derivatives:
    """Estimate scores and information from further draws of the unknown values."""
    lagged = leaves("column", *(lag.source for lag in run.model.lags))
    is_known = all(
        x in run.layout.series.sources or not np.isnan(run.model.observed.get(x, np.nan)).any()
        for x in lagged
    )
    if len(run.model.design.levels) == 1 and not is_known:
        raise _NotAdjustable("the rows of one series with unknown values are not independent")
    if not run.schedule.is_over:
        raise _NotAdjustable("the run was interrupted")
    found = ChainScores(run).derivatives(axes, further_draws(run, _CHAIN_DRAWS))
    if not _are_finite(found):
        raise _NotAdjustable("the likelihood has no finite derivatives at the estimates")
    return found


def _summed(groups: Sequence[Derivatives]) -> Derivatives:
    errors = [each.errors for each in groups if each.errors is not None]
    return Derivatives(
        np.vstack([each.scores for each in groups]),
        np.sum([each.information for each in groups], axis=0),
        np.concatenate(errors) if errors else None,
    )


class _Sandwich:
    """Finds `map`, which takes the sampled draws to the adjusted ones."""

    def __init__(self, runs: Sequence[Run], survey: Survey) -> None:
        self._runs, self._layouts = runs, runs[0].new_layouts()
        self._parameters = [*self._layouts[0].coordinates.slots]
        slots = unconstrained(self._layouts[0], parameter_draws(runs[0], self._parameters))
        self._centre = slots.mean(axis=0)
        self._scales = slots.std(axis=0, ddof=1)
        root = self._correlation_root(slots)
        self._directions = root.T * self._scales

        found = _summed([self._derivatives(run) for run in runs])
        curvature, prior = self._curvatures(found)
        bread = np.linalg.inv(curvature)
        covariance = bread @ (survey.covariance(found.scores) + prior) @ bread
        plain = np.linalg.norm(_root(covariance) @ root.T, axis=0)
        # The uncorrelated directions that lie closest to the parameters themselves.
        rotation = root.T @ _with_eigenvalues(root @ root.T, lambda x: x**-0.5)
        whitened = np.linalg.solve(root, ((slots - self._centre) / self._scales).T).T
        skewness = np.mean((whitened @ rotation) ** 3, axis=0)
        covariance = _for_finite_samples(
            rotation.T @ covariance @ rotation,
            found.scores @ bread @ rotation,
            skewness,
            top_weights(*(run.model for run in runs)),
            survey,
        )
        stretch = rotation @ _root(covariance) @ rotation.T
        amended = np.linalg.norm(stretch @ root.T, axis=0)
        self._are_collapsed = (plain < _COLLAPSED) & (amended < _RESTORED)
        matrix = np.linalg.solve(root.T, stretch @ self._directions) / self._scales[:, None]
        self.map = AffineMap(self._layouts, self._centre, matrix)

    def _correlation_root(self, slots: Matrix) -> Matrix:
        count, size = slots.shape
        if count < 2 * size + 2:
            raise _NotAdjustable(
                f"{count:,} draws are too few for {size:,} parameters; give more ITERATIONS"
            )
        try:
            if np.isfinite(self._scales).all() and self._scales.all():
                return np.asarray(np.linalg.cholesky(np.atleast_2d(np.corrcoef(slots.T))))
        except np.linalg.LinAlgError:
            pass
        raise _NotAdjustable("some parameter's draws are stuck or have run off")

    def _curvatures(self, found: Derivatives) -> tuple[Matrix, Matrix]:
        """Return the log posterior's curvature, and the part of it not due to the scores."""
        layout, starts = self._layouts[0], [each.model.start for each in self._layouts]
        prior = Gradient(layout, layout.log_prior(layout.slots))
        state = new_state([Sweep(each, []) for each in self._layouts], starts, generator(0))
        state.select(0)
        hessian = prior.hessian(self._centre, self._directions, state)
        if not np.isfinite(hessian).all():
            raise _NotAdjustable("the mean of the draws lies where the prior has no density")
        curvature = found.information - hessian
        if found.errors is not None:
            curvature = self._shrunk(curvature, found.errors)
        # Where a posterior is far from normal, or its density jumps, the curvature at one point
        # can be much less than the draws' spread implies. There the draws' own spread is kept.
        floor = self._least_curvature()
        rest = _with_eigenvalues(curvature, lambda x: np.minimum(1 - x, 1) * (x < floor))
        rest += _with_eigenvalues(-hessian, lambda x: np.maximum(x, 0))
        curvature = _with_eigenvalues(curvature, lambda x: np.where(x < floor, 1, x))
        return curvature, rest

    def _shrunk(self, curvature: Matrix, errors: Stack) -> Matrix:
        """Shrink each entry, by its Monte Carlo error, to what the draws' spread implies.

        The weights only ever widen the draws, so that errs on the side of wider intervals.
        """
        unit = np.eye(len(curvature))
        rotation = np.linalg.eigh(np.sum(errors @ errors, axis=0))[1]
        variances = np.sum((rotation.T @ errors @ rotation) ** 2, axis=0)
        expected = (unit + (1 - unit) / len(unit)) * _USUAL_EXCESS**2
        excess = rotation.T @ (curvature - unit) @ rotation * expected / (expected + variances)
        return np.asarray(unit + rotation @ excess @ rotation.T)

    def _least_curvature(self) -> float:
        """Return half the least curvature that Monte Carlo error in the draws could explain."""
        sizes = [x.ess_bulk for run in self._runs for x in run.summaries.values() if x.ess_bulk > 0]
        ratio = len(self._directions) / np.median(sizes) if sizes else 1.0
        return float(0.5 * max(1 - np.sqrt(ratio), 0.1) ** 2)

    def _derivatives(self, run: Run) -> Derivatives:
        """Return one group's scores and information, along the directions of all groups."""
        if not run.parts:
            found = _by_importance(run, self._centre, self._directions)
            return found or _by_chains(run, self._directions)
        # They are taken along as many axes as the group has parameters, in its own coordinates.
        points = np.vstack([self._centre, self._centre + _SMALL_STEP * self._directions])
        own = [self._parameters.index(each) for each in run.model.parameters]
        parameters = constrained(self._layouts[0], points)[:, own]
        centre, *moved = unconstrained(Layout(run.model, run.layout.held), parameters)
        mixtures, axes = np.linalg.qr((np.array(moved) - centre) / _SMALL_STEP)
        found = _by_importance(run, centre, axes) or _by_chains(run, axes)
        errors = None if found.errors is None else mixtures @ found.errors @ mixtures.T
        return Derivatives(
            found.scores @ mixtures.T, mixtures @ found.information @ mixtures.T, errors
        )

    def warnings(self, model: Model) -> list[str]:
        small = set(compress(self._parameters, self._are_collapsed))
        if not (names := [q.name for q in model.quantities if q.value in small]):
            return []
        return [
            f"The sampling design gives almost no variance to {listed(names, 5)}. Unless the "
            "strata all but fix them, too few sampling units inform them, and their intervals are "
            "too narrow."
        ]
