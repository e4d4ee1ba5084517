"""Passes over very many rows, divided among cores."""

import numpy as np
import pandas as pd
import pytest
from helpers import build

import facsem
from facsem.sampling import row_ranges, workers
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.planning.planner import choose_steps
from facsem.sampling.steps.ranged_hamiltonian import RangedHamiltonian

MODEL = "f -> a1:a3; f ~ x; logit(d) ~ f;"
COMMANDS = {"latent": "f", "ordinal": "a1:a3 d"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1237, 1))
    responses = 0.5 * x + rng.normal(size=x.shape) + rng.normal(size=(len(x), 4))
    items = pd.DataFrame(np.digitize(responses[:, :3], [-1, 0, 1]), columns=["a1", "a2", "a3"])
    items = items.mask(rng.random(items.shape) < 0.1)
    return items.assign(x=x, d=1 * (responses[:, 3] > 0))


def swept(data):
    layout = Layout(build(MODEL, data, **COMMANDS))
    sweep = Sweep(layout, choose_steps(layout))
    state = sweep.state(layout.model.start, np.random.default_rng(1))
    for step in sweep.steps:
        step.precompute(state)
    for _ in range(4):
        for step in sweep.steps:
            step.find_mode(state)
            step.run(state)
    return sweep.steps, state


def test_ranges_make_the_same_transitions_as_one_pass(data, monkeypatch):
    _, whole = swept(data)
    monkeypatch.setattr(row_ranges, "_SHORTEST", 150)
    steps, divided = swept(data)
    assert any(isinstance(each, RangedHamiltonian) and each._ranges for each in steps)
    np.testing.assert_allclose(divided.values, whole.values, atol=1e-6)
    np.testing.assert_allclose(divided.cells, whole.cells, atol=1e-5)


def test_the_draws_do_not_depend_on_the_cores(data, monkeypatch):
    monkeypatch.setattr(row_ranges, "_SHORTEST", 150)
    monkeypatch.setattr(workers, "available_cores", lambda: 3)
    controls = {"seed": 1, "chains": 1, "burn": 10, "iterations": 20, "progress": False}
    one, three = (facsem.fit(MODEL, data, **COMMANDS, **controls, jobs=k) for k in (1, 3))
    pd.testing.assert_frame_equal(one.summary(), three.summary(), check_exact=True)
