"""What is reported of lagged models: stationarity, and effects standardized within each series."""

from collections.abc import Iterator, Sequence

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    leaves,
    product,
    shared,
    sqrt,
    statistic,
    summed,
    total,
)
from facsem.algebra.matrices import Rows, times
from facsem.model.structure import Model, Quantity

_LARGEST_COMPANION = 8


def _characteristic(matrix: Rows) -> list[Expr]:
    """Return det(z I - matrix) by its coefficients, highest power first (Faddeev-LeVerrier)."""
    size, found = len(matrix), [ONE]
    power: Rows = [[ZERO] * size for _ in range(size)]
    for k in range(1, size + 1):
        power = times(
            matrix,
            [[x + found[-1] * (i == j) for j, x in enumerate(row)] for i, row in enumerate(power)],
        )
        found.append(shared(total(power[i][i] for i in range(size)) * (-1 / k)))
    return found


def is_stable(matrix: Rows) -> Expr:
    """Return 1 if every eigenvalue is inside the unit circle, else 0 (Schur-Cohn recursion)."""
    coefficients, passes = _characteristic(matrix), []
    while len(coefficients) > 1:
        ratio = coefficients[-1] / coefficients[0]
        passes.append(call("lt", ratio * ratio, 1.0))
        coefficients = [
            shared(a - ratio * b)
            for a, b in zip(coefficients[:-1], coefficients[:0:-1], strict=True)
        ]
    return product(passes)


def _companion(model: Model) -> Rows | None:
    """Return the companion matrix of the lags, through the normal equations.

    Return None if it has nothing to estimate, or is too large.
    """
    means = {
        each.response: each.mean
        for block in model.blocks
        for each in block.equations
        if each.left is each.response
    }
    lags = [lag.column for lag in model.lags]
    rates: dict[Expr, list[Expr]] = {
        lag: [ONE if lag is each else ZERO for each in lags] for lag in lags
    }

    def rate(value: Expr) -> list[Expr]:
        if value not in rates:
            inner = means.get(value, ZERO)
            parts = [
                (derivative(inner, each), rate(each))
                for each in leaves("column", inner)
                if not each.level
            ]
            rates[value] = [
                shared(total(slope * row[k] for slope, row in parts)) for k in range(len(lags))
            ]
        return rates[value]

    matrix = [rate(lag.source) for lag in model.lags]
    is_dynamic = any(x.varies or x.by_row for row in matrix for x in row)
    return matrix if is_dynamic and len(lags) <= _LARGEST_COMPANION else None


def _squares_within(value: Expr) -> Expr:
    """Return each series' sum of squares about its own mean."""
    count, first = summed(ONE, 0, 1), summed(value, 0, 1)
    return call("max", summed(shared(value) * shared(value), 0, 1) - first * first / count, 0.0)


def _standardized(model: Model) -> Iterator[Quantity]:
    """Yield each series' slope times its own ratio of SDs, averaged over the series."""
    lags = {lag.column: lag.name for lag in model.lags}
    names = {each.column: each.name for each in model.variables.values() if not each.level} | lags
    normal = [each for s in model.submodels if not s.automatic for each in s.equations]
    for equation in (each for each in normal if any(each in b.equations for b in model.blocks)):
        columns = [each for each in leaves("column", equation.mean) if each in names]
        for predictor in columns if not equation.response.level and lags.keys() & columns else ():
            if (slope := derivative(equation.mean, predictor)).level:
                own = _squares_within(equation.left)
                ratio = call("mask", call("lt", 0.0, own), sqrt(_squares_within(predictor) / own))
                value = statistic("mean", 1, slope * ratio)
                yield Quantity(equation.name, "within_standardized", names[predictor], value)


def dynamic_rows(model: Model) -> Sequence[Quantity]:
    rows = list(_standardized(model)) if model.lags and len(model.design.levels) > 1 else []
    if model.lags and (matrix := _companion(model)):
        unstable = 1 - is_stable(matrix)
        share = statistic("mean", unstable.level, unstable) if unstable.by_row else unstable
        rows.append(Quantity("", "nonstationary", "share", share))
    return rows
