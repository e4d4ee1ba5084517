"""A follow-up question is imputed only where it applies."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, survey
from imputed import assert_keeps_observed, impute, mixed, rules_of, understood, with_gaps

from facsem.model.imputation.follow_ups import FollowUp

RNG = np.random.default_rng(3)
AGE = RNG.normal(size=500)
SMOKES = 0.6 * AGE + RNG.normal(size=500) > 0.3
FULL = pd.DataFrame(
    {
        "age": AGE,
        "smokes": np.where(SMOKES, "yes", "no"),
        "cigs": np.where(SMOKES, 15 + 3 * AGE + 3 * RNG.normal(size=500), np.nan),
    }
)


@pytest.mark.parametrize("otherwise", [np.nan, 0.0])
def test_it_applies_exactly_where_the_completed_gate_says_yes(otherwise):
    data = with_gaps(FULL.fillna({"cigs": otherwise}), 0.25, ["smokes", "cigs"])
    fit = mixed(data)
    assert_keeps_observed(fit, data)
    assert "Taken as a follow-up: 'cigs'" in fit.warnings[0]
    stacked = fit.imputations.stacked()
    smokers = stacked[stacked.smokes == "yes"]
    assert (smokers.cigs > 0).all()
    np.testing.assert_array_equal(stacked.cigs[stacked.smokes == "no"], otherwise)
    assert len(smokers) / len(stacked) == pytest.approx(SMOKES.mean(), abs=0.025)
    assert smokers.cigs.mean() == pytest.approx(FULL.cigs.mean(), abs=0.4)
    assert smokers.cigs.std() == pytest.approx(FULL.cigs.std(), rel=0.1)


@pytest.mark.parametrize("keywords", [{}, {"count": "cigs"}])
def test_no_parameter_rests_on_the_rows_where_it_does_not_apply(keywords):
    model = understood(with_gaps(FULL.round({"cigs": 0}), 0.2, ["cigs"]), **keywords)
    assert [term.name for term in model.equations[-1].terms][1:] == ["age"]
    assert not any("only one value" in each for each in model.warnings)


def test_follow_ups_of_follow_ups_and_of_several_answers():
    rng = np.random.default_rng(1)
    status = np.where(SMOKES, rng.choice(["former", "current"], 500), "never")
    tried = np.where(SMOKES, rng.integers(2, size=500), np.nan)
    weeks = np.where(tried == 1, rng.normal(9, 2, 500), np.nan)
    data = with_gaps(pd.DataFrame({"age": AGE, "status": status, "tried": tried, "weeks": weeks}))
    frame = impute(data).imputations[0]
    assert (frame.tried.notna() == (frame.status != "never")).all()
    assert (frame.weeks.notna() == (frame.tried == 1)).all()


def test_a_few_stray_answers_are_kept_and_do_not_hide_the_rule():
    data = with_gaps(FULL, 0.2, ["cigs"])
    data.loc[np.flatnonzero(~SMOKES)[:3], "cigs"] = 1.0
    fit = impute(data)
    assert_keeps_observed(fit, data)
    assert fit.imputations[0].cigs.isna().sum() == (~SMOKES).sum() - 3


def test_dropout_and_ordinary_gaps_are_no_skip_rule():
    assert not rules_of(FULL.rename(columns={"smokes": "completed"}), FollowUp)
    assert not rules_of(survey(missing=0.4), FollowUp)
    rating = (3 + AGE).round().clip(1, 5)
    severe = 1.0 * (AGE + 0.6 * np.random.default_rng(1).normal(size=500) > 0.8)
    assert not rules_of(with_gaps(pd.DataFrame({"rating": rating, "severe": severe})), FollowUp)


def test_where_overrides_and_confirms_the_rule():
    data = with_gaps(FULL, 0.2, ["cigs", "smokes"])
    assert impute(data, where={"cigs": True}).imputations[0].notna().all().all()
    confirmed = impute(data, where={"cigs": "smokes == 'yes'"})
    assert confirmed.imputations[0].equals(impute(data).imputations[0])
    assert not any("follow-up" in each for each in confirmed.warnings)


def test_the_plot_counts_the_rows_in_which_it_was_imputed():
    imputations = impute(data := with_gaps(FULL, 0.2, ["cigs", "smokes"])).imputations
    count = round(np.mean([each.cigs.count() for each in imputations]) - data.cigs.count())
    (axes,) = imputations.plot_values("cigs").axes
    assert axes.texts[0].get_text() == f"{data.cigs.count()} observed, {count} imputed"


def test_a_script_is_warned():
    model = build("FCS: age smokes cigs;", with_gaps(FULL.fillna(0)), ordinal="smokes")
    assert any("'cigs' looks like a follow-up" in each for each in model.warnings)
