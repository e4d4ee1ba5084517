"""A sweep over several groups preserves their joint distribution, as in `joint.py`."""

from dataclasses import replace

import joint
import numpy as np
import pandas as pd
import pytest
from joint import BINARY, ORDINAL, A, B, C, Case, X, normals, ordered, variances

from facsem.analysis import analyse
from facsem.language.keywords import model_commands
from facsem.model.simulation import simulate
from facsem.sampling.density.layout import layouts_of
from facsem.sampling.parts import Template
from facsem.sampling.planning import joining, plan
from facsem.sampling.planning.parameter_moves import conditional_move
from facsem.sampling.planning.plan import new_state
from facsem.sampling.planning.planner import choose_stages
from facsem.sampling.settings import Settings
from facsem.sampling.steps import slot_step


def in_groups(sizes, **columns):
    """The first so many cells of each column, for each group."""
    rows = [k for size in sizes for k in range(size)]
    groups = [name for name, size in zip("pqr", sizes, strict=False) for _ in range(size)]
    return {name: np.array(values)[rows] for name, values in columns.items()} | {"g": groups}


def own(values, *groups):
    return {f"{name} [{g}]": value for g in groups for name, value in values().items()}


def one_threshold_shared(rng):
    *lower, upper = ordered(rng, "a b c").values()
    first, second = rng.permutation(lower)
    return {"s [p]": first, "s [q]": second, "t": upper} | own(lambda: normals(rng, "l"), "p", "q")


FACTOR = Case(
    "f -> a@1 b@l c@k; a ~ 1@0; b ~ 1@i; c ~ 1@0; f ~ 1@m; a@1; b@1; c@1; f@w;"
    "PARAMETERS: l i m ~ normal(0, 1); k ~ normal(k0, 0.5); k0 ~ normal(0, 1);"
    "w ~ invgamma(3, 2); EQUAL: l i k0;",
    lambda rng: (
        (common := normals(rng, "l i k0"))
        | own(lambda: normals(rng, "m") | variances(rng, "w"), "p", "q", "r")
        | own(lambda: {"k": rng.normal(common["k0"], 0.5**0.5)}, "p", "q", "r")
    ),
    in_groups([6, 4, 5], a=A, b=B, c=C),
    ["Hamiltonian, collapsed"],
    {"latent": "f"},
)
ITEMS = (
    "f -> o@1 d@l; f ~ 1@0; f@1; o ~ 1@i; d ~ 1@0; o | t1@0 t2@s t3@t; {}"
    "PARAMETERS: l i ~ normal(0, 1); s t ~ uniform(0, 2); {} EQUAL: l i s t;"
)
CASES = {
    "factor": FACTOR,
    "thresholds": Case(
        ITEMS.format("MODEL[q]: o@v;", "v ~ invgamma(3, 2);"),
        lambda rng: (
            normals(rng, "l i") | ordered(rng, "s t") | own(lambda: variances(rng, "v"), "q")
        ),
        in_groups([6, 5], o=ORDINAL, d=BINARY),
        ["Cowles block", "Hamiltonian, collapsed"],
        {"latent": "f", "ordinal": "o d"},
    ),
    "one threshold": Case(
        "o ~ 1@0 x@l; o | t1@0 t2@s t3@t; PARAMETERS: l ~ normal(0, 1); s t ~ uniform(0, 2);"
        "EQUAL: t;",
        one_threshold_shared,
        in_groups([6, 6], o=ORDINAL, x=X),
        ["Cowles block"],
        {"ordinal": "o"},
    ),
    "unlike plans": Case(
        "o ~ 1@i x@l; o | t1@0 t2@s t3@t; MODEL[q]: a ~ 1@0 o.latent*o.latent@0.3; a@1;"
        "PARAMETERS: l i ~ normal(0, 1); s t ~ uniform(0, 2); EQUAL: l i s t;",
        lambda rng: normals(rng, "l i") | ordered(rng, "s t"),
        in_groups([6, 6], o=ORDINAL, x=X, a=A),
        ["Cowles block", "Hamiltonian, by rows"],
        {"ordinal": "o"},
    ),
    "unmatched": Case(
        "a ~ 1@i; b ~ 1@j; a@1; b@1; MODEL[q]: a ~~ b@0.6;"
        "PARAMETERS: i j ~ normal(0, 1); EQUAL: i j;",
        lambda rng: normals(rng, "i j"),
        in_groups([4, 6], a=A, b=B),
        ["Hamiltonian, from cross-products"],
    ),
    "clusters and a logit": Case(
        "logit(d) ~ 1@i x@s; d[id]@v; PARAMETERS: i s ~ normal(0, 1); v ~ invgamma(3, 2);"
        "EQUAL: s v;",
        lambda rng: (
            normals(rng, "s") | variances(rng, "v") | own(lambda: normals(rng, "i"), "p", "q")
        ),
        in_groups([6, 4], d=BINARY, x=X) | {"id": [1, 1, 1, 2, 2, 2, 3, 3, 4, 4]},
        ["Pólya-gamma weights", "Hamiltonian, collapsed by clusters"],
        {"ordinal": "d", "clusterid": "id", "fixed": "x"},
    ),
}


