"""Joint-distribution tests of single steps, after Geweke (2004).

Parameters from the prior, with every variable simulated from them, are an exact draw from the
posterior given the cells that count as observed. A valid step leaves that joint distribution as it
is, so any function of parameters, unknowns and data has the same mean before and after it. The
replicates are independent, so the paired differences give a plain z-test with no autocorrelation
to estimate. The priors are drawn by the test's own code, which checks their densities too.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import combinations
from unittest import mock

import numpy as np
import pandas as pd
from helpers import build

from facsem.algebra.expressions import evaluate, slot
from facsem.model.simulation import simulate
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import latent_planner
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.planning.planner import choose_steps

LIMIT = 4.4  # about one in 100,000 honest statistics is beyond it
REPEATS = 3  # of a step on each replicate, so that its errors add up

# Columns of data, of which only the categories and the missing cells matter.
_ = np.nan
X = [-1.2, 0.3, 0.9, -0.4, 1.5, 0.1]
A, B, C = [0.3, _, 1.1, -0.7, _, 0.2], [_, 0.8, -0.2, 1.3, _, -1.0], [1.0, -0.5, 0.4, _, 0.6, -1.4]
ORDINAL, BINARY, NOMINAL = [1, 2, _, 3, 4, _], [0, 1, 1, _, 0, 1], [1, _, 2, 3, _, 1]


def normals(rng, names, variance=1.0):
    return {name: rng.normal(0, variance**0.5) for name in names.split()}


def variances(rng, names):
    """invgamma(3, 2)"""
    return {name: 2 / rng.gamma(3) for name in names.split()}


def ordered(rng, names):
    """Independent uniform(0, 2) thresholds, given that they are in order."""
    return dict(zip(names.split(), np.sort(rng.uniform(0, 2, len(names.split()))), strict=True))


@dataclass
class Case:
    text: str
    prior: Callable  # from a generator to a value for each parameter, by name
    columns: dict  # of data with the right categories and the missing cells
    methods: list  # that the plan must hold
    commands: dict = field(default_factory=dict)
    sampler: str = "auto"
    noncentred: bool = False  # whether latents may follow the parameters, in place of other steps
    draws: dict = field(default_factory=dict, init=False)  # exact ones, by their number


def stages(layout, entries):
    """Each entry alone, except that one that integrates out latents goes with their next draw."""
    latents, weights, waiting = set(layout.latents), [], []
    for entry in entries:
        if entry.method == "Pólya-gamma weights":  # no part of an exact draw, so drawn each time
            weights.append(entry)
            continue
        waiting.append(entry)
        if entry.method.startswith("Gaussian") or not any(
            latents & set(e.integrated) for e in waiting
        ):
            yield weights + waiting
            waiting = []
    assert not waiting


def _exact_point(case, model, rng):
    values = case.prior(rng)
    assert set(values) == {each.key for each in model.parameters}
    given = model.start | {each: values[each.key] for each in model.parameters}
    point = simulate(model, given, model.design, rng)
    # The censored cells stay the same ones, and show on which side of their limits they lie.
    for each in (each for each in model.variables.values() if each.censoring):
        point[each.side] = each.censored * np.sign(point[each.column] - point[each.limit])
    return point


def _exact_draws(case, model, whole, count, rng):
    """States at exact draws. Simulating takes the longest, so a case keeps them for its faults."""
    if count not in case.draws:
        own = np.random.default_rng(20261221)
        points = [_exact_point(case, model, own) for _ in range(count)]
        case.draws[count] = {key: np.array([each[key] for each in points]) for key in points[0]}
    draws = case.draws[count]
    return [whole.state({key: draws[key][k] for key in draws}, rng) for k in range(count)]


def statistics(layout, states):
    """Bounded functions of each state, a row for each function."""
    values, z = np.array([s.values for s in states]), np.array([s.flat for s in states])
    known = {slot(i): values[:, [i]] for i in range(values.shape[1])}
    known |= {v.column: v.values - layout.offsets.get(v.column, 0) for v in layout.model.fixed}
    for each, level in layout.storage.addresses:
        if each.op == "column" and each.level == level:
            known[each] = z[:, layout.storage.span(each, level)][
                :, layout.model.design.levels[level].index
            ]
    parameters = [np.tanh(evaluate(each, known)) for each in layout.coordinates.values.values()]
    residuals = [
        value * (layout.counted(submodel) if submodel in layout.discrete else 1)
        for submodel in layout.model.submodels
        for value in submodel.family.residuals(submodel).values()
    ]
    # The code of a missing category that predicts nothing is not kept up; its response is.
    idle = {each.variable.column for each in layout.model.submodels if not layout.predicts(each)}
    idle -= {*layout.unknown, *layout.censored}
    unknowns = [
        each for each in layout.model.start if each in layout.changing - idle and each in known
    ]
    unknowns += [layout.continuous[each].variable.side for each in layout.censored]
    cells = [np.tanh(evaluate(each, known)) for each in layout.lower_all([*residuals, *unknowns])]
    parts = [*parameters, *cells]
    parts += [each**2 for each in parts]
    parts += [a * b for group in (parameters, cells) for a, b in combinations(group, 2)]
    if layout.model.design.times is not None or len(layout.model.design.levels) > 1:
        parts += [a * np.roll(b, 1, axis=1) for a in cells for b in cells]  # neighbouring rows
    return np.array([each.mean(axis=1) for each in parts])


def run(case, count=2500, method=""):
    """The largest z statistic of each stage of the plan that has this method, by its name."""
    rng = np.random.default_rng(1)
    layout = Layout(build(case.text, pd.DataFrame(case.columns), **case.commands))
    with mock.patch.object(
        latent_planner,
        "suits_noncentring",
        latent_planner.suits_noncentring if case.noncentred else lambda *_: False,
    ):
        entries = choose_steps(layout, case.sampler)
    assert set(case.methods) <= {each.method for each in entries}, [e.method for e in entries]
    every = layout.storage.derived  # are left up to date, for the next stage that tunes
    steps = [Sweep(layout, stage, every).steps for stage in stages(layout, entries)]
    whole = Sweep(layout, entries)
    found = {}
    with np.errstate(all="ignore"):
        tuning, *before = _exact_draws(case, layout.written, whole, count + 1, rng)
        tune([step for stage in steps for step in stage], tuning)
        reference = statistics(layout, before)
        for number, (stage, own) in enumerate(zip(stages(layout, entries), steps, strict=True)):
            name = f"{number}: {' + '.join(each.method for each in stage)}"
            if method not in name:
                continue
            change = statistics(layout, [after(own, state) for state in before]) - reference
            assert np.mean(abs(change).max(axis=0) > 1e-9) > 0.3, "the step hardly ever moves"
            change = change[abs(change).max(axis=1) > 1e-9]
            z = change.mean(axis=1) / change.std(axis=1) * np.sqrt(count)
            found[name] = abs(z).max()
    return found


def tune(steps, state):
    for step in steps:
        step.precompute(state)
        step.find_mode(state)
        step.run(state)
    for done in range(60):
        for step in steps:
            step.adapt(state, done, 60)
            step.run(state)


def after(steps, state):
    state = deepcopy(state, {id(state.rng): state.rng})
    for step in steps:
        step.precompute(state)
    for _ in range(REPEATS):
        for step in steps:
            step.run(state)
    return state
