"""Persons whose outcome never varies, in models that give each person a variance."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, converged, row

PERSONS, DAYS = 40, 25
SCALE = "y ~ 1; var(y) ~ 1 | 1"
SPREAD = ("var(y)", "random_variance", "intercept[id]")


def diary(step=0.0, odd_day=0.0):
    """Persons 101 and 102 give one answer every day, but for the odd day's change."""
    rng = np.random.default_rng(3)
    y = rng.normal(size=(DAYS, PERSONS)) * np.exp(rng.normal(0, 0.25, PERSONS))
    y += rng.normal(4, 1, PERSONS)
    y = step * np.round(y / step) if step else y
    y[:, :2] = y[0, :2]
    y[3, :2] += odd_day
    index = {"id": np.repeat(101 + np.arange(PERSONS), DAYS), "day": np.tile(range(DAYS), PERSONS)}
    return pd.DataFrame(index | {"y": y.T.ravel()})


def added(model):
    (column,) = model.added_variances.values()
    return model.known[column].reshape(PERSONS, DAYS)


@pytest.mark.parametrize(
    ("text", "data", "key", "said"),
    [
        (SCALE, diary(), SPREAD, "never varies"),
        (f"{SCALE}; DEFAULTS: blimp", diary(step=1), SPREAD, "never varies"),
        (SCALE, diary(step=0.01, odd_day=0.01), SPREAD, "is all but constant"),
        ("y ~ 1; OPTIONS: hev", diary(), ("y", "heterogeneity"), "never varies"),
        (
            "y ~ 1@u (y.lag - u); var(y) ~ 1@h; LATENT: id = u h; TIMEID: day",
            diary(step=0.5),
            ("h", "variance"),
            "never varies",
        ),
    ],
)
def test_they_are_named_and_leave_the_others_estimates_standing(text, data, key, said):
    fit, without = (converged(text, d, clusterid="id") for d in (data, data[data.id > 102]))
    assert fit.converged
    assert any(f"'y' {said} within id 101, 102." in each for each in fit.warnings)
    assert not any("within id" in each for each in without.warnings)
    assert row(without, *key)["lower"] < row(fit, *key)["median"] < row(without, *key)["upper"]


def test_the_floor_is_the_least_variance_of_another_person_in_any_unit():
    data = diary()
    least = data[data.id > 102].groupby("id").y.var().min()
    found = added(build(SCALE, data.assign(y=1e6 + 1e3 * data.y), clusterid="id"))
    np.testing.assert_allclose(found[:2], 1e6 * least, rtol=1e-6)
    assert not found[2:].any()


def test_the_floor_is_at_least_the_variance_of_rounding():
    data = diary(step=1, odd_day=1)
    data.loc[data.id == 103, "y"] = 4
    data.loc[data.id > 103, "y"] = 3 + (data.day < 2)
    found = added(build(SCALE, data, clusterid="id"))
    assert found[:3, 0] == pytest.approx([1 / 12 - 1 / DAYS, 1 / 12 - 1 / DAYS, 1 / 12])


def test_a_small_variance_that_was_really_measured_is_left_alone():
    data = diary()
    data["y"] += 1e-3 * np.sin(data.day)
    model = build(SCALE, data, clusterid="id")
    assert not (model.added_variances or model.warnings)


def test_a_common_variance_needs_no_floor_but_an_autoregression_names_them():
    assert not build("y ~ 1", diary(), clusterid="id").warnings
    model = build("y ~ y.lag", diary(), clusterid="id", timeid="day")
    assert not model.added_variances
    assert "'y' never varies within id 101, 102." in model.warnings[0]


def test_new_rows_are_predicted():
    data = diary()
    fit = converged(SCALE, data, clusterid="id")
    predicted = fit.predict(data.iloc[[0, 60]])
    assert predicted["mean"].iloc[0] == pytest.approx(data.y[0], abs=0.2)
