"""What lavaan's text means, and how faults in it are shown."""

import pandas as pd
import pytest
from lavaan_models import DATA, described, listed, written

import facsem

F = "f =~ v1 + v2 + v3\n"
LEVELS = {"cluster": "id"}


@pytest.mark.parametrize(
    "text",
    [
        "f =~ v1 +   # a comment\n\n  v2\n + v3 ! another",
        "f = ~ v1; f =~ v2 + v3;",
        "f =~ + v1 + 0.5?v2 + start(2)*v3",
        "f =~ 1*v1 + NA*v2 + lower(-Inf)*v3",
        "f =~ (2 - 1)*v1 + label('')*v2 + c(NA)*v3",
        ["f =~ v1", "f =~ v2 + v3"],
    ],
)
def test_layouts_of_one_model(text):
    assert described(text) == described(F)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ -0.5*x + 1/4*m + 2*3*w + 1e-1*d", {"y ~ x": -0.5, "y ~ m": 0.25, "y ~ w": 6}),
        ("y ~ 0 + x", {"y ~1": 0}),
        ("y +\n m ~ b*x + 3*1", {"y ~ x": "b", "m ~ x": "b", "m ~1": 3}),
        ("y ~ x +\n b*x:w", {"y ~ x:w": "b"}),
        ('y ~ "b"*x + label("b")*m + B*w', {"y ~ x": "b", "y ~ m": "b", "y ~ w": "B"}),
        ('f =~ v1 + v2 + equal("f =~ v2")*v3', {"f =~ v2": "f=~v2", "f =~ v3": "f=~v2"}),
        ("f =~ a*v1 + a*v2 + v3", {"f =~ v1": 1, "f =~ v2": 1}),
        ("f =~ NA*v1 + a*v1 + a*v2 + v3", {"f =~ v1": "a", "f =~ v2": "a"}),
        ("f =~ NA*a*v1 + a*v2 + v3", {"f =~ v1": "a"}),
        ("f =~ start(0.8)*v1 + v2 + v3", {"f =~ v1": 0.8}),
        ("p =~ 0; y ~ p", {"p =~ p": 0}),
        ("y + m ~~ y + m", {"y ~~ m": "y~~m"}),
    ],
)
def test_modifiers(text, expected):
    assert expected.items() <= described(text).items()


def test_modifiers_by_group():
    rows = described("y ~ c(0, NA)*x + c(a, b)*m + s*w + rep(2, 2)*d + c(k, 1)*o", group="side")
    assert [rows[f"y ~ {x}"] for x in "xmwdo"] == [0, "a", "s", 2, "k"]
    assert [rows[f"y ~ {x}'"] for x in "xmwdo"] == ["y~x.g2", "b", "s", 2, 1]


@pytest.mark.parametrize(("first", "second", "own"), [("1", "2", ""), ("a", "b", "'")])
def test_group_blocks_go_by_name_or_else_by_order_of_appearance(first, second, own):
    text = f"group: {first}\n y ~ x + m\ngroup: {second}\n y ~ x"
    assert [name for name in described(text, group="side") if "~ m" in name] == [f"y ~ m{own}"]


@pytest.mark.parametrize(
    ("formula", "translated"),
    [
        ("a*b - (a - b)/2", "a*b - (a - b) / 2"),
        ("-a**2 + pnorm(b)", "phi(b) - a^2"),
        ("sum(a, b)^-0.5", "(a + b)^(-0.5)"),
        ("plogis(a / (b * k))", "sigm(a / (3*b))"),
        ("max(c(a, b)) * (a > 0)", "(0 < a)*max(a, b)"),
    ],
)
def test_formulas(formula, translated):
    script = str(written(f"y ~ a*x + b*m + 3*w + k*w; new := {formula}").script)
    assert f"new = {translated};" in script


@pytest.mark.parametrize(
    ("text", "translated"),
    [
        ('y ~ prior("normal(1, 2)")*x', "y_on_x ~ normal(1, 4);"),
        ('y ~ prior("dnorm(0, .25)T(0,)")*x', "normal(0, 4);\n  y_on_x ~ truncate(0, inf);"),
        ('y ~~ prior("gamma(2, 3)")*y', "y_var ~ invgamma(2, 3);"),
        ('y ~~ prior("gamma(2, 3)[var]")*y', "y_var ~ gamma(2, 3);"),
        ('y ~~ prior("gamma(2, 3)[sd]")*y', "y_var = y_sd^2;\n  y_sd ~ gamma(2, 3);"),
        ('y ~~ prior("cauchy(0, 2)[sd]")*y', "student(1, 0, 2);\n  y_sd ~ truncate(0, inf);"),
        ('y ~~ prior("lognormal(0, 2)[prec]")*y', "y_var = 1 / y_precision;"),
        ('y ~~ prior("beta(2, 3)")*m', "m@y_with_m_correlation;"),
    ],
)
def test_priors(text, translated):
    assert translated in str(written(text).script)


