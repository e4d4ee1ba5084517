"""Fit indices, information criteria, implied moments and effects."""

import numpy as np
import pandas as pd
import pytest
from helpers import converged, quick, row, survey
from scipy import stats

import facsem
from facsem.results.assessment.normal_data import fit_normal

ITEMS = [f"v{j}" for j in range(1, 7)]
ONE, TWO = ("f -> v1:v6;", "f"), ("f -> v1:v3; g -> v4:v6; f ~~ g;", "f g")


def two_factors(n, missing=0.0):
    rng = np.random.default_rng(3)
    factors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).repeat(3, axis=1)
    data = pd.DataFrame(factors + 0.8 * rng.normal(size=(n, 6)), columns=ITEMS)
    return data.mask(
        (rng.random(data.shape) < missing) & (data[["v1"]].to_numpy() > 0) & (data.columns != "v1")
    )


def fitted(model, data, **keywords):
    return quick(model[0], data, latent=model[1], burn=100, iterations=600, **keywords)


@pytest.mark.parametrize("kind", ["complete", "incomplete", "ordinal"])
def test_the_indices_tell_a_right_model_from_a_wrong_one(kind):
    data, commands = two_factors(500, 0.4 * (kind == "incomplete")), {}
    if kind == "ordinal":
        data, commands = np.sign(data.round()), {"ordinal": ITEMS}
    right, wrong = (fitted(model, data, **commands) for model in (TWO, ONE))
    good, bad = right.fit_indices().estimate, wrong.fit_indices().estimate
    assert (good.df, bad.df) == (8, 9)
    assert 0.1 < good.ppp < 0.9 and good.rmsea < 0.05 and min(good[["cfi", "tli", "ifi"]]) > 0.97
    assert bad.ppp < 0.001 and bad.rmsea > 0.1 and max(bad[["cfi", "tli", "ifi"]]) < 0.9
    assert right.residual_correlations().abs().max(axis=None) < 0.08
    assert wrong.residual_correlations().abs().max(axis=None) > 0.15
    table = facsem.compare(wrong=wrong, right=right)
    assert list(table.index) == ["right", "wrong"]
    assert table.difference.wrong > 3 * table.difference_se.wrong
    assert set(table.integration) == {"numerical" if commands else "exact"}


def test_the_indices_are_near_those_of_maximum_likelihood():
    """A chain x -> m -> y leaves out one path, whose likelihood ratio has a closed form."""
    data = survey(3000)
    r = data[["x", "m", "y"]].corr().to_numpy()
    partial = (r[0, 2] - r[0, 1] * r[1, 2]) / np.sqrt((1 - r[0, 1] ** 2) * (1 - r[1, 2] ** 2))
    chi, baseline = -3000 * np.log(1 - partial**2), -3000 * np.log(np.linalg.det(r))
    fit = converged("m ~ x; y ~ m;", data)
    found = fit.fit_indices().estimate
    assert found.chi_square == pytest.approx(chi, abs=1.5)
    expected = {
        "rmsea": np.sqrt((chi - 1) / 3000),
        "cfi": 1 - (chi - 1) / (baseline - 3),
        "tli": (baseline / 3 - chi) / (baseline / 3 - 1),
        "ifi": (baseline - chi) / (baseline - 1),
    }
    assert found[[*expected]].to_dict() == pytest.approx(expected, abs=0.003)
    assert "RMSEA" in str(fit)


def test_the_criteria_of_a_regression():
    data = survey(300)
    fit = converged("y ~ x m;", data, options="fit")
    design = np.column_stack([np.ones(300), data.x, data.m])
    hat = design @ np.linalg.pinv(design)
    residuals, leverage = data.y - hat @ data.y, np.diag(hat)
    variance = (residuals @ residuals - residuals**2 / (1 - leverage)) / 294
    exact = stats.t.logpdf(
        residuals / (1 - leverage), 294, scale=np.sqrt(variance / (1 - leverage))
    )
    table = fit.information_criteria()
    assert table.value.to_numpy() == pytest.approx(-2 * exact.sum(), abs=1)
    assert table.parameters.to_numpy() == pytest.approx(4, abs=0.7)
    assert "integrated out exactly" in str(fit)
    assert fit.fit_indices().estimate.ppp == pytest.approx(0.5, abs=0.08)


