"""Censored variables: their likelihood, their uncensored values, and data simulated like theirs."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick
from scipy import stats

import facsem
from facsem.errors import DataError, FacsemError, ScriptError

SIZE = 200
BOTH = "y = below(y <= 0) above(y >= 2)"
SURVIVAL = "ln(t) ~ x; CENSORED: t = above(event == 0);"


def sample():
    rng = np.random.default_rng(0)
    x, ends = rng.normal(size=SIZE), rng.uniform(0.5, 6, SIZE)
    true = 0.5 + 0.6 * x + rng.normal(size=SIZE)
    columns = {"x": x, "true": true, "y": true.clip(0, 2), "z": true + rng.normal(size=SIZE)}
    columns |= {"t": np.minimum(np.exp(true), ends), "event": 1 * (np.exp(true) < ends)}
    return pd.DataFrame(columns | {"time": np.arange(SIZE), "g": np.arange(SIZE) % 2})


DATA = sample()


def deviance(script, data=DATA):
    """The script fixes every parameter but the mean of x, which its prior holds at 0."""
    script = f"x ~ 1@m; x@1; {script} PARAMETERS: m ~ normal(0, 1e-12);"
    fit = quick(script, data, chains=1, burn=10, iterations=100)
    return fit.information_criteria().loc["dic", "value"] + 2 * stats.norm.logpdf(data.x).sum()


def censored_density(law, y):
    return np.select([y <= 0, y >= 2], [law.cdf(0), law.sf(2)], law.pdf(y))


MEAN = 0.5 + 0.6 * DATA.x
LOGS = stats.norm(MEAN)
DENSITIES = {
    f"y ~ 1@.5 x@.6; y@1; CENSORED: {BOTH};": censored_density(stats.norm(MEAN), DATA.y),
    f"student(y, 4) ~ 1@.5 x@.6; y@1; CENSORED: {BOTH};": censored_density(
        stats.t(4, MEAN), DATA.y
    ),
    f"y ~ 1@.5 x@.6; y@1; z ~ 1@0 y@1; z@1; CENSORED: {BOTH};": stats.norm.pdf(DATA.z, MEAN, 2**0.5)
    * censored_density(stats.norm((MEAN + DATA.z) / 2, 0.5**0.5), DATA.y),
    "ln(t) ~ 1@.5 x@.6; t@1; CENSORED: t = above(event == 0);": np.where(
        DATA.event, LOGS.pdf(np.log(DATA.t)) / DATA.t, LOGS.sf(np.log(DATA.t))
    ),
}


@pytest.mark.parametrize("script", DENSITIES)
def test_the_likelihood_has_the_probability_of_each_censored_value(script):
    assert deviance(script) == pytest.approx(-2 * np.log(DENSITIES[script]).sum(), abs=1)


def test_a_series_has_the_same_likelihood():
    script = f"y ~ 1@.5 x@.6 y.lag@1e-9; y@1; TIMEID: time; CENSORED: {BOTH};"
    expected = -2 * np.log(censored_density(stats.norm(MEAN), DATA.y)).sum()
    assert deviance(script) == pytest.approx(expected, abs=1)


@pytest.fixture(scope="module")
def fit():
    data = DATA.assign(y=DATA.y.mask(DATA.index % 5 == 0))
    return quick("z ~ y; y ~ x;", data, censored=BOTH, imputations=1, options="savelatent")


def test_it_predicts_by_its_uncensored_value(fit):
    truth = {("z", "coefficient", "y"): 1, ("y", "coefficient", "x"): 0.6, ("y", "variance"): 1}
    assert_recovers(fit, truth)
    floor, above = fit.predict(pd.DataFrame({"x": 0.0, "y": [0, 1e-9]}), outcomes="z")["mean"]
    assert floor < above - 0.4


def test_imputations_are_recorded_as_the_data_are(fit):
    (frame,) = fit.imputations
    assert (frame.y == frame["y.latent"].clip(0, 2)).all()
    assert (frame.y == DATA.y)[DATA.index % 5 > 0].all()
    assert frame["y.latent"].min() < -1 and "censored below in" in str(fit)


def test_replicates_are_censored_too(fit):
    assert fit.predictive_checks("y").p.between(0.02, 0.98).all()


def test_simulated_survival_times_have_their_own_events():
    model, values = facsem.Model(SURVIVAL, DATA), {"t ~ 1": 0.5, "t ~ x": 0.6, "variance(t)": 1}
    data = model.simulate(values, 2000, 1)
    assert data.event.mean() == pytest.approx(DATA.event.mean(), abs=0.05)
    truth = {("t", "coefficient", "x"): 0.6, ("t", "variance"): 1}
    assert_recovers(quick(SURVIVAL, data, chains=1), truth)


def test_a_model_with_no_data_needs_limits():
    values, design = {"t ~ 1": 0.5, "t ~ x": 0.6, "variance(t)": 1}, "x = normal(0, 1); end = 2;"
    model = facsem.Model("ln(t) ~ x;", censored={"t": "above(t >= end)"})
    assert model.simulate(values, 100, 1, design=design).t.max() == 2
    with pytest.raises(ScriptError, match="nothing says where 't' is censored"):
        facsem.Model(SURVIVAL).simulate(values, 100, 1, design=design)


def test_priors_take_their_scale_from_the_uncensored_values():
    heavy = DATA.assign(y=DATA.true.clip(lower=1.8))
    (own,) = build("y ~ x; CENSORED: y = below(y <= 1.8);", heavy).submodels
    assert heavy.y.std() < 0.3 and own.variable.values.std() == pytest.approx(1.17, rel=0.3)


def test_a_statistic_in_a_condition_is_that_of_all_groups():
    data = DATA.assign(y=DATA.y + DATA.g)
    report = str(facsem.Model("y ~ x; CENSORED: y = below(y <= min(y)); GROUP: g;", data))
    assert report.count("censored below in") == 1


def test_impute_leaves_out_the_flag_of_a_censored_column():
    data = DATA[["x", "t", "event"]].assign(z=DATA.z.mask(DATA.index % 5 == 0))
    run = {"seed": 1, "chains": 1, "burn": 20, "iterations": 20, "jobs": 1, "progress": False}
    keywords = {"censored": {"t": "above(event == 0)"}, "family": {"t": "ln"}}
    assert "t ~ 1 x z   [ln(t), censored above" in str(facsem.impute(data, 1, **keywords, **run))
    with pytest.raises(FacsemError, match="cannot adjust 't'"):
        facsem.impute(data, bounds={"t": (0, 9)}, **keywords)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("y ~ x; CENSORED: y = below(y <= -1);", "No value of 'y' is censored below"),
        ("y ~ x; CENSORED: y = below(y <= .2);", "is not at the limit"),
        (
            "y ~ d; TRANSFORM: d = y == 0 and x < 0; CENSORED: y = below(y <= 0);",
            "separated by 'd'",
        ),
    ],
)
def test_doubtful_censoring_draws_a_warning(script, message):
    assert message in " ".join(build(script, DATA).warnings)


@pytest.mark.parametrize(
    ("script", "error", "message"),
    [
        ("CENSORED: y;", ScriptError, "write censoring as"),
        ("CENSORED: y = y <= 0;", ScriptError, "write censoring as"),
        ("CENSORED: y = below(0);", ScriptError, "this is no condition"),
        ("CENSORED: y = below(x);", DataError, "neither true nor false"),
        ("CENSORED: y = below(y <= 2);", DataError, "two different values that are not censored"),
        ("CENSORED: y = above(y <= 0);", ScriptError, r"exchange below\(\) and above\(\)"),
        ("CENSORED: y = below(y <= 0) above(g);", DataError, "both below and above"),
        ("CENSORED: y = above(e); TRANSFORM: e = missing(x > 1, g);", DataError, "is missing in"),
        ("CENSORED: x = below(x <= 0); FIXED: x;", ScriptError, "take it out of FIXED"),
        ("g ~ x; ORDINAL: g; CENSORED: g = above(x > 0);", ScriptError, "takes a continuous"),
        ("sqrt(y) ~ x; CENSORED: y = below(y <= 0);", ScriptError, "compute it in TRANSFORM"),
    ],
)
def test_misuse_is_refused(script, error, message):
    with pytest.raises(error, match=message):
        build(f"y ~ x; {script}", DATA)
