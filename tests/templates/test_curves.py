"""Delta forms, the relatives of the ALT model, groups, and splines with other knots and times."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick, row

import facsem
from facsem import templates
from facsem.model.linear_form import plain_form

N, C, V = 500, "coefficient", "variance"


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def waves(**series):
    return pd.DataFrame({f"{k}{t}": x for k, own in series.items() for t, x in enumerate(own, 1)})


def carried(pushes, lag):
    found = pushes.copy()
    for t in range(1, len(found)):
        found[t] += lag * found[t - 1]
    return found


def moments(data):
    """Only the moments are sampled, which is quick for any number of rows."""
    return facsem.Moments(data.cov(), means=data.mean(), n=len(data))


@pytest.mark.parametrize(
    ("template", "options"),
    [
        ("growth", {"shape": "quadratic", "times": [10, 20, 30, 40, 50]}),
        ("growth", {"shape": "jenss_bayley"}),
        ("autoregressive", {}),
        ("alt", {"equal_lags": True}),
        ("alt", {"first": "endogenous"}),
        ("riclpm", {}),
        ("lcmsr", {"equal_lags": True}),
        ("lcs", {"equal_variances": False}),
        ("starts", {"equal_variances": False}),
        ("spline", {"knot": 1.5, "equal_variances": False}),
    ],
)
def test_delta_gives_each_latent_response_a_variance_of_1(rng, template, options):
    x, y = rng.normal(size=80) + carried(rng.normal(size=(5, 2, 80)), 0.4).swapaxes(0, 1)
    data = waves(x=x, y=np.searchsorted([-1, 1], y))
    script = getattr(templates, template)(
        data,
        {"x": "x1:x5", "y": "y1:y5"},
        ordinal="y",
        parameterization="standard delta",
        **options,
    )
    model = build(script, data)
    form, point = plain_form(model), dict(model.start)
    for value, parameter in model.parameters.items():
        if parameter.role == "correlation":  # they start at 0, which would hide their terms
            point[value] = rng.uniform(-0.05, -0.02)
    variances = np.diag(form.moments(point).covariances)
    ordinal = [k for k, each in enumerate(form.submodels) if each.thresholds]
    assert variances[ordinal] == pytest.approx([1] * 5)


def test_latent_change_scores(rng):
    pushes = np.tile(rng.normal(3, 0.5, N), (5, 1))
    pushes[0] = rng.normal(2, 1, N)
    data = waves(y=carried(pushes, 0.7) + 0.5 * rng.normal(size=(5, N)))
    truth = {("y_change3", C, "y_true2"): -0.3, ("y_slope", C, "intercept"): 3, ("y2", V): 0.25}
    assert_recovers(quick(templates.lcs(data, "y1:y5"), moments(data), iterations=400), truth)


def test_starts_is_stationary_and_finds_the_shares(rng):
    drift = carried(0.8 * rng.normal(size=(30, 2, 5000)), 0.6)[-6:].swapaxes(0, 1)
    x, y = rng.normal(size=(2, 1, 5000)) + drift + np.sqrt(0.5) * rng.normal(size=drift.shape)
    data = moments(waves(x=x, y=y + 0.3 * x))
    fit = quick(templates.starts(data, {"x": "x1:x6", "y": "y1:y6"}), data, iterations=200)
    shares = {("", "derived", f"x_{k}_share"): v for k, v in (("trait", 0.4), ("state", 0.2))}
    assert_recovers(fit, shares | {("x_drift4", C, "x_drift3"): 0.6})
    implied = fit.implied_moments().covariances
    first, last = (implied.loc[[f"x{t}", f"y{t}"], [f"x{t}", f"y{t}"]] for t in (1, 6))
    assert np.allclose(first, last)


def test_structured_residuals(rng):
    start, slope = rng.normal([[5], [1]], [[1], [0.3]], (2, N))
    data = waves(y=start + slope * np.arange(6)[:, None] + carried(rng.normal(size=(6, N)), 0.3))
    fit = quick(templates.lcmsr(data, "y1:y6", equal_lags=True), data, iterations=400)
    assert_recovers(fit, {("y3", C, "y2_within"): 0.3, ("y_slope", C, "intercept"): 1})


def test_alt_by_group_tests_lags_and_means_apart(rng):
    trends = rng.normal(2, 1, (2, 1, N)) + rng.normal(0.5, 0.3, (2, 1, N)) * np.arange(7)[:, None]
    data = {
        site: moments(waves(y=carried(trend + rng.normal(size=trend.shape), lag)))
        for site, trend, lag in zip(("far north", "south"), trends, (0, 0.3), strict=True)
    }
    fit = quick(templates.alt(data, "y1:y7", group="group", equal_lags=True), data, iterations=200)
    lags, means = fit.wald_tests().itertuples()
    assert (lags.df, means.df) == (1, 2) and lags.p < 0.001 and means.p > 0.01


def two_bends(rng, times, knots):
    start, *slopes = rng.normal([[10], [4], [0], [2]], 0.5, (4, 200))
    spent = np.diff([0 * times, *(np.minimum(times, k) for k in knots), times], axis=0)
    curve = start + sum(b * x for b, x in zip(slopes, spent, strict=True))
    return curve + 0.5 * rng.normal(size=curve.shape)


def test_two_common_knots(rng):
    data = waves(y=two_bends(rng, np.arange(10.0)[:, None], [2.5, 6.4]))
    fit = quick(templates.spline(data, "y1:y10", knot=["common", "common"]), data, iterations=300)
    knots = {("", "derived", "y_knot1"): 2.5, ("", "derived", "y_knot2"): 6.4}
    assert_recovers(fit, knots | {("y_between", C, "intercept"): 0})


def test_a_known_knot_beside_an_estimated_one(rng):
    data = waves(y=two_bends(rng, np.arange(10.0)[:, None], [2.5, 6.4]))
    fit = quick(templates.spline(data, "y1:y10", knot=[2.5, "common"]), data, iterations=200)
    assert_recovers(fit, {("", "derived", "y_knot2"): 6.4, ("y_between", C, "intercept"): 0})


def test_known_knots_and_series_with_their_own_times(rng):
    times = {"y": [*range(9)], "z": [0, 2, 4, 6, 8]}
    y, z = (two_bends(rng, np.c_[times[k]] * 1.0, x) for k, x in (("y", [2, 5.5]), ("z", [3, 3])))
    data = waves(y=y, z=z)
    script = templates.spline(
        data, {"y": "y1:y9", "z": "z1:z5"}, times=times, knot={"y": [2, 5.5], "z": 3}
    )
    assert "y3 ~~ z2@y_with_z" in script and "y2 ~~" not in script
    truth = {("y_between", C, "intercept"): 0, ("", "derived", "mean_z_level"): 22}
    assert_recovers(quick(script, data, iterations=200), truth | {("z_after", V): 0.25})


def test_an_ordinal_spline(rng):
    start, before, after = rng.normal([[-0.5], [0.8], [-0.4]], [[0.6], [0.2], [0.2]], (3, 300))
    times = np.arange(7)[:, None]
    curve = start + before * np.minimum(times, 2.5) + after * np.maximum(times - 2.5, 0)
    data = waves(y=np.searchsorted([0, 1, 2], curve + 0.7 * rng.normal(size=curve.shape)))
    options = {"knot": "common", "ordinal": True, "parameterization": "alternative 2"}
    fit = quick(templates.spline(data, "y1:y7", **options), data, chains=1, iterations=300)
    assert_recovers(fit, {("", "derived", "y_knot"): 2.5, ("y_after", C, "intercept"): -0.4})


@pytest.mark.parametrize(("persons", "warns"), [(500, True), (20_000, False)])
def test_lags_that_cannot_be_told_from_the_trajectory_draw_a_warning(persons, warns):
    rng, lag = np.random.default_rng(2), 0.6
    trend = rng.normal(2, 1, persons) + rng.normal(0.5, 0.3, persons) * np.arange(5)[:, None]
    data = moments(waves(y=carried(trend + rng.normal(size=trend.shape), lag)))
    fit = quick(templates.alt(data, "y1:y5", equal_lags=True), data, burn=150, iterations=1500)
    said, found = " ".join(fit.warnings), row(fit, "y2", term="y1")
    assert ("hardly tell y2 ~ y1" in said and "variance of 'y_start'" in said) == warns
    assert "moves y2 ~ y1" not in said and found.lower < lag < found.upper