def test_unlike_fits_are_not_compared():
    first = quick("y ~ x;")
    for other, reason in [
        (quick("y ~ x; m ~ x;"), "different outcomes"),
        (quick("y ~ x;", survey(seed=1)), "different values"),
        (quick("y ~ x;", survey().assign(id=np.arange(200) // 5), clusterid="id"), "clusters"),
        ("y ~ x;", "two fits"),
    ]:
        with pytest.raises(facsem.FacsemError, match=reason):
            facsem.compare(first, other)
    with pytest.raises(facsem.FacsemError, match="continuous"):
        facsem.compare(quick("o ~ x;"), quick("o ~ x;", ordinal="o"))


def test_a_saturated_model_implies_the_sample_moments():
    data = survey(2000)
    means, covariances = converged("m ~ x; y ~ m x;", data, center="x").implied_moments()
    assert list(means.index) == ["m", "y", "x"]
    assert np.allclose(means, data[means.index].mean(), atol=0.01)
    assert np.allclose(covariances, data[means.index].cov(), atol=0.02)


@pytest.mark.parametrize(("text", "nominal"), [("y ~ x m x*m", None), ("y ~ x g", "g")])
def test_a_regression_on_terms_of_incomplete_predictors_is_saturated(text, nominal):
    found = converged(text, survey(300, missing=0.1), nominal=nominal).fit_indices().estimate
    assert found.ppp == pytest.approx(0.5, abs=0.08)
    assert found.chi_square == pytest.approx(0, abs=1.5)


def test_em_matches_the_closed_form_under_monotone_gaps():
    data = survey(400)
    seen = data[data.x < 0.5]
    found = fit_normal(np.array([data.x, data.y.where(data.x < 0.5)]))
    slope, intercept = np.polyfit(seen.x, seen.y, 1)
    residuals = seen.y - intercept - slope * seen.x
    assert found.regression(1)[0][0] == pytest.approx([intercept, slope], abs=1e-4)
    assert found.conditional(1) == pytest.approx(
        stats.norm.logpdf(residuals, 0, residuals.std(ddof=0)).sum()
    )


def test_a_nonlinear_model_has_no_indices_and_says_why():
    fit = quick("m ~ x; y ~ x m x*m;", options="fit")
    with pytest.raises(facsem.FacsemError, match="differ between rows"):
        fit.fit_indices()
    assert "Left out" in str(fit) and "WAIC" in str(fit)


def test_effects_sum_the_paths():
    fit = quick(
        "m ~ x@a g; v1 ~ m@b x@c; y ~ v1@e m@f x@h;",
        nominal="g",
        parameters="through = a*b*e + a*f + c*e; whole = through + h",
    )
    table = fit.effects().set_index(["source", "outcome", "effect"])["median"]
    assert table["x", "y", "indirect"] == pytest.approx(
        row(fit, "", "derived", "through")["median"]
    )
    assert table["x", "y", "total"] == pytest.approx(row(fit, "", "derived", "whole")["median"])
    assert table["g.2", "y", "direct"] == 0 != table["g.2", "y", "indirect"]
    assert len(fit.effects("X", "y")) == 3
    with pytest.raises(facsem.FacsemError, match="did you mean 'v1'"):
        fit.effects(outcome="v11")


@pytest.mark.parametrize("text", ["m ~ x; y ~ m w m*w;", "d ~ x; y ~ d;", "ln(o) ~ x; y ~ o;"])
def test_an_effect_that_is_no_one_number_is_given_only_as_a_natural_one(text):
    table = quick(text, ordinal="d").effects("x", "y").set_index("effect")["median"]
    assert np.isnan(table["total"]) and np.isfinite(table["natural total"])
