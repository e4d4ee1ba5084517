"""A term means what the user wrote, or the script is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, quick, row, survey
from panel_data import panel

from facsem import DataError, ScriptError
from facsem.algebra.expressions import evaluate

DATA, PANEL = survey(), panel()
WORDS = {1: "a", 2: "b", 3: "c"}


def terms(model, outcome):
    return {t.name: t for e in model.equations if e.name == outcome for t in e.terms}


def values(model, outcome, name):
    return evaluate(terms(model, outcome)[name].value, model.start)


@pytest.mark.parametrize(
    "text",
    [
        "y ~ t (t==2); CENTER: t",
        "y ~ t (t!=2)*x; CENTER: groupmean = t",
        "y ~ (b==1) x; CENTER: b; ORDINAL: b",
        "y ~ ifelse(b, x, m); CENTER: b",
        "y ~ t (t>4); CENTER: t",
        "y ~ t max(t-4, 0); CENTER: t; FIXED: t",
        "late = t==5; y ~ x; var(y) ~ late; CENTER: t; FIXED: t",
    ],
)
def test_a_term_that_centring_makes_constant_is_refused(text):
    with pytest.raises(ScriptError, match="CENTER acts inside expressions"):
        build(text, PANEL, clusterid="id")


def test_other_comparisons_of_centred_values_are_reported():
    hinge = build("y ~ x (x>0)*x; CENTER: x")
    assert (hinge.warnings, "compares centred values" in str(hinge.notes)) == ((), True)
    middle = build("y ~ t (t==0); CENTER: t; FIXED: t", PANEL[PANEL.t < 5])
    assert "compares centred values" in middle.warnings[0]
    dummy = build("y ~ (g==2) x; CENTER: g x; NOMINAL: g")
    np.testing.assert_array_equal(values(dummy, "y", "g==2"), DATA.g == 2)


def test_equality_uses_the_numbers_of_a_categorical_in_any_order():
    data = DATA.assign(o=pd.Categorical(DATA.o, [4, 3, 2, 1], ordered=True))
    model = build("y ~ (o==1) (2!=o)", data, ordinal="o")
    np.testing.assert_array_equal(values(model, "y", "o==1"), DATA.o == 1)
    np.testing.assert_array_equal(values(model, "y", "2!=o"), DATA.o != 2)
    simple = build("y ~ x o x*o; SIMPLE: x | o @ 1", data, ordinal="o")
    slope = next(q.value for q in simple.quantities if q.term == "x | o = 1")
    own = {name: simple.start[term.coefficient] for name, term in terms(simple, "y").items()}
    assert evaluate(slope, simple.start) == pytest.approx(own["x"] + 3 * own["x*o"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ (g==1); NOMINAL: g", "use its dummy codes: g.a, g.b, g.c"),
        ("y ~ (o>2); ORDINAL: o", "numbers that rise with its order"),
        ("y ~ (o+1==2); ORDINAL: o", "only their positions"),
        ("y ~ (b==1)", "only their positions"),
        ("y ~ (b.lag==1)", "only their positions"),
    ],
)
def test_a_comparison_with_positions_is_refused(text, message):
    data = PANEL.assign(
        g=PANEL.g.map(WORDS),
        o=pd.Categorical(PANEL.g, [3, 2, 1], ordered=True),
        b=PANEL.b.map({0: "no", 1: "yes"}),
    )
    with pytest.raises(ScriptError, match=message):
        build(text, data, clusterid="id", timeid="t")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("WALD: b1 = 0", "WALDTEST"),
        ("wald_test: b1 = 0", "WALDTEST"),
        ("WALDTESTS: y ~ w", "WALDTEST"),
        ("TESTS: y ~ x", "WALDTEST"),
        ("test2: b1 = 0", "WALDTEST"),
        ("PARAMS: k = 2 * b1", "PARAMETERS"),
        ("centre: grandmean = x", "CENTER"),
        ("SIMPLES: x | m", "SIMPLE"),
    ],
)
def test_a_mistyped_command_is_no_block_label(text, meant):
    with pytest.raises(ScriptError, match=f"did you mean '{meant}'"):
        build(f"y ~ x@b1 m; {text}")


@pytest.mark.parametrize("label", ["tests", "test1", "latents", "OUTCOME", "dropout.model"])
def test_block_labels_near_a_command_are_kept(label):
    model = build(f"{label}: s = x + m; y ~ s")
    assert (model.submodels[0].heading, model.warnings) == (label, ())


def test_a_definition_that_nothing_uses_draws_a_warning():
    (warning,) = build("m ~ x@a; y ~ m@b; ind = a*b").warnings
    assert "'ind', which nothing uses" in warning
    assert "PARAMETERS" in warning
    assert (
        build("d = x - m; e = d * 2; y ~ e.lag", PANEL, clusterid="id", timeid="t").warnings == ()
    )


@pytest.mark.parametrize("text", ["tp.nonzero ~~ m", "tp.nonzero | t1@0", "var(tp.nonzero) ~ m"])
def test_only_a_regression_replaces_the_default_predictors_of_a_gate(text):
    assert "x" in terms(build(f"ln(tp) ~ x; {text}", PANEL, twopart="tp"), "tp.nonzero")
    own = build(f"ln(tp) ~ x; tp.nonzero ~ 1; {text}", PANEL, twopart="tp")
    assert "x" not in terms(own, "tp.nonzero")


def test_cluster_means_do_not_depend_on_the_order_of_statements():
    commands = {"clusterid": "id", "center": "groupmean = m; grandmean = x"}
    first, second = (
        terms(build(f"{text}; y ~ m m.mean", PANEL, **commands), "y")
        for text in ("m ~ x x.mean; x ~ 1", "x ~ 1; m ~ x x.mean")
    )
    assert first == second


@pytest.mark.parametrize("text", ["y ~ g g.2", "y ~ G.2", "FCS: y g g.2"])
def test_a_column_named_like_a_dummy_code_is_refused_if_it_is_used(text):
    data = DATA.rename(columns={"w": "g.2"})
    with pytest.raises(DataError, match="name of a dummy code"):
        build(text, data, nominal="g")
    assert "g.2" in terms(build("y ~ g", data, nominal="g"), "y")


def test_the_keyword_intercept_hides_no_variable():
    for text in ("y ~ intercept x", "y ~ x*intercept", "intercept -> y"):
        with pytest.raises(ScriptError, match="rename the column"):
            build(text, DATA.rename(columns={"w": "intercept"}))
    with pytest.raises(ScriptError, match="rename the latent"):
        build("intercept -> v1:v4", latent="intercept")
    assert [*terms(build("y ~ intercept x", DATA.assign(intercept=1)), "y")] == ["intercept", "x"]


def test_a_nominal_variable_has_a_lag_and_a_mean_for_each_dummy_code():
    commands = {"clusterid": "id", "timeid": "t", "nominal": "g"}
    model = build("y ~ g.lag g.mean x*g.mean", PANEL, **commands)
    assert [*terms(model, "y")][1:6] == ["g.2.lag", "g.3.lag", "g.2.mean", "g.3.mean", "x*g.2.mean"]
    shares = (PANEL.g == 2).groupby(PANEL.id).transform("mean")
    np.testing.assert_allclose(values(model, "y", "g.2.mean"), shares)
    later = PANEL.t > 0
    np.testing.assert_array_equal(values(model, "y", "g.3.lag")[later], PANEL.g.shift()[later] == 3)
    fit = quick(
        "y ~ g.lag g.2.mean", PANEL.assign(y=PANEL.y + 2 * (PANEL.g.shift() == 3)), **commands
    )
    assert row(fit, "y", term="g.3.lag")["median"] == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize(
    ("center", "message"),
    [
        ("groupmean = v", "one value for each cluster of 'id'.*use grandmean"),
        ("g.2.mean", r"\(g.2.mean - 0.3\)"),
    ],
)
def test_centring_that_cannot_be_done_says_what_can(center, message):
    with pytest.raises(ScriptError, match=message):
        build("y ~ v g.2.mean", PANEL, clusterid="id", nominal="g", center=center)


@pytest.mark.parametrize("center", [None, "d"])
def test_an_undeclared_binary_moderator_is_probed_at_its_values(center):
    fit = quick("y ~ x d x*d", simple="x | d", center=center)
    low, high = (row(fit, "y", "simple", f"x | d = {code}")["mean"] for code in (0, 1))
    assert high - low == pytest.approx(row(fit, "y", term="x*d")["mean"])


@pytest.mark.parametrize("simple", ["x | m and m", "x | m @ 1 and M", "x | g and g.2"])
def test_a_moderator_named_twice_is_refused(simple):
    with pytest.raises(ScriptError, match="named twice"):
        build("y ~ x m g x*m x*g", nominal="g", simple=simple)


def test_contradictory_constraints_are_refused_but_redundant_ones_are_not():
    text = "y ~ x@b1 m@b2"
    for test in ("b1 = 0; b1 = .7", "b1 = b2; b1 = 0; b2 = 1", "y ~ m; b1 = 1", "b1*b2=0; b2*b1=1"):
        with pytest.raises(ScriptError, match="cannot all hold"):
            build(text, waldtest=test)
    for test in ("b1 = b2; b1 = .5; b2 = .5", "b1 = 1e9; b2 = 1e9", "b1 / y.totalvar = 1; b1 = 0"):
        assert len(build(text, waldtest=test).wald_tests) == 1


def test_a_label_that_lost_to_another_cannot_be_used():
    with pytest.raises(ScriptError, match="'b2' is used, but what it labels already has"):
        build("y ~ x@b1; y ~ x@b2", parameters="k = b2")


def test_cluster_means_at_two_levels_are_distinct_terms():
    data = PANEL.assign(school=PANEL.id // 3)
    model = build("y ~ x x.mean[id] x.mean[school]", data, clusterid="id school")
    rows = [q.term for q in model.quantities if q.kind == "standardized"]
    assert rows == ["x", "x.mean[id]", "x.mean[school]"]
