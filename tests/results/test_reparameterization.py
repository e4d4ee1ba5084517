"""Rescaling ordinal factor models, and converting draws between equivalent models."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import build, posterior_of, quick, row
from scipy import special

import facsem
from facsem import templates
from facsem.algebra.expressions import ONE, evaluate, parameter
from facsem.model.scalings import SCALINGS, rescaled
from facsem.model.simulation import covariance_matrix
from facsem.sampling import parts

# Tables 2 and 3 of Merkle, Winter and Fitzsimmons: the loadings, and then each threshold.
PAPER = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "papers" / "merkle.py"))
TRADITIONAL, INTEGER = PAPER["TRADITIONAL"], PAPER["INTEGER"]


def transformed(table, mean, variance, scaling):
    names = [f"i{j}" for j in range(7)]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        rng.integers(2, size=(50, 1)) + rng.integers(3, size=(50, 7)), columns=names
    )
    text = "f ~ 1@m; f@v; i0:i6 | t1; { j in 0:6 } : i[j] ~ 1@0 f@l[j];"
    model = build(text, data, latent="f", ordinal=names, parameters="m v ~ normal(1, 1)")
    point = {parameter("m"): mean, parameter("v"): variance}
    for j, (loading, *cuts) in enumerate(np.transpose(table)):
        point[parameter(f"l{j}")] = loading
        point |= {parameter(f"i{j} | t{k}"): cut for k, cut in enumerate(cuts, 1)}
    rows = {(q.outcome, q.kind, q.term): q.value for q in rescaled(model, scaling).quantities}
    keys = [("coefficient", "f"), *(("threshold", k) for k in "123")]
    found = [[evaluate(rows[name, *part], point) for name in names] for part in keys]
    return found, *(
        evaluate(rows["f", *part], point)
        for part in [("coefficient", "intercept"), ("variance", "")]
    )


def test_the_published_tables_follow_from_one_another():
    """To within their rounding, which a factor mean of 3.4 magnifies."""
    integer, mean, variance = transformed(TRADITIONAL, 0, 1, "integer theta")
    assert np.allclose(integer, INTEGER, atol=0.04)
    assert np.allclose(
        transformed(INTEGER, mean, variance, "unit_variance theta")[0], TRADITIONAL, atol=0.025
    )


@pytest.fixture(scope="module")
def items():
    """Two factors, with a cross-loading, and two to five categories."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    f = 0.5 * x + rng.normal(size=400)
    g = 0.5 * f + rng.normal(size=400)
    means = {"a1": f, "a2": 0.8 * f, "a3": 1.2 * f, "b1": g, "b2": g + 0.4 * f, "b3": 0.7 * g}
    counts = (5, 4, 3, 2, 5, 4)
    codes = {
        name: 1
        + np.searchsorted(np.linspace(-1.5, 1.2, count + 1)[1:-1], mean + rng.normal(size=400))
        for (name, mean), count in zip(means.items(), counts, strict=True)
    }
    return pd.DataFrame(codes).assign(x=x, y=f + g + 0.3 * f * x + rng.normal(size=400))


MODEL = "f -> a1:a3 b2; g -> b1:b3; f ~ x; g ~ f; y ~ f g x f*x;"
COMMANDS = {"latent": "f g", "ordinal": "a1:a3 b1:b3", "center": "x"}


def predictions(fit, x):
    """From the first draw's table: every item's shares, a joint moment, and the mean of y."""
    run = posterior_of(fit).reported
    table = {
        (q.outcome, q.kind, q.term): run.draws[q.value][0, 0] if q.value.varies else q.value.key
        for q in run.model.quantities
    }

    def mean(name, **values):
        return sum(
            table.get((name, "coefficient", term), 0) * value
            for term, value in (values | {"intercept": 1}).items()
        )

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    f = mean("f", x=x) + np.sqrt(table["f", "variance", ""]) * nodes[:, None]
    g = mean("g", f=f) + np.sqrt(table["g", "variance", ""]) * nodes
    y = mean("y", f=f, g=g, x=x, **{"f*x": f * x})
    below = [
        special.ndtr((cut - mean(name, f=f, g=g)) / np.sqrt(table[name, "variance", ""]))
        for (name, kind, _), cut in table.items()
        if kind == "threshold"
    ]
    return [weights @ each @ weights for each in (y, *below, *(y * each for each in below))]


