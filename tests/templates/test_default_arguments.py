"""Every template finds the generating values with no options and no priors.

The series are simulated so that every parameterization has the same unit: residual variances of 1
(whole variances under delta), and the first two thresholds 1 apart in every wave.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, quick, row

from facsem import templates

PERSONS, LAG = 400, 0.3
CUTS = {"continuous": None, "ordinal": [-0.5, 0.5, 1.3], "binary": [0.3]}
FAMILIES = ("standard", "alternative 1", "alternative 1 muthen", "alternative 2")
C, V = "coefficient", "variance"


def lagged(rng, trend):
    waves = trend + rng.normal(size=trend.shape)
    for t in range(1, len(waves)):
        waves[t] += LAG * waves[t - 1]
    return waves


def autoregressive(rng, latent):
    return lagged(rng, np.zeros((3, PERSONS))), {("y3", C, f"y2{latent}"): LAG, ("y3", V): 1}


def growth(rng, latent, delta=False):
    times = np.arange(5)[:, None]
    start, slope = rng.normal(0, [[0.6], [0.15]], (2, PERSONS))
    residual_sds = np.sqrt(1 - 0.36 - 0.0225 * times**2) if delta else 1
    waves = start + slope * times + residual_sds * rng.normal(size=(5, PERSONS))
    return waves, {("y_start", V): 0.36, ("y_slope", V): 0.0225}


def alt(rng, latent):
    start, slope = rng.normal(0, [[0.8], [0.2]], (2, PERSONS))
    waves = lagged(rng, start + slope * np.arange(6)[:, None])
    return waves, {("y4", C, f"y3{latent}"): LAG, ("y_start", V): 0.64, ("y4", V): 1}


def riclpm(rng, latent):
    waves = rng.normal(size=PERSONS) + lagged(rng, np.zeros((4, PERSONS)))
    return waves, {("y3", C, "y2_within"): LAG, ("y_usual", V): 1}


def auxiliary(rng, latent):
    waves = (rng.normal(size=PERSONS) + rng.normal(size=(3, PERSONS))) / np.sqrt(2)
    return waves, {("y1", "correlation", "y3"): 0.5, ("y2", V): 1}


SIMULATORS = {each.__name__: each for each in (autoregressive, growth, alt, riclpm, auxiliary)}
CASES = [(name, "continuous", None) for name in SIMULATORS] + [
    (name, kind, family + form)
    for name in SIMULATORS
    for kind in ("ordinal", "binary")
    for family in FAMILIES
    for form in ("", " delta")[: 1 + (name == "growth")]
]


def simulate(name, kind, parameterization, seed=3):
    """The script, its data and the generating values."""
    cuts, options = CUTS[kind], {"delta": True} if "delta" in (parameterization or "") else {}
    waves, truth = SIMULATORS[name](np.random.default_rng(seed), ".latent" * bool(cuts), **options)
    answers = np.searchsorted(cuts, waves) if cuts else waves
    data = pd.DataFrame({f"y{t}": values for t, values in enumerate(answers, 1)})
    scale = {"parameterization": parameterization} if cuts else {}
    return getattr(templates, name)(data, list(data), ordinal=bool(cuts), **scale), data, truth


@pytest.mark.parametrize(("name", "kind", "parameterization"), CASES)
def test_a_panel_template(name, kind, parameterization):
    script, data, truth = simulate(name, kind, parameterization)
    fit = quick(script, data, chains=1, burn=150, iterations=400)
    free = {key: value for key, value in truth.items() if row(fit, *key).sd > 1e-9}
    assert free
    assert_recovers(fit, free)
    assert fit.summary().query("kind == 'variance'").upper.max() < 25  # no scale has run away
