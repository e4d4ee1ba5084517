"""Covariances that are fixed or labelled, and equalities and inequalities among labels."""

import numpy as np
import pytest
from helpers import build, converged, posterior_of, quick, row, survey

from facsem.algebra.expressions import evaluate, parameter
from facsem.errors import ScriptError
from facsem.sampling.prior import prior_draws

PATHS = "y ~ x@a w@b; m ~ x@c w@e; y@vy; m@vm;"


def draws(fit, *labels):
    rows = {q.label: q.value for q in posterior_of(fit).sampled.model.quantities}
    return [evaluate(rows[each], posterior_of(fit).sampled.point) for each in labels]


def test_a_covariance_label_that_is_used_once_changes_no_draw():
    named = quick("y ~ x; m ~ x; y ~~ m@cov(r); PARAMETERS: twice = 2*r;")
    plain = row(quick("y ~ x; m ~ x; y ~~ m;"), "y", "covariance", "m")
    found = row(named, "y", "covariance", "m")
    assert (found["mean"], found.label) == (plain["mean"], "r")
    assert row(named, "", "derived", "twice")["mean"] == pytest.approx(2 * plain["mean"])


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_fixed_shared_and_bounded_covariances_are_free_of_units(unit):
    def fit(scale):
        text = f"v1 ~~ v2@cov({2 * scale**2}) v3@cov(r); v3 ~~ v4@cov(r); PARAMETERS: r > 0;"
        return converged(text, survey(40) * scale)

    first, second = fit(1), fit(unit)
    assert first.converged
    assert second.converged
    assert row(second, "v1", "covariance", "v2").sd == 0
    a, b = (row(each, "v3", "covariance", "v4") for each in (first, second))
    assert b["mean"] / unit**2 == pytest.approx(a["mean"], abs=0.2 * a.sd)
    assert row(first, "v1", "covariance", "v3")["mean"] == a["mean"]


def test_the_default_prior_of_a_covariance_is_uniform_in_the_correlation():
    run = posterior_of(quick("y ~~ m@cov(r); PARAMETERS: r > 0;")).sampled
    point = prior_draws(run, 600)
    correlations = evaluate(run.model.blocks[0].correlation(1, 0), point)
    assert np.quantile(correlations, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.1)


def test_a_covariance_leaves_the_priors_of_its_variances_as_they_are():
    model = build("y ~~ m@cov(r); y@v; m@u; PARAMETERS: r > 0; u v ~ invgamma(3, 2);")
    (prior,) = (each for each in model.priors if each.parameters == (parameter("r"),))
    densities = [
        np.exp(evaluate(prior.log_density, model.start | {parameter("v"): v})) for v in (1.0, 4.0)
    ]
    assert densities[0] == pytest.approx(2 * densities[1])  # as its range is half as long


@pytest.mark.parametrize(
    ("constraints", "free"),
    [
        ("a == e; c == 0.5*b + 0.1;", "b e vy vm"),
        ("a + b + c == 3;", "b c e vy vm"),
        ("a == b; b == c; a == c; 2*c == a + b;", "c e vy vm"),
        ("a == b == c == e;", "e vy vm"),
        ("product = a*b; product == c;", "a b e vy vm"),
        ("a/b == c/e;", "b c e vy vm"),
        ("vy == a;", "b c e vy vm"),
        ("vy == 2*vm; a ~ normal(0, 1); a + b == 1;", "a c e vm"),
    ],
)
def test_each_equality_removes_one_parameter(constraints, free):
    model, base = build(f"{PATHS} PARAMETERS: {constraints}"), build(PATHS)
    assert {p.key for p in model.parameters} - {"y ~ 1", "m ~ 1"} == set(free.split())
    assert model.degrees_of_freedom - base.degrees_of_freedom == 6 - len(free.split())


def test_an_equality_gives_restricted_least_squares():
    data = survey(2000)
    fit = quick("y ~ x@a m@b; PARAMETERS: a + b == 0.9;", data, iterations=1000)
    slope = np.polyfit(data.x - data.m, data.y - 0.9 * data.m, 1)[0]
    found = row(fit, "y", "coefficient", "x")
    assert found["mean"] == pytest.approx(slope, abs=0.15 * found.sd)
    assert found["mean"] + row(fit, "y", "coefficient", "m")["mean"] == pytest.approx(0.9)


def test_an_equality_between_loadings_leaves_the_sign_to_be_anchored():
    model = build("f -> v1@a v2@b v3 v4; f@1; PARAMETERS: a == 2*b;", latent="f")
    assert any("sign" in note for note in model.notes)


@pytest.mark.parametrize(
    ("constraints", "holds"),
    [
        ("a < c + 0.2; vy < 1.2*vm;", lambda a, b, c, vy, vm: (a < c + 0.2) & (vy < 1.2 * vm)),
        ("a*c > b + 0.5; 0 < b;", lambda a, b, c, vy, vm: (a * c > b + 0.5) & (b > 0)),
    ],
)
def test_inequalities_cut_the_posterior(constraints, holds):
    data, labels = survey(30), ("a", "b", "c", "vy", "vm")
    free = np.array(draws(quick(PATHS, data, iterations=12_000), *labels))
    kept = free[:, holds(*free)]
    assert 300 < kept.shape[1] < 9000
    fit = converged(f"{PATHS} PARAMETERS: {constraints}", data)
    cut = np.array(draws(fit, *labels)).reshape(5, -1)
    assert fit.converged
    assert holds(*cut).all()
    assert (abs(cut.mean(axis=1) - kept.mean(axis=1)) < 0.25 * kept.std(axis=1)).all()


def test_starts_meet_inequalities_that_the_data_contradict():
    model = build(
        f"{PATHS} PARAMETERS: 5 < a < b < c < 5.01; vy > 1e4*vm; a*e < -3;", survey() * 1e3
    )
    assert all(evaluate(value, model.start) > 0 for value, _ in model.inequalities)
    assert 5 < model.start[parameter("a")] < 5.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PARAMETERS: a^2 + b^2 == 1;", "linear in none of its labels"),
        ("PARAMETERS: a == b + 1; b == a;", "contradicts"),
        ("PARAMETERS: a b ~ normal(0, 1); a + b == 1;", "has a prior"),
        ("PARAMETERS: a == 1/0;", "no finite values"),
        ("PARAMETERS: a + b = 1;", "expected '=='"),
        ("PARAMETERS: a != b;", "one comparison"),
        ("PARAMETERS: a < b; b < a;", "no start values"),
        ("PARAMETERS: a == 1; a < 0;", "break this inequality"),
        ("PARAMETERS: vy < 0;", "no possible value"),
        ("PARAMETERS: a > z;", "unknown label 'z'"),
        ("PARAMETERS: y.totalvar > 1;", "cannot constrain"),
        ("PARAMETERS: y.residvar == 1;", "cannot stand in an equality"),
        ("y ~~ m@3;", r"write '@cov\(3\)'"),
        ("v1 ~~ v2@cov(2); v1@1; v2@1;", "a correlation of 2"),
        ("v1 ~~ v2@cov(1, 2);", "one number or label"),
        ("v1 ~~ v2@cov(1); var(v1) ~ x;", "differs between rows"),
    ],
)
def test_an_impossible_constraint_is_refused(text, message):
    with pytest.raises(ScriptError, match=message):
        build(PATHS + text)
