"""Bounds, derived columns, conditions, deltas and groups."""

import numpy as np
import pandas as pd
import pytest
from helpers import survey
from imputed import assert_keeps_observed, impute, mixed, told, with_gaps
from scipy import special, stats

import facsem
from facsem.results.adjustments.truncation import truncated

DATA = survey(missing=0.2)[["x", "m", "d", "o", "w"]].assign(arm=["drug", "placebo"] * 100)


def test_bounds_keep_the_mean_spread_and_slope_of_a_skewed_variable():
    rng = np.random.default_rng(1)
    y = rng.gamma(1.5, size=2000)
    full = pd.DataFrame({"y": y, "x": y + 1.5 * rng.normal(size=2000)})
    data = with_gaps(full, 0.4, ["y"])
    fit = mixed(data, bounds={"y": (0, None)})
    filled = pd.concat(each[data.y.isna()] for each in fit.imputations)
    free = pd.concat(each[data.y.isna()] for each in mixed(data).imputations)
    assert filled.y.min() > 0 and (free.y < 0).mean() > 0.08
    # Rejecting the negative draws would raise the mean by 0.25, and clipping them by 0.06.
    assert filled.y.mean() == pytest.approx(free.y.mean(), abs=0.03)
    assert filled.y.std() == pytest.approx(free.y.std(), rel=0.07)
    assert filled.y.cov(filled.x) == pytest.approx(free.y.cov(free.x), rel=0.07)
    assert_keeps_observed(fit, data)


def test_the_draws_are_truncated_normal_and_far_bounds_change_nothing():
    scores = special.ndtri((np.arange(4000) + 0.5) / 4000)
    zeros = np.zeros(4000)
    drawn = truncated(scores, zeros, zeros, 1.0, -1.8, 3.0)
    assert (drawn.mean(), drawn.std()) == pytest.approx((0, 1), abs=0.005)
    log_density = -np.log(np.gradient(drawn))[5:-5]
    curve = np.polynomial.Polynomial.fit(drawn[5:-5], log_density, 2)
    np.testing.assert_allclose(curve(drawn[5:-5]), log_density, atol=0.01)
    assert stats.spearmanr(drawn, scores).statistic == pytest.approx(1)
    np.testing.assert_allclose(truncated(scores, zeros, zeros, 1.0, -40, np.inf), scores, atol=1e-4)
    far = truncated(np.array([-90.0, 90]), np.array([-89.0, 89]), zeros, 1.0, -2, 2)
    assert (np.abs(np.abs(far) - 1.9) <= 0.1).all()


def test_a_delta_shifts_the_imputed_cells_alone():
    plain = impute(DATA).imputations[1]
    shifted = impute(DATA, delta={"x": 2, "m": "-3 * (arm == 'drug')"}).imputations[1]
    np.testing.assert_allclose(shifted.x - plain.x, 2 * DATA.x.isna(), atol=1e-12)
    np.testing.assert_allclose(shifted.m - plain.m, -3 * (DATA.m.isna() & (DATA.arm == "drug")))
    assert shifted[["d", "o"]].equals(plain[["d", "o"]])


def test_a_delta_moves_a_binary_column_on_the_probit_scale():
    rng = np.random.default_rng(2)
    data = with_gaps(pd.DataFrame({"x": rng.normal(size=900), "d": [0.0, 1.0] * 450}), 0.4, ["d"])
    shares = [
        np.mean([x.d[data.d.isna()] for x in mixed(data, delta={"d": each}).imputations])
        for each in (0, 1)
    ]
    assert np.diff(special.ndtri(shares))[0] == pytest.approx(1, abs=0.1)


def test_derived_columns_are_computed_last_and_in_order():
    data = DATA.rename(columns={"m": "my m"}).assign(square=DATA.x.fillna(9) ** 2)
    derived = {"big": "square + `my m` > 1", "square": "x^2", "centred": "x - mean(x)"}
    fit = impute(data, derived=derived, delta={"x": 1})
    frame = fit.imputations[0]
    np.testing.assert_allclose(frame.square, frame.x**2)
    np.testing.assert_allclose(frame.centred, frame.x - frame.x.mean())
    assert (frame.big == (frame.square + frame["my m"] > 1)).all()
    assert f"replaces {DATA.x.isna().sum()} of its values" in told(fit)
    assert "differs from x^3" in impute(data, derived={"square": "x^3"}).warnings[0]
    with pytest.raises(facsem.DataError, match="give bounds= for x"):
        impute(DATA.assign(x=DATA.x**2), derived={"root": "sqrt(x)"}).imputations[0]


