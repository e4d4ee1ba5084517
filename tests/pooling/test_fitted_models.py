"""Each kind of statsmodels result is pooled at its own meaning, and by its own likelihood."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.mixed_linear_model import MixedLMParams

from facsem import FacsemError, FacsemWarning, pool

GROUPS, SIZE = 12, 10


def imputations():
    rng, rows = np.random.default_rng(4), GROUPS * SIZE
    school = np.repeat(range(GROUPS), SIZE)
    x, z = rng.normal(size=(2, rows))
    level, slope, funding = rng.normal(0, [[8], [5], [1]], (3, GROUPS))[:, school]
    latent = x + rng.logistic(size=rows)
    frame = pd.DataFrame(
        {
            "school": school,
            "room": np.arange(rows) % 2,
            "funding": funding,
            "z": z,
            "y": 50 + level + (3 + slope) * x + rng.normal(0, 6, rows),
            "yes": (latent > 0) * 1,
            "grade": np.digitize(latent, [-1, 0, 1.5]),
            "visits": rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.3 * x))),
            "time": np.exp(-latent / 2),
            "event": (z > -0.5) * 1,
        }
    )
    return [frame.assign(x=x + 0.3 * rng.normal(size=rows)) for _ in range(3)]


FRAMES = imputations()
FRAME = FRAMES[0]
BY_SCHOOL = {"cov_type": "cluster", "cov_kwds": {"groups": FRAME.school}}
POISSON, GAMMA = sm.families.Poisson(), sm.families.Gamma(sm.families.links.Log())


def twice(fit):
    """Pool a fit with itself, which gives the analysis of complete data."""
    return pool([fit, fit])


def adjusted(df):
    return df * (df + 1) / (df + 3)


def mixed(formula, frame=FRAME, reml=True, free=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return smf.mixedlm(formula, frame, groups="school", **options).fit(reml=reml, free=free)


def ordered(formula, frame=FRAME):
    return OrderedModel.from_formula(formula, frame, distr="logit").fit(method="bfgs", disp=0)


@pytest.mark.parametrize(
    ("make", "df"),
    [
        (lambda: smf.ols("y ~ x", FRAME).fit(cov_type="HC3"), 118),
        (lambda: smf.ols("y ~ x", FRAME).fit(**BY_SCHOOL), 11),
        (lambda: smf.logit("yes ~ x", FRAME).fit(disp=0, **BY_SCHOOL), 11),
        (lambda: smf.logit("yes ~ x", FRAME).fit(disp=0, **BY_SCHOOL).get_margeff(), 11),
        (lambda: smf.glm("visits ~ x", FRAME, family=POISSON).fit(**BY_SCHOOL), 11),
        (lambda: smf.gee("y ~ x", "school", FRAME).fit(), 11),
        (lambda: smf.phreg("time ~ x", FRAME, status="event").fit(), FRAME.event.sum() - 1),
        (lambda: smf.phreg("time ~ x", FRAME).fit(groups=FRAME.school), 11),
    ],
)
def test_degrees_of_freedom(make, df):
    fit = make()
    table = twice(fit).summary()
    np.testing.assert_allclose(table.df, adjusted(df))
    np.testing.assert_allclose(table.se, fit.bse if hasattr(fit, "bse") else fit.margeff_se)
    given = pool([fit, fit], df=50)
    assert given.summary().df.iloc[0] == pytest.approx(adjusted(50))
    assert "degrees of freedom" not in str(given)


def test_a_balanced_mixed_model_has_the_analysis_of_variance():
    fit = mixed("y ~ funding")
    table, between_df, within_df = twice(fit).summary(), GROUPS - 2, GROUPS * (SIZE - 1)
    within, between = fit.scale, fit.scale + SIZE * fit.cov_re.iloc[0, 0]  # the mean squares
    variances = table.iloc[2:]
    np.testing.assert_allclose(variances.estimate, [(between - within) / SIZE, within])
    of_squares = 2 * between**2 / between_df, 2 * within**2 / within_df
    np.testing.assert_allclose(variances.se**2, [sum(of_squares) / SIZE**2, of_squares[1]])
    np.testing.assert_allclose(table.df[:2], adjusted(between_df))
    np.testing.assert_allclose(table.se[:2], fit.bse_fe)
    exact = within * within_df / stats.chi2.ppf([0.975, 0.025], within_df)
    np.testing.assert_allclose(variances.iloc[1][["lower", "upper"]], exact, rtol=0.03)
    assert variances.p.isna().all() and "Satterthwaite" in str(twice(fit))


def test_a_mixed_model_is_pooled_in_the_units_of_its_outcome():
    options = {"re_formula": "~x", "vc_formula": {"room": "0 + C(room)"}}
    frames = [frame.assign(y=frame.y + 9 * frame.room * frame.funding) for frame in FRAMES[:2]]
    fits = [mixed("y ~ x + z", frame, **options) for frame in frames]
    table = pool(fits).summary()
    own = [[*np.ravel(fit.cov_re)[[0, 1, 3]], *fit.vcomp, fit.scale] for fit in fits]
    np.testing.assert_allclose(table.estimate[3:], np.mean(own, axis=0))
    assert table.df["x"] < GROUPS < 50 < table.df["z"]  # only x has a random slope
    assert pool(fits).wald_test(["x", "z"]).df2 < GROUPS
    scaled = pool([mixed("I(y * 1e4) ~ x + z", frame, **options) for frame in frames]).summary()
    np.testing.assert_allclose(scaled.se[3:], table.se[3:] * 1e8, rtol=1e-3)
    with pytest.warns(FacsemWarning, match="Wald test of a variance"):
        pool(fits).wald_test("room Var")


def test_a_variance_at_zero_is_pooled():
    flat = FRAME.assign(y=FRAME.z - FRAME.groupby("school").z.transform("mean") * 0.9)
    table = twice(mixed("y ~ x", flat)).summary()
    assert table.lower["school Var"] == 0 and 0.01 < table.upper["school Var"] < 1
    np.testing.assert_allclose(table.se[:2], smf.ols("y ~ x", flat).fit().bse, rtol=0.02)


def test_a_covariance_that_is_held_is_not_counted():
    free = MixedLMParams.from_components(np.ones(2), np.eye(2))
    held = mixed("y ~ x", free=free, re_formula="~x")
    assert twice(held).summary().se["school x x Cov"] == 0
    assert twice(mixed("y ~ x", re_formula="~x")).likelihood_ratio_test([held] * 2).df1 == 1


def test_an_ordered_model_has_its_thresholds():
    fit = ordered("grade ~ x")
    table = twice(fit).summary()
    np.testing.assert_allclose(
        table.estimate[1:], fit.model.transform_threshold_params(fit.params.to_numpy())[1:-1]
    )
    # With the categories reversed, the last threshold is the first, which is kept as it is.
    mirror = ordered("grade ~ x", FRAME.assign(grade=3 - FRAME.grade))
    assert table.se.iloc[-1] == pytest.approx(mirror.bse.iloc[1], rel=1e-3)


def test_contrasts_and_bayesian_mixed_models():
    fits = [smf.ols("y ~ x + z", frame).fit() for frame in FRAMES]
    difference = pool([fit.t_test("x - z") for fit in fits]).summary().iloc[0]
    assert difference.t**2 == pytest.approx(pool(fits).wald_test({"x": 1, "z": -1}).F)
    model = sm.BinomialBayesMixedGLM.from_formula("yes ~ x", {"school": "0 + C(school)"}, FRAME)
    table = twice(fit := model.fit_vb(mean=np.zeros(15), sd=np.ones(15))).summary()
    assert table.index.tolist() == ["Intercept", "x", "school log SD"]
    np.testing.assert_allclose(table.se, [*fit.fe_sd, *fit.vcp_sd])


LIKELIHOODS = {
    "ols": lambda x, f: smf.ols(f"y ~ {x}", f).fit(),
    "wls": lambda x, f: smf.wls(f"y ~ {x}", f, weights=f.time).fit(),
    "gaussian": lambda x, f: smf.glm(f"y ~ {x}", f).fit(),
    "poisson": lambda x, f: smf.glm(f"visits ~ {x}", f, family=POISSON, exposure=f.time).fit(),
    "probit": lambda x, f: smf.probit(f"yes ~ {x}", f).fit(disp=0),
    "multinomial": lambda x, f: smf.mnlogit(f"grade ~ {x}", f).fit(disp=0),
    "negative binomial": lambda x, f: smf.negativebinomial(f"visits ~ {x}", f).fit(disp=0),
    "ordered": lambda x, f: ordered(f"grade ~ {x}", f),
    "cox": lambda x, f: smf.phreg(f"time ~ {x}", f, status="event").fit(),
    "mixed": lambda x, f: mixed(f"y ~ {x}", f, reml=False),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_d3_of_equal_analyses_is_the_likelihood_ratio_test(name):
    full, reduced = (LIKELIHOODS[name](x, FRAME) for x in ("x + z + room", "z"))
    count = np.size(full.params) - np.size(reduced.params)
    statistic = 2 * (full.llf - reduced.llf)
    for method in ("D3", "D2"):
        found = twice(full).likelihood_ratio_test([reduced] * 2, method=method)
        expected = [statistic / count, count, stats.chi2.sf(statistic, count)]
        assert found[["F", "df1", "p"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_d3_worked_by_hand():
    def log_likelihoods(fits):
        slopes = np.mean([fit.params for fit in fits], axis=0)
        sd = math.sqrt(np.mean([fit.ssr / fit.nobs for fit in fits]))
        pooled = [stats.norm.logpdf(x.model.endog, x.model.exog @ slopes, sd).sum() for x in fits]
        return np.array([np.mean([fit.llf for fit in fits]), np.mean(pooled)])

    full, reduced = ([LIKELIHOODS["ols"](x, frame) for frame in FRAMES] for x in ("x + z", "z"))
    own, pooled = 2 * (log_likelihoods(full) - log_likelihoods(reduced))
    increase = 4 / 2 * (own - pooled)
    expected = [pooled / (1 + increase), 2 * (1 + 1 / increase) ** 2, increase]
    found = pool(full).likelihood_ratio_test(pool(reduced))
    assert found[["F", "df2", "riv"]].tolist() == pytest.approx(expected)


def test_reml_fits_are_compared_by_maximum_likelihood_and_left_as_they_were():
    full, plain = mixed("y ~ x"), smf.ols("y ~ 1", FRAME).fit()
    found = twice(full).likelihood_ratio_test([plain] * 2)
    statistic = 2 * (mixed("y ~ x", reml=False).llf - plain.llf)
    assert [found.F * 2, found.df1] == pytest.approx([statistic, 2], rel=1e-5)
    assert full.model.reml


def test_a_gamma_model_is_compared_at_its_most_likely_shape():
    fits = [smf.glm(f"time ~ {x}", FRAME, family=GAMMA).fit() for x in ("x", "1")]
    shapes = np.linspace(0.5, 5, 2000)[:, None]
    best = [stats.gamma.logpdf(FRAME.time, shapes, 0, x.mu / shapes).sum(1).max() for x in fits]
    found = twice(fits[0]).likelihood_ratio_test([fits[1]] * 2)
    assert found["F"] == pytest.approx(2 * (best[0] - best[1]), rel=1e-4)


def each(model, formula, frames=FRAMES, how=(), **options):
    return [model(formula, frame, **options).fit(**dict(how)) for frame in frames]


def compared(model, outcome, **options):
    full, reduced = (each(model, f"{outcome} ~ {x}", **options) for x in ("x", "1"))
    return pool(full).likelihood_ratio_test(reduced)


def against(reduced):
    return pool(each(smf.ols, "y ~ x + z")).likelihood_ratio_test(reduced)


def with_a_category_empty_once():
    kinds = [pd.Categorical(np.arange(len(FRAME)) % count, range(3)) for count in (3, 2)]
    return each(smf.ols, "y ~ kind", [FRAME.assign(kind=kind) for kind in kinds])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twice(smf.ols("y ~ x", FRAME).fit_regularized(alpha=1)), "RegularizedResults"),
        (lambda: twice(smf.ols("y ~ x + z", FRAME).fit_regularized(alpha=2, refit=True)), "penal"),
        (lambda: twice(smf.ols("y ~ x", FRAME).fit().f_test("x = 0")), "pool_chi_square"),
        (lambda: twice(smf.ols("y ~ x", FRAME)), r"\(OLS\).*\.fit\(\)"),
        (
            lambda: pool([x("yes ~ x", FRAME).fit(disp=0) for x in (smf.logit, smf.probit)]),
            "Probit",
        ),
        (lambda: pool([smf.quantreg("y ~ x", FRAME).fit(q) for q in (0.2, 0.5)]), "q=0.5"),
        (lambda: pool([smf.ols("y ~ x", FRAME).fit(**x) for x in ({}, BY_SCHOOL)]), "cluster"),
        (lambda: pool(with_a_category_empty_once()), r"analysis 2 cannot estimate kind\[T.2\]"),
        (lambda: compared(smf.ols, "y", how=BY_SCHOOL), "cluster standard errors; use wald_test"),
        (lambda: compared(smf.quantreg, "y"), "QuantReg.*does not maximize"),
        (lambda: compared(smf.glm, "visits", how={"scale": "X2"}, family=POISSON), "quasi"),
        (lambda: against(each(smf.ols, "y ~ x + z + room")), "pool the larger model"),
        (lambda: against(each(smf.ols, "y ~ room")), "must be nested"),
        (lambda: against(each(smf.ols, "y ~ x", FRAMES[::-1])), "in the same order"),
        (
            lambda: pool(each(smf.wls, "y ~ x", weights=FRAME.time)).likelihood_ratio_test(
                each(smf.wls, "y ~ 1")
            ),
            "or weights",
        ),
        (lambda: against(each(smf.ols, "time ~ x")), "different outcomes"),
        (lambda: against(each(smf.ols, "y ~ x", FRAMES[:2])), "3 fits and the reduced one 2"),
        (lambda: against(each(smf.logit, "yes ~ x", how={"disp": 0})), "no special case of OLS"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(FacsemError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: each(smf.logit, "yes ~ x", how={"maxiter": 1, "disp": 0}), "not converge.*1, 2"),
        (lambda: each(smf.ols, "y ~ x + z + I(2 * z)"), r"predictors z, I\(2 \* z\) are"),
        (lambda: each(smf.ols, "y ~ x", [FRAME.mask(FRAME > 70), *FRAMES]), "to 120 rows"),
    ],
)
def test_warnings(make, message):
    with pytest.warns(FacsemWarning, match=message):
        pool(make())


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_sound_fits_get_no_warning(name):
    fits = [LIKELIHOODS[name]("x + z", frame) for frame in FRAMES[:2]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(pool(fits).summary().se).all()
