"""Crossed clusters: what the script means, what is estimated, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, converged, posterior_of, quick, row
from scipy import linalg

import facsem
from facsem.algebra.expressions import column, evaluate
from facsem.errors import DataError, FacsemError, ScriptError
from facsem.levels import ROWS, are_crossed, nests_in

CROSSED = {"clusterid": "person item"}


def answers(persons=60, items=20, seed=0):
    """Most persons answer most items. The slope of x differs by item, and x by both."""
    rng = np.random.default_rng(seed)
    person, item = np.indices((persons, items)).reshape(2, -1)
    age, ability, own = rng.normal(0, [[1], [0.8], [0.6]], (3, persons))[:, person]
    length, ease, slope, usual = rng.normal(0, [[1], [0.6], [0.3], [0.9]], (4, items))[:, item]
    x = 3 + own + usual + rng.normal(size=person.size)
    mean = 0.5 * (x - 3) + 0.4 * age - 0.6 * length + ability + ease
    frame = pd.DataFrame(
        {
            "person": person,
            "item": [f"q{k:02}" for k in item],
            "school": person // 5,
            "age": age,
            "length": length,
            "x": x,
            "y": mean + slope * (x - 3) + rng.normal(size=x.size),
            "d": (mean + rng.normal(size=x.size) > 0) * 1,
            "n": rng.poisson(np.exp(0.5 * mean)),
            "ease": ease,
        }
    )
    return frame.sample(frac=0.7, random_state=seed)


DATA = answers()


def effects(model):
    return {each.name for each in model.latents}


def test_each_variable_gets_its_level_whatever_the_order_of_the_identifiers():
    for identifiers in ("person item school", "item school person"):
        model = build("y ~ x age length school;", DATA, clusterid=identifiers)
        x, age, length, school = (model.variables[n] for n in ("x", "age", "length", "school"))
        names = [model.design.levels[each.level].name for each in (x, age, length, school)]
        assert names == ["", "person", "item", "school"]
        assert nests_in(age.level, school.level) and are_crossed(school.level, length.level)
        assert (age.column * school.column).level == age.level
        assert (age.column * length.column).level == ROWS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ x", "y[person] y[item]"),
        ("y ~ x | x", "y[person] y[item] y$x[person] y$x[item]"),
        ("y ~ age | age", "y[person] y[item] y$age[item]"),
        ("y ~ x | 1[item]@0 x[person]", "y[person] y$x[person]"),
        ("y ~ 1@u; u ~ 1; LATENT: person = u", "u y[item]"),
    ],
)
def test_the_random_effects_of_a_statement(text, expected):
    assert effects(build(text, DATA, **CROSSED)) == set(expected.split())


def test_the_posterior_is_that_of_generalised_least_squares_when_the_variances_are_known():
    data = DATA[DATA.person < 25]
    fit = quick(
        "y ~ 1@a x@b length@c | 1[person]@.6 1[item]@.4; y@1; PARAMETERS: a b c ~ normal(0, 100);",
        data,
        iterations=4000,
        **CROSSED,
    )
    parts = [np.c_[np.ones(len(data)), data.x, data.length]]
    parts += [pd.get_dummies(data[name]).to_numpy(float) for name in ("person", "item")]
    prior = [np.eye(part.shape[1]) / v for part, v in zip(parts, (100, 0.6, 0.4), strict=True)]
    table = np.hstack(parts)
    covariance = np.linalg.inv(table.T @ table + linalg.block_diag(*prior))
    means, sds = covariance @ table.T @ data.y.to_numpy(), np.sqrt(np.diag(covariance))
    found = [fit.summary().query("kind == 'coefficient'")[["mean", "sd"]]]
    found += [fit.latent_scores(name) for name in ("person", "item")]
    found = np.vstack(found)
    assert np.abs((found[:, 0] - means) / sds).max() < 0.1
    np.testing.assert_allclose(found[:, 1], sds, rtol=0.07)


def test_slopes_and_incomplete_predictors_of_every_level():
    rng = np.random.default_rng(1)
    data = DATA.assign(
        x=DATA.x.mask(rng.random(len(DATA)) < 0.2),
        y=DATA.y.mask(rng.random(len(DATA)) < 0.2),
        age=DATA.age.mask(DATA.person < 5),
        length=DATA.length.mask(DATA.item == "q03"),
    )
    fit = converged("y ~ x age length | x[item];", data, nimps=2, **CROSSED)
    assert fit.converged
    truth = {
        ("y", "coefficient", "x"): 0.5,
        ("y", "coefficient", "age"): 0.4,
        ("y", "coefficient", "length"): -0.6,
        ("y", "random_variance", "intercept[person]"): 0.64,
        ("y", "random_variance", "x[item]"): 0.09,
        ("x.mean[person]", "predictor_mean"): 3,
        ("x.mean[person]", "predictor_variance"): 0.36,
        ("x.deviation[item]", "predictor_variance"): 0.81,
        ("x", "predictor_variance"): 1,
    }
    assert_recovers(fit, truth)
    shares = fit.summary().query("kind == 'r2'").set_index("term")["mean"]
    assert {"person random intercepts", "item random slopes"} < set(shares.index)
    assert shares.sum() == pytest.approx(1)
    imputed = fit.imputations[0]
    assert imputed.notna().all(axis=None) and imputed.where(data.notna()).equals(data)
    assert imputed.groupby("item").length.nunique().max() == 1
    assert imputed.groupby("person").age.nunique().max() == 1


@pytest.mark.parametrize(
    ("name", "commands", "slope"), [("d", {"ordinal": "d"}, 0.5), ("n", {"count": "n"}, 0.25)]
)
def test_other_families(name, commands, slope):
    fit = quick(f"{name} ~ x age length;", DATA, burn=100, iterations=400, **CROSSED, **commands)
    truth = {("coefficient", "x"): slope, ("random_variance", "intercept[item]"): 1.44 * slope**2}
    assert_recovers(fit, {(name, *key): value for key, value in truth.items()})
    scores = fit.latent_scores("item")[f"{name}[item]"]
    assert scores.corr(DATA.groupby("item").ease.first()) > 0.6


def test_the_mean_of_one_levels_latents_is_not_held_in_place_by_the_others():
    fit = quick("y ~ 1@u x; u ~ 1;", DATA, latent="person = u", burn=100, iterations=600, **CROSSED)
    assert row(fit, "u", term="intercept").ess_bulk > 200


def test_each_cluster_mean_of_a_predictor_includes_its_grand_mean():
    model = build(
        "y ~ x x.mean[person] x.mean[item];", DATA, center="groupmean = x[item]", **CROSSED
    )
    point = model.start | {x: 5.0 for x in model.parameters if x.key == "x.mean[person] ~ 1"}
    person, item = (
        point[column(name, model.variables[name].level)]
        for name in ("x.mean[person]", "x.deviation[item]")
    )
    (equation,) = (each for each in model.equations if each.name == "y")
    found = {t.name: evaluate(t.value, point) for t in equation.terms}
    np.testing.assert_allclose(found["x.mean[person]"], person)
    np.testing.assert_allclose(found["x.mean[item]"], 5 + item)
    np.testing.assert_allclose(found["x"], model.variables["x"].values - 5 - item)


def test_an_empty_row_is_imputed_from_the_effects_of_both_its_clusters():
    data = DATA.assign(y=10.0 * DATA.person + 300 * DATA.ease + DATA.x)
    empty = data.person == data.groupby("item").person.transform("min")
    fit = quick("y ~ 1;", data.assign(y=data.y.mask(empty)), nimps=1, **CROSSED)
    assert len(posterior_of(fit).sampled.model.design) == (~empty).sum()
    known = data.person.isin(data.person[~empty])
    assert (fit.imputations[0].y - data.y)[known].abs().max() < 8


def test_simulation_resamples_each_level():
    values = {"y ~ 1": 0, "y ~ age": 0, "y ~ length": 0, "variance(y)": 0.01}
    values |= {f"random_variance(y, intercept[{k}])": v for k, v in (("person", 1), ("item", 9))}
    model = facsem.Model("y ~ age length;", DATA, clusterid="item person")
    data = model.simulate(values, (150, 200), seed=1)
    for name, predictor, count, variance in (("item", "length", 150, 9), ("person", "age", 200, 1)):
        clusters = data.groupby(name)
        assert clusters[predictor].nunique().tolist() == [1] * count
        assert clusters.y.mean().var() == pytest.approx(variance, rel=0.3)
    with pytest.raises(FacsemError, match=r"n is \(clusters of item, clusters of person\)"):
        model.simulate(values, 100)


def test_slopes_that_no_cluster_can_show_are_named():
    assert not build("y ~ x | x;", DATA, **CROSSED).warnings
    # Two rows a person show three moments, and a slope makes four variance components.
    data = DATA.groupby("person").sample(2, random_state=1)
    data = data.assign(z=data.groupby("person").cumcount())
    (text,) = build("y ~ z | z;", data, **CROSSED).warnings
    assert "not identified" in text and "z[person]" in text and "z[item]" not in text


def test_identifiers_that_look_nested_get_a_warning():
    school = np.repeat(np.arange(12), 3 * np.arange(5, 17))
    pupil = pd.Series(school).groupby(school).cumcount() // 3
    data = pd.DataFrame({"school": school, "pupil": pupil, "y": np.cos(np.arange(school.size))})
    (text,) = build("y ~ 1;", data, clusterid="school pupil").warnings
    assert "numbering starts again" in text
    data["pupil"] += 100 * data.school
    assert not build("y ~ 1;", data, clusterid="school pupil").warnings
    data.loc[0, "school"] = 5
    (text,) = build("y ~ 1;", data, clusterid="school pupil").warnings
    assert "only because pupil 0 belongs to more than one school" in text


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("y ~ x.mean", ScriptError, r"add \[person\] or \[item\]"),
        ("y ~ x; CENTER: groupmean = x", ScriptError, r"add \[person\] or \[item\]"),
        ("y ~ x; RANDOMEFFECT: u = y | 1", ScriptError, r"add \[person\] or \[item\]"),
        ("age ~ length", ScriptError, "crossed"),
        ("y ~ length.mean[person]", ScriptError, "crossed"),
        ("y ~ x; y[person] ~~ y[item]", ScriptError, "different levels"),
        ("y ~ y.lag; TIMEID: n", DataError, "lags and DROPOUT cannot be used with crossed"),
        ("y ~ x; WEIGHT: n", DataError, "WEIGHT cannot be used with crossed"),
        ("y ~ x; PSU: school", DataError, "PSU cannot be used with crossed"),
        ("y ~ x; OPTIONS: hev", DataError, "hev .* cannot be used with crossed"),
        ("y ~ x; CLUSTERID: school half", DataError, "two levels of nested clusters at most"),
    ],
)
def test_refusals(text, error, message):
    with pytest.raises(error, match=message):
        build(f"{text}; CLUSTERID: person item", DATA.assign(half=DATA.school // 6))


def test_what_needs_independent_clusters_is_refused_by_name():
    fit = quick("y ~ x;", DATA, **CROSSED)
    assert "Crossed with item" in str(fit)
    for name, call in {
        "information criteria": fit.information_criteria,
        "pointwise likelihood": lambda: fit.to_arviz(log_likelihood=True),
        "predict": fit.predict,
        "latent_scores": lambda: fit.latent_scores(data=DATA),
    }.items():
        with pytest.raises(DataError, match=f"{name}.* crossed clusters"):
            call()
