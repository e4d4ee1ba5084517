"""What a fit with lags gives, against closed forms and statsmodels' Kalman filter."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick, row
from scipy import special, stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import facsem
from facsem.results.assessment.series_likelihood import pointwise_likelihood
from facsem.results.plots.impulses import plot_impulse_responses
from facsem.results.prediction.cluster_draws import cluster_draws

PANEL = {"clusterid": "id", "timeid": "t"}
CENTRED = "y ~ 1@u (y.lag - u)@phi; y ~~ y@v; u ~ 1@mu; u ~~ u@tau; LATENT: id = u;"
VAR = "x ~ 1@0 x.lag@a y.lag@b; y ~ 1@0 x.lag@c y.lag@d; x ~~ x@1; y ~~ y@1; x ~~ y@0.3;"
SLOPES = np.array([[0.5, 0.2], [-0.3, 0.4]])


def long(**columns):
    """Each column is by person and occasion."""
    ids, times = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    return pd.DataFrame({"id": ids, "t": times} | {k: x.ravel() for k, x in columns.items()})


def autoregression(persons, occasions, slope=0.5, seed=0):
    series = np.random.default_rng(seed).normal(size=(occasions + 30, persons))
    for t in range(1, len(series)):
        series[t] += slope * series[t - 1]
    return series[30:].T


def panel(persons=30, occasions=8, missing=0.0, spread=1.0):
    rng = np.random.default_rng(1)
    y = autoregression(persons, occasions) + rng.normal(2, spread, (persons, 1))
    return long(y=np.where(rng.random(y.shape) < missing, np.nan, y))


def labelled(fit, *labels):
    """The draws of some labelled parameters."""
    run = posterior_of(fit).sampled
    values = {each.label: each.value for each in run.model.quantities}
    return [run.draws[values[each]].ravel() for each in labels]


def at_mean(fit, draws=2, **options):
    return pointwise_likelihood(posterior_of(fit).sampled, draws, draws, **options).at_mean


def stationary_covariance(size, slope, variance):
    return variance / (1 - slope**2) * slope ** np.abs(np.subtract.outer(*[np.arange(size)] * 2))


@pytest.fixture(scope="module")
def incomplete():
    data = panel(missing=0.15).iloc[:-3]
    return data, quick(CENTRED, data, iterations=200, **PANEL)


@pytest.fixture(scope="module")
def vector():
    rng = np.random.default_rng(2)
    series = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 80)
    for t in range(1, 80):
        series[t] += SLOPES @ series[t - 1]
    series[[9, 30, 31, 79], [0, 1, 1, 0]] = series[50] = np.nan
    data = pd.DataFrame(series, columns=["x", "y"]).assign(t=range(80))
    return series, quick(VAR, data, timeid="t", iterations=200)


def kalman(series, slopes):
    """A single series starts from Blimp's prior for its first lags."""
    model = MLEModel(series, 2, k_posdef=2)
    model["design"], model["selection"] = np.eye(2), np.eye(2)
    model["transition"], model["state_cov"] = slopes, np.array([[1, 0.3], [0.3, 1]])
    first = slopes * np.nanvar(series, axis=0, ddof=1) @ slopes.T + model["state_cov"]
    model.initialize_known(slopes @ np.nanmean(series, axis=0), first)
    return model.ssm.filter()


def test_a_persons_likelihood_is_the_multivariate_normal(incomplete):
    data, fit = incomplete
    phi, v, mu, tau = (each.mean() for each in labelled(fit, "phi", "v", "mu", "tau"))
    exact = []
    for _, rows in data.dropna().groupby("id"):
        covariance = (stationary_covariance(8, phi, v) + tau)[np.ix_(rows.t, rows.t)]
        exact.append(stats.multivariate_normal(np.full(len(rows), mu), covariance).logpdf(rows.y))
    assert at_mean(fit) == pytest.approx(exact)


