"""What a script means: its defaults, its terms and its priors."""

import numpy as np
import pytest
from helpers import build, survey
from scipy import stats

from facsem.algebra.expressions import evaluate, parameter, total


def table(text, kind="coefficient", **commands):
    """Each row's fixed value, or else its parameter's name."""
    rows = [each for each in build(text, **commands).quantities if each.kind == kind]
    return {f"{each.outcome} {each.term}".strip(): each.value.key for each in rows}


def fixed(text, **commands):
    return {
        key: value for key, value in table(text, **commands).items() if isinstance(value, float)
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f -> v1:v3", {"v1 f": 1, "f intercept": 0}),
        ("f@1; f -> v1:v3", {"v1 f": 1, "f intercept": 0}),
        ("f@1; f -> v1@free v2 v3", {"f intercept": 0}),
        ("f@1; v1 ~ f; v2 ~ f; v3 ~ f", {"f intercept": 0}),
        ("v1 ~ f; f -> v2 v3; f -> v4", {"v2 f": 1, "f intercept": 0}),
        ("f -> v1:v3; v1 ~ f@2", {"v1 f": 2, "f intercept": 0}),
        ("f -> v1:v3; 1 -> f v1@0", {"v1 f": 1, "v1 intercept": 0}),
        ("v1 ~ 1@f; v2 ~ x@f", {"v1 f": 1, "v2 x*f": 1}),
        ("f -> v1:v3; x -> y m", {"v1 f": 1, "f intercept": 0}),
    ],
)
def test_identification_defaults(text, expected):
    assert fixed(text, latent="f") == expected


def test_terms_add_up_and_merge():
    assert list(table("y ~ x; Y ~ m*X@b; y ~ x*m intercept")) == ["y intercept", "y x", "y m*x"]
    assert table("y ~ x@b m@B")["y m"] == "b"


def test_a_nominal_factor_gives_a_term_for_each_dummy_code():
    assert list(table("y ~ g x*g", nominal="g(2)"))[1:] == ["y g.1", "y g.3", "y x*g.1", "y x*g.3"]


def test_a_probit_has_a_free_intercept_and_a_fixed_first_threshold():
    assert table("o ~ x", "threshold", ordinal="o") == {"o 1": 0, "o 2": "o | t2", "o 3": "o | t3"}
    assert table("o ~ x", "variance", ordinal="o") == {"o": 1}


def test_pairs_merge_into_blocks():
    model = build("x ~~ m; y ~~ w; m ~~ y; v1 ~~ v2; v3 ~ 1")
    assert [[each.name for each in block.equations] for block in model.blocks] == [
        ["x", "m", "y", "w"],
        ["v1", "v2"],
        ["v3"],
    ]
    assert len(model.blocks[0].correlations) == 3


@pytest.mark.parametrize(
    ("missing", "commands", "modelled"),
    [
        (0, {}, []),
        (0, {"center": "x"}, ["x", "w", "m"]),
        (0, {"center": "x", "fixed": "x"}, []),
        (0, {"simple": "x | w"}, ["x", "w", "m"]),
        (0.1, {}, ["x", "w", "m"]),
        (0.1, {"fixed": "w"}, ["x", "m"]),
    ],
)
def test_which_predictors_are_modelled(missing, commands, modelled):
    model = build("y ~ x w m", survey(missing=missing), **commands)
    assert [each.variable.name for each in model.submodels if each.automatic] == modelled


def test_centring_reaches_products_but_not_the_outcome():
    data = survey().assign(m=lambda frame: frame.m + 5)
    model = build("m ~ w; y ~ m*w", data, center="m w", fixed="w")
    product = evaluate(model.equations[1].terms[1].value, model.start)
    np.testing.assert_allclose(product, (data.m - data.m.mean()) * (data.w - data.w.mean()))
    np.testing.assert_array_equal(model.start[model.equations[0].response], data.m)


