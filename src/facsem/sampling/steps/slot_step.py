"""What the steps that move slots along a compiled density have in common."""

import numpy as np

from facsem.arrays import Vector
from facsem.kernels.compile import Shortcut
from facsem.kernels.linear import cross_products
from facsem.kernels.marginal import MOMENTS, log_density
from facsem.sampling.curvature import Evaluate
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
    def __init__(self, layout: Layout, density: Density, with_gradient: bool) -> None:
        self.target = compile_density(layout, density, with_gradient)
        self.log_density = Shortcut(log_density)
        self.evaluation_cost = evaluation_cost(self.target, layout.size)
        self.places = ints(each.key for each in density.moved)
        # A log or a logit has natural units, which bound how far a step should go where it is flat.
        logs = layout.coordinates.transformed
        self.limits = np.array(
            [_WIDEST_LOG_SCALE if each in logs else np.inf for each in density.moved]
        )

    def start(self, state: State) -> None:
        fill_cross_products(self.target.system, state.z, self.target.work[MOMENTS])

    def evaluator(self, state: State) -> Evaluate:
        target = self.target
        cross_products(state.z, target.system.columns, target.changing, target.work[MOMENTS])
        values, slope = state.values.copy(), self.target.system.tape.adjoints[: self.places.size]

        def evaluate(point: Vector) -> tuple[float, Vector]:
            values[self.places] = point
            return self.log_density.call(self.target, values, state.z), slope.copy()

        return evaluate