def test_a_random_slope_is_integrated_out_at_every_draw():
    data = panel(12, 10)
    model = "y ~ 1@u (y.lag - u)@w; y ~~ y@1; u ~ 1@2; u ~~ u@1; w ~ 1@0.4; w ~~ w@s;"
    fit = quick(model, data, latent="id = u w", iterations=12, **PANEL)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    exact = []
    for spread in np.sqrt(labelled(fit, "s")[0]):
        gaps, densities = data.y.to_numpy().reshape(12, 10) - 2, []
        for slope in 0.4 + spread * nodes:  # the first lag has the variance at the mean slope
            errors = np.eye(10) - slope * np.eye(10, k=-1)
            shares = np.append(1, np.full(9, 1 - slope))
            sigma = np.diag([1 + slope**2 / 0.84, *[1] * 9]) + np.outer(shares, shares)
            densities.append(stats.multivariate_normal(cov=sigma).pdf(gaps @ errors.T))
        exact.append(np.log(weights @ densities / weights.sum()))
    found = pointwise_likelihood(posterior_of(fit).sampled, 12, 12).pointwise
    assert found == pytest.approx(np.array(exact), abs=0.1)


def test_gamma_variances_leave_the_likelihood_of_equal_ones_nearly_as_it_is():
    data = panel(20, 8)
    for model in ("y ~ 1;", "y ~ y.lag;"):
        equal, own = (at_mean(quick(model, data, options=x, **PANEL)) for x in (None, "hev"))
        assert own.mean() == pytest.approx(equal.mean(), abs=0.3)


def test_one_step_ahead_is_the_kalman_filter(vector):
    series, fit = vector
    slopes = np.mean(labelled(fit, *"abcd"), axis=1).reshape(2, 2)
    assert at_mean(fit, 200) == pytest.approx(np.delete(kalman(series, slopes).llf_obs, 50))
    assert fit.information_criteria().equals(fit.information_criteria(one_step=True))


def test_a_latent_response_is_filtered_by_particles():
    data = long(y=1 * (autoregression(60, 3) > 0))
    fit = quick("y ~ 1@0 y.latent.lag@phi | 1@0;", data, ordinal="y", **PANEL)
    sigma = stationary_covariance(3, labelled(fit, "phi")[0].mean(), 1)
    signs = 2 * data.y.to_numpy().reshape(-1, 3) - 1
    angles = np.arcsin(sigma / sigma[0, 0])  # the orthant probability has a closed form
    exact = [1 / 8 + np.triu(np.outer(s, s) * angles, 1).sum() / (4 * np.pi) for s in signs]
    assert at_mean(fit) == pytest.approx(np.log(exact), abs=0.1)
    by_row = at_mean(fit, 120, one_step=True).reshape(-1, 3)
    assert by_row.sum(axis=1) == pytest.approx(np.log(exact), abs=0.15)


def test_criteria_find_the_lag(incomplete):
    data, fit = incomplete
    flat = quick("y ~ 1;", data, iterations=200, **PANEL)
    for one_step in (False, True):
        assert facsem.compare(lag=fit, flat=flat, one_step=one_step).index[0] == "lag"
    with pytest.raises(facsem.FacsemError, match="add TIMEID"):
        quick("y ~ x;").information_criteria(one_step=True)


def test_predictions_and_forecasts_are_the_kalman_filters(vector):
    series, fit = vector
    longer = np.vstack([series, np.full((3, 2), np.nan)])
    filters = [kalman(longer, x.reshape(2, 2)) for x in np.transpose(labelled(fit, *"abcd"))]
    means = np.array([each.forecasts for each in filters])
    fitted, ahead = fit.predict(), fit.forecast(3, level=0.5)
    assert fitted["mean"].to_numpy() == pytest.approx(means.mean(axis=0)[:, :80].ravel())
    assert ahead["mean"].to_numpy() == pytest.approx(means.mean(axis=0)[:, 80:].ravel())
    assert list(ahead.t) == [80, 81, 82] * 2
    variances = np.mean([x.forecasts_error_cov[[0, 1], [0, 1]] for x in filters], 0) + means.var(0)
    widths = (ahead.observation_upper - ahead.observation_lower) / (2 * special.ndtri(0.75))
    assert np.mean(widths / np.sqrt(variances[:, 80:].ravel())) == pytest.approx(1, abs=0.1)


