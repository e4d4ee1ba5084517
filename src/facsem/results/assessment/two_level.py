"""The saturated model of two levels, and the fit indices and residual correlations that it gives.

It has any means, slopes on the regressors, and covariances within and between clusters. Predictors
that have latent cluster means or missing values are among its variables, and are conditioned on.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError
from facsem.levels import CLUSTERS, ROWS, is_above
from facsem.model.linear_form import NotLinear, linear_form
from facsem.model.structure import Model
from facsem.results.assessment import clustered_normal, implied, indices
from facsem.results.assessment.clustered_normal import ClusteredNormal, Estimates
from facsem.results.assessment.level_moments import form_by_level, regressor_part, residual_part
from facsem.results.assessment.saturated import regressor_table
from facsem.sampling.integrals.integrand import constant_part
from facsem.sampling.integrals.likelihood import Likelihood
from facsem.sampling.run import Run

_DRAWS, _REFERENCE_DRAWS = 500, 20_000
_CELLS, _FEWEST_FITTED, _MOST_FITTED = 100_000, 4, 12  # in the replicates that are fitted
_SCORED = 20  # replicates for each of those


def _refuse(model: Model) -> None:
    if len(model.design.levels) > 2:
        raise NotLinear("it has more than one cluster identifier")
    if model.weights:
        raise NotLinear("it has weights")
    for each in (s for s in model.submodels if not s.automatic):
        if each.variable.is_discrete:
            raise NotLinear(f"'{each.variable.name}' is not continuous")
        if each.family.shape_role:
            raise NotLinear(f"the distribution of '{each.variable.name}' has an estimated shape")


class TwoLevelSaturated:
    def __init__(self, run: Run) -> None:
        model = run.model
        outcomes = [each for each in model.submodels if not each.automatic]
        try:
            _refuse(model)
            form = self._form = form_by_level(model, outcomes)
        except NotLinear as reason:
            raise FacsemError(
                "normal distributions within and between clusters do not describe this model, for "
                f"{reason}; assess it with information_criteria() and facsem.compare()"
            ) from None
        self._run, self._clusters = run, model.design.levels[CLUSTERS]
        manifest = [form.submodels[k] for k in form.manifest]
        self._table = np.column_stack([model.observed[each.responses[0]] for each in manifest])
        self._seen = ~np.isnan(self._table)
        names = {each.variable.name for each in outcomes}
        self._is_outcome = np.array([each.variable.name in names for each in manifest])
        self._regressors = regressor_table(run, form)
        every = np.vstack([np.ones(len(model.design)), self._regressors]).T
        draws = run.parameter_table()[run.thinned_rows(_DRAWS)]
        at_draws = form.moments(run.layout.held | dict(zip(model.parameters, draws.T, strict=True)))
        self._slopes = at_draws.slopes[:, form.manifest]
        self._parts = [
            residual_part(form, at_draws, level)[:, form.manifest][:, :, form.manifest]
            for level in (ROWS, CLUSTERS)
        ]
        for part in self._parts:  # inverting the paths leaves rounding where there is no path
            is_own = np.diag(part.mean(axis=0)) > 1e-14 * np.nanvar(self._table, axis=0)
            part *= np.outer(is_own, is_own)
        self._start = Estimates(
            every @ self._slopes.mean(axis=0).T, *(each.mean(axis=0) for each in self._parts)
        )
        is_upper = np.array([is_above(x.level, ROWS) for x in form.regressors])
        if len(self._clusters) <= is_upper.sum() + np.count_nonzero(np.diag(self._start.between)):
            raise FacsemError(
                f"{len(self._clusters)} clusters are too few for an unrestricted covariance matrix "
                "between them; assess the model with information_criteria() and facsem.compare()"
            )
        regressors = every[:, is_upper], every[:, ~is_upper]
        self._model = ClusteredNormal(self._seen, self._clusters, regressors, self._start)

        # The slopes of fixed transformations, which put these likelihoods on the model's scale.
        units = [model.design.levels[each.variable.level].first for each in outcomes]
        cells = sum(np.sum(~s.variable.unknown[x]) for s, x in zip(outcomes, units, strict=True))
        constants = constant_part(run.layout, outcomes).sum()
        self._log_jacobian = float(constants + 0.5 * cells * math.log(2 * math.pi))
        own = self._is_outcome
        counted = np.tril(own[:, None] | own) & self._covered
        self.moments = int(counted.sum() + self._model.slopes[own].sum())
        self.margins = int(np.diagonal(counted, axis1=1, axis2=2).sum() + own.sum())

    @cached_property
    def _covered(self) -> np.ndarray:
        """For each level and pair of its variables, whether some row or cluster has both."""
        by_cluster = np.column_stack([self._clusters.totals(each) for each in self._seen.T])
        return np.array(
            [
                (seen.T @ seen > 0) & (np.outer(np.diag(part), np.diag(part)) > 0)
                for seen, part in zip((1.0 * self._seen, by_cluster), self._start[1:], strict=True)
            ]
        )

    @cached_property
    def _best(self) -> tuple[Estimates, float, float]:
        return self._model.maximize(self._table)

    @cached_property
    def independent(self) -> float:
        """The log likelihood when each outcome has only a mean, and a variance at each level."""
        own = self._is_outcome
        table, ones = self._table[:, own], np.ones((len(self._table), 1))
        shares = np.array([np.diag(each)[own] for each in self._start[1:]])
        variances = shares / shares.sum(axis=0) * np.nanvar(table, axis=0)
        start = Estimates(ones * np.nanmean(table, axis=0), *map(np.diag, variances))
        apart = ClusteredNormal(
            self._seen[:, own], self._clusters, (ones, ones[:, :0]), start, True
        )
        return apart.maximize(table)[1] + self._log_jacobian

    def log_likelihood(self, fitted: Likelihood) -> float:
        """Return the maximum log likelihood of the outcomes, given the predictors."""
        best, joint, _ = self._best
        given = self._seen & ~self._is_outcome
        predictors = clustered_normal.Likelihood(given, np.diag(best.within) > 0, self._clusters)
        return joint - predictors.at(self._table, best)[0] + self._log_jacobian

    def overfit(self) -> float:
        return 0.0

    def replicated(self, rows: int) -> Vector:
        """Draws of the discrepancy of data from the fitted model: a chi-square, scaled to its mean.

        A few replicates are fitted, and the squared scores of many more serve as a control variate.
        """
        model, rng = self._model, self._run.settings.generator(11, self._run.part)
        count = int(np.clip(_CELLS // self._table.size, _FEWEST_FITTED, _MOST_FITTED))
        gains, scores = [], []
        for number in range(count * _SCORED):
            scores.append(model.squared_score(table := model.simulate(rng)))
            if number < count:
                gains.append(2 * model.maximize(table)[2])
        expected = np.mean(gains) / np.mean(scores[:count]) * np.mean(scores)
        return np.asarray(rng.chisquare(self.moments, _REFERENCE_DRAWS) * expected / model.size)

    def residual_correlations(self) -> dict[str, pd.DataFrame]:
        """Return the saturated correlations less the implied ones, within and between clusters."""
        form, model, best = self._form, self._run.model, self._best[0]
        names = [form.submodels[k].variable.name for k in form.manifest]
        names += implied.regressor_names(model, form)
        table = self._regressors
        units = np.where(np.ptp(table, axis=1), table.std(axis=1), 1)[:, None]
        scores = (table - table.mean(axis=1, keepdims=True)) / units
        slopes = np.linalg.lstsq(scores.T, best.means - best.means.mean(axis=0), rcond=1e-9)[0]
        slopes, found = np.column_stack([best.means.mean(axis=0), (slopes / units).T]), {}
        for k, (level, title) in enumerate([(ROWS, "within"), (CLUSTERS, "between")]):
            spread = regressor_part(model.design, table, level)
            with np.errstate(all="ignore"):
                ours = implied.correlations(implied.joint(self._slopes, self._parts[k], spread))
                theirs = implied.correlations(implied.joint(slopes, best[1 + k], spread))
            gaps: Matrix = theirs - ours.mean(axis=0)
            gaps[np.nonzero(~self._covered[k])] = np.nan
            kept = np.concatenate([np.diag(self._covered[k]), np.diag(spread) > 0])
            found[title] = pd.DataFrame(gaps, names, names).loc[kept, kept]
        return found


def _root_mean_square(tables: Sequence[pd.DataFrame]) -> float:
    cells = np.concatenate([each.to_numpy()[np.tril_indices(len(each))] for each in tables])
    return float(np.sqrt(np.nanmean(cells**2))) if cells.size else math.nan


def fit_indices(
    models: Sequence[Model],
    likelihoods: Sequence[Likelihood],
    saturated: Sequence[TwoLevelSaturated],
) -> pd.DataFrame:
    """Compute the usual indices, and each level's SRMR, since the rows dominate all the others."""
    parameters = {each for model in models for each in linear_form(model).parameters}
    df = sum(each.moments for each in saturated) - len(parameters)
    counted = [replace(each, degrees_of_freedom=df if df >= 0 else None) for each in models]
    table = indices.fit_indices(counted, likelihoods, saturated)
    residuals = [each.residual_correlations() for each in saturated]
    for level in residuals[0]:
        table.loc[f"srmr_{level}", "estimate"] = _root_mean_square([x[level] for x in residuals])
    return table
