"""Ridge priors for the regressions that only serve imputation, where rows are too few for them.

With nearly as many slopes as rows, weak priors let a regression fit the completed data exactly. Its
residual variance falls to zero, and the imputations wander. So all slopes of such a regression
share one budget of explained variance, as in ridge regression. Predictors that the data
single out beyond doubt keep a weak prior, since shrinking those would bias the imputations most.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Matrix, Vector
from facsem.errors import listed
from facsem.model.priors import distributions
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Block, Equation, Model, Prior, Submodel

_FEWEST_SLOPES = 5
_ROWS_PER_SLOPE = 4
_ROWS_PER_CATEGORICAL_SLOPE = 6  # a category says less than a number, and is sooner separated
_CLEAR_T = 4.0  # a predictor with this t statistic is not shrunk
_SHARED_VARIANCE = 0.25  # what the others explain, a priori, of the variance that the clear leave
_VARIANCE_DF = 4  # the prior of the residual variance is worth so many rows


def _slopes(equation: Equation) -> dict[Expr, Expr]:
    return {
        t.coefficient: t.value for t in equation.terms if t.value.by_row and t.coefficient.varies
    }


def _informative_units(submodel: Submodel, model: Model) -> np.ndarray:
    """Return the first row of each unit in which the variable is observed; of all, if latent."""
    variable = submodel.variable
    units = model.design.levels[variable.level].first
    return units if variable.is_latent else units[~variable.unknown[units]]


def shrunk_submodels(model: Model) -> list[Submodel]:
    """Return the regressions to shrink, among those that the script did not write.

    If one has too few rows, all of its level are shrunk, so that the order of the variables matters
    little. One that only has too few rows outside its commonest category is shrunk alone.
    """
    unwritten = [s for s in model.submodels if s.automatic or s.heading == "implied"]
    levels, sparse = set[int](), set[Submodel]()
    for submodel in [] if model.has_blimp_defaults else unwritten:
        variable, slopes = submodel.variable, len(_slopes(submodel.equations[0]))
        seen = variable.values[_informative_units(submodel, model)]
        if slopes < _FEWEST_SLOPES or not seen.size:
            continue
        needed = _ROWS_PER_CATEGORICAL_SLOPE if variable.categories else _ROWS_PER_SLOPE
        if seen.size < needed * slopes:
            levels.add(variable.level)
        if (
            variable.categories
            and seen.size - np.unique(seen, return_counts=True)[1].max() < slopes
        ):
            sparse.add(submodel)
    return [
        s
        for s in unwritten
        if (s.variable.level in levels or s in sparse) and _slopes(s.equations[0])
    ]


def with_shrinkage(model: Model, remarks: Remarks) -> Model:
    """Add the ridge priors, and start their parameters afresh. The model must have start values."""
    if not (shrunk := shrunk_submodels(model)):
        return model
    given = {value for prior in model.priors for value in prior.parameters}
    found = [
        (prior, start)
        for submodel in shrunk
        for equation in submodel.equations
        for prior, start in _ridge(submodel, equation, model)
        if prior.parameters[0] not in given
    ]
    remarks.notes.append(
        f"The data have too few rows or clusters for so many variables, so the regressions that "
        f"impute {listed([each.variable.name for each in shrunk])} are shrunk by a ridge prior. "
        "Weak associations are pulled towards zero; fewer variables would need less of that."
    )
    return replace(
        model,
        priors=(*model.priors, *(prior for prior, _ in found)),
        start=model.start | {prior.parameters[0]: start for prior, start in found},
    )


def _ridge(submodel: Submodel, equation: Equation, model: Model) -> Iterator[tuple[Prior, float]]:
    """Yield the prior and the start value of each slope and of the residual variance."""
    units, slopes = _informative_units(submodel, model), _slopes(equation)
    table = np.array([evaluate(value, model.start) for value in slopes.values()])
    is_binary = ((table == table.min(1)[:, None]) | (table == table.max(1)[:, None])).all(axis=1)
    scales = np.where(is_binary, np.ptp(table, axis=1) / 2, table.std(axis=1))
    scales[scales == 0] = 1.0
    outcome = evaluate(equation.left, model.start)[units]
    clear, unexplained = _clear_predictors(table[:, units], outcome)
    # A latent response and a log mean have a residual of about unit variance.
    whole = float(outcome.var()) or 1.0 if equation.variance.varies else 1.0
    rest = whole * unexplained if equation.variance.varies else 2.0
    for k, (slope, scale) in enumerate(zip(slopes, scales, strict=True)):
        if k in clear:
            variance, text = max(whole, rest), "normal(0, 1) when standardized"
        else:
            variance, text = _SHARED_VARIANCE * rest / len(slopes), "normal, as a ridge about 0"
        yield replace(distributions.centred_normal(slope, variance / scale**2), text=text), 0.0
    if equation.variance.op == "parameter":
        typical = (1 - _SHARED_VARIANCE) * rest
        prior = distributions.inverse_wishart(
            Block((equation,)), _VARIANCE_DF * typical, _VARIANCE_DF
        )
        yield replace(prior, text=f"inverse gamma, worth {_VARIANCE_DF} rows"), whole


def _clear_predictors(table: Matrix, outcome: Vector) -> tuple[list[int], float]:
    """Select predictors forwards. Also return the share of the variance that they leave."""
    table, rest = table - table.mean(axis=1, keepdims=True), outcome - outcome.mean()
    floor, whole, chosen = 1e-8 * (table**2).sum(axis=1), float(rest @ rest), list[int]()
    while (df := rest.size - len(chosen) - 2) > _CLEAR_T**2 / 2 and rest @ rest > 1e-6 * whole:
        lengths = (table**2).sum(axis=1)
        gains = (table @ rest) ** 2 / np.where(lengths > floor, lengths, np.inf)
        best = int(gains.argmax())
        if gains[best] * df <= _CLEAR_T**2 * (rest @ rest - gains[best]):
            break
        direction = table[best] / math.sqrt(lengths[best])
        table = table - np.outer(table @ direction, direction)
        rest = rest - (rest @ direction) * direction
        chosen.append(best)
    return chosen, max(float(rest @ rest) / whole, 0.01) if whole else 1.0