def test_a_new_person_is_predicted_from_the_earlier_rows(incomplete):
    _, fit = incomplete
    new = pd.DataFrame({"id": "new", "t": [4, 0, 1, 2], "y": [9, 4, 5, 4.5]}, [*"dabc"])
    run, expected = posterior_of(fit).sampled, []
    draws, values = cluster_draws(run, 200), {x.label: x.value for x in run.model.quantities}
    for phi, v, mu, tau in np.hstack([draws[values[k]][:, 0] for k in ("phi", "v", "mu", "tau")]):
        sigma = stationary_covariance(5, phi, v) + tau
        expected.append([mu + sigma[4, :3] @ np.linalg.solve(sigma[:3, :3], new.y[1:] - mu), mu])
    found = fit.predict(new).loc[["d", "a"], "mean"]
    assert found.to_numpy() == pytest.approx(np.mean(expected, axis=0))


def test_a_forecast_tends_to_the_persons_own_mean(incomplete):
    _, fit = incomplete
    own, far = fit.cluster_parameters(), fit.forecast(20).query("ahead == 20").set_index("id")
    assert set(own.term) == {"intercept"} and list(far.t[-2:]) == [27, 24]
    assert (far["mean"] - own["mean"]).abs().mean() < 0.1
    assert (fit.latent_scores().u - own["mean"]).abs().max() < 0.25


def test_a_forecast_takes_the_predictors_that_are_given():
    data = panel(12, 8).assign(x=autoregression(12, 8, 0, 5).ravel())
    fit = quick("y ~ y.lag@phi x@b | 1@0;", data, fixed="x", iterations=20, **PANEL)
    low, high = (fit.predict(pd.DataFrame({"id": 0, "t": [8, 9], "x": [x, 0]})) for x in (0, 1))
    phi, b = labelled(fit, "phi", "b")
    assert list(high["mean"] - low["mean"]) == pytest.approx([b.mean(), (phi * b).mean()])
    with pytest.raises(facsem.DataError, match="'x' has no distribution"):
        fit.forecast()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"t": [9]}, "need 'id'"),
        ({"id": [0], "t": [-1]}, "forwards only"),
        ({"id": 0, "t": [9, 9]}, "9 twice"),
        ({"id": [0], "t": [10**9]}, "would take"),
    ],
)
def test_rows_that_have_no_place_in_a_series(incomplete, rows, message):
    with pytest.raises(facsem.DataError, match=message):
        incomplete[1].predict(pd.DataFrame(rows))


def test_impulse_responses_are_powers_of_the_slopes(vector):
    _, fit = vector
    slopes = np.transpose(labelled(fit, *"abcd")).reshape(-1, 2, 2)
    table = fit.lagged_effects("x", "y", steps=3).set_index("effect")["mean"]
    powers = [np.linalg.matrix_power(slopes, k)[:, 1, 0].mean() for k in range(4)]
    assert list(table["lagged"]) == pytest.approx(powers)
    assert list(table["cumulative"]) == pytest.approx(np.cumsum(powers))
    assert table["long_run"] == pytest.approx(np.linalg.inv(np.eye(2) - slopes)[:, 1, 0].mean())
    held = (slopes[:, 1, 0] / (1 - slopes[:, 1, 1])).mean()
    assert list(fit.effects("x", "y")["mean"]) == pytest.approx([held, 0, held])
    assert len(fit.plot_impulse_responses().axes) == 4


