"""Means and covariances as data."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, quick, survey

import facsem
from facsem import DataError, FacsemError, Moments

NAMES = ["x", "y", "v1", "v2", "v3", "v4"]
MODEL = "f -> v1:v4; f ~ x; y ~ f x;"
DATA = survey()[NAMES]
SMALL = np.array([[4.0, 1.0, -3.0], [1.0, 1.0, 0.6], [-3.0, 0.6, 9.0]])


def moments_of(data, means=True):
    return Moments(data.cov(), data.mean() if means else None, len(data))


def assert_same_estimates(fit, reference):
    """The same seed gives the same chains, up to rounding, since both see the same density."""
    both = fit.summary().merge(reference.summary(), on=["outcome", "kind", "term"])
    assert len(both) == len(fit.summary())
    assert both.mean_x.to_numpy() == pytest.approx(both.mean_y.to_numpy(), rel=1e-6, abs=1e-9)


@pytest.fixture(scope="module")
def fit():
    return quick(MODEL, moments_of(DATA), latent="f", iterations=4000)


def test_the_posterior_is_that_of_the_rows(fit):
    rows = quick(MODEL, DATA, latent="f", iterations=4000)
    ours, theirs = fit.summary().query("sd > 0"), rows.summary().query("sd > 0")
    assert (abs(ours["mean"] - theirs["mean"]) / theirs.sd).max() < 0.15
    assert ours.sd.to_numpy() == pytest.approx(theirs.sd.to_numpy(), rel=0.1)
    assert fit.fit_indices().estimate["chi_square"] == pytest.approx(
        rows.fit_indices().estimate["chi_square"],
        abs=1.8,  # the Monte Carlo SE is 0.5
    )
    assert "Means and covariances of 200 rows" in str(fit)


def test_a_regression_has_the_very_draws_of_the_rows():
    data = DATA[:12] * 1e3 + 50
    assert_same_estimates(quick("y ~ x v1;", moments_of(data)), quick("y ~ x v1;", data))


def test_no_latent_is_drawn():
    assert "Gaussian" not in facsem.Model(MODEL, moments_of(DATA), latent="f").plan()


def test_without_means_no_intercept_is_reported(tmp_path):
    text = "y ~ x; v1 ~ y; CENTER: x;"
    fit = quick(text, moments_of(DATA, means=False))
    assert "intercept" not in set(fit.summary().term)
    assert "predictor_mean" not in set(fit.summary().kind)
    assert fit.implied_moments().means.isna().all()
    fit.save(tmp_path / "fit.nc")
    loaded = facsem.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(DataError, match="needs the means"):
        loaded.predict(DATA)
    with pytest.raises(DataError, match="only their moments"):
        loaded.information_criteria()


def test_groups_are_a_dict():
    parts = {"b": DATA[:80], "a": DATA[80:]}
    rows = pd.concat([each.assign(group=key) for key, each in parts.items()])
    moments = {key: moments_of(each) for key, each in parts.items()}
    ours, theirs = (quick("y ~ x;", each, bygroup="group").summary() for each in (moments, rows))
    assert ours["mean"].to_numpy() == pytest.approx(theirs["mean"].to_numpy())
    joint = quick(MODEL, moments, latent="f", group="group", equal="loadings intercepts")
    assert joint.degrees_of_freedom == 2 * 8 + 3 + 4
    with pytest.raises(FacsemError, match="several groups"):
        build("y ~ x;", moments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"covariances": SMALL},
        {"covariances": [[4], [1, 1], [-3, 0.6, 9]]},
        {"covariances": [4, 1, 1, -3, 0.6, 9]},
        {"covariances": "4 1 -3\n1 .6\n9"},
        {"covariances": "a b c\na 4\nb 1 1\nc \u22123 .6 9"},
        {"covariances": pd.DataFrame(SMALL, [*"abc"], [*"abc"]).iloc[::-1]},
        {"covariances": pd.DataFrame(SMALL).where(np.tri(3) > 0)},
        {"covariances": ".5**\n-.5* .2", "sds": {"c": 3, "a": 2, "b": 1}},
        {"covariances": "a\nb .5\nc -.5 .2", "sds": "2 1 3"},
    ],
)
def test_a_matrix_is_read_as_people_write_it(arguments):
    moments = Moments(**arguments, n=10, names="a b c")
    assert moments.covariances.to_numpy() == pytest.approx(SMALL)


def test_a_script_takes_moments_from_files(tmp_path):
    DATA.cov().to_csv(tmp_path / "cov.csv")
    DATA.mean().to_csv(tmp_path / "means.csv", header=False)
    script = tmp_path / "model.imp"
    script.write_text("DATA: covariances = cov.csv; means = means.csv; n = 200; MODEL: y ~ x;")
    fit = facsem.run(script, seed=1, chains=2, burn=40, iterations=120, jobs=1, progress=False)
    assert_same_estimates(fit, quick("y ~ x;", DATA))


def test_correlations_with_no_sds_draw_a_warning():
    assert "no SDs are given" in build("y ~ x;", Moments(DATA.corr(), n=200)).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": None}, "need n"),
        ({"n": 3}, "at least 4 rows"),
        ({"n": 10**9}, "may be up to"),
        ({"names": None}, "no names"),
        ({"names": "a b"}, "but there are 9"),
        ({"covariances": np.tril(SMALL)}, "'a' and 'b' are both 0 and 1"),
        ({"covariances": "1 .9 1 -.9 .9 1"}, "once 'c' joins"),
        ({"covariances": "1\n.2 x\n.1 .2 1"}, "'x', which is no number"),
        ({"covariances": np.where(np.eye(3), np.nan, SMALL)}, "are missing"),
        ({"sds": [1, 1, 1]}, "diagonal is not all 1"),
        ({"means": [1, 2]}, "3 finite numbers"),
        ({"means": {"a": 1, "b": 2}}, "lack 'c'"),
    ],
)
def test_faulty_moments_are_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        Moments(**{"covariances": SMALL, "n": 10, "names": "a b c"} | arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x*v1;", r"'x\*v1' of 'y' is not linear"),
        ("y ~ sqrt(x);", "is not linear"),
        ("f -> v1:v4; y ~ f^2; LATENT: f;", "is not linear"),
        ("y ~ x; ORDINAL: y;", "ORDINAL needs the rows"),
        ("y ~ x; CLUSTERID: v1;", "CLUSTERID needs the rows"),
        ("y ~ x; FILTER: x > 0;", "FILTER needs the rows"),
        ("ln(y) ~ x;", r"ln\(y\) needs the rows"),
        ("y ~ x; var(y) ~ x;", r"var\(y\) needs the rows"),
        ("y.missing ~ x;", "'y.missing' needs the rows"),
        ("y ~ x@b; PARAMETERS: top = b*max(x);", r"max\(x\) needs the rows"),
        ("y ~ x; SAVE: stacked = a.csv;", "'stacked' needs the rows"),
        ("y ~ x; BYGROUP: v1;", "give those of each group"),
        ("y ~ 1@0 x;", "'y', which needs the means"),
        ("y ~ 1@i x; v1 ~ 1@i;", "needs the means"),
        ("y ~ 1@i x; PARAMETERS: twice = 2*i;", "needs the means"),
        ("y ~ 1@i x; PARAMETERS: i > 0;", "needs the means"),
    ],
)
def test_a_model_that_needs_more_is_refused(text, message):
    with pytest.raises(FacsemError, match=message):
        build(text, moments_of(DATA, means=False))


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.latent_scores(),
        lambda fit: fit.predict(),
        lambda fit: fit.imputations,
        lambda fit: fit.plot_residuals(),
        lambda fit: fit.to_arviz(log_likelihood=True),
        lambda fit: facsem.compare(fit, fit),
        lambda _: facsem.impute(moments_of(DATA)),
        lambda _: quick("y ~ x;", moments_of(DATA), imputations=2),
    ],
)
def test_a_result_that_needs_rows_is_refused(fit, use):
    with pytest.raises(DataError, match="only their moments"):
        use(fit)


def test_new_rows_have_scores_and_predictions(fit):
    assert fit.latent_scores(data=DATA[:30]).f.corr(DATA.v1[:30]) > 0.6
    assert fit.predict(DATA[["x"]][:30], "y")["mean"].corr(DATA.x[:30]) > 0.99
