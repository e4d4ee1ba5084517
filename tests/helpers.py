"""Data and shortcuts that several test modules use."""

import numpy as np
import pandas as pd

import facsem
from facsem.analysis import analyse
from facsem.language.keywords import model_commands
from facsem.results.fit import result_of


def survey(n=200, seed=0, missing=0.0):
    """Continuous x, m, y and w; binary d; ordinal o; nominal g; items v1 to v4 of one factor."""
    rng = np.random.default_rng(seed)
    x, w, factor = rng.normal(size=(3, n))
    d, g = rng.integers(2, size=n), rng.integers(1, 4, size=n)
    m = 0.5 * x + rng.normal(size=n)
    y = 1 + 0.4 * x + 0.6 * m + 0.5 * d + 0.7 * (g == 2) + rng.normal(size=n)
    o = 1 + np.searchsorted([-0.8, 0, 0.9], 0.7 * x + rng.normal(size=n))
    items = {f"v{j}": j + factor + 0.7 * rng.normal(size=n) for j in range(1, 5)}
    frame = pd.DataFrame({"x": x, "m": m, "y": y, "d": d, "o": o, "g": g, **items})
    if missing:
        frame = frame.mask(rng.random(frame.shape) < missing)
    return frame.assign(w=w)


def build(text, data=None, **commands):
    return analyse(model_commands(text), survey() if data is None else data, commands).model


def quick(text, data=None, **keywords):
    """A short run, for tests of what does not need precise estimates."""
    controls = {"seed": 1, "chains": 2, "burn": 40, "iterations": 120, "jobs": 1, "progress": False}
    return facsem.fit(text, survey() if data is None else data, **controls | keywords)


def converged(text, data=None, **keywords):
    return quick(text, data, **{"burn": None, "iterations": None} | keywords)


def posterior_of(fit):
    return result_of(fit).single()


def row(fit, outcome, kind="coefficient", term=""):
    table = fit.summary()
    found = table[(table.outcome == outcome) & (table.kind == kind) & (table.term == term)]
    assert len(found) == 1, f"{len(found)} rows for {outcome, kind, term}"
    return found.iloc[0]


def assert_recovers(fit, truth, sds=3.5):
    """Each generating value is within so many posterior standard deviations."""
    for key, value in truth.items():
        found = row(fit, *key)
        assert abs(found["median"] - value) < sds * found.sd, (key, found["median"], found.sd)


def assert_same_posterior(
    first, second, kinds=("coefficient", "variance", "correlation", "threshold")
):
    """Means and standard deviations agree within 4.5 Monte Carlo errors."""
    a, b = (
        fit.summary().query("kind in @kinds and sd > 0", local_dict={"kinds": kinds})
        for fit in (first, second)
    )
    assert len(a) == len(b) > 0
    a, b = a.reset_index(), b.reset_index()
    error = np.sqrt(1 / np.minimum(a.ess_bulk, a.ess_tail) + 1 / np.minimum(b.ess_bulk, b.ess_tail))
    assert (abs(a["mean"] - b["mean"]) / a.sd / error).max() < 4.5
    assert (abs(np.log(a.sd / b.sd)) / error).max() < 4.5
