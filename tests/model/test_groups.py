"""What GROUP, EQUAL and MODEL[group] mean, and what they refuse."""

import numpy as np
import pytest
from helpers import survey

import facsem
from facsem.algebra.expressions import evaluate, parameter
from facsem.analysis import analyse
from facsem.language.keywords import model_commands
from facsem.model.structure import joint_priors

DATA = survey(300).assign(k=np.tile(["north", "south-east", "west"], 100), id=np.arange(300) // 5)
FACTOR = {"latent": "f"}


def models(text, data=DATA, **commands):
    groups = analyse(model_commands(text), data, {"group": "k"} | commands).groups
    return [each.model for each in groups]


def shared(text, **commands):
    return sorted({x.key for model in models(text, **commands) for x in model.shared})


def values(model):
    return {q.name: str(q.value) for q in model.quantities}


def test_every_parameter_is_each_groups_own_even_with_a_label():
    assert shared("y ~ x@b m;") == []
    assert [values(each)["y ~ x"] for each in models("y ~ x@b;")][:2] == [
        "b [north]",
        "b [south-east]",
    ]


@pytest.mark.parametrize(
    ("equal", "expected"),
    [
        ("l", ["l"]),
        ("loadings", ["l", "v3 ~ f"]),
        ("loadings; except f -> v3", ["l"]),
        (["loadings", "except l"], ["v3 ~ f"]),
        ("slopes", ["o ~ x", "y ~ f", "y ~ g.2", "y ~ g.3"]),
        ("y ~ g; v2 ~ f", ["l", "y ~ g.2", "y ~ g.3"]),
        ("y ~ 1; y ~~ y; v2 ~~ v1", ["cor(v1, v2)", "var(y)", "y ~ 1"]),
        ("thresholds", ["o | t2", "o | t3", "o ~ 1"]),
        ("o | t3", ["o | t3"]),
        ("variances correlations", ["cor(v1, v2)", "var(f)"]),
        ("residuals", ["var(v1)", "var(v2)", "var(v3)", "var(y)"]),
    ],
)
def test_equal_takes_labels_statements_and_kinds(equal, expected):
    text = "f -> v1 v2@l v3; y ~ f g; o ~ x; v1 ~~ v2;"
    assert shared(text, **FACTOR, ordinal="o", nominal="g", equal=equal) == expected


def test_a_groups_own_statements_add_terms_and_replace_modifiers():
    text = "y ~ x@0.5 m@a; y@1; MODEL[west]: y ~ x m@0 w; y ~~ y; MODEL: y ~ d@2;"
    north, _, west = map(values, models(text))
    assert [north[x] for x in ("y ~ x", "y ~ m", "variance(y)")] == ["0.5", "a [north]", "1.0"]
    assert [west[x] for x in ("y ~ x", "y ~ m", "y ~ d")] == ["y ~ x [west]", "0.0", "2.0"]
    assert "y ~ w" in west.keys() - north.keys() and west["variance(y)"] == "var(y) [west]"


@pytest.mark.parametrize("spelled", ['"south-east"', "'South-East'", "south_east"])
def test_a_group_is_named_in_quotes_or_by_its_letters(spelled):
    found = models(f"y ~ x@b; MODEL[{spelled}]: y ~ w;", parameters=f"b[{spelled}] = 2 * b[north];")
    assert ["y ~ w" in values(each) for each in found] == [False, True, False]
    assert values(found[1])["y ~ x"] == "mul(b [north], 2.0)"


def test_numbers_name_groups_and_the_reference_comes_first():
    data = DATA.assign(k=np.tile([-1.0, 2.5, 10.0], 100))
    found = models("y ~ x@b;", data, group="k(10)", parameters="gap = b[-1] - b[2.5];")
    assert [each.group for each in found] == ["10", "-1", "2.5"]
    assert {q.name for m in found for q in m.quantities if q.is_common} == {"gap"}


def test_a_latents_mean_is_freed_when_equal_intercepts_compare_it():
    def means(text, equal):
        return [values(each)["f ~ intercept"] for each in models(text, **FACTOR, equal=equal)]

    assert means("f -> v1:v4;", "loadings") == ["0.0"] * 3
    assert means("f -> v1:v4;", "loadings intercepts") == [
        "0.0",
        "f ~ 1 [south-east]",
        "f ~ 1 [west]",
    ]
    assert means("v1 ~ f@1; {v2:v4} ~ f;", "slopes intercepts")[2] == "f ~ 1 [west]"
    assert means("f -> v1:v4; f ~ 1@0;", "loadings intercepts") == ["0.0"] * 3


@pytest.mark.parametrize(
    ("equal", "df"), [(None, 6), ("loadings", 12), ("loadings intercepts", 18)]
)
def test_the_degrees_of_freedom_are_those_of_all_groups(equal, df):
    assert {m.degrees_of_freedom for m in models("f -> v1:v4;", **FACTOR, equal=equal)} == {df}


def test_one_group_identifies_another_through_what_they_share():
    text = "f -> v1@l v2 v3; f@1; MODEL[west]: f ~~ f;"
    assert models(text, **FACTOR, equal="l")[2].degrees_of_freedom == 1
    with pytest.raises(facsem.ScriptError, match=r"where k is west: .* has no scale"):
        models(text.replace("@l", "@free"), **FACTOR)
    with pytest.raises(facsem.ScriptError, match=r"(?s)not identified.*var\(f\) \[north\]"):
        models("f -> v1@l v2 v3;", **FACTOR, equal="loadings")


def test_groups_that_share_loadings_have_one_sign():
    found = models("f -> v1@l v2 v3; f@1;", **FACTOR, equal="loadings")
    bounded = {
        x
        for m in found
        for x, p in m.parameters.items()
        if p.role == "coefficient" and p.lower == 0
    }
    assert len(bounded) == 1


def test_the_default_prior_is_the_same_under_a_marker_and_under_a_fixed_variance():
    """The two densities differ by the Jacobian of the map between the identifications."""
    equal = {"latent": "f", "equal": "loadings intercepts"}
    marker = models("f -> v1:v4;", **equal)
    unit = models("f -> v1@l v2:v4; MODEL[north]: f@1;", **equal)
    rng, gaps = np.random.default_rng(0), []
    for _ in range(4):
        ours = {x.key: rng.uniform(0.5, 2) for m in marker for x in m.parameters}
        sd = ours["var(f) [north]"] ** 0.5
        powers = {
            key: key.endswith("~ f") - key.startswith("f ~ 1") - 2 * key.startswith("var(f)")
            for key in ours
        }
        theirs = {key: x * sd ** powers[key] for key, x in ours.items()} | {"l": sd}
        del powers["var(f) [north]"]
        log_jacobian = (sum(powers.values()) - 1) * np.log(sd)

        def log_prior(found, point):
            at = {x: point[x.key] for m in found for x in m.parameters}
            return sum(evaluate(each.log_density, at) for each in joint_priors(found))

        gaps.append(log_prior(marker, ours) - log_prior(unit, theirs) - log_jacobian)
    assert np.ptp(gaps) < 1e-9


def test_a_prior_on_a_shared_label_counts_once():
    found = models("y ~ x@b;", equal="b", parameters="b ~ normal(0, 1);")
    assert sum(each.chosen for each in joint_priors(found)) == 1
    assert (
        sum(x.chosen for x in joint_priors(models("y ~ x@b;", parameters="b ~ normal(0, 1);"))) == 3
    )


def test_text_categories_have_the_same_codes_in_every_group():
    words = np.array(["blue", "green", "red"])[DATA.g - 1]
    data = DATA.assign(g=np.where((DATA.k == "west") & (words == "blue"), "red", words))
    north, _, west = models("y ~ g;", data, nominal="g", equal="slopes")
    assert north.variables["g"].levels.names == ["green", "blue", "red"]
    assert west.variables["g"].levels.names == ["green", "red"]
    assert {x.key for x in west.shared} == {"y ~ g.red"}
    assert "'blue' where k is west" in north.warnings[0]


def test_all_groups_are_centred_at_one_mean():
    data = DATA.assign(x=(DATA.x + 5 * (DATA.k == "west")).mask(DATA.index < 20))
    for model in models("y ~ x;", data, center="x"):
        (_, slope), x = model.equations[-1].terms, model.variables["x"].column
        assert evaluate(slope.value, {x: 0.0}) == pytest.approx(-data.x.mean())


def test_a_statistic_in_a_term_is_that_of_all_groups():
    data = DATA.assign(x=DATA.x + 5 * (DATA.k == "west"), m=DATA.m.mask(DATA.index < 30))
    for model in models("y ~ (x - mean(x)) (w - mean(m.missing));", data):
        at_zero = {model.variables[name].column: 0.0 for name in "xw"}
        centres = [-evaluate(term.value, at_zero) for term in model.equations[-1].terms[1:]]
        assert centres == pytest.approx([data.x.mean(), 0.1])


NO_THIRD = DATA.assign(g=DATA.g.mask((DATA.k == "west") & (DATA.g == 3), 1))


@pytest.mark.parametrize(
    ("text", "commands", "expected"),
    [
        ("y ~ g.2 g.3@b;", {"equal": "b", "parameters": "b ~ normal(0, 1); c = 2*b"}, ["b"]),
        ("y ~ g x g.3*x@b;", {"equal": "b"}, ["b"]),
        ("y ~ g.3@b;", {"parameters": "gap = b[north] - b[southeast]"}, []),
        ("y ~ g x;", {"equal": "y ~ g.3", "simple": "g.3 | x"}, ["y ~ g.3"]),
        ("any = g.2 + g.3; y ~ any;", {"equal": "slopes"}, ["y ~ any"]),
        ("g.2 ~ x; g.3 ~ x;", {"equal": "g.3 ~ x"}, ["g.3 ~ x"]),
    ],
)
def test_a_dummy_code_may_be_named_though_a_group_lacks_its_category(text, commands, expected):
    found = models(text, NO_THIRD, nominal="g", **commands)
    assert sorted(x.key for x in found[0].shared) == expected
    assert not any("g.3" in q.name for q in found[2].quantities)


def test_a_predictor_may_have_one_category_in_a_group():
    data = DATA.assign(g=DATA.g.mask(DATA.k == "west", 1), d=DATA.d.mask(DATA.k == "west", 1))
    assert shared("y ~ d;", data=data, ordinal="d", center="d", equal="slopes") == ["y ~ d"]
    assert models("y ~ d; MODEL[west]: y ~ d@0;", data, ordinal="d")
    with pytest.raises(facsem.FacsemError, match=r"'d' is constant.*MODEL\[west\]"):
        models("y ~ d;", data, ordinal="d")
    west = models("y ~ g x g*x;", data, nominal="g", simple="g | x; x | g")[2]
    assert sum(q.kind == "simple" for q in west.quantities) == 2


def test_a_group_may_lack_the_zeros_or_the_categories_that_others_have():
    is_west = DATA.k == "west"
    data = DATA.assign(g=DATA.g.mask(is_west, 1), cost=np.exp(DATA.y) * (DATA.d | is_west))
    assert shared("cost ~ x;", data=data, twopart="cost", equal="cost ~ x") == ["cost ~ x"]
    north, _, west = models("", data, fcs="y x g", nominal="g")
    assert not north.fixed and [each.name for each in west.fixed] == ["g"]
    gaps = data.assign(g=data.g.mask(data.index < 9))
    assert "not imputed" in " ".join(models("y ~ x g;", gaps, nominal="g")[0].warnings)


@pytest.mark.parametrize("text", ["y ~ g;", "g ~ x;"])
def test_contrasts_with_different_references_are_not_shared(text):
    with pytest.raises(facsem.FacsemError, match="reference category of 'g'"):
        models(text, NO_THIRD, nominal="g(3)", equal="slopes")
    assert shared("y ~ g.1 g.2;", data=NO_THIRD, nominal="g(3)", equal="slopes")


@pytest.mark.parametrize("size", [100, 2])
def test_a_shared_slope_has_the_prior_of_one_group_however_many_and_small_they_are(size):
    """In the first group of two rows, the outcome hardly varies."""
    data = DATA.assign(k=DATA.index // size, x=DATA.index % 2, y=[0, 1e-3, *DATA.y[2:]]).iloc[:200]

    def precision(found):
        start = {x: value for model in found for x, value in model.start.items()}
        slope, intercepts = parameter("y ~ x"), [m.equations[0].intercept for m in found]

        def log_prior(b):  # the means at the mean of x stay as they are
            point = start | {slope: b} | dict.fromkeys(intercepts, -b / 2)
            return sum(evaluate(each.log_density, point) for each in joint_priors(found))

        return 2 * log_prior(0.0) - log_prior(1.0) - log_prior(-1.0)

    grouped = models("y ~ x;", data, equal="slopes residuals")
    assert precision(grouped) == pytest.approx(precision(models("y ~ x;", data, group=None)))


def test_a_small_group_draws_no_warning_about_loadings_that_the_others_determine():
    data = DATA.assign(k=DATA.index >= 20)
    data.loc[:19, ["v1", "v2", "v3", "v4"]] = np.random.default_rng(0).normal(size=(20, 4))
    own, equal = (models("f -> v1:v4;", data, **FACTOR, equal=x)[0] for x in (None, "loadings"))
    assert "correlates clearly" in " ".join(own.warnings)
    assert "correlates clearly" not in " ".join(equal.warnings)


def test_older_scripts_may_label_blocks_group_and_equal():
    model = analyse(model_commands("group: y ~ x@b; equal: m ~ x@b;"), DATA, {}).model
    assert [each.heading for each in model.submodels] == ["group", "equal"]


@pytest.mark.parametrize(
    ("text", "commands", "message"),
    [
        ("y ~ x;", {"group": "k id"}, "GROUP takes one variable"),
        ("y ~ x;", {"group": "k(east)"}, "no group 'east'; the groups are 'north'"),
        ("y ~ x; MODEL[east]: y ~ m;", {}, "no group 'east'"),
        ("y ~ x; MODEL[west]: y ~ m;", {"group": None}, "name the grouping variable"),
        ("y ~ x;", {"group": None, "equal": "y ~ x"}, "name the grouping variable"),
        ("y ~ x;", {"bygroup": "d"}, "GROUP and BYGROUP"),
        ("y ~ x d;", {"group": "d"}, "'d' divides the rows"),
        ("y ~ x;", {"group": "d", "filter": "d == 1"}, "same value in every row"),
        ("y ~ x;", {"clusterid": "id"}, "each cluster must lie within one group"),
        ("y ~ x;", {"equal": "slope"}, "did you mean 'slopes'"),
        ("y ~ x;", {"equal": "loadings"}, "no free loadings"),
        ("y ~ x;", {"equal": "y ~ m"}, "no group's model has a free parameter"),
        ("y ~ x;", {"equal": "y ~ x@b"}, "EQUAL only names parameters"),
        ("y ~ x@b;", {"equal": "c", "parameters": "c = 2*b"}, "computed from other labels"),
        ("y ~ x@b m@c;", {"equal": "b", "parameters": "b ~ normal(c, 1)"}, "two priors"),
        ("y ~ x; MODEL[west]: y ~ m@c;", {"parameters": "e = c[north]"}, "has no label 'c'"),
        (
            "y ~ x; MODEL[west]: y ~ m@c; MODEL[north]: y ~ m@c;",
            {"parameters": "e = 2*c"},
            "say which is meant",
        ),
        ("y ~ x;", {"parameters": "r = y.coefvar; e = r[west] - r[north]"}, "its group's rows"),
    ],
)
def test_refusals(text, commands, message):
    with pytest.raises(facsem.FacsemError, match=message):
        models(text, **commands)
