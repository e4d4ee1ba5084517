"""Intervals that respect sampling weights, strata and primary sampling units."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, quick, row, survey
from scipy import stats

import facsem
from facsem.data.survey import Survey
from facsem.errors import FacsemError

DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}
BETWEEN = ("random_variance", "intercept[id]")
LONG = {"burn": 200, "iterations": 1500}


def sample(missing=0.0):
    """Ten strata of four PSUs, numbered anew in each. The weights are in thousands."""
    data, rng, unit = survey(800, missing=missing), np.random.default_rng(1), np.arange(800) // 20
    return data.assign(
        y=data.y + rng.normal(size=40)[unit],
        w=rng.uniform(1000, 5000, 800),
        stratum=[f"region {k}" for k in unit // 4],
        psu=unit % 4,
        unit=unit // 2,
        half=np.arange(800) % 2,
    )


def linearized(data, is_inside=True):
    """Weighted least squares of y on x, and its covariance by the textbook's formula."""
    x, w = np.column_stack([np.ones(len(data)), data.x]), (data.w * is_inside).to_numpy()
    bread = np.linalg.inv(x.T * w @ x)
    estimates = bread @ (x.T * w @ data.y)
    scores = pd.DataFrame(x * (w * (data.y.to_numpy() - x @ estimates))[:, None])
    totals = scores.groupby([data.stratum, data.psu]).sum()
    meat = sum(len(each) * each.cov().to_numpy() for _, each in totals.groupby(level=0))
    return estimates, bread @ meat @ bread


def assert_linearized(fit, data, df, is_inside=True):
    estimates, covariance = linearized(data, is_inside)
    errors = np.sqrt(np.diag(covariance)) * stats.t.ppf(0.975, df) / 1.96
    found = pd.DataFrame([row(fit, "y", term=term) for term in ("intercept", "x")])
    assert (abs(found["mean"] - estimates) < 0.15 * errors).all()
    assert found.sd.to_numpy() == pytest.approx(errors, rel=0.04)


@pytest.mark.parametrize(("defaults", "origin"), [("facsem", 0), ("facsem", 2000), ("blimp", 0)])
def test_a_regression_has_the_standard_errors_of_linearization(defaults, origin):
    data = sample().assign(x=lambda frame: frame.x + origin)
    fit = quick("y ~ x", data, **DESIGN, **LONG, defaults=defaults)
    assert_linearized(fit, data, 30)
    assert "40 PSUs (psu) in 10 strata (stratum)" in str(fit)
    assert not fit.warnings


def test_a_filter_selects_a_domain_of_the_whole_design():
    data = sample().assign(inside=lambda frame: (frame.psu < 2) * 1)
    data["y"] += 3 * (data.index // 80 % 2)  # so the absent PSUs' totals of 0 stand out
    fit = quick("y ~ x", data, filter="inside == 1", **DESIGN, **LONG)
    assert_linearized(fit, data, 10, data.inside)


def test_each_group_is_a_domain():
    data = sample()
    fit = quick("y ~ x", data, bygroup="half", **DESIGN, **LONG)
    for label, own in fit.groups.items():
        assert_linearized(own, data, 30, data.half == label)


def test_blimps_defaults_leave_weighted_draws_as_sampled():
    data = sample()
    fit = quick("y ~ x", data, weight="w", defaults="blimp", **LONG)
    naive = np.sqrt(row(fit, "y", "variance")["mean"] / len(data))
    assert row(fit, "y", term="intercept").sd == pytest.approx(naive, rel=0.06)
    assert "ignore the sampling design" in fit.warnings[0]


def panel(people=150, days=6):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, people, days))
    for day in range(1, days):
        y[:, day] += 0.3 * y[:, day - 1]
    y += rng.normal(size=(people, 1)) + 0.5 * x
    unit, time = np.indices(y.shape).reshape(2, -1)
    seen = np.where(rng.random(y.size) < 0.1, np.nan, y.ravel())
    return pd.DataFrame({"id": unit, "t": time, "x": x.ravel(), "y": seen, "d": y.ravel() > 0})


