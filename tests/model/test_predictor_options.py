"""Equations for manifest variables left of `->`, and the options listwise, manifest, noclmean."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick, survey
from pandas.testing import assert_frame_equal

import facsem
from facsem.model.reading.drafts import Drafts
from facsem.results.archive import records

pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")
GAPS = survey(missing=0.1)


def schools(seed=3):
    """The slope of z on x is 1 within schools and -1 between them. Some of z and g is missing."""
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(40), 8)
    between, (within, noise, y) = rng.normal(size=40)[school], rng.normal(size=(3, 320))
    data = pd.DataFrame({"school": school, "x": between + within, "y": y, "t": np.arange(320) % 8})
    gaps = pd.DataFrame({"z": within - between + 0.5 * noise, "g": rng.integers(3, size=320)})
    return data.join(gaps.mask(rng.random(gaps.shape) < 0.2))


def equations(model):
    """The slopes of each equation outside the predictor model."""
    return {
        equation.name: [t.name for t in equation.terms if t.value.by_row and not t.is_effect]
        for each in model.submodels
        if not (each.automatic or each.effect)
        for equation in each.equations
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x -> m y", {"x": []}),
        ("1 x d -> m y; y ~ w; ORDINAL: d", {"x": ["w"], "d": ["w", "x"]}),
        ("g -> m y; y ~ w; NOMINAL: g", {"g.2": ["w"], "g.3": ["w"]}),
        ("x w -> m y; DEFAULTS: blimp", {"x": [], "w": []}),
        ("x -> m y; x ~ w", {"x": ["w"]}),
        ("x -> m y; FIXED: x", {}),
        ("x*w -> m y", {}),
    ],
)
def test_a_manifest_variable_left_of_an_arrow_has_an_equation(text, expected):
    assert {k: x for k, x in equations(build(text)).items() if k not in "my"} == expected


def test_time_in_a_balanced_design_gets_no_equation():
    assert equations(build("t x -> y", schools(), clusterid="school")).keys() == {"x", "y"}


def test_a_fit_saved_without_that_equation_opens_and_resumes(tmp_path, monkeypatch):
    tree, paths = records.recipe_tree, (tmp_path / "fit.nc", tmp_path / "checkpoint.nc")
    with monkeypatch.context() as patch:
        patch.setattr(Drafts, "_gets_equation", lambda *_: False)
        patch.setattr(
            records, "recipe_tree", lambda x: {k: v for k, v in tree(x).items() if "arrow" not in k}
        )
        old = quick("x -> m y", checkpoint=paths[1])
        old.save(paths[0])
    facsem.load(paths[0]).save(paths[0])
    for again in (facsem.load(paths[0]), quick("x -> m y", checkpoint=paths[1])):
        assert_frame_equal(again.summary(), old.summary())


def test_listwise_gives_the_fit_of_the_complete_rows():
    text, data = "var(y) ~ x; y ~ g.2 x; o | t1@0 t2 t3", GAPS.assign(var=np.nan, t2=np.nan)
    commands = {"nominal": "g", "ordinal": "o", "imputations": 1}
    fit = quick(text, data, options="listwise", **commands)
    complete = data.dropna(subset=["y", "x", "g", "o"])
    assert_frame_equal(fit.summary(), quick(text, complete, **commands).summary())
    assert fit.imputations[0].index.equals(complete.index)
    assert f"keeps the {len(complete)} complete rows of 200" in str(fit)


def test_listwise_takes_a_clusters_value_from_any_of_its_complete_rows():
    data = schools().assign(size=lambda x: np.where((x.t == 0) & (x.school > 0), x.school, np.nan))
    known = data.school[data["size"].notna() & data.z.notna()]
    model = build("y ~ z size", data, clusterid="school", options="listwise")
    assert len(model.design) == (data.school.isin(known) & data.z.notna()).sum()


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("z ~ x; z.missing ~ z", "needs the rows"),
        ("z ~ z.lag; CLUSTERID: school; TIMEID: t", "needs the rows"),
        ("FCS: x z", "which an imputation"),
        ("y ~ z other; TRANSFORM: other = missing(ismissing(z) == 0, x)", "no row is complete"),
    ],
)
def test_listwise_is_refused_where_the_incomplete_rows_are_needed(text, fault):
    with pytest.raises(facsem.FacsemError, match=fault):
        build(f"{text}; OPTIONS: listwise", schools())


@pytest.mark.parametrize("text", ["y ~ x z g", "FCS: x z g"])
@pytest.mark.parametrize("options", ["manifest", "noclmean", "manifest noclmean"])
def test_incomplete_predictors_are_imputed_by_codes_and_observed_means(text, options):
    model = build(text, schools(), clusterid="school", nominal="g", options=options)
    found, has_means = equations(model), options == "manifest"
    assert found["z"] == ["x", *["x.mean[school]"] * has_means]
    assert found["g.1"] == found["g.2"] == [*found["z"], "z", *["z.mean[school]"] * has_means]
    assert not any(each.automatic for each in model.submodels)


def test_manifest_means_separate_the_levels_slopes():
    fit = quick("y ~ x z", schools(), clusterid="school", options="manifest", imputations=1)
    # An observed mean of 8 rows has a reliability of 8 / 9.
    contextual = ("z", "coefficient", "x.mean[school]")
    assert_recovers(fit, {("z", "coefficient", "x"): 1, contextual: -2 * 8 / 9})
    assert fit.imputations[0].z.notna().all()


def test_manifest_centres_at_the_observed_cluster_means():
    data, commands = schools(), {"clusterid": "school", "iterations": 8000}
    means = data.groupby("school").x.transform("mean")
    fit = quick("y ~ x x.mean", data, center="groupmean = x", options="manifest", **commands)
    by_hand = quick("y ~ x between", data.assign(x=data.x - means, between=means), **commands)
    assert np.allclose(fit.summary()["median"], by_hand.summary()["median"], atol=0.02)


def test_noclmean_leaves_a_single_level_as_it_is():
    assert equations(build("y ~ x m", GAPS, options="noclmean")).keys() == {"y"}
