"""The default priors do not depend on units, origins or the choice of identification.

The samples are small, so that a prior that did depend on them would show.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, build, quick, row, survey
from panel_data import panel

import facsem
from facsem import templates

SMALL = survey(25, missing=0.05).assign(n=np.random.default_rng(1).poisson(2, 25))
FREE_OF_UNITS = ("standardized", "correlation")


def precise(text, data, **commands):
    return quick(text, data, burn=200, iterations=4000, **commands)


@pytest.mark.parametrize(
    ("text", "data", "commands"),
    [
        ("m ~ x; y ~ m x w;", SMALL, {}),
        ("logit(d) ~ x m; o ~ x; n ~ x;", SMALL, {"ordinal": "d o", "count": "n"}),
        ("f -> x m y;", SMALL, {"latent": "f"}),
        ("y ~ x | x;", panel(5, 6), {"clusterid": "id"}),
    ],
)
def test_units_and_origins_do_not_matter(text, data, commands):
    other = data.assign(x=2000 + data.x / 1000, m=1e4 * data.m - 7e4, y=data.y / 500 + 3)
    fits = [precise(text, each, **commands) for each in (data, other)]
    assert_same_posterior(*fits, kinds=FREE_OF_UNITS)


def test_a_factor_is_the_same_under_a_marker_a_unit_variance_and_a_free_mean():
    marker, *others = (
        precise(f"{text}; y ~ f;", SMALL, latent="f")
        for text in ("f -> v1:v4", "f -> v1@a v2:v4; f@1", "f -> v1:v4; f ~ 1; v1 ~ 1@0")
    )
    for other in others:
        assert_same_posterior(marker, other, kinds=FREE_OF_UNITS)


def test_a_converted_fit_agrees_with_a_direct_one():
    rng = np.random.default_rng(2)
    waves = rng.normal(size=(60, 1)) + 0.2 * np.arange(4) + rng.normal(size=(60, 4))
    data = pd.DataFrame(np.searchsorted([-0.8, 0.3, 1.2], waves), columns=["y1", "y2", "y3", "y4"])
    first, second = (
        templates.growth(data, "y1:y4", ordinal=True, parameterization=each)
        for each in ("alternative 1", "alternative 2")
    )
    assert_same_posterior(precise(first, data).convert(second), precise(second, data))


def test_a_long_scale_in_a_small_sample_keeps_its_variance():
    rng = np.random.default_rng(3)
    items = 0.5 * rng.normal(size=(120, 1)) + np.sqrt(0.75) * rng.normal(size=(120, 15))
    data = pd.DataFrame(items, columns=[f"q{k}" for k in range(1, 16)])
    variance = row(quick("f -> q1:q15", data, latent="f", iterations=1000), "f", "variance")
    assert 0.03 < variance.lower < 0.25 < variance.upper < 0.8


def test_a_term_that_is_known_in_a_few_rows_takes_its_scale_from_all():
    text = "y ~ 1@u (ifelse(t < 1, 0, y.lag - u))@carry; 1 -> u carry;"
    fit = quick(text, panel(20, 10), clusterid="id", timeid="t", latent="id = u carry")
    assert 0.01 < row(fit, "carry", term="intercept").sd < 0.5


@pytest.mark.parametrize(
    ("text", "commands"),
    [("y ~ x m x*m", {}), ("x m ~~ m y", {}), ("f -> v1:v4; y ~ f x", {"latent": "f"})],
)
def test_no_conjugate_or_collapsed_step_is_lost(text, commands):
    plans = [
        facsem.Model(text, SMALL, defaults=each, **commands).plan() for each in ("facsem", "blimp")
    ]
    methods = [[line for line in plan.splitlines() if ":" not in line] for plan in plans]
    assert methods[0] == methods[1]


def test_each_prior_is_printed_in_the_users_units_and_their_own_replaces_it():
    data = pd.DataFrame({"x": [0, 10, 20, 30, 40.0], "y": [103, 97, 100, 99, 101.0]})
    shown = str(facsem.Model("y ~ x@b", data))
    assert "Defaults: facsem's" in shown
    for prior in ("normal(0, 0.5), for", "normal(100, 100) at", "halft(2, 2), for"):
        assert prior in shown
    own = str(facsem.Model("y ~ x@b", data, parameters="b ~ uniform(0, 1)"))
    assert "uniform(0,1)" in own and "normal(0, 0.5)" not in own
    assert "Defaults: Blimp's" in str(facsem.Model("y ~ x", data, defaults="blimp"))


def test_the_options_of_blimp_keep_their_meaning():
    texts = {prior.text for prior in build("y ~ x", options="prior1").priors}
    assert any("invgamma(1, 0.5)" in each for each in texts)
