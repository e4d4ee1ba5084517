"""Dummy codes are imputed as the one variable that they code."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from imputed import assert_keeps_observed, impute, mixed, rules_of, told, with_gaps

from facsem.model.imputation.dummies import DummySet, Recode, exclusive_sets

RNG = np.random.default_rng(7)
NAMES = ["north", "south", "east", "west"]
CODES = RNG.choice(4, 400, p=[0.4, 0.2, 0.2, 0.2])
REGION = pd.Series(pd.Categorical.from_codes(CODES, NAMES), name="region")
OTHERS = pd.DataFrame({"x": RNG.normal(size=400) + 1.5 * (CODES == 2), "y": RNG.normal(size=400)})
GONE = RNG.random(400) < 0.25
ONE_HOT = pd.get_dummies(REGION, dtype=float).rename(columns=str)
THREE = ONE_HOT[NAMES[1:]]


def in_rows(dummies):
    return dummies.mask(np.tile(GONE[:, None], dummies.shape[1]))


@pytest.mark.parametrize(
    ("dummies", "on"),
    [
        (in_rows(THREE.add_prefix("region_")), 1),
        (in_rows(ONE_HOT), 1),
        (in_rows(THREE.astype("boolean")), True),
        (in_rows(2 - THREE), 1),
        (in_rows(THREE.map({0: "no", 1: "yes"}.get)), "yes"),
        (with_gaps(THREE, 0.2), 1),
        (with_gaps(ONE_HOT, 0.2), 1),
        (in_rows(THREE[["east", "west"]]), 1),
    ],
)
def test_no_row_is_in_two_categories(dummies, on):
    data = pd.concat([dummies, OTHERS], axis=1)
    fit = impute(data)
    assert_keeps_observed(fit, data)
    assert "mutually exclusive" in told(fit)
    for frame in fit.imputations:
        assert frame.notna().all().all() and frame.dtypes.equals(data.dtypes)
        counts = set((frame[dummies.columns] == on).sum(axis=1))
        assert counts == ({1} if dummies.shape[1] == 4 else {0, 1})


def test_gaps_in_single_dummies_leave_the_shares_and_associations_unbiased():
    data = pd.concat([with_gaps(THREE, 0.25), with_gaps(OTHERS, 0.3)], axis=1)
    stacked = mixed(data).imputations.stacked()
    np.testing.assert_allclose(stacked[THREE.columns].mean(), THREE.mean(), atol=0.025)
    assert stacked.east.corr(stacked.x) == pytest.approx(THREE.east.corr(OTHERS.x), abs=0.07)


@pytest.mark.parametrize("is_stale", [False, True])
def test_dummies_beside_their_variable_follow_it(is_stale):
    region = REGION.mask(GONE)
    dummies = pd.get_dummies(region, prefix="in") if is_stale else in_rows(THREE.add_prefix("in_"))
    fit = impute(data := pd.concat([region, dummies, OTHERS], axis=1))
    for frame in fit.imputations:
        assert frame.dtypes.equals(data.dtypes)
        assert ((frame.in_east == 1) == (frame.region == "east")).all()
    assert any("all 0 where 'region' is missing" in each for each in fit.warnings) == is_stale


def test_a_copy_of_a_categorical_column_is_imputed_with_it():
    sex = pd.Series(np.where(CODES % 2, "f", "m"))
    data = with_gaps(OTHERS.assign(sex=sex, woman=(sex == "f") * 1.0), 0.2)
    frame = impute(data).imputations[0]
    assert ((frame.sex == "f") == (frame.woman == 1)).all() and frame.notna().all().all()


def test_two_sets_are_told_apart_and_rare_symptoms_are_no_set():
    rng = np.random.default_rng(1)
    jobs = pd.get_dummies(rng.integers(3, size=400), prefix="job", dtype=float, drop_first=True)
    rare = pd.DataFrame(1.0 * (rng.random((400, 15)) < 0.03)).add_prefix("symptom")
    table = in_rows(pd.concat([THREE, jobs, rare], axis=1))
    found = exclusive_sets({name: each.to_numpy() for name, each in table.items()})
    assert sorted(found) == [["job_1", "job_2"], NAMES[1:]]


def test_complete_dummies_and_those_declared_continuous_get_no_rule():
    assert not rules_of(pd.concat([THREE, with_gaps(OTHERS)], axis=1), DummySet)
    assert not rules_of(pd.concat([in_rows(THREE), OTHERS], axis=1), Recode, continuous=NAMES[1:])


@pytest.mark.parametrize("script", ["FCS: south east west x;", "y ~ south east west;"])
def test_a_script_is_warned(script):
    model = build(script, pd.concat([in_rows(THREE), OTHERS], axis=1), ordinal=NAMES[1:])
    assert any("'south', 'east', 'west' are mutually exclusive" in x for x in model.warnings)
