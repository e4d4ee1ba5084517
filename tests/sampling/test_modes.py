"""Second modes, runaways and divergences: runs that must not pass for sound ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, converged, posterior_of, quick, row, survey

import facsem
from facsem.model.starts.alternatives import choices
from facsem.sampling import divergences, modes

DATA = survey()
SQUARE = {"parameters": "k ~ normal(0, 1); c = k*k"}  # k and -k fit alike


def weak_marker(loading):
    return DATA.assign(v1=loading * DATA.v1 + DATA.w)


@pytest.mark.parametrize(
    ("text", "commands"),
    [("y ~ x m x*m", {}), ("f -> v1:v4; y ~ f", {"latent": "f"}), ("o ~ x", {"ordinal": "o"})],
)
def test_an_ordinary_model_has_one_start(text, commands):
    assert not choices(build(text, **commands))


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_better_of_two_knots_is_found(mirrored):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 10, 400)
    y = 1.5 * np.minimum(t, 3.2) + 4 * np.maximum(t - 8, 0) + 0.3 * rng.normal(size=400)
    data = pd.DataFrame({"t": 10 - t if mirrored else t, "y": y})
    fit = converged("y ~ t max(t-k, 0)", data, parameters="k ~ uniform(0, 10)", chains=4)
    knot = row(fit, "", "derived", "k")["median"]
    assert fit.converged and (10 - knot if mirrored else knot) > 8
    assert "5 starts were tried" in " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("text", "commands", "name"),
    [
        ("y ~ x@c", SQUARE, "k ("),
        (
            "f -> v1@a v2@b v3@c; f@1",
            {"latent": "f", "parameters": "a b c ~ normal(.5, 9)"},
            "v1 ~ f (",
        ),
    ],
)
@pytest.mark.parametrize("iterations", [None, 2000])
def test_chains_in_different_modes_have_not_converged(text, commands, name, iterations):
    fit = converged(text, iterations=iterations, **commands)
    (warning,) = fit.warnings
    assert not fit.converged and "different modes" in warning and name in warning
    assert posterior_of(fit).sampled.length <= 2000


def test_one_chain_cannot_vouch_for_two_modes(tmp_path):
    fit = converged("y ~ x@c", chains=1, **SQUARE)
    assert fit.summary().rhat.max() <= 1.01
    fit.save(tmp_path / "fit.nc")
    for each in (fit, facsem.load(tmp_path / "fit.nc")):
        assert not each.converged and "several modes" in each.warnings[0]


def test_slow_chains_are_not_taken_for_modes():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    offsets = np.array([[0], [0], [200], [200]])
    assert modes._centres(noise + offsets) == pytest.approx([0, 200], abs=0.2)
    assert not modes._centres(noise.cumsum(axis=1) + offsets)


def test_a_runaway_ends_early_with_its_cause():
    rng = np.random.default_rng(0)
    items = 0.55 * rng.normal(size=(100, 1)) + 0.8 * rng.normal(size=(100, 20))
    data = pd.DataFrame(items).add_prefix("q")
    fit = converged("f -> q0:q19", data, latent="f", defaults="blimp")
    (warning,) = fit.warnings
    assert not fit.converged and posterior_of(fit).sampled.length <= 2000
    assert all(x in warning for x in ("stopped early", "variance(f) (to", "improper"))


@pytest.mark.parametrize("defaults", [{}, {"defaults": "blimp"}])
def test_a_weak_marker_is_blamed_in_a_run_of_fixed_length(defaults):
    fit = quick("f -> v1:v4", weak_marker(0.1), latent="f", iterations=400, **defaults)
    assert not fit.converged and "'v1' barely measures" in " ".join(fit.warnings)
    assert "Run more iterations" not in " ".join(fit.warnings)


def test_divergences_draw_a_warning_only_if_they_are_many():
    quantity = build("y ~ x").quantities[1]
    draws = {quantity.value: np.random.default_rng(0).normal(size=(4, 500))}
    (warning,) = divergences.warnings(draws[quantity.value] > 1.3, [quantity], draws)
    assert "mostly where y ~ x is high" in warning
    assert not [*divergences.warnings(draws[quantity.value] > 2.6, [quantity], draws)]


def test_divergences_reach_the_report_and_arviz():
    fit = quick("f -> v1:v4", weak_marker(0), latent="f", iterations=1000)
    flags = fit.to_arviz().sample_stats["diverging"]
    assert flags.shape == (2, 500) and (count := int(flags.sum())) > 0
    assert f"{count} draws (" in " ".join(str(fit).split())
