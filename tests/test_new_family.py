"""A family is one file: those of `toy_families.py` work everywhere once they are registered."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from toy_families import ExtraOnes, Logistic, LogLog, Weibull

import facsem
from facsem.errors import DataError, ScriptError
from facsem.language.commands import READERS
from facsem.model.families.registry import FAMILIES, register

SIZE = 500
RUN = {"seed": 1, "chains": 1, "burn": 150, "iterations": 300, "jobs": 1, "progress": False}
NEW = pd.DataFrame({"x": [-1.0, 1.0]})
ETA = 0.5 + 0.6 * NEW.x.to_numpy()


class Toy(NamedTuple):
    model: str
    draw: object  # given the linear predictor
    rows: dict  # true values beside the intercept and the slope
    expected: np.ndarray  # at NEW: the mean, or the first category's probability
    is_possible: object
    axis: str


TOYS = {
    "Weibull": Toy(
        "weibull(y, k) ~ x;",
        lambda eta, rng: np.exp(eta) * rng.weibull(2, SIZE),
        {("y", "shape", ""): 2, ("y", "rate_ratio", "x"): np.exp(0.6)},
        np.exp(ETA) * special.gamma(1.5),
        lambda y: y > 0,
        "fitted y (log of the scale)",
    ),
    "logistic": Toy(
        "logistic(y) ~ x; y ~~ y@v;",
        lambda eta, rng: rng.logistic(eta, 0.5),
        {("y", "variance", ""): 0.25, ("y", "r2", "coefficients"): 0.36 / (0.36 + np.pi**2 / 12)},
        ETA,
        np.isfinite,
        "fitted y",
    ),
    "one-inflated Poisson": Toy(
        "y ~ x; y.one ~ 1@odds; COUNT: y; ONES: y;",
        lambda eta, rng: np.where(rng.random(SIZE) < 0.3, 1.0, rng.poisson(np.exp(eta))),
        {("y.one", "coefficient", "intercept"): special.logit(0.3)},
        0.3 + 0.7 * np.exp(ETA),
        lambda y: (y >= 0) & (y % 1 == 0),
        "normal quantile",
    ),
    "loglog": Toy(
        "loglog(y) ~ x; ORDINAL: y;",
        lambda eta, rng: np.searchsorted([0, 1, 2.5], rng.gumbel(eta)) + 1.0,
        {("y", "threshold", "2"): 1, ("y", "threshold", "3"): 2.5},
        np.exp(-np.exp(ETA)),
        lambda y: y.isin([1, 2, 3, 4]),
        "fitted y",
    ),
}


@pytest.fixture(scope="module", autouse=True)
def registered():
    families = [register(each) for each in (Weibull, Logistic, ExtraOnes, LogLog)]
    yield
    for each in families:
        FAMILIES.remove(each)
        READERS.pop(each.command, None)


def short_fit(model, data, **keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run has not converged")
        return facsem.fit(model, data, **RUN | keywords)


def sample(toy):
    """`y` is missing more often where its child `z` is high, so only the joint model is right."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=SIZE)
    y = toy.draw(0.5 + 0.6 * x, rng)
    z = y + rng.normal(size=SIZE)
    is_missing = rng.random(SIZE) < np.where(z > np.median(z), 0.4, 0.05)
    return pd.DataFrame({"x": x, "y": np.where(is_missing, np.nan, y), "z": z}), y


@pytest.fixture(scope="module", params=TOYS)
def case(request, registered):
    toy = TOYS[request.param]
    data, y = sample(toy)
    options = "savepredicted saveresidual"
    fit = short_fit(f"z ~ y; {toy.model}", data, imputations=5, options=options)
    return request.param, toy, data, y, fit


def test_it_is_fitted_and_reported(case):
    name, toy, _, _, fit = case
    table = fit.summary().set_index(["outcome", "kind", "term"])
    truth = {
        ("y", "coefficient", "intercept"): 0.5,
        ("y", "coefficient", "x"): 0.6,
        ("z", "coefficient", "y"): 1.0,
    }
    for key, value in (truth | toy.rows).items():
        row = table.loc[key]
        assert abs(row["median"] - value) < 3 * row["sd"] < 0.8, key
    assert f"[{name}" in str(fit)