def test_transforms_run_in_order_and_spread_missing_values():
    data = survey(missing=0.2)
    steps = [
        "a = 0 * x + w",
        "b = ifelse(a > 0, ln(abs(a)), ismissing(m))",
        "c = missing(w < 0, w - min(w))",
    ]
    frame = build("y ~ a", data, transform=steps).dataset.frame
    np.testing.assert_array_equal(frame.a, data.w.where(data.x.notna()))
    np.testing.assert_allclose(
        frame.b, np.where(frame.a > 0, np.log(abs(frame.a)), data.m.isna() + 0 * frame.a)
    )
    np.testing.assert_array_equal(frame.c, (data.w - data.w.min()).where(data.w >= 0))
    assert "a" not in data


def test_filter_keeps_the_rows_where_it_holds():
    assert len(build("y ~ x", filter="x > 0 and d == 1").dataset) == len(
        survey().query("x > 0 and d == 1")
    )


def log_prior(model, values):
    point = {each: values.get(each.key, 0.0) for each in model.parameters}
    return evaluate(total(prior.log_density for prior in model.priors), point)


def log_wishart(matrix, scale, df):
    return (
        -(df + len(matrix) + 1) / 2 * np.linalg.slogdet(matrix)[1]
        - scale * np.trace(np.linalg.inv(matrix)) / 2
    )


@pytest.mark.parametrize(
    ("option", "scale", "df"), [("prior1", 1, 3), ("prior2", 0, -3), ("prior3", 0, 0)]
)
def test_default_priors_of_a_block(option, scale, df):
    model, gaps = build("x ~~ m", options=option), []
    for a, b, r in [(1, 2, 0.3), (0.4, 5, -0.6)]:
        covariance = r * np.sqrt(a * b)
        expected = (
            log_wishart(np.array([[a, covariance], [covariance, b]]), scale, df) + np.log(a * b) / 2
        )
        gaps.append(log_prior(model, {"var(x)": a, "var(m)": b, "cor(x, m)": r}) - expected)
    assert gaps[0] == pytest.approx(gaps[1])


def test_a_constrained_block_is_flat_on_its_covariances_and_a_phantom_on_its_correlations():
    first, second = ({"var(m)": v, "var(x)": 1, "cor(x, m)": 0.2} for v in (4, 1))
    for model, expected in [
        (build("x ~~ m; x@1", defaults="blimp"), np.log(2)),
        (build("x ~~ m", options="use_phantom", defaults="blimp"), 0),
    ]:
        assert log_prior(model, first) - log_prior(model, second) == pytest.approx(expected)


def test_blimps_probit_coefficients_have_a_prior_variance_of_five():
    model = build("d ~ x@b", ordinal="d", defaults="blimp")
    expected = np.diff(stats.norm.logpdf([0, 2], scale=np.sqrt(5)))[0]
    assert log_prior(model, {"b": 2}) - log_prior(model, {"b": 0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "anchors"),
    [
        ("f@1; g@1; f -> v1@a v2; g -> v3@b v4; f ~~ g", 2),
        ("f@1; g@1; f -> v1@a v2; g -> v3@a v4; f ~~ g", 1),
        ("f@1; g@1; f -> v1@a v2; g -> v3@b v4; f ~~ g@.3", 1),
        ("f@1; f -> v1@a v2; g -> v3 v4; y ~ f*g", 1),
        ("f@1; f -> v1@a v2; g -> v3 v4; y ~ (exp(f))", 0),
        ("f@1; f -> v1@a v2; g -> v3 v4 y; f -> m; PARAMETERS: a ~ normal(1, 1)", 0),
    ],
)
def test_only_true_mirror_images_are_cut_off(text, anchors):
    bounded = [
        p
        for p in build(text, survey().drop(columns="g"), latent="f g").parameters.values()
        if p.role == "coefficient" and p.lower == 0
    ]
    assert len(bounded) == anchors


def test_a_reverse_keyed_first_indicator_sets_the_start_of_the_others():
    model = build("f -> v1:v4", survey().assign(v1=lambda frame: -frame.v1), latent="f")
    assert model.start[parameter("v2 ~ f")] < 0