@pytest.mark.parametrize(
    ("text", "commands"),
    [
        ("y ~ x m@b; m ~ x@a; PARAMETERS: indirect = a * b", {}),
        ("logit(d) ~ x; o ~ x d", {"ordinal": "o d"}),
        ("g ~ x", {"nominal": "g"}),
        ("f -> v1:v4; o ~ f x", {"latent": "f", "ordinal": "o"}),
        ("y ~ x", {"clusterid": "id"}),
        ("y ~ x y.lag", {"clusterid": "id", "timeid": "t", "fixed": "x"}),
    ],
)
def test_copies_of_a_unit_within_its_psu_add_no_precision(text, commands):
    """Unadjusted, four copies would halve every standard deviation."""
    data = panel() if "clusterid" in commands else survey(300, missing=0.1).assign(id=range(300))
    copies = pd.concat([data.assign(psu=data.id, id=data.id + 1000 * k) for k in range(4)])
    controls = {"burn": 150, "iterations": 800, **commands}
    once, adjusted = (
        fit.summary().query("sd > 0")
        for fit in (quick(text, data, **controls), quick(text, copies, psu="psu", **controls))
    )
    ratios = adjusted.sd / once.sd
    assert ratios.between(0.75, 1.33).all(), once.assign(ratio=ratios)
    assert ratios.median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("text", "commands"),
    [
        ("y ~ x", {}),
        ("d ~ x", {"ordinal": "d", "fixed": "x", "iterations": 6000}),  # it mixes more slowly
        ("logit(d) ~ x", {"ordinal": "d", "fixed": "x"}),
    ],
)
def test_equal_weights_on_some_of_a_clusters_rows_equal_leaving_out_the_rest(text, commands):
    """Scaled to the clusters' actual size, they would overstate the variance between them."""
    data = panel(150, 8).assign(w=lambda frame: 700 * (frame.t % 2))
    commands = {"clusterid": "id", **LONG, **commands}
    weighted, kept = (
        fit.summary().query("sd > 0")
        for fit in (
            quick(text, data, weight="w", **commands),
            quick(text, data[data.w > 0], psu="id", **commands),
        )
    )
    assert (abs(weighted["median"] - kept["median"]) < 0.4 * kept.sd).all()
    assert (weighted.sd / kept.sd).between(0.8, 1.25).all()


@pytest.mark.parametrize("text", ["d ~ x", "logit(d) ~ x"])
def test_under_cluster_weights_a_small_variance_is_drawn_with_the_effects_integrated_out(text):
    rng, cluster = np.random.default_rng(0), np.arange(400) // 8
    x, w = rng.normal(size=400), rng.lognormal(0, 1.2, 50)[cluster]
    data = pd.DataFrame({"id": cluster, "x": x, "d": rng.normal(x) > 0, "w": w})
    commands = {"clusterid": "id", "weight": "w", "ordinal": "d", "fixed": "x"}
    assert row(quick(text, data, **commands, **LONG), "d", *BETWEEN)["median"] > 0.005
    for defaults in ("facsem", "blimp"):
        plan = str(facsem.Model(text, data, **commands, defaults=defaults).plan())
        assert ("collapsed by clusters" in plan) == (defaults == "facsem")


@pytest.mark.parametrize(("clusters", "sd"), [(50, 0), (5, 0.7)])
@pytest.mark.parametrize("seed", range(3))
def test_a_simple_design_keeps_the_intervals_of_a_variance_near_0_and_of_few_clusters(
    clusters, sd, seed
):
    """The plain sandwich makes these several times too narrow, or too wide."""
    rng, cluster = np.random.default_rng(seed), np.arange(400) % clusters
    z, effect = rng.normal(size=(2, clusters))[:, cluster]
    data = pd.DataFrame({"id": cluster, "z": z, "y": rng.normal(sd * effect)})
    key = ("coefficient", "z") if sd else BETWEEN
    plain, adjusted = (
        row(quick("y ~ z", data, clusterid="id", fixed="z", psu=psu, **LONG), "y", *key)
        for psu in (None, "id")
    )
    assert 0.8 < (adjusted.upper - adjusted.lower) / (plain.upper - plain.lower) < 1.5


