"""Outcomes drawn anew for the fitted rows, from the posterior or from the prior."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Ints, Matrix, Vector
from facsem.model.recording import limits_of_rows
from facsem.model.simulation import simulate
from facsem.model.structure import Model, Point, Variable
from facsem.results.prediction.completed import completed_draws
from facsem.results.prediction.series_replicates import replicated_series
from facsem.sampling.run import Run

_PREDICTOR_DRAWS = 20


def observed_units(model: Model, variable: Variable) -> Ints:
    first = model.design.levels[variable.level].first
    return first[~(variable.gate or variable).unknown[first]]


def recorded_values(model: Model, variable: Variable) -> Vector:
    """Return what the replicates are to be compared with."""
    values = evaluate(variable.value, model.observed | {variable.column: variable.recorded})
    return np.asarray(values[observed_units(model, variable)])


def _predictors(run: Run) -> Iterator[Point]:
    """Cycle through the observed predictors, with their unknown parts from the posterior."""
    model = run.model
    own = {u for s in model.submodels if s.automatic for u in (s.variable.column, *s.responses)}
    used: list[Expr] = [
        t.value
        for s in model.submodels
        if not s.automatic
        for e in s.equations
        for t in e.all_terms
    ]
    used += [lag.source for lag in model.lags]
    return cycle(
        completed_draws(run, _PREDICTOR_DRAWS, [u for u in leaves("column", *used) if u in own])
    )


def replicates(run: Run, draws: Matrix, variables: Sequence[Variable], stream: int) -> list[Matrix]:
    """Simulate each variable at each draw of the parameters, with new latents and effects."""
    model, rng = run.model, run.settings.generator(5, stream)
    outcomes = tuple(each for each in model.in_order if not each.automatic)
    equations = {equation for each in outcomes for equation in each.equations}
    blocks = tuple(each for each in model.blocks if each.equations[0] in equations)
    alone = replace(
        model,
        submodels=outcomes,
        order=tuple(each.variable.name for each in outcomes),
        blocks=blocks,
    )
    units = [observed_units(model, each) for each in variables]
    limits = [
        limits_of_rows(model, x, rng)[:, own] for x, own in zip(variables, units, strict=True)
    ]
    found = [np.empty((len(draws), each.size)) for each in units]
    if model.lags:
        batches = np.array_split(np.arange(len(draws)), min(len(draws), _PREDICTOR_DRAWS))
        for batch, given in zip(batches, _predictors(run), strict=False):
            given = given | dict(
                zip(model.parameters, draws[batch].T[..., None, None], strict=True)
            )
            with np.errstate(all="ignore"):
                point = replicated_series(alone, given, batch.size, int(rng.integers(2**62)))
            for table, variable, own in zip(found, variables, units, strict=True):
                table[batch] = evaluate(variable.value, point)[:, own]
    else:
        for k, (row, given) in enumerate(zip(draws, _predictors(run), strict=False)):
            given = given | dict(zip(model.parameters, row, strict=True))
            with np.errstate(all="ignore"):
                point = simulate(alone, given, model.design, rng)
            for table, variable, own in zip(found, variables, units, strict=True):
                table[k] = evaluate(variable.value, point)[own]
    return [np.clip(table, *own, out=table) for table, own in zip(found, limits, strict=True)]
