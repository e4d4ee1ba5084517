"""Latent responses that move with their thresholds, for when they cannot be integrated out.

Given the responses, a threshold is trapped between the nearest two. So the step holds fixed each
response's relative position in its interval instead, and pays the Jacobian of that change.
"""

from collections.abc import Sequence
from itertools import pairwise

from facsem.algebra.expressions import ONE, ZERO, Expr, call, log, passing_column, shared, total
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout, category_column


class CarriedResponses:
    def __init__(self, layout: Layout, submodels: Sequence[Submodel]) -> None:
        self.positions: dict[Expr, Expr] = {}  # each position's column, from its response
        self.responses: dict[Expr, Expr] = {}  # and back
        self.log_jacobians: list[tuple[int, Expr]] = []
        for submodel in submodels:
            cuts, (response,) = layout.thresholds[submodel], submodel.responses
            # The outer intervals only shift. A missing category that nothing uses has no interval.
            origins = [cuts[0], *cuts, ZERO]
            widths = [ONE, *(upper - lower for lower, upper in pairwise(cuts)), ONE, ONE]
            chosen = [call("eq", category_column(submodel), k) for k in range(len(widths))]
            origin, width, log_width = (
                shared(total(a * b for a, b in zip(chosen, part, strict=True)))
                for part in (origins, widths, [log(each) for each in widths])
            )
            position = passing_column(f"{submodel.variable.name} position", response.level)
            self.positions[position] = (response - origin) / width
            self.responses[response] = shared(origin + position * width)
            self.log_jacobians.append((response.level, log_width))
