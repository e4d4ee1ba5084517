"""One transition of Hamiltonian Monte Carlo (Duane and others, 1987; Neal, 2011).

With F the metric factor, the inverse mass matrix is F'F, and the momentum is standard normal in the
whitened coordinates. For a step size h, the leapfrog's half kicks of h / 2 become tan(h / 2), and
its drifts of h become sin(h). The integrator stays reversible and volume-preserving, and on a
standard normal target it is an exact rotation by the angle h. One step with h = pi / 2 is the
Newton proposal N(x + H^-1 g, H^-1), with g the gradient and H the mass matrix.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import kernel
from facsem.kernels.linear import add_scaled, dot, fill
from facsem.kernels.normal import to_normals
from facsem.kernels.parts import (
    Target,
    draw_all_responses,
    total_log_density,
    update_cross_products,
)

# A divergent path can end where rounding makes the density look enormous. So an energy error this
# large is rejected whatever its sign; the symmetry keeps the transition reversible.
_MAX_ENERGY_ERROR = 50.0
# A path may reach zero density by crossing a constraint, which is no divergence. It counts as one
# if its energy error was already this large.
_OVERFLOWING = 1000.0


class Dynamics(NamedTuple):
    """The metric, limits and work arrays of one Hamiltonian step."""

    metric_factor: Matrix  # F: each row is one standard deviation along an axis of the target
    spans: IntMatrix  # for each row of F: where it is stored, and the range of its nonzero entries
    max_displacements: Vector  # how far one path may take each coordinate
    scratch: Matrix  # two vectors
    diverging: Vector  # one number: 1 if the last path diverged, and else 0


@kernel
def kick(momentum: Vector, size: float, dynamics: Dynamics, gradient: Vector) -> None:
    """Kick the momentum, and leave the velocity in the second scratch vector.

    One pass over the metric factor serves both, since a large one does not stay in the cache.
    """
    velocity = dynamics.scratch[1]
    fill(velocity, 0.0)
    for i in range(momentum.size):
        start, end = dynamics.spans[i, 1], dynamics.spans[i, 2]
        axis = dynamics.metric_factor[dynamics.spans[i, 0], start:end]
        momentum[i] += size * dot(axis, gradient[start:])
        add_scaled(velocity[start:end], momentum[i], axis)


@kernel
def finish_path(
    dynamics: Dynamics, places: Ints, state: Vector, log_ratio: float, excess: float, uniform: float
) -> float:
    """Go back to the path's origin unless `uniform` accepts its end. Returns that probability.

    If the path reached zero density, `excess` is its energy error just before.
    """
    origin, is_near = dynamics.scratch[0], abs(log_ratio) < _MAX_ENERGY_ERROR
    accept_prob = math.exp(min(log_ratio, 0.0)) if is_near else 0.0
    dynamics.diverging[0] = 0.0 if is_near or excess < _OVERFLOWING else 1.0
    for i in range(origin.size):  # symmetric in the path's two ends, so it keeps reversibility
        if abs(state[places[i]] - origin[i]) > dynamics.max_displacements[i]:
            accept_prob = 0.0
    for i in range(0 if uniform < accept_prob else origin.size):
        state[places[i]] = origin[i]
    return accept_prob


@kernel
def hmc_transition(
    target: Target,
    dynamics: Dynamics,
    state: Vector,
    cells: Vector,
    extents: IntMatrix,
    uniforms: Vector,
    num_steps: int,
    step_size: float,
) -> float:
    """Make one transition in `state`, and redraw any latent responses that were integrated out.

    `uniforms` has one draw for each coordinate's momentum, one for the acceptance test, and one for
    each row of each response. Returns the acceptance probability, and writes `dynamics.diverging`.
    """
    origin, velocity = dynamics.scratch[0], dynamics.scratch[1]
    size = origin.size
    places, gradient = target.joined.system.tape.inputs, target.joined.system.tape.adjoints
    momentum = uniforms[:size]
    to_normals(momentum)
    update_cross_products(target, cells, extents)
    for i in range(size):
        origin[i] = state[places[i]]
    density = total_log_density(target, state, cells, extents)
    log_ratio = 0.5 * dot(momentum, momentum) - density
    kick_size, drift_size = math.tan(step_size / 2), math.sin(step_size)
    excess = math.inf
    for step in range(num_steps):
        kick(momentum, 2 * kick_size if step else kick_size, dynamics, gradient)
        for i in range(size):
            state[places[i]] += drift_size * velocity[i]
        last, density = density, total_log_density(target, state, cells, extents)
        if density == -math.inf:
            excess = 0.5 * dot(momentum, momentum) - last - log_ratio
            break
    kick(momentum, kick_size, dynamics, gradient)
    log_ratio += density - 0.5 * dot(momentum, momentum)
    accept_prob = finish_path(dynamics, places, state, log_ratio, excess, uniforms[size])
    is_accepted = uniforms[size] < accept_prob
    if target.joined.responses.table.shape[0]:
        draw_all_responses(target, state, cells, extents, uniforms[size + 1 :], is_accepted)
    return accept_prob
