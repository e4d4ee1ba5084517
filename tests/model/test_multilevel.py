"""Clusters and time: how rows are arranged, what is refused, and what fits recover."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, assert_same_posterior, build, converged, quick, row
from scipy import stats

from facsem import DataError, ScriptError
from facsem.algebra.expressions import constant, evaluate
from facsem.model.reported.dynamics import is_stable


def pupils(clusters=60, size=8, seed=0, missing=0.0):
    """y has a within slope of 0.5 that varies, a between slope of 1, and a cluster predictor w."""
    rng = np.random.default_rng(seed)
    index = np.repeat(np.arange(clusters), size)
    mean, w, intercept, slope = rng.normal(0, [[1], [1], [0.7], [0.3]], (4, clusters))[:, index]
    within = rng.normal(size=index.size)
    y = 2 + (0.5 + slope) * within + mean + 0.4 * w + intercept + rng.normal(size=index.size)
    frame = pd.DataFrame(
        {"x": mean + within, "y": y, "d": (rng.normal(intercept + within) > 0) * 1}
    )
    frame = frame.mask(rng.random(frame.shape) < missing)
    return frame.assign(
        w=w, id=[f"c{j}" for j in index], top=index // 5, t=np.tile(np.arange(size), clusters)
    )


def diary(persons=40, days=40, seed=0, carry=0.4):
    rng = np.random.default_rng(seed)
    level, phi = rng.normal([[3], [carry]], [[1], [0.1]], (2, persons))
    series = [level]
    for _ in range(days + 20):
        series.append(level + phi * (series[-1] - level) + rng.normal(size=persons))
    person, day = np.indices((persons, days)).reshape(2, -1)
    return pd.DataFrame({"id": person, "t": day, "y": np.transpose(series[-days:]).ravel()})


TIMED = {"clusterid": "id", "timeid": "t"}
AUTOREGRESSION = "y ~ 1@level (y.lag - level)@carry"


def test_a_balanced_one_way_design_has_its_exact_posterior():
    data = pupils(20, 4)
    fit = quick("y ~ 1", data, clusterid="id", iterations=20_000, burn=300, defaults="blimp")
    means = data.groupby("id").y.transform("mean")
    within, between = ((data.y - means) ** 2).sum(), ((means - data.y.mean()) ** 2).sum()
    rng = np.random.default_rng(0)
    residual, whole = (
        within / rng.chisquare(60 - 2, 400_000),
        between / rng.chisquare(19 - 2, 400_000),
    )
    exact = ((whole - residual) / 4)[whole > residual]
    found = row(fit, "y", "random_variance", "intercept[id]")
    np.testing.assert_allclose(
        [(exact < found[k]).mean() for k in ("lower", "median", "upper")],
        [0.025, 0.5, 0.975],
        atol=0.012,
    )


def test_latent_centring_separates_within_and_between_effects():
    data = pupils(150, missing=0.15)
    fit = converged(
        "y ~ x x.mean w | x",
        data,
        clusterid="id",
        center={"groupmean": "x", "grandmean": "x.mean w"},
    )
    assert fit.converged
    slopes = {
        ("y", "coefficient", term): b for term, b in {"x": 0.5, "x.mean": 1, "w": 0.4}.items()
    }
    assert_recovers(
        fit,
        slopes
        | {
            ("y", "random_variance", "x[id]"): 0.09,
            ("y", "random_covariance", "intercept,x[id]"): 0,
        },
    )
    assert fit.summary().query("kind == 'r2'")["mean"].sum() == pytest.approx(1)
    assert "150 clusters of id, with 8 to 8 rows" in str(fit)
    assert 0.2 < row(fit, "y", "icc", "[id]")["median"] < 0.5


def test_a_bar_equals_its_latent_form():
    data = pupils(missing=0.1)
    bar = converged("y ~ x | x", data, clusterid="id")
    latent = converged("y ~ 1@a x@b; a ~~ b", data, clusterid="id", latent={"id": "a b"})
    for first, second in [
        (("y", "coefficient", "x"), ("b", "coefficient", "intercept")),
        (("y", "random_variance", "x[id]"), ("b", "variance")),
    ]:
        assert row(bar, *first)["mean"] == pytest.approx(
            row(latent, *second)["mean"], abs=0.2 * row(bar, *first).sd
        )


def test_unsorted_rows_clusters_of_one_and_partly_filled_cluster_values():
    data = pupils(missing=0.1).query("top > 0 or t == 0")
    rough = data.assign(w=data.w.where(data.t == 0)).sample(frac=1, random_state=1)
    fits = [
        quick("y ~ x w", each, clusterid="id", imputations=1, options="savelatent")
        for each in (data, rough)
    ]
    frame, scores = fits[1].imputations[0], fits[1].latent_scores("id")
    assert frame.index.equals(rough.index)
    np.testing.assert_array_equal(frame.w, data.w[rough.index])
    np.testing.assert_array_equal(frame.y.where(rough.y.notna()), rough.y)
    assert (frame.groupby("id")["y[id]"].nunique() == 1).all()
    assert set(scores.index) == set(data.id)
    assert scores["y[id]"].corr(fits[0].latent_scores()["y[id]"]) > 0.98


@pytest.mark.parametrize(
    "commands", [{}, {"nominal": "w"}, {"ordinal": "w"}, {"count": "w"}, {"twopart": "w"}]
)
def test_a_missing_cluster_value_of_any_type_is_imputed_once_for_the_cluster(commands):
    data = pupils()
    data = data.assign(w=np.digitize(data.w, [-0.5, 0.5, 1]) + 0.0).assign(
        w=lambda f: f.w.mask(f.top < 2)
    )
    fit = converged("y ~ x w", data, clusterid="id", imputations=2, **commands)
    assert fit.converged
    assert (fit.imputations[1].groupby("id").w.nunique() == 1).all()


@pytest.mark.parametrize(
    ("left", "commands", "slope"), [("d", {"ordinal": "d"}, 1), ("logit(d)", {"ordinal": "d"}, 1.7)]
)
def test_categorical_outcomes_in_three_levels(left, commands, slope):
    fit = converged(
        f"{left} ~ x",
        pupils(100, missing=0.1),
        clusterid="top id",
        center="groupmean = x",
        **commands,
    )
    assert fit.converged
    assert_recovers(fit, {("d", "coefficient", "x"): slope})


def test_the_fast_steps_agree_with_the_fallback():
    data, text = pupils(20, 5, missing=0.1), "y ~ x; w ~ u"
    commands = {"clusterid": "id", "randomeffect": "u = y | 1 [id]", "options": "prior1"}
    slow = quick(text, data, sampler="metropolis", burn=2000, iterations=40_000, **commands)
    assert_same_posterior(
        converged(text, data, **commands),
        slow,
        kinds=("coefficient", "variance", "random_variance"),
    )


def test_cluster_variances_under_hev_and_as_random_effects():
    rng, data = np.random.default_rng(1), pupils(150, 12)
    precision = np.repeat(rng.gamma(2.5, 1 / 2.5, 150), 12)
    data = data.assign(y=rng.normal(data.w, precision**-0.5))
    assert_recovers(
        converged("y ~ w", data, clusterid="id", options="hev"), {("y", "heterogeneity"): 0.2}
    )
    fit = converged("y ~ w; var(y) ~ 1 | 1", data, clusterid="id")
    assert_recovers(
        fit, {("var(y)", "random_variance", "intercept[id]"): stats.loggamma(2.5).var()}
    )


def test_cluster_weights_give_the_estimates_of_repeated_clusters():
    data = pupils(60, 5).assign(weight=lambda frame: frame.top % 3 + 0.0)
    repeated = pd.concat(
        [data[data.weight > 0], data[data.weight > 1].assign(id=lambda f: f.id + "b")]
    )
    fits = (
        converged("y ~ x", data, clusterid="id", weight="weight"),
        converged("y ~ x", repeated, clusterid="id"),
    )
    a, b = (
        fit.summary().query("kind in ['coefficient', 'variance', 'random_variance']")
        for fit in fits
    )
    assert (abs(a["median"] - b["median"]) < 0.35 * b.sd).all()


def test_absent_occasions_are_missing_data():
    data = diary()
    gone = (np.random.default_rng(1).random(len(data)) < 0.3) & data.t.between(1, 38)
    commands = TIMED | {"latent": "id = level carry", "imputations": 1}
    absent = converged(AUTOREGRESSION, data[~gone].sample(frac=1, random_state=0), **commands)
    blank = converged(AUTOREGRESSION, data.assign(y=data.y.mask(gone)), **commands)
    pd.testing.assert_frame_equal(absent.summary(), blank.summary())
    assert_recovers(absent, {("carry", "coefficient", "intercept"): 0.4, ("y", "variance"): 1})
    assert f"{gone.sum()} of them are absent occasions" in str(absent)
    assert len(absent.imputations[0]) == (~gone).sum()
    assert row(absent, "", "nonstationary", "share")["mean"] < 0.01
    assert row(absent, "y", "within_standardized", "y.lag")["median"] == pytest.approx(
        0.4, abs=0.08
    )


def test_trailing_empty_rows_are_imputed_forward_in_time():
    data = diary(carry=0.7).assign(y=lambda frame: frame.y.mask(frame.t > 19))
    fit = quick(AUTOREGRESSION, data, latent="id = level carry", imputations=1, **TIMED)
    wide = fit.imputations[0].pivot(index="id", columns="t", values="y")
    assert "800 rows have no observed value" in fit.warnings[0]
    assert wide.notna().all().all()
    assert wide[19].corr(wide[20]) > 0.6


def test_a_single_series_of_order_two_and_a_random_walk():
    rng, y = np.random.default_rng(2), [0.0, 0.0]
    for _ in range(600):
        y.append(1 + 0.5 * y[-1] - 0.3 * y[-2] + rng.normal())
    data = pd.DataFrame({"y": y, "t": range(602), "walk": rng.normal(size=602).cumsum()})
    fit = converged("y ~ y.lag1 y.lag2", data.assign(y=data.y.mask(data.t % 9 > 6)), timeid="t")
    assert_recovers(
        fit, {("y", "coefficient", "y.lag1"): 0.5, ("y", "coefficient", "y.lag2"): -0.3}
    )
    assert (
        row(converged("walk ~ walk.lag@1.01", data, timeid="t"), "walk", "variance")["median"] < 1.3
    )
    assert (
        0.005
        < row(converged("walk ~ walk.lag", data, timeid="t"), "", "nonstationary", "share")["mean"]
        < 0.9
    )


def test_stability_matches_the_eigenvalues():
    for matrix in np.random.default_rng(0).normal(0, 0.55, (40, 3, 3)):
        found = evaluate(is_stable([[constant(x) for x in line] for line in matrix]), {})
        assert found == (abs(np.linalg.eigvals(matrix)).max() < 1)


def test_lags_of_a_factor_and_of_a_latent_response():
    rng, data = np.random.default_rng(3), diary(1, 800)
    state = data.y - data.y.mean()
    data = data.assign(
        o=np.digitize(state, [-0.8, 0.2, 1]), **{f"v{j}": rng.normal(state, 0.6) for j in (1, 2, 3)}
    )
    carry = state.autocorr()
    factor = converged("f -> v1:v3; f ~ f.lag", data, timeid="t", latent="f")
    response = converged("o ~ o.latent.lag", data, timeid="t", ordinal="o")
    assert factor.converged
    assert response.converged
    assert_recovers(factor, {("f", "coefficient", "f.lag"): carry})
    assert_recovers(response, {("o", "coefficient", "o.latent.lag"): carry})


@pytest.mark.parametrize(
    ("options", "expected"),
    [(None, [0, 0, 0, 0, 0, 0, 0, 1, 0, 1]), ("nodrop", [0, 0, 0, 0, 0, 0, 0, 1, np.nan, 0, 1])],
)
def test_dropout(options, expected):
    data = pd.DataFrame(
        {
            "id": [1] * 5 + [2] * 4 + [3],
            "t": [1, 2, 3, 4, 5, 1, 2, 3, 4, 1],
            "y": [1, np.nan, 2, 4, 3, 5, 2, np.nan, np.nan, 3],
        }
    )
    model = build(
        "y ~ t x | 1@0; d ~ y | 1@0",
        data.assign(x=np.sin(data.index)),
        dropout="d = y",
        options=options,
        **TIMED,
    )
    np.testing.assert_array_equal(model.variables["d"].values, expected)


def test_a_meta_analysis_has_clusters_of_one_row():
    rng = np.random.default_rng(3)
    v = rng.uniform(0.02, 0.3, 60)
    studies = pd.DataFrame({"id": range(60), "v": v, "y": rng.normal(0.4, np.sqrt(0.1 + v))})
    text = "u ~ 1; y ~ 1@u; LATENT: id = u; CLUSTERID: id;"
    fit = converged(f"var(y) ~ 1@0 (ln(v))@1; {text}", studies)
    weights = 1 / (v + row(fit, "u", "variance")["median"])
    mean = row(fit, "u", term="intercept")
    assert mean["mean"] == pytest.approx(np.average(studies.y, weights=weights), abs=0.01)
    assert mean.sd == pytest.approx(weights.sum() ** -0.5, rel=0.08)
    with pytest.raises(DataError, match="every cluster has one row"):
        build(text, studies)


DATA = pupils(20)


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("y ~ x", DATA.assign(id=DATA.id.mask(DATA.index == 7)), "'id' is missing in row 7"),
        ("y ~ x", DATA.assign(id=DATA.index), "every cluster has one row"),
        (
            "y ~ y.lag; TIMEID: t",
            DATA.assign(t=DATA.t.mask(DATA.index == 9, 2)),
            "'t' is 2 twice in id c1",
        ),
        ("y ~ y.lag; TIMEID: t", DATA.assign(t=DATA.t * 86_400_000), "empty occasions"),
        ("y ~ y.lag; TIMEID: t", DATA.assign(t=DATA.t / 2), "no whole number in rows 1, 3"),
        (
            "y ~ y.lag x; TIMEID: t; FIXED: x",
            DATA[DATA.t != 3],
            "FIXED but missing in absent occasions",
        ),
        ("y ~ x | x; DEFAULTS: blimp", DATA[:32], "informed by 4 clusters"),
    ],
)
def test_faults_in_the_data(text, data, message):
    with pytest.raises(DataError, match=message):
        build(f"{text}; CLUSTERID: id", data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w ~ x", "'x' varies within them"),
        ("y ~~ w", "different levels"),
        ("y ~ w | w", "does not vary within"),
        ("y ~ x | x[top]", "no cluster identifier"),
        ("y ~ w.mean", "needs clusters above"),
        ("y ~ w.lag; TIMEID: t", "has no lag"),
        ("y.lag ~ x; TIMEID: t", "cannot be modelled itself"),
        ("y ~ x; w ~ u; RANDOMEFFECT: u = y | x [id]", "MODEL does not have"),
    ],
)
def test_faults_in_the_script(text, message):
    with pytest.raises(ScriptError, match=message):
        build(text, DATA, clusterid="id")