@pytest.fixture(scope="module")
def fit(items):
    return quick(MODEL, items, **COMMANDS)


@pytest.mark.parametrize("scaling", SCALINGS)
def test_every_scaling_implies_the_same_distribution(fit, scaling):
    new = fit.rescale(scaling)
    assert predictions(new, 0.7) == pytest.approx(predictions(fit, 0.7), rel=1e-5)
    assert row(new, "a2", term="intercept")["median"] == 0
    assert (row(new, "a2", "variance").sd == 0) == scaling.endswith("theta")
    if not scaling.startswith("integer"):
        fixed = (
            row(new, "f", "variance") if scaling.startswith("unit") else row(new, "a1", term="f")
        )
        assert (fixed["median"], fixed.sd) == pytest.approx((1, 0))


def test_integer_constraints_hold(fit, items):
    new = fit.rescale("integer")
    table = new.summary().set_index(["outcome", "kind", "term"])["mean"]
    for factor, names in (("f", ["a1", "a2", "a3", "b2"]), ("g", ["b1", "b2", "b3"])):
        assert np.mean([table[name, "coefficient", factor] for name in names]) == pytest.approx(1)
        middles = [
            np.median(table[table.index.droplevel("term") == (name, "threshold")]) for name in names
        ]
        assert np.mean(middles) == pytest.approx(np.mean((items[names].max() + 1) / 2))


def test_integer_scores_land_on_the_response_scale(items):
    fit = quick("f -> a1:a3;", items, latent="f", ordinal="a1:a3")
    scores, average = (
        fit.rescale("integer").latent_scores().f,
        items[["a1", "a2", "a3"]].mean(axis=1),
    )
    assert scores.mean() == pytest.approx(average.mean(), abs=0.15)
    assert np.corrcoef(scores, average)[0, 1] > 0.95


def answers(codes=(1, 2, 3, 4, 5)):
    """Four items that are symmetric about their middle."""
    rng = np.random.default_rng(3)
    responses = rng.normal(size=(300, 1)) + rng.normal(size=(300, 4))
    cuts = special.ndtri(np.arange(1, len(codes)) / len(codes)) * 1.4
    return pd.DataFrame(np.take(codes, np.searchsorted(cuts, responses)), columns=[*"abcd"])


def on_integer_scale(data):
    return quick("f -> a b c d;", data, latent="f", ordinal="a b c d", scaling="integer")


SEVEN = pd.CategoricalDtype([*"tuvwxyz"], ordered=True)


@pytest.mark.parametrize(
    ("data", "middle", "unused"),
    [
        (answers([1, 2, 4, 5]), 3, "'a' (3 of 1 to 5)"),
        (answers([2, 3, 4, 5]), 3.5, "'a' (1 of 1 to 5)"),
        (answers([0, 10, 30, 40]), 3, "'a' (3 of 1 to 5)"),
        (answers([*"xyz"]).astype(SEVEN), 6, "'a' (1, 2, 3, 4 of 1 to 7)"),
        (answers(range(5)).assign(a=lambda x: x.a.clip(1)), 3, "'a' (1 of 1 to 5)"),
        (answers([0, 5, 10]), 2, None),
        (answers([1, 2, 4, 8]), 2.5, None),
        (answers([11, 12, 13]), 2, None),
    ],
)
def test_integer_scaling_counts_categories_that_nobody_chose(data, middle, unused):
    fit = on_integer_scale(data)
    assert fit.latent_scores().f.mean() == pytest.approx(middle, abs=0.3)
    assert unused in " ".join(str(fit).split()) if unused else "that nobody chose" not in str(fit)


@pytest.mark.parametrize("turned", [["a"], ["b", "d"]])
def test_reverse_keyed_items_count_as_if_they_were_recoded(turned):
    data = answers([1, 2, 2, 3, 4, 4, 5, 5, 5])
    plain = on_integer_scale(data)
    fit = on_integer_scale(data.assign(**{name: 6 - data[name] for name in turned}))
    for key in [("coefficient", "intercept"), ("variance", "")]:
        expected = row(plain, "f", *key)
        assert row(fit, "f", *key)["mean"] == pytest.approx(expected["mean"], abs=expected.sd)
    assert fit.latent_scores().f.corr(plain.latent_scores().f) > 0.95
    assert row(fit, turned[0], term="intercept")["median"] == 6
    assert row(fit, turned[0], term="f")["median"] == pytest.approx(-1, abs=0.3)
    assert f"reverse-keyed: '{turned[0]}'" in " ".join(str(fit).split())


