"""The base of the steps that move parameters on a compiled density: Hamiltonian and Metropolis."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from facsem.algebra.expressions import ZERO, Expr
from facsem.arrays import Vector
from facsem.kernels.compile import DirectKernel
from facsem.kernels.marginal import MOMENTS, WORK_MATRICES
from facsem.kernels.parts import total_log_density, update_cross_products
from facsem.sampling.curvature import LogDensityAndGradient
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import (
    Density,
    compile_density,
    evaluation_cost,
    fill_cross_products,
    products_cost,
)
from facsem.sampling.density.tapes import ints
from facsem.sampling.density.targets import join
from facsem.sampling.packing import Packing
from facsem.sampling.state import State, Step

_WIDEST_LOG_SCALE = 2.0


@dataclass(frozen=True)
class Move:
    """A move of some slots, with what one part of the rows adds to its target.

    It is compiled after planning, together with the other parts' moves of the same slots.
    """

    layout: Layout
    density: Density
    is_smooth: bool = True  # whether the density has a gradient
    # Standard scores that are set to zero while the mode is sought, as in Laplace's approximation.
    # Scores drawn under poor start values would lead to a singular covariance matrix.
    scores: Sequence[Expr] = ()


def in_blocks(moves: Sequence[Move]) -> tuple[list[Expr], Packing]:
    """The slots, with the shared ones first and then each part's own, and their packing."""
    if len(moves) == 1:
        return list(moves[0].density.moved), Packing(len(moves[0].density.moved))
    shared = moves[0].layout.space.shared
    slots = list(dict.fromkeys(x for move in moves for x in move.density.moved if x in shared))
    blocks = [[each for each in move.density.moved if each not in shared] for move in moves]
    return [*slots, *chain(*blocks)], Packing(len(slots), [*map(len, blocks)])


class SlotStep(Step):
    """Holds the compiled `target`, and the `places` of the moved slots in `state.values`.

    The target is the prior times each move's density. `limits` has the largest scale that a
    proposal may have in each slot.
    """

    def __init__(self, moves: Sequence[Move], with_gradient: bool) -> None:
        moved, self.packing = in_blocks(moves)
        position, layout = {x: k for k, x in enumerate(moved)}, moves[0].layout
        first, *others = moves
        densities = [
            compile_density(layout, first.density, layout.log_prior(moved), moved, with_gradient),
            *(compile_density(m.layout, m.density, ZERO, (), with_gradient) for m in others),
        ]
        self.parts = [move.layout.part for move in moves]
        positions = [[position[x] for x in move.density.moved] for move in moves]
        self.target = join(densities, self.parts, positions)
        self._columns = [each.system.columns for each in densities]
        self.log_density = DirectKernel(total_log_density)
        sized = [(each, move.layout.size) for each, move in zip(densities, moves, strict=True)]
        self.evaluation_cost = sum(evaluation_cost(*each) for each in sized)
        self.products_cost = sum(products_cost(each.changing, size) for each, size in sized)
        # Whether no evaluation passes over all the rows of a part.
        self.is_cheap = all(
            not len(each.responses.table) and each.rowwise.segments[:, 3].max(initial=0) < size
            for each, size in sized
        )
        self.places = ints(each.key for each in moved)
        # A log or a logit has natural units, which bound the proposal where the density is flat.
        logs = layout.coordinates.transformed
        self.limits = np.array([_WIDEST_LOG_SCALE if each in logs else np.inf for each in moved])

    def precompute(self, state: State) -> None:
        moments = self.target.joined.work[MOMENTS::WORK_MATRICES]
        for part, columns, own in zip(self.parts, self._columns, moments, strict=True):
            fill_cross_products(columns, state.tables[part], own)

    def evaluator(self, state: State) -> LogDensityAndGradient:
        """A function from the moved slots to the log density and gradient, given the rest."""
        target, cells, extents = self.target, state.cells, state.extents
        update_cross_products(target, cells, extents)
        values, slope = state.values.copy(), target.joined.system.tape.adjoints[: self.places.size]

        def evaluate(point: Vector) -> tuple[float, Vector]:
            values[self.places] = point
            return self.log_density.call(target, values, cells, extents), slope.copy()

        return evaluate
