"""A total is computed from its imputed items."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from imputed import assert_keeps_observed, impute, mixed, rules_of, told, with_gaps

from facsem.model.imputation.totals import Total, find_totals


def questionnaire(count, rows=300):
    rng = np.random.default_rng(2)
    scores = 3 + 0.8 * rng.normal(size=(rows, 1)) + 0.7 * rng.normal(size=(rows, count))
    return pd.DataFrame(scores.round().clip(1, 5), columns=[f"q{k + 1}" for k in range(count)])


def found_in(data):
    columns = {name: each.to_numpy(float) for name, each in data.items()}
    return {x.name: x for x in find_totals(columns, list(columns), list(data.filter(like="q")))}


SCORES = {
    "a sum of the answered": (lambda full, x: x.sum(axis=1), True),
    "a mean of the answered": (lambda full, x: x.mean(axis=1), True),
    "a rounded mean": (lambda full, x: x.mean(axis=1).round(2), True),
    "a prorated sum": (lambda full, x: x.mean(axis=1) * x.shape[1], True),
    "a sum with a least count": (lambda full, x: x.sum(axis=1, min_count=x.shape[1] - 1), True),
    "a sum with gaps": (lambda full, x: x.sum(axis=1, skipna=False), False),
    "the true sum": (lambda full, x: full.sum(axis=1), False),
}


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("kind", SCORES)
def test_a_score_is_found_and_judged(kind, count):
    full = questionnaire(count + 4)
    data, (score, is_stale) = with_gaps(full), SCORES[kind]
    items = list(full.columns[2:-2])
    (total,) = found_in(data.assign(scale=score(full[items], data[items]))).values()
    assert (total.name, total.items, bool(total.stale_rows)) == ("scale", items, is_stale)


def test_a_long_scale_with_hardly_a_complete_row_is_found():
    items = with_gaps(questionnaire(40), 0.15)
    assert items.notna().all(axis=1).sum() < 3
    assert len(found_in(items.assign(scale=items.mean(axis=1)))["scale"].items) == 40


def test_subscales_reversed_items_and_differences():
    items = with_gaps(questionnaire(8))
    odd, even = items.iloc[:, ::2], items.iloc[:, 1::2]
    found = found_in(items.assign(all=items.sum(axis=1), a=odd.sum(axis=1), b=even.sum(axis=1)))
    assert {k: sorted(x.items) for k, x in found.items()} == {
        "all": list(items),
        "a": list(odd),
        "b": list(even),
    }
    keyed = found_in(odd.assign(mood=odd.assign(q3=6 - odd.q3).sum(axis=1)))["mood"]
    assert (keyed.weights, keyed.constant, keyed.stale_rows > 0) == ([1, -1, 1, 1], 6, True)
    pair = with_gaps(pd.DataFrame(np.random.default_rng(1).normal(size=(99, 2)), columns=[*"ab"]))
    assert found_in(pair.assign(c=pair.b - pair.a))["c"].weights == [-1, 1]
    assert not found_in(items)


def test_a_total_over_the_answered_items_is_replaced_and_biases_nothing():
    full = questionnaire(3)
    items = with_gaps(full)
    fit = mixed(items.assign(total=items.sum(axis=1).astype(int)))
    errors = [(each[full.columns] - full)[items.isna()].stack().mean() for each in fit.imputations]
    assert abs(np.mean(errors)) < 0.2
    frame = fit.imputations[0]
    assert frame.total.dtype == int and (frame.total == frame[full.columns].sum(axis=1)).all()
    assert "computed over the answered items" in fit.warnings[0]
    original = fit.imputations.stacked(original=True).query("`.imp` == 0")
    assert list(original.total.isna()) == list(items.isna().any(axis=1))


def test_ordinal_items_add_up_to_an_observed_total():
    full = questionnaire(4)
    data = with_gaps(full, 0.3).assign(total=full.sum(axis=1))
    fit = impute(data)
    assert_keeps_observed(fit, data)
    for frame in fit.imputations:
        assert (frame[full.columns].sum(axis=1) == data.total).all()
    assert "the imputed values agree with it" in told(fit)


def test_normal_items_are_drawn_given_their_total():
    rng = np.random.default_rng(4)
    full = pd.DataFrame(rng.normal(size=(600, 2)) * [1, 2], columns=["a", "b"])
    full["z"] = full.a + full.b + rng.normal(size=600)
    data = full.assign(total=full.a + full.b)
    data.loc[:299, ["a", "b", "z"]] = np.nan
    filled = pd.concat(each[:300] for each in mixed(data).imputations)
    np.testing.assert_allclose(filled.a + filled.b, filled.total, atol=1e-7)
    # Given the total t, a is N(t / 5, 4 / 5), and z is N(t, 1).
    assert (filled.a - filled.total / 5).var() == pytest.approx(0.8, rel=0.2)
    assert (filled.z - filled.total).var() == pytest.approx(1, rel=0.2)


def test_gaps_in_the_total_alone_are_filled_and_an_excluded_total_is_left():
    full = questionnaire(3)
    data = full.assign(total=full.sum(axis=1).mask(full.index < 9))
    assert (impute(data).imputations[0].total == full.sum(axis=1)).all()
    assert not rules_of(with_gaps(data), Total, exclude="total")


def test_a_script_is_warned_of_a_total_that_is_not_exactly_collinear():
    items = with_gaps(questionnaire(4))
    model = build("FCS: q1:q4 scale;", items.assign(scale=items.mean(axis=1).round(1)))
    assert any("'scale' is the mean of q1, q2, q3, q4" in each for each in model.warnings)
