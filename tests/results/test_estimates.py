from itertools import pairwise

import numpy as np
import pytest
from helpers import converged, quick, row, survey

DATA = survey(400)


@pytest.fixture(scope="module")
def fit():
    return converged(
        "m ~ x@a; y ~ 1@b0 m@b x@c d@e x*d@k; f -> v1:v3; v1 ~~ y; o ~ x",
        DATA,
        latent="f",
        ordinal="d o",
        fixed="d",
        parameters="half = .5; indirect = a * b; whole = m.totalvar; part = m.coefvar / whole",
        simple=["x | d", "m | x", "m | x @ quartile", "(c + k * d) * half | d"],
        waldtest=["a = 0", "b = c; c = e; b = e", "y ~ m x"],
    )


def draws(fit, kind, name):
    return fit.to_arviz().posterior[kind].sel({f"{kind}_name": name}).values.ravel()


def test_the_table_has_the_agreed_columns_and_fixed_rows(fit):
    table = fit.summary()
    assert (
        " ".join(table.columns)
        == "outcome kind term label median mean sd lower upper ess_bulk ess_tail rhat"
    )
    assert not table.duplicated(["outcome", "kind", "term"]).any()
    for key, value in {
        ("v1", "coefficient", "f"): 1,
        ("o", "threshold", "1"): 0,
        ("", "derived", "half"): 0.5,
    }.items():
        assert list(row(fit, *key)[["median", "sd"]]) == [value, 0]
        assert np.isnan(row(fit, *key).rhat)
    assert row(fit, "m", term="x").label == "a"


def test_derived_quantities_are_computed_draw_by_draw(fit):
    a, b = draws(fit, "coefficient", "m ~ x"), draws(fit, "coefficient", "y ~ m")
    np.testing.assert_allclose(draws(fit, "derived", "indirect"), a * b)
    whole = a**2 * DATA.x.var() + draws(fit, "variance", "m")
    np.testing.assert_allclose(draws(fit, "derived", "whole"), whole)
    np.testing.assert_allclose(
        draws(fit, "standardized", "m ~ x"), a * DATA.x.std() / np.sqrt(whole)
    )
    np.testing.assert_allclose(draws(fit, "r2", "m: coefficients"), draws(fit, "derived", "part"))
    covariance = draws(fit, "correlation", "v1 ~~ y") * np.sqrt(
        draws(fit, "variance", "v1") * draws(fit, "variance", "y")
    )
    np.testing.assert_allclose(draws(fit, "covariance", "v1 ~~ y"), covariance)


def test_conditional_effects(fit):
    b0, c, e, k = (
        draws(fit, "coefficient", f"y ~ {term}") for term in ("intercept", "x", "d", "x*d")
    )
    expected = {
        "y: x | d = 1": c + k,
        "y: intercept for x | d = 1": b0 + e,
        "y: intercept for m | x = +1 SD": b0 + c * (DATA.x.mean() + DATA.x.std()),
        "y: intercept for m | x = 25th percentile": b0 + c * DATA.x.quantile(0.25),
        "(c+k*d)*half | d = 1": (c + k) / 2,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(draws(fit, "simple", name), values)


def test_wald_tests(fit):
    tests, a = fit.wald_tests(), row(fit, "m", term="x")
    assert list(tests.df) == [1, 2, 2]
    assert tests.statistic[0] == pytest.approx((a["mean"] / a.sd) ** 2)
    assert tests.hypothesis[2] == "y ~ d = 0; y ~ x*d = 0"


def test_latent_scores_follow_the_indicators(fit):
    scores = fit.latent_scores()
    assert scores.f.corr(DATA[["v1", "v2", "v3"]].sum(axis=1)) > 0.98
    assert scores["f.sd"].between(0.3, 0.5).all()


def test_arviz_takes_the_draws_and_agrees(fit):
    import arviz

    table = arviz.summary(fit.to_arviz(), var_names=["coefficient"], round_to="none")
    ours = row(fit, "y", term="x*d")
    assert table.loc["coefficient[y ~ x*d]", "ess_bulk"] == pytest.approx(ours.ess_bulk)


def test_the_report_has_every_part(fit):
    lines = str(fit).splitlines()
    titles = [title for title, rule in pairwise(lines) if rule.startswith("---")]
    assert titles == [
        *("Convergence", "Data", "Model", "Priors", "Estimates", "Covariances and correlations"),
        *("Standardized estimates", "Variance explained (R2)", "Derived quantities"),
        *("Conditional effects", "Predictor model", "Wald tests"),
    ]
    assert "    v1 ~ 1 f@1   [normal]" in lines
    assert max(map(len, lines)) <= 100


def test_the_predictor_model_is_reported_as_regressions_on_all_the_others():
    fit = converged("y ~ x m w", DATA, center="x", fixed="w")
    design = np.column_stack([np.ones(400), DATA.m, DATA.w])
    slopes, (squares,), *_ = np.linalg.lstsq(design, DATA.x)
    found = [
        row(fit, "x", f"predictor_{kind}", term)["median"]
        for kind, term in [
            ("coefficient", "m"),
            ("coefficient", "w"),
            ("variance", ""),
            ("mean", ""),
        ]
    ]
    np.testing.assert_allclose(found, [*slopes[1:], squares / 400, DATA.x.mean()], atol=0.012)


def test_a_model_with_nothing_to_estimate_still_imputes():
    fit = quick("y ~ 1@0 w@1; y@1", survey(missing=0.2), imputations=2)
    assert fit.imputations[1].y.notna().all()
    assert "no free parameter" in str(fit)
