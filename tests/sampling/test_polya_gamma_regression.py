"""Pólya-gamma draws of whole equations: when they are planned, and that they keep the posterior."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, quick, survey
from pandas.testing import assert_frame_equal

import facsem

pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")
STEP, ASKED = "Pólya-gamma regression", {"sampler": "polya-gamma"}
DATA = survey(missing=0.05).assign(
    year=lambda d: 1e9 + 100 * d.w, weight=lambda d: np.exp(d.w / 2), half=lambda d: d.index % 2
)


@pytest.mark.parametrize(
    "text",
    [
        "g ~ year d; NOMINAL: g; ORDINAL: d; CENTER: d",
        "o ~ x@b w; COUNT: o; WEIGHT: weight; DEFAULTS: blimp; PARAMETERS: b ~ truncate(0, Inf)",
        "f -> v1:v3; logit(d) ~ f; ORDINAL: d; LATENT: f",
        "logit(d) ~ w; ORDINAL: d; GROUP: half; EQUAL: slopes",
    ],
)
def test_the_posterior_is_that_of_the_other_steps(text):
    assert STEP in facsem.Model(text, DATA).plan(**ASKED)
    run = {"iterations": 600, "burn": 100, "chains": 1}
    kinds = ("coefficient", "dispersion")
    assert_same_posterior(quick(text, DATA, **run | ASKED), quick(text, DATA, **run), kinds)


def test_a_saved_run_goes_on_with_the_same_draws(tmp_path):
    quick("g ~ x; NOMINAL: g", DATA, iterations=40, **ASKED).save(tmp_path / "fit.nc")
    longer = facsem.load(tmp_path / "fit.nc").extend(40, progress=False)
    whole = quick("g ~ x; NOMINAL: g", DATA, iterations=80, **ASKED)
    assert_frame_equal(longer.summary(), whole.summary())


def test_asking_for_them_in_vain_is_refused():
    with pytest.raises(facsem.FacsemError, match="this model has none"):
        quick("d ~ x; ORDINAL: d", **ASKED)


@pytest.mark.parametrize(
    ("rows", "slopes", "share", "is_chosen"),
    [(300, 40, 0.5, True), (300, 10, 0.5, False), (900, 40, 0.5, False), (300, 40, 0.1, False)],
)
def test_they_are_chosen_for_many_coefficients_and_common_events(rows, slopes, share, is_chosen):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, slopes))).add_prefix("x")
    data["y"] = 1 * (rng.random(rows) < share)
    assert (STEP in facsem.Model(f"y ~ x0:x{slopes - 1}", data, nominal="y").plan()) == is_chosen