def test_implied_moments_are_on_the_reported_scales():
    fit = on_integer_scale(answers())
    means, covariances = fit.implied_moments()
    assert means.f == pytest.approx(row(fit, "f", term="intercept")["mean"])
    assert means[[*"abcd"]].mean() == pytest.approx(means.f)
    assert covariances.f[[*"abcd"]].mean() == pytest.approx(row(fit, "f", "variance")["mean"])
    means, covariances = fit.rescale("unit_variance delta").implied_moments()
    assert np.allclose(means, 0) and np.allclose(np.diag(covariances), 1)


def test_the_command_and_the_method_agree(fit, items):
    direct, after = (
        quick(MODEL, items, scaling="integer delta", **COMMANDS),
        fit.rescale("Integer delta"),
    )
    pd.testing.assert_frame_equal(
        direct.summary().loc[:, :"upper"], after.summary().loc[:, :"upper"]
    )
    pd.testing.assert_frame_equal(direct.latent_scores(), after.latent_scores())
    pd.testing.assert_frame_equal(
        direct.rescale("integer").summary(), fit.rescale("integer").summary()
    )
    assert "integer delta constraints" in str(direct)


@pytest.mark.parametrize(
    ("text", "scaling", "reason"),
    [
        ("f -> a1:a3;", "integers", "did you mean 'integer'"),
        ("f -> a1:a3;", "integer gamma", "delta or theta"),
        ("f -> x y; f@1; y@1;", "integer", "no latent has ordinal indicators"),
        ("f -> a1:a3@1;", "integer", "all fixed"),
        ("f -> a1:a3; y ~ f*x;", "integer", "lacks a lower term"),
    ],
)
def test_what_cannot_be_rescaled(items, text, scaling, reason):
    with pytest.raises(facsem.ScriptError, match=reason):
        build(text, items, latent="f", ordinal="a1:a3", scaling=scaling)


def panel(cuts, n=1500):
    rng = np.random.default_rng(2)
    start, slope = rng.normal([[0], [0.15]], [[0.8], [0.25]], (2, n))
    responses = [start + rng.normal(size=n)]
    for t in range(1, 5):
        responses.append(start + slope * t + 0.3 * responses[-1] + rng.normal(size=n))
    return pd.DataFrame(
        {f"y{t}": np.searchsorted(cuts, each) for t, each in enumerate(responses, 1)}
    )


def scripts(template, data, forms, options):
    write = getattr(templates, template)
    return [write(data, "y1:y5", ordinal=True, parameterization=each, **options) for each in forms]


def shares(fit):
    """At the last draw: the responses' correlations, and their thresholds in standard units."""
    run = posterior_of(fit).reported
    point = {key: run.draws[key][-1, -1] for key in run.model.parameters}
    means, weights = {ONE: 1.0}, {}
    residuals = {e: k for k, e in enumerate(run.model.equations)}
    covariance = np.zeros((len(residuals), len(residuals)))
    for block in run.model.blocks:
        places = [residuals[each] for each in block.equations]
        covariance[np.ix_(places, places)] = covariance_matrix(block, point)
    for equation in (submodel.equations[0] for submodel in run.model.in_order):
        terms = {term.value: evaluate(term.coefficient, point) for term in equation.terms}
        means[equation.response] = sum(b * means[x] for x, b in terms.items())
        weights[equation.response] = np.eye(len(residuals))[residuals[equation]]
        weights[equation.response] += sum(b * weights.get(x, 0) for x, b in terms.items())
    waves = sorted((s for s in run.model.submodels if s.thresholds), key=lambda s: s.variable.name)
    loadings = np.array([weights[each.responses[0]] for each in waves])
    implied = loadings @ covariance @ loadings.T
    sds = np.sqrt(np.diag(implied))
    cuts = [[evaluate(cut, point) - means[s.responses[0]] for cut in s.thresholds] for s in waves]
    return np.column_stack([implied / sds, cuts]) / sds[:, None]