def test_a_wald_test_allows_for_the_designs_degrees_of_freedom():
    data = sample()
    estimates, covariance = linearized(data)
    gaps = estimates - [1.2, 0.6]
    expected = stats.f.sf(gaps @ np.linalg.solve(covariance, gaps) * 29 / 60, 2, 29)
    fit = quick("y ~ 1@a x@b", data, waldtest="a = 1.2; b = 0.6", **DESIGN, iterations=8000)
    assert np.log(fit.wald_tests().p[0]) == pytest.approx(np.log(expected), rel=0.1)


def test_every_view_of_a_fit_is_adjusted(tmp_path):
    fit = quick("y ~ x", sample(0.1), **DESIGN, **LONG)
    slope = row(fit, "y", term="x").sd
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(facsem.load(tmp_path / "fit.nc").summary(), fit.summary())
    longer = fit.extend(200, progress=False)
    assert row(longer, "y", term="x").sd == pytest.approx(slope, rel=0.02)
    assert fit.marginal_effects().sd[0] == pytest.approx(slope, rel=0.08)
    assert fit.effects().sd[0] == pytest.approx(slope)
    with pytest.raises(FacsemError, match="ignores WEIGHT, STRATA and PSU"):
        fit.fit_indices()


def test_impute_carries_the_design_along_and_says_that_it_informs_no_imputation():
    data = sample(0.1)[["x", "y", "w", "stratum", "psu"]]
    fit = facsem.impute(data, 2, **DESIGN, seed=1, burn=50, iterations=200, jobs=1, progress=False)
    assert fit.imputations[0].notna().all().all()
    text = " ".join(str(fit).split())
    assert "does not inform the imputations" in text
    assert "by a sandwich adjustment" in text


def test_a_stratums_only_psu_is_compared_with_the_mean_of_all():
    design = Survey("", np.arange(3), np.array([0, 0, 1]), np.array([2, 1]), 1)
    assert design.covariance(np.array([[1.0], [3.0], [8.0]])) == pytest.approx(2 * 2 + 4**2)


def test_dominant_units_lower_the_degrees_of_freedom():
    design = Survey("", np.arange(2000), np.zeros(2000, int), np.array([2000]), 1999)
    rng = np.random.default_rng(0)
    totals = [rng.uniform(size=2000), rng.laplace(size=2000), np.arange(2000) == 0]
    found = design.effective_degrees_of_freedom(np.column_stack(totals))
    assert found == pytest.approx([1999, 1999 * 2 / (6 - 1), 4], rel=0.2)


@pytest.mark.parametrize(
    ("text", "change", "commands", "message"),
    [
        ("y ~ x", "stratum != 'region 0' or psu == 0", DESIGN, "only one sampling unit where"),
        ("y ~ x", "psu >= 0", {"psu": "psu"}, "only 3 degrees of freedom"),
        (
            "y ~ x unit",
            "psu >= 0",
            {"psu": "unit", "nominal": "unit", **LONG},
            "almost no variance",
        ),
        ("y ~ x", "psu >= 0", {"weight": "w", "iterations": 4}, "could not be adjusted"),
    ],
)
def test_warnings(text, change, commands, message):
    assert message in " ".join(quick(text, sample().query(change), **commands).warnings)


@pytest.mark.parametrize(
    ("weight", "is_warned"), [("both", True), ("w", False), ("both up", False)]
)
def test_an_overall_weight_does_not_stand_in_for_the_clusters_own(weight, is_warned):
    data = sample().assign(up=lambda frame: 1 + frame.psu, id=np.arange(800) // 20)
    model = build("y ~ x", data.assign(both=data.w * data.up), clusterid="id", weight=weight)
    assert ("correct for their selection" in " ".join(model.warnings)) == is_warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("STRATA: stratum half", "STRATA takes one variable"),
        ("PSU: psu half", "name only the first stage's"),
        ("PSU: region", "unknown variable 'region'"),
        ("PSU: g", "the PSU 'g' is missing in rows"),
        ("STRATA: stratum; PSU: stratum", "needs two sampling units in some stratum"),
        ("CLUSTERID: stratum; PSU: half", "must lie within one PSU"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(FacsemError, match=message):
        build(f"y ~ x; {text};", sample(0.1))
