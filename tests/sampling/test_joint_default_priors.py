"""Joint-distribution tests under the default priors, which are drawn here as docs/priors.md states.

A factor is drawn once, with a variance of 1, and converted to a marker. So the two cases pass
together only if the priors are the same under both identifications.
"""

from dataclasses import replace

import joint
import numpy as np
import pytest
from joint import Case
from scipy import stats

from facsem.model.priors import weak
from facsem.sampling.steps import conjugate

_ = np.nan
COLUMNS = {
    "x": [1.8, 3.3, 3.9, 2.6, 4.5, 3.1],
    "a": [0.13, _, 0.21, 0.03, _, 0.12],
    "b": [_, 0.4, -0.1, 0.65, _, -0.5],
    "c": [0.2, -0.1, 0.08, _, 0.12, -0.28],
    "o": [1, 2, _, 3, 4, 2],
}
MEAN = {name: np.nanmean(values) for name, values in COLUMNS.items()}
SD = {name: np.nanstd(values) for name, values in COLUMNS.items()}


def means(rng):
    return {f"m{name}": rng.normal(MEAN[name], 5 * SD[name]) for name in "abc"}


def huang_wand(rng, names, df):
    """By its mixture. Each variance, over its squared scale, is an F(df, 2)."""
    mixing = df / np.array([SD[name] ** 2 for name in "abc"]) / rng.gamma(df / 2, size=3)
    matrix = stats.invwishart.rvs(4, np.diag(4 / mixing), random_state=rng)
    sds = np.sqrt(np.diag(matrix))
    values = {f"var({name})": sd**2 for name, sd in zip(names, sds, strict=True)}
    for i, j in ((0, 1), (0, 2), (1, 2)):
        values[f"cor({names[i]}, {names[j]})"] = matrix[i, j] / sds[i] / sds[j]
    return values


def block(rng):
    values, slope = means(rng) | huang_wand(rng, "abc", 1), rng.normal(0, 5 * SD["a"] / SD["x"])
    return values | {"s": slope, "ma": values["ma"] - slope * MEAN["x"]}


def factor(rng):
    direction = rng.normal(size=3)
    standardized = direction / np.sqrt(np.mean(direction**2)) * abs(rng.standard_t(2))
    standardized *= np.sign(standardized[0])
    loadings = {f"l{name}": x * SD[name] for name, x in zip("abc", standardized, strict=True)}
    residuals = {f"var({name})": (SD[name] * rng.standard_t(2)) ** 2 for name in "abc"}
    return loadings | residuals | means(rng)


def factor_with_a_marker(rng):
    values = factor(rng)
    marker = values.pop("la")
    return values | {"lb": values["lb"] / marker, "lc": values["lc"] / marker, "var(f)": marker**2}


def ordinal(rng):
    first, last = stats.norm.ppf(np.array([1.5, 5.5]) / 7)  # of the smoothed cumulative shares
    whole_sd = 1 / rng.lognormal(np.log(0.7), 0.75)
    top, slope = whole_sd * (last - first), rng.normal(0, 2.5 / SD["x"])
    mean = rng.normal(-first * whole_sd, 5 * whole_sd)
    return {"c2": rng.uniform(0, top), "c3": top, "s": slope, "m": mean - slope * MEAN["x"]}


def exploratory(rng):
    """All six loadings are drawn, with no anchors, and then turned to the sampler's triangle."""
    while not (kept := (tried := rng.normal(0, 5, (2000, 3, 2)))[_is_kept(tried, rng)]).size:
        pass
    loadings = kept[0] * np.array([[SD[name]] for name in "abc"])
    first = loadings[ANCHOR] / np.linalg.norm(loadings[ANCHOR])
    loadings = loadings @ np.array([first, rng.choice([-1, 1]) * first[::-1] * [1, -1]]).T
    names = [f"{item} ~ {factor} (unrotated)" for item in "abc" for factor in "fg"]
    values = dict(zip(names, loadings.ravel(), strict=True))
    del values[names[2 * ANCHOR + 1]]
    return values | means(rng)


def _is_kept(loadings, rng):
    """With probability 1 / |I + L'L|, which is the power for three items."""
    (a, b), (_, c) = np.einsum("nij,nik->jkn", loadings, loadings)
    return rng.random(len(loadings)) * ((1 + a) * (1 + c) - b * b) < 1