def test_it_is_imputed(case):
    _, toy, data, y, fit = case
    gaps = data.y.isna()
    imputed = pd.concat([frame.y[gaps] for frame in fit.imputations])
    assert toy.is_possible(imputed).all()
    assert abs(imputed.mean() - y[gaps].mean()) < 0.2 < y[gaps].mean() - data.y.mean()
    assert fit.imputations[0][["y.predicted", "y.residual"]].notna().all(axis=None)


def test_it_predicts(case):
    _, toy, _, _, fit = case
    predicted = fit.predict(NEW, outcomes="y")
    np.testing.assert_allclose(predicted["mean"][:2], toy.expected, rtol=0.1, atol=0.1)


def test_its_residuals_are_plotted_and_are_standard_normal(case):
    _, toy, data, _, _ = case
    complete = data.assign(y=sample(toy)[1])
    figure = short_fit(toy.model, complete, iterations=50).plot_residuals("y")
    residuals = figure.axes[0].collections[0].get_offsets()[:, 1]
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert toy.axis in [axes.get_xlabel() for axes in figure.axes]


def test_a_missing_outcome_that_predicts_nothing_is_imputed():
    data, y = sample(TOYS["Weibull"])
    gaps = data.index % 3 == 0
    fit = short_fit("weibull(y) ~ x;", data.assign(y=np.where(gaps, np.nan, y)), imputations=1)
    scaled = (fit.imputations[0].y / np.exp(0.5 + 0.6 * data.x))[gaps]
    assert stats.kstest(scaled, stats.weibull_min(2).cdf).pvalue > 0.01


@pytest.mark.parametrize(("name", "is_missing"), [("Weibull", False), ("logistic", True)])
def test_its_likelihood_gives_the_deviance(name, is_missing):
    """A missing `y` is integrated out of its child's density."""
    toy = TOYS[name]
    data, y = sample(toy)
    fit = short_fit(f"z ~ y; {toy.model}", data if is_missing else data.assign(y=y))
    eta, grid = 0.5 + 0.6 * data.x.to_numpy(), np.linspace(-10, 12, 1101)[:, None]
    law = stats.logistic(eta, 0.5) if is_missing else stats.weibull_min(2, scale=np.exp(eta))
    joint = law.pdf(y) * stats.norm.pdf(data.z - y)
    marginal = (law.pdf(grid) * stats.norm.pdf(data.z.to_numpy() - grid)).sum(axis=0) * 0.02
    at_truth = -2 * np.log(np.where(data.y.isna() & is_missing, marginal, joint)).sum()
    dic = fit.information_criteria().loc["dic"]
    # The deviance at the estimates is lower by a chi-square with 6 df.
    assert 0 < at_truth - (dic["value"] - 2 * dic["parameters"]) < stats.chi2.ppf(0.999, 6)


def test_they_measure_a_latent():
    rng = np.random.default_rng(1)
    f = rng.normal(size=SIZE)
    data = pd.DataFrame(
        {k: toy.draw(0.6 * f, rng) for k, toy in zip("wlco", TOYS.values(), strict=True)}
    )
    data["a"] = f + rng.normal(0, 0.5, SIZE)
    model = "f -> a weibull(w) logistic(l) c loglog(o); ONES: c;"
    fit = short_fit(model, data, latent="f", count="c", ordinal="o", iterations=100)
    loadings = fit.summary().query("kind == 'coefficient' and term == 'f' and outcome != 'a'")
    np.testing.assert_allclose(loadings["median"], [0.6] * 4, atol=0.2)
    assert [axes.get_title() for axes in fit.plot_item_curves().axes] == ["o"]


def test_a_declared_predictor_gets_an_equation_of_its_own():
    data, _ = sample(TOYS["one-inflated Poisson"])
    model = facsem.Model("z ~ y x; COUNT: y; ONES: y;", data)
    assert "y ~ 1 x   [one-inflated Poisson]" in str(model)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        ("weibull(z) ~ x;", DataError, "needs positive values"),
        ("weibull(y, a, b) ~ x;", ScriptError, "takes a variable, and perhaps a label"),
        ("loglog(y) ~ x;", ScriptError, "takes an ordinal variable"),
        ("y ~ x; ONES: y;", ScriptError, "ONES takes a count variable"),
        ("weibull(y) ~ x; y ~~ z;", ScriptError, "no residual variance"),
        ("weibull(y, -1) ~ x;", ScriptError, "a shape cannot have this value"),
    ],
)
def test_misuse_is_refused(model, error, message):
    with pytest.raises(error, match=message):
        facsem.Model(model, sample(TOYS["Weibull"])[0])
