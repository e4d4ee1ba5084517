"""Hamiltonian moves on a marginal density, in coordinates that make it nearly standard normal.

The integrator is the leapfrog with kicks of tan(h / 2) and drifts of sin(h). Like the leapfrog it
is reversible and keeps volume, and on a standard normal it is an exact rotation by h. One step
with h = pi / 2 is the Newton proposal N(x + H^-1 g, H^-1).
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import add_scaled, cross_products, dot, fill
from facsem.kernels.marginal import MOMENTS, Marginal, draw_responses, log_density
from facsem.kernels.normal import to_normals


class Dynamics(NamedTuple):
    axes: Matrix  # each row is one standard deviation along an axis of the density
    scratch: Matrix  # two vectors
    groups: IntMatrix  # a row (column, place of its mean, shift and log scale) for a moved latent


@inner
def _kick(momentum: Vector, size: float, axes: Matrix, gradient: Vector) -> None:
    for i in range(momentum.size):
        momentum[i] += size * dot(axes[i], gradient)


@kernel
def begin(target: Marginal, groups: IntMatrix, state: Vector, z: Matrix) -> None:
    """Bring the cross-products, and the means that latents are scaled about, up to date."""
    cross_products(z, target.system.columns, target.changing, target.work[MOMENTS])
    for g in range(groups.shape[0]):
        state[groups[g, 1]] = dot(z[groups[g, 0]], z[0]) / z.shape[1]


@inner
def _finish(
    target: Marginal, groups: IntMatrix, state: Vector, z: Matrix, uniforms: Vector
) -> None:
    """Apply the shifts and scales to the latents, and redraw integrated latent responses."""
    for g in range(groups.shape[0]):
        column, mean = z[groups[g, 0]], state[groups[g, 1]]
        shift, scale = state[groups[g, 2]], math.exp(state[groups[g, 3]])
        for i in range(column.size):
            column[i] = mean + shift + scale * (column[i] - mean)
        state[groups[g, 2]] = state[groups[g, 3]] = 0.0
    if target.responses.table.shape[0]:
        draw_responses(target, state, z, uniforms)


@kernel
def move(
    target: Marginal,
    dynamics: Dynamics,
    state: Vector,
    z: Matrix,
    uniforms: Vector,
    steps: int,
    angle: float,
) -> float:
    """One transition, from a uniform for each coordinate, one more, and one a response's cell.

    Gives the probability of acceptance.
    """
    axes, origin, drift = dynamics.axes, dynamics.scratch[0], dynamics.scratch[1]
    size = origin.size
    places, gradient = target.system.tape.inputs, target.system.tape.adjoints
    momentum = uniforms[:size]
    to_normals(momentum)
    begin(target, dynamics.groups, state, z)
    for i in range(size):
        origin[i] = state[places[i]]
    density = log_density(target, state, z)
    log_ratio = 0.5 * dot(momentum, momentum) - density
    kick, stride = math.tan(angle / 2), math.sin(angle)
    for step in range(steps):
        _kick(momentum, 2 * kick if step else kick, axes, gradient)
        fill(drift, 0.0)
        for i in range(size):
            add_scaled(drift, stride * momentum[i], axes[i])
        for i in range(size):
            state[places[i]] += drift[i]
        density = log_density(target, state, z)
        if density == -math.inf:
            break
    _kick(momentum, kick, axes, gradient)
    log_ratio += density - 0.5 * dot(momentum, momentum)
    chance = 1.0 if log_ratio >= 0 else (math.exp(log_ratio) if log_ratio < 0 else 0.0)
    if not uniforms[size] < chance:
        for i in range(size):
            state[places[i]] = origin[i]
    _finish(target, dynamics.groups, state, z, uniforms[size + 1 :])
    return chance
