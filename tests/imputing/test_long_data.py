"""Time in long data, and columns whose level is in doubt."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from imputed import assert_keeps_observed, impute, mixed, told, understood, with_gaps

RNG = np.random.default_rng(5)
PERSON, WAVE = np.repeat(range(120), 5), np.tile(range(5), 120)
START, SLOPE, TRAIT = RNG.normal(size=(3, 120))[:, PERSON]
NOISE, STATE = RNG.normal(size=(2, 600))
STAYS = RNG.integers(2, 6, 120)[PERSON] > WAVE
AT_RANDOM = RNG.integers(5, size=120)[PERSON] == WAVE


def panel(y, **others):
    return pd.DataFrame({"id": PERSON, **others, "y": np.where(STAYS, y, np.nan)})


def errors(fit, truth):
    return np.array([each.y.to_numpy() - truth for each in fit.imputations])[:, ~STAYS]


@pytest.mark.parametrize(
    "time",
    [
        WAVE,
        np.array(["pre", "post", "3 months", "6 months", "1 year"])[WAVE],
        WAVE + 0.01 * STATE,
        pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * WAVE, "D"),
    ],
)
def test_imputations_follow_a_curved_trend(time):
    truth = START + WAVE - 0.3 * WAVE**2
    fit = mixed(panel(truth + 0.25 * NOISE, when=time), clusterid="id")
    assert errors(fit, truth).std() == pytest.approx(0.3, abs=0.05)
    assert "'when' is taken as the time" in told(fit)
    assert list(fit.imputations[0].columns) == ["id", "when", "y"]


def test_persons_whose_trends_differ_get_slopes_of_their_own():
    truth = START + (1 + 0.5 * SLOPE) * WAVE
    fit = mixed(panel(truth + 0.25 * NOISE, wave=WAVE), clusterid="id")
    slopes = [
        each.y.to_numpy().reshape(120, 5) @ (np.arange(5) - 2) / 10 for each in fit.imputations
    ]
    assert np.std(slopes) == pytest.approx(0.5 * SLOPE.std(), rel=0.12)
    assert "y$wave[id]" not in understood(panel(START + NOISE, wave=WAVE), clusterid="id").variables


def test_a_complete_category_within_clusters_predicts_as_observed():
    treated = 1.0 * (STATE + TRAIT > 0)
    truth = START + 3 * treated
    data = panel(truth + 0.25 * NOISE, treated=treated)
    assert errors(mixed(data, clusterid="id"), truth).std() < 0.36
    fixed = [each.name for each in understood(data, clusterid="id").fixed]
    assert fixed == ["treated", "mean of treated in id"]


def test_a_time_that_is_modelled_as_an_answer_is_warned_of():
    data = panel(START + WAVE + NOISE, wave=WAVE)
    scripted = build("FCS: y wave;", data, clusterid="id", ordinal="wave")
    assert "'wave' looks like the time" in scripted.warnings[0]
    gappy = understood(with_gaps(data, 0.05, ["wave"]), clusterid="id")
    assert "'wave' looks like the time" in gappy.warnings[0]
    assert "clusterid='person'" in understood(data.rename(columns={"id": "person"})).warnings[0]


def test_a_column_observed_once_is_imputed_by_row_if_it_is_seen_to_vary():
    cortisol = STATE + NOISE
    data = pd.DataFrame({"id": PERSON, "stress": STATE + 0.5 * TRAIT})
    fit = mixed(data.assign(cortisol=np.where(AT_RANDOM, cortisol, np.nan)), clusterid="id")
    stacked = fit.imputations.stacked()
    want = np.corrcoef(cortisol, data.stress)[0, 1]
    assert stacked.cortisol.corr(stacked.stress) == pytest.approx(want, abs=0.12)
    assert "rises and falls with 'stress'" in fit.warnings[0]
    assert fit.summary().query("kind == 'predictor_variance'")["lower"].min() > 0.05


def test_otherwise_it_is_copied_and_that_is_said():
    data = panel(START + NOISE, height=np.where(AT_RANDOM, TRAIT, np.nan))
    for model in (understood(data, clusterid="id"), build("y ~ height;", data, clusterid="id")):
        assert model.variables["height"].level == 1
        assert "only once in each id" in model.warnings[0] and "480 other rows" in model.warnings[0]
    assert understood(data, clusterid="id", within="height").variables["height"].level == 0
    baseline = understood(data.assign(height=np.where(WAVE, np.nan, TRAIT)), clusterid="id")
    assert not baseline.warnings and any("only once" in each for each in baseline.notes)
    twice = understood(data.assign(height=np.where(WAVE > 1, np.nan, TRAIT)), clusterid="id")
    assert not any("only once" in each for each in (*twice.notes, *twice.warnings))


@pytest.mark.parametrize(
    "ses",
    [
        TRAIT + 1e-12 * STATE,
        np.where(WAVE % 2, TRAIT, TRAIT.astype(np.float32)),
        np.where(WAVE % 2, TRAIT.round(1), TRAIT.round(3)),
        (TRAIT + 0.001 * STATE).round(2),
    ],
)
def test_a_constant_up_to_rounding_is_imputed_once_for_each_cluster(ses):
    data = panel(TRAIT + NOISE, ses=np.where(PERSON < 20, np.nan, ses))
    fit = impute(data, clusterid="id")
    assert fit.imputations[0].ses[PERSON >= 20].equals(data.ses[PERSON >= 20])
    assert (fit.imputations[0][:100].groupby("id").ses.nunique() == 1).all()
    assert_keeps_observed(fit, data)
    assert "but for rounding" in told(fit)
    assert build("FCS: y ses;", data, clusterid="id").variables["ses"].level == 1


def test_small_real_changes_are_kept_and_a_slip_is_named():
    data = panel(NOISE, age=(40 + 10 * TRAIT).round() + (WAVE > 2), weight=TRAIT + 0.05 * STATE)
    model = understood(data, clusterid="id")
    assert (model.variables["age"].level, model.variables["weight"].level) == (0, 0)
    sex = np.where(np.arange(600) == 36, TRAIT < 0, TRAIT > 0) * 1.0
    assert "every id but 7" in understood(panel(NOISE, sex=sex), clusterid="id").warnings[0]


def test_more_columns_of_clusters_than_clusters_are_all_imputed():
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(8, 9))).add_prefix("z")
    wide.iloc[0, 0] = wide.iloc[0, 8] = np.nan
    data = wide.iloc[PERSON % 8].reset_index(drop=True).assign(id=PERSON % 8)
    assert impute(data, clusterid="id").imputations[0].notna().all().all()
