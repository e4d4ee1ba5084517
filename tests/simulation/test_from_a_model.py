"""`Model.simulate`, against moments that are worked out here by other means."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, quick, row, survey
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr, softmax

import facsem
from facsem import Model

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.imp"))
LINE = {"y ~ 1": 1, "y ~ x": 0.5, "variance(y)": 2}
NORMAL_X = "x = normal(0, 1);"
BINARY_X = "x = bernoulli(0.5);"
MANY = 40_000


def zeros(*names):
    return {f"{name} ~ 1": 0 for name in names}


def variances(**values):
    return {f"variance({name})": value for name, value in values.items()}


def test_a_factor_model_with_a_residual_covariance():
    model = Model("f -> a b c d; c ~~ d;", latent="f")
    values = {
        "b ~ f": 0.8,
        "c ~ f": -0.5,
        "d ~ f": 1.2,
        "covariance(d, c)": 0.3,
        **variances(f=2, a=1, b=0.5, c=0.7, d=1.5),
        **zeros("a", "b", "c"),
        ("d", "coefficient", "intercept"): 3,
    }
    data = model.simulate(values, MANY, 1)[["a", "b", "c", "d"]]
    loadings = np.array([1, 0.8, -0.5, 1.2])
    expected = 2 * np.outer(loadings, loadings) + np.diag([1, 0.5, 0.7, 1.5])
    expected[2, 3] = expected[3, 2] = expected[2, 3] + 0.3
    assert_allclose(data.cov(), expected, rtol=0.035)
    assert_allclose(data.mean(), [0, 0, 0, 3], atol=0.035)


def test_a_latent_interaction():
    text = "f -> a1:a3@1; g -> b1:b3@1; y ~ f g f*g; f ~~ g; a1:a3@v; b1:b3@v;"
    model = Model(text, latent="f g")
    values = {"y ~ f": 0.3, "y ~ g": 0.2, "y ~ f*g": 0.5, "correlation(f, g)": 0.4, "v": 0.1}
    values |= variances(f=1, g=1, y=0.5) | zeros("y", "a1", "a2", "a3", "b1", "b2", "b3")
    data = model.simulate(values, MANY, 1)
    variance = 0.3**2 + 0.2**2 + 2 * 0.3 * 0.2 * 0.4 + 0.5**2 * (1 + 0.4**2) + 0.5
    assert data.y.mean() == pytest.approx(0.5 * 0.4, abs=0.02)
    assert data.y.var() == pytest.approx(variance, rel=0.035)
    assert np.cov(data.y, data.a1 * data.b1)[0, 1] == pytest.approx(0.5 * 1.16, abs=0.045)


def test_ordinal_categories_keep_their_labels_and_shares():
    values = {"o ~ 1": 0.4, "o ~ x": 0.7, "threshold(o, 2)": 1.1}
    labels = ["low", "mid", "high"]
    model = Model("o ~ x;", ordinal="o")
    data = model.simulate(values, MANY, 1, design=BINARY_X, categories={"o": labels})
    expected = [np.diff(ndtr(np.array([-np.inf, 0, 1.1, np.inf]) - mean)) for mean in (0.4, 1.1)]
    assert_allclose(pd.crosstab(data.x, data.o, normalize="index")[labels], expected, atol=0.012)


def test_logits_and_counts():
    model = Model("logit(d) ~ x; g ~ x; k ~ x;", ordinal="d", nominal="g", count="k")
    values = {"d ~ 1": -1, "d ~ x": 1.5, "k ~ 1": 0.5, "k ~ x": 0.7, "dispersion(k)": 0.6}
    values |= {"g.2 ~ 1": 0.3, "g.2 ~ x": -1, "g.3 ~ 1": -0.5, "g.3 ~ x": 1}
    data = model.simulate(values, MANY, 1, design=BINARY_X, categories={"g": 3})
    groups, rates = data.groupby("x"), np.exp([0.5, 1.2])
    assert_allclose(groups.d.mean(), expit([-1, 0.5]), atol=0.012)
    assert_allclose(groups.k.mean(), rates, rtol=0.025)
    assert_allclose(groups.k.var(), rates + 0.6 * rates**2, rtol=0.06)
    shares = softmax([[0, 0.3, -0.5], [0, -0.7, 0.5]], axis=1)
    assert_allclose(pd.crosstab(data.x, data.g, normalize="index"), shares, atol=0.012)


def test_an_odds_ratio_or_a_derived_quantity_settles_its_parameter():
    model = Model("m ~ x@a; y ~ m@b; logit(d) ~ x;", ordinal="d", parameters="indirect = a * b")
    values = {"a": 2, "indirect": 3, "odds_ratio(d, x)": 3} | zeros("m", "y", "d")
    groups = model.simulate(values | variances(m=1, y=1), MANY, 1, design=BINARY_X).groupby("x")
    assert_allclose(groups.y.mean(), [0, 3], atol=0.045)
    assert_allclose(groups.d.mean(), [0.5, 0.75], atol=0.012)


def test_two_parts_and_a_log_variance():
    model = Model("ln(c) ~ x; y ~ x; var(y) ~ x;", twopart="c")
    values = {"c ~ 1": 1, "c ~ x": 0.5, "variance(c)": 0.25, "y ~ 1": 0, "y ~ x": 0}
    values |= {"c.nonzero ~ 1": 0, "c.nonzero ~ x": 0.8}
    values |= {"log_variance(y, intercept)": -0.5, "log_variance(y, x)": 1.5}
    data = model.simulate(values, MANY, 1, design=BINARY_X)
    amounts = np.log(data.c[data.c > 0]).groupby(data.x)
    assert_allclose((data.c > 0).groupby(data.x).mean(), ndtr([0, 0.8]), atol=0.012)
    assert_allclose([amounts.mean(), amounts.var()], [[1, 1.5], [0.25, 0.25]], atol=0.018)
    assert_allclose(data.groupby("x").y.var(), np.exp([-0.5, 1]), rtol=0.035)


def test_random_intercepts_and_slopes():
    model = Model("y ~ t | t;", clusterid="id", timeid="t")
    values = {"y ~ 1": 5, "y ~ t": 1, "variance(y)": 1, "random_variance(y, intercept[id])": 2}
    values |= {"random_variance(y, t[id])": 0.5, "random_covariance(y, intercept,t[id])": -0.4}
    wide = model.simulate(values, (15_000, 3), 1).pivot(index="id", columns="t", values="y")
    basis = np.array([[1, 1], [1, 2], [1, 3]])
    assert_allclose(wide.mean(), [6, 7, 8], atol=0.06)
    assert_allclose(wide.cov(), basis @ [[2, -0.4], [-0.4, 0.5]] @ basis.T + np.eye(3), rtol=0.05)


def test_three_levels_with_a_predictor_of_clusters():
    model = Model("y ~ z;", clusterid="school class")
    values = {"y ~ 1": 0, "y ~ z": 2, "variance(y)": 1}
    values |= {
        "random_variance(y, intercept[class])": 2,
        "random_variance(y, intercept[school])": 3,
    }
    data = model.simulate(values, (8000, 2, 2), 1, design="class: z = normal(0, 1);")
    expected = 3 + np.kron(np.eye(2), np.full((2, 2), 2)) + np.eye(4)
    assert data.z.nunique() == 16_000
    assert_allclose(np.cov((data.y - 2 * data.z).to_numpy().reshape(-1, 4).T), expected, atol=0.3)


def test_a_lagged_series_is_stationary_from_its_first_occasion():
    model = Model("y ~ 1@u (y.lag - u)@carry;", clusterid="id", timeid="t", latent="id = u")
    values = {"carry": 0.7, "u ~ 1": 50} | variances(y=1, u=0.5)
    wide = model.simulate(values, (4000, 3), 1).pivot(index="id", columns="t", values="y")
    apart = np.abs(np.subtract.outer(range(3), range(3)))
    assert_allclose(wide.mean(), 50, atol=0.09)
    assert_allclose(wide.cov(), 0.5 + 0.7**apart / (1 - 0.7**2), atol=0.17)


@pytest.mark.parametrize("centre", ["grandmean", "groupmean"])
def test_a_centred_lag_is_centred_at_the_mean_of_what_is_drawn(centre):
    model = Model("y ~ y.lag;", clusterid="id", timeid="t", center={centre: ["y"]})
    values = {"y ~ 1": 5, "y ~ y.lag": 0.8, "variance(y)": 1}
    data = model.simulate(values | {"random_variance(y, intercept[id])": 1e-6}, (40, 50), 1)
    means = data.groupby("id").y.transform("mean") if centre == "groupmean" else data.y.mean()
    residuals = data.y - 5 - 0.8 * (data.groupby("id").y.shift() - means)
    assert_allclose([residuals.mean(), residuals.var()], [0, 1], atol=0.11)


def test_a_series_that_drifts_draws_a_warning():
    model = Model("y ~ y.lag;", timeid="t")
    with pytest.warns(facsem.FacsemWarning, match="not stationary"):
        model.simulate({"y ~ 1": 0, "y ~ y.lag": 1, "variance(y)": 1}, 30, 1)


def test_the_predictor_model_takes_the_form_of_the_report():
    values = {"y ~ 1": 0, "y ~ a": 0, "y ~ b": 0, "variance(y)": 1}
    values |= {"predictor_mean(a)": 10, "predictor_mean(b)": -3, "predictor_coefficient(a, b)": 0.3}
    values |= {"predictor_variance(a)": 1, "predictor_variance(b)": 4}
    data = Model("y ~ a b;").simulate(values, MANY, 1)[["a", "b"]]
    assert_allclose(data.mean(), [10, -3], atol=0.045)
    assert_allclose(np.linalg.inv(data.cov()), [[1, -0.3], [-0.3, 0.25]], rtol=0.04)


def test_a_fit_gives_its_medians_even_where_slopes_are_near_zero():
    frame = survey(60, missing=0.05)
    fit = quick("y ~ x w v1 d;", frame)
    data = Model("y ~ x w v1 d;", frame).simulate([fit, {"y ~ x": 2}], MANY, 1)
    names = ["x", "w", "v1", "d"]
    medians = [row(fit, name, "predictor_variance")["median"] for name in names]
    assert_allclose(1 / np.diag(np.linalg.inv(data[names].cov())), medians, rtol=0.025)
    slopes = np.linalg.lstsq(data[names].assign(one=1), data.y)[0]
    assert_allclose(slopes[:2], [2, row(fit, "y", term="w")["median"]], atol=0.025)


def test_gaps_follow_their_chances_and_change_no_value():
    model = Model("y ~ x;")
    whole = model.simulate(LINE, MANY, 1, design=NORMAL_X)
    data = model.simulate(LINE, MANY, 1, design=NORMAL_X, missing={"x": 0.2, "y": "0.6 * (x > 0)"})
    assert data.fillna(whole).equals(whole)
    assert data.x.isna().mean() == pytest.approx(0.2, abs=0.007)
    assert_allclose(data.y.isna().groupby(whole.x > 0).mean(), [0, 0.6], atol=0.012)


def test_gaps_may_depend_on_a_latent():
    model = Model("f -> a@1 b@1; a@1; b@1; f@1;", latent="f")
    data = model.simulate(zeros("a", "b"), MANY, 1, missing={"a": "f > 0"})
    assert data.a.mean() == pytest.approx(-np.sqrt(2 / np.pi), abs=0.03)  # a half normal's


def test_a_selection_model_leaves_its_own_gaps():
    values = {"y ~ 1": 0, "variance(y)": 1, "y.missing ~ 1": 0, "y.missing ~ y": 1}
    seen = Model("y ~ 1; y.missing ~ y;").simulate(values, MANY, 1).y
    assert seen.isna().mean() == pytest.approx(0.5, abs=0.009)
    assert seen.mean() == pytest.approx(-1 / np.sqrt(np.pi), abs=0.02)  # a skew normal's


def test_dropout_is_for_good_and_follows_its_hazard():
    commands = {"clusterid": "id", "timeid": "t", "dropout": "leaves = y"}
    model = Model("y ~ 1; leaves ~ 1@-9 (t > 1)@rise | 1@0;", **commands)
    values = {"y ~ 1": 0, "variance(y)": 1, "random_variance(y, intercept[id])": 1, "rise": 8}
    data = model.simulate(values, (8000, 4), 1)
    assert_allclose(data.y.notna().groupby(data.t).mean(), ndtr(1) ** np.arange(4), atol=0.018)


def test_fixed_predictors_keep_the_rows_of_the_data():
    frame = survey(50).set_axis(range(100, 150))
    model = Model("y ~ x;", frame, fixed="x")
    data, more = model.simulate(LINE), model.simulate(LINE, 500, 1)
    assert data.x.equals(frame.x)
    assert not data.y.isin(frame.y).any()
    assert data.equals(model.simulate(LINE, seed=data.attrs["seed"]))
    assert len(more) == 500
    assert more.x.isin(frame.x).all()


def test_the_seed_of_the_script_serves_unless_another_is_given():
    model = Model("y ~ x;", seed=7)
    seeds = [model.simulate(LINE, 20, seed, design=NORMAL_X).attrs["seed"] for seed in (None, 0)]
    assert seeds == [7, 0]


def test_a_modelled_variable_takes_its_level_from_the_design():
    values = zeros("y") | variances(y=1, z=1) | {"random_variance(y, intercept[id])": 1}
    model = Model("y ~ z@1; z ~ 1@5;", clusterid="id")
    data = model.simulate(values, (2000, 2), 1, design="id: z = normal(0, 1);")
    assert data.z.nunique() == 2000
    assert_allclose([data.z.mean(), data.y.mean()], 5, atol=0.12)


def test_each_group_is_drawn_from_its_own_fit():
    frame = survey().assign(y=lambda each: each.y + 100 * each.d)
    fit = quick("y ~ x;", frame, bygroup="d")
    data = Model("y ~ x;", frame, bygroup="d").simulate(fit, 2000, 1)
    assert_allclose(data.groupby("d").y.mean(), frame.groupby("d").y.mean(), atol=0.2)


def test_a_fit_recovers_the_values_under_missingness():
    text, commands = "f -> a b c; y ~ f x f*x;", {"latent": "f", "ordinal": "c"}
    truth = {
        **{("y", "coefficient", term): 0.4 for term in ("intercept", "f", "x", "f*x")},
        **{(name, "coefficient", "f"): 0.9 for name in "bc"},
        **{(name, "coefficient", "intercept"): 0.5 for name in "abc"},
        **{(name, "variance"): 0.8 for name in "faby"},
        ("c", "threshold", "2"): 1,
    }
    data = Model(text, **commands).simulate(
        truth, 800, 1, design=NORMAL_X, categories={"c": 3}, missing={"y": "sigm(a - 2)"}
    )
    assert_recovers(quick(text, data, burn=150, iterations=600, fixed="x", **commands), truth)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_draws_data_like_its_own(path):
    model = Model.from_script(path, seed=1)
    fit = model.fit(chains=1, burn=40, iterations=40, imputations=1, jobs=1, progress=False)
    data, observed = model.simulate(fit, seed=1), model._analysis.recipe.dataset.frame
    assert Model.from_script(path, data).plan()
    for name in data.select_dtypes("number"):
        # A column has gaps only if the model draws them, and gaps shift the observed moments.
        own = (observed if data[name].hasnans else fit.imputations[0])[name]
        assert abs(data[name].mean() - own.mean()) < 0.4 * own.std(), name
        assert 0.6 < data[name].std() / own.std() < 1.6, name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": {"y ~ x": 1}}, r"add 'y ~ intercept', 'variance\(y\)'"),
        ({"values": LINE | {"varience(y)": 1}}, r"did you mean 'variance\(y\)'"),
        ({"values": LINE | {"variance(y)": -1}}, "must be positive"),
        ({"values": LINE | {"y ~ x": "big"}}, "finite number"),
        ({"values": LINE | {"b": 0.6}}, "same parameter"),
        ({"values": LINE | {"twice": 3}}, "other values make it 1"),
        ({"values": LINE | {"r2(y, coefficients)": 0.2}}, "depends on the sample"),
        ({"values": 3}, "values are a dict"),
        ({"design": None}, "or with no data if design= gives it"),
        ({"design": 3}, "design is a DataFrame"),
        ({"design": survey()}, "omit n"),
        ({"n": None}, "n is the number of rows"),
        ({"n": (5, 5)}, "n is the number of rows"),
        ({"n": 0}, "whole number"),
        ({"n": 3}, "Raise n"),
        ({"n": 10**9}, "may ask for up to"),
        ({"seed": -1}, "seed is a whole number"),
        ({"missing": 0.2}, "each variable's chance"),
        ({"missing": {"z": 0.2}}, "no simulated variable"),
        ({"missing": {"y": "x"}}, "between 0 and 1"),
        ({"missing": {"y": "sigm(z)"}}, "unknown variable 'z'"),
        ({"categories": {"y": 3}}, "no ORDINAL or NOMINAL"),
    ],
)
def test_a_fault_is_named(changes, message):
    model = Model("y ~ x@b;", parameters="twice = 2 * b")
    with pytest.raises(facsem.FacsemError, match=message):
        model.simulate(**{"values": LINE, "n": 50, "seed": 1, "design": NORMAL_X} | changes)
