"""Variances fixed at 0: the model is sampled in its reduced form, and reported as written."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, build, converged, quick, row, survey

import facsem
from facsem.errors import ScriptError

SINGLE = "f -> m; m@0; f ~ x; y ~ f x;"


@pytest.fixture(scope="module")
def single():
    return converged(SINGLE, survey(missing=0.1), latent="f", imputations=2, options="savelatent")


def test_a_single_indicator_is_its_latent(single):
    plain = converged("m ~ x; y ~ m x;", survey(missing=0.1))
    for ours, theirs in [
        (("y", "coefficient", "f"), ("y", "coefficient", "m")),
        (("f", "variance"), ("m", "variance")),
        (("f", "standardized", "x"), ("m", "standardized", "x")),
        (("y", "r2", "coefficients"), ("y", "r2", "coefficients")),
    ]:
        a, b = row(single, *ours), row(plain, *theirs)
        assert a["mean"] == pytest.approx(b["mean"], abs=0.15 * b.sd)
        assert a.sd == pytest.approx(b.sd, rel=0.1)
    assert row(single, "m", "variance")["mean"] == 0
    assert row(single, "m", "r2", "coefficients")["mean"] == pytest.approx(1)
    assert row(single, "m", "standardized", "f")["mean"] == pytest.approx(1)
    assert single.degrees_of_freedom == plain.degrees_of_freedom


def test_the_likelihood_has_the_jacobian_of_a_determined_latent():
    fits = quick("f -> m@2; m@0; y ~ f;", latent="f"), quick("m ~ 1; y ~ m;")
    ours, theirs = (each.information_criteria().value["waic"] for each in fits)
    assert ours == pytest.approx(theirs, abs=3)  # without it, they would differ by 400 log(2)


def test_a_determined_latent_has_scores_and_imputations(single, tmp_path):
    data, intercept = survey(missing=0.1), row(single, "m", "coefficient", "intercept")
    scores, seen = single.latent_scores(), data.m.notna()
    assert (scores.f - data.m + intercept["mean"])[seen].abs().max() < 0.2 * intercept.sd
    assert scores["f.sd"][seen].to_numpy() == pytest.approx(intercept.sd, rel=0.15)
    assert scores["f.sd"][~seen].min() > 0.5
    completed = single.imputations[0].dropna(subset="f.latent")
    assert np.ptp(completed.m - completed["f.latent"]) < 1e-9
    single.save(tmp_path / "fit.npz")
    assert facsem.load(tmp_path / "fit.npz").latent_scores().equals(scores)


def test_moments_effects_and_predictions_are_those_of_the_written_model(single):
    covariances = single.implied_moments().covariances
    assert covariances.m.to_numpy() == pytest.approx(covariances.f.to_numpy())
    effects = single.effects("x", "m").set_index("effect")["mean"]
    slope = row(single, "f", "coefficient", "x")["mean"]
    assert effects["indirect"] == pytest.approx(slope)
    predicted = single.predict(pd.DataFrame({"x": [0.0, 1.0]}), "m")
    assert np.diff(predicted["mean"])[0] == pytest.approx(slope, abs=0.1)


def test_latent_changes_with_no_residual_are_a_growth_curve():
    shared = "1 -> v1:v4@0; v1:v4@e; t1 ~ 1; s ~ 1; t1 ~~ s;"
    changes = converged(
        "{k in 1:4}: t[k] -> v[k]; {k in 2:4}: t[k] ~ t[k-1]@1 s@1; t2:t4@0;" + shared,
        latent="t1:t4 s",
    )
    curve = converged("{k in 1:4}: v[k] ~ t1@1 s@[k-1];" + shared, latent="t1 s")
    for key in [("s", "coefficient", "intercept"), ("t1", "variance"), ("v1", "variance")]:
        expected = row(curve, *key)
        assert row(changes, *key)["mean"] == pytest.approx(expected["mean"], abs=0.25 * expected.sd)
    assert changes.fit_indices().estimate["chi_square"] == pytest.approx(
        curve.fit_indices().estimate["chi_square"], abs=1
    )
    scores = changes.latent_scores()
    assert (scores.t4 - scores.t1 - 3 * scores.s).abs().max() < 0.1


def test_an_ordinal_indicator_with_no_residual_is_a_probit_outcome():
    data = survey(missing=0.1)
    latent = converged("f -> o; o@0; f@1; f ~ x; y ~ f;", data, latent="f", ordinal="o")
    plain = converged("o ~ x; y ~ o.latent;", data, ordinal="o")
    assert_same_posterior(latent, plain, ("threshold",))


def test_a_cluster_level_latent_with_no_residual_is_a_fixed_effect():
    data = survey().assign(id=np.arange(200) // 10, w=lambda d: d.groupby("id").w.transform("max"))
    fit = quick("y ~ x; y[id] ~ w; y[id]@0;", data, clusterid="id", iterations=1000)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(200), data.x, data.w]), data.y)[0]
    found = row(fit, "y[id]", "coefficient", "w")
    assert found["mean"] == pytest.approx(slopes[2], abs=0.15 * found.sd)
    assert fit.latent_scores("id")["y[id]"].to_numpy() == pytest.approx(
        found["mean"] * data.w[::10].to_numpy(), abs=0.1
    )


def test_a_variable_with_no_residual_covaries_with_nothing():
    model = build("{k in 1:4}: v[k] ~ 1@0 i@1 s@[k]; i ~ 1; s ~ 1; i ~~ s; s@0;", latent="i s")
    assert "'s' has a variance of 0, so its covariances are 0 too." in model.notes
    assert model.degrees_of_freedom == 14 - 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f -> v1:v3; y ~ x; y@0;", "'y' has a variance of 0, but has no latent left"),
        ("f -> v1:v3; v1@0; v2@0;", "has no latent left"),
        ("f -> v1:v3; v1 ~ v2; v1@0;", "feedback loop"),
        ("f -> v1:v3; v1@0; v1 ~~ v2@0.3;", "can only be 0"),
        ("f -> v1@a v2 v3; f ~ x; f@0;", "has no scale"),
        ("f -> v1:v3; f@0;", "not identified"),
    ],
)
def test_an_impossible_zero_variance_is_refused(text, message):
    with pytest.raises(ScriptError, match=message):
        build(text, latent="f")


@pytest.mark.parametrize("log_variance", ["1@0 x", "1@0.5 x"])
def test_a_log_variance_of_zero_is_no_variance_of_zero(log_variance):
    text = "v1 v2 v3 ~ f; f ~ 1@0 x; var(f) ~ {};"
    assert len(build(text.format(log_variance), survey(), latent="f").latents) == 1
    with pytest.raises(facsem.ScriptError, match="no scale"):
        facsem.Model(text.format("1 x"), survey(), latent="f")
