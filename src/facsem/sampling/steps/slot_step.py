"""The base of the steps that move parameters on a compiled density: Hamiltonian and Metropolis."""

import numpy as np

from facsem.arrays import Vector
from facsem.kernels.compile import DirectKernel
from facsem.kernels.linear import cross_products
from facsem.kernels.marginal import MOMENTS, log_density
from facsem.sampling.curvature import LogDensityAndGradient
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import (
    Density,
    compile_density,
    evaluation_cost,
    fill_cross_products,
)
from facsem.sampling.density.tapes import ints
from facsem.sampling.state import State, Step

_WIDEST_LOG_SCALE = 2.0


class SlotStep(Step):
    """Holds the compiled `target`, and the `places` of the moved slots in `state.values`.

    `limits` has the largest scale that a proposal may have in each slot.
    """

    def __init__(self, layout: Layout, density: Density, with_gradient: bool) -> None:
        self.target = compile_density(layout, density, with_gradient)
        self.log_density = DirectKernel(log_density)
        self.evaluation_cost = evaluation_cost(self.target, layout.size)
        self.places = ints(each.key for each in density.moved)
        # A log or a logit has natural units, which bound the proposal where the density is flat.
        logs = layout.coordinates.transformed
        self.limits = np.array(
            [_WIDEST_LOG_SCALE if each in logs else np.inf for each in density.moved]
        )

    def precompute(self, state: State) -> None:
        fill_cross_products(self.target.system, state.z, self.target.work[MOMENTS])

    def evaluator(self, state: State) -> LogDensityAndGradient:
        """A function from the moved slots to the log density and gradient, given the rest."""
        target = self.target
        cross_products(state.z, target.system.columns, target.changing, target.work[MOMENTS])
        values, slope = state.values.copy(), self.target.system.tape.adjoints[: self.places.size]

        def evaluate(point: Vector) -> tuple[float, Vector]:
            values[self.places] = point
            return self.log_density.call(self.target, values, state.z), slope.copy()

        return evaluate
