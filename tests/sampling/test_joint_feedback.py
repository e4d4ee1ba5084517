"""The steps preserve the joint distribution of a feedback loop, and not without its Jacobian."""

import joint
from joint import A, B, Case, X, normals, variances

from facsem.model import zero_variances

LOOP = Case(
    "a ~ 1@i f@s x@t; f ~ a@u; b ~ 1@0 f@1; a ~~ f@r; a@v; f@1; b@1;"
    "PARAMETERS: i t ~ normal(0, 1); s u r ~ uniform(-0.9, 0.9); v ~ invgamma(3, 2);",
    lambda rng: (
        normals(rng, "i t") | variances(rng, "v") | {x: rng.uniform(-0.9, 0.9) for x in "sur"}
    ),
    {"a": A, "b": B, "x": X},
    ["Hamiltonian, collapsed", "Gaussian rows"],
    {"latent": "f"},
)
REPLICATES = 1000


def test_every_stage_preserves_the_joint_distribution():
    assert max(joint.run(LOOP, REPLICATES).values()) < joint.LIMIT


def test_the_equations_taken_as_regressions_are_caught(monkeypatch):
    monkeypatch.setattr(zero_variances, "reduced_form", lambda model: model)
    assert max(joint.run(LOOP, REPLICATES).values()) > joint.LIMIT
