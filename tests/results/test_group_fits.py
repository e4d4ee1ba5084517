"""Fits of several groups: their posteriors, and all that is made from them."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, assert_same_posterior, converged, quick, survey
from scipy import stats

import facsem

DATA = survey(400, missing=0.05).assign(k=np.tile(["a", "b"], 200))


@pytest.fixture(scope="module")
def mediation():
    return converged(
        "m ~ x@s; y ~ m@t x;",
        DATA,
        group="k",
        equal="t",
        parameters="indirect = s*t; gap = indirect[a] - indirect[b];",
        waldtest=["s[a] = s[b]", "s = 0"],
        imputations=2,
    )


def test_with_nothing_equal_the_groups_are_as_if_fitted_apart():
    text, commands = "f -> v1:v3 o;", {"latent": "f", "ordinal": "o"}
    data = DATA.assign(o=np.digitize(DATA.v4, [3.5, 4.5]))
    assert_same_posterior(
        *(converged(text, data, **commands, **{x: "k"}) for x in ("group", "bygroup"))
    )


def test_with_everything_equal_the_groups_are_as_if_pooled():
    text, commands = "f -> v1:v4; f ~ 1@0;", {"latent": "f"}
    fit = converged(
        text, DATA, **commands, group="k", equal="loadings intercepts residuals variances"
    )
    pooled = converged(text, DATA, **commands)
    assert_same_posterior(fit.groups["b"], pooled)
    table = facsem.compare(grouped=fit, pooled=pooled)
    assert table.difference.max() < 1.5 and table.difference_se.max() < 0.5


def test_ordinal_factor_means_and_variances_are_recovered_despite_an_empty_category():
    rng, k = np.random.default_rng(3), np.repeat([1, 2], 400)
    f = np.where(k == 1, 0, 1.0) + np.where(k == 1, 1, 0.7) * rng.normal(size=800)
    cuts = [[-2.6, 0, 1], [-0.5, 0.4, 1.2], [-0.8, 0.3, 1.4], [-0.3, 0.6, 1.5]]
    items = {f"u{j}": np.digitize(f + rng.normal(size=800), own) for j, own in enumerate(cuts)}
    items["u0"] = np.where(k == 2, np.maximum(items["u0"], 1), items["u0"])
    fits = [
        converged(
            "f -> u0:u3;",
            pd.DataFrame({"k": k, **items}),
            latent="f",
            ordinal="u0:u3",
            group="k",
            equal=equal,
        )
        for equal in ("loadings thresholds", "loadings")
    ]
    assert all(each.converged and "'0' where k is 2" in each.warnings[0] for each in fits)
    assert_recovers(
        fits[0].groups[2], {("f", "coefficient", "intercept"): 1, ("f", "variance"): 0.49}
    )


def test_a_threshold_may_be_each_groups_own_below_shared_ones():
    rng, k = np.random.default_rng(0), np.repeat([1, 2], 500)
    response = rng.normal(size=1000)
    codes = np.digitize(response, [0.3, 1]) + (response > np.where(k == 1, -1, -0.3))
    text, data = "u ~ 1@0; u | t1 t2@a t3@b;", pd.DataFrame({"k": k, "u": codes})
    fit = converged(text, data, ordinal="u", group="k", equal="a b")
    for group, first in ((1, -1), (2, -0.3)):
        truth = {("u", "threshold", "1"): first, ("u", "threshold", "2"): 0.3}
        assert_recovers(fit.groups[group], truth)


@pytest.mark.parametrize("rows", [1, 30])
def test_a_group_whose_outcome_does_not_vary_has_estimates_but_no_fit_indices(rows):
    data = survey(100).assign(k=lambda d: d.index < rows, y=lambda d: d.y.mask(d.k, 2.0))
    fit = quick("y ~ x;", data, group="k", equal="slopes residuals")
    assert "Model fit" not in str(fit)
    with pytest.raises(facsem.FacsemError, match="'y' does not vary in a group"):
        fit.fit_indices()


def test_moments_give_the_posterior_of_rows_where_the_groups_plans_differ():
    """One group's factors move together and the other's apart, so some loadings move alone."""
    rng, names = np.random.default_rng(1), ["a1", "a2", "a3", "b1", "b2", "b3"]
    parts = {
        k: pd.DataFrame(
            rng.normal(size=(150, 2)).repeat(3, 1) + rng.normal(size=(150, 6)), None, names
        )
        for k in "pq"
    }
    moments = {k: facsem.Moments(x.cov(), means=x.mean(), n=150) for k, x in parts.items()}
    rows = pd.concat([each.assign(group=k) for k, each in parts.items()])
    text = "f -> a1:a3; h -> b1:b3; f ~~ h@0; MODEL[p]: a1 ~~ b1;"
    commands = {"latent": "f h", "group": "group", "equal": "loadings", "iterations": 4000}
    assert_same_posterior(*(quick(text, x, burn=200, **commands) for x in (moments, rows)))


def test_what_reaches_across_groups_belongs_to_none(mediation):
    derived = mediation.summary().query("kind == 'derived'")
    assert [*zip(derived.term, derived.group, strict=True)][:2] == [
        ("indirect", "a"),
        ("indirect", "b"),
    ]
    first, second, gap = derived["mean"]
    assert gap == pytest.approx(first - second) and derived.group.isna().tolist() == [0, 0, 1]
    tests = mediation.wald_tests()
    assert tests.hypothesis.tolist() == ["s = 0", "s = 0", "s[a] = s[b]"]
    assert tests.test.tolist() == [2, 2, 1]
    report = str(mediation)
    assert report.count("Convergence\n") == 1 and "Equal across groups: t." in report
    assert report.index("  gap ") < report.index("Where k is a\n") < report.index("  indirect ")


def test_arviz_names_own_parameters_by_their_groups(mediation):
    found = mediation.to_arviz(log_likelihood=True, prior_predictive=True, draws=100)
    names = set(found.posterior["coefficient_name"].values)
    assert {"y ~ m", "y ~ x [a]", "y ~ x [b]"} <= names and "y ~ m [a]" not in names
    assert found.log_likelihood["outcomes"].shape[-1] == DATA[["m", "y"]].notna().any(axis=1).sum()
    assert set(found.prior["coefficient_name"].values) == names


def test_imputations_effects_and_predictions_cover_all_groups(mediation):
    filled = mediation.imputations[0]
    assert filled[["x", "m", "y"]].notna().all(axis=None) and filled.k.equals(DATA.k)
    assert filled.y[DATA.y.notna()].equals(DATA.y.dropna())
    indirect = mediation.effects("x", "y").query("effect == 'indirect'")
    stated = mediation.summary().query("term == 'indirect'")
    assert indirect["mean"].tolist() == pytest.approx(stated["mean"].tolist())
    new = pd.DataFrame({"x": [0, 0], "k": ["b", "a"]})
    intercepts = mediation.summary().query("outcome == 'm' and term == 'intercept'")
    predicted = mediation.predict(new, "m").set_index("group")["mean"]
    assert predicted[["a", "b"]].tolist() == pytest.approx(intercepts["mean"].tolist(), abs=0.01)
    with pytest.raises(facsem.DataError, match="knows only the groups a, b"):
        mediation.predict(new.assign(k="c"))


def test_a_saved_fit_and_a_checkpoint_go_on_exactly(mediation, tmp_path):
    mediation.save(tmp_path / "fit.nc")
    loaded = facsem.load(tmp_path / "fit.nc")
    assert str(loaded) == str(mediation) and loaded.imputations[1].equals(mediation.imputations[1])
    first, second = (each.extend(40, jobs=1, progress=False) for each in (mediation, loaded))
    assert first.summary().equals(second.summary())
    with pytest.raises(facsem.FacsemError, match="save the whole fit"):
        mediation.groups["a"].save(tmp_path / "part.nc")
    commands = {"group": "k", "equal": "slopes", "checkpoint": tmp_path / "run.nc"}
    assert str(quick("y ~ x;", DATA, **commands)) == str(quick("y ~ x;", DATA, **commands))


def test_the_draws_do_not_depend_on_the_workers():
    fits = [
        quick("f -> v1:v4;", DATA, latent="f", group="k", equal="loadings", jobs=j) for j in (1, 2)
    ]
    assert fits[0].summary().equals(fits[1].summary())


def test_the_chi_square_is_the_likelihood_ratio_of_all_groups():
    """One slope for two groups with their own variances, by iterated weighted least squares."""
    data = survey(600).assign(k=np.tile([0, 1], 300))
    data["y"] += 0.4 * data.x * data.k
    fit = converged("y ~ x;", data, group="k", equal="slopes")
    parts = [own[["x", "y"]] - own[["x", "y"]].mean() for _, own in data.groupby("k")]
    slopes = np.linspace(0, 2, 20001)
    spreads = [np.polyval([x.x @ x.x, -2 * x.x @ x.y, x.y @ x.y], slopes) for x in parts]
    ratio = min(sum(300 * np.log(each / each.min()) for each in spreads))
    indices = fit.fit_indices().estimate
    assert indices.df == fit.degrees_of_freedom == 1 and ratio > 8
    assert indices.chi_square == pytest.approx(ratio, abs=1)
    assert indices.rmsea == pytest.approx(np.sqrt((ratio - 1) / 300), abs=0.015)
    draws = stats.chi2.rvs(5, size=20000, random_state=0)
    assert indices.ppp == pytest.approx(stats.chi2.sf(ratio + draws, 6).mean(), abs=0.03)


def test_one_diagram_and_one_forest_show_all_groups(mediation):
    labels = {each.get_gid(): each.get_text() for each in mediation.plot_diagram().texts}
    table = mediation.summary().query("kind == 'coefficient' and outcome == 'm' and term == 'x'")
    assert labels["x to m"] == " / ".join(f"{each:.2f}" for each in table["median"])
    assert "/" not in labels["m to y"]
    names = [each.get_text() for each in mediation.plot_forest().get_yticklabels()]
    assert names == ["m ~ x [a]", "m ~ x [b]", "y ~ m", "y ~ x [a]", "y ~ x [b]"]
    page = mediation._repr_html_()
    assert page.count("Converged.") == 1 and page.index("Equal across") < page.index("Where k is b")


def test_a_design_adjusts_shared_and_own_parameters_as_in_one_weighted_regression():
    """The PSUs span the groups, so the two intercepts' errors are correlated."""
    rng, psu = np.random.default_rng(5), np.arange(1200) // 20
    x, k = rng.normal(size=1200) + rng.normal(size=60)[psu], np.tile([0, 1], 600)
    y = 0.5 * x + k + rng.normal(size=60)[psu] + rng.normal(size=1200)
    data = pd.DataFrame({"x": x, "y": y, "k": k, "psu": psu})
    fits = (
        converged(
            "y ~ 1@a x; y@2;",
            data,
            psu="psu",
            group="k",
            equal="slopes",
            parameters="gap = a[1] - a[0]",
        ),
        converged("y ~ x k; y@2;", data, psu="psu"),
    )
    grouped, pooled = (
        each.summary().drop_duplicates(["kind", "term"]).set_index(["kind", "term"]).sd
        for each in fits
    )
    assert grouped["coefficient", "x"] == pytest.approx(pooled["coefficient", "x"], rel=0.08)
    assert grouped["derived", "gap"] == pytest.approx(pooled["coefficient", "k"], rel=0.15)
    assert grouped["coefficient", "intercept"] > 2 * grouped["derived", "gap"]


