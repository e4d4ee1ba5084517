import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, assert_same_posterior, build, converged, quick, row, survey
from scipy import special

from facsem import DataError, ScriptError

DATA = survey(missing=0.15)


def test_it_is_the_predictor_model_and_fixed_members_only_predict():
    commands = {"ordinal": "o", "fixed": "w"}
    model = build("FCS: x m o w", DATA, **commands)
    assert [each.name for each in model.fixed] == ["w"]
    assert all(each.automatic for each in model.submodels)
    # An outcome with no weight on its predictors says nothing about them.
    beside = converged("v1 ~ x@0 m@0 o@0 w@0", DATA, **commands)
    kinds = ("predictor_mean", "predictor_coefficient", "predictor_variance")
    assert_same_posterior(converged("FCS: x m o w", DATA, **commands), beside, kinds)


def test_it_removes_the_bias_of_values_missing_at_random():
    whole = survey(1500)
    data = whole.assign(m=whole.m.mask(whole.y > 1.5), o=whole.o.mask(whole.x > 0.3))
    stacked = quick("FCS: x m y o", data, ordinal="o", imputations=10).imputations.stacked()
    for name in "mo":
        assert abs(data[name].mean() - whole[name].mean()) > 0.25
        assert stacked[name].mean() == pytest.approx(whole[name].mean(), abs=0.1)


def test_clusters_get_latent_means_and_one_value_of_their_own_variables():
    rng, school = np.random.default_rng(1), np.repeat(np.arange(80), 8)
    z, within = rng.normal(size=80), rng.normal(size=640)
    whole = pd.DataFrame(
        {
            "x": (z + rng.normal(size=80))[school] + within,
            "y": rng.normal(size=80)[school] - 0.5 * within + rng.normal(size=640),
            "z": z[school],
            "n": rng.poisson(np.exp(1 + 0.5 * z))[school],
        }
    )
    data = whole.mask(rng.random(whole.shape) < 0.2).assign(school=school)
    data.loc[school < 10, ["z", "n"]] = np.nan
    fit = quick("FCS: x y z n", data, clusterid="school", count="n", imputations=2, iterations=400)
    truth = {
        ("y", "predictor_coefficient", "x"): -0.5,
        ("y.mean[school]", "predictor_variance"): 1,
        ("n", "coefficient", "z"): 0.5,
        ("n", "coefficient", "x.mean[school]"): 0,
    }
    assert_recovers(fit, truth)
    frame = fit.imputations[1]
    assert frame.notna().all().all()
    assert (frame.groupby("school")[["z", "n"]].nunique() == 1).all().all()


def test_counts_and_two_part_members_keep_their_support_and_their_associations():
    rng = np.random.default_rng(2)
    x = rng.normal(size=800)
    whole = pd.DataFrame(
        {
            "year": 2000 + x,
            "n": rng.negative_binomial(3, 3 / (3 + np.exp(1 + 0.5 * x))),
            "cost": (rng.normal(0.8 * x) > 0) * rng.lognormal(3 + 0.5 * x, 0.7),
            "nights": (rng.normal(x) > 0) * (1 + rng.poisson(2, 800)),
        }
    )
    data = whole.mask(rng.random(whole.shape) < special.expit(x - 1)[:, None]).assign(year=2000 + x)
    commands = {"count": "n nights", "twopart": "cost nights", "imputations": 10}
    fit = quick("FCS: cost nights n year", data, **commands, iterations=200)
    truth = {("n", "coefficient", "year"): 0.5, ("cost.nonzero", "coefficient", "year"): 0.8}
    assert_recovers(fit, truth | {("cost", "coefficient", "year"): 0.5})
    stacked = fit.imputations.stacked()[whole.columns]
    assert (stacked >= 0).all().all()
    assert not (stacked[["n", "nights"]] % 1).any().any()
    np.testing.assert_allclose((stacked == 0).mean(), (whole == 0).mean(), atol=0.03)
    np.testing.assert_allclose(stacked.mean(), whole.mean(), rtol=0.1)


def test_a_count_can_be_the_only_member():
    data = DATA.assign(n=DATA.o - 1)
    fit = quick("FCS: n", data, count="n")
    assert row(fit, "n", term="intercept")["median"] == pytest.approx(
        np.log(data.n.mean()), abs=0.1
    )


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("y ~ x; FCS: x m", ScriptError, "FCS replaces MODEL"),
        ("FCS: x m; LATENT: f", ScriptError, "LATENT needs equations"),
        ("FCS: x m; SIMPLE: x | m", ScriptError, "SIMPLE needs equations"),
        ("FCS: w; FIXED: w", ScriptError, "nothing to impute"),
        ("FCS: ;", ScriptError, "nothing to impute"),
        ("FCS: x mm", ScriptError, "did you mean 'm'"),
        ("FCS: x id; CLUSTERID: id", ScriptError, "identifies the clusters"),
        ("FCS: x m; FIXED: m", DataError, "'m' is FIXED but missing"),
        ("FCS: x m y total", DataError, "'x', 'm', 'total' are exactly collinear"),
        ("FCS: x same", DataError, "'same' has the same value"),
        ("FCS: x never", DataError, "'never' is never observed"),
        ("FCS: x never; COUNT: never", DataError, "'never' is never observed"),
    ],
)
def test_refusals(text, error, message):
    data = DATA.assign(total=DATA.x + DATA.m, same=1.0, never=np.nan, id=DATA.index // 5)
    with pytest.raises(error, match=message):
        build(text, data)
