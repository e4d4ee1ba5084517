"""The joint-distribution tests of further families and of censoring, each with a fault to catch.

Data are simulated by a family's `sample`, and the steps use its `log_density`.
"""

from dataclasses import replace

import joint
import numpy as np
import pytest
from joint import ORDINAL, A, B, C, Case, X, normals, ordered, variances

from facsem.algebra.expressions import ONE, ZERO
from facsem.model.families.beta import Beta
from facsem.model.families.cumulative_logit import CumulativeLogit
from facsem.model.families.student import Student
from facsem.model.families.zero_inflated import ZeroInflated
from facsem.sampling.density.integration import Elimination
from facsem.sampling.planning import censoring
from facsem.sampling.steps import censored_cells
from facsem.sampling.steps.truncated_normal import TruncatedNormal

_ = np.nan
COUNT = 600
CHILD = "b ~ 1@0 y@1; b@1; PARAMETERS: i s ~ normal(0, 1);"
CENSORED = {"x": X, "y": [0.5, _, 1.1, 0.7, 2.0, 1.3], "b": B, "cut": [1, 0, 0, 1, 0, 1]}


def with_wrong(family, **changes):
    """The density is that of a submodel with other values of some fields."""

    def fault(patch):
        density = family.log_density

        def faulty(self, submodel):
            return density(self, replace(submodel, **{k: f(submodel) for k, f in changes.items()}))

        patch.setattr(family, "log_density", faulty)

    return fault


def limits_ignored(patch):
    def faulty(submodel, limit, beyond=censored_cells.beyond):
        return beyond(submodel, limit - 100 * submodel.side)

    patch.setattr(censored_cells, "beyond", faulty)


def probability_counted_again(patch):
    patch.setattr(TruncatedNormal, "log_mass", lambda *x, own=TruncatedNormal.log_mass: 9 * own(*x))


def scores_not_kept(patch):
    patch.setattr(Elimination, "standard_scores", lambda self: [ZERO] * len(self.unknowns))


@pytest.fixture(autouse=True)
def collapsed_early(monkeypatch):
    """So that eight rows can hold a missing value and two exact ones."""
    monkeypatch.setattr(censoring, "_MOSTLY", 0.6)


CASES = {
    "cumulative logit": (
        Case(
            f"logit(y) ~ 1@i x@s; y | t1@0 t2@c t3@d; {CHILD} c d ~ uniform(0, 2);",
            lambda rng: normals(rng, "i s") | ordered(rng, "c d"),
            {"x": X, "y": ORDINAL, "b": B},
            ["Hamiltonian, by rows", "enumeration"],
            {"ordinal": "y"},
        ),
        with_wrong(CumulativeLogit, thresholds=lambda s: tuple(2 * x for x in s.thresholds)),
    ),
    "Student t": (
        Case(
            f"student(y, k) ~ 1@i x@s; y@v; {CHILD} v ~ invgamma(3, 2); k ~ uniform(2, 6);",
            lambda rng: normals(rng, "i s") | variances(rng, "v") | {"k": rng.uniform(2, 6)},
            {"x": X, "y": A, "b": B},
            ["Hamiltonian, by rows", "Metropolis rows"],
        ),
        with_wrong(Student, shape=lambda s: 0.1 * s.shape),
    ),
    "random slopes of a Student t": (
        Case(
            "student(y, 4) ~ 1@0 x@0 | 1@u x@w; y@.2; y[id] ~~ slope@r;"
            "RANDOMEFFECT: slope = y | x;"
            "PARAMETERS: u w ~ invgamma(3, 2); r ~ uniform(-.9, .9);",
            lambda rng: variances(rng, "u w") | {"r": rng.uniform(-0.9, 0.9)},
            {"x": X, "y": C, "id": [1, 1, 2, 2, 3, 3]},
            ["Hamiltonian, non-centred latents"],
            {"clusterid": "id"},
        ),
        scores_not_kept,
    ),
    "beta": (
        Case(
            f"beta(y, k) ~ 1@i x@s; {CHILD} k ~ uniform(4, 12);",
            lambda rng: normals(rng, "i s") | {"k": rng.uniform(4, 12)},
            {"x": np.divide(X, 3), "y": np.abs(A) / 2, "b": B},
            ["Hamiltonian, by rows", "Metropolis rows"],
        ),
        with_wrong(Beta, shape=lambda s: ONE),
    ),
    "zero inflation": (
        Case(
            f"y ~ 1@i; y.zero ~ 1@0 x@s; y@k; {CHILD} k ~ uniform(.1, 1);",
            lambda rng: normals(rng, "i s") | {"k": rng.uniform(0.1, 1)},
            {"x": X, "y": [0, 2, _, 1, _, 0], "b": B},
            ["Hamiltonian, by rows", "Metropolis counts"],
            {"count": "y", "inflated": "y"},
        ),
        with_wrong(ZeroInflated, equations=lambda s: s.equations[::-1]),
    ),
    "censored and correlated": (
        Case(
            f"y ~ 1@i x@s; y@v; y ~~ b@.5; {CHILD} v ~ invgamma(3, 2);",
            lambda rng: normals(rng, "i s") | variances(rng, "v"),
            CENSORED,
            ["truncated normal, censored cells", "Gaussian rows"],
            {"censored": "y = above(cut == 1)"},
        ),
        limits_ignored,
    ),
    "mostly censored, in clusters": (
        Case(
            f"y ~ 1@i x@s | 1@u; y@v; b ~ 1 | 1@0; {CHILD} u v ~ invgamma(3, 2);",
            lambda rng: normals(rng, "i s") | variances(rng, "u v"),
            {
                "x": [*X, 0.2, -0.8],
                "y": [*CENSORED["y"], -0.4, 0.1],
                "b": [*B, 0.3, 0.9],
                "cut": [1, 0, 1, 1, 0, 1, 1, 0],
                "id": [1, 1, 1, 2, 2, 3, 3, 3],
            },
            ["Hamiltonian, collapsed over censored cells"],
            {"censored": "y = above(cut == 1)", "clusterid": "id"},
        ),
        probability_counted_again,
    ),
    "censored under a falling transformation": (
        Case(
            f"(-ln(y)) ~ 1@i x@s; y@.5; {CHILD}",
            lambda rng: normals(rng, "i s"),
            CENSORED | {"x": np.divide(X, 3)},
            ["Metropolis, censored cells"],
            {"censored": "y = above(cut == 1)"},
        ),
        limits_ignored,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_stage_preserves_the_joint_distribution(name):
    found = joint.run(CASES[name][0], COUNT)
    assert max(found.values()) < joint.LIMIT, found


@pytest.mark.parametrize("name", CASES)
def test_a_fault_is_caught(monkeypatch, name):
    case, fault = CASES[name]
    fault(monkeypatch)
    found = joint.run(case, COUNT)
    assert max(found.values()) > joint.LIMIT, found
