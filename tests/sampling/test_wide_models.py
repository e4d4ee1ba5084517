"""The steps whose cost grows only in proportion to the items."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from scipy import signal

from facsem import ScriptError
from facsem.model.checks import rank
from facsem.model.linear_form import linear_form
from facsem.sampling import curvature
from facsem.sampling.density import systems
from facsem.sampling.density.layout import Layout
from facsem.sampling.packing import Packing
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.planning.planner import choose_steps
from facsem.sampling.schedule import Schedule
from facsem.sampling.settings import Settings
from facsem.sampling.steps import indicators

TEXT = "f -> v0:v7; g -> v7:v13; g ~ f x; v0 ~~ v1; v2 ~ x;"


@pytest.fixture(scope="module")
def model():
    """It has more rows than a tile, a cross-loading, and two correlated residuals."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)).repeat(7, axis=1) + rng.normal(size=(300, 14))
    data = pd.DataFrame(values).add_prefix("v").mask(rng.random(values.shape) < 0.2)
    return build(TEXT, data.assign(x=rng.normal(size=300)), latent="f g", fixed="x")


def planned(model):
    layout = Layout(model)
    sweep = Sweep(layout, choose_steps(layout))
    state = sweep.state(model.start, np.random.default_rng(1))
    for step in sweep.steps:
        step.precompute(state)
    return layout, sweep.steps, state


def test_sums_over_the_rows_give_the_density_of_the_cross_products(model, monkeypatch):
    found = {}
    for by_rows in (False, True):
        monkeypatch.setattr(systems, "is_cheaper_by_rows", lambda *_, chosen=by_rows: chosen)
        _, (move, *draws), state = planned(model)
        assert bool(len(move.target.joined.links)) == by_rows
        for step in draws:
            step.run(state)
        found[by_rows] = np.hstack(move.evaluator(state)(state.values[move.places] + 0.1))
    np.testing.assert_allclose(found[True], found[False], rtol=1e-8, atol=1e-8)


def test_indicators_and_patterns_have_the_same_conditional_means(model, monkeypatch):
    """Without noise, a Gibbs draw goes to the mean; the correlated cell takes a few turns."""
    found = {}
    for patterns in (12, 10_000):
        monkeypatch.setattr(indicators, "_MANY_PATTERNS", patterns)
        layout, (_, *draws), state = planned(model)
        monkeypatch.setattr(state, "uniforms", lambda count: np.full(count, 0.5))
        for step in draws * 30:
            step.run(state)
        found[len(draws)] = state.z[[*map(layout.place, layout.unknown)]]
    np.testing.assert_allclose(found[2], found[1], atol=1e-7)


@pytest.mark.parametrize(("odd", "expected"), [(1.0, 1.1), (5.0, 5.0), (0.2, 5.0), (-1.0, np.inf)])
def test_one_ill_fitting_direction_among_many_is_found(odd, expected):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 100)))[0]
    precision = axes * [odd, *np.linspace(0.95, 1.1, 99)] @ axes.T

    def evaluate(point):
        return -0.5 * point @ precision @ point, -precision @ point

    assert curvature.misfit(evaluate, np.ones(100), np.eye(100), Packing(100)) == pytest.approx(
        expected, rel=0.02
    )


def test_the_short_test_of_identification_passes_only_what_is_identified():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 1)) + rng.normal(size=(100, 24))).add_prefix("v")
    model = build("f -> v0:v21; g -> v22 v23; f ~~ g;", data, latent="f g")
    assert rank.overidentification(model, linear_form(model)) == 24 * 25 // 2 - (22 + 24 + 3)
    with pytest.raises(ScriptError, match="not identified"):
        build("f -> v0:v21; g -> v22 v23; f ~~ g; v22 ~~ v23;", data, latent="f g")


@pytest.mark.parametrize(
    ("carry", "cost", "controls", "sweeps"),
    [
        (0.2, 1000, {}, 100),
        (0.97, 1000, {}, 250),
        (0.2, 50, {}, 250),
        (0.2, 1000, {"burn": 250}, 250),
        (0.2, 1000, {"iterations": 400}, 250),
    ],
)
def test_only_a_costly_automatic_run_that_mixes_quickly_warms_up_less(
    carry, cost, controls, sweeps
):
    trace = np.random.default_rng(0).normal(size=(60, 100))
    trace[:, 0] = signal.lfilter([1], [1, -carry], trace[:, 0])
    settings = Settings(1, **controls)
    (schedule := Schedule.of(settings)).fit_warm_up(settings, trace, cost)
    assert schedule.warm_up == sweeps
