"""Imputation models with many variables: their size, and their priors when the rows are few."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, quick, survey
from scipy import stats

from facsem.algebra.expressions import evaluate, walk
from facsem.model.priors.shrinkage import shrunk_submodels


def table(rows, columns, seed=14):
    """Pairs of columns that correlate 0.85, with the mask of a tenth of the cells."""
    rng = np.random.default_rng(seed)
    full = rng.normal(size=(rows, columns))
    full[:, 1::2] = 0.85 * full[:, ::2] + 0.53 * full[:, 1::2]
    return pd.DataFrame(full).add_prefix("v"), rng.random(full.shape) < 0.1


def fcs(data):
    return f"FCS: {' '.join(data.columns)};"


def test_the_model_grows_as_its_parameters_do():
    def size(columns):
        full, gone = table(200, columns)
        model = build(fcs(full), full.mask(gone))
        nodes = walk(each.value for each in model.quantities)
        return sum(1 + len(each.args) for each in nodes) / len(model.parameters)

    assert size(30) < 1.5 * size(10)  # a sum for each slope would about treble it


def test_the_reported_slopes_are_those_of_the_implied_precision_matrix():
    model = build("NOMINAL: g; FCS: x m g", survey(missing=0.1))
    rng = np.random.default_rng(1)
    point = {each: rng.uniform(0.3, 1) for each in model.parameters}
    names = [each.name for each in model.equations]
    weights, covariance = np.eye(4), np.diag([evaluate(e.variance, point) for e in model.equations])
    covariance[2, 3] = covariance[3, 2] = 0.5
    for row, equation in zip(weights, model.equations, strict=True):
        for term in equation.terms[1:]:
            row[names.index(term.name)] = -point[term.coefficient]
    precision = weights.T @ np.linalg.inv(covariance) @ weights
    rows = [q for q in model.quantities if q.kind == "predictor_coefficient" and q.outcome == "m"]
    slopes = [evaluate(each.value, point) for each in rows]
    np.testing.assert_allclose(slopes, -precision[1, [0, 2, 3]] / precision[1, 1])


def test_more_variables_than_rows_are_imputed_with_the_right_spread():
    full, gone = table(24, 26)
    fit = quick(fcs(full), full.mask(gone), imputations=10, burn=200, iterations=600)
    filled = np.array([each.to_numpy()[gone] for each in fit.imputations])
    assert fit.summary()["rhat"].max() < 1.1
    assert filled.std() == pytest.approx(1, abs=0.2)
    assert np.corrcoef(filled.mean(axis=0), full.to_numpy()[gone])[0, 1] > 0.4
    assert "shrunk by a ridge prior" in " ".join(str(fit).split())


def test_a_clear_predictor_is_not_shrunk_and_the_priors_follow_the_units():
    full, gone = table(40, 14)
    data = full.mask(gone)
    plain, scaled = (
        {p.parameters[0].key: p.normal for p in build(fcs(data), each).priors}
        for each in (data, data.assign(v0=data.v0 * 1000))
    )
    assert plain["v13 ~ v12"][1] < plain["v13 ~ v0"][1] / 20
    assert scaled["v13 ~ v0"][1] == pytest.approx(plain["v13 ~ v0"][1] * 1e6)


def test_only_a_level_with_too_few_units_is_shrunk():
    full, gone = table(200, 8)
    data = full.mask(gone)
    assert not shrunk_submodels(build(fcs(data), data))
    model = build(fcs(data), data.assign(id=data.index // 20), clusterid="id")
    assert {each.variable.level for each in shrunk_submodels(model)} == {1}
    assert not shrunk_submodels(build(fcs(data), data[:20], defaults="blimp"))


def log_prior(model, values):
    point = model.start | {x: values[x.key] for x in model.parameters if x.key in values}
    return sum(evaluate(each.log_density, point) for each in model.priors)


def test_the_slopes_of_a_latent_response_are_jointly_t():
    data = survey(missing=0.1)
    model = build("FCS: x m d", data, ordinal="d")
    points = np.array([[0.1, -0.2], [3.0, 1.5]])
    found = [log_prior(model, {"d ~ x": a, "d ~ m": b}) for a, b in points]
    law = stats.multivariate_t(shape=np.diag(1 / data[["x", "m"]].var(ddof=0)), df=3)
    assert np.diff(found) == pytest.approx(np.diff(law.logpdf(points)), abs=0.01)


def test_a_slope_on_a_cluster_mean_is_scaled_by_its_residual_sd():
    data = survey(missing=0.1).assign(id=np.arange(200) // 10)
    model, slope = build("FCS: x m", data, clusterid="id"), "m.mean[id] ~ x.mean[id]"
    found = [
        [log_prior(model, {slope: b, "var(x.mean[id])": variance}) for b in (0, 10)]
        for variance in (0.01, 1.01)
    ]
    # The intercept's prior holds the slope too, but not the variance.
    assert np.diff(np.diff(found).ravel()) == pytest.approx(-50 / (25 * data.m.var(ddof=0)))
