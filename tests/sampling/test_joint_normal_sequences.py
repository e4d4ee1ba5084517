"""Joint-distribution tests of the steps for jointly normal models.

A script cannot name the priors of such a model, so they are replaced here. The coefficients'
stand-in is not their prior, and a variance has none, so the tests against the exact prior matter.
"""

from dataclasses import replace
from functools import cache

import joint
import numpy as np
import pandas as pd
import pytest
from helpers import build, survey
from joint import BINARY, NOMINAL, ORDINAL, A, Case, X

import facsem
from facsem.algebra.expressions import ZERO, log
from facsem.model.structure import Prior
from facsem.sampling.density.sequences import PriorTape
from facsem.sampling.steps import normal_sequence

_ = np.nan
MODELS = {
    "rows": (
        "FCS: x a o n",
        {"x": X, "a": A, "o": ORDINAL, "n": NOMINAL},
        {"fixed": "x", "ordinal": "o", "nominal": "n"},
    ),
    "clusters": (
        "FCS: a o w",
        {
            "id": [1, 1, 2, 2, 2, 3, 4, 4],
            "a": [*A, 0.5, 1.4],
            "o": [*BINARY, 2, 0],
            "w": [0, 0, 1, 1, 1, _, 1, 1],
        },
        {"clusterid": "id", "ordinal": "o w"},
    ),
}


@cache
def model_of(name):
    text, columns, commands = MODELS[name]
    model = build(text, pd.DataFrame(columns), **commands)
    tops = {each.thresholds[-1] for each in model.submodels if each.thresholds}
    priors = []
    for value, parameter in model.parameters.items():
        if parameter.role == "coefficient":
            priors.append(Prior((value,), -value * value, "", scores=(1.1 * (value - 0.2),)))
        elif parameter.role == "variance":
            priors.append(Prior((value,), -4 * log(value) - 2 / value, ""))
        else:  # the gaps between thresholds are standard exponential
            priors.append(Prior((value,), -value if value in tops else ZERO, ""))
    return replace(model, priors=tuple(priors))


def largest_z(patch, name, count):
    model = model_of(name)

    def prior(rng):
        found = {
            value.key: 2 / rng.gamma(3) if each.role == "variance" else rng.normal(0, 0.5**0.5)
            for value, each in model.parameters.items()
        }
        for cuts in (each.thresholds[1:] for each in model.submodels):
            heights = rng.exponential(size=len(cuts)).cumsum()
            found |= {cut.key: height for cut, height in zip(cuts, heights, strict=True)}
        return found

    patch.setattr(joint, "build", lambda *_: model)
    return joint.run(Case("", prior, {}, ["sequence of regressions"]), count)


@pytest.mark.parametrize("name", MODELS)
def test_every_stage_preserves_the_joint_distribution(monkeypatch, name):
    found = largest_z(monkeypatch, name, 1200)
    assert max(found.values()) < joint.LIMIT, found


def after_init(patch, step, spoil):
    start = step.__init__
    patch.setattr(step, "__init__", lambda self, *parts: start(self, *parts) or spoil(self))


def prior_ignored(patch):
    after_init(patch, PriorTape, lambda self: setattr(self, "_terms", self._terms[:0]))


def no_jacobian_or_proposal_term(patch):
    def spoil(step):
        step._responses[:, 1] += 3

    after_init(patch, normal_sequence.Regressions, spoil)
    patch.setattr(normal_sequence.Cells, "adapt", lambda x, *_: setattr(x, "_is_searching", True))


@pytest.mark.parametrize(
    ("name", "fault", "methods"),
    [
        ("rows", no_jacobian_or_proposal_term, ["regressions", "cells"]),
        ("clusters", prior_ignored, ["regressions", "cells", "interwoven"]),
    ],
)
def test_a_fault_is_caught(monkeypatch, name, fault, methods):
    fault(monkeypatch)
    found = largest_z(monkeypatch, name, 400)
    for method in methods:
        assert max(z for stage, z in found.items() if method in stage) > joint.LIMIT, found


@pytest.mark.parametrize(
    ("text", "commands", "is_taken"),
    [
        ("FCS: x m o g w", {"ordinal": "o", "nominal": "g", "fixed": "w"}, True),
        ("FCS: x m o", {"ordinal": "o", "clusterid": "id"}, True),
        ("FCS: x m o", {"count": "o"}, False),
        ("FCS: x m", {"clusterid": "id item"}, False),
        ("y ~ x m", {}, False),
    ],
)
def test_only_a_jointly_normal_model_gets_these_steps(text, commands, is_taken):
    data = survey(missing=0.1).assign(id=np.arange(200) // 10, item=np.arange(200) % 10)
    plan = facsem.Model(text, data, **commands).plan()
    assert ("sequence of regressions" in plan) == is_taken
    assert not (is_taken and "Hamiltonian" in plan)
