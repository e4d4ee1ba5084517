"""Power-scaling measures what the prior adds, and speaks only where the prior decides."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick, survey
from panel_data import panel, with_holes

from facsem.sampling import convergence, sensitivity

DATA = survey()
BLIMP = {"defaults": "blimp"}


def fitted(text, data=DATA, **commands):
    return quick(text, data, **{"burn": 100, "iterations": 2000} | commands)


def said(*arguments, **commands):
    return " ".join(x for x in fitted(*arguments, **commands).warnings if "power-scaling" in x)


def measured(fit):
    run = posterior_of(fit).sampled
    found = sensitivity.measure([run.model], convergence.monitored(run.model), run.point)
    return {quantity.name: each for quantity, each in found.items()}


@pytest.mark.parametrize(("mean", "variance"), [(0.5, 0.02), (1.5, 0.005)])
def test_the_figures_are_those_of_a_normal_mean(mean, variance):
    precision = 1 / variance + len(DATA)
    posterior_mean = (mean / variance + DATA.y.sum()) / precision
    prior = f"a ~ normal({mean}, {variance})"
    found = measured(fitted("y ~ 1@a; y@1", parameters=prior, iterations=4000))["y ~ intercept"]
    shift = (mean - posterior_mean) / variance / precision**0.5
    assert found.shift == pytest.approx(shift, rel=0.06, abs=0.05)
    assert found.share == pytest.approx(1 / variance / precision, abs=0.08)


def test_a_tight_prior_and_a_conflicting_one_are_told_apart():
    assert "decides y ~ x:" in said("y ~ x@a m", parameters="a ~ normal(.4, .001)")
    assert "moves y ~ x down" in said("y ~ x@a m", parameters="a ~ normal(-1, .05)")
    assert not said("y ~ x@a m", parameters="a ~ normal(0, 1)")


def test_a_shared_parameter_is_judged_by_all_groups_priors_and_named_once():
    data = DATA.assign(twin=DATA.x + 0.003 * DATA.w, k=DATA.index % 6)
    text = said("y ~ x m twin", data, group="k", equal="slopes residuals")
    assert text.startswith("The prior decides") and text.count("y ~ twin") == 1


def test_the_default_prior_decides_between_nearly_collinear_predictors():
    text = said("y ~ x m twin", DATA.assign(twin=DATA.x + 0.003 * DATA.w))
    assert "y ~ x" in text and "y ~ twin" in text and "y ~ m" not in text


def test_the_measure_is_free_of_units_and_identification():
    small = DATA[:25]
    fits = [
        fitted("f -> v1:v3", small, latent="f", iterations=4000),
        fitted(
            "f -> v1@a v2 v3; f@1", small.assign(v2=small.v2 * 1e4), latent="f", iterations=4000
        ),
    ]
    first, second = (measured(each)["variance(v2)"].shift for each in fits)
    assert first < -0.05 and first == pytest.approx(second, abs=0.05)


@pytest.mark.parametrize(
    ("text", "data", "commands"),
    [
        ("f -> v1:v4; y ~ f x", survey(100, missing=0.15), {"latent": "f"}),
        ("logit(d) ~ x w", DATA[:60].assign(x=2000 + DATA.x, w=DATA.w / 1e4), {"ordinal": "d"}),
        ("c ~ x", DATA.assign(c=np.random.default_rng(0).poisson(3, 200)), {"count": "c"}),
        ("y ~ x | x", panel(10, 15), {"clusterid": "id"}),
        ("v1:v4 x m y ~~ v1:v4 x m y", DATA[:50], {}),
        ("y ~ x@a m@b", DATA, {"parameters": "a b ~ normal(c, .001); c ~ normal(0, 9)"}),
    ],
)
def test_ordinary_studies_draw_no_warning(text, data, commands):
    assert not said(text, data, **commands)


def test_a_variance_prior_that_swamps_a_small_scale():
    small = DATA.assign(x=DATA.x / 150)
    incomplete = with_holes(small, "x")
    assert "y ~ x down" in said("y ~ x", incomplete, **BLIMP)
    assert "predictor_variance(x) up" in said("FCS: x y", incomplete, **BLIMP)
    assert "variance(x)" in said("x ~ y", small, options="prior1")
    assert not said("y ~ x", incomplete)
    assert not said("y ~ x", incomplete, options="xprior2", **BLIMP)


@pytest.mark.parametrize("text", ["logit(b) ~ year; ORDINAL: b", "c ~ year; COUNT: c"])
def test_a_normal_prior_that_swamps_a_slope(text):
    rng = np.random.default_rng(0)
    year = rng.integers(-15, 15, 500)
    b, c = 1 * (0.1 * year + rng.logistic(size=500) > 0), rng.poisson(np.exp(0.03 * year))
    data = pd.DataFrame({"b": b, "c": c, "year": year + 2005})
    assert "~ year" in said(text, data, **BLIMP)
    assert "~ year" in said(text, data.assign(year=year / 5000), **BLIMP)
    assert not said(text, data, center="year", **BLIMP)


def test_flat_priors_overstate_the_variances_of_few_clusters():
    text = said("y ~ x | x", panel(8, 15), clusterid="id", **BLIMP)
    assert "random_variance(y, x[id])" in text
