"""Data that say too little of a parameter are named as the cause. Ordinary data are not."""

import time

import numpy as np
import pandas as pd
import pytest
from helpers import build, quick, survey
from panel_data import panel, with_holes

from facsem import DataError, ScriptError

DATA, PANEL = survey(), panel()
SERIES = {"clusterid": "id", "timeid": "t"}


def warned(*arguments, **commands):
    return " ".join(build(*arguments, **commands).warnings)


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("y ~ y.lag", PANEL.assign(t=PANEL.t * 2), "steps of 2"),
        ("y ~ 1@u (y.lag-u)@s; LATENT: id = u s", PANEL.assign(t=PANEL.t * 3 + 1), "steps of 3"),
        ("f -> x m y; f ~ f.lag; LATENT: f", PANEL.assign(t=PANEL.t * 2), "steps of 2"),
        ("b ~ b.latent.lag; ORDINAL: b", PANEL.assign(b=PANEL.b.mask(PANEL.t % 2 > 0)), "of 2"),
        ("y ~ y.lag9", PANEL, "longest series has 6 occasions"),
        ("y ~ x.lag", PANEL[PANEL.t.isin([0, 2, 5])], "no two observed occasions .* are 1 apart"),
    ],
)
def test_a_lag_that_is_never_observed_is_refused(text, data, message):
    with pytest.raises(DataError, match=message):
        build(text, data, **SERIES)


@pytest.mark.parametrize("text", ["y ~ y.lag2", "y ~ y.lag@.5"])
def test_steps_of_two_allow_a_lag_of_two_or_a_fixed_slope(text):
    assert build(text, PANEL.assign(t=PANEL.t * 2), **SERIES).lags


def test_only_short_autoregressive_series_draw_a_warning():
    text = "y ~ 1@u (y.lag-u); LATENT: id = u"
    assert "6 occasions on average" in warned(text, PANEL, **SERIES)
    assert "RI-CLPM" in warned("y ~ m.lag; m ~ y.lag", PANEL, **SERIES)
    assert not warned(text, panel(20, 20), **SERIES)
    assert not warned("y ~ x.lag", PANEL, **SERIES)


def test_a_variance_prior_that_swamps_a_small_scale():
    small = DATA.assign(x=DATA.x / 150)
    assert "small variance of x" in warned("y ~ x", with_holes(small, "x"))
    assert "leave out prior1" in warned("x ~ y", small, options="prior1")
    assert "of x" in warned("y ~ x.mean", PANEL.assign(x=PANEL.x / 150), clusterid="id")
    assert not warned("y ~ x", with_holes(small, "x"), options="xprior2")
    assert not warned("y ~ x m", with_holes(small, "m"))
    assert not warned("x ~ y", small)


@pytest.mark.parametrize("text", ["logit(b) ~ year", "b ~ year", "c ~ year"])
def test_a_normal_prior_that_swamps_a_slope(text):
    rng = np.random.default_rng(0)
    year = rng.integers(-15, 15, 500)
    b, c = 1 * (0.1 * year + rng.logistic(size=500) > 0), rng.poisson(np.exp(0.03 * year))
    data, commands = pd.DataFrame({"b": b, "c": c}), {"ordinal": "b", "count": "c"}
    for values in (year + 2005, year / 5000):
        assert "slope on 'year' towards zero" in warned(text, data.assign(year=values), **commands)
    assert not warned(text, data.assign(year=year + 2005), center="year", **commands)
    assert not warned(text, data.assign(year=year + 45), **commands)


@pytest.mark.parametrize(
    ("text", "members"),
    [
        ("logit(d) ~ x g; ORDINAL: d; NOMINAL: g", "'g.1'"),
        ("d ~ g; COUNT: d; NOMINAL: g", "'g.1'"),
        ("d ~ x (g==2) (g==3); ORDINAL: d", "'g==2', 'g==3'"),
    ],
)
def test_separation_in_the_reference_category(text, members):
    assert f"separated by {members}:" in warned(text, DATA.assign(d=DATA.d.mask(DATA.g == 1, 0)))
    assert not warned(text, DATA)


@pytest.mark.parametrize(("term", "is_separated"), [("(g > 1)", False), ("(g == 1)", True)])
def test_a_fixed_intercept_leaves_separation_only_through_zero(term, is_separated):
    data = DATA.assign(d=DATA.d.mask(DATA.g == 1, 0))
    assert ("separated" in warned(f"d ~ 1@-3 {term}; ORDINAL: d", data)) == is_separated