def cross_loadings(rng):
    values = {"v": (rng.standard_t(2) * SD["a"] / 0.1) ** 2}
    values["w"] = rng.standard_t(2) ** 2 / np.mean([(0.4 / SD["b"]) ** 2, (0.1 / SD["c"]) ** 2])
    ridge, heavy = rng.normal(0, 0.5), 0.3 * rng.standard_t(2)
    values["b ~ f"] = ridge * SD["b"] / values["v"] ** 0.5
    values["a ~ g"] = heavy * SD["a"] / values["w"] ** 0.5
    return values | means(rng)


ANCHOR = 1  # the item that facsem chooses for these columns
MEANS = "1 -> a@ma b@mb c@mc;"
CASES = {
    "block": Case(MEANS + "a ~ x@s; a b ~~ b c;", block, COLUMNS, ["conjugate"]),
    "block of latents": Case(
        MEANS + "f -> a; g -> b; h -> c; a@.01; b@.1; c@.01; f g ~~ g h;",
        lambda rng: means(rng) | huang_wand(rng, "fgh", 2),
        COLUMNS,
        ["Hamiltonian, collapsed"],
        {"latent": "f g h"},
    ),
    "unit variance": Case(
        MEANS + "f -> a@la b@lb c@lc; f@1; PARAMETERS: la ~ truncate(0, Inf);",
        factor,
        COLUMNS,
        ["Hamiltonian, collapsed"],
        {"latent": "f"},
    ),
    "marker": Case(
        MEANS + "f -> a@1 b@lb c@lc;",
        factor_with_a_marker,
        COLUMNS,
        ["Hamiltonian, collapsed"],
        {"latent": "f"},
    ),
    "exploratory": Case(
        MEANS + "f g -> a b c | geomin; a@.01; b@.3; c@.05;",
        exploratory,
        COLUMNS,
        ["Hamiltonian, collapsed"],
        {"latent": "f g"},
    ),
    "cross-loadings": Case(
        MEANS + "f -> a@.1; g -> b@.4 c@.1; f@v; g@w; a@.01; b@.1; c@.05;"
        "f -> b | normal(0, 0.25); g -> a | shrinkage(0.3);",
        cross_loadings,
        COLUMNS,
        ["Hamiltonian, collapsed"],
        {"latent": "f g"},
    ),
    "ordinal": Case("o ~ 1@m x@s; o | t1@0 t2@c2 t3@c3;", ordinal, COLUMNS, [], {"ordinal": "o"}),
}
REPLICATES = {"block of latents": 7000}  # F(1, 2) and F(2, 2) are hard to tell apart
REPLICATES |= {"exploratory": 1200, "cross-loadings": 1200}


@pytest.mark.parametrize("name", CASES)
def test_every_stage_preserves_the_joint_distribution(name):
    found = joint.run(CASES[name], REPLICATES.get(name, 2500))
    assert max(found.values()) < joint.LIMIT, found


def wrong_mixing_scales(patch):
    start = conjugate.Conjugate.__init__

    def patched(self, *arguments):
        start(self, *arguments)
        self._plan.mixing_rates[:] *= 4

    patch.setattr(conjugate.Conjugate, "__init__", patched)


def half_t_for_all(patch):
    patch.setattr(weak._WeakPriors, "_away_from_zero", lambda *_: [])


def no_jacobian(patch):
    patch.setattr(weak, "_log_powers", lambda *_: [])


def no_volume_of_rotations(patch):
    add = weak._WeakPriors._add_exploratory
    patch.setattr(
        weak._WeakPriors, "_add_exploratory", lambda own, x: add(own, replace(x, anchors=()))
    )


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("block", wrong_mixing_scales),
        ("block of latents", half_t_for_all),
        ("exploratory", no_volume_of_rotations),
        ("marker", no_jacobian),
        ("ordinal", no_jacobian),
    ],
)
def test_a_wrong_prior_is_caught(monkeypatch, name, fault):
    fault(monkeypatch)
    assert max(joint.run(CASES[name], REPLICATES.get(name, 2500)).values()) > joint.LIMIT
