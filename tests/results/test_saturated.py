"""The unrestricted model behind the fit indices, and the posterior predictive p."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick
from scipy import optimize, stats

from facsem.results.assessment.normal_data import fit_normal
from facsem.results.assessment.unrestricted import Rows, Unrestricted


def items(n, count, correlation, cuts=None, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    y = correlation**0.5 * rng.normal(size=(n, 1))
    y = y + (1 - correlation) ** 0.5 * rng.normal(size=(n, count))
    data = pd.DataFrame(y if cuts is None else np.searchsorted(cuts, y)).add_prefix("y")
    return data.mask(rng.random(data.shape) < missing)


def one_factor(data, is_ordinal=False, **keywords):
    names = " ".join(data.filter(regex="^y"))
    controls = {"burn": 100, "iterations": 300, "ordinal": names if is_ordinal else None}
    return quick(f"f -> {names};", data, latent="f", **controls | keywords)


def below(matrix):
    return np.asarray(matrix)[np.tril_indices(len(matrix), -1)]


def mixed_rows(guesses):
    """Three ordinal and two continuous outcomes with gaps, and a regressor."""
    rng, model = np.random.default_rng(0), Unrestricted([3, 0, 2, 5, 0], 2)
    parameters, regressors = 0.4 * rng.normal(size=26), rng.normal(size=(30, 2, guesses))
    regressors[:, 0] = 1
    gaps = np.where(rng.random((30, 5)) < 0.2, np.nan, 0)
    like = Rows(gaps, regressors, np.full((30, guesses), -np.log(guesses)), rng.uniform(1, 2, 30))
    return model, parameters, model.simulate(parameters, like, rng)


@pytest.mark.parametrize("guesses", [1, 16])
def test_the_gradient_is_that_of_the_simulated_likelihood(guesses):
    model, parameters, rows = mixed_rows(guesses)
    sample = model.prepared(parameters, [rows])
    numerical = optimize.approx_fprime(parameters, lambda x: model.log_likelihood(x, sample)[0])
    assert model.log_likelihood(parameters, sample)[1] == pytest.approx(numerical, abs=1e-3)


def test_the_simulated_likelihood_is_the_multivariate_normal_integral():
    model, parameters, rows = mixed_rows(1)
    rows = replace(rows, weights=np.ones(30))

    def exact(at, y, x):
        means, matrix = at.slopes @ x[:, 0], at.covariances
        a, b = ([j for j in own if not np.isnan(y[j])] for own in ([1, 4], [0, 2, 3]))
        value = stats.multivariate_normal.logpdf(y[a], means[a], matrix[np.ix_(a, a)]) if a else 0
        slopes = matrix[np.ix_(b, a)] @ np.linalg.inv(matrix[np.ix_(a, a)])
        given = stats.multivariate_normal(
            means[b] + slopes @ (y[a] - means[a]),
            matrix[np.ix_(b, b)] - slopes @ matrix[np.ix_(a, b)],
            seed=0,
        )
        lower, upper = (at.cuts[b, y[b].astype(int) + k].clip(-20, 20) for k in (0, 1))
        return value + np.log(given.cdf(upper, lower_limit=lower))

    ours, theirs = [], []
    for each in (parameters, 0.3 * parameters):
        (scores,) = model.scores(each, model.prepared(each, [rows]))
        at, pairs = model.estimates(each), zip(rows.outcomes, rows.regressors, strict=True)
        ours.append(scores.log_likelihoods)
        theirs.append([exact(at, y, x) for y, x in pairs])
    assert np.subtract(*ours) == pytest.approx(np.subtract(*theirs), abs=0.01)


def tetrachoric(a, b):
    cuts = stats.norm.ppf([1 - a.mean(), 1 - b.mean()])
    neither = np.mean((a == 0) & (b == 0))

    def gap(r):
        return stats.multivariate_normal(cov=[[1, r], [r, 1]], seed=0).cdf(cuts) - neither

    return optimize.brentq(gap, -0.99, 0.99, xtol=1e-3)


def test_the_correlations_of_many_binary_items_are_not_shrunk():
    data = items(200, 16, 0.6, [0.5])
    found = posterior_of(one_factor(data, True)).assessor.own.saturated.regression.covariances
    pairwise = [tetrachoric(data[f"y{j}"], data[f"y{j + 1}"]) for j in range(15)]
    assert np.diag(found, 1).mean() == pytest.approx(np.mean(pairwise), abs=0.03)


def test_a_wrong_model_does_not_draw_the_correlations_to_itself():
    data = items(300, 4, 0.9, [-0.5, 0.5])
    text = "y0 ~ 1; y1 ~ 1; y2 ~ 1; y3 ~ 1;"
    fit = quick(text, data, ordinal="y0:y3")
    assert below(fit.residual_correlations()).mean() == pytest.approx(0.9, abs=0.025)
    assert fit.fit_indices().estimate.cfi < 0.02


def test_ordinal_answers_may_be_missing_at_random():
    """Pairwise correlations would be about 0.15 too low."""
    data = items(1200, 4, 0.7, [-0.8, 0, 0.8])
    data.loc[data.y0 < 2, ["y1", "y2", "y3"]] = np.nan
    data.iloc[::10] = items(1200, 4, 0.7, [-0.8, 0, 0.8]).iloc[::10]
    found = posterior_of(one_factor(data, True)).assessor.own.saturated.regression.covariances
    assert below(found).mean() == pytest.approx(0.7, abs=0.04)


def test_the_predictive_p_of_incomplete_data_agrees_with_many_refitted_replicates():
    """Their mean discrepancy is well above the 44 of a chi-square."""
    data = items(50, 8, 0.5)
    data.iloc[25:, 4:] = np.nan
    fit = one_factor(data)
    found = posterior_of(fit).assessor.own.saturated.replicated(50).mean()
    truth, ratios = 0.5 + 0.5 * np.eye(8), []
    for seed in range(1, 200):
        new = items(50, 8, 0.5, seed=seed).where(data.notna()).to_numpy()
        own = stats.multivariate_normal.logpdf(new[:25], cov=truth).sum()
        own += stats.multivariate_normal.logpdf(new[25:, :4], cov=truth[:4, :4]).sum()
        ratios.append(2 * (fit_normal(new.T).conditional(0) - own))
    assert np.mean(ratios) > 49
    assert found == pytest.approx(np.mean(ratios), abs=2)
    assessor = posterior_of(fit).assessor
    likelihood = assessor.own.likelihood(400)
    observed = assessor.own.saturated.log_likelihood(likelihood) - likelihood.pointwise.sum(axis=1)
    ppp = np.mean(np.greater.outer(ratios, 2 * observed))
    assert fit.fit_indices().estimate.ppp == pytest.approx(ppp, abs=0.06)


@pytest.mark.parametrize("cuts", [None, [-0.5, 0.5]])
def test_residual_correlations_use_the_sampling_weights(cuts):
    """The rows that count for little have another correlation."""
    data = pd.concat([items(200, 3, 0.7, cuts), items(200, 3, 0, cuts, seed=1)], ignore_index=True)
    fit = one_factor(data.assign(w=np.repeat([20, 1], 200)), bool(cuts), weight="w")
    assert abs(below(fit.residual_correlations())).max() < 0.05


def test_two_outcomes_that_no_row_has_together_have_no_residual_correlation():
    data = items(200, 4, 0.5)
    data.loc[:99, "y1"] = data.loc[100:, "y2"] = np.nan
    missing = one_factor(data).residual_correlations().isna()
    assert missing.y1.y2 and missing.to_numpy().sum() == 2


def test_the_indices_do_not_depend_on_a_predictors_origin():
    """A calendar year moves the factor's origin by many SDs from one draw to the next."""
    data = items(200, 4, 0.5, [-0.5, 0.5]).assign(x=np.arange(200) % 10)
    near, far = (
        quick(
            "f -> y0:y3; f ~ x;",
            data.assign(x=data.x + origin),
            latent="f",
            ordinal="y0:y3",
            iterations=400,
        )
        .fit_indices()
        .estimate
        for origin in (0, 2000)
    )
    assert far.chi_square == pytest.approx(near.chi_square, abs=3)
