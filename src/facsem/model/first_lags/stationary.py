"""The stationary distribution of the first lags, given a series' own effects.

A series is taken to have run for 32 occasions before its first. That is the stationary law wherever
one exists and is reached by then, and it stays defined at a unit root and beyond. The lags are
jointly normal, and are stated one after another, each given those before it.
"""

from dataclasses import replace

import numpy as np

from facsem.algebra import matrices
from facsem.algebra.expansion import collected
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    constant,
    evaluate,
    exp,
    shared,
    substitute_all,
    total,
    unnamed,
)
from facsem.algebra.matrices import Rows, dot, identity, plus, times, transposed
from facsem.model.families.request import ARGUMENT
from facsem.model.first_lags.scales import Scales, lag_scales, with_scaled_lags
from facsem.model.first_lags.transition import Transition
from facsem.model.structure import FirstLag, Model

_DOUBLINGS = 5
_MOST_DYNAMIC_LAGS = 16  # the work grows with the cube
_JITTER = 1e-9  # keeps an explosive draw's covariance matrix positive definite


def with_stationary_first_lags(model: Model) -> Model:
    """Give the first lags their stationary distribution. The model must have start values.

    Blimp's prior stays under Blimp's defaults; where one row or none depends on it; with too many
    lags; and if a term is undefined before the first occasion.
    """
    is_read = any(model.reads_first_lag(t) for each in model.equations for t in each.all_terms)
    if model.has_blimp_defaults or not is_read or len(model.design.series) == 1:
        return model
    scales = lag_scales(model)
    transition = Transition(with_scaled_lags(model, scales))
    if sum(transition.is_dynamic(lag.column) for lag in model.lags) > _MOST_DYNAMIC_LAGS:
        return model
    laws = _conditional_distributions(transition, scales)
    start = model.start | transition.known
    if not transition.has_latents:
        laws = [_at_start(law, model) for law in laws]
    for lag, law in zip(model.lags, laws, strict=True):
        if not transition.is_dynamic(lag.column):
            backcast = start[transition.reference(lag.column, 0)]
            first = evaluate(law.inverse, {lag.column: backcast})
            start[lag.column] = np.where(model.design.position > 0, start[lag.column], first)
    parts = [x for law in laws for x in (law.mean, law.sd, law.log_scale)]
    parts += [equation.mean for equation in model.equations]
    if not all(np.isfinite(evaluate(each, start)).all() for each in parts):
        return model
    lags = tuple(replace(lag, stationary=law) for lag, law in zip(model.lags, laws, strict=True))
    return replace(model, lags=lags, known=model.known | transition.known, start=start)


def _at_start(law: FirstLag, model: Model) -> FirstLag:
    """Fix a first lag's distribution at the start values, which keeps the regressions conjugate.

    In a model without latents, the least-squares start is close to the estimates.
    """
    values = {each: constant(model.start[each]) for each in model.parameters}
    mean, sd, log_scale = substitute_all([law.mean, law.sd, law.log_scale], values)
    return replace(law, mean=mean, sd=sd, log_scale=log_scale)


def _series_sums(slopes: Rows, innovations: Rows) -> tuple[Rows, Rows, Rows, Rows]:
    """Return A^n, and the sums over k < n of A^k, k A^k and A^k S A^k', by doubling n."""
    size = len(slopes)
    power, plain, covariance = slopes, identity(size), innovations
    weighted: Rows = [[ZERO] * size for _ in range(size)]
    for done in range(max(_DOUBLINGS, size.bit_length())):
        later = plus(weighted, [[2**done * x for x in row] for row in plain])
        weighted = plus(weighted, times(power, later))
        plain = plus(plain, times(power, plain))
        added = times(times(power, covariance), transposed(power))
        covariance = plus(covariance, _symmetric(added))
        power = times(power, power)
    return power, plain, weighted, covariance


def _symmetric(matrix: Rows) -> Rows:
    """Mirror the lower triangle, so that the upper one is never computed."""
    places = range(len(matrix))
    return [[matrix[max(i, j)][min(i, j)] for j in places] for i in places]


def _moments(transition: Transition) -> tuple[list[Expr], Rows]:
    """Return the means and the covariance matrix of the lags at the first occasion."""
    lags = [lag.column for lag in transition.lags]
    rows = [transition.deviation(unnamed(lag.source)) for lag in transition.lags]
    sources = list(dict.fromkeys(key for row in rows for key in row.weights if key not in lags))
    slopes = [[row.weights.get(lag, ZERO) for lag in lags] for row in rows]
    loadings = [[row.weights.get(each, ZERO) for each in sources] for row in rows]
    spread = [[transition.covariance(a, b) for b in sources] for a in sources]
    innovations = _symmetric(times(times(loadings, spread), transposed(loadings)))
    power, plain, weighted, covariance = _series_sums(slopes, innovations)

    # The offset of the last step counts as it is. Earlier ones lie on a line through two of them.
    last, second, third = ([transition.offset(row, k) for row in rows] for k in (1, 2, 3))
    changes = [ZERO if a is b else collected(b - a) for a, b in zip(second, third, strict=True)]
    parts = [
        (times(slopes, plain), list(map(collected, second))),
        (times(slopes, weighted), changes),
        (times(slopes, power), list(map(transition.origin, lags))),
    ]
    means = [
        transition.reference(lag, 0) + last[k] + total(dot(rows[k], x) for rows, x in parts)
        for k, lag in enumerate(lags)
    ]
    return list(map(collected, means)), covariance


def _conditional_distributions(transition: Transition, scales: Scales) -> list[FirstLag]:
    """Factor the lags' joint normal distribution into each one given those before it."""
    means, covariance = _moments(transition)
    for k, row in enumerate(covariance):
        row[k] *= 1 + _JITTER
    factor = matrices.cholesky(covariance)
    laws, deviations = list[FirstLag](), list[Expr]()
    for k, (lag, weights) in enumerate(zip(transition.lags, matrices.inverse(factor), strict=True)):
        functions = scales.get(lag.column, (ARGUMENT, ARGUMENT))
        left, inverse = substitute_all(functions, {ARGUMENT: lag.column})
        sd, log_scale = factor[k][k], transition.log_scale(lag.column)
        earlier = total(
            shared(-weight * sd)
            * deviation
            * (ONE if law.log_scale is log_scale else exp(log_scale - law.log_scale))
            for weight, deviation, law in zip(weights[:k], deviations, laws, strict=True)
        )
        laws.append(FirstLag(left, inverse, means[k] + earlier, sd, log_scale))
        deviations.append(left - means[k])
    return laws