@pytest.mark.parametrize(
    ("model", "is_centred"),
    [
        ("y ~ 1@u (y.lag - u)@w; u ~ 1 d@b; w ~ 1 d; LATENT: id = u w;", True),
        ("gap = y - u; y ~ 1@u gap.lag gap.lag2; u ~ 1 d@b; LATENT: id = u;", True),
        ("y ~ d@b y.lag@phi;", False),
        ("ln(y) ~ d@b ln(y.lag)@phi;", False),
        ("y ~ d@b (t > 0)*y.lag@phi (t == 0);", False),
    ],
)
def test_a_total_effect_is_that_on_the_settled_series(model, is_centred):
    data = panel(20, 12).eval("d = id % 2\ny = y + 1000")
    fit = quick(model, data, iterations=40, **PANEL)
    (b,) = labelled(fit, "b")
    exact = b if is_centred else b / (1 - labelled(fit, "phi")[0])
    assert fit.effects("d", "y")["mean"].iloc[2] == pytest.approx(exact.mean())


def test_random_slopes_and_paths_through_categories_are_averaged():
    data = panel(20, 12).assign(x=autoregression(20, 12, 0, 5).ravel())
    data = data.eval("k = 1 * (y + x > 2)")
    fit = quick("y ~ x y.lag | y.lag; k ~ k.lag x;", data, ordinal="k", **PANEL)
    with pytest.warns(facsem.FacsemWarning, match="x on k"):
        table = fit.lagged_effects(steps=1).query("effect == 'lagged' and lag == 1")
    slope = {term: row(fit, "k", term=term) for term in ("k.lag", "x")}
    effects = table.query("outcome == 'k'").set_index("source")["mean"]
    assert effects.k == pytest.approx(slope["k.lag"]["mean"], abs=0.5 * slope["k.lag"].sd)
    # A rise in x changes the chance that k is 1, which the next occasion inherits.
    linear = row(fit, "k", term="intercept")["mean"] + slope["x"]["mean"] * data.x
    linear += slope["k.lag"]["mean"] * data.groupby("id").k.shift()
    change = (special.ndtr(linear + slope["x"]["mean"]) - special.ndtr(linear)).mean()
    assert effects.x == pytest.approx(slope["k.lag"]["mean"] * change, rel=0.2)
    own = fit.cluster_parameters().query("term == 'y.lag'")["mean"].mean()
    assert table.query("source == 'y'")["mean"].item() == pytest.approx(own, abs=0.02)
    with pytest.warns(facsem.FacsemWarning, match="random slope"):
        assert fit.effects("x", "y")["mean"].isna().iloc[2]


@pytest.mark.parametrize(
    ("model", "commands"),
    [(CENTRED, {}), (CENTRED, {"defaults": "blimp"}), ("y ~ y.lag;", {"center": "groupmean = y"})],
)
def test_replicates_start_from_their_own_means(model, commands):
    fit = quick(model, panel(50, 16, spread=4), iterations=40, **PANEL, **commands)
    table = fit.predictive_checks().set_index("statistic")
    ratios = table["median"] / table.observed
    assert ratios["sd within clusters"] == pytest.approx(1, abs=0.06)
    assert ratios["sd at the first occasion"] == pytest.approx(1, abs=0.15)


