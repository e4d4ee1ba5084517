"""Exact draws of missing categories that predict something, with their latent response.

Each candidate category is an interval of the response. Its weight is the joint density, with the
category's code in place, integrated over that interval. A nominal variable is taken one latent
difference at a time, which leaves two candidates: that category, or the strongest of the others.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.normal import FAR, draw_intervals, weigh_intervals
from facsem.kernels.responses import (
    CATEGORIES,
    OWN,
    VARIABLE,
    Responses,
    set_ends,
    strongest_rival,
)
from facsem.kernels.system import System, prepare, weigh_paths
from facsem.kernels.tape import apply

_LOWER, _UPPER, _WEIGHT, _MEAN, _CATEGORY, _PULL, _ENDS = range(7)
SCRATCH_ROWS = 7


class Enumeration(NamedTuple):
    """The system's columns are the response, then those that follow the code, then the rest."""

    rows: Ints
    code_column: int
    codes: Vector  # what the code column holds for each category
    following: int
    refresh: IntMatrix  # the program of the columns that follow the code
    work: Stack  # S^-1 A and Q
    scratch: Matrix


@inner
def _set_code(plan: Enumeration, z: Matrix, row: int, category: int) -> None:
    z[plan.code_column, row] = plan.codes[category]
    program = plan.refresh
    for step in range(program.shape[0]):
        left, right = z[program[step, 2], row], z[program[step, 3], row]
        z[program[step, 1], row] = apply(program[step, 0], left, right)


@inner
def _list_candidates(responses: Responses, z: Matrix, row: int, scratch: Matrix) -> int:
    spec = responses.table[0]
    if spec[OWN] == 0:
        for k in range(spec[CATEGORIES]):
            scratch[_CATEGORY, k] = k
            scratch[_LOWER, k], scratch[_UPPER, k] = (
                responses.scratch[3, k],
                responses.scratch[4, k],
            )
        return int(spec[CATEGORIES])
    rival, edge = strongest_rival(spec, z, row)
    scratch[_CATEGORY, 0], scratch[_LOWER, 0], scratch[_UPPER, 0] = rival, -FAR, edge
    scratch[_CATEGORY, 1], scratch[_LOWER, 1], scratch[_UPPER, 1] = spec[OWN], edge, FAR
    return 2


@inner
def _weigh_candidate(plan: Enumeration, columns: Ints, z: Matrix, row: int, k: int) -> None:
    quadratic, scratch = plan.work[1], plan.scratch
    _set_code(plan, z, row, int(scratch[_CATEGORY, k]))
    pull, energy = scratch[_PULL, 0], 0.0
    for j in range(1, plan.following + 1):
        value, partner = z[columns[j], row], 2 * scratch[_PULL, j]
        for i in range(1, plan.following + 1):
            partner += quadratic[j, i] * z[columns[i], row]
        energy += value * partner
        pull += quadratic[0, j] * value
    mean, root = -pull / quadratic[0, 0], math.sqrt(quadratic[0, 0])
    scratch[_MEAN, k] = mean
    scratch[_ENDS, 0] = scratch[_LOWER, k] = (scratch[_LOWER, k] - mean) * root
    scratch[_ENDS, 1] = scratch[_UPPER, k] = (scratch[_UPPER, k] - mean) * root
    log_mass, _ = weigh_intervals(scratch[_ENDS, :1], scratch[_ENDS, 1:], scratch[_WEIGHT, k:])
    log_weight = log_mass - 0.5 * (energy + pull * mean)
    scratch[_WEIGHT, k] = log_weight if abs(log_weight) < math.inf else -math.inf


@inner
def _choose(log_weights: Vector, uniform: float) -> int:
    top, total = -math.inf, 0.0
    for k in range(log_weights.size):
        top = max(top, log_weights[k])
    for k in range(log_weights.size):
        total += math.exp(log_weights[k] - top)
        log_weights[k] = total
    chosen = 0
    while chosen < log_weights.size - 1 and log_weights[chosen] <= uniform * total:
        chosen += 1
    return chosen


@kernel
def enumerate_rows(
    system: System,
    responses: Responses,
    plan: Enumeration,
    state: Vector,
    z: Matrix,
    uniforms: Vector,
) -> None:
    """Redraw each row's category and response, from two uniforms a row."""
    columns, quadratic, scratch, spec = (
        system.columns,
        plan.work[1],
        plan.scratch,
        responses.table[0],
    )
    prepare(system, state)
    weigh_paths(system, plan.work[0], plan.following + 1, quadratic)
    set_ends(spec, system.tape.values, responses.scratch[3:])
    for number in range(plan.rows.size):
        row = plan.rows[number]
        for j in range(plan.following + 1):
            pull = 0.0
            for i in range(plan.following + 1, columns.size):
                pull += quadratic[j, i] * z[columns[i], row]
            scratch[_PULL, j] = pull
        count = _list_candidates(responses, z, row, scratch)
        for k in range(count):
            _weigh_candidate(plan, columns, z, row, k)
        k = _choose(scratch[_WEIGHT, :count], uniforms[2 * number])
        category = int(scratch[_CATEGORY, k])
        _set_code(plan, z, row, category)
        responses.categories[spec[VARIABLE], row] = category
        drawn = uniforms[2 * number + 1 :]
        draw_intervals(scratch[_LOWER, k : k + 1], scratch[_UPPER, k:], drawn)
        z[columns[0], row] = scratch[_MEAN, k] + drawn[0] / math.sqrt(quadratic[0, 0])
