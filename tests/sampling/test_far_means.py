"""A latent that is regressed on a year of birth mixes as well as on the centred year."""

import numpy as np
import pandas as pd
import pytest
from helpers import posterior_of, quick, row

from facsem.algebra.expressions import parameter
from facsem.sampling.prior import prior_draws

RNG = np.random.default_rng(2)
BORN = RNG.normal(1978, 12, 300)
RESPONSES = (0.04 * (BORN - 1978) + RNG.normal(size=300))[:, None] + RNG.normal(size=(300, 3))
NORMAL = pd.DataFrame(RESPONSES, columns=["a", "b", "c"])
ORDINAL = NORMAL.apply(np.digitize, bins=[-1, 0, 1]).mask(RNG.random(NORMAL.shape) < 0.1)
ITEMS = {
    "normal": ("f -> a b c;", NORMAL),
    "free intercepts": ("ORDINAL: a b c; MODEL: f -> a b c;", ORDINAL),
    "free thresholds": (
        "ORDINAL: a b c; MODEL: f -> a b c; 1 -> a@0 b@0 c@0; a b c | t1;",
        ORDINAL,
    ),
    "logit": ("ORDINAL: a b c; MODEL: f -> logit(a) logit(b) logit(c);", ORDINAL),
}


@pytest.mark.parametrize("kind", ITEMS)
def test_the_slope_and_its_mixing_do_not_depend_on_the_origin(kind):
    text, items = ITEMS[kind]
    far, near = (
        quick(f"{text} f ~ born;", items.assign(born=born), latent="f", burn=200, iterations=2000)
        for born in (BORN, BORN - 1978)
    )
    first, second = (row(each, "f", term="born") for each in (far, near))
    assert first["median"] == pytest.approx(second["median"], abs=0.3 * second.sd)
    assert first.sd == pytest.approx(second.sd, rel=0.25)
    assert first.ess_bulk > 150


def test_imputed_categories_follow_their_shifted_responses():
    text, items = ITEMS["free thresholds"]
    fit = quick(f"{text} f ~ born;", items.assign(born=BORN), latent="f", nimps=10)
    imputed = pd.concat(each.a[items.a.isna()] for each in fit.imputations)
    assert imputed.mean() == pytest.approx(items.a.mean(), abs=0.4)
    assert imputed.nunique() == 4


@pytest.mark.parametrize("kind", ["normal", "free thresholds"])
def test_information_criteria_do_not_depend_on_the_origin(kind):
    text, items = ITEMS[kind]
    far, near = (
        quick(
            f"{text} f ~ born;", items.assign(born=born), latent="f", burn=200, iterations=600
        ).information_criteria()["value"]
        for born in (BORN, BORN - 1978)
    )
    np.testing.assert_allclose(far, near, atol=4)


def test_predictions_and_modification_indices_do_not_depend_on_the_origin():
    items = ORDINAL.assign(d=RESPONSES.mean(axis=1) + np.random.default_rng(0).normal(size=300))
    predictions, indices = [], []
    for born in (BORN, BORN - 1978):
        data = items.assign(born=born)
        fit = quick(
            "f -> a b c; f ~ born; d ~ f;", data, latent="f", ordinal="a b c", iterations=1000
        )
        predictions.append(fit.predict(data.head(3).assign(d=np.nan))[["mean", "lower", "upper"]])
        indices.append(fit.modification_indices().select_dtypes(float).iloc[0, 0])
    np.testing.assert_allclose(*predictions, atol=0.15)
    assert indices[0] == pytest.approx(indices[1], rel=0.2, abs=1)


def test_a_chosen_prior_is_drawn_as_it_was_written():
    priors = "s ~ normal(0, .1); i j k ~ normal(0, 10);"
    text, data = "f -> a b c; f ~ born@s; 1 -> a@i b@j c@k;", NORMAL.assign(born=BORN)
    draws = prior_draws(posterior_of(quick(text, data, latent="f", parameters=priors)).sampled, 500)
    assert draws[parameter("s")].std() == pytest.approx(0.1**0.5, rel=0.2)