@pytest.mark.parametrize(
    ("text", "is_affected"),
    [
        ("b ~ x; ORDINAL: b", True),
        ("y ~ m", True),
        ("m ~ x", True),
        ("f -> x y v2; LATENT: f", True),
        ("y ~ x", False),
        ("c ~ x; COUNT: c", False),
        ("b ~ x | 1@0; ORDINAL: b", False),
    ],
)
def test_row_weights_on_unknowns_that_inform_cluster_effects(text, is_affected):
    data = with_holes(PANEL, "m", "c").assign(w=1 + PANEL.t % 2, w2=np.exp(PANEL.v), v2=PANEL.m)
    commands = {"clusterid": "id", "defaults": "blimp"}
    assert ("magnify their noise" in warned(text, data, weight="w", **commands)) == is_affected
    assert "magnify" not in warned(text, data, weight="w2", **commands)


def test_absent_occasions_have_no_weight():
    data = PANEL.assign(w=1 + PANEL.t % 2).drop(index=[3, 14])
    with pytest.raises(DataError, match="2 such rows have no weight 'w'; add them to the data"):
        build("y ~ y.lag", data, weight="w", **SERIES)


@pytest.mark.parametrize(
    ("code", "message"), [(3, "'g.3' is constant"), (1, "'g.2', 'g.3' are exactly collinear")]
)
def test_an_outcome_that_one_category_never_shows(code, message):
    data = DATA.assign(y=DATA.y.mask(DATA.g == code))
    with pytest.raises(DataError, match=f"{message} in the rows where 'y' is observed"):
        build("y ~ x g", data, nominal="g")
    assert message in warned("y ~ g; m ~ y", data, nominal="g")


def test_an_outcome_and_a_predictor_that_are_never_observed_together():
    data = DATA.assign(y=DATA.y.mask(DATA.d == 1), m=DATA.m.mask(DATA.d == 0))
    assert "'y' is never observed in the same row as 'm'" in warned("y ~ m x", data)


@pytest.mark.parametrize("text", ["y ~ t t.mean", "y ~ t t.mean; FIXED: t", "y ~ x x*t.mean"])
def test_a_cluster_mean_that_does_not_vary(text):
    with pytest.raises(DataError, match="'t' has the same mean in every cluster of 'id'"):
        build(text, PANEL, clusterid="id")
    assert build(text, PANEL[PANEL.x > -1], clusterid="id").submodels


def test_an_indicator_that_copies_another():
    with pytest.raises(DataError, match="'v1' and 'v4' are copies"):
        build("f -> v1:v4", DATA.assign(v4=5 - 2 * DATA.v1), latent="f")
    copied = DATA.assign(v4=DATA.o)
    assert "are copies" in warned("f -> v1:v4 o", copied, latent="f", ordinal="o v4")


@pytest.mark.parametrize("text", ["f1:f400 ~~ f1:f400", "{i in 1:100}: f[i] ~~ f[i+1]"])
def test_a_covariance_block_past_the_limit_is_refused_quickly(text):
    started = time.process_time()
    with pytest.raises(ScriptError, match="up to 100 members"):
        build(text, latent="f1:f400")
    assert time.process_time() - started < 5


@pytest.mark.parametrize(
    ("between", "prior", "warns"),
    [
        (0, {}, True),
        (1, {}, False),
        (0, {"parameters": "b ~ normal(0, 1)"}, False),
        (0, {"parameters": "b ~ uniform(-2, 2)"}, False),
    ],
)
def test_a_slope_on_a_latent_whose_variance_may_be_zero(between, prior, warns):
    rng, cluster = np.random.default_rng(1), np.repeat(np.arange(60), 10)
    x = between * rng.normal(size=60)[cluster] + rng.normal(size=600)
    y = rng.normal(size=60)[cluster] + rng.normal(size=600)
    fit = quick(
        "x ~ 1@xm; y ~ 1@ym; xm ~ 1; ym ~ 1 xm@b;",
        pd.DataFrame({"cluster": cluster, "x": x, "y": y}),
        clusterid="cluster",
        latent="cluster = xm ym",
        burn=200,
        iterations=2000,
        **prior,
    )
    assert any("'xm' may be zero" in each and "ym ~ xm" in each for each in fit.warnings) == warns
