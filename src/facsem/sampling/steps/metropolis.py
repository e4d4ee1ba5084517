"""Adaptive random-walk Metropolis for a set of parameters, in unconstrained coordinates (slots).

Target: the `Density` that the planner gives it, which is the conditional posterior of its slots
given everything else. It needs no gradient, so it serves where the density jumps. It writes the
slots.

Validity: it makes one symmetric normal proposal along each row of `_proposal_factor` in turn, each
with its own Metropolis test. The warm-up aligns those directions with the draws' covariance, and
scales each to its acceptance rate. They are fixed afterwards.

Source: Metropolis and others (1953); Haario, Saksman and Tamminen (2001) for the adaptation.
"""

import math

import numpy as np

from facsem.arrays import Vector
from facsem.sampling.curvature import coordinate_scales
from facsem.sampling.packing import Packing
from facsem.sampling.state import State
from facsem.sampling.steps.slot_step import Move, SlotStep

_ACCEPTANCE = 0.44  # the best rate in one dimension (Gelman, Roberts and Gilks, 1996)
_WINDOW_ENDS = (0.2, 0.4, 0.8)  # shares of the warm-up


class Metropolis(SlotStep):
    tuned = ("_proposal_factor", "_accept_probs", "_window")

    def __init__(self, *moves: Move) -> None:
        super().__init__(moves, with_gradient=False)
        self._proposal_factor = np.eye(self.places.size)
        self._accept_probs = np.full(self.places.size, _ACCEPTANCE)
        self._window: list[Vector] = []
        self.cost = (8 + self.evaluation_cost) * (self.places.size + 1)

    def run(self, state: State) -> None:
        values, places = state.values, self.places
        current = self.log_density.call(self.target, values, state.cells, state.extents)
        increments = state.rng.standard_normal((places.size, 1)) * self._proposal_factor
        for i, uniform in enumerate(state.rng.random(places.size)):
            origin = values[places]
            values[places] = origin + increments[i]
            proposed = self.log_density.call(self.target, values, state.cells, state.extents)
            self._accept_probs[i] = (
                math.exp(min(0, proposed - current)) if proposed > -math.inf else 0
            )
            if uniform < self._accept_probs[i]:
                current = proposed
            else:
                values[places] = origin

    def find_mode(self, state: State) -> None:
        """Only scale the proposals to the conditional standard deviations; nothing moves."""
        point, singly = state.values[self.places], Packing(self.places.size)  # there is no gradient
        scales = coordinate_scales(self.evaluator(state), point, self.limits, singly)
        self._proposal_factor = np.diag(2.4 * scales)

    def adapt(self, state: State, done: int, total: int) -> None:
        self._window.append(state.values[self.places])
        self._proposal_factor *= np.exp(
            (self._accept_probs - _ACCEPTANCE) / (1 + len(self._window)) ** 0.6
        )[:, None]
        if done in [int(share * total) for share in _WINDOW_ENDS]:
            if len(self._window) >= 10 * self.places.size:
                draws = np.linalg.solve(self._proposal_factor.T, np.transpose(self._window))
                covariance = np.atleast_2d(np.cov(draws)) + 0.02 * np.eye(self.places.size)
                self._proposal_factor = (
                    2.4 * np.linalg.cholesky(covariance).T @ self._proposal_factor
                )
            self._window = []
        if done == total - 1:
            self._window = []
