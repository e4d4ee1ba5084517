"""The plan, seeds, workers and stopping."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import build, converged, quick, survey

import facsem
from facsem.sampling import curvature, schedule, workers
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.packing import Packing
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.snapshots import ImputationSnapshots
from facsem.sampling.state import State
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.slot_step import Move

INCOMPLETE = survey(missing=0.1)
RICH = "f -> v1 v2 v3 o; y ~ f x f*x g", INCOMPLETE
COMMANDS = {"latent": "f", "ordinal": "o", "nominal": "g"}


@pytest.mark.parametrize(
    ("text", "commands", "methods"),
    [
        ("y ~ w", {}, ["conjugate", "Gaussian rows"]),
        ("y ~ x", {"center": "x"}, ["Hamiltonian, from cross-products", "Gaussian rows"]),
        ("y ~ x m x*m", {}, ["conjugate"] * 3 + ["Gaussian rows"] * 2),
        ("f -> v1:v4", {"latent": "f"}, ["Hamiltonian, collapsed", "Gaussian rows"]),
        ("o ~ w", {"ordinal": "o"}, ["Cowles block"]),
        ("y ~ d", {"ordinal": "d"}, ["Cowles block", "enumeration", "conjugate", "Gaussian rows"]),
        ("y ~ x^2", {}, ["Metropolis rows", "conjugate", "conjugate", "Gaussian rows"]),
    ],
)
def test_plans(text, commands, methods):
    plan = facsem.Model(text, INCOMPLETE, **commands).plan()
    assert re.findall(r"^\d+\. (.*)", plan, re.MULTILINE) == methods


def test_the_fallback_can_be_forced():
    plan = facsem.Model(*RICH, **COMMANDS).plan(sampler="metropolis")
    assert set(re.findall(r"^\d+\. (.*)", plan, re.MULTILINE)) == {"Metropolis", "Metropolis rows"}


@pytest.mark.parametrize("most_locked", [0, np.inf], ids=["processes", "threads"])
def test_the_seed_alone_decides_the_draws(most_locked, monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "_MOST_LOCKED", most_locked)
    one, two, other = (
        quick(*RICH, **COMMANDS, chains=3, imputations=4, jobs=jobs, seed=seed)
        for jobs, seed in [(1, 5), (2, 5), (1, 6)]
    )
    pd.testing.assert_frame_equal(one.summary(), two.summary(), check_exact=True)
    pd.testing.assert_frame_equal(
        one.imputations.stacked(), two.imputations.stacked(), check_exact=True
    )
    assert not one.summary().equals(other.summary())


def test_a_run_without_a_seed_reports_one_that_repeats_it():
    fit = quick("y ~ x", seed=None)
    assert f"Seed {fit.seed}" in str(fit)
    pd.testing.assert_frame_equal(fit.summary(), quick("y ~ x", seed=fit.seed).summary())


def test_chains_differ():
    draws = quick("y ~ x", burn=0).to_arviz().posterior["coefficient"].values
    assert not np.isin(draws[0], draws[1]).any()


def test_an_automatic_run_stops_at_convergence():
    fit = converged(*RICH, **COMMANDS)
    free = fit.summary().query("sd > 0 and kind in ['coefficient', 'variance', 'threshold']")
    assert fit.converged
    assert fit.warnings == ()
    assert free.rhat.max() <= 1.01
    assert min(free.ess_bulk.min(), free.ess_tail.min()) >= 400


def test_at_its_cap_a_run_names_what_lags(monkeypatch):
    monkeypatch.setattr(schedule, "_LONGEST", 4000)
    ridge = "k l ~ normal(0, 1e12); c = abs(k) - abs(l)"
    fit = converged("y ~ x@a m@b; m ~ x; y ~ 1@c", parameters=ridge, sampler="metropolis")
    assert not fit.converged
    assert re.search("stopped at its cap.*(k|l).*likely cause", fit.warnings[0])
    assert "NOT converged" in str(fit)


def test_a_short_run_says_that_it_is_short():
    with pytest.warns(facsem.FacsemWarning, match="Run more iterations") as caught:
        quick("y ~ x")
    assert caught[0].filename.endswith("helpers.py")


@pytest.mark.parametrize(("burn", "iterations", "chains"), [(0, 1, 1), (1, 3, 2), (5, 9, 4)])
def test_the_shortest_runs(burn, iterations, chains):
    fit = quick(*RICH, **COMMANDS, burn=burn, iterations=iterations, chains=chains, imputations=3)
    assert np.isfinite(fit.summary()["median"]).all()
    assert len(fit.imputations) == 3
    assert "NOT converged" in str(fit)


@pytest.mark.parametrize(
    ("stride", "fixed", "expected"), [(25, True, [25, 50, 75, 100]), (1, False, [16, 48, 64, 96])]
)
def test_imputations_are_spread_over_the_run(stride, fixed, expected):
    store = ImputationSnapshots(np.empty(0, int), 4, stride, fixed)
    for drawn in range(1, 101):
        state = State(1, [(0, 0)], None)
        state.values[0] = drawn
        store.offer(state, drawn)
    assert [slots[0] for slots, _ in store.evenly_spaced(4)] == expected


def test_a_metric_is_found_where_the_fast_eigenvalue_method_fails(monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    hessian = np.array([[2.0, 1], [1, 3]])
    axes, _ = curvature.whitened(np.eye(2), hessian, np.full(2, np.inf), Packing(2))
    np.testing.assert_allclose(axes @ hessian @ axes.T, np.eye(2), atol=1e-12)


@pytest.mark.parametrize(("distance", "is_taken"), [(5, True), (500, False)])
def test_a_path_that_gains_an_impossible_energy_is_refused(distance, is_taken):
    layout = Layout(build("y ~ 1; y@1;"))
    layout.priors.clear()
    step = Hamiltonian(Move(layout, Density(layout.slots[:1], layout.factors)))
    state = Sweep(layout, []).state(layout.model.start, np.random.default_rng(1))
    step.precompute(state)
    step._metric_factor[:] = 1.2 / layout.size**0.5  # over one SD, so that a fall is favoured
    state.values[0] += distance / layout.size**0.5
    before = state.values[0]
    step.run(state)
    assert (state.values[0] != before) == is_taken


def test_a_leap_in_a_log_variance_is_refused():
    """On a flat density every path keeps its energy, so only its length can refuse it."""
    layout = Layout(build("y ~ 1@0;"))
    layout.priors.clear()
    step = Hamiltonian(Move(layout, Density(layout.slots[:1])))
    state = Sweep(layout, []).state(layout.model.start, np.random.default_rng(1))
    step.precompute(state)
    step._metric_factor[:], moves = 8.0, []
    for _ in range(100):
        state.values[0] = 0.0
        step.run(state)
        moves.append(abs(state.values[0]))
    assert 10 < max(moves) <= 12 and moves.count(0) > 10


def test_a_metric_with_blocks_whitens_a_normal_density_in_few_probes():
    rng, blocks = np.random.default_rng(0), [range(2, 5), range(5, 5), range(5, 7), range(7, 10)]
    precision, calls = np.eye(10), []
    for block in blocks:
        root = rng.normal(size=(6, 10)) * np.isin(np.arange(10), [0, 1, *block])
        precision += root.T @ root

    def evaluate(point):
        calls.append(point)
        return -0.5 * point @ precision @ point, -precision @ point

    packing = Packing(2, [*map(len, blocks)])
    factor = packing.diagonal(np.full(10, 0.3))
    for _ in range(2):  # the second time, the shared rows are dense
        hessian = curvature.curvature(evaluate, np.zeros(10), factor, packing)
        factor = curvature.whitened(factor, hessian, np.full(10, np.inf), packing)[0]
        for each in (factor, packing.triangular(factor)):
            whole = np.array([packing.displacement(each, unit) for unit in np.eye(10)])
            assert whole.T @ whole == pytest.approx(np.linalg.inv(precision))
            assert packing.whiten(each, precision[0]) == pytest.approx(whole @ precision[0])
        for own, (row, start, end) in zip(whole, packing.spans(True), strict=True):
            assert np.array_equal(own[own != 0], np.trim_zeros(each[row, start:end]))
    assert len(calls) == 2 * 2 * (2 + 3) and factor.shape == (2 + 3, 10)
