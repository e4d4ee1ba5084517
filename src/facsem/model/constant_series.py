"""Clusters whose outcome does not vary, in a model that gives each cluster its own variance.

The normal likelihood of equal values grows without bound as their variance falls to 0, so one such
cluster would take over the distribution of the variances. Equal records only say that the variance
is too small to be seen. So each of the cluster's squared residuals is raised by what its variance
lacks of a floor, and the likelihood then peaks at that floor.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, column, evaluate, exp, leaves
from facsem.arrays import Mask, Vector
from facsem.data.design import Level
from facsem.errors import listed
from facsem.levels import is_above
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Equation, Model, Variable

_NEARLY_ALL = 0.9  # of a cluster's values
_FAR_BELOW = 0.25  # of the least variance of the other clusters
_FEWEST_TO_NAME = 5  # equal values, where they only weaken an autoregression


def with_variance_floors(model: Model, remarks: Remarks) -> Model:
    """Put a floor under the variances of constant clusters. The model must have start values."""
    known, added = dict(model.known), {}
    lagged = set(leaves("column", *(lag.source for lag in model.lags)))
    for submodel in model.submodels:
        variable, equation = submodel.variable, submodel.equations[0]
        if not variable.is_continuous or len(model.design.levels) == 1:
            continue
        effects = [v.level for v in model.latents if v.column in _columns(equation.log_scale)]
        if above := [level for level in effects if is_above(level, variable.level)]:
            clusters = _Clusters.of(equation, variable, model, min(above))
            floor = _floor(clusters, equation, model)
            if (raised := clusters.are_nearly_constant & (clusters.variances < floor)).any():
                symbol = column(f"the variance added to {variable.name}", variable.level)
                shortfall = np.where(raised, floor - clusters.variances, 0.0)
                known[symbol] = shortfall[clusters.level.index] * ~variable.unknown
                added[equation.response] = symbol
                remarks.warn(
                    f"{_listed(variable, clusters, raised)} A variance of 0 would distort the "
                    f"others', so it counts as {floor:.3g} there, the least that these data can "
                    "show. If the values are not real answers, leave them out with FILTER."
                )
        elif variable.column in lagged and not model.lag_origins.keys().isdisjoint(
            _columns(equation.mean)
        ):
            clusters = _Clusters.of(equation, variable, model, 1)
            if (constant := (clusters.variances == 0) & (clusters.counts >= _FEWEST_TO_NAME)).any():
                remarks.warn(
                    f"{_listed(variable, clusters, constant)} Such a series says nothing of its "
                    "dynamics, and lowers the residual variance. If the values are not real "
                    "answers, leave them out with FILTER."
                )
    return replace(model, known=known, start=model.start | known, added_variances=added)


def _columns(value: Expr) -> list[Expr]:
    return leaves("column", value)


@dataclass(frozen=True)
class _Clusters:
    """Summaries of one outcome's observed values in each cluster."""

    level: Level
    values: Vector  # for each row; NaN where missing, or where it repeats its unit's value
    counts: Vector
    variances: Vector  # NaN with fewer than two values
    are_nearly_constant: Mask  # all values are equal, but for one or for a tenth of them

    @classmethod
    def of(cls, equation: Equation, variable: Variable, model: Model, number: int) -> "_Clusters":
        level, units = model.design.levels[number], model.design.levels[variable.level].first
        values = np.full(len(model.design), np.nan)
        values[units] = model.observed.get(equation.response, variable.values)[units]
        counts = level.totals(~np.isnan(values))
        ties = pd.DataFrame({"cluster": level.index, "value": _rounded(values)}).value_counts()
        most = ties.groupby("cluster").max().reindex(range(len(level)), fill_value=0).to_numpy()
        variances = _variances(values, level) * (most < counts)
        nearly = (most >= 2) & (most >= np.minimum(counts - 1, _NEARLY_ALL * counts))
        return cls(level, values, counts, variances, nearly)


def _rounded(values: Vector) -> Vector:
    """Round away floating-point error, so that equal means of items compare as equal."""
    unit = 1e-9 * float(np.nanstd(values))
    return np.asarray(np.round((values - np.nanmin(values)) / unit) * unit) if unit else values


def _variances(values: Vector, level: Level) -> Vector:
    squares = level.totals(np.nan_to_num((values - level.means(values)) ** 2))
    counts = level.totals(~np.isnan(values))
    return np.asarray(squares / np.where(counts > 1, counts - 1, np.nan))


def _floor(clusters: _Clusters, equation: Equation, model: Model) -> float:
    """Return the larger of the rounding variance, step^2 / 12, and the least cluster variance.

    The second serves for recordings too fine for rounding to explain equal values. It leaves out
    the smaller clusters, whose variances can be tiny by chance, and nearly constant ones that lie
    far below all others.
    """
    values = clusters.values
    steps = np.diff(np.unique(_rounded(values)[~np.isnan(values)]))
    rounding = float(steps.min()) ** 2 / 12 if steps.size else 0.0
    varying = clusters.variances > 0
    if not varying.any():
        return rounding
    slope = evaluate(exp(equation.log_jacobian), model.start)
    residuals = np.where(np.isnan(values), np.nan, evaluate(equation.residual, model.start) / slope)
    variances = np.fmin(clusters.variances, _variances(residuals, clusters.level))
    chosen = varying & (clusters.counts >= np.median(clusters.counts[varying]))
    if (ordinary := chosen & ~clusters.are_nearly_constant).any():
        chosen &= variances >= _FAR_BELOW * variances[ordinary].min()
    return max(rounding, float(variances[chosen].min()))


def _listed(variable: Variable, clusters: _Clusters, chosen: Mask) -> str:
    """Return the sentence that names the constant clusters in a warning."""
    level, is_constant = clusters.level, clusters.variances == 0
    parts = [
        f"{state} within {level.name} {listed(level.ids[own].tolist(), 10)}"
        for state, own in (
            ("never varies", chosen & is_constant),
            ("is all but constant", chosen & ~is_constant),
        )
        if own.any()
    ]
    return f"'{variable.name}' {', and '.join(parts)}."