EQUIVALENT = [
    ("growth", [-1, 0, 1.2], ["alternative 1", "alternative 2", "alternative 1 delta"], {}),
    ("growth", [0.7], ["alternative 1", "alternative 2"], {}),
    (
        "autoregressive",
        [-1, 0, 1.2],
        ["standard", "alternative 1", "alternative 2"],
        {"invariant": False},
    ),
    (
        "autoregressive",
        [1.5],
        ["standard", "alternative 1", "alternative 1 muthen", "alternative 2"],
        {},
    ),
    ("alt", [-1, 0, 1.2], ["alternative 2", "alternative 1"], {"equal_lags": True}),
]


@pytest.mark.parametrize(("template", "cuts", "forms", "options"), EQUIVALENT)
def test_draws_convert_between_equivalent_parameterizations(template, cuts, forms, options):
    data = panel(cuts, 600)
    first, *others = scripts(template, data, forms, options)
    fit = quick(first, data)
    for script in others:
        assert np.allclose(shares(fit.convert(script)), shares(fit))


def test_a_conversion_has_the_closed_form():
    data = panel([-1, 0, 1.2])
    first, second = scripts("growth", data, ["alternative 1", "alternative 2"], {})
    fit = quick(first, data)
    new = fit.convert(second)
    old, now = (each.to_arviz().posterior for each in (fit, new))
    low, high = (old["threshold"].sel(threshold_name=f"y1 | t{k}").values for k in (1, 2))
    assert np.allclose(
        now["coefficient"].sel(coefficient_name="y_start ~ intercept"), -low / (high - low)
    )
    assert np.allclose(now["variance"].sel(variance_name="y1"), (high - low) ** -2)


@pytest.mark.parametrize(
    ("template", "forms", "reason"),
    [
        ("growth", ["standard", "alternative 1"], "7 degrees of freedom and the other 14"),
        ("growth", ["standard theta", "standard delta"], "restrict the moments differently"),
        ("alt", ["alternative 1", "alternative 2"], "restrict the moments differently"),
    ],
)
def test_models_that_are_not_equivalent_are_refused(template, forms, reason):
    data = panel([-1, 0, 1.2], 600)
    first, second = scripts(template, data, forms, {})
    with pytest.raises(facsem.FacsemError, match=reason):
        quick(first, data).convert(second)


def test_groups_that_share_parameters_are_rescaled_by_the_reference_group():
    rng, k = np.random.default_rng(2), np.repeat([1, 2], 150)
    factor = rng.normal(size=300) + (k == 2)
    cuts = {"a": [0.4], "b": [-1, 0, 1], "c": [-0.5, 0.5, 1.5]}
    data = pd.DataFrame({x: np.digitize(factor + rng.normal(size=300), c) for x, c in cuts.items()})
    commands = {"latent": "f", "ordinal": "a b c", "group": "k", "equal": "loadings thresholds"}
    fit = quick("f -> a b c;", data.assign(k=k), scaling="integer", **commands)
    for new in (fit, fit.rescale("unit_variance delta")):
        first, second = (
            own.query("outcome != 'f' and kind in ('coefficient', 'threshold')")["mean"].tolist()
            for _, own in new.summary().groupby("group")
        )
        assert first == second
        means = [row(new.groups[g], "f", term="intercept")["mean"] for g in (1, 2)]
        scores = new.latent_scores().f.groupby(k).mean()
        assert means[1] > means[0] + 0.4 and scores.tolist() == pytest.approx(means, abs=0.1)


def test_scores_of_very_many_rows_are_rescaled_without_running_sums(monkeypatch):
    rng = np.random.default_rng(0)
    responses = rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 4))
    data = pd.DataFrame(np.digitize(responses, [-1, 0, 1]), columns=["a1", "a2", "a3", "a4"])
    found = []
    for least in (10_000, 1000):
        monkeypatch.setattr(parts, "_VERY_MANY", least)
        fit = quick("f -> a1:a4;", data, latent="f", ordinal="a1:a4", iterations=2000)
        found.append(fit.rescale("integer").latent_scores())
    gaps = (found[0] - found[1]).select_dtypes(float)
    assert gaps.abs().max(axis=None) > 0
    assert gaps.mean().abs().max() < 15 / len(data)  # the error falls with the number of rows
    assert gaps.std().max() < 0.06
