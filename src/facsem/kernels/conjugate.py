"""Exact draws of one block's coefficients and covariance matrix from its cross-products."""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import cholesky, cross_products, dot, fill, solve_lower, solve_upper
from facsem.kernels.system import System, prepare

_GRAM, _PATHS, _PATH_MOMENTS, _FIRST, _SECOND = range(5)
WORK_MATRICES = 5
# Adler's (1981) overrelaxation: coefficients land beyond their conditional mean by this share of
# their distance from it, which offsets the pull of the imputations that they are conditioned on.
OVERSHOOT = 0.35


class Conjugate(NamedTuple):
    """The coefficients are the tape's first inputs. They move along the rows of `basis`."""

    changing: IntMatrix  # the pairs of columns whose cross-products change
    basis: Matrix
    equations: Ints  # the equation that each direction changes
    changes: Matrix  # and the change of that equation's row of A
    priors: Matrix  # each coefficient's prior mean, then its precision
    prior_scale: float  # the inverse Wishart prior's scale matrix is this times the identity
    covariance_places: Ints  # log variances, then partial correlations by rows; or none
    work: Stack  # the first matrix holds the cross-products


@inner
def _multiply_paths(system: System, state: Vector, work: Stack) -> None:
    """Write out A, and A times the cross-products."""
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
def _draw_coefficients(system: System, plan: Conjugate, state: Vector, normals: Vector) -> None:
    """The density is quadratic in them, so a Newton step plus noise is exact."""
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
        for k in range(count):
            weight = basis[p, k] * plan.priors[1, k]
            step[p] -= weight * (state[places[k]] - plan.priors[0, k])
            for q in range(p + 1 if weight != 0 else 0):
                hessian[p, q] += weight * basis[q, k]
    if math.isnan(cholesky(hessian, count)):
        return
    solve_lower(hessian, count, step)
    for p in range(count):
        step[p] = (1 + OVERSHOOT) * step[p] + math.sqrt(1 - OVERSHOOT**2) * normals[p]
    solve_upper(hessian, count, step)
    for p in range(count):
        for k in range(count):
            state[places[k]] += step[p] * basis[p, k]


@inner
def _draw_covariance(plan: Conjugate, state: Vector, normals: Vector, chi_squares: Vector) -> None:
    """Bartlett's decomposition: S = L L' with L = C T^-1, C C' the scale and T' T a Wishart."""
    size, work = chi_squares.size, plan.work
    factor, bartlett = work[_FIRST], work[_SECOND]
    for i in range(size):
        for k in range(i + 1):
            factor[i, k] = dot(work[_PATHS, i], work[_PATH_MOMENTS, k])
            bartlett[i, k] = normals[i * (i - 1) // 2 + k] if k < i else math.sqrt(chi_squares[i])
        factor[i, i] += plan.prior_scale
    if math.isnan(cholesky(factor, size)):
        return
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
    system: System, plan: Conjugate, state: Vector, z: Matrix, normals: Vector, chi_squares: Vector
) -> None:
    """Draw the coefficients given the covariance matrix, then that given them."""
    cross_products(z, system.columns, plan.changing, plan.work[_GRAM])
    for stage in range(2 if chi_squares.size else 1):
        _multiply_paths(system, state, plan.work)
        if stage == 0:
            _draw_coefficients(system, plan, state, normals)
        else:
            _draw_covariance(plan, state, normals[plan.equations.size :], chi_squares)
