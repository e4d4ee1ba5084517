"""Faulty models and data get an error or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, survey

from facsem import DataError, ScriptError


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ v11", "unknown variable 'v11'; did you mean 'v1'"),
        ("y ~ v1:v5", "unknown variable 'v5'"),
        ("y ~ m; m ~ x; x ~ y; y ~~ x", "feedback loop of .* is not identified"),
        ("y ~ y*x", "a feedback loop of one"),
        ("a = b + x; b = a; y ~ a", "defined in terms of itself"),
        ("a = x + m; a ~ w", "is a definition"),
        ("y ~ 0 x", "1@0"),
        ("y ~ sqr(x)", "did you mean 'sqrt'"),
        ("y ~ x.latent", "only an ORDINAL"),
        ("y ~ g.2", "declare 'g' NOMINAL"),
        ("y ~ g.7; NOMINAL: g", "has no category 7; it has 1, 2, 3"),
        ("y ~ (g + 1); NOMINAL: g", "dummy codes: g.2, g.3"),
        ("y ~ g@b; NOMINAL: g", "one label cannot name 2"),
        ("y ~ g; NOMINAL: g; ORDINAL: g", "both ORDINAL and NOMINAL"),
        ("y ~ x; FIXED: y", "take it out of FIXED"),
        ("y ~ x; y@-1", "must be a positive number"),
        ("y ~~ x@2", "between -1 and 1"),
        ("y ~~ x@.9 m@.9; x ~~ m@-.9", "impossible"),
        ("y ~ x@b; y@b", "labels both a coefficient and a variance"),
        ("y ~ x; LATENT: x", "rename the latent"),
        ("y ~ x; LATENT: f", "'f' predicts nothing"),
        ("v1 v2 ~ f; LATENT: f", "'f' has no scale"),
        ("y | t1@0", "declare it ORDINAL"),
        ("o | t4; ORDINAL: o", "t1 to t3"),
        ("o | t1@1 t2@0; ORDINAL: o", "out of order"),
        ("y ~ x@b1; PARAMETERS: k = b2", "unknown label 'b2'"),
        ("y ~ x; PARAMETERS: k = x", "is a variable, not a label"),
        ("y ~ x@slope; PARAMETERS: slpe ~ normal(0, 1)", "did you mean 'slope'"),
        ("y ~ x@slope; PARAMETERS: slpe ~ truncate(0, Inf)", "did you mean 'slope'"),
        ("y ~ x@b; PARAMETERS: b ~ norml(0, 1)", "did you mean 'normal'"),
        ("y ~ x@b; PARAMETERS: b ~ normal(0, -1)", "must be positive"),
        ("y ~ x@b; PARAMETERS: b ~ normal(0, 1); b ~ uniform(0, 1)", "two priors"),
        ("y@v; PARAMETERS: v ~ uniform(-2, -1)", "no possible value"),
        ("y ~ x@b; PARAMETERS: b = 1; b ~ normal(0, 1)", "is computed"),
        ("y ~ x@b; PARAMETERS: b = y.totalvar", "cannot constrain"),
        ("y ~~ x m; PARAMETERS: y x m ~ lkj(2)", "every correlation"),
        ("y ~ x; OPTIONS: prior1 prior3", "choose one"),
        ("y ~ x; SIMPLE: x | m", "'m' predicts nothing"),
        ("y ~ x@1; WALDTEST: y ~ 1", "nothing to test"),
        ("y ~ x; FILTER: x > 100", "no row passes"),
        ("logit(d) ~ x", "declare 'd' ORDINAL"),
        ("logit(d) ~ x; y ~ d.latent; ORDINAL: d", "has no latent response"),
        ("logit(d) ~ x; d ~~ y; ORDINAL: d", "no residual variance"),
        ("var(o) ~ x; COUNT: o", "no residual variance"),
        ("var(y) ~ x; y@1", "models this variance"),
        ("var(y) ~ m; m ~ y", "feedback loop"),
        ("g ~ x@b; NOMINAL: g", "'g.2 ~ x@b'"),
        ("g.1 ~ x; NOMINAL: g", "reference category"),
        ("yjt(y) ~ x; ln(y) ~ m", "already modelled as yjt"),
        ("yjt(2 * y) ~ x", "less a constant"),
        ("yjt(o) ~ x; ORDINAL: o", "cannot be transformed"),
        ("(y - m) ~ x", "one variable"),
        ("abs(y) ~ x", "cannot stand inside 'abs'"),
        ("y ~ x; WEIGHT: o d", "one weight"),
        ("y ~ x | x", "add CLUSTERID"),
        ("y ~ y.lag", "add TIMEID"),
        ("y ~ x; CENTER: groupmean = x", "add CLUSTERID"),
        ("y ~ x; LATENT: id = u", "no cluster identifier"),
        ("", "there is no model"),
    ],
)
def test_faults_in_the_script(text, message):
    with pytest.raises(ScriptError, match=message):
        build(text)


DATA = survey(missing=0.1).assign(
    same=1.0,
    never=np.nan,
    total=lambda frame: frame.x + frame.m,
    word=lambda frame: frame.g.map({1: "a", 2: "b", 3: "c"}),
    day=pd.Timestamp("2020-01-01"),
    **{"net income": 1.0},
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x; FIXED: x", r"'x' is FIXED but missing in rows \d+"),
        ("y ~ same", "'same' is constant"),
        ("same ~ x", "'same' has the same value"),
        ("y ~ never", "'never' is never observed"),
        ("never ~ x", "'never' is never observed"),
        ("y ~ x w m total", "'x', 'm', 'total' are exactly collinear"),
        ("total ~ x m", "exact linear function of 'x', 'm'"),
        ("x m total ~~ x m total", "exactly collinear"),
        ("y ~ word", r"'word' holds text \(a, b, c\)"),
        ("y ~ word; ORDINAL: word", "have no order"),
        ("y ~ day", "neither numbers nor text"),
        ("y ~ x; ORDINAL: y", "up to 100"),
        ("y ~ (ln(w))", "undefined or infinite in rows"),
        ("y ~ a; TRANSFORM: a = sqrt(w)", "undefined or infinite in rows"),
        ("y ~ x; COUNT: y", "not a whole number from 0 up in rows"),
        ("a ~ x; COUNT: a; TRANSFORM: a = o - 2", r"not a whole number from 0 up in rows .*\(-1"),
        ("ln(y) ~ x", "undefined, or cannot be reversed, in rows"),
        ("y ~ x; TWOPART: y", "neither zero nor positive in rows"),
        ("o ~ x; TWOPART: o", "needs both zeros and positive"),
        ("y ~ x; WEIGHT: w", "missing, negative or all zero in rows"),
        ("w.missing ~ x", "'w.missing' has the same value"),
        ("y ~ w; FILTER: w > 2.1; DEFAULTS: blimp", "needs at least"),
    ],
)
def test_faults_in_the_data(text, message):
    with pytest.raises(DataError, match=message):
        build(text, DATA)


def test_a_name_that_cannot_be_spelled():
    with pytest.raises(ScriptError, match="cannot spell the column 'net income', so rename"):
        build("y ~ net income", DATA)


def test_a_wave_that_is_never_observed_is_allowed_if_the_script_identifies_it():
    model = build(
        "f -> v1@1 v2@1 never@1; 1 -> f v1@0 v2@0 never@0; v1@e; v2@e; never@e", DATA, latent="f"
    )
    assert "never" in model.variables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x@w", "'@w' names a column of the data, so it is an offset"),
        ("y ~ x@1; y ~ x@2", "the first one holds"),
        ("hi ~ w; ORDINAL: hi; TRANSFORM: hi = w > 0", "'hi' are separated by 'w'"),
        ("hi ~ w x; ORDINAL: hi; TRANSFORM: hi = w + x > 0", "separated by 'w', 'x'"),
        (
            "o1 ~ x; o2 ~ x; ORDINAL: o1 o2; TRANSFORM: o1 = o; o2 = min(o, 3)",
            "o1: 1 2 3 4; o2: 1 2 3",
        ),
        ("n ~ d; COUNT: n; TRANSFORM: n = o * d", "lowest counts of 'n' are separated by 'd'"),
        ("g ~ hi; NOMINAL: g; TRANSFORM: hi = (g != 3) * (w > 0)", "'g.3' are separated by 'hi'"),
        ("y ~ x; WEIGHT: a; TRANSFORM: a = exp(w); DEFAULTS: blimp", "ignore the sampling design"),
        ("x ~~ m", "no observed value"),
    ],
)
def test_warnings(text, message):
    assert any(message in each for each in build(text, DATA).warnings)


def test_a_sound_model_draws_no_warning():
    assert build("o ~ x w; y ~ o g", DATA, ordinal="o", nominal="g").warnings == ()
