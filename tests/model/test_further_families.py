"""The cumulative logit, Student t, beta and zero-inflated families, against scipy's densities."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick
from scipy import special, stats

import facsem
from facsem.algebra.expressions import evaluate
from facsem.analysis import analyse
from facsem.errors import DataError, FacsemError, ScriptError
from facsem.language.keywords import model_commands

SIZE = 300


def sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=SIZE)
    eta = 0.5 + 0.6 * x
    share = special.expit(eta)
    counts = rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, SIZE))
    return pd.DataFrame(
        {
            "x": x,
            "o": np.searchsorted([0, 1, 2.5], rng.logistic(eta)) + 1,
            "t": eta + 0.5 * rng.standard_t(3, SIZE),
            "p": rng.beta(8 * share, 8 * (1 - share)),
            "n": counts * (rng.random(SIZE) > 0.3),
            "d": 1 * (rng.logistic(eta) > 0),
            "id": np.arange(SIZE) % 20,
        }
    )


DATA = sample()
ETA = 0.5 + 0.6 * DATA.x.to_numpy()
ENDS = special.expit(np.array([-np.inf, 0, 1, 2.5, np.inf])[[DATA.o - 1, DATA.o]] - ETA)
COUNTS = stats.nbinom(4, 4 / (4 + np.exp(ETA)))
# The script, and the values of its further labels.
LAWS = {
    "o": ("logit(o) ~ 1@a x@b; o | t1@0 t2@c t3@e; ORDINAL: o;", {"c": 1, "e": 2.5}),
    "t": ("student(t, k) ~ 1@a x@b; t@v;", {"k": 3, "v": 0.25}),
    "p": ("beta(p, k) ~ 1@a x@b;", {"k": 8}),
    "n": (
        "n ~ 1@a x@b; n@k; n.zero ~ 1@c; COUNT: n; INFLATED: n;",
        {"k": 0.25, "c": special.logit(0.3)},
    ),
}
T, BETA = stats.t(3, ETA, 0.5), stats.beta(8 * special.expit(ETA), 8 * special.expit(-ETA))
EXPECTED = {
    "o": (ENDS[1] - ENDS[0], ENDS[1]),
    "t": (T.pdf(DATA.t), T.cdf(DATA.t)),
    "p": (BETA.pdf(DATA.p), BETA.cdf(DATA.p)),
    "n": (0.3 * (DATA.n == 0) + 0.7 * COUNTS.pmf(DATA.n), 0.3 + 0.7 * COUNTS.cdf(DATA.n)),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_density_and_distribution_function(name):
    script, values = LAWS[name]
    model = build(script, DATA)
    (own,), values = model.submodels, values | {"a": 0.5, "b": 0.6}
    point = model.start | {each: values[each.key] for each in model.parameters}
    density, up_to = EXPECTED[name]
    np.testing.assert_allclose(evaluate(own.family.log_density(own), point), np.log(density))
    np.testing.assert_allclose(own.family.cumulative_probabilities(own, point, None)[1], up_to)


@pytest.mark.parametrize("name", LAWS)
def test_simulated_data_give_their_values_back(name):
    script, values = LAWS[name]
    values = values | {"a": 0.5, "b": 0.6}
    categories = {"o": 4} if name == "o" else None
    design = "x = normal(0, 1);"
    data = facsem.Model(script).simulate(values, 600, 1, design=design, categories=categories)
    table = quick(script, data, chains=1, burn=80).summary().drop_duplicates("label")
    for label, value in values.items():
        (found,) = table[table.label == label].itertuples()
        assert abs(found.median - value) < 3.5 * found.sd, label


def test_the_rows_of_the_table():
    script = "logit(o) ~ x; student(t) ~ x; beta(p) ~ x; n ~ x; ORDINAL: o; COUNT: n; INFLATED: n;"
    kinds = pd.DataFrame((q.outcome, q.kind) for q in build(script, DATA).quantities)
    assert kinds.groupby(0)[1].agg(set).to_dict() == {
        "o": {"coefficient", "odds_ratio", "threshold", "standardized", "r2"},
        "t": {"coefficient", "variance", "shape", "standardized", "r2"},
        "p": {"coefficient", "shape"},
        "n": {"coefficient", "rate_ratio", "dispersion"},
        "n.zero": {"coefficient", "odds_ratio"},
    }


def test_a_binary_logit_has_a_threshold_if_the_script_names_it():
    fit = quick("logit(d) ~ 1@0 x; d | t1; ORDINAL: d;", DATA)
    assert_recovers(fit, {("d", "threshold", "1"): -0.5, ("d", "coefficient", "x"): 0.6})


def test_the_zeros_get_a_random_intercept_only_if_they_are_regressed():
    commands = {"count": "n", "inflated": "n", "clusterid": "id"}
    assert [v.name for v in build("n ~ x;", DATA, **commands).latents] == ["n[id]"]
    assert len(build("n ~ x; n.zero ~ x;", DATA, **commands).latents) == 2


def test_a_student_scale_may_differ_between_rows():
    data = DATA.assign(t=(DATA.t - ETA) * np.exp(0.4 * DATA.x))
    fit = quick("student(t) ~ 1; var(t) ~ x;", data, chains=1, burn=80)
    assert_recovers(fit, {("t", "log_variance", "x"): 0.8})


def test_impute_gives_a_column_its_family():
    data = DATA[["x", "o", "t", "p", "n"]].mask(np.eye(5, dtype=bool)[np.arange(SIZE) % 5])[:100]
    family = {"o": "logit", "t": "student", "p": "beta"}
    run = {"seed": 1, "chains": 1, "burn": 20, "iterations": 20, "jobs": 1, "progress": False}
    fit = facsem.impute(data, 1, family=family, inflated="n", **run)
    for name in ("cumulative logit", "Student t", "beta", "zero-inflated negative binomial"):
        assert f"[{name}]" in str(fit)
    (frame,) = fit.imputations
    assert frame.p.between(0, 1).all() and frame.o.isin([1, 2, 3, 4]).all()
    assert "[beta]" in str(facsem.Model("FCS: x beta(p);", data))
    with pytest.raises(FacsemError, match="family= takes one of beta"):
        facsem.impute(data, family={"p": "gamma"})


def test_simulate_draws_from_the_families():
    draws = "a = logistic(1, 2); b = student(5, 1, 2); c = beta(2, 6); e = negbin(3, .5);"
    model = analyse(
        model_commands(f"a ~ b c e; SIMULATE: n = 20000; n: {draws} SEED: 1;"), None, {}
    ).model
    moments = [(v.values.mean(), v.values.var()) for v in map(model.variables.get, "abce")]
    expected = [(1, 4 * np.pi**2 / 3), (1, 4 * 5 / 3), (0.25, 0.25 * 0.75 / 9), (3, 7.5)]
    np.testing.assert_allclose(moments, expected, rtol=0.08)


def test_an_inflated_count_with_no_zeros_draws_a_warning():
    model = build("n ~ x; COUNT: n; INFLATED: n;", DATA.assign(n=DATA.n + 1))
    assert "has no zeros" in model.warnings[0]


def test_a_block_may_still_be_labelled_inflated_or_censored():
    model = build("inflated: t ~ x; censored: p ~ x;", DATA)
    assert [each.heading for each in model.submodels] == ["inflated", "censored"]


@pytest.mark.parametrize(
    ("script", "error", "message"),
    [
        ("beta(t) ~ x;", DataError, "not between 0 and 1 in rows"),
        ("beta(q) ~ x; TRANSFORM: q = min(p * 1.2, 1);", DataError, "never exactly 0 or 1"),
        ("beta(p, 0) ~ x;", ScriptError, "a shape cannot have this value"),
        ("student(t, .5) ~ x;", ScriptError, "a shape cannot have this value"),
        ("student(q) ~ x; TRANSFORM: q = max(t, 1);", DataError, "more than half of the values"),
        ("student(t) ~ x; t ~~ p;", ScriptError, "no normal residual"),
        ("n ~ x; INFLATED: n;", ScriptError, "declare it COUNT"),
        ("n ~ x; COUNT: n; INFLATED: n; TWOPART: n;", ScriptError, "both TWOPART and INFLATED"),
        ("logit(o) ~ x; t ~ o.latent; ORDINAL: o;", ScriptError, "has no latent response"),
    ],
)
def test_misuse_is_refused(script, error, message):
    with pytest.raises(error, match=message):
        build(script, DATA)
