"""Conjugate draws of a normal regression's coefficients and residual covariance matrix.

Both are computed from cross-products, as functions of independent standard normal and chi-square
variates. The variates are overrelaxed (Adler, 1981): the value e that gives the current draw
becomes `-alpha e + sqrt(1 - alpha^2) noise`, which keeps N(0, 1). `sampling/steps/conjugate.py`
states the densities, and `system.py` defines A and S.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import (
    Cells,
    cholesky,
    cross_products,
    dot,
    fill,
    solve_lower,
    solve_upper,
)
from facsem.kernels.system import System, prepare

_GRAM, _PATHS, _PATH_MOMENTS, _FIRST, _SECOND = range(5)
WORK_MATRICES = 5
# The rows of `Conjugate.variates`. A variate's drift is how far the other steps have moved it.
OVERRELAXATION, _LAST, SQUARED_DRIFT = range(3)


class Conjugate(NamedTuple):
    """The arrays of one conjugate step.

    The coefficients are the tape's first inputs. They are drawn along the rows of `basis`, the
    "directions".
    """

    changing: Cells  # the cross-products that change between sweeps
    basis: Matrix
    equations: Ints  # the equation that each direction changes
    changes: Matrix  # and the change of that equation's row of A
    prior_scores: Ints  # the tape nodes of the standard normal scores of the coefficients' prior
    prior_rates: IntMatrix  # a row (score, coefficient, tape node) for each derivative, by score
    prior_scale: float  # the inverse Wishart prior's scale matrix is this times the identity
    mixing_rates: Vector  # under Huang and Wand's prior, 1 / (df scale^2) for each SD; or none
    covariance_places: Ints  # log variances, then partial correlations by rows; or none
    degrees: Vector  # the chi-squares' degrees of freedom, on Bartlett's diagonal
    variates: Matrix  # a column for each coefficient, then for that matrix's triangle by rows
    work: Stack  # the first matrix holds the cross-products


@inner
def _overrelaxed(variates: Matrix, v: int, current: float, normal: float) -> float:
    """The overrelaxed successor of standard normal variate number `v`, given fresh noise."""
    alpha = variates[OVERRELAXATION, v]
    variates[SQUARED_DRIFT, v] += (current - variates[_LAST, v]) ** 2
    variates[_LAST, v] = math.sqrt(1 - alpha * alpha) * normal - (alpha * current if alpha else 0.0)
    return float(variates[_LAST, v])


@inner
def _next_chi_square(
    variates: Matrix,
    v: int,
    current: float,
    degrees: float,
    normal: float,
    fresh: float,
    test: float,
) -> float:
    """The successor of a chi-square variate: `fresh`, unless it is being overrelaxed.

    Its cube root is nearly normal (Wilson and Hilferty, 1931). Overrelaxing that gives a proposal,
    and a Metropolis-Hastings test against the exponential draw `test` makes the move exact.
    """
    mean, sd = 1 - 2 / (9 * degrees), math.sqrt(2 / (9 * degrees))
    root = (current / degrees) ** (1 / 3)
    score = (root - mean) / sd
    proposed = _overrelaxed(variates, v, score, normal)
    new_root = mean + sd * proposed
    new = degrees * new_root**3
    log_ratio = (1.5 * degrees - 1) * math.log(new_root / root) - 0.5 * (new - current)
    if not variates[OVERRELAXATION, v]:
        new = fresh
    elif not log_ratio + 0.5 * (proposed**2 - score**2) > -test:
        new = current
    variates[_LAST, v] = ((new / degrees) ** (1 / 3) - mean) / sd
    return new


@inner
def _multiply_paths(system: System, state: Vector, work: Stack) -> None:
    """Write A as a dense matrix to `work`, and A times the columns' cross-products."""
    prepare(system, state)
    for equation in range(system.blocks.shape[0]):
        fill(work[_PATHS, equation], 0.0)
    for p in range(system.paths.shape[0]):
        work[_PATHS, system.paths[p, 0], system.paths[p, 1]] = system.tape.values[
            system.paths[p, 2]
        ]
    for equation in range(system.blocks.shape[0]):
        for j in range(system.columns.size):
            work[_PATH_MOMENTS, equation, j] = dot(work[_PATHS, equation], work[_GRAM, j])


@inner
def _add_prior(
    values: Vector, plan: Conjugate, hessian: Matrix, gradient: Vector, rates: Vector
) -> None:
    """Add the coefficients' normal prior to their precision and to the log density's gradient."""
    count, entries, entry = plan.equations.size, plan.prior_rates, 0
    for score in range(plan.prior_scores.size):
        fill(rates, 0.0)
        while entry < entries.shape[0] and entries[entry, 0] == score:
            for p in range(count):
                rates[p] += plan.basis[p, entries[entry, 1]] * values[entries[entry, 2]]
            entry += 1
        for p in range(count):
            if rates[p] != 0:
                gradient[p] -= rates[p] * values[plan.prior_scores[score]]
                for q in range(p + 1):
                    hessian[p, q] += rates[p] * rates[q]


