"""The values before a series' first occasion follow its stationary distribution."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick
from scipy import linalg

import facsem
from facsem.algebra.expressions import evaluate
from facsem.model.simulation import simulate

SERIES = {"clusterid": "id", "timeid": "day"}
CENTRED = "y ~ 1@u (y.lag - u); LATENT: id = u"
PERSONS, DAYS, BEFORE = 800, 5, 40
TIMES = np.arange(1 - BEFORE, DAYS + 1)[:, None]


def recorded(**columns):
    """From arrays with a row for each time and a column for each person."""
    persons = next(iter(columns.values())).shape[1]
    index = {"id": np.repeat(range(persons), DAYS), "day": np.tile(range(1, DAYS + 1), persons)}
    return pd.DataFrame(index | {name: x[-DAYS:].T.ravel() for name, x in columns.items()})


def noise(rng, persons=PERSONS):
    return rng.normal(size=(len(TIMES), persons))


def carried(inputs, slope=0.5):
    values = inputs.copy()
    for t in range(1, len(values)):
        values[t] += slope * values[t - 1]
    return values


def diary(persons=PERSONS, slope=0.5):
    rng = np.random.default_rng(1)
    return carried(noise(rng, persons), slope) + rng.normal(size=persons)


def first_lags(model, values):
    """Their mean and covariance matrix in the first series, from their conditional laws."""
    known = model.start | {p: values[p.key] for p in model.parameters if p.key in values}
    known |= {v.column: values[v.name] for v in model.latents if v.name in values}
    known = {key: np.ravel(x)[0] for key, x in known.items()}

    def draw(scores):
        point = dict(known)
        for lag, score in zip(model.lags, scores, strict=True):
            sd = evaluate(lag.first.sd, point) * np.exp(evaluate(lag.first.log_scale, point))
            point[lag.column] = evaluate(lag.first.mean, point) + sd * score
        return np.array([point[lag.column] for lag in model.lags])

    mean = draw(np.zeros(len(model.lags)))
    root = np.array([draw(unit) - mean for unit in np.eye(len(model.lags))])
    return mean, root.T @ root


SMALL = recorded(y=diary(30), z=diary(30)[::-1] * 50 + 1000)


def test_a_vector_autoregression_with_a_trend_has_its_exact_moments():
    model = build(
        "y ~ 1@u y.lag@.5 y.lag2@.1 z.lag@.2 day@.3; z ~ 1@v y.lag@-.3 z.lag@.4 y@.25; y@2; z@3;"
        "y ~~ z@.4; LATENT: id = u v",
        SMALL,
        **SERIES,
    )
    assert [lag.name for lag in model.lags] == ["y.lag", "y.lag2", "z.lag"]
    loadings = np.array([[1, 0], [0, 0], [0.25, 1]])
    slopes = loadings @ [[0.5, 0.1, 0.2], [-0.3, 0, 0.4]] + [[0, 0, 0], [1, 0, 0], [0, 0, 0]]
    innovations = loadings @ [[2, 0.4 * 6**0.5], [0.4 * 6**0.5, 3]] @ loadings.T
    expected = np.zeros(3)
    for day in range(-500, 1):
        expected = slopes @ expected + loadings @ [1.5 + 0.3 * day, -2]
    mean, covariance = first_lags(model, {"u": 1.5, "v": -2})
    np.testing.assert_allclose(mean, expected, atol=0.01)
    np.testing.assert_allclose(
        covariance, linalg.solve_discrete_lyapunov(slopes, innovations), rtol=1e-6
    )


def test_a_centred_series_starts_at_its_own_mean_with_its_own_variance():
    text = "y ~ 1@u (y.lag - u)@r; var(y) ~ 1@h; r ~ 1@.6; LATENT: id = u r h"
    mean, variance = first_lags(build(text, SMALL, **SERIES), {"u": 7, "r": -0.2, "h": np.log(4)})
    assert (mean.item(), variance.item()) == pytest.approx((7, 4 / (1 - 0.6**2)))


def test_the_lag_of_the_time_is_the_time_before():
    text = "d = y - u - 2*day; y ~ 1@u day@2 d.lag@.5; LATENT: id = u"
    model = build(text, SMALL.assign(day=SMALL.day + 10), **SERIES)
    mean, covariance = first_lags(model, {"u": 1})
    names = [lag.name for lag in model.lags]
    assert dict(zip(names, mean, strict=True)) == pytest.approx({"y.lag": 21, "day.lag": 10})
    assert np.diag(covariance)[names.index("day.lag")] < 1e-4


@pytest.mark.parametrize("slope", [1, -1, 1.3, 3])
def test_the_law_is_defined_at_a_unit_root_and_beyond(slope):
    model = build("y ~ y.lag@a z.lag@.1; z ~ y.lag@.1 z.lag@.5", SMALL, **SERIES)
    point = model.start | {p: slope for p in model.parameters if p.key == "a"}
    drawn = simulate(model, point, model.design, np.random.default_rng(0))
    assert all(lag.stationary and np.isfinite(drawn[lag.column]).all() for lag in model.lags)


def _missing_first_days(rng):
    data = recorded(y=diary())
    gaps = rng.random(len(data)) < np.where(data.day == 1, 0.5, 0.1)
    return CENTRED, data.assign(y=data.y.mask(gaps)), {"y.lag-u": 0.5}


def _raw_units(rng):
    return "y ~ y.lag", recorded(y=1e4 + 100 * diary()), {"y.lag": 0.5}


def _covariate_and_trend(rng):
    x = carried(noise(rng)) + rng.normal(size=PERSONS)
    y = carried(noise(rng) + 0.5 * x + 0.3 * TIMES + 0.5 * rng.normal(size=PERSONS))
    return "y ~ y.lag x day", recorded(y=y, x=x), {"y.lag": 0.5, "x": 0.5, "day": 0.3}


def _latent_response(rng):
    data = recorded(y=np.digitize(diary(), [-1, 0, 1]))
    return "y ~ y.latent.lag; ORDINAL: y", data, {"y.latent.lag": 0.5}


def _binary_state(rng):
    y = noise(rng) + rng.normal(-0.5, 0.8, PERSONS)
    for t in range(1, len(y)):
        y[t] += 0.7 * (y[t - 1] > 0)
    return "y ~ y.lag; ORDINAL: y", recorded(y=1 * (y > 0)), {"y.lag": 0.7}


def _logarithm(rng):
    return "ln(y) ~ (ln(y.lag))", recorded(y=np.exp(diary() / 2)), {"ln(y.lag)": 0.5}


@pytest.mark.parametrize(
    "study",
    [
        _missing_first_days,
        _raw_units,
        _covariate_and_trend,
        _latent_response,
        _binary_state,
        _logarithm,
    ],
)
def test_five_occasions_give_the_generating_slopes(study):
    text, data, slopes = study(np.random.default_rng(2))
    fit = quick(text, data, **SERIES, burn=200, iterations=600)
    assert_recovers(fit, {("y", "coefficient", term): x for term, x in slopes.items()}, sds=3)
    assert not any("series are short" in each for each in fit.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "y ~ y.lag | 1@0",
        "y ~ y.lag z.lag | y.lag",
        "y ~ 1@u (y.lag - u)@r; var(y) ~ 1@h; LATENT: id = u r h",
        "f -> y z; f ~ f.lag; LATENT: f",
    ],
)
def test_the_steps_are_those_under_blimps_prior(text):
    def steps(**commands):
        plan = facsem.Model(text, SMALL, **SERIES, **commands).plan().splitlines()
        return [line for line in plan if line[0].isdigit() or "integrates" in line]

    assert steps() == steps(defaults="blimp")


def test_blimps_defaults_keep_the_series_mean_and_the_warning():
    model = build(CENTRED, SMALL, **SERIES, defaults="blimp")
    assert first_lags(model, {"u": 9})[0] == pytest.approx(SMALL.y[:DAYS].mean())
    assert any("RI-CLPM" in each for each in model.warnings)
    assert not build(CENTRED, SMALL, **SERIES).warnings


def test_a_lag_that_is_centred_on_observed_means_draws_a_warning():
    (warning,) = build("y ~ y.lag; CENTER: groupmean = y", SMALL, **SERIES).warnings
    assert "Nickell" in warning


@pytest.mark.parametrize(("moment", "shift", "slope"), [("mean", 1, 0.5), ("variance", 0, 1.1)])
def test_a_start_out_of_equilibrium_draws_a_warning_whose_advice_works(moment, shift, slope):
    rng = np.random.default_rng(4)
    data = recorded(y=carried(noise(rng)[:DAYS] + rng.normal(shift, 0.5, PERSONS), slope))
    (warning,) = build("y ~ y.lag", data, **SERIES).warnings
    assert f"the {moment} of 'y' changes" in warning
    text = "y ~ (day > 1)*y.lag (day == 1) (day == 1)*y[id]; var(y) ~ (day == 1)"
    assert not build(text, data, **SERIES).warnings
    fit = quick(text, data, **SERIES, burn=200, iterations=400)
    assert_recovers(fit, {("y", "coefficient", "(day>1)*y.lag"): slope}, sds=3)
