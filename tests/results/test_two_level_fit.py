"""Fit indices, residual correlations and omega of two levels."""

import numpy as np
import pandas as pd
import pytest
from helpers import quick
from scipy import stats

import facsem
from facsem.data.design import Level
from facsem.results.assessment.clustered_normal import ClusteredNormal, Estimates, Likelihood

ITEMS = ["v1", "v2", "v3", "v4"]
FACTORS = "f -> v1:v4; g -> v1:v4;"
COMMANDS = {"clusterid": "id", "latent": "f; id = g", "burn": 100, "iterations": 300}


def clustered(count=60, size=5, stray=0.0):
    """One factor at each level. `stray` loads v3 and v4 on a second one between clusters."""
    rng, ids = np.random.default_rng(1), np.arange(count * size) // size
    between = rng.normal(size=(count, 1)) + 0.5 * rng.normal(size=(count, 4))
    between[:, 2:] += stray * rng.normal(size=(count, 1))
    within = rng.normal(size=(ids.size, 1)) + rng.normal(size=(ids.size, 4))
    return pd.DataFrame(between[ids] + within, columns=ITEMS).assign(id=ids, half=ids % 2)


def level(ids):
    return Level("id", ids, pd.Index(np.unique(ids)))


def test_the_likelihood_of_incomplete_data_and_its_gradient():
    rng, ids = np.random.default_rng(0), np.array([0, 0, 0, 1, 1, 2])
    table = np.column_stack([rng.normal(size=(6, 2)), np.array([0.3, np.nan, -1])[ids]])
    table[[0, 3], [0, 1]] = np.nan
    within = np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0]])
    point = Estimates(np.full((6, 3), 0.2), within, 0.4 + np.diag([0, 0, 0.7]))
    likelihood = Likelihood(~np.isnan(table), np.array([True, True, False]), level(ids))
    value, gradient = likelihood.at(table, point)

    whole = np.kron(np.eye(6), within) + np.kron(np.equal.outer(ids, ids), point.between)
    seen = ~np.isnan(table)
    seen[[1, 2, 4], 2] = False  # a cluster's own value counts once
    law = stats.multivariate_normal(point.means[seen], whole[np.ix_(seen.ravel(), seen.ravel())])
    assert value == pytest.approx(law.logpdf(table[seen]))
    for name, step in zip(point._fields, (np.ones((6, 3)), within**2, 1 + np.eye(3)), strict=True):
        moved = point._replace(**{name: getattr(point, name) + 1e-7 * step})
        slope = (likelihood.at(table, moved)[0] - value) / 1e-7
        assert slope == pytest.approx(np.sum(getattr(gradient, name) * step), rel=1e-4)


def test_the_maximum_of_balanced_data_is_that_of_the_analysis_of_variance():
    data = clustered(200)
    table, ones = data[ITEMS].to_numpy(), np.ones((1000, 1))
    start = Estimates(0 * table, np.eye(4), np.eye(4))
    model = ClusteredNormal(table == table, level(data.id.to_numpy()), (ones, ones[:, :0]), start)
    best, means = model.maximize(table)[0], data.groupby("id")[ITEMS].transform("mean").to_numpy()
    within = (table - means).T @ (table - means) / 800
    assert np.allclose(best.within, within, atol=2e-3)
    assert np.allclose(best.between, np.cov(means.T, ddof=0) - within / 5, atol=2e-3)


def test_misfit_is_found_at_its_level():
    data = clustered(100, stray=1.5)
    data.loc[::7, "v1"] = np.nan
    fit = quick(FACTORS, data, **COMMANDS)
    found, residuals = fit.fit_indices().estimate, fit.residual_correlations()
    assert found.df == 4 and found.ppp < 0.05
    assert found.srmr_between > 3 * found.srmr_within
    assert residuals.loc["between"].v1.v2 > 0.2 > abs(residuals.loc["within"].v1.v2)


def test_a_true_model_fits_in_groups_and_has_an_omega_at_each_level():
    fit = quick(FACTORS, clustered(80), group="half", equal="loadings", **COMMANDS)
    found = fit.fit_indices().estimate
    assert found.df == 14 and 0.05 < found.ppp < 0.95
    omegas = fit.reliability()
    truths = [16 / 20, 16 / 17, 16 / (17 + 20 / 5)] * 2
    assert omegas.score.tolist() == ["sum", "sum", "cluster mean"] * 2
    assert (abs(omegas["median"] - truths) < 3 * omegas.sd).all() and omegas.sd.max() < 0.1


def test_a_regression_on_a_latent_cluster_mean_is_saturated():
    fit = quick("v1 ~ v2 v2.mean;", clustered(), clusterid="id", burn=100, iterations=1000)
    found = fit.fit_indices().estimate
    assert found.df == 0 and abs(found.chi_square) < 1.5 and abs(found.ppp - 0.5) < 0.12


@pytest.mark.parametrize(
    ("text", "count", "reason"), [("v1 ~ v2 | v2;", 20, "random slopes"), ("v1:v4 ~ 1;", 4, "few")]
)
def test_what_has_no_indices_says_why(text, count, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick(text, clustered(count), clusterid="id", iterations=20).fit_indices()
