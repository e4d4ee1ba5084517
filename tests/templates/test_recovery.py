"""Each template recovers the values that generated data simulated here."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick, row

import facsem
from facsem import templates
from validation import spline_study

N, C, V, R = 800, "coefficient", "variance", "correlation"


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def frame(**series):
    columns = {}
    for name, values in series.items():
        is_one = np.ndim(values) == 1
        columns |= {name: values} if is_one else {f"{name}{t}": x for t, x in enumerate(values, 1)}
    return pd.DataFrame(columns)


def recovers(script, data, truth, **controls):
    fit = quick(script, data, **{"burn": 150, "iterations": 600} | controls)
    assert_recovers(fit, truth)
    return fit


def carried(rng, pushes, paths, first=None):
    """Waves by series by rows: each wave is its push, the paths from the one before, and noise."""
    waves = [pushes[0] + rng.normal(size=pushes[0].shape) if first is None else first]
    for push in pushes[1:]:
        waves.append(push + np.array(paths) @ waves[-1] + rng.normal(size=push.shape))
    return np.array(waves)


PATHS = [[0.4, 0.2], [-0.1, 0.3]]


def test_cross_lags_with_a_covariate(rng):
    z = rng.normal(size=N)
    waves = carried(rng, np.zeros((4, 2, N)) + 0.5 * z, PATHS)
    data = frame(x=waves[:, 0], y=waves[:, 1], z=z)
    script = templates.autoregressive(
        data, {"x": "x1:x4", "y": "y1:y4"}, covariates="z", equal_lags=True
    )
    recovers(script, data, {("x3", C, "y2"): 0.2, ("y2", C, "x1"): -0.1, ("y4", C, "z"): 0.5})


CURVES = {
    "linear": (lambda t: 0 * t, {}),
    "quadratic": (lambda t: t**2, {("y_bend", C, "intercept"): -2}),
    "jenss_bayley": (lambda t: np.exp(-0.8 * t) - 1, {("", "derived", "y_rate"): -0.8}),
}


@pytest.mark.parametrize("own_times", [False, True])
@pytest.mark.parametrize("shape", CURVES)
def test_growth(rng, shape, own_times):
    times = np.arange(7)[:, None] + own_times * rng.uniform(-0.3, 0.3, (7, 400))
    start, slope, third = rng.normal([[5], [1], [-2]], [[1], [0.4], [0.8]], (3, 400))
    curve, truth = CURVES[shape]
    data = frame(
        y=start + slope * times + third * curve(times) + 0.3 * rng.normal(size=(7, 400)), t=times
    )
    script = templates.growth(
        data, "y1:y7", shape=shape, times="t1:t7" if own_times else None, equal_variances=True
    )
    truth |= {("y_start", C, "intercept"): 5, ("y_slope", V): 0.16, ("y3", V): 0.09}
    recovers(script, data, truth)


def test_free_loadings_of_latent_waves(rng):
    start, slope = rng.normal([[2], [1]], [[1], [0.5]], (2, N))
    waves = start + slope * np.array([[0], [1], [1.5], [1.7]]) + 0.5 * rng.normal(size=(4, N))
    data = frame(
        **{
            k: i + b * waves + 0.5 * rng.normal(size=(4, N))
            for k, i, b in zip("abc", (0, 1, -1), (1, 0.7, 1.3), strict=True)
        }
    )
    script = templates.growth(
        data, {"mood": [[f"a{t}", f"b{t}", f"c{t}"] for t in range(1, 5)]}, shape="free"
    )
    truth = {
        ("mood_wave3", C, "mood_slope"): 1.5,
        ("b2", C, "mood_wave2"): 0.7,
        ("mood_slope", C, "intercept"): 1,
    }
    recovers(script, data, truth)


@pytest.mark.parametrize("first", ["predetermined", "endogenous"])
def test_alt(rng, first):
    starts, slopes = rng.normal(1, 0.7, (2, N)), rng.normal(0.3, 0.2, (2, N))
    waves = carried(rng, starts + slopes * np.arange(-30, 6)[:, None, None], PATHS)[-6:]
    data = frame(x=waves[:, 0], y=waves[:, 1])
    script = templates.alt(data, {"x": "x1:x6", "y": "y1:y6"}, first=first, equal_lags=True)
    truth = {
        ("x3", C, "y2"): 0.2,
        ("y2", C, "y1"): 0.3,
        ("x_slope", C, "intercept"): 0.3,
        ("y_start", V): 0.49,
    }
    if first == "endogenous":
        limit = np.linalg.inv(np.eye(2) - PATHS)
        truth["x1", C, "y_start"], truth["y1", C, "x_slope"] = (
            limit[0, 1],
            -(PATHS @ limit @ limit)[1, 0],
        )
    recovers(script, data, truth)


def test_a_mixed_alt_model(rng):
    """An ordinal series, on the scale of alternative 2, beside a continuous one."""
    starts, slopes = rng.normal(0.3, 0.6, (2, N)), rng.normal(0.1, 0.2, (2, N))
    waves = carried(rng, starts + slopes * np.arange(5)[:, None, None], PATHS)
    data = frame(x=np.searchsorted([0, 1, 2.2], waves[:, 0]), y=waves[:, 1])
    script = templates.alt(
        data,
        {"x": "x1:x5", "y": "y1:y5"},
        equal_lags=True,
        ordinal="x",
        parameterization="alternative 2",
    )
    recovers(
        script,
        data,
        {
            ("x3", C, "x2.latent"): 0.4,
            ("x3", C, "y2"): 0.2,
            ("x1", "threshold", "3"): 2.2,
            ("x4", V): 1,
        },
    )


def test_ordinal_growth_under_delta(rng):
    start, slope = rng.normal(0, [[0.6], [0.15]], (2, N))
    times = np.arange(4)[:, None]
    responses = start + slope * times + np.sqrt(0.64 - 0.0225 * times**2) * rng.normal(size=(4, N))
    data = frame(y=np.searchsorted([-0.5, 0.7], responses))
    script = templates.growth(data, "y1:y4", ordinal=True, parameterization="standard delta")
    fit = recovers(
        script, data, {("y_start", V): 0.36, ("y_slope", V): 0.0225, ("y4", "threshold", "2"): 0.7}
    )
    assert np.diag(fit.implied_moments().covariances.loc["y1":"y4", "y1":"y4"]) == pytest.approx(1)


def ordinal_waves(rng, top):
    responses = (rng.normal(size=N) + rng.normal(size=(3, N))) / np.sqrt(2) * [
        [1],
        [1.3],
        [0.8],
    ] + [[0], [0.4], [0]]
    cuts = [[-0.8, 0, 0.7], [-0.8, 0, top], [-0.8, 0, 0.7]]
    return frame(y=[np.searchsorted(*pair) for pair in zip(cuts, responses, strict=True)])


def test_the_auxiliary_model(rng):
    data = ordinal_waves(rng, 0.7)
    truth = {
        ("y2", C, "intercept"): 0.4,
        ("y2", V): 1.69,
        ("y1", R, "y3"): 0.5,
        ("y3", "threshold", "3"): 0.7,
    }
    recovers(templates.auxiliary(data, "y1:y3"), data, truth)


@pytest.mark.parametrize(("top", "is_invariant"), [(0.7, True), (1.5, False)])
def test_threshold_invariance(rng, top, is_invariant):
    data = ordinal_waves(rng, top)
    (test,) = (
        quick(templates.threshold_invariance(data, "y1:y3"), data, iterations=600)
        .wald_tests()
        .itertuples()
    )
    assert test.df == 2 and (test.p > 0.05 if is_invariant else test.p < 0.001)


def test_side_by_side(rng):
    data = frame(y=np.searchsorted([-1, 0, 1], carried(rng, np.zeros((3, 1, N)), [[0.5]])[:, 0]))
    table = templates.side_by_side(
        templates.autoregressive,
        data,
        "y1:y3",
        equal_lags=True,
        seed=1,
        iterations=200,
        burn=50,
        progress=False,
    )
    assert table.xs("median", axis=1, level=1).iloc[0].to_dict() == {
        "standard": 2,
        "alternative 1": 4,
        "alternative 2": 4,
    }
    fitted = table.loc[""].droplevel("term")
    assert fitted.loc["chi_square", ("alternative 2", "median")] < 15
    assert fitted.loc["ppp", ("alternative 1", "median")] > 0.02
    found = table.loc["y2", C, "y1.latent"]
    assert found["agree"].item() and found["alternative 2", "sign"] == "positive"
    assert found["standard", "lower"] < 0.5 < found["standard", "upper"]


@pytest.mark.parametrize("on", ["intercepts", "waves"])
def test_riclpm_with_a_covariate_and_an_outcome(rng, on):
    z, within = rng.normal(size=N), carried(rng, np.zeros((4, 2, N)), PATHS)
    usual = rng.normal(size=(2, N))
    waves = 3 + usual + 0.5 * z + within
    cause, term = (usual[0], "x_usual") if on == "intercepts" else (within[3, 1], "y4_within")
    data = frame(x=waves[:, 0], y=waves[:, 1], z=z, end=0.7 * cause + rng.normal(size=N))
    options = {"covariates_on": on, "outcomes_on": on.replace("waves", "deviations")}
    script = templates.riclpm(
        data, {"x": "x1:x4", "y": "y1:y4"}, covariates="z", outcomes="end", **options
    )
    truth = {("x3", C, "y2_within"): 0.2, ("end", C, term): 0.7, ("y_usual", V): 1}
    recovers(script, data, truth | {("x_usual" if on == "intercepts" else "x2", C, "z"): 0.5})


def test_riclpm_with_ordinal_indicators(rng):
    waves = rng.normal(size=500) + carried(rng, np.zeros((4, 1, 500)), [[0.4]])[:, 0]
    data = frame(
        **{
            k: np.searchsorted([0, 1.2], b * waves + rng.normal(size=(4, 500)))
            for k, b in zip("abc", (1, 0.7, 1.2), strict=True)
        }
    )
    series = {"f": [[f"a{t}", f"b{t}", f"c{t}"] for t in range(1, 5)]}
    truth = {
        ("f_wave3", C, "f_wave2_within"): 0.4,
        ("b1", C, "f_wave1"): 0.7,
        ("c2", "threshold", "2"): 1.2,
    }
    recovers(templates.riclpm(data, series, ordinal=True, equal_lags=True), data, truth)


def test_dsem(rng):
    means = rng.normal(2, 1, (2, 60))
    waves = means + carried(rng, np.zeros((50, 2, 60)), PATHS)
    time, person = np.indices((50, 60)).reshape(2, -1)
    data = frame(x=waves[:, 0].ravel(), y=waves[:, 1].ravel(), t=time, id=person)
    write = lambda **options: templates.dsem(data, "x y", clusterid="id", timeid="t", **options)  # noqa: E731
    recovers(
        write(),
        data,
        {
            ("x_on_y", C, "intercept"): 0.2,
            ("y_on_y", C, "intercept"): 0.3,
            ("x_mean", C, "intercept"): 2,
        },
    )
    fixed = write(order=2, random_lags=False, random_variances=True)
    recovers(
        fixed,
        data,
        {
            ("x", C, "y.lag-y_mean"): 0.2,
            ("x", C, "x.lag2-x_mean"): 0,
            ("y_noise", C, "intercept"): 0,
        },
    )


def test_dsem_of_latent_and_ordinal_series_with_covariates(rng):
    time, person = np.indices((15, 40)).reshape(2, -1)
    paths = carried(rng, np.zeros((15, 2, 40)), PATHS) + rng.normal(size=(2, 40))
    x, y = paths[:, 0].ravel() + person % 2, paths[:, 1].ravel()
    items = {k: x + rng.normal(0, 0.5, 600) + rng.normal(0, 0.3, 40)[person] for k in "abc"}
    data = frame(**items, o=np.digitize(y, [-1, 0, 1]), t=time / 2, id=person, d=person % 2)
    script = templates.dsem(
        data := data.assign(z=rng.normal(size=600)),
        {"f": "a b c", "other": "o"},
        clusterid="id",
        timeid="t",
        step=0.5,
        random_lags=False,
        covariates="d z",
        ordinal="o",
    )
    truth = {("o", C, "o.latent.lag-o_mean"): 0.3, ("f_mean", C, "d"): 1, ("f", C, "z"): 0}
    fit = quick(script, data, burn=60, iterations=80)
    assert_recovers(fit, truth | {("b", C, "f"): 1})


def splines(rng, knot_sd, n=250):
    times = np.arange(9)[:, None] + rng.uniform(-0.25, 0.25, (9, n))
    start, before, after, knot = rng.normal(
        [[20], [5], [2], [3.5]], [[3], [1], [1], [knot_sd]], (4, n)
    )
    curve = start + before * np.minimum(times, knot) + after * np.maximum(times - knot, 0)
    return frame(y=curve + rng.normal(size=times.shape), t=times), start + before * knot


def test_a_spline_with_random_knots(rng):
    data, levels = splines(rng, 0.6)
    truth = {
        ("y_knot", C, "intercept"): 3.5,
        ("y_knot", V): 0.36,
        ("y_after", C, "intercept"): 2,
        ("", "derived", "mean_y_turn"): -1.5,
        ("", "derived", "mean_y_level"): levels.mean(),
        ("", "derived", "var_y_level"): levels.var(),
    }
    axes = recovers(templates.spline(data, "y1:y9", times="t1:t9"), data, truth).plot_trajectories(
        "y1:y9", "t1:t9"
    )
    time, fitted = axes.lines[-1].get_data()
    assert np.allclose(
        fitted, 20 + 5 * np.minimum(time, 3.5) + 2 * np.maximum(time - 3.5, 0), atol=1.5
    )


@pytest.mark.filterwarnings("ignore:The run has not converged")
def test_parallel_random_knots_find_the_bulk():
    # Data on which a climb with the latents' scores held runs to a singular covariance matrix.
    data = spline_study.simulate(np.random.default_rng([2021, 2]))
    script = templates.spline(data, {"y": "y1:y10", "z": "z1:z10"}, times="t1:t10")
    flat, priors = re.subn("OPTIONS: use_phantom;", "DEFAULTS: blimp;", script)
    assert priors == 1
    fit = facsem.fit(flat, data, seed=2, chains=2, iterations=200, jobs=1, progress=False)
    medians = fit.summary().set_index(["outcome", "kind", "term"])["median"]
    for knot in ("y_knot", "z_knot"):
        assert medians[knot, C, "intercept"] == pytest.approx(4.5, abs=0.2)
        assert medians[knot, V, ""] < 0.4


def test_parallel_splines_with_common_knots(rng):
    first, second = (splines(np.random.default_rng(seed), 0)[0] for seed in (1, 2))
    rounded = first.assign(
        **{
            f"z{t}": second[f"y{t}"] + 3.5 * (first[f"t{t}"] - second[f"t{t}"])
            for t in range(1, 10)
        }
    )
    script = templates.spline(rounded, {"y": "y1:y9", "z": "z1:z9"}, times="t1:t9", knot="common")
    recovers(
        script,
        rounded,
        {("", "derived", "y_knot"): 3.5, ("y_before", V): 1, ("", "derived", "cov_y_z_turn"): 0},
    )


def test_a_knot_starts_among_its_times_and_a_warning_says_if_it_leaves(rng):
    data = frame(x=100 + rng.uniform(size=200)).assign(y=lambda d: 2 * d.x + rng.normal(size=200))
    text, prior = "y ~ x (max(x - k, 0))@b;", "b ~ normal(0, 1); k ~ uniform(90, 120)"
    model = build(text, data, parameters=prior)
    assert 100 < next(value for key, value in model.start.items() if key.key == "k") < 101
    assert any(
        "outside its times" in each
        for each in quick(text, data, parameters=prior, iterations=600).warnings
    )


def test_widen():
    long = pd.DataFrame(
        {
            "id": list("bbaaa"),
            "wave": [10, 20, 30, 10, 20],
            "y2": [1, 2, 5, 3, 4],
            "sex": [0, None, 1, 1, 1],
        }
    )
    expected = {
        "id": ["b", "a"],
        "sex": [0, 1],
        "y2_1": [1, 3],
        "y2_2": [2, 4],
        "y2_3": [np.nan, 5],
    }
    pd.testing.assert_frame_equal(
        templates.widen(long, "id", "wave"), pd.DataFrame(expected), check_dtype=False
    )
    with pytest.raises(facsem.DataError, match="id b has wave 10 twice"):
        templates.widen(pd.concat([long, long]), "id", "wave")


@pytest.mark.parametrize(
    ("template", "options", "reason"),
    [
        ("growth", {"series": "y1:y6"}, "no column 'y6'"),
        ("growth", {"series": "y1 y2"}, "3 waves or more"),
        ("growth", {"shape": "cubic"}, "shape is one of"),
        ("growth", {"times": [0, 1]}, "each of the 5 waves"),
        ("growth", {"ordinal": "x"}, "ordinal names series"),
        ("growth", {"parameterization": "third"}, "parameterization is one of"),
        ("lcs", {"ordinal": True, "parameterization": "standard delta"}, "its own residual"),
        ("spline", {"ordinal": True, "parameterization": "standard delta"}, "a random knot"),
        ("spline", {"knot": [3, 1]}, "in order, and between the times 0 and 4"),
        ("spline", {"knot": {"x": 2}}, "needs the keys y"),
        ("growth", {"series": {"a": "y1:y5", "b": "y1:y3"}}, "say when each was measured"),
        ("alt", {"times": {"y": range(5)}}, "one list of times"),
        ("alt", {"ordinal": True, "group": "y1"}, "one origin and unit"),
        ("alt", {"first": "endogenous", "lags": False}, "the model is `growth`"),
        ("compare_alt", {"equal_lags": True}, "sets equal_lags"),
        ("compare_curves", {"curves": ["linear", "cubic"]}, "each curve is one of"),
        ("alt", {"first": "endogenous", "shape": "quadratic"}, "linear trajectory"),
        ("threshold_invariance", {}, "four categories"),
    ],
)
def test_a_faulty_call_says_what_is_wrong(rng, template, options, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        getattr(templates, template)(
            frame(y=rng.integers(3, size=(5, 50))), **{"series": "y1:y5"} | options
        )


def test_names_that_columns_have_are_avoided(rng):
    data = frame(y=rng.normal(size=(4, 100)), y_start=rng.normal(size=100))
    assert row(quick(templates.growth(data, "y1:y4"), data), "y_start_", V).sd > 0
