"""Hamiltonian Monte Carlo for a set of parameters, in their unconstrained coordinates (slots).

Target: the `Density` that the planner gives it. That is the conditional posterior of its slots,
given all other parameters and the completed data, except for any latents or latent responses that
the `Density` integrates out. The step writes the slots.

Validity: the integrator in `kernels/hamiltonian.py` is a leapfrog whose step lengths are adjusted
to be exact on a standard normal. It is reversible and keeps volume, and a Metropolis test corrects
its energy error. The step size and the number of steps are randomised independently of the state,
and all tuning ends with the warm-up. What was integrated out must be redrawn before any step
conditions on it: the kernel redraws latent responses itself, and the planner puts a draw of the
latents next.

Tuning: the mass matrix is minus the Hessian of the log density, averaged over the warm-up. Where
the slots are many and the Hessian hardly varies, it is measured only at the mode. It is
kept as `metric_factor`, a matrix F such that F'F approximates the target's covariance. The target
is then nearly standard normal, where a path of length pi / 2 gives an independent draw. So the path
length starts near that, and the step size is adapted to a target acceptance probability.

Source: Duane and others (1987); Neal (2011).
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.kernels.compile import DirectKernel
from facsem.kernels.hamiltonian import Dynamics, hmc_transition
from facsem.sampling import curvature
from facsem.sampling.state import State
from facsem.sampling.steps.slot_step import Move, SlotStep

# On a standard normal, successive draws have the correlation cos(path length). The longer path
# makes it negative, which offsets the positive correlation from conditioning on imputed values.
_PATH_LENGTH, _OVERRELAXED_PATH_LENGTH = 0.5 * math.pi, 0.62 * math.pi
# Target acceptance probabilities. Gradients from cross-products are cheap, so small steps pay.
_ACCEPTANCE_BY_ROWS, _ACCEPTANCE_FROM_CROSS_PRODUCTS = 0.75, 0.92
_MOST_STEPS = 60
# A path that crosses the edge of an inequality is rejected, however small its steps. So there the
# steps are few, and shrinking them shortens the path.
_MOST_STEPS_AT_A_WALL, _ACCEPTANCE_AT_A_WALL = 3, 0.55
# The furthest that a path may go, in units of `SlotStep.limits`. A longer jump in a log variance
# can end where the density is mere rounding error, and from there no path is ever accepted.
_MAX_DISPLACEMENT = 6.0
_SMALL_STEP_SHARE = 0.04  # of transitions use a smaller step size, to escape narrow regions
# Fractions of the warm-up at which the metric is refitted, at which Hessians are collected for the
# final metric, and at which the path length is tuned.
_REMEASURE_AT = (0.0, 0.05, 0.15)
_AVERAGE_AT = (0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6)
_LENGTHEN_AT = 0.8
_LEAST_GAP = 9  # sweeps between two Hessians
_SETTLING = 50  # sweeps in which the step size recovers, if it was raised too far
_WINDOW = 15  # sweeps over which rejections are counted


@cache
def _sweeps_at(shares: tuple[float, ...], total: int) -> list[int]:
    """The sweeps at these shares of the warm-up, without those too close to show anything new."""
    found = [int(shares[0] * total)]
    for sweep in (int(share * total) for share in shares):
        found += [sweep] * (sweep - found[-1] >= _LEAST_GAP)
    return found


class Hamiltonian(SlotStep):
    tuned = (
        *("_metric_factor", "_step_size", "_num_steps", "_length_factor", "cost"),
        *("_accept_prob", "_rejections", "_curvatures", "_tuned_for"),
    )

    def __init__(self, *moves: Move) -> None:
        super().__init__(moves, with_gradient=True)
        size, layout = self.places.size, moves[0].layout
        self._scores = [
            (m.layout.part, m.layout.storage.span(x, x.level)) for m in moves for x in m.scores
        ]
        self._metric_factor = self.packing.diagonal(np.ones(size))
        # A large factor is kept triangular, which halves the work of a leapfrog step.
        self._is_triangular = size > curvature.MANY_COORDINATES
        self._kernel = DirectKernel(hmc_transition)
        self._dynamics = Dynamics(
            self._metric_factor,
            self.packing.spans(self._is_triangular),
            _MAX_DISPLACEMENT * self.limits,
            np.zeros((2, size)),
            np.zeros(1),
        )
        # Uniforms: the momenta, the test, each response in each row, and two to pick the path.
        self._draws = size + 3 + sum(len(m.density.responses) * m.layout.size for m in moves)
        self._target_accept_prob = (
            _ACCEPTANCE_FROM_CROSS_PRODUCTS if self.is_cheap else _ACCEPTANCE_BY_ROWS
        )
        self._most_steps = _MOST_STEPS
        if any(not layout.space.walled.isdisjoint(move.density.moved) for move in moves):
            self._most_steps, self._target_accept_prob = (
                _MOST_STEPS_AT_A_WALL,
                _ACCEPTANCE_AT_A_WALL,
            )
        self._accept_prob, self._has_metric, self._tuned_for = self._target_accept_prob, False, 0
        self._rejections = 0.0  # the sum of rejection probabilities in the current window
        self._length_factor = 1.0  # the longest path, as a multiple of `_path_length`
        self._fixed_cost = 5 + self.products_cost
        self._curvatures: list[Matrix] = []  # the sum of minus the Hessians so far, if any
        self._path_length = _OVERRELAXED_PATH_LENGTH if layout.may_overrelax else _PATH_LENGTH
        self._may_lengthen = self.is_cheap and layout.may_overrelax
        self._set_step_size(self._path_length / 2)

    def _set_step_size(self, step_size: float) -> None:
        self._step_size = min(max(step_size, 1e-3), self._path_length)
        self._num_steps = min(self._path_length / self._step_size, self._most_steps)
        self.cost = self._fixed_cost + self.evaluation_cost * (
            self._num_steps * self._length_factor + 1.5
        )

    def run(self, state: State) -> None:
        uniforms = state.uniforms(self._draws)
        # These draws pick the step size and count. They ignore the state, so any pick is valid.
        rounding, jitter = uniforms.item(-1), uniforms.item(-2)
        num_steps = int(self._num_steps + rounding * 0.999)
        step_size = min(self._path_length / num_steps, 1.25 * self._step_size)
        if jitter < _SMALL_STEP_SHARE:
            num_steps = 2 * num_steps
            step_size = step_size * (0.1 + 0.4 * jitter / _SMALL_STEP_SHARE)
        elif self._length_factor > 1:
            num_steps = min(
                int(num_steps * (1 + (self._length_factor - 1) * jitter) + 0.5), 2 * _MOST_STEPS
            )
        self._accept_prob = self._transition(state, uniforms, num_steps, step_size)
        if not self._accept_prob and self._dynamics.diverging[0]:
            state.is_diverging = True

    def _transition(
        self, state: State, uniforms: Vector, num_steps: int, step_size: float
    ) -> float:
        return self._kernel.call(
            self.target,
            self._dynamics,
            state.values,
            state.cells,
            state.extents,
            uniforms,
            num_steps,
            step_size,
        )

    def find_mode(self, state: State) -> None:
        """Move to near the conditional mode by Newton's method, and set the metric there."""
        if not self.places.size:
            return
        scores = [state.tables[part].reshape(-1)[span] for part, span in self._scores]
        held = [each.copy() for each in scores]
        for each in scores:
            each[:] = 0.0
        self._ascend(state)
        for each, values in zip(scores, held, strict=True):
            each[:] = values

    def _ascend(self, state: State) -> None:
        evaluate = self.evaluator(state)
        point = state.values[self.places]
        factor, limits, packing = self._metric_factor, self.limits, self.packing
        if not self._has_metric:
            scales = curvature.coordinate_scales(evaluate, point, limits, packing)
            factor, self._has_metric = packing.diagonal(scales), True
            point = curvature.ascend_in_locations(evaluate, point, scales, limits, packing)
        point, factor = curvature.newton_ascent(evaluate, point, factor, limits, packing)
        state.values[self.places] = point
        self._set_metric(factor)

    def _set_metric(self, factor: Matrix) -> None:
        if factor is not self._metric_factor:
            self._metric_factor[:] = (
                self.packing.triangular(factor) if self._is_triangular else factor
            )

    def disperse_start(self, state: State) -> None:
        """Jump by a normal draw 1.5 times as wide as the target, or less if it lands too low."""
        evaluate, point = self.evaluator(state), state.values[self.places]
        floor = evaluate(point)[0] - 4 * point.size - 4
        offset = self.packing.displacement(
            self._metric_factor, 1.5 * state.rng.standard_normal(point.size)
        )
        for length in (1, 0.5, 0.25):
            if evaluate(point + length * offset)[0] > floor:
                state.values[self.places] = point + length * offset
                break

    def adapt(self, state: State, done: int, total: int) -> None:
        """Tune the step size in every sweep, and the metric and path length at set points."""
        if not self.places.size:
            return
        self._tune_step_size(done, total)
        if done in _sweeps_at(_REMEASURE_AT, total) and total >= 50:
            self._refit(curvature.fit_metric_factor, state)
        if done in (sweeps := _sweeps_at(_AVERAGE_AT, total)):
            self._average_curvature(state, done, sweeps)
        if done == int(_LENGTHEN_AT * total) and total >= 100 and self._may_lengthen:
            self._lengthen_paths(state)

    def _refit(self, fit: Callable[..., Matrix], state: State) -> None:
        point, factor = state.values[self.places], self._metric_factor
        self._set_metric(fit(self.evaluator(state), point, factor, self.limits, self.packing))

    def _average_curvature(self, state: State, done: int, sweeps: Sequence[int]) -> None:
        """Set the metric from the mean Hessian at these sweeps; or, if it will do, at the mode."""
        if done != sweeps[0] and not self._curvatures:
            return
        evaluate, point, factor = (
            self.evaluator(state),
            state.values[self.places],
            self._metric_factor,
        )
        if done == sweeps[0] and curvature.is_nearly_normal(evaluate, point, factor, self.packing):
            self._refit(curvature.fit_at_mode, state)
            return
        found = curvature.curvature(evaluate, point, factor, self.packing)
        self._curvatures = [found + sum(self._curvatures)]
        if done == sweeps[-1]:
            mean = self._curvatures[0] / len(sweeps)
            self._set_metric(curvature.whitened(factor, mean, self.limits, self.packing)[0])
            self._curvatures, self._tuned_for = [], 0

    def _tune_step_size(self, done: int, total: int) -> None:
        """Robbins-Monro adaptation of the log step size, to the target acceptance probability."""
        self._tuned_for = self._tuned_for + 1 if done else 0
        gain = 2 / (5 + self._tuned_for) ** 0.75
        self._set_step_size(
            self._step_size * math.exp(gain * (self._accept_prob - self._target_accept_prob))
        )
        # That rule is slow to recover from a bad start. So, as the rejection rate is proportional
        # to the squared step size, a window with few rejections raises the step size at once.
        self._rejections += 1 - self._accept_prob
        if done % _WINDOW == 0:
            room = _WINDOW * (1 - self._target_accept_prob) / (self._rejections + 0.01)
            is_early = done < _LENGTHEN_AT * total and done <= max(total - _SETTLING, total / 2)
            if done and is_early and room > 2:
                self._set_step_size(self._step_size * math.sqrt(room / 1.5))
            self._rejections = 0.0

    def _lengthen_paths(self, state: State) -> None:
        """Stretch the paths up to fivefold, until no slot's lag-1 autocorrelation exceeds 0.25.

        A target that is far from normal can be much wider than its Hessian suggests.
        """
        point, metric = state.values[self.places], self._metric_factor
        if curvature.is_nearly_normal(self.evaluator(state), point, metric, self.packing):
            return  # among so many slots, one would seem slow by chance
        for factor in (1.0, 2.5, 5.0):
            self._length_factor = factor
            draws = np.empty((0, self.places.size))
            for count, highest in ((40, 0.15), (80, 0.25)):  # a clear case needs few draws
                draws = np.vstack([draws, *(self._next_draw(state) for _ in range(count))])
                centred = draws - draws.mean(axis=0)
                products = (centred[1:] * centred[:-1]).sum(axis=0)
                if np.all(products <= highest * (centred**2).sum(axis=0)):
                    return

    def _next_draw(self, state: State) -> Vector:
        self.run(state)
        return state.values[self.places]
