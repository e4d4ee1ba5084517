"""The observed-data likelihood, against closed forms and quadrature written out here."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick, survey
from scipy import special, stats

import facsem
from facsem.sampling.integrals.likelihood import log_likelihood

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
normal = stats.norm.pdf


def check(text, data, reference, is_exact=False, **commands):
    """At the posterior mean, and at the first draw."""
    run = posterior_of(quick(text, data, **commands)).reported
    found = log_likelihood(run, 2)
    assert (found.error == 0) == is_exact
    for ours, pick in ((found.at_mean, np.mean), (found.pointwise[0], lambda x: x[0, 0])):
        theirs = reference({key.key: pick(run.draws[key]) for key in run.model.parameters})
        assert np.abs(ours - theirs).max() < (1e-8 if is_exact else 0.25)
        assert abs(ours.sum() - np.sum(theirs)) < 1e-6 + 4 * found.error < 1.3


def seen_density(values, mean, covariance):
    seen = ~np.isnan(values)
    return stats.multivariate_normal.logpdf(values[seen], mean[seen], covariance[seen][:, seen])


def test_a_factor_model_with_gaps_and_a_logged_item_is_exact():
    data = survey(60, missing=0.15).dropna(subset="v1").assign(v4=lambda d: np.exp(d.v4))

    def reference(p):
        loadings = np.array([1, p["b"], p["c"], p["e"]])
        covariance = p["var(f)"] * np.outer(loadings, loadings)
        covariance += np.diag([p[f"var(v{j})"] for j in range(1, 5)])
        means = np.array([p[f"v{j} ~ 1"] for j in range(1, 5)])
        rows = np.column_stack([data.v1, data.v2, data.v3, np.log(data.v4)])
        return [
            seen_density(row, means + loadings * p["s"] * w, covariance) - np.nan_to_num(row[3])
            for row, w in zip(rows, data.w, strict=True)
        ]

    check("f -> v1 v2@b v3@c ln(v4)@e; f ~ w@s;", data, reference, True, latent="f")


def test_ordinal_items():
    data = survey(80, missing=0.1).dropna(subset="v1")
    items = {f"v{j}": np.sign(np.round(data[f"v{j}"] - j)) + 1 for j in (1, 2, 3)}

    def reference(p):
        chances = np.ones((len(data), NODES.size))
        for name, codes in items.items():
            cuts = np.array([-np.inf, 0, p[f"{name} | t2"], np.inf])[:, None]
            shares = np.diff(special.ndtr(cuts - p[f"{name} ~ 1"] - p[f"l{name}"] * NODES), axis=0)
            chances *= np.vstack([shares, NODES**0])[codes.fillna(3).astype(int)]
        return np.log(chances @ WEIGHTS)

    text = "f -> v1@lv1 v2@lv2 v3@lv3; f@1;"
    check(text, pd.DataFrame(items), reference, latent="f", ordinal="v1:v3")


def test_correlated_binary_outcomes():
    data = survey(50).assign(e=lambda d: 0 + (d.y > 1.5))

    def reference(p):
        signs = np.column_stack([2 * data.d - 1, 2 * data.e - 1])
        means = signs * [p["d ~ 1"], p["e ~ 1"]]
        return [
            stats.multivariate_normal.logcdf(m, cov=np.eye(2) + p["r"] * s.prod() * np.eye(2)[::-1])
            for m, s in zip(means, signs, strict=True)
        ]

    check("d ~~ e@r;", data, reference, ordinal="d e")


def test_a_nominal_probit():
    data = survey(60)

    def reference(p):
        utilities = np.array([0, p["g.2 ~ 1"], p["g.3 ~ 1"]]) * np.sqrt(2)
        beats = special.ndtr(utilities[:, None, None] - utilities[:, None] + NODES)
        return np.log((beats.prod(axis=1) / special.ndtr(NODES)) @ WEIGHTS)[data.g - 1]

    check("probit(g) ~ 1;", data, reference, nominal="g")


def test_a_latent_square_and_a_count():
    data = survey(60).assign(n=lambda d: np.round(np.exp(0.4 * d.v3 - 1) + d.d))

    def reference(p):
        f = NODES[:, None]
        rate = np.exp(p["n ~ 1"] + p["c"] * f)
        parts = [
            normal(data.v1, p["v1 ~ 1"] + f),
            normal(data.v2, p["v2 ~ 1"] + p["a"] * f + p["b"] * f**2),
            stats.nbinom.pmf(data.n, 1 / 0.2, 1 / (1 + 0.2 * rate)),
        ]
        return np.log(WEIGHTS @ np.prod(parts, axis=0))

    text = "v1 ~ f@1; v2 ~ f@a f^2@b; n ~ f@c; f@1; v1@1; v2@1; n@.2;"
    check(text, data, reference, latent="f", count="n")


def test_it_is_conditional_on_predictors_that_may_be_missing():
    data = survey(80).assign(x=lambda d: d.x.mask(d.index % 3 == 0), e=lambda d: 0 + (d.y > 1.5))

    def reference(p):
        x = np.where(data.x.isna(), p["x ~ 1"] + np.sqrt(p["var(x)"]) * NODES[:, None], data.x)
        return np.log(WEIGHTS @ special.expit((2 * data.e.to_numpy() - 1) * (p["i"] + p["s"] * x)))

    check("logit(e) ~ 1@i x@s;", data, reference, ordinal="e")


@pytest.mark.parametrize("link", ["d", "logit(d)"])
def test_a_missing_binary_mediator(link):
    data = survey(60).assign(d=lambda d: d.d.mask(d.index % 3 == 0))

    def reference(p):
        share = (special.ndtr if link == "d" else special.expit)(p["a"])
        both = [
            chance
            * normal(data.y, p["i"] + p["s"] * code, np.sqrt(p["var(y)"]))
            * (data.d != 1 - code)
            for code, chance in enumerate([1 - share, share])
        ]
        return np.log(sum(both))

    check(f"{link} ~ 1@a; y ~ 1@i d@s;", data, reference, ordinal="d")


def test_a_missing_count_that_predicts():
    data = survey(60).assign(n=lambda d: (d.o - 1).mask(d.index % 4 == 0))

    def reference(p):
        n = np.arange(60)[:, None]
        joint = stats.poisson.pmf(n, np.exp(p["a"])) * normal(
            data.y, p["i"] + p["s"] * n, np.sqrt(p["var(y)"])
        )
        return np.log(np.sum(joint * (data.n.isna().to_numpy() | (data.n.to_numpy() == n)), axis=0))

    check("n ~ 1@a; n@0; y ~ 1@i n@s;", data, reference, count="n")


def clustered():
    data = survey(120).assign(id=np.arange(120) // 6)
    return data.assign(y=data.y + np.sin(data.id) * (2 + data.x))


def test_random_slopes_with_missing_outcomes_are_exact_by_cluster():
    data = clustered().assign(y=lambda d: d.y.mask(d.index % 5 == 0))

    def reference(p):
        sds = np.sqrt([p["u"], p["v"]])
        between = np.outer(sds, sds) * (np.eye(2) + p["cor(y[id], y$x[id])"] * np.eye(2)[::-1])
        designs = [
            (rows.y.to_numpy(), np.column_stack([rows.x**0, rows.x]))
            for _, rows in data.groupby("id")
        ]
        return [
            seen_density(y, z @ [p["i"], p["s"]], z @ between @ z.T + p["var(y)"] * np.eye(6))
            for y, z in designs
        ]

    check("y ~ 1@i x@s | 1@u x@v;", data, reference, True, clusterid="id")


def test_a_random_intercept_under_a_logit():
    data = clustered().assign(e=lambda d: 0 + (d.y + 2 * d.w > 1.5))

    def reference(p):
        chances = special.expit(
            (2 * data.e.to_numpy() - 1) * (p["i"] + np.sqrt(p["u"]) * NODES[:, None])
        )
        return np.log(WEIGHTS @ chances.reshape(-1, 20, 6).prod(axis=2))

    check("logit(e) ~ 1@i | 1@u;", data, reference, ordinal="e", clusterid="id")


def test_a_weighted_fit_exports_no_likelihood():
    fit = quick("y ~ x;", weight="o")
    with pytest.raises(facsem.FacsemError, match="weighted"):
        fit.to_arviz(log_likelihood=True)
