"""Each family's density against scipy, and whole fits with each variable in each role."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, assert_same_posterior, build, converged, quick, row, survey
from scipy import special, stats

from facsem.algebra.expressions import column, constant, evaluate, parameter
from facsem.model.families.negative_binomial import NegativeBinomial, log_rising
from facsem.model.families.yeo_johnson import YeoJohnson


def test_log_rising_is_exact_at_any_size():
    a, n = column("a"), column("n")
    for start in (1e-6, 0.3, 7, 1e4, 1e13):
        counts = np.array([0, 1, 2, 40, 3000])
        expected = [np.log(start + np.arange(count)).sum() for count in counts]
        np.testing.assert_allclose(
            evaluate(log_rising(a, n), {a: start, n: counts}), expected, atol=1e-10
        )


@pytest.mark.parametrize("positive", [False, True])
def test_negative_binomial_density_and_draws(positive):
    counts = np.arange(positive, 400.0)
    (submodel,) = build("y ~ 1@b; y@a", pd.DataFrame({"y": counts}), count="y").submodels
    family, exact = NegativeBinomial(positive), stats.nbinom.pmf(counts, 1 / 0.8, 1 / (1 + 0.8 * 2))
    point = {column("y"): counts, parameter("b"): np.log(2), parameter("a"): 0.8}
    np.testing.assert_allclose(
        np.exp(evaluate(family.log_density(submodel), point)), exact / exact.sum(), atol=1e-12
    )
    drawn = family.draw(submodel, point, 50_000, np.random.default_rng(0))
    np.testing.assert_allclose(
        np.bincount(drawn.astype(int))[positive:][:8] / 50_000, exact[:8] / exact.sum(), atol=0.007
    )


@pytest.mark.parametrize("shape", [-0.5, 0, 0.6, 2, 2.5])
def test_yeo_johnson(shape):
    y, values, family = column("y"), np.linspace(-4, 9, 27), YeoJohnson(2)
    left, log_slope = family.left(y, constant(shape))
    np.testing.assert_allclose(
        evaluate(left, {y: values}), stats.yeojohnson(values - 2, shape), atol=1e-12
    )
    np.testing.assert_allclose(
        evaluate(family.invert_left(left, constant(shape)), {y: values}), values, atol=1e-10
    )
    slopes = (
        stats.yeojohnson(values - 2 + 1e-6, shape) - stats.yeojohnson(values - 2 - 1e-6, shape)
    ) / 2e-6
    np.testing.assert_allclose(np.exp(evaluate(log_slope, {y: values})), slopes, rtol=1e-5)


@pytest.mark.parametrize(
    "left", ["ln(p + 1)", "sqrt(p)", "(1 / p)", "(3 - 2 * p^2)", "logit(p / 100)"]
)
def test_a_fixed_transformation_equals_one_made_beforehand_and_imputes_on_the_raw_scale(left):
    data = survey(missing=0.1).assign(p=lambda frame: np.exp(frame.y / 4))
    fit = quick(f"{left} ~ w", data, imputations=1)
    before = quick("t ~ w", data, transform=f"t = {left}", imputations=1)
    np.testing.assert_allclose(fit.summary()["median"], before.summary()["median"])
    assert fit.imputations[0].p.notna().all()
    assert abs(fit.imputations[0].p[data.p.isna()].median() - data.p.median()) < 0.5


def _two_part(rng, mean, amounts):
    return np.where(rng.normal(0.5 + mean) > 0, amounts, 0)


def _positive_counts(rng, mean):
    candidates = rng.negative_binomial(2, 2 / (2 + np.exp(1 + mean)), (60, mean.size))
    return candidates[(candidates > 0).argmax(axis=0), np.arange(mean.size)]


# The left side, its commands, a draw given the linear predictor, and the row of its slopes.
FAMILIES = {
    "logit": ("logit(v)", {"ordinal": "v"}, lambda rng, e: (rng.logistic(e) > 0) * 1),
    "multinomial": (
        "v",
        {"nominal": "v"},
        lambda rng, e: rng.gumbel([0 * e, e, -e]).argmax(axis=0),
    ),
    "multinomial probit": (
        "probit(v)",
        {"nominal": "v"},
        lambda rng, e: rng.normal([0 * e, e, -e], 0.5**0.5).argmax(axis=0),
    ),
    "count": ("v", {"count": "v"}, lambda rng, e: rng.negative_binomial(2, 2 / (2 + np.exp(e)))),
    "hurdle": (
        "v",
        {"count": "v", "twopart": "v"},
        lambda rng, e: _two_part(rng, e, _positive_counts(rng, e)),
    ),
    "two-part": (
        "ln(v)",
        {"twopart": "v"},
        lambda rng, e: _two_part(rng, e, rng.lognormal(e, 0.5)),
    ),
    "log": ("ln(v)", {}, lambda rng, e: rng.lognormal(e, 0.5)),
    "Yeo-Johnson": (
        "yjt(v)",
        {},
        lambda rng, e: evaluate(
            YeoJohnson(0).invert_left(column("t"), constant(0.5)), {column("t"): rng.normal(e)}
        ),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_as_indicator_mediator_and_incomplete_predictor_in_a_product(name):
    left, commands, draw = FAMILIES[name]
    rng = np.random.default_rng(11)
    x, f = rng.normal(size=(2, 400))
    v = draw(rng, 0.4 * x + 0.6 * f)
    is_nominal = "nominal" in commands
    code, term, outcome = (v == 1, "v.1", "v.1") if is_nominal else (v, "v", "v")
    data = pd.DataFrame({"x": x, "v": v, "y": rng.normal(0.3 * code + 0.5 * f + 0.2 * code * x)})
    data = data.assign(**{f"i{j}": rng.normal(f, 0.6) for j in (1, 2, 3)}).mask(
        rng.random((400, 6)) < 0.15
    )
    fit = converged(
        f"f -> i1:i3; {left} ~ x f; y ~ {term} f {term}*x",
        data,
        latent="f",
        imputations=1,
        **commands,
    )
    assert fit.converged
    truth = {(outcome, "x"): 0.4, (outcome, "f"): 0.6, ("y", term): 0.3, ("y", f"{term}*x"): 0.2}
    assert_recovers(fit, {(a, "coefficient", b): value for (a, b), value in truth.items()})
    imputed = fit.imputations[0].v[data.v.isna()]
    assert stats.ks_2samp(imputed, data.v.dropna(), method="asymp").pvalue > 0.01


def test_ratios_and_offsets():
    rng = np.random.default_rng(2)
    x, time = rng.normal(size=500), rng.uniform(1, 10, 500)
    data = pd.DataFrame(
        {"x": x, "time": time, "n": rng.negative_binomial(2, 2 / (2 + time * np.exp(0.5 * x)))}
    )
    fit = converged(
        "n ~ x (ln(time))@1; logit(d) ~ x",
        data.assign(d=rng.logistic(x) > 0),
        count="n",
        ordinal="d",
    )
    assert_recovers(
        fit,
        {
            ("n", "rate_ratio", "x"): np.exp(0.5),
            ("n", "dispersion"): 0.5,
            ("n", "coefficient", "intercept"): 0,
            ("d", "odds_ratio", "x"): np.e,
        },
    )
    assert "Odds ratios" in str(fit)


def test_a_count_or_two_part_predictor_with_no_equation_gets_one():
    data = survey(missing=0.1).assign(
        n=lambda frame: (frame.o - 1).astype("Int64"), p=lambda frame: frame.m.clip(0)
    )
    fit = quick("y ~ n p x", data, count="n", twopart="p", center="n p", imputations=1)
    assert "n ~ 1 x   [negative binomial]" in str(fit)
    assert "p.nonzero ~ 1 x n" in str(fit)
    frame = fit.imputations[0]
    assert frame.n.dtype == "Int64"
    assert frame.n.min() == 0
    assert (frame.p[data.p.isna()] == 0).any()


def test_moderated_variances_of_a_latent_and_in_a_block():
    rng = np.random.default_rng(6)
    x = rng.normal(size=800)
    f, errors = (
        rng.normal(0, np.exp(0.3 * x)),
        rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 800).T,
    )
    data = pd.DataFrame(
        {"x": x, "a": errors[0] * np.exp(0.25 * f), "b": errors[1] * np.exp(-0.2 * x)}
    )
    data = data.assign(**{f"i{j}": rng.normal(f, 0.6) for j in (1, 2, 3)}).mask(
        rng.random((800, 6)) < 0.1
    )
    fit = converged("f -> i1:i3; var(f) ~ x; var(a) ~ f; var(b) ~ x; a ~~ b", data, latent="f")
    assert fit.converged
    slopes = {
        ("f", "log_variance", "x"): 0.6,
        ("a", "log_variance", "f"): 0.5,
        ("b", "log_variance", "x"): -0.4,
    }
    assert_recovers(fit, slopes | {("a", "correlation", "b"): 0.4, ("b", "variance"): np.exp(0.08)})


def test_a_selection_model_removes_the_bias():
    rng = np.random.default_rng(7)
    x = rng.normal(size=1500)
    y = rng.normal(x)
    data = pd.DataFrame({"x": x, "y": np.where(rng.normal(y - 1) > 0, np.nan, y)})
    assert_recovers(
        converged("y ~ x; y.missing ~ y", data),
        {("y", "coefficient", "intercept"): 0, ("y.missing", "coefficient", "y"): 1},
    )
    assert row(converged("y ~ x", data), "y", term="intercept").upper < -0.15


@pytest.mark.parametrize(
    ("text", "commands"),
    [("y ~ x m", {}), ("o ~ x; logit(d) ~ x", {"ordinal": "o d"}), ("f -> v1:v3", {"latent": "f"})],
)
def test_weights_of_zero_one_and_two_equal_leaving_out_and_repeating_rows(text, commands):
    data = survey(300).assign(weight=[0, 5, 10] * 100)
    repeated = data.loc[data.index.repeat(data.weight // 5)]
    commands = commands | {"defaults": "blimp"}  # whose draws are not adjusted for the design
    assert_same_posterior(
        converged(text, data, weight="weight", **commands), converged(text, repeated, **commands)
    )


@pytest.mark.parametrize("text", ["y ~ x;", "y ~ x@b; PARAMETERS: b ~ uniform(-9, 9);"])
def test_missing_outcomes_widen_a_weighted_posterior_by_no_more_than_their_noise(text):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=1000), rng.lognormal(0, 0.9, 1000)
    w, gone = w / w.mean(), rng.random(1000) < 0.2
    data = pd.DataFrame({"x": x, "y": np.where(gone, np.nan, rng.normal(0.5 * x)), "w": w})
    fit = converged(text, data, weight="w", iterations=20_000, defaults="blimp")
    # A weighted mean, imputed and drawn in turns, is an autoregression with this variance.
    share, noise = np.mean(w * gone), np.mean(w**2 * gone)
    variance = row(fit, "y", "variance")["mean"] * (1 + noise) / (1 - share**2) / 1000
    assert row(fit, "y", term="intercept").sd == pytest.approx(variance**0.5, rel=0.03)


def test_weights_undo_informative_sampling_with_missing_predictors():
    rng = np.random.default_rng(9)
    x = rng.normal(size=8000)
    y = rng.normal(0.5 * x)
    chance = 0.2 + 0.6 * special.expit(3 * y)
    data = pd.DataFrame(
        {"x": np.where(rng.random(8000) < 0.3, np.nan, x), "y": y, "weight": 1 / chance}
    )
    fit = converged("y ~ x", data[rng.random(8000) < chance], weight="weight")
    assert_recovers(
        fit,
        {
            ("y", "coefficient", "intercept"): 0,
            ("y", "coefficient", "x"): 0.5,
            ("y", "variance"): 1,
        },
    )


HARD = {
    "rare events": ("logit(v)", "ordinal", lambda rng, e: (rng.logistic(e - 5.5) > 0) * 1),
    "counts in the thousands": (
        "v",
        "count",
        lambda rng, e: rng.negative_binomial(5, 5 / (5 + np.exp(8 + e))),
    ),
    "Poisson counts": ("v", "count", lambda rng, e: rng.poisson(np.exp(1 + e))),
    "Poisson counts in the thousands": ("v", "count", lambda rng, e: rng.poisson(np.exp(8 + e))),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("is_latent", [False, True])
def test_hard_cases_converge(name, is_latent):
    left, command, draw = HARD[name]
    rng, size = np.random.default_rng(12), 2000 if name == "rare events" else 300
    f = rng.normal(size=size)
    data = pd.DataFrame(
        {"v": draw(rng, 0.5 * f), **{f"i{j}": rng.normal(f, 0.6) for j in (1, 2, 3)}}
    )
    if is_latent:
        fit = converged(f"f -> i1:i3; {left} ~ f", data, latent="f", **{command: "v"})
    else:
        fit = converged(
            f"{left} ~ f",
            data.assign(f=np.where(rng.random(size) < 0.1, np.nan, f)),
            **{command: "v"},
        )
    assert fit.converged
    known = row(quick(f"{left} ~ f", data.assign(f=f), **{command: "v"}), "v", term="f")
    assert abs(known["median"] - 0.5) < 3.5 * known.sd
    assert_recovers(fit, {("v", "coefficient", "f"): known["median"]}, sds=2)
