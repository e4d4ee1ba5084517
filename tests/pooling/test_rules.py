import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import survey
from scipy import stats

from facsem import FacsemError, pool, pool_chi_square

FRAMES = [
    survey().assign(x=lambda f, k=k: f.x + 0.4 * np.random.default_rng(k + 9).normal(size=len(f)))
    for k in range(5)
]
FITS = [smf.ols("y ~ x + m + C(g)", frame).fit() for frame in FRAMES]


def test_rubins_rules_worked_by_hand():
    # Within 2 and between 1, so the total is 2 + 4/3, of which 0.4 is due to missing values.
    found = pool([1, 2, 3], [1, 2, 3]).summary().iloc[0]
    assert found[["estimate", "se", "riv", "df"]].tolist() == pytest.approx(
        [2, math.sqrt(10 / 3), 2 / 3, 2 / 0.4**2]
    )
    small = pool([1, 2, 3], [1, 2, 3], df=17).summary(level=0.9).iloc[0]
    df = 1 / (1 / 12.5 + 1 / (18 / 20 * 17 * 0.6))
    assert small.df == pytest.approx(df)
    assert small.fmi == pytest.approx((2 / 3 + 2 / (df + 3)) / (5 / 3))
    assert small.p == pytest.approx(2 * stats.t.sf(2 / small.se, df))
    assert [small.lower, small.upper] == pytest.approx(stats.t.interval(0.9, df, 2, small.se))


def test_equal_analyses_give_back_that_of_complete_data():
    fit = FITS[0]
    pooled = pool([fit] * 3, df=math.inf)
    np.testing.assert_allclose(pooled.covariance(), fit.cov_params())
    np.testing.assert_allclose(pooled.summary().p, 2 * stats.norm.sf(abs(fit.tvalues)))
    assert not pooled.summary().fmi.any()
    own = fit.wald_test("x - m = 0.1, C(g)[T.3] = 0", use_f=False, scalar=True)
    test = pooled.wald_test([{"x": 1, "m": -1}, "C(g)[T.3]"], [0.1, 0])
    assert [2 * test.F, test.p] == pytest.approx([own.statistic, own.pvalue])
    assert pool([fit] * 3).summary().df.iloc[0] == pytest.approx(195 * 196 / 198)


@pytest.mark.parametrize(("m", "df"), [(3, math.inf), (10, math.inf), (10, 40), (3, 40)])
def test_d1_holds_its_level(m, df):
    rng, rejected = np.random.default_rng(1), []
    for _ in range(400):
        # Normal theory, with 30% of the information missing.
        centre = rng.normal(0, math.sqrt(1 / 0.7), 2)
        estimates = centre + rng.normal(0, math.sqrt(0.3 / 0.7), (m, 2))
        scale = 1 if math.isinf(df) else rng.chisquare(df) / df
        test = pool(estimates, [scale * np.eye(2)] * m, df=df).wald_test([0, 1])
        rejected.append(test.p < 0.05)
        assert 0 < test.df2 <= df
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.033)  # three Monte Carlo errors


def test_d1_of_one_term_is_the_square_of_t_and_reiters_df_tend_to_the_large_sample_ones():
    assert pytest.approx(pool(FITS).summary().t["x"] ** 2) == pool(FITS).wald_test("x").F
    large, huge = (pool(FITS, df=df).wald_test(["x", "m"]).df2 for df in (math.inf, 1e12))
    assert huge == pytest.approx(large)
    assert 0 < pool(FITS, df=3).wald_test(["x", "m"]).df2 < 3


