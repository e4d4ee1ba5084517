"""The saturated model that a linear one is compared with: any means, slopes and covariances.

It is fitted by maximum likelihood, so no prior shrinks it: by EM if all is jointly normal, and
otherwise as a multivariate probit.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import evaluate, leaves
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError
from facsem.model.checks import rank
from facsem.model.linear_form import LinearForm, NotLinear
from facsem.model.structure import Model, Submodel
from facsem.results.assessment.likelihood_ratio import (
    LikelihoodRatio,
    outcome_table,
    posterior_mean,
    row_weights,
)
from facsem.results.assessment.normal_data import NormalFit, fit_normal
from facsem.sampling.integrals.integrand import constant_part
from facsem.sampling.integrals.likelihood import Likelihood
from facsem.sampling.run import Run

_DRAWS = 20_000


def regressor_table(run: Run, form: LinearForm) -> Matrix:
    """Return a row for each regressor but the constant. A latent one has its start values."""
    model = run.model
    point = model.start | model.observed | posterior_mean(run)
    rows = [np.broadcast_to(evaluate(x, point), len(model.design)) for x in form.regressors[1:]]
    return np.reshape(rows, (-1, len(model.design)))


def _margin(submodel: Submodel, values: Vector) -> float:
    """Return the maximum log likelihood of one outcome's marginal distribution."""
    seen = values[~np.isnan(values)]
    if submodel.thresholds:
        counts = np.unique(seen, return_counts=True)[1]
        return float(counts @ np.log(counts / seen.size))
    if not np.ptp(seen):
        raise FacsemError(
            f"'{submodel.variable.name}' does not vary in a group, so there is no unrestricted "
            "covariance matrix to hold the model against"
        )
    return float(-0.5 * seen.size * (math.log(2 * math.pi * seen.var()) + 1))


def is_continuous(model: Model, form: LinearForm) -> bool:
    """Return whether the saturated model is a joint normal of outcomes and regressors."""
    plain = {s.variable.column for s in model.submodels if s.variable.is_continuous}
    plain_or_complete = (
        x in plain
        or all(np.isfinite(model.observed.get(c, np.nan)).all() for c in leaves("column", x))
        for x in form.regressors
    )
    return all(plain_or_complete) and not any(each.thresholds for each in form.submodels)


class Regression(NamedTuple):
    slopes: Matrix  # of the manifest outcomes on the regressors
    covariances: Matrix  # given them


class Saturated:
    def __init__(self, run: Run, form: LinearForm) -> None:
        model, outcomes = run.model, [form.submodels[k] for k in form.manifest]
        for each in (s for s in outcomes if s.family.shape_role):
            raise NotLinear(f"the transformation of '{each.variable.name}' is estimated")
        self._run, self._form = run, form
        self._has_ordinal = any(each.thresholds for each in outcomes)
        self._table = outcome_table(model, form)
        # The slopes of fixed transformations, which put these likelihoods on the model's scale.
        cells = sum(np.sum(~s.variable.unknown) for s in outcomes if not s.thresholds)
        self._log_jacobian = constant_part(run.layout, outcomes).sum() + 0.5 * cells * math.log(
            2 * math.pi
        )
        # The log likelihood when each outcome has only its own margin.
        self.independent = self._log_jacobian + sum(map(_margin, outcomes, self._table))
        # How many parameters that model has, and how many moments the data show.
        self.margins = sum(len(each.thresholds) or 2 for each in outcomes)
        size = len(outcomes)
        every = self.margins + size * (len(form.regressors) - 1) + size * (size - 1) // 2
        self.moments = int(rank.covered(form, every).sum())
        self._normal: NormalFit | None = None
        self._highest: float | None = None
        self._is_complete_normal = False
        if is_continuous(model, form):
            table = np.vstack([regressor_table(run, form), self._table])
            self._normal = fit_normal(table, row_weights(model))
            self._is_complete_normal = bool(np.isfinite(table).all())

    @cached_property
    def _ratio(self) -> LikelihoodRatio:
        return LikelihoodRatio(self._run, self._form, self._table)

    @property
    def regression(self) -> Regression:
        if self._normal:
            return Regression(*self._normal.regression(len(self._form.regressors) - 1))
        estimates = self._ratio.observed[0]
        return Regression(estimates.slopes, estimates.covariances)

    def log_likelihood(self, fitted: Likelihood) -> float:
        """Return the maximum log likelihood.

        If it must be simulated, it is the fitted model's plus their ratio, in which most error
        cancels. Fits that share this model get the first one's answer.
        """
        if self._normal:
            own = self._normal.conditional(len(self._form.regressors) - 1)
            return float(own + self._log_jacobian)
        if self._highest is None:
            self._highest = float(fitted.at_mean.sum() + self._ratio.observed[1] / 2)
        return self._highest

    def overfit(self) -> float:
        """Return how far the mean ratio statistic of ordinal data exceeds a chi-square's.

        For other data it is 0, so that their statistic stays that of maximum likelihood.
        """
        return self._ratio.expected - self.moments if self._has_ordinal else 0.0

    def replicated(self, rows: int) -> Vector:
        """Draws of the discrepancy of data from the fitted model itself.

        For complete normal data it has a known distribution whatever the parameters, by Bartlett's
        decomposition. Otherwise it is a chi-square, scaled to its mean in replicated data.
        """
        rng, size, moments = np.random.default_rng(self._run.part), len(self._table), self.moments
        if not self._is_complete_normal:
            return rng.chisquare(moments, _DRAWS) * self._ratio.expected / moments
        left = np.maximum(rows - len(self._form.regressors) - np.arange(size), 1)
        squares = rng.chisquare(left, (_DRAWS, size))
        own = np.sum(squares - rows * np.log(squares / rows) - rows, axis=1)
        return np.asarray(own + rng.chisquare(moments - size, _DRAWS))
