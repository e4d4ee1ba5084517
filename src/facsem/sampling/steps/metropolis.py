"""Adaptive random-walk Metropolis for a set of slots, on any `Density`. Writes those slots.

It needs only values of the density, so it serves wherever nothing faster does. It moves along one
axis at a time. Warm-up turns the axes to fit the draws, and scales each to its acceptance rate.
"""

import math

import numpy as np

from facsem.arrays import Vector
from facsem.sampling.curvature import coordinate_scales
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.state import State
from facsem.sampling.steps.slot_step import SlotStep

_ACCEPTANCE = 0.44  # the best rate in one dimension (Gelman, Roberts and Gilks, 1996)
_WINDOW_ENDS = (0.2, 0.4, 0.8)  # shares of the warm-up


class Metropolis(SlotStep):
    tuned = ("_axes", "_chances", "_window")

    def __init__(self, layout: Layout, density: Density) -> None:
        super().__init__(layout, density, with_gradient=False)
        self._axes = np.eye(self.places.size)
        self._chances = np.full(self.places.size, _ACCEPTANCE)
        self._window: list[Vector] = []
        self.cost = (8 + self.evaluation_cost) * (self.places.size + 1)

    def run(self, state: State) -> None:
        values, places = state.values, self.places
        height = self.log_density.call(self.target, values, state.z)
        leaps = state.rng.standard_normal((places.size, 1)) * self._axes
        for i, uniform in enumerate(state.rng.random(places.size)):
            origin = values[places]
            values[places] = origin + leaps[i]
            proposed = self.log_density.call(self.target, values, state.z)
            self._chances[i] = math.exp(min(0, proposed - height)) if proposed > -math.inf else 0
            if uniform < self._chances[i]:
                height = proposed
            else:
                values[places] = origin

    def settle(self, state: State) -> None:
        scales = coordinate_scales(self.evaluator(state), state.values[self.places], self.limits)
        self._axes = np.diag(2.4 * scales)

    def adapt(self, state: State, done: int, total: int) -> None:
        self._window.append(state.values[self.places])
        self._axes *= np.exp((self._chances - _ACCEPTANCE) / (1 + len(self._window)) ** 0.6)[
            :, None
        ]
        if done in [int(share * total) for share in _WINDOW_ENDS]:
            if len(self._window) >= 10 * self.places.size:
                draws = np.linalg.solve(self._axes.T, np.transpose(self._window))
                covariance = np.atleast_2d(np.cov(draws)) + 0.02 * np.eye(self.places.size)
                self._axes = 2.4 * np.linalg.cholesky(covariance).T @ self._axes
            self._window = []
        if done == total - 1:
            self._window = []