def test_where_is_judged_on_the_completed_row():
    fit = impute(DATA, where={"m o": "x > 0 and arm != 'drug'"})
    assert_keeps_observed(fit, DATA)
    for frame in fit.imputations:
        applies = (frame.x > 0) & (frame.arm != "drug")
        assert (frame.m.isna() == (DATA.m.isna() & ~applies)).all()
        assert (frame.o.isna() == (DATA.o.isna() & ~applies)).all()


def test_groups_keep_their_own_associations_and_constants():
    is_drug = DATA.arm == "drug"
    data = DATA.assign(
        m=np.where(is_drug, 1, -1) * 2 * DATA.w + 0.3 * DATA.m,
        d=DATA.d * is_drug,
        dose=DATA.x.shift().where(is_drug),
    )
    fit = mixed(data, 3, bygroup="arm", bounds={"m": (-9, 9)}, derived={"sum": "m + w"})
    frame = fit.imputations[0]
    drug, placebo = (frame[data.m.isna() & rows] for rows in (is_drug, ~is_drug))
    assert drug.m.corr(drug.w) > 0.9 > -0.9 > placebo.m.corr(placebo.w)
    assert (frame.d[~is_drug] == 0).all() and (frame.dose.isna() == ~is_drug).all()
    assert any("Never observed in this group, and left missing: dose" in x for x in fit.warnings)
    np.testing.assert_allclose(frame["sum"], frame.m + frame.w)


def test_the_rules_are_saved_and_one_checkpoint_serves_every_delta(tmp_path):
    kinds = pd.get_dummies(survey().g, prefix="kind", dtype=float).mask(DATA.x.isna())
    data = pd.concat([DATA, kinds], axis=1).assign(total=DATA.x + DATA.m)
    keywords = {"bounds": {"x": (-9, None)}, "derived": {"z": "x^2"}, "where": {"o": "w > 0"}}
    keywords["checkpoint"] = tmp_path / "run.nc"
    fit = impute(data, delta={"m": 1}, **keywords)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        facsem.load(tmp_path / "fit.nc").imputations[1], fit.imputations[1]
    )
    other = impute(data, delta={"m": 3}, **keywords).imputations[1]
    np.testing.assert_allclose(other.total - fit.imputations[1].total, 2 * DATA.m.isna(), atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": (0, 1)}, "takes a dict by column"),
        ({"bounds": {"x": 0}}, "a lower and an upper bound"),
        ({"bounds": {"x": (9, -9)}}, "lower bound of 'x' first"),
        ({"bounds": {"x": (0, None)}}, "outside its bounds, 0 to inf, in rows"),
        ({"bounds": {"xx": (0, 1)}}, "did you mean 'x'"),
        ({"bounds": {"arm": (0, 1)}}, "holds text"),
        ({"bounds": {"o": (0, 9)}, "count": "o"}, "no bound but 0"),
        ({"bounds": {"x": (-9, 9)}, "exclude": "x"}, "not imputed itself"),
        ({"delta": {"o": 1}, "nominal": "o"}, "continuous, binary and ordinal"),
        ({"delta": {"w": 1}}, "no value to impute"),
        ({"delta": {"x": np.nan}}, "takes a number"),
        ({"delta": {"x": "m"}}, "complete columns only"),
        ({"delta": {"x": "arm == 'Drug'"}}, "none of its values; they are drug, placebo"),
        ({"derived": {"a": "b + 1", "b": "a"}}, "in a circle"),
        ({"derived": {"x": "x + 1"}}, "from itself"),
        ({"derived": {"a": len}}, "takes text"),
        ({"derived": {"a": "xx + 1"}}, "did you mean 'x'"),
        ({"derived": {"o": "x"}, "ordinal": "o"}, "both ordinal= and derived="),
        ({"where": {"x": DATA.w > 0}}, "takes text"),
        ({"where": {"x": "x > 0"}}, "use bounds="),
        ({"where": {"x": "w > 99"}}, "no row meets"),
        ({"within": "x"}, "give clusterid="),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(facsem.FacsemError, match=message):
        impute(DATA, **keywords)
