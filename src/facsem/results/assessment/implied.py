"""The means and covariances that a linear model implies, and its residual correlations."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, evaluate, factors_of
from facsem.arrays import Matrix, Vector
from facsem.model.linear_form import LinearForm
from facsem.model.structure import Model
from facsem.results.assessment.likelihood_ratio import row_weights
from facsem.results.assessment.normal_data import fit_normal
from facsem.results.assessment.saturated import Saturated, regressor_table
from facsem.sampling.run import Run

_DRAWS = 500


class ImpliedMoments(NamedTuple):
    means: pd.Series
    covariances: pd.DataFrame


def names_of(model: Model) -> dict[Expr, str]:
    """Return the name that a script would use for each variable's columns and dummy codes."""
    names = {lag.column: lag.name for lag in model.lags}
    for variable in model.variables.values():
        names[variable.column] = variable.name
        names[variable.response()] = variable.name + ".latent" * bool(variable.categories)
        if variable.is_nominal:
            names |= {code.args[0]: name for name, code in variable.dummy_codes(0).items()}
    return names


def regressor_names(model: Model, form: LinearForm) -> list[str]:
    written = {term.value: term.name for each in model.equations for term in each.terms}
    names = written | names_of(model)
    return [
        names.get(x) or "*".join(names.get(factor, str(factor)) for factor in factors_of(x))
        for x in form.regressors[1:]
    ]


def regressor_moments(run: Run, form: LinearForm) -> tuple[Vector, Matrix]:
    """Return the regressors' means and covariances.

    If some are incomplete, these come from EM with the continuous outcomes as auxiliary variables.
    """
    table, model = regressor_table(run, form), run.model
    weights = row_weights(model)
    if np.isfinite(table).all():
        means = table @ weights / weights.sum()
        centred = table - means[:, None]
        return means, centred * weights @ centred.T / weights.sum()
    outcomes = [form.submodels[k] for k in form.manifest if not form.submodels[k].thresholds]
    every = np.vstack([table, *(model.observed[s.responses[0]] for s in outcomes)])
    found = fit_normal(every, weights)
    return found.means[: len(table)], found.covariances[: len(table), : len(table)]


def joint(slopes: np.ndarray, residuals: np.ndarray, spread: Matrix) -> np.ndarray:
    """Return the joint covariances of the responses and then the regressors."""
    size, count = residuals.shape[-1], len(spread)
    own = np.broadcast_to(np.eye(count), (*slopes.shape[:-2], count, count))
    loadings = np.concatenate([slopes[..., 1:], own], axis=-2)
    joint = loadings @ spread @ np.swapaxes(loadings, -1, -2)
    joint[..., :size, :size] += residuals
    return np.asarray(joint)


def _at_draws(run: Run, form: LinearForm) -> tuple[np.ndarray, np.ndarray, list[str]]:
    rows = run.thinned_rows(_DRAWS)
    point = run.layout.held | {x: own.ravel()[rows] for x, own in run.draws.items()}
    moments = form.moments(point)
    means, spread = regressor_moments(run, form)
    size = len(form.submodels)
    slopes = moments.slopes.reshape(-1, size, len(form.regressors))
    every = np.column_stack([slopes @ [1, *means], np.tile(means, (len(slopes), 1))])
    names = [*(each.variable.name for each in form.submodels), *regressor_names(run.model, form)]
    covariances = joint(slopes, moments.covariances.reshape(-1, size, size), spread)
    for k, each in enumerate(form.submodels):
        if (line := run.model.scores.get(each.responses[0])) is not None:
            shift, at_one = (evaluate(line, point | {each.responses[0]: x}) for x in (0.0, 1.0))
            factor = at_one - shift
            every[:, k] = shift + factor * every[:, k]
            covariances[:, k, :] *= np.reshape(factor, (-1, 1))
            covariances[:, :, k] *= np.reshape(factor, (-1, 1))
    return every, covariances, names


def implied_moments(run: Run, form: LinearForm) -> ImpliedMoments:
    means, covariances, names = _at_draws(run, form)
    means = means if run.model.dataset.has_means else means * np.nan
    return ImpliedMoments(
        pd.Series(means.mean(axis=0), names), pd.DataFrame(covariances.mean(axis=0), names, names)
    )


def correlations(covariances: np.ndarray) -> np.ndarray:
    sds = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return np.asarray(covariances / sds[..., :, None] / sds[..., None, :])


def residual_correlations(run: Run, form: LinearForm, saturated: Saturated) -> pd.DataFrame:
    _, covariances, names = _at_draws(run, form)
    seen = [*form.manifest, *range(len(form.submodels), len(names))]
    implied = correlations(covariances).mean(axis=0)[np.ix_(seen, seen)]
    observed = correlations(joint(*saturated.regression, regressor_moments(run, form)[1]))
    observed[np.nonzero(~form.seen_together)] = np.nan
    labels = [names[k] for k in seen]
    return pd.DataFrame(observed - implied, labels, labels)
