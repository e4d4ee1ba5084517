"""The Hamiltonian step for very many rows, whose density is summed over ranges of them in threads.

The target and the transition are those of `hamiltonian.py`. Only the loop over the leapfrog steps
is in Python, since a kernel cannot wait for other threads.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Vector
from facsem.kernels import parts
from facsem.kernels.compile import DirectKernel
from facsem.kernels.hamiltonian import finish_path, kick
from facsem.kernels.marginal import MOMENTS, Marginal
from facsem.kernels.normal import to_normals
from facsem.sampling.curvature import LogDensityAndGradient
from facsem.sampling.density.systems import fill_cross_products
from facsem.sampling.density.targets import join
from facsem.sampling.row_ranges import on_cores, row_ranges
from facsem.sampling.state import State
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.slot_step import Move


class _Range(NamedTuple):
    rows: range
    target: parts.Target

    def extents(self, state: State) -> IntMatrix:
        """Those of a `z` that starts at the range's first row. It ends in the spare column."""
        return np.asarray(state.extents + np.array([self.rows.start, -1, 0]))


def _of_range(whole: Marginal, rows: range) -> Marginal:
    """A copy of the density for some rows. Only the first range keeps the prior."""
    own = deepcopy(whole, {id(whole.rowwise.rows): whole.rowwise.rows})._replace(rows=len(rows))
    own.rowwise.segments[:, 3] = len(rows)
    if not rows.start:
        return own
    tape = own.system.tape
    longer = tape._replace(values=np.append(tape.values, 0), adjoints=np.append(tape.adjoints, 0))
    return own._replace(system=own.system._replace(tape=longer), prior=tape.values.size)


class RangedHamiltonian(Hamiltonian):
    def __init__(self, move: Move) -> None:
        super().__init__(move)
        ranges = [] if self.is_cheap else row_ranges(move.layout, move.layout.size)
        self._ranges = [
            _Range(rows, join([_of_range(self.target.joined, rows)], self.parts, [[]]))
            for rows in ranges
        ]
        self._update = DirectKernel(parts.update_cross_products)
        self._draw = DirectKernel(parts.draw_all_responses)

    def precompute(self, state: State) -> None:
        super().precompute(state)
        for rows, target in self._ranges:
            columns = target.joined.system.columns
            own = state.tables[self.parts[0]][columns, rows.start : rows.stop]
            fill_cross_products(np.arange(columns.size), own, target.joined.work[MOMENTS])

    def evaluator(self, state: State) -> LogDensityAndGradient:
        if not self._ranges:
            return super().evaluator(state)
        values, cells = state.values.copy(), state.cells
        on_cores(
            state.cores,
            lambda x: self._update.call(x.target, cells, x.extents(state)),
            self._ranges,
        )

        def of_range(each: _Range) -> float:
            return self.log_density.call(each.target, values, cells, each.extents(state))

        def evaluate(point: Vector) -> tuple[float, Vector]:
            values[self.places] = point
            density = sum(on_cores(state.cores, of_range, self._ranges))
            slopes = [x.target.joined.system.tape.adjoints[: point.size] for x in self._ranges]
            return density, np.sum(slopes, axis=0)

        return evaluate

    def _transition(
        self, state: State, uniforms: Vector, num_steps: int, step_size: float
    ) -> float:
        if not self._ranges:
            return super()._transition(state, uniforms, num_steps, step_size)
        evaluate, dynamics, size = self.evaluator(state), self._dynamics, self.places.size
        (origin, velocity), momentum = dynamics.scratch, uniforms[:size]
        to_normals(momentum)
        origin[:] = point = state.values[self.places]
        density, gradient = evaluate(point)
        log_ratio, excess = 0.5 * float(momentum @ momentum) - density, math.inf
        for step in range(num_steps):
            kick(momentum, (2 if step else 1) * math.tan(step_size / 2), dynamics, gradient)
            point += math.sin(step_size) * velocity
            last, (density, gradient) = density, evaluate(point)
            if density == -math.inf:
                excess = 0.5 * float(momentum @ momentum) - last - log_ratio
                break
        kick(momentum, math.tan(step_size / 2), dynamics, gradient)
        log_ratio += density - 0.5 * float(momentum @ momentum)
        state.values[self.places], test = point, uniforms.item(size)
        accept_prob = finish_path(dynamics, self.places, state.values, log_ratio, excess, test)
        self._redraw(state, uniforms[size + 1 :], test < accept_prob)
        return accept_prob

    def _redraw(self, state: State, uniforms: Vector, is_evaluated: bool) -> None:
        def of_range(each: _Range) -> None:
            own, extents = uniforms[count * each.rows.start :], each.extents(state)
            self._draw.call(each.target, state.values, state.cells, extents, own, is_evaluated)

        if count := len(self.target.joined.responses.table):
            on_cores(state.cores, of_range, self._ranges)