@pytest.mark.parametrize(
    ("text", "options", "message", "marked"),
    [
        ("f =~ v1 + v2 v3", {}, "expected '+'", "v3"),
        ("f =~ v1 + V2 + v3", {}, "did you mean 'v2'", "V2"),
        ("y ~ x - m", {}, "joined by '+'", "x - m"),
        ("y ~ x*2", {}, "expected a variable", "2"),
        ("y ~ strat(1)*x", {}, "did you mean 'start'", "strat(1)"),
        ("y ~ c(a, b)*x", {}, "there are no groups", "c(a, b)"),
        ("y ~ c(1, 2, 3)*x", {"group": "side"}, "there are 2 groups", "c(1, 2, 3)"),
        ("y ~ 1*x + 2*x", {}, "another value", "2"),
        ("y ~ x\ny ~ a*x", {}, "written twice", "a*x"),
        ("y ~ x:w + w:x", {}, "written twice", "w:x"),
        (F + "v2 ~ f", {}, "again", "f"),
        ("2*y ~ x", {}, "on the right", "2*y"),
        ("y ~ x:w\nx ~~ x:w", {}, "can only predict", "x:w"),
        ("y ~ a*x\nnew := a*A", {}, "unknown label 'A'", "A"),
        ("y ~ a*x\nnew := new + a", {}, "itself", "new"),
        ("y ~ a*x\nnew := besselJ(a, 1)", {}, "not supported", "besselJ"),
        ("f =~ a*v1 + v2 + v3\na == 2", {}, "all fixed", "a == 2"),
        ('y ~ x + equal("y~z")*m', {}, "no parameter", 'equal("y~z")'),
        ('y ~ prior("weibull(1, 1)")*x', {}, "not supported", 'prior("weibull(1, 1)")'),
        ('y ~ prior("normal(0, -1)")*x', {}, "must be positive", 'prior("normal(0, -1)")'),
        ('y ~~ prior("normal(0, 1)")*m', {}, "correlation", 'prior("normal(0, 1)")'),
        ("u1 ~ x\nu1 | t3", {}, "last threshold is t2", "t3"),
        ("y ~ x\ny ~*~ y", {}, "not ordered", "y"),
        ("f =~ v1\nv1 ~~ y", {}, "cannot covary", "y"),
        ('efa("a")*f =~ v1 + v2\nefa("a")*g =~ v3 + v4', {}, "the same items", 'efa("a")*f'),
        ("f <~ x + m\ny ~ f", {}, "composites", "<~"),
        ("o ~ m + x\nm ~ o + w", {"ordered": "o"}, "feedback loop", "o"),
        ("f -> v1 v2;", {}, "facsem.fit", "f -> v1 v2"),
        ("level: 1\ny ~ x\nlevel: 2\ny ~ z", {}, "cluster=", "level: 2"),
        ("level: 1\ny ~ x\nlevel: 2\ny ~ m", LEVELS, "varies within", "m"),
        ("level: 1\nz ~ x\nlevel: 2\nz ~~ z", LEVELS, "constant within", "z"),
        ('level: 1\ny ~ rv("s")*x\nlevel: 2\ny ~~ y', LEVELS, "random slope", 'rv("s")'),
        ("y ~ x\ngroup: 1\ny ~ m", {"group": "side"}, "before the first", "group: 1"),
        ("group: 1\ny ~ m", {"group": "side"}, "the data have 2", "group: 1"),
        # The engine finds these in the script.
        ("y ~ x\nf =~ NA*v1 + v2 + v3", {}, "'f ~~ 1*f'", "f"),
        ("y ~ a*x + b*m\na == 1\na == 2", {}, "contradict", "a == 2"),
    ],
)
def test_a_fault_is_shown_in_the_users_text(text, options, message, marked):
    with pytest.raises(facsem.ScriptError) as caught:
        facsem.sem(text, DATA, **options)
    words, line, carets = str(caught.value).split("\n")
    assert words.startswith("model, line") and message in words
    assert line.strip() in text
    assert line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "Side"}, "did you mean 'side'"),
        ({"group_equal": "loadings"}, "need groups"),
        ({"group": "side", "group_equal": ["loading"]}, "did you mean 'loadings'"),
        ({"group": "side", "group_partial": ["f =~ v5"]}, "no parameter"),
        ({"ordered": ["v9"]}, "no column"),
        ({"ordered": 3}, "a text or a list"),
        ({"parameterization": "beta"}, "no value 'beta'"),
        ({"std.lv": True}, "did you mean 'std_lv'"),
        ({"estimator": "MLR"}, "takes no estimator="),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(facsem.FacsemError, match=message):
        facsem.cfa(F, DATA, **options)


def test_what_lavaan_ignores_draws_a_warning():
    assert "delta" in listed("f =~ u1 + u2 + u3; u1 ~~ 2*u1", ordered=True).warnings[0]
    assert "twice" in listed("y ~~ a*m; y ~~ 0*m").warnings[0]


def test_ordered_categoricals_and_thresholds_declare_a_variable():
    data = DATA.assign(u1=pd.Categorical.from_codes(DATA.u1, ["lo", "mid", "hi"], ordered=True))
    assert [*listed("f =~ u1 + u2 + u3; u2 | t1", data).ordinal] == ["u1", "u2"]


def test_shared_thresholds_pool_categories_only_where_one_is_absent():
    text = "u1 ~~ u2; u1 + u2 | a*t1 + b*t2"
    assert len(listed(text, DATA.assign(u2=DATA.u2.replace(1, 0))).ordinal["u2"]) == 3
    assert "a_2 == a;" in str(written(text, DATA.assign(u2=DATA.u2 + 1)).script)
