"""Data that say too little of a parameter are named as the cause. Ordinary data are not."""

import time

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, build, quick, survey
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


def test_only_short_autoregressive_series_draw_a_warning_under_blimps_prior():
    text, commands = "y ~ 1@u (y.lag-u); LATENT: id = u", SERIES | {"defaults": "blimp"}
    assert "6 occasions on average" in warned(text, PANEL, **commands)
    assert "RI-CLPM" in warned("y ~ m.lag; m ~ y.lag", PANEL, **commands)
    assert not warned(text, panel(20, 20), **commands)
    assert not warned("y ~ x.lag", PANEL, **commands)


@pytest.mark.parametrize("prior", ["normal(0, 1e6)", "uniform(-9, 9)", "normal(0, 1)"])
def test_separation_is_named_under_any_prior(prior):
    data = DATA.assign(d=1 * (DATA.x > 0))
    text = warned("logit(d) ~ x@b m; ORDINAL: d", data, parameters=f"b ~ {prior}")
    assert "separated by 'x':" in text


def test_values_that_dropout_hides_separate_nothing():
    data = DATA.assign(y=DATA.y.mask(DATA.d == 1))
    assert "separated" not in warned("y ~ x; d ~ 1@-1 x y; ORDINAL: d", data)


def test_a_latent_inside_a_product_gives_no_free_origin():
    data = PANEL.assign(b=PANEL.b.mask(PANEL.t == 0, 0))
    text = "y ~ 1@u; b ~ 1@-3 (t == 1) (t > 1) (t > 0)*u | 1@0; ORDINAL: b; LATENT: id = u"
    assert "separated" not in warned(text, data, clusterid="id")


def test_a_prior_does_not_hide_collinear_predictors():
    data = DATA.assign(total=DATA.x + DATA.m)
    text = warned("y ~ x@b m total", data, parameters="b ~ uniform(-9, 9)")
    assert "'x', 'm', 'total' are exactly collinear" in text


def test_predictors_of_different_equations_may_be_exactly_collinear():
    data, text = with_holes(DATA.assign(total=DATA.x + DATA.m), "w"), "y ~ x m w; v1 ~ total"
    modelled, fixed = (
        quick(text, data, fixed=each, iterations=1000) for each in (None, "x m total")
    )
    assert_same_posterior(modelled, fixed)


def test_the_default_priors_do_not_make_up_for_too_few_rows():
    with pytest.raises(DataError, match="3 rows, and its equation needs at least 4"):
        build("y ~ x m", DATA[:3])
    with pytest.raises(DataError, match="5 rows, and its equation needs at least 6"):
        build("y ~ x m", DATA[:5], defaults="blimp")
    assert "5 rows, too few" in warned("y ~ x m", DATA[:5])
    assert "4 clusters, too few" in warned("y ~ x | x", panel(4, 20), clusterid="id")
    assert not warned("y ~ x m", DATA[:6]) + warned("y ~ x", panel(3, 20), clusterid="id")


@pytest.mark.parametrize(
    ("text", "occasions", "is_identified"),
    [
        ("y ~ t | t", 2, False),
        ("y ~ t | t", 3, True),
        ("y ~ t | t; CENTER: groupmean = t", 2, False),
        ("y ~ t | t; y@1", 2, True),
        ("y ~ x | x", 2, True),
        ("y ~ year | year", 2, False),
        ("y ~ year | year", 3, True),
        ("y ~ t t^2 | t t^2", 3, False),
        ("y ~ t t^2 | t t^2", 4, True),
        ("y ~ 1@a t@s; 1 -> a s; a ~~ s; LATENT: id = a s", 2, False),
        ("y ~ 1@a t@s; 1 -> a s; LATENT: id = a s", 2, True),
        ("b ~ t | t; ORDINAL: b", 2, False),
        ("b ~ t | t; ORDINAL: b", 3, True),
        ("c ~ t | t; COUNT: c", 2, False),
    ],
)
def test_random_effects_need_enough_occasions(text, occasions, is_identified):
    data = panel(60, occasions)
    said = warned(text, data.assign(year=2005 + data.t), clusterid="id")
    assert ("not identified" not in said) == is_identified
    assert is_identified or f"at most {occasions} observations each" in said


def test_only_the_effects_at_fault_are_named():
    said = warned("y ~ t x | t x", PANEL.assign(y=PANEL.y.mask(PANEL.t > 1)), clusterid="id")
    assert "variance of 't[id]'" in said and "x[id]" not in said
    nested = PANEL.assign(school=PANEL.id, id=PANEL.id * 6 + PANEL.t // 3)
    assert not warned("y ~ x", nested, clusterid="id school")


@pytest.mark.parametrize(
    ("text", "commands", "pair"),
    [
        ("y ~ x m", {}, "'x' and 'm'"),
        ("logit(d) ~ x m x*m", {"ordinal": "d"}, "'x' and 'm'"),
        ("FCS: x m y", {}, "'x' and 'm'"),
        ("x ~~ m; y ~ x m", {}, "'x' and 'm'"),
        ("x ~~ m; logit(d) ~ x m", {"ordinal": "d"}, "'x' and 'm'"),
        ("x ~ w; m ~ w; y ~ w", {}, ""),
    ],
)
def test_variables_that_are_never_observed_together(text, commands, pair):
    data = DATA.assign(x=DATA.x.mask(DATA.w > 0), m=DATA.m.mask(DATA.w <= 0))
    said = warned(text, data, **commands)
    assert f"{pair} are never observed in the same row" in said if pair else not said
    assert not warned(text, data.assign(m=DATA.m.mask(DATA.w <= -1)), **commands)


def test_a_question_that_only_one_group_was_asked():
    data = DATA.assign(x=DATA.x.mask(DATA.d == 0))
    assert "'x' is observed at only one value of 'd'" in warned("y ~ x d", data, ordinal="d")


@pytest.mark.parametrize(
    ("text", "commands", "message"),
    [
        ("f -> w v1:v3", {}, "'w' is a weak marker"),
        ("f -> d v1:v3", {"ordinal": "d"}, "'d' is a weak marker"),
        ("f -> w v1; h -> v2:v4; f ~~ h", {"latent": "f h"}, "'w' is a weak marker"),
        ("f -> w x v1", {}, "No indicator of 'f'"),
        ("f -> v1:v3 w", {}, ""),
        ("f -> w@a v1:v3; f@1", {}, ""),
        ("w ~ f@1; w@.2; v1 ~ f; v2 ~ f", {}, ""),
    ],
)
def test_a_marker_that_may_not_measure_its_latent(text, commands, message):
    said = warned(text, DATA, **{"latent": "f"} | commands)
    assert message in said if message else not said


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
