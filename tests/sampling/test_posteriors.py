"""Whole runs against known answers, against the fallback, and on awkward scales."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, assert_same_posterior, converged, quick, row, survey
from scipy import special, stats


def test_a_regression_has_its_exact_posterior():
    data = survey(30)
    fit = quick("y ~ x m", data, iterations=20_000, defaults="blimp")
    design = np.column_stack([np.ones(30), data.x, data.m])
    slopes, (squares,), *_ = np.linalg.lstsq(design, data.y)
    df = 30 - 3 - 2  # a flat prior on the variance takes two
    scale = np.sqrt(squares / df * np.linalg.inv(design.T @ design)[1, 1])
    exact = {
        ("y", "coefficient", "x"): stats.t(df, slopes[1], scale),
        ("y", "variance"): stats.invgamma(df / 2, scale=squares / 2),
    }
    for key, distribution in exact.items():
        shares = distribution.cdf(row(fit, *key)[["lower", "median", "upper"]].to_numpy(float))
        np.testing.assert_allclose(shares[[0, 2]], [0.025, 0.975], atol=0.005)
        assert shares[1] == pytest.approx(0.5, abs=0.015)


def test_a_probit_matches_quadrature():
    data = pd.DataFrame({"d": [1] * 2 + [0] * 23})
    grid = np.linspace(-6, 3, 2000)
    density = special.ndtr(grid) ** 2 * special.ndtr(-grid) ** 23 * np.exp(-(grid**2) / 10)
    mean = np.average(grid, weights=density)
    fit = quick("d ~ 1", data, ordinal="d", iterations=20_000, defaults="blimp")
    found = row(fit, "d", term="intercept")
    assert found["mean"] == pytest.approx(mean, abs=4 * found.sd / np.sqrt(found.ess_bulk))
    assert found.sd == pytest.approx(
        np.sqrt(np.average((grid - mean) ** 2, weights=density)), rel=0.03
    )


@pytest.mark.parametrize(
    ("text", "commands"),
    [
        ("y ~ x d x*d g", {"ordinal": "d", "nominal": "g", "center": "x d"}),
        ("f -> v1:v3; o ~ f; f ~ x", {"ordinal": "o", "latent": "f"}),
    ],
)
def test_the_fast_steps_agree_with_the_fallback(text, commands):
    data = survey(120, missing=0.1)
    slow = quick(text, data, sampler="metropolis", burn=1000, iterations=10_000, **commands)
    assert_same_posterior(converged(text, data, **commands), slow)


def test_predictors_missing_at_random_are_imputed_without_bias():
    rng = np.random.default_rng(3)
    x, m = rng.normal(size=(2, 2000))
    y = 1 + 0.5 * x + 0.3 * m + 0.6 * x * m + rng.normal(size=2000)
    data = pd.DataFrame(
        {"x": np.where(rng.random(2000) < special.expit(2 * (y - 1.5)), np.nan, x), "m": m, "y": y}
    )
    fit = converged("y ~ x m x*m", data)
    assert fit.converged
    truth = {"intercept": 1, "x": 0.5, "m": 0.3, "x*m": 0.6}
    assert_recovers(fit, {("y", "coefficient", term): value for term, value in truth.items()})


def test_a_parameter_inside_a_function_is_recovered():
    rng = np.random.default_rng(4)
    t = rng.uniform(0, 10, 300)
    data = pd.DataFrame(
        {
            "t": t,
            "y": 2 + np.minimum(t - 4, 0) - 0.3 * np.maximum(t - 4, 0) + rng.normal(0, 0.5, 300),
        }
    )
    fit = converged(
        "y ~ (min(t - knot, 0)) (max(t - knot, 0))", data, parameters="knot ~ uniform(1, 9)"
    )
    assert fit.converged
    assert_recovers(fit, {("", "derived", "knot"): 4, ("y", "coefficient", "min(t-knot,0)"): 1})


@pytest.mark.parametrize("text", ["m ~ x; y ~ x m; x ~ 1", "f -> v1:v4; y ~ f x x*f; x ~ 1"])
def test_scales_and_means_far_apart_change_nothing(text):
    data = survey(missing=0.1)
    rough = data.assign(
        x=data.x * 1e-4, y=data.y * 1e4 + 1e10, m=data.m + 1e8, v2=data.v2 * 1e5 + 1e9
    )
    fits = [converged(text, each, latent="f" if "f" in text else None) for each in (data, rough)]
    assert all(fit.converged for fit in fits)
    assert_same_posterior(*fits, kinds=("standardized", "r2"))


def test_separation_gives_a_finite_answer_and_a_warning():
    data = survey().assign(d=lambda frame: (frame.x > 0).astype(int))
    fit = converged("d ~ x", data, ordinal="d")
    assert fit.converged
    assert 3 < row(fit, "d", term="x")["median"] < 15
    assert "rests on the prior" in fit.warnings[0]


def test_an_open_sign_is_the_same_in_all_chains():
    fit = converged("f@1; {v1 v2 v3} ~ f; f ~ x", latent="f", chains=6)
    assert fit.converged
    assert all(row(fit, name, term="f").lower > 0 for name in ("v1", "v2", "v3"))


def test_a_centred_outcome_is_centred_at_its_completed_mean():
    data = survey(1000)
    holes = data.assign(m=data.m.mask(data.x > 0.3))
    fits = [converged("m ~ x; y ~ m", each, center="m") for each in (data, holes)]
    assert data.m.mean() - holes.m.mean() > 0.25
    assert row(fits[1], "y", term="intercept")["median"] == pytest.approx(
        row(fits[0], "y", term="intercept")["median"], abs=0.06
    )
