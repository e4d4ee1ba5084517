"""A joint normal draw of each row's latents and of its missing indicators.

The system is `A z ~ N(0, S)`, and Q = A' S^-1 A. No two indicators share an entry of Q, so they
are independent given the latents. Integrating out a missing indicator j takes Q_lj Q_jl / Q_jj
from the latents' precision Q_ll, in that row alone. With every missing indicator at its conditional
mean, the latents' marginal gradient is -Q z. So the latents are drawn from their marginal, and then
the indicators given them. The work grows with the cells, whatever the number of patterns.
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Stack, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import TILE, add_scaled, fill
from facsem.kernels.normal import to_normals
from facsem.kernels.rows import draw_with_own_precisions
from facsem.kernels.system import System, precision_products, prepare


class Indicators(NamedTuple):
    """The system's first columns are the latents, and its next ones the incomplete indicators."""

    latents: int
    neighbours: IntMatrix  # for each of those: how many columns share a factor with it, and which
    rows: Ints  # the missing cells' rows within their tile: by tile, and then by indicator
    ends: (
        IntMatrix  # for each tile, where its first indicator's rows start and where each one's end
    )
    work: Stack  # S^-1 A and Q
    tiles: Matrix  # scratch rows of TILE values


@inner
def _set_missing(
    plan: Indicators, columns: Ints, z: Matrix, tile: int, noise: Vector, spread: float
) -> None:
    """Put a tile's missing cells at their conditional means, plus `spread` times normal noise."""
    quadratic, values, start = plan.work[1], plan.tiles[0], tile * TILE
    for j in range(plan.latents, plan.neighbours.shape[0]):
        first, end = plan.ends[tile, j - plan.latents], plan.ends[tile, j - plan.latents + 1]
        rows, own, variance = plan.rows[first:end], noise[first:], 1 / quadratic[j, j]
        scale = spread * math.sqrt(variance)
        for i in range(rows.size):
            values[i] = scale * own[i]
        for k in plan.neighbours[j, 1 : 1 + plan.neighbours[j, 0]]:
            if k != j:
                slope, other = quadratic[j, k] * variance, z[columns[k], start:]
                for i in range(rows.size):
                    values[i] -= slope * other[np.uint64(rows[i])]
        target = z[columns[j], start:]
        for i in range(rows.size):
            if abs(values[i]) < math.inf:
                target[np.uint64(rows[i])] = values[i]


@inner
def _marginal_precisions(plan: Indicators, tile: int, lower: Matrix) -> None:
    """Fill `lower` with each row's packed lower triangle of the latents' precision."""
    quadratic, count = plan.work[1], plan.latents
    for v in range(count):
        for w in range(v + 1):
            fill(lower[v * (v + 1) // 2 + w], quadratic[v, w])
    for j in range(count, plan.neighbours.shape[0]):
        rows = plan.rows[plan.ends[tile, j - count] : plan.ends[tile, j - count + 1]]
        near = plan.neighbours[j, 1 : 1 + plan.neighbours[j, 0]]
        for v in near:
            for w in near:
                if w <= v < count:
                    entries = lower[v * (v + 1) // 2 + w]
                    lost = quadratic[j, v] * quadratic[j, w] / quadratic[j, j]
                    for i in range(rows.size):
                        entries[np.uint64(rows[i])] -= lost


@kernel
def draw_indicators(
    system: System, plan: Indicators, state: Vector, z: Matrix, uniforms: Vector
) -> None:
    """Redraw the cells, from one uniform for each missing indicator and then for each latent."""
    to_normals(uniforms)
    prepare(system, state)
    count, columns, quadratic = plan.latents, system.columns, plan.work[1]
    precision_products(system, plan.work[0], plan.neighbours.shape[0], quadratic)
    steps, lower = plan.tiles[1:], plan.tiles[1 + count :]
    for tile in range(plan.ends.shape[0]):
        start = tile * TILE
        size = min(TILE, z.shape[1] - start)
        _set_missing(plan, columns, z, tile, uniforms, 0.0)
        _marginal_precisions(plan, tile, lower)
        for v in range(count):
            fill(steps[v], 0.0)
            for k in plan.neighbours[v, 1 : 1 + plan.neighbours[v, 0]]:
                add_scaled(steps[v, :size], -quadratic[v, k], z[columns[k], start:])
        noise = uniforms[plan.rows.size + count * start :]
        draw_with_own_precisions(lower, count, 0, steps, noise, size)
        for v in range(count):
            latent, step = z[columns[v], start:], steps[v]
            for i in range(size):  # rounding can make a precision singular
                latent[i] += step[i] if abs(step[i]) < math.inf else 0.0
        _set_missing(plan, columns, z, tile, uniforms, 1.0)