def test_groups_are_simulated_and_studied():
    model = facsem.Model(
        "y ~ x@b w@c | 1;", group="arm", clusterid="id", equal="c", parameters="gap = b[2] - b[1]"
    )
    values = {"y ~ 1": 0, "b": 0.2, "b[2]": 0.7, "c": 1, "variance(y)": 1}
    values["random_variance(y, intercept[id])"] = 0.5
    design, n = "x = normal(0, 1); w = normal(0, 1);", {1: (40, 5), 2: (30, 8)}
    data = model.simulate(values, n, 1, design=design)
    assert data.groupby("arm").id.agg(["size", "nunique"]).values.tolist() == [[200, 40], [240, 30]]
    assert data.id.nunique() == 70
    study = facsem.study(
        model,
        values,
        n,
        design=design,
        replications=2,
        seed=1,
        jobs=1,
        progress=False,
        chains=2,
        iterations=400,
    )
    found = study.summary().set_index("parameter")
    names = ["y ~ x [1]", "y ~ x [2]", "y ~ w", "gap"]
    assert found.truth[names].tolist() == pytest.approx([0.2, 0.7, 1, 0.5])
    assert found.bias[names].abs().max() < 0.2
    with pytest.raises(facsem.FacsemError, match="give each group's size"):
        model.simulate(values, (40, 5), 1, design=design)


def test_a_fit_gives_each_group_its_values(mediation):
    model = facsem.Model("m ~ x@s; y ~ m@t x;", DATA, group="k", equal="t")
    data = model.simulate([mediation, {"s[b]": -1}], 3000, 1)
    slopes = [np.polyfit(own.x, own.m, 1)[0] for _, own in data.groupby("k")]
    fitted = mediation.summary().query("label == 's' and kind == 'coefficient'")["median"]
    assert slopes == pytest.approx([fitted.iloc[0], -1], abs=0.07)
