"""Average marginal effects of predictors, on each outcome's own scale, over the fitted rows."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, constant, evaluate, leaves, substitute
from facsem.model.structure import Model, Submodel
from facsem.results.prediction.completed import completed_draws
from facsem.results.prediction.expectations import expectations
from facsem.sampling.diagnostics import Summary, summarize
from facsem.sampling.run import Run

_DRAWS = 1000


def _changes(model: Model, value: Expr) -> Iterator[tuple[str, Expr]]:
    """Yield each predictor's slope, or if binary or nominal its categories' contrasts."""
    columns = set(leaves("column", value))
    effects = {
        s.variable.name
        for s in model.submodels
        if s.effect or (s.automatic and s.variable.is_latent)
    }
    for variable in (v for v in model.variables.values() if v.name not in effects):
        x, name = variable.column, variable.name
        if (
            x in columns
            and variable.categories
            and (variable.is_nominal or len(variable.levels) == 2)
        ):
            first, *others = (
                substitute(value, {x: constant(code)}) for code in variable.levels.codes
            )
            names = variable.dummy_codes() if variable.is_nominal else [name]
            yield from ((own, other - first) for own, other in zip(names, others, strict=True))
        elif x in columns:
            yield name, derivative(value, x)
        if variable.response() in columns:
            yield f"{name}.latent", derivative(value, variable.response())
    yield from (
        (lag.name, derivative(value, lag.column)) for lag in model.lags if lag.column in columns
    )


def marginal_effects(run: Run, outcomes: Sequence[Submodel]) -> pd.DataFrame:
    model = run.model
    changes = {
        (each.variable.name, category, predictor): (change, each.variable.level)
        for each in outcomes
        for category, value in expectations(model, each).items()
        for predictor, change in _changes(model, value)
    }
    weights = np.prod(
        [np.ones(len(model.design)), *(each.values for each in model.weights)], axis=0
    )

    def average(values: np.ndarray, level: int) -> float:
        units = model.design.levels[level].first
        return float(
            np.average(np.broadcast_to(values, weights.size)[units], weights=weights[units])
        )

    points = completed_draws(run, _DRAWS, [change for change, _ in changes.values()])
    draws = np.array(
        [[average(evaluate(x, point), level) for x, level in changes.values()] for point in points]
    )
    rows = [
        (*key, *summarize(own[None].copy())[:5]) for key, own in zip(changes, draws.T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["outcome", "category", "predictor", *Summary._fields[:5]])
