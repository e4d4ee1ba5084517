"""Two-part variables whose mass is at a floor or a ceiling other than zero."""

import numpy as np
import pytest
from helpers import assert_same_posterior, build, quick, survey

import facsem

pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")
DATA = survey(missing=0.1).assign(
    plain=lambda d: np.exp(0.3 * d.y) * (d.o > 2).mask(d.o.isna()).astype(float),
    floored=lambda d: d.plain + 8,
    capped=lambda d: 100 - d.plain,
)
SHIFTED = {
    "floored": ("floor", "ln(floored - 8)", 8, 1),
    "capped": ("ceiling(100)", "ln(100 - capped)", 100, -1),
}


@pytest.mark.parametrize("name", SHIFTED)
def test_a_bound_only_shifts_or_mirrors_the_model_of_zeros(name):
    bound, left, value, side = SHIFTED[name]
    plain = quick("ln(plain) ~ w", DATA, twopart="plain", iterations=400)
    fit = quick(f"{left} ~ w", DATA, twopart={name: bound}, iterations=400, imputations=1)
    assert_same_posterior(fit, plain)
    assert f"{name}.{'above' if side > 0 else 'below'}" in set(fit.summary().outcome)

    imputed = fit.imputations[0][name][DATA[name].isna()]
    assert (side * (imputed - value)).min() == 0 < (side * (imputed - value)).max()
    ours, theirs = (each.predict(DATA.head(3)) for each in (fit, plain))
    assert ours["mean"].to_numpy() == pytest.approx(value + side * theirs["mean"], abs=0.05)
    assert (ours["observation_lower" if side > 0 else "observation_upper"] == value).all()
    share = fit.predictive_checks().set_index("statistic").loc[f"share of {value}"]
    assert share.lower < share.observed < share.upper
    with pytest.raises(facsem.DataError, match=f"beyond its .* of {value} in row"):
        fit.predict(DATA.head(1).assign(**{name: value - side}))


def test_it_predicts_on_its_own_scale():
    plain = quick("v1 ~ plain; ln(plain) ~ w", DATA, twopart="plain").summary()["median"]
    fit = quick("v1 ~ capped; ln(100 - capped) ~ w", DATA, twopart="capped = ceiling").summary()
    assert fit["median"][1] == pytest.approx(-plain[1], abs=fit.sd[1] / 2)


def test_an_imputation_keeps_within_the_bounds():
    data = DATA[["w", "floored"]].assign(capped=DATA.capped[::-1].to_numpy())
    run = {"seed": 1, "burn": 20, "iterations": 40, "jobs": 1, "progress": False}
    bounds = {"floored": "floor(8)", "capped": "ceiling"}
    (imputed,) = facsem.impute(data, 1, twopart=bounds, **run).imputations
    assert imputed.floored[data.floored.isna()].min() == 8
    assert imputed.capped[data.capped.isna()].max() == 100


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("floored ~ x; TWOPART: floored", "write 'floored = floor'"),
        ("floored ~ x; TWOPART: floored = ceiling", "needs both a mass at its ceiling"),
        ("floored ~ x; TWOPART: floored = floor(7)", "needs both a mass at its floor of 7"),
        ("floored ~ x; TWOPART: floored = floor(9)", "beyond its floor of 9 in rows"),
        ("floored ~ x; TWOPART: floored = min(floored)", "write 'floor' or 'ceiling'"),
        ("floored ~ x; TWOPART: floored(8)", "write a bound as"),
        ("floored ~ x; TWOPART: floored = floor; floored = ceiling", "only one floor or"),
        ("floored.nonzero ~ x; TWOPART: floored = floor", "is called 'floored.above'"),
        ("o ~ x; TWOPART: o = floor; COUNT: o", "divide at zero"),
    ],
)
def test_a_bound_that_does_not_suit_is_refused(text, fault):
    with pytest.raises(facsem.FacsemError, match=fault):
        build(text, DATA)


def test_a_model_simulates_its_ceiling():
    model = facsem.Model("ln(100 - c) ~ 1;", twopart="c = ceiling(100)")
    drawn = model.simulate({"c ~ 1": 0, "variance(c)": 1, "c.below ~ 1": 0}, 2000, 1).c
    assert drawn.max() == 100
    assert (drawn == 100).mean() == pytest.approx(0.5, abs=0.04)
