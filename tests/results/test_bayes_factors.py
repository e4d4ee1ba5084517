"""Bayes factors, against closed forms."""

import numpy as np
import pytest
from helpers import converged, quick, row, survey
from scipy import stats

import facsem
from facsem.results.assessment.point_densities import Rays, local_log_density, prior_directions

LONG = {"burn": 100, "iterations": 4000}


def test_the_ratio_is_that_of_the_marginal_likelihoods():
    data = survey(60)
    priors = "i ~ normal(0, 4); a ~ normal(0, 1); b ~ normal(0.2, 0.25); c ~ normal(0, 0.25)"
    fit = quick("y ~ 1@i x@a w@b v1@c; y@1.5;", data, parameters=priors, waldtest="b = 0", **LONG)

    def evidence(mean=0.0, **variances):
        parts = (v * np.outer(data[name], data[name]) for name, v in variances.items())
        spread = 1.5 * np.eye(60) + 4 + sum(parts)
        return stats.multivariate_normal.logpdf(data.y, mean * data.w, spread)

    whole = evidence(0.2, x=1, w=0.25, v1=0.25)
    own, joint = fit.bayes_factors(), fit.bayes_factors("b = 0; c = 0; b = c")
    assert own.log_bf10[0] == pytest.approx(whole - evidence(x=1, v1=0.25), abs=0.1)
    assert joint.log_bf10[0] == pytest.approx(whole - evidence(x=1), abs=0.15)
    assert (joint.df[0], own.extrapolated[0]) == (2, False) and 0 < own.mcse[0] < 0.1


def test_the_default_prior_is_marginalized_and_its_influence_is_told():
    data = survey().assign(year=lambda d: 2000 + 5 * d.w)
    data["y"] += 0.15 * data.w
    fit = converged("y ~ x year@b;", data)
    slope, sd = row(fit, "y", term="year"), 5 * data.y.std() / data.year.std()
    with pytest.warns(facsem.FacsemWarning, match="default prior decides"):
        found = fit.bayes_factors("b = 0").iloc[0]
    for factor, width in ((found.bf10, sd), (found.bf10_narrow, sd / 10)):
        marginal = stats.norm.pdf(slope["mean"], 0, np.hypot(width, slope.sd))
        assert factor == pytest.approx(
            marginal / stats.norm.pdf(slope["mean"], 0, slope.sd), rel=0.2
        )


def test_a_latents_slope_has_the_same_factor_under_any_identification():
    marker, unit = (
        quick(f"f -> {text}; f ~ w@b;", latent="f", **LONG).bayes_factors("b = 0").log_bf10[0]
        for text in ("v1:v4", "v1@a v2:v4; f@1")
    )
    assert marker == pytest.approx(unit, abs=0.15)


def test_groups_have_their_own_hypotheses_and_common_ones():
    fit = quick("y ~ x@b;", group="d", parameters="b ~ normal(0, 1)", **LONG)
    table = fit.bayes_factors(["b = 0", "b[0] = b[1]"])
    assert table.group.tolist() == [0, 1, None] and table.extrapolated.tolist() == [1, 1, 0]
    slopes = fit.summary().query("kind == 'coefficient' and term == 'x'")
    after = stats.norm.pdf(np.diff(slopes["mean"])[0], 0, np.hypot(*slopes.sd))
    assert table.bf01[2] == pytest.approx(after / stats.norm.pdf(0, 0, 2**0.5), rel=0.12)


@pytest.mark.parametrize(
    ("hypothesis", "reason"),
    [(None, "no hypothesis"), ("a*b = 0", "not linear"), ("v = 0", "edge"), ("q = 0", "'q'")],
)
def test_what_has_no_ratio_is_refused(hypothesis, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick("y ~ x@a m@b; y@v;", iterations=400).bayes_factors(hypothesis)


def test_a_flat_prior_is_refused_only_if_it_is_tested():
    fit = quick("y ~ x@a w@b;", defaults="blimp", parameters="b ~ normal(0, 1)", iterations=1000)
    assert fit.bayes_factors("b = 0").bf01[0] > 3
    with pytest.raises(facsem.FacsemError, match="flat"):
        fit.bayes_factors("a = 0")


def test_rays_find_the_density_of_dependent_draws_with_heavy_tails():
    law = stats.multivariate_t(np.full(4, 0.3), 0.5 + 0.5 * np.eye(4), df=1, seed=0)
    directions = prior_directions(law.rvs(1000), np.eye(4)[:3])
    directions.moves[:, 3], origins = 0, np.zeros((500, 4))
    found, error = Rays(law.logpdf, directions, origins, np.random.default_rng(0)).log_density()
    exact = law.logpdf(origins[0]) - stats.cauchy.logpdf(0, 0.3)
    assert abs(found - exact) < 4 * error < 0.3


def test_the_posterior_density_follows_skewness():
    draws = np.random.default_rng(0).gamma(6, size=(8000, 1)) - 12
    exact = stats.gamma.logpdf(12, 6)
    assert abs(stats.norm.logpdf(0, draws.mean(), draws.std()) - exact) > 0.4
    assert local_log_density(draws)[0] == pytest.approx(exact, abs=0.15)