MODELS = {
    "glm": lambda f: smf.glm("o ~ x", f, family=sm.families.Poisson()).fit(),
    "robust": lambda f: smf.ols("y ~ x", f).fit(cov_type="HC3"),
    "arrays": lambda f: sm.OLS(f.y.to_numpy(), f[["x", "m"]].to_numpy()).fit(),
    "multinomial": lambda f: smf.mnlogit("g ~ x + m", f).fit(disp=0),
    "negative binomial": lambda f: smf.negativebinomial("np.round(y**2) ~ x", f).fit(disp=0),
    "quantile": lambda f: smf.quantreg("y ~ x", f).fit(q=0.3),
    "huber": lambda f: smf.rlm("y ~ x", f).fit(),
    "gee": lambda f: smf.gee("y ~ x", "o", f).fit(),
    "cox": lambda f: smf.phreg("np.exp(y) ~ x + m", f).fit(),
    "var": lambda f: sm.tsa.VAR(f[["x", "y"]]).fit(1),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_estimate_of_a_statsmodels_fit_keeps_its_standard_error(name):
    fit = MODELS[name](FRAMES[0])
    table = pool([fit, fit]).summary()
    expected = sorted(zip(np.ravel(fit.params), np.ravel(fit.bse), strict=True))
    np.testing.assert_allclose(table.sort_values("estimate")[["estimate", "se"]], expected)
    assert {"multinomial": "3: m", "cox": "m", "arrays": "x2", "var": "y: L1.x"}.get(
        name, "x"
    ) in table.index


def test_a_name_stands_for_a_factor_or_for_a_predictor_in_every_equation():
    assert pool(FITS).wald_test("C(g)").equals(pool(FITS).wald_test(["C(g)[T.2]", "C(g)[T.3]"]))
    nominal = pool([MODELS["multinomial"](frame) for frame in FRAMES])
    assert nominal.wald_test("x").equals(nominal.wald_test(["2: x", "3: x"]))


def test_d2_worked_by_hand():
    # The roots have a variance of 1, so the increase is 4/3, and the mean statistic is 50/3.
    found = pool_chi_square([9, 16, 25], 2)
    f, df = (25 / 3 - 2 * 4 / 3) / (7 / 3), 2 * (7 / 4) ** 2 / 2
    assert found.tolist() == pytest.approx([f, 2, df, stats.f.sf(f, 2, df), 4 / 3])
    assert pool_chi_square([5, 5], 2).p == pytest.approx(stats.chi2.sf(5, 2))
    assert pool_chi_square([0, 9], 9)[["F", "p"]].tolist() == [0, 1]
    own = [fit.wald_test("x = 0.2, m = 0", use_f=False, scalar=True).statistic for fit in FITS]
    by_terms = pool(FITS).wald_test(["x", "m"], [0.2, 0], method="D2")
    assert by_terms.tolist() == pytest.approx(pool_chi_square(own, 2).tolist())


def test_r_squared():
    z = np.arctanh(np.sqrt([fit.rsquared for fit in FITS]))
    expected = np.tanh(pool(z, [1 / 197] * 5).summary(0.9).iloc[0][["estimate", "lower", "upper"]])
    assert pool(FITS).r_squared(level=0.9)[:3].tolist() == pytest.approx((expected**2).tolist())
    assert pool([FITS[0]] * 2).r_squared(adjusted=True).estimate == pytest.approx(
        FITS[0].rsquared_adj
    )
    noise = pool([smf.ols("y ~ np.cos(1000 * x)", frame).fit() for frame in FRAMES])
    assert noise.r_squared().lower == noise.r_squared(adjusted=True).lower == 0


def test_terms_are_matched_by_name():
    expected = pool(FITS, df=math.inf).summary()
    estimates = [FITS[0].params, *(fit.params[::-1] for fit in FITS[1:])]
    for given, spreads in (
        (estimates, [fit.cov_params() for fit in FITS]),
        (pd.DataFrame(estimates), pd.DataFrame([fit.bse[::-1] ** 2 for fit in FITS])),
        ([dict(each) for each in estimates], [dict(fit.bse**2) for fit in FITS]),
    ):
        pd.testing.assert_frame_equal(pool(given, spreads).summary(), expected)
    assert "C(g)[T.2]" in str(pool(iter(FITS)))


def test_a_fixed_parameter_has_no_test():
    found = pool([[1, 0.2], [1, 0.4]], [[0, 1], [0, 1]]).summary()
    assert found.se[0] == 0
    assert found.p.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pool(FITS[0]), "a list with one analysis"),
        (lambda: pool(FITS[:1]), "at least two"),
        (lambda: pool(FRAMES), "no params and cov_params"),
        (lambda: pool([1, 2]), r"pool\(estimates, covariances\)"),
        (lambda: pool([FITS[0], smf.ols("y ~ x + m", FRAMES[0]).fit()]), r"differ in.*C\(g\)"),
        (lambda: pool(FITS, [1] * 5), "not plain numbers"),
        (lambda: pool([1, 2, 3], [1, 2]), "3 sets of estimates and 2"),
        (lambda: pool([[1, 2]] * 2, [np.eye(3)] * 2), r"shape \(3, 3\)"),
        (lambda: pool([1, np.nan], [1, 1]), "analysis 2.*missing"),
        (lambda: pool([1, 2], [1, -1]), "analysis 2.*negative"),
        (lambda: pool([[1, 2]] * 2, [[[1, 0.5], [0, 1]]] * 2), "symmetric"),
        (lambda: pool([{"a": 1}] * 2, [{"b": 1}] * 2), "lack a"),
        (lambda: pool(FITS, df=0), "df is a positive"),
        (lambda: pool(FITS).summary(95), "between 0 and 1"),
        (lambda: pool(FITS).wald_test("xx"), "did you mean 'x'"),
        (lambda: pool(FITS).wald_test("x", method="D3"), "likelihood_ratio_test D3"),
        (lambda: pool([1, 2], [1, 1]).r_squared(), "needs the fitted models"),
        (lambda: pool([MODELS["glm"](f) for f in FRAMES]).r_squared(), "not for GLM Poisson"),
        (lambda: pool_chi_square([1, -1], 1), "statistic 2"),
        (lambda: pool_chi_square([1, 2], 0), "test's degrees of freedom"),
        (lambda: pool(FITS).wald_test([]), "nothing to test"),
        (lambda: pool(FITS).wald_test(["x", "x"]), "repeat each other"),
        (lambda: pool(FITS).wald_test("x", [1, 2]), "values is one number"),
        (lambda: pool([[1, 2], [2, 2]], [[1, 1]] * 2).wald_test([0, 1]), "only variances"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(FacsemError, match=message):
        call()


def test_pooling_loads_no_optional_library():
    code = "import sys, facsem; facsem.pool([1, 2], [1, 1]).summary(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"facsem.pooling" in loaded.split()
    assert not {b"statsmodels", b"matplotlib", b"pyreadstat"} & set(loaded.split())
