"""Each cluster's own intercepts, slopes and residual variances."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import evaluate, exp, leaves, total, unnamed, walk
from facsem.errors import FacsemError
from facsem.model.structure import Model, Quantity
from facsem.results.assessment.implied import names_of
from facsem.results.prediction.cluster_draws import cluster_draws
from facsem.sampling.diagnostics import Summary
from facsem.sampling.run import Run

_DRAWS = 2000


def _own_parameters(model: Model) -> Iterator[Quantity]:
    """Yield what an equation of the rows holds constant within a cluster."""
    names = {x: name for x, name in names_of(model).items() if not x.level}
    for submodel in (s for s in model.submodels if not (s.automatic or s.variable.level)):
        for equation in submodel.equations:
            mean, name = unnamed(equation.mean), equation.name
            constant = total(t.coefficient * t.value for t in equation.terms if t.value.level)
            yield Quantity(name, "coefficient", "intercept", constant)
            predictors = (x for x in walk([mean], names.__contains__) if x in names)
            slopes = {x: derivative(mean, x) for x in predictors}
            yield from (Quantity(name, "coefficient", names[x], v) for x, v in slopes.items())
            yield Quantity(name, "variance", "", equation.variance * exp(2 * equation.log_scale))


def cluster_parameters(run: Run) -> pd.DataFrame:
    model = run.model
    latents = {each.column for each in model.latents}
    rows = [
        x
        for x in _own_parameters(model)
        if x.value.level and latents & {*leaves("column", x.value)}
    ]
    if not rows:
        raise FacsemError(
            "no intercept, slope or variance of this model differs between clusters; summary() "
            "has those that all share"
        )
    model.design.require_nested("cluster_parameters()")
    level, drawn = model.design.series, cluster_draws(run, _DRAWS)
    point = {key: x[level.first] for key, x in model.observed.items()} | drawn
    draws = np.hstack([evaluate(each.value, {**point, **run.layout.held}) for each in rows])
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    columns = np.array([median, draws.mean(axis=0), draws.std(axis=0, ddof=1), lower, upper])
    table = pd.DataFrame(columns.T.reshape(-1, 5), columns=Summary._fields[:5])
    keys = [(x.outcome, x.kind, x.term) for x in rows] * len(level)
    table = pd.DataFrame(keys, columns=["outcome", "kind", "term"]).join(table)
    return table.set_axis(level.ids.repeat(len(rows)))
