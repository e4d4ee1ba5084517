"""ArviZ's own functions work on the groups, whichever version is installed."""

import warnings

import arviz
import matplotlib
import numpy as np
import pytest
from helpers import quick, survey
from matplotlib import pyplot
from scipy import stats

import facsem

matplotlib.use("agg")
IS_OLD = arviz.__version__.startswith("0.")
DATA = survey(100, missing=0.05).assign(
    pos=lambda d: np.exp(0.5 * d.m),
    semi=lambda d: d.d * d.pos,
    id=np.arange(100) // 5,
    t=np.arange(100) % 5,
)
FAMILIES = {
    "normal": ("y ~ x;", {}),
    "probit": ("o ~ w;", {"ordinal": "o"}),
    "logit": ("logit(d) ~ x;", {"ordinal": "d"}),
    "nominal": ("g ~ w;", {"nominal": "g"}),
    "nominal probit": ("probit(g) ~ w;", {"nominal": "g"}),
    "count": ("o ~ w;", {"count": "o"}),
    "two-part": ("ln(semi) ~ w;", {"twopart": "semi"}),
    "Yeo-Johnson": ("yjt(pos) ~ w;", {}),
    "log variance": ("y ~ w; var(y) ~ w;", {}),
    "factor": ("f -> v1:v3;", {"latent": "f"}),
    "clusters": ("y ~ w;", {"clusterid": "id"}),
}


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's, of short runs
        yield
    pyplot.close("all")


def plot_predictive(groups, group="posterior"):
    if IS_OLD:
        return arviz.plot_ppc(groups, group=group, num_pp_samples=5, observed=True)
    return arviz.plot_ppc_dist(groups, group=f"{group}_predictive", num_samples=5)


@pytest.mark.parametrize("name", FAMILIES)
def test_loo_and_predictive_plots(name):
    text, commands = FAMILIES[name]
    fit = quick(text, DATA, iterations=400, **commands)
    groups = fit.to_arviz(log_likelihood=True, posterior_predictive=True, draws=200)
    assert groups["posterior"].sizes["draw"] == groups["log_likelihood"].sizes["draw"] == 100
    found = arviz.loo(groups)
    ours = fit.information_criteria().value.loo
    assert -2 * (found.elpd_loo if IS_OLD else found.elpd) == pytest.approx(ours, abs=4)
    for variable, seen in groups["observed_data"].data_vars.items():
        assert np.allclose(np.sort(seen), np.sort(DATA[variable].dropna()))
        means = groups["posterior_predictive"][variable].mean(seen.dims)
        assert means.quantile(0.1) < seen.mean() < means.quantile(0.9)
    assert plot_predictive(groups) is not None


def test_summary_trace_rank_and_compare():
    right, wrong = (
        quick(text, DATA, iterations=400).to_arviz(log_likelihood=True)
        for text in ("y ~ m;", "y ~ 1;")
    )
    assert "coefficient[y ~ m]" in arviz.summary(right).index
    assert arviz.plot_trace(right) is not None and arviz.plot_rank(right) is not None
    assert list(arviz.compare({"wrong": wrong, "right": right}).index) == ["right", "wrong"]


def test_names_that_arviz_reserves():
    data = survey(60).rename(columns={"y": "draw"}).assign(chain=np.arange(60) // 6)
    for text in ("draw ~ x;", "draw m ~ x;"):
        fit = quick(text, data, clusterid="chain")
        groups = fit.to_arviz(log_likelihood=True, posterior_predictive=True)
        assert "draw_" in groups["posterior_predictive"].data_vars
        assert [each.shape for each in groups["log_likelihood"].data_vars.values()] == [(2, 60, 10)]


def test_the_prior_and_its_predictions():
    priors = "a ~ normal(10, 4); b ~ uniform(0, 1); v ~ invgamma(5, 8)"
    fit = quick("y ~ 1@a x@b; y@v; d ~ 1;", DATA, ordinal="d", parameters=priors)
    groups = fit.to_arviz(prior_predictive=True)
    margin = stats.norm.ppf(DATA.d.mean()) / 0.7
    for kind, name, distribution in [
        ("coefficient", "y ~ intercept", stats.norm(10, 2)),
        ("coefficient", "y ~ x", stats.uniform()),
        ("coefficient", "d ~ intercept", stats.norm(margin, 5 / 0.7)),
        ("variance", "y", stats.invgamma(5, scale=8)),
    ]:
        draws = groups["prior"][kind].sel({f"{kind}_name": name}).values.ravel()
        assert stats.kstest(draws, distribution.cdf).pvalue > 0.001
    assert float(groups["prior_predictive"]["y"].mean()) == pytest.approx(10, abs=0.3)
    assert plot_predictive(groups, "prior") is not None
    with pytest.raises(facsem.FacsemError, match=r"y ~ x.*are flat"):
        quick("y ~ x;", defaults="blimp").to_arviz(prior_predictive=True)


def test_further_priors_have_their_densities():
    priors = "a ~ student(5, 1, 2); b ~ lognormal(0, 0.25); v ~ gamma(3, 2); r ~ beta(4, 2)"
    fit = quick("y ~ 1@a x@b; y@v; y ~~ m@r;", DATA, parameters=priors)
    prior = fit.to_arviz(prior_predictive=True)["prior"]
    for kind, name, distribution in [
        ("coefficient", "y ~ intercept", stats.t(5, 1, 2)),
        ("coefficient", "y ~ x", stats.lognorm(0.5)),
        ("variance", "y", stats.gamma(3, scale=0.5)),
        ("correlation", prior["correlation_name"].values[0], stats.beta(4, 2, -1, 2)),
    ]:
        draws = prior[kind].sel({f"{kind}_name": name}).values.ravel()
        assert stats.kstest(draws, distribution.cdf).pvalue > 0.001


def test_replicates_of_a_series_carry_over():
    noise = np.random.default_rng(0).normal(size=400)
    data = DATA.reindex(range(400)).assign(
        t=np.arange(400), y=np.convolve(noise, 0.7 ** np.arange(30))[:400]
    )
    series = quick("y ~ y.lag;", data, timeid="t").to_arviz(posterior_predictive=True, draws=20)
    values = series["posterior_predictive"]["y"].values
    assert np.corrcoef(values[..., 1:].ravel(), values[..., :-1].ravel())[0, 1] == pytest.approx(
        0.7, abs=0.1
    )
