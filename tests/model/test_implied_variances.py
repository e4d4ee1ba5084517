"""R2 and standardized estimates against closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, posterior_of, quick, row, survey

from facsem import templates
from facsem.algebra.expressions import STATISTICS, evaluate, walk
from facsem.model.linear_form import linear_form


def at_a_point(model, seed=0):
    """Random parameters, and the table at them. Statistics come from the start values' columns."""
    rng, ranges = np.random.default_rng(seed), {"correlation": (0.1, 0.3)}
    point = dict(model.start)
    for key, parameter in model.parameters.items():
        point[key] = rng.uniform(*ranges.get(parameter.role, (0.4, 1.2)))
    for each in walk(q.value for q in model.quantities):
        if each.op in STATISTICS:
            columns = [evaluate(x, point) for x in each.args]
            point[each] = columns[0].mean() if each.op == "mean" else np.cov(*columns)[0, 1]
    return point, {(q.outcome, q.kind, q.term): evaluate(q.value, point) for q in model.quantities}


LINEAR = [
    ("m ~ x; y ~ m; m ~~ y;", {}),
    ("f -> v1:v4; f ~ x d; y ~ f x; v1 ~~ v2; v3 ~~ y;", {"latent": "f"}),
    ("f -> v1 v2 o; h -> f v3 v4; y ~ o.latent h; o ~~ y;", {"latent": "f h", "ordinal": "o"}),
    (
        "v1 ~ 1; v1 i ~~ i s; 1 -> i s; { t in 2:4 } : v[t] ~ 1@i s@[t-1] v[t-1]@lag;",
        {"latent": "i s"},
    ),
]


@pytest.mark.parametrize(("text", "commands"), LINEAR)
def test_linear_models_agree_with_the_implied_covariance_matrix(text, commands):
    model = build(text, **commands)
    point, table = at_a_point(model)
    form = linear_form(model)
    moments = form.moments(point)
    columns = [evaluate(x, point) for x in form.regressors[1:]]
    explained = moments.slopes[:, 1:] @ np.reshape(columns, (-1, len(model.design)))
    variances = np.diag(moments.covariances) + explained.var(axis=1, ddof=1)
    equations = [each.equations[0] for each in form.submodels]
    sds = {x: np.std(each, ddof=1) for x, each in zip(form.regressors[1:], columns, strict=True)}
    sds |= {each.response: np.sqrt(v) for each, v in zip(equations, variances, strict=True)}
    expected = {}
    for each in equations:
        sd = sds[each.response]
        for term in (t for t in each.terms if t.value.by_row):
            unexplained = evaluate(each.variance, point) / sd**2
            expected[each.name, "r2", "coefficients"] = 1 - unexplained
            expected[each.name, "r2", "residual variation"] = unexplained
            slope = evaluate(term.coefficient, point)
            expected[each.name, "standardized", term.name] = slope * sds[term.value] / sd
    found = {key: x for key, x in table.items() if key[1] in ("r2", "standardized")}
    assert found == pytest.approx(expected)


def test_growth_with_each_persons_own_times():
    data = survey()
    text = "v1 ~ 1@i x@s; v2 ~ 1@i m@s; v3 ~ 1@i y@s; i ~~ s; 1 -> i s;"
    _, table = at_a_point(build(text, data, latent="i s"))
    mean, across = table["s", "coefficient", "intercept"], table["i", "covariance", "s"]
    start, slope, residual = (table[name, "variance", ""] for name in ("i", "s", "v3"))
    explained = start + 2 * across * data.y.mean() + slope * np.mean(data.y**2)
    explained += mean**2 * data.y.var()
    assert table["v3", "r2", "coefficients"] == pytest.approx(explained / (explained + residual))


def test_a_long_chain_of_waves_has_the_variances_of_its_recursion():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 120))).add_prefix("y")
    text = "y0 ~ 1@mean; { t in 1:119 } : y[t] ~ 1@mean y[t-1]@lag; y0:y119@residual; y0 ~~ y119;"
    _, table = at_a_point(build(text, data))
    lag, residual = table["y1", "coefficient", "y0"], table["y1", "variance", ""]
    whole = residual * np.sum(lag ** (2 * np.arange(120)))
    whole += 2 * lag**119 * table["y0", "covariance", "y119"]
    assert table["y119", "r2", "residual variation"] == pytest.approx(residual / whole)