def test_checks_notice_a_missing_lag():
    data = panel(30, 12).drop(index=[3, 40])
    table = quick("y ~ 1;", data, **PANEL).predictive_checks().set_index("statistic")
    gaps = (data.y - data.groupby("id").y.transform("mean")).reindex(range(360))
    products = gaps * gaps.groupby(np.arange(360) // 12).shift()
    assert table.observed["autocorrelation 1"] == pytest.approx(products.mean() / gaps.var(ddof=0))
    assert table.p["autocorrelation 1"] == 0 and 0.1 < table.p["mean"] < 0.9


def test_every_group_has_its_own_dynamics():
    y = np.vstack([autoregression(15, 12, 0.0), autoregression(15, 12, 0.7, 1)])
    data = long(y=y + np.arange(30)[:, None] % 3).eval("g = id // 15")
    fit = quick("y ~ 1@u (y.lag - u);", data, latent="id = u", group="g", **PANEL)
    effects = fit.lagged_effects()
    low, high = effects.query("effect == 'lagged' and lag == 1")["median"]
    assert low < 0.3 and high > 0.5
    for table in (fit.forecast().set_index("id"), fit.cluster_parameters()):
        assert list(table.group) == list(table.index // 15) and len(table) == 30
    assert set(fit.effects().group) == {0, 1}
    for one_step in (False, True):
        assert fit.information_criteria(one_step=one_step).value["loo"] == pytest.approx(1080, 0.1)
    assert len(plot_impulse_responses(effects, False).axes[0].get_legend().texts) == 2


def test_a_grid_gives_the_fit_of_numbered_occasions():
    data = panel(12, 16).drop(index=[5, 20, 21])
    hours = 0.3 * (data.t + np.random.default_rng(0).uniform(-0.45, 0.45, len(data)))
    numbered = quick(CENTRED, data, **PANEL)
    timed = quick(CENTRED, data.assign(t=hours), clusterid="id", timeid="t(0.3)", imputations=1)
    assert timed.summary().equals(numbered.summary()) and "step of 0.3" in str(timed)
    assert timed.imputations[0].t.equals(hours.rename("t"))
    assert list(timed.forecast(2).t[:2]) == [4.8, 5.1]
    drawn = facsem.Model(CENTRED, data.assign(t=hours), clusterid="id", timeid="t(0.3)")
    assert list(drawn.simulate(timed, (2, 18), seed=1).t[16:18]) == [4.8, 5.1]


@pytest.mark.parametrize("form", [pd.Series.copy, lambda x: x.dt.tz_localize("UTC").astype(str)])
def test_a_grid_takes_dates(form):
    data = panel(12, 16).drop(index=[5, 20, 21])
    days = data.t + np.random.default_rng(0).uniform(-0.2, 0.2, len(data))
    sent = form((pd.Timestamp("2024-03-20 12:00") + pd.to_timedelta(days, "D")).dt.round("min"))
    dated = data.assign(t=sent)
    fit = quick(CENTRED, dated, clusterid="id", timeid="t(1 day)", imputations=1)
    assert fit.summary().equals(quick(CENTRED, data, **PANEL).summary()) and "1 day." in str(fit)
    assert fit.imputations[0].t.equals(dated.t)
    assert list(fit.forecast(2).t[:2].dt.strftime("%m-%d")) == ["04-05", "04-06"]
    assert fit.predict(dated[3:6]).index.tolist() == dated.index[3:6].tolist()
    for table, timeid, reason in [
        (dated, "t", "holds dates; say how long a lag is"),
        (data, "t(2 hours)", "no date in"),
        (dated, "t(1 month)", "weeks, days"),
    ]:
        with pytest.raises(facsem.FacsemError, match=reason):
            facsem.Model(CENTRED, table, clusterid="id", timeid=timeid)
    with pytest.raises(facsem.DataError, match="for a trend"):
        facsem.Model("y ~ y.lag t;", dated, clusterid="id", timeid="t(1 day)")


def test_rows_that_share_a_grid_point_move_apart():
    data = pd.DataFrame({"t": [0.1, 3.9, 4.0, 4.1, 6.2, 9], "y": [1, 3, 2, 4, 3, 1.5]})
    fit = quick("y ~ y.lag;", data, timeid="t(1)", iterations=8)
    design = posterior_of(fit).sampled.model.design
    assert list(design.times[design.rows >= 0]) == [0, 3, 4, 5, 6, 9]
    with pytest.warns(facsem.FacsemWarning, match="too coarse"):
        facsem.Model("y ~ y.lag;", data, timeid="t(20)").fit(iterations=8, burn=4, progress=False)
    with pytest.raises(facsem.ScriptError, match="positive number"):
        facsem.Model("y ~ y.lag;", data, timeid="t(0)")
