"""The joint-distribution tests of further families and of censoring, each with a fault to catch.

Data are simulated by a family's `sample`, and the steps use its `log_density`.
"""

from dataclasses import replace

import joint
import numpy as np
import pytest
from joint import ORDINAL, A, B, Case, X, normals, ordered, variances

from facsem.algebra.expressions import ONE
from facsem.model.families.beta import Beta
from facsem.model.families.cumulative_logit import CumulativeLogit
from facsem.model.families.student import Student
from facsem.model.families.zero_inflated import ZeroInflated
from facsem.sampling.steps import censored_cells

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