def test_random_effects_have_the_same_parts_however_they_are_written():
    data = survey(240).assign(id=np.arange(240) // 6)
    data["z"] = data.groupby("id").w.transform("mean")
    text = "y ~ 1@u x@s; u ~ z; s ~ z; u ~~ s;"
    _, table = at_a_point(build(text, data, clusterid="id", latent="id = u s"))
    slope = table["s", "coefficient", "intercept"] + table["s", "coefficient", "z"] * data.z
    means = np.array([1, data.x.mean()])
    across = table["u", "covariance", "s"]
    effects = [[table["u", "variance", ""], across], [across, table["s", "variance", ""]]]
    parts = {
        "coefficients": (table["u", "coefficient", "z"] * data.z + slope * data.x).var(),
        "level-2 random intercepts": means @ effects @ means,
        "level-2 random slopes": table["s", "variance", ""] * data.x.var(),
        "residual variation": table["y", "variance", ""],
    }
    found = {term: x for (name, kind, term), x in table.items() if (name, kind) == ("y", "r2")}
    assert found == pytest.approx({key: x / sum(parts.values()) for key, x in parts.items()})


def test_blimps_defaults_leave_out_the_intercept_factor():
    text = "{ t in 1:4 } : v[t] ~ 1@i s@[t-1]; 1 -> i s; i ~~ s;"
    model = build(text, latent="i s", defaults="blimp")
    point, table = at_a_point(model)
    explained = 9 * np.var(point[model.variables["s"].column], ddof=1)
    share = explained / (explained + table["v4", "variance", ""])
    assert table["v4", "r2", "coefficients"] == pytest.approx(share)
    assert ("v4", "standardized", "i") not in table


def test_a_lagged_series_has_its_stationary_variance():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(60, 150))
    y[0] /= 0.8
    for t in range(1, 60):
        y[t] += 0.6 * y[t - 1]
    usual = rng.normal(size=150)
    data = pd.DataFrame({"y": (y + usual / usual.std()).T.ravel()})
    data = data.assign(id=data.index // 60, time=data.index % 60)
    whole = 1 + 1 / 0.64
    for text in ("y ~ 1@u (y.lag - u);", "y ~ 1@u y.lag;"):
        fit = quick(text, data, clusterid="id", timeid="time", latent="id = u", burn=100)
        assert row(fit, "y", "r2", "residual variation")["median"] == pytest.approx(
            1 / whole, abs=0.02
        )
    assert row(fit, "y", "standardized", "y.lag")["median"] == pytest.approx(0.6, abs=0.03)


def test_random_autoregressions_add_the_variance_of_their_more_variable_lags():
    rng = np.random.default_rng(4)
    slopes, y = rng.uniform(-0.1, 0.9, 100), rng.normal(size=(100, 100))
    for t in range(1, 100):
        y[t] += slopes * y[t - 1]
    data = pd.DataFrame({"y": (y[50:] + 0.5 * rng.normal(size=100)).T.ravel()})
    data = data.assign(id=data.index // 50, time=data.index % 50)
    commands = {"clusterid": "id", "timeid": "time", "latent": "id = u s"}
    fit = quick("y ~ 1@u (y.lag - u)@s;", data, parameters="whole = y.totalvar", **commands)
    assert row(fit, "", "derived", "whole")["median"] == pytest.approx(data.y.var(), rel=0.025)


def test_an_endogenous_binary_treatment_covaries_with_the_residual():
    z, common, first, second = np.random.default_rng(2).normal(size=(4, 2000))
    d, residual = 1.0 * (z + common + first > 0), common + 0.5 * second
    y = 1.5 * d + residual
    data = pd.DataFrame({"z": z, "d": d, "y": np.where(np.arange(2000) % 4, y, np.nan)})
    fit = quick("d ~ z; y ~ d; d ~~ y;", data, ordinal="d", burn=150)
    slope, variance = row(fit, "y", term="d")["median"], row(fit, "y", "variance")["median"]
    found = row(fit, "y", "standardized", "d")["median"]
    assert found == pytest.approx(slope * d.std() / y.std(), abs=0.015)
    found = row(fit, "y", "r2", "residual variation")["median"]
    assert found == pytest.approx(variance / y.var(), abs=0.02)


def standardized(fit):
    table = fit.summary().query("kind in ('standardized', 'r2')")
    return table.set_index(["outcome", "kind", "term"])[["median", "sd"]].sort_index()


def test_equivalent_identifications_have_the_same_standardized_rows():
    text = "f -> v1{} v2:v4; f ~ x; y ~ f x; {}"
    fit = quick(text.format("", ""), latent="f")
    new = fit.convert(text.format("@first", "f@1;"), latent="f")
    pd.testing.assert_frame_equal(standardized(new), standardized(fit), atol=1e-6)
    assert "priors" not in posterior_of(new).reported.model.notes[-1]
    fit = quick(text.format("", ""), latent="f", defaults="blimp")
    new = fit.convert(text.format("@first", "f@1;"), latent="f")
    assert "keep that model's priors" in posterior_of(new).reported.model.notes[-1]


def test_a_converted_fit_standardizes_by_the_imputed_predictors():
    text, data = "f -> v1{} v2:v4; f ~ x g; y ~ f x m x*m; {}", survey(300, missing=0.1)
    fit = quick(text.format("", ""), data, latent="f", nominal="g", center="x m", iterations=400)
    new = fit.convert(text.format("@first", "f@1;"), latent="f", nominal="g", center="x m")
    pd.testing.assert_frame_equal(standardized(new), standardized(fit), atol=0.01)


def test_ordinal_growth_has_the_same_standardized_rows_under_each_parameterization():
    rng = np.random.default_rng(3)
    start, slope = rng.normal([[0], [0.2]], [[1], [0.3]], (2, 400))
    responses = {f"v{t + 1}": start + t * slope + rng.normal(size=400) for t in range(4)}
    data = pd.DataFrame(responses).round().clip(-1, 2)
    first, second = (
        templates.growth(data, "v1:v4", ordinal=True, parameterization=each)
        for each in ("alternative 1", "alternative 2")
    )
    fit = quick(first, data)
    assert len(standardized(fit)) == 15
    pd.testing.assert_frame_equal(standardized(fit.convert(second)), standardized(fit), atol=1e-5)


def test_rescaled_loadings_under_delta_are_the_standardized_ones():
    data = (survey(300)[["v1", "v2", "v3", "v4"]] - [1, 2, 3, 4]).round().clip(-1, 1)
    fit = quick("f -> v1:v4;", data, latent="f", ordinal="v1:v4").rescale("unit_variance delta")
    for name in data:
        assert row(fit, name, "standardized", "f")["median"] == pytest.approx(
            row(fit, name, term="f")["median"]
        )
