"""Feedback loops: their likelihood, what is reported of them, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, converged, posterior_of, quick, row
from scipy import stats

import facsem

LOOP = "a ~ b x; b ~ a w; a ~~ b;"
RESIDUALS = np.array([[1.0, 0.3], [0.3, 0.8]])


def loop_data(n=400, there=0.5, back=0.4, seed=0):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=(2, n))
    outside = rng.multivariate_normal([1, 2], RESIDUALS, n).T + np.array([x, 0.8 * w])
    a, b = np.linalg.solve([[1, -there], [-back, 1]], outside)
    return pd.DataFrame({"a": a, "b": b, "x": x, "w": w, "z": 0.5 * a + rng.normal(size=n)})


@pytest.fixture(scope="module")
def fit():
    data = loop_data()
    data.loc[::7, "a"] = np.nan
    return converged(f"{LOOP} z ~ a;", data)


def draws_of(fit):
    return {
        key.key: x.ravel() for key, x in posterior_of(fit).sampled.draws.items() if not key.args
    }


def test_a_loop_with_missing_values_is_recovered(fit):
    truth = {("a", "coefficient", "b"): 0.5, ("b", "coefficient", "a"): 0.4}
    assert_recovers(fit, truth | {("a", "covariance", "b"): 0.3, ("b", "variance"): 0.8})
    assert fit.converged
    assert fit.warnings == ()
    assert fit.degrees_of_freedom == 3
    assert fit.fit_indices().loc["rmsea", "estimate"] < 0.08


def test_total_effects_go_round_the_loop(fit):
    draws, table = draws_of(fit), fit.effects().set_index(["source", "outcome", "effect"])["mean"]
    multiplier = 1 / (1 - draws["a ~ b"] * draws["b ~ a"])
    expected = {
        ("x", "a"): draws["a ~ x"] * multiplier,
        ("w", "z"): draws["b ~ w"] * draws["a ~ b"] * multiplier * draws["z ~ a"],
        ("b", "a"): draws["a ~ b"] * multiplier,
        ("a", "a"): multiplier - 1,
    }
    for pair, values in expected.items():
        assert table[*pair, "total"] == pytest.approx(values.mean())


def test_standardized_estimates_use_the_implied_variances(fit):
    variances = np.diag(fit.implied_moments().covariances.loc[["a", "b"], ["a", "b"]])
    slope, residual = row(fit, "a", term="b")["mean"], row(fit, "a", "variance")["mean"]
    assert variances[1] == pytest.approx(loop_data().b.var(), rel=0.06)
    standardized = slope * np.sqrt(variances[1] / variances[0])
    assert row(fit, "a", "standardized", "b")["mean"] == pytest.approx(standardized, abs=0.005)
    share = row(fit, "a", "r2", "residual variation")["mean"]
    assert share == pytest.approx(residual / variances[0], abs=0.005)


def test_predictions_come_from_the_reduced_form(fit):
    new = loop_data(500, seed=1)
    found = fit.predict(new, "a")
    assert np.abs(found["mean"] - (2 + new.x + 0.4 * new.w) / 0.8).mean() < 0.2
    inside = new.a.between(found.observation_lower, found.observation_upper)
    assert 0.92 < inside.mean() < 0.98


def test_the_likelihood_has_the_jacobian():
    data = loop_data(40)
    short = quick(LOOP, data)
    p = {name: x.mean() for name, x in draws_of(short).items()}
    residuals = np.column_stack(
        [
            data.a - p["a ~ 1"] - p["a ~ b"] * data.b - p["a ~ x"] * data.x,
            data.b - p["b ~ 1"] - p["b ~ a"] * data.a - p["b ~ w"] * data.w,
        ]
    )
    between = p["cor(a, b)"] * np.sqrt(p["var(a)"] * p["var(b)"])
    normal = stats.multivariate_normal(cov=[[p["var(a)"], between], [between, p["var(b)"]]])
    expected = normal.logpdf(residuals) + np.log(abs(1 - p["a ~ b"] * p["b ~ a"]))
    assert posterior_of(short).assessor.own.likelihood(50).at_mean == pytest.approx(expected)


def test_an_unstable_loop_is_found_and_warned_of():
    with pytest.warns(facsem.FacsemWarning, match="loop of 'a' and 'b' is unstable"):
        unstable = converged(LOOP, loop_data(there=1.5, back=1.2))
    assert_recovers(unstable, {("a", "coefficient", "b"): 1.5, ("b", "coefficient", "a"): 1.2})


def test_latent_members_in_groups():
    data, rng = loop_data(600), np.random.default_rng(1)
    items = {f"{f}{k}": data[f] + 0.7 * rng.normal(size=600) for f in "ab" for k in (1, 2, 3)}
    data = data[["x", "w"]].assign(**items, half=np.arange(600) % 2)
    text = f"a -> a1:a3; b -> b1:b3; {LOOP}"
    both = converged(text, data, latent="a b", group="half", equal="slopes loadings")
    assert both.converged
    assert_recovers(
        both.groups[0], {("a", "coefficient", "b"): 0.5, ("b", "coefficient", "a"): 0.4}
    )
    assert both.groups[0].reliability()["median"].between(0.85, 0.99).all()


def test_the_diagram_has_both_paths(fit):
    labels = {text.get_gid() for text in fit.plot_diagram().texts}
    assert {"a to b", "b to a"} <= labels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ m x; m ~ y x; y ~~ m", "loop of 'y' and 'm' is not identified"),
        ("y ~ m x; m ~ y; y ~~ m; d ~ y*x; ORDINAL: d", "could settle 'y ~ m'. Such a slope needs"),
        ("y ~ m@1 x; m ~ y@1 w", "has no solution"),
        ("y ~ m*x; m ~ y w", r"the term 'm\*x' of 'y' is not linear"),
        ("y ~ d x; d ~ y w; ORDINAL: d", "must be normal, as 'd.latent' is"),
        ("y ~ d x; logit(d) ~ y w; ORDINAL: d", "'d' is a logi.* outcome"),
        ("y ~ m x; m ~ y w; var(y) ~ x", "the variance of 'y' is modelled"),
        ("y ~ m.mean x; m ~ y w; CLUSTERID: g", "the cluster mean of 'm' is used"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(facsem.ScriptError, match=message):
        build(text)