def largest_z(case, count=1500):
    rng, commands = np.random.default_rng(20261224), {"group": "g", **case.commands}
    groups = analyse(model_commands(case.text), pd.DataFrame(case.columns), commands).groups
    models = [each.model for each in groups]
    stages = choose_stages(layouts_of(models))
    assert set(case.methods) <= {entry.method for stage in stages for entry in stage.values()}
    assert any(len(stage) == len(models) for stage in stages)
    template = Template.of(layouts := layouts_of(models), [[] for _ in models], Settings(1))

    def exact_draw():
        values = case.prior(rng)
        assert set(values) == {each.key for model in models for each in model.parameters}
        given = [m.start | {x: values[x.key] for x in m.parameters} for m in models]
        points = [simulate(m, each, m.design, rng) for m, each in zip(models, given, strict=True)]
        return new_state(template.sweeps, points, rng)

    def statistics(states):
        for layout in layouts:
            for state in states:
                state.select(layout.part)
            yield joint.statistics(layout, states)

    with np.errstate(all="ignore"):
        joint.tune(template.chain.steps, exact_draw())
        before = [exact_draw() for _ in range(count)]
        after = [joint.after(template.chain.steps, each) for each in before]
        change = np.vstack([*statistics(after)]) - np.vstack([*statistics(before)])
    assert np.mean([(a.values != b.values)[0] for a, b in zip(after, before, strict=True)]) > 0.5
    change = change[abs(change).max(axis=1) > 1e-9]
    return abs(change.mean(axis=1) / change.std(axis=1)).max() * np.sqrt(count)


@pytest.mark.parametrize("name", CASES)
def test_the_sweep_preserves_the_joint_distribution(name):
    assert largest_z(CASES[name]) < joint.LIMIT


def test_so_does_one_that_moves_shared_and_own_parameters_apart(monkeypatch):
    monkeypatch.setattr(joining, "_MOST_JOINED", 0)
    assert largest_z(FACTOR) < joint.LIMIT


def test_a_group_that_repeats_its_move_leaves_the_shared_parameters_alone():
    data = pd.DataFrame(FACTOR.columns)
    groups = analyse(model_commands(FACTOR.text), data, {"group": "g", "latent": "f"}).groups
    layouts = layouts_of([each.model for each in groups])
    stage = {x.part: conditional_move(x, plan.ordered(x.parameter_slots)) for x in layouts}
    stage[0] = replace(stage[0], steps=[*stage[0].steps] * 2)
    together, alone = joining.compiled(layouts, stage)[0].steps
    shared = {each.key for each in layouts[0].space.shared}
    assert shared <= {*together.places} and shared.isdisjoint(alone.places)


def test_a_joint_step_that_forgets_a_group_is_caught(monkeypatch):
    def without_the_last(densities, parts, positions):
        target = join(densities, parts, positions)
        return target._replace(pieces=target.pieces[: max(len(parts) - 1, 1)])

    join = slot_step.join
    monkeypatch.setattr(slot_step, "join", without_the_last)
    assert largest_z(FACTOR, 500) > joint.LIMIT


def test_a_shared_parameter_that_one_group_moves_alone_is_caught(monkeypatch):
    monkeypatch.setattr(joining, "_holding", lambda entry, held: entry)
    assert largest_z(CASES["unmatched"], 500) > joint.LIMIT
