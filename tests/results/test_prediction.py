"""Predictions, scores of new rows and marginal effects, against formulas written out here."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick, survey
from scipy import special, stats

import facsem

NEW = pd.DataFrame({"x": [-1.0, 0.5, 2.0], "d": [0, 1, 1], "g": [1, 2, 3]}, index=list("abc"))
X = NEW.x.to_numpy()
DATA = survey(300).assign(
    pos=lambda d: np.exp(0.5 * d.m), semi=lambda d: d.d * np.exp(0.5 * d.m), id=np.arange(300) // 10
)


def fitted(text, data=DATA, **keywords):
    fit = quick(text, data, **{"burn": 100, "iterations": 300} | keywords)
    return fit, {
        key.key: posterior_of(fit).sampled.draws[key].reshape(-1, 1)
        for key in posterior_of(fit).sampled.model.parameters
    }


def test_a_regression_has_the_classical_intervals():
    fit = quick(
        "y ~ z g;",
        DATA,
        nominal="g",
        transform="z = (x - mean(x)) / sd(x)",
        center="g",
        iterations=2000,
    )
    found = fit.predict(NEW.assign(y=99))
    design, new = (np.column_stack([d.x**0, d.x, d.g == 2, d.g == 3]) for d in (DATA, NEW))
    slopes, (squares,) = np.linalg.lstsq(design, DATA.y)[:2]
    leverage = np.diag(new @ np.linalg.inv(design.T @ design) @ new.T)
    assert list(found.index) == list("abc") and np.allclose(found["mean"], new @ slopes, atol=0.03)
    assert np.allclose(
        found.upper - found.lower, 3.93 * np.sqrt(squares / 296 * leverage), rtol=0.12
    )
    width = found.observation_upper - found.observation_lower
    assert np.allclose(width, 3.93 * np.sqrt(squares / 296 * (1 + leverage)), rtol=0.12)


FAMILIES = {
    "logit": ("logit(d) ~ 1@a x@b;", {"ordinal": "d"}, lambda p, e: [special.expit(e)]),
    "probit": ("d ~ 1@a x@b;", {"ordinal": "d"}, lambda p, e: [special.ndtr(e)]),
    "ordinal": (
        "o ~ 1@a x@b;",
        {"ordinal": "o"},
        lambda p, e: np.diff(
            [0 * e, *(special.ndtr(c - e) for c in (0, p["o | t2"], p["o | t3"])), e**0], axis=0
        ),
    ),
    "count": ("o ~ 1@a x@b;", {"count": "o"}, lambda p, e: [np.exp(e)]),
    "lognormal": ("ln(pos) ~ 1@a x@b; pos@v;", {}, lambda p, e: [np.exp(e + p["v"] / 2)]),
    "two-part": (
        "ln(semi) ~ 1@a x@b; semi@v; semi.nonzero ~ 1@c;",
        {"twopart": "semi"},
        lambda p, e: [special.ndtr(p["c"]) * np.exp(e + p["v"] / 2)],
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_on_its_own_scale(name):
    text, commands, formula = FAMILIES[name]
    fit, p = fitted(text, **commands)

    def at(x):
        return np.array(formula(p, p["a"] + p["b"] * x))

    assert np.allclose(fit.predict(NEW)["mean"], at(X).mean(axis=1).ravel())
    x = DATA.x.to_numpy()
    slopes = ((at(x + 1e-5) - at(x - 1e-5)) / 2e-5).mean(axis=(1, 2))
    assert np.allclose(fit.marginal_effects()["mean"], slopes)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_nominal_outcome_with_a_binary_predictor(link):
    fit, _ = fitted(f"{link}(g) ~ d;", nominal="g", ordinal="d", fixed="d")
    shares = pd.crosstab(DATA.g, DATA.d, normalize="columns")
    assert np.allclose(fit.predict(NEW[:2])["mean"], shares.to_numpy().ravel(), atol=0.02)
    assert np.allclose(fit.marginal_effects()["mean"], shares[1] - shares[0], atol=0.03)


def test_an_absent_mediator_is_averaged_over_and_a_descendant_is_not_used():
    fit, p = fitted(
        "m ~ 1@a x@b; m@v; d ~ 1@c m@e;", DATA.assign(d=0 + (DATA.y > 1.5)), ordinal="d"
    )
    exact = special.ndtr(
        (p["c"] + p["e"] * (p["a"] + p["b"] * X)) / np.sqrt(1 + p["e"] ** 2 * p["v"])
    )
    found = fit.predict(NEW).set_index("outcome")["mean"]
    assert np.allclose(found["d"], exact.mean(axis=0), atol=0.015)
    assert np.allclose(found["m"], (p["a"] + p["b"] * X).mean(axis=0))


def test_an_absent_discrete_mediator():
    fit, p = fitted("logit(d) ~ 1@a x@b; y ~ 1@c d@e;", ordinal="d")
    exact = p["c"] + p["e"] * special.expit(p["a"] + p["b"] * X)
    assert np.allclose(fit.predict(NEW[["x"]], "y")["mean"], exact.mean(axis=0), atol=0.02)


@pytest.mark.parametrize("ordinal", [None, "v1:v3"])
def test_the_fitted_rows_as_new_ones_get_their_own_scores(ordinal):
    data = survey(200, missing=0.15).dropna(subset="v1")
    if ordinal:
        data = data.assign(**{f"v{j}": np.sign((data[f"v{j}"] - j).round()) for j in (1, 2, 3)})
    fit = quick(
        "f -> v1:v3; f ~ x; y ~ f f^2;",
        data,
        latent="f",
        ordinal=ordinal,
        burn=200,
        iterations=3000,
    )
    fit = fit.rescale("integer") if ordinal else fit
    old, new = fit.latent_scores()[:40], fit.latent_scores(data=data[:40])
    assert (abs(new.f - old.f) < 0.3 * old["f.sd"]).all()
    assert np.allclose(new["f.sd"], old["f.sd"], rtol=0.25)


def test_a_latent_predicts_through_its_indicators():
    data = DATA.assign(y=DATA.v1 + DATA.v2 + DATA.w)
    found = fitted("f -> v1:v4; y ~ f;", data, latent="f")[0].predict(data, "y")
    assert np.corrcoef(found["mean"], data.y)[0, 1] > 0.8
    assert data.y.between(found.observation_lower, found.observation_upper).mean() > 0.92


@pytest.mark.parametrize(
    "commands", [{}, {"center": "groupmean = x"}, {"center": "groupmean = x", "fixed": "x"}]
)
def test_a_known_cluster_lends_its_effect_and_a_new_one_does_not(commands):
    data = DATA.assign(y=DATA.y + 5 * np.sin(DATA.id), id=DATA.id.map("c{}".format))
    fit, _ = fitted("y ~ x;", data, clusterid="id", **commands)
    found = fit.predict(pd.DataFrame({"x": 0.0, "id": ["c11", "elsewhere", "c8", None]}))
    means = data.groupby("id").y.mean()
    assert np.allclose(
        found["mean"], [means["c11"], data.y.mean(), means["c8"], data.y.mean()], atol=0.7
    )
    width = found.observation_upper - found.observation_lower
    assert width[1] > 2 * width[0]


def test_marginal_effects_average_over_latents():
    data = DATA.assign(d=0 + (DATA.v1 + DATA.v2 - 3 + 2 * DATA.w > 0))
    fit, p = fitted("f -> v1:v4; f@v; d ~ 1@a f@b;", data, latent="f", ordinal="d")
    spread = np.sqrt(1 + p["b"] ** 2 * p["v"])
    exact = np.mean(p["b"] * stats.norm.pdf(p["a"] / spread) / spread)
    assert fit.marginal_effects("d")["mean"].item() == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize(
    ("new", "options", "reason"),
    [
        (NEW.assign(g=7), {}, "category 7"),
        (NEW.drop(columns="x"), {}, "'x' has no distribution"),
        (NEW.assign(x="high"), {}, "holds text"),
        (NEW[["d"]], {}, "no value of the model's variables"),
        (NEW, {"outcomes": "yy"}, "did you mean 'y'"),
        (NEW, {"level": 95}, "between 0 and 1"),
    ],
)
def test_faulty_new_data(new, options, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick("y ~ x g;", nominal="g").predict(new, **options)


def test_marginal_effects_do_not_depend_on_the_imputations_that_a_fit_keeps():
    data = DATA.assign(x=DATA.x.mask(DATA.index % 4 == 0))
    effects = [
        quick("d ~ x w;", data, ordinal="d", iterations=300, **kept).marginal_effects("d")
        for kept in ({}, {"imputations": 5})
    ]
    pd.testing.assert_frame_equal(*effects)
