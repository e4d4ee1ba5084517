"""Information criteria under a sampling design, against the sandwich of weighted least squares."""

import numpy as np
import pytest
from helpers import quick, survey
from scipy import stats

import facsem


def sample():
    data = survey(400).assign(psu=np.arange(400) // 5, wt=lambda x: np.exp(0.6 * x.w))
    data["y"] += 0.7 * np.random.default_rng(1).normal(size=80)[data.psu]
    return data


@pytest.mark.parametrize("psu", [None, "psu"])
def test_the_criteria_are_lumley_and_scotts_aic(psu):
    data = sample()
    w, x = (data.wt / data.wt.mean()).to_numpy(), np.column_stack([np.ones(400), data.x])
    residuals = data.y.to_numpy() - x @ np.linalg.solve(x.T * w @ x, x.T * w @ data.y)
    variance = w @ residuals**2 / 400
    scores = (
        np.column_stack([x * residuals[:, None], (residuals**2 / variance - 1) / 2]) * w[:, None]
    )
    totals = scores.reshape(80, 5, 3).sum(axis=1) if psu else scores
    information = np.diag([0.0, 0, 200])
    information[:2, :2] = x.T * w @ x * variance
    penalty = np.trace(np.linalg.solve(information, totals.T @ totals))
    aic = 2 * penalty - 2 * w @ stats.norm.logpdf(residuals, 0, variance**0.5)
    found = quick("y ~ x;", data, weight="wt", psu=psu, iterations=2000).information_criteria()
    assert penalty > 3.5 and found.parameters["waic"] == pytest.approx(penalty, rel=0.12)
    assert found.value.tolist() == pytest.approx([aic] * 3, abs=0.3 * penalty)


def test_fits_are_compared_under_one_design_with_or_without_groups():
    data = sample()
    whole, apart = (quick("y ~ x;", data, weight="wt", group=x) for x in (None, "d"))
    for other in (quick("y ~ x;", data), apart):
        with pytest.raises(facsem.FacsemError, match="same WEIGHT"):
            facsem.compare(whole, other)
    table = facsem.compare(apart=apart, flat=quick("y ~ 1;", data, weight="wt", group="d"))
    assert table.index[0] == "apart" and table.weight.sum() == pytest.approx(1)
    assert np.log(table.weight.iloc[1]) == pytest.approx(-table.difference.iloc[1] / 2, abs=0.01)
    assert 0 < table.difference_se.iloc[1] < table.difference.iloc[1]


def test_weights_within_clusters_are_refused():
    fit = quick("y ~ x;", sample(), weight="wt", clusterid="psu")
    with pytest.raises(facsem.FacsemError, match="weights within clusters"):
        fit.information_criteria()