@inner
def _draw_coefficients(system: System, plan: Conjugate, state: Vector, normals: Vector) -> None:
    """Draw the coefficients. Their log density is quadratic: a Newton step plus noise is exact."""
    count, places, work, basis = plan.equations.size, system.tape.inputs, plan.work, plan.basis
    hessian, step, crossed = work[_FIRST], work[_SECOND, 0], work[_SECOND, 1]
    for p in range(count):
        precisions, step[p] = system.precision[plan.equations[p]], 0.0
        for equation in range(precisions.size):
            step[p] -= precisions[equation] * dot(plan.changes[p], work[_PATH_MOMENTS, equation])
        for j in range(system.columns.size):
            crossed[j] = dot(plan.changes[p], work[_GRAM, j])
        for q in range(p + 1):
            hessian[p, q] = precisions[plan.equations[q]] * dot(plan.changes[q], crossed)
    _add_prior(system.tape.values, plan, hessian, step, crossed)
    if math.isnan(cholesky(hessian, count)):
        return
    solve_lower(hessian, count, step)
    for p in range(count):
        step[p] += _overrelaxed(plan.variates, p, -step[p], normals[p])
    solve_upper(hessian, count, step)
    for p in range(count):
        for k in range(count):
            state[places[k]] += step[p] * basis[p, k]


@inner
def _draw_bartlett(plan: Conjugate, current: Matrix, noise: Matrix) -> None:
    """Update Bartlett's triangular matrix T, starting from the T that gives the `current` L."""
    size, scale, bartlett = plan.degrees.size, plan.work[_FIRST], plan.work[_SECOND]
    for i in range(size):
        for k in range(i + 1):
            total = scale[i, k]
            for m in range(k, i):
                total -= current[i, m] * bartlett[m, k]
            bartlett[i, k] = total / current[i, i]
    v = plan.equations.size
    for i in range(size):
        for k in range(i):
            bartlett[i, k] = _overrelaxed(plan.variates, v + k, bartlett[i, k], noise[0, v + k])
        v += i
        square = _next_chi_square(
            plan.variates,
            v,
            bartlett[i, i] ** 2,
            plan.degrees[i],
            noise[0, v],
            noise[1, i],
            noise[2, i],
        )
        bartlett[i, i], v = math.sqrt(square), v + 1


@inner
def _draw_covariance(system: System, plan: Conjugate, state: Vector, noise: Matrix) -> None:
    """Draw S from its inverse Wishart conditional, and write it to the state's slots.

    By Bartlett's decomposition S = L L' with L = C T^-1, where C C' is the scale matrix and T' T is
    a standard Wishart.
    """
    size, work = plan.degrees.size, plan.work
    factor, bartlett = work[_FIRST], work[_SECOND]
    for i in range(size):
        for k in range(i + 1):
            factor[i, k] = dot(work[_PATHS, i], work[_PATH_MOMENTS, k])
        factor[i, i] += plan.prior_scale
        if plan.mixing_rates.size:  # the prior's own scale, drawn given the present matrix
            factor[i, i] += noise[3, i] / (system.precision[i, i] + plan.mixing_rates[i])
    if math.isnan(cholesky(factor, size)):
        return
    _draw_bartlett(plan, system.scratch[0], noise)
    for i in range(size):
        row, squares = factor[i], 0.0
        solve_upper(bartlett, i + 1, row)
        for k in range(i, -1, -1):
            if k < i:
                place = plan.covariance_places[size + i * (i - 1) // 2 + k]
                state[place] = math.asinh(row[k] / math.sqrt(squares))
            squares += row[k] * row[k]
        state[plan.covariance_places[i]] = math.log(squares)


@kernel
def draw_conjugate(
    system: System, plan: Conjugate, state: Vector, z: Matrix, noise: Matrix
) -> None:
    """Draw the coefficients given the covariance matrix, and then the matrix given them.

    The four rows of `noise` hold a normal for each variate; a chi-square, and an exponential, for
    each of `plan.degrees`; and a chi-square for each of `plan.mixing_rates`.
    """
    cross_products(z, z.shape[1], system.columns, plan.changing, plan.work[_GRAM])
    for stage in range(2 if plan.degrees.size else 1):
        _multiply_paths(system, state, plan.work)
        if stage == 0:
            _draw_coefficients(system, plan, state, noise[0])
        else:
            _draw_covariance(system, plan, state, noise)
