"""Hamiltonian moves of a set of slots, on any `Density`. Writes those slots.

The metric is the density's curvature, averaged over the warm-up. With latent responses integrated
out this is the Cowles (1996) block, and it then redraws those responses. With latents integrated
out it is the collapsed step, and the planner has them redrawn next.
"""

import math

import numpy as np

from facsem.arrays import Matrix
from facsem.kernels.compile import Shortcut
from facsem.kernels.hamiltonian import Dynamics, move
from facsem.sampling import curvature
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, products_cost
from facsem.sampling.state import State
from facsem.sampling.steps.slot_step import SlotStep

# A quarter turn gives an independent draw from a normal density. A little more overshoots, which
# offsets the pull of the unknowns that the step conditions on.
_QUARTER_TURN, _OVERSHOOTING_TURN = 0.5 * math.pi, 0.62 * math.pi
# Where a gradient takes no pass over the rows it is cheap, and refusing a proposal is the waste.
_ACCEPTANCE_BY_ROWS, _ACCEPTANCE_FROM_SUMS = 0.75, 0.92
_MOST_STEPS = 60
# Times a coordinate's limit. A longer leap in a log variance can end where the density is mere
# rounding error, and from there no path is ever accepted.
_LONGEST_MOVE = 6.0
_CAREFUL_SHARE = 0.04  # of transitions take short steps, which get out of narrow places
_REMEASURE_AT = (0.0, 0.05, 0.15)  # shares of the warm-up
_AVERAGE_AT = (0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6)
_REACH_AT = 0.8
_WINDOW = 15  # sweeps


class Hamiltonian(SlotStep):
    tuned = (
        *("_axes", "_angle", "_steps", "_reach", "cost"),
        *("_chance", "_refused", "_curvatures", "_tuned_for"),
    )

    def __init__(self, layout: Layout, density: Density) -> None:
        super().__init__(layout, density, with_gradient=True)
        size = self.places.size
        self._axes, self._kernel = np.eye(size), Shortcut(move)
        self._dynamics = Dynamics(
            self._axes, _LONGEST_MOVE * self.limits, np.zeros((2, size)), np.zeros(1)
        )
        self._draws = size + 3 + len(density.responses) * layout.size
        self.from_sums = not (density.responses or len(self.target.rowwise.instructions))
        longest = self.target.rowwise.segments[:, 3].max(initial=0)
        is_cheap = not density.responses and longest < layout.size
        self._acceptance = _ACCEPTANCE_FROM_SUMS if is_cheap else _ACCEPTANCE_BY_ROWS
        self._chance, self._is_fitted, self._tuned_for = self._acceptance, False, 0
        self._refused = 0.0  # in the present window
        self._reach = 1.0  # the longest trajectory, in turns
        self._fixed_cost = 5 + products_cost(self.target.changing, layout.size)
        self._curvatures: list[Matrix] = []
        self._turn = _OVERSHOOTING_TURN if layout.may_overshoot else _QUARTER_TURN
        self._may_reach = is_cheap and layout.may_overshoot
        self._set_angle(self._turn / 2)

    def _set_angle(self, angle: float) -> None:
        self._angle = min(max(angle, 1e-3), self._turn)
        self._steps = min(self._turn / self._angle, _MOST_STEPS)
        self.cost = self._fixed_cost + self.evaluation_cost * (self._steps * self._reach + 1.5)

    def run(self, state: State) -> None:
        uniforms = state.uniforms(self._draws)
        # The path depends on these two draws alone, so each choice is a valid transition.
        rounding, length = uniforms.item(-1), uniforms.item(-2)
        steps = int(self._steps + rounding * 0.999)
        angle = min(self._turn / steps, 1.25 * self._angle)
        if length < _CAREFUL_SHARE:
            steps, angle = 2 * steps, angle * (0.1 + 0.4 * length / _CAREFUL_SHARE)
        elif self._reach > 1:
            steps = min(int(steps * (1 + (self._reach - 1) * length) + 0.5), 2 * _MOST_STEPS)
        self._chance = self._kernel.call(
            self.target, self._dynamics, state.values, state.z, uniforms, steps, angle
        )
        if not self._chance and self._dynamics.diverging[0]:
            state.is_diverging = True

    def settle(self, state: State) -> None:
        if not self.places.size:
            return
        evaluate, point, axes = (self.evaluator(state), state.values[self.places], self._axes)
        if not self._is_fitted:
            axes[:] = np.diag(curvature.coordinate_scales(evaluate, point, self.limits))
            self._is_fitted = True
            point = curvature.located(evaluate, point, np.diag(axes), self.limits)
        state.values[self.places], axes[:] = curvature.climb(evaluate, point, axes, self.limits)

    def scatter(self, state: State) -> None:
        evaluate, point = self.evaluator(state), state.values[self.places]
        floor = evaluate(point)[0] - 4 * point.size - 4
        leap = 1.5 * state.rng.standard_normal(point.size) @ self._axes
        for length in (1, 0.5, 0.25):
            if evaluate(point + length * leap)[0] > floor:
                state.values[self.places] = point + length * leap
                break

    def adapt(self, state: State, done: int, total: int) -> None:
        if not self.places.size:
            return
        self._tune_angle(done, total)
        axes = self._axes
        if done in [int(share * total) for share in _REMEASURE_AT] and total >= 50:
            axes[:] = curvature.fitted_axes(
                self.evaluator(state), state.values[self.places], axes, self.limits
            )
        if done in [int(share * total) for share in _AVERAGE_AT]:
            self._curvatures.append(
                curvature.curvature(self.evaluator(state), state.values[self.places], axes)
            )
        if done == int(_AVERAGE_AT[-1] * total):
            axes[:] = curvature.whitened(axes, np.mean(self._curvatures, axis=0), self.limits)[0]
            self._curvatures, self._tuned_for = [], 0
        if done == int(_REACH_AT * total) and total >= 100 and self._may_reach:
            self._extend_reach(state)

    def _tune_angle(self, done: int, total: int) -> None:
        self._tuned_for = self._tuned_for + 1 if done else 0
        gain = 2 / (5 + self._tuned_for) ** 0.75
        self._set_angle(self._angle * math.exp(gain * (self._chance - self._acceptance)))
        # That rule lengthens slowly what a bad start has shortened. Refusals go with angle squared.
        self._refused += 1 - self._chance
        if done % _WINDOW == 0:
            room = _WINDOW * (1 - self._acceptance) / (self._refused + 0.01)
            if 0 < done < _REACH_AT * total and room > 2:
                self._set_angle(self._angle * math.sqrt(room / 1.5))
            self._refused = 0.0

    def _extend_reach(self, state: State) -> None:
        """A density that is far from normal is wider than its curvature says: go further."""
        for reach in (1.0, 2.5, 5.0):
            self._reach = reach
            draws = np.empty((120, self.places.size))
            for draw in draws:
                self.run(state)
                draw[:] = state.values[self.places]
            draws -= draws.mean(axis=0)
            if np.all((draws[1:] * draws[:-1]).sum(axis=0) <= 0.25 * (draws**2).sum(axis=0)):
                break
