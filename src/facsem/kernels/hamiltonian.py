"""Hamiltonian moves on a marginal density, in coordinates that make it nearly standard normal.

The integrator is the leapfrog with kicks of tan(h / 2) and drifts of sin(h). Like the leapfrog it
is reversible and keeps volume, and on a standard normal it is an exact rotation by h. One step
with h = pi / 2 is the Newton proposal N(x + H^-1 g, H^-1).
"""

import math
from typing import NamedTuple

from facsem.arrays import Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import add_scaled, cross_products, dot, fill
from facsem.kernels.marginal import MOMENTS, Marginal, draw_responses, log_density
from facsem.kernels.normal import to_normals

# A path that diverges can end where rounding makes the density look enormous. A true gain this
# large has no chance, and refusing it together with the like loss keeps the step reversible.
_DIVERGENT = 50.0
# A sound path may end at a constraint, where there is no density. One that was already moving with
# this much energy to spare has overflowed instead.
_OVERFLOWING = 1000.0


class Dynamics(NamedTuple):
    axes: Matrix  # each row is one standard deviation along an axis of the density
    longest_moves: Vector  # of each coordinate, from one end of a path to the other
    scratch: Matrix  # two vectors
    diverging: Vector  # one number: 1 if the last path diverged, and else 0


@inner
def _kick(momentum: Vector, size: float, axes: Matrix, gradient: Vector) -> None:
    for i in range(momentum.size):
        momentum[i] += size * dot(axes[i], gradient)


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

    Gives the probability of acceptance, and writes `dynamics.diverging`.
    """
    axes, origin, drift = dynamics.axes, dynamics.scratch[0], dynamics.scratch[1]
    size = origin.size
    places, gradient = target.system.tape.inputs, target.system.tape.adjoints
    momentum = uniforms[:size]
    to_normals(momentum)
    cross_products(z, target.system.columns, target.changing, target.work[MOMENTS])
    for i in range(size):
        origin[i] = state[places[i]]
    density = log_density(target, state, z)
    log_ratio = 0.5 * dot(momentum, momentum) - density
    kick, stride = math.tan(angle / 2), math.sin(angle)
    excess = 0.0
    for step in range(steps):
        _kick(momentum, 2 * kick if step else kick, axes, gradient)
        fill(drift, 0.0)
        for i in range(size):
            add_scaled(drift, stride * momentum[i], axes[i])
        for i in range(size):
            state[places[i]] += drift[i]
        last, density = density, log_density(target, state, z)
        if density == -math.inf:
            excess = 0.5 * dot(momentum, momentum) - last - log_ratio
            break
    _kick(momentum, kick, axes, gradient)
    log_ratio += density - 0.5 * dot(momentum, momentum)
    chance = math.exp(min(log_ratio, 0.0)) if abs(log_ratio) < _DIVERGENT else 0.0
    is_sound = excess < _OVERFLOWING if density == -math.inf else abs(log_ratio) < _DIVERGENT
    dynamics.diverging[0] = 0.0 if is_sound else 1.0
    for i in range(size):  # the way back is as long, so this too keeps the step reversible
        if abs(state[places[i]] - origin[i]) > dynamics.longest_moves[i]:
            chance = 0.0
    is_accepted = uniforms[size] < chance
    if not is_accepted:
        for i in range(size):
            state[places[i]] = origin[i]
    if target.responses.table.shape[0]:
        draw_responses(target, state, z, uniforms[size + 1 :], is_accepted)
    return chance
