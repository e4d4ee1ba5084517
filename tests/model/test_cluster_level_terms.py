"""Estimates and summaries of models that mix what varies by row with what varies by cluster."""

import numpy as np
import pytest
from helpers import assert_recovers, build, quick, row
from panel_data import panel

PANEL = panel(100, 8)


def test_a_latent_response_predicts_a_clustered_logit():
    rng = np.random.default_rng(2)
    shared = np.repeat(rng.normal(size=(2, 100)), 8, axis=1)
    response = 0.6 + 0.8 * shared[0] + rng.normal(size=800)
    chosen = 0.8 * response + 0.7 * shared[1] + rng.logistic(size=800) > 0
    data = PANEL.assign(o=np.digitize(response, [0, 1]), b=1 * chosen)
    fit = quick("logit(b) ~ o.latent; o ~ 1", data, ordinal="o b", clusterid="id", burn=100)
    truth = {("b", "coefficient", "o.latent"): 0.8, ("o", "threshold", "2"): 1}
    assert_recovers(fit, truth | {("o", "random_variance", "intercept[id]"): 0.64})
    assert row(fit, "b", term="o.latent").sd < 0.2


def test_a_random_variance_does_not_depend_on_the_origin_of_what_predicts_it():
    spread = np.repeat(np.random.default_rng(3).normal(size=100), 8) * np.exp(PANEL.v / 2)
    data = PANEL.assign(y=PANEL.m - 0.5 * PANEL.x + 2 * spread)
    near, far = (
        quick("y ~ x; var(y[id]) ~ v", data.assign(v=data.v + shift), clusterid="id", burn=200)
        for shift in (0, 3)
    )
    for key in (("random_variance", "intercept[id]"), ("r2", "level-2 random intercepts")):
        first, second = row(near, "y", *key), row(far, "y", *key)
        assert abs(first["median"] - second["median"]) < first.sd
    assert row(far, "y", "r2", "level-2 random intercepts")["median"] > 0.7


def test_a_truncated_slope_on_a_lag_settles_the_sign():
    text = "f -> x@l m y; f@1; v2 ~ f.lag@s; LATENT: f; TIMEID: time"
    data = PANEL.head(200).assign(time=np.arange(200), v2=PANEL.tp)
    assert "leaves the sign" in str(build(text, data).notes)
    assert "leaves the sign" not in str(build(text, data, parameters="s ~ truncate(0, Inf)").notes)


def test_r2_with_a_cluster_level_product_beside_a_curve():
    rng = np.random.default_rng(4)
    z = np.repeat(rng.normal(size=100), 8)
    mean = PANEL.v * z + np.exp(0.5 * PANEL.x)
    data = PANEL.assign(z=z, y=mean + np.repeat(rng.normal(size=100), 8) + rng.normal(size=800))
    text = "y ~ v*z (exp(rate*x)); PARAMETERS: rate ~ normal(0.5, 0.1)"
    fit = quick(text, data, clusterid="id", burn=150)
    share = row(fit, "y", "r2", "coefficients")["median"]
    assert share == pytest.approx(mean.var() / data.y.var(), abs=0.07)
