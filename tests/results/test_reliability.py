"""Omega, against its formula at the draws and against simulated items."""

import numpy as np
import pandas as pd
import pytest
from helpers import quick, row, survey

import facsem

ITEMS = ["v1", "v2", "v3", "v4"]


def test_omega_is_its_formula_in_each_group_and_reverses_items():
    derived = "t = s*(1 + a - b + c)^2; omega = t/(t + e1 + e2 + e3 + e4)"
    text = "f -> v1 v2@a v3@b v4@c; f@s; v1@e1; v2@e2; v3@e3; v4@e4; y ~ f w f*w;"
    data = survey().assign(v3=lambda x: -x.v3)
    fit = quick(text, data, latent="f", group="d", parameters=derived)
    found, exact = fit.reliability(), fit.summary().query("term == 'omega'")
    assert found["median"].tolist() == pytest.approx(exact["median"].tolist())
    assert set(found["items"]) == {"v1 + v2 - v3 + v4"}


def test_a_factor_keeps_the_variance_that_its_predictors_explain():
    data = survey().assign(z=lambda x: x[ITEMS].sum(axis=1) + x.w)
    plain, caused = (
        quick(f"f -> v1:v4; {more}", data, latent="f").reliability()["median"][0]
        for more in ("", "f ~ z;")
    )
    assert caused == pytest.approx(plain, abs=0.02)


def test_the_omega_of_ordinal_items_is_the_correlation_of_parallel_sums():
    cuts = np.array([-0.2, 1.2])
    data = pd.DataFrame(np.searchsorted(cuts, survey(400)[ITEMS] - [1, 2, 3, 4]), columns=ITEMS)
    fit = quick("f -> v1:v4; f@1;", data, latent="f", ordinal="v1:v4", burn=150, iterations=300)
    rng = np.random.default_rng(0)
    factor, sums = rng.normal(size=50_000), 0
    for name in ITEMS:
        intercept, loading = (row(fit, name, term=x)["median"] for x in ("intercept", "f"))
        responses = intercept + loading * factor + rng.normal(size=(2, factor.size))
        sums += np.searchsorted([0, row(fit, name, "threshold", "2")["median"]], responses)
    found = fit.reliability().set_index("score")["median"]
    assert found["sum"] == pytest.approx(np.corrcoef(sums)[0, 1], abs=0.008)
    assert found["latent responses"] > found["sum"] + 0.03


@pytest.mark.parametrize(
    ("text", "commands", "reason"),
    [("y ~ x;", {}, "two indicators"), ("f -> v1 v2 o;", {"latent": "f", "count": "o"}, "'o' is")],
)
def test_what_has_no_omega_is_refused(text, commands, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick(text, **commands).reliability()
