"""A reparameterisation that lets thresholds move when their responses cannot be integrated out.

Given the latent responses, a threshold is trapped between the nearest two of them. So each response
is written as `origin + position * width`, from the lower end and the width of its category's
interval. In the two outer categories, the origin is the one finite end and the width is 1.

Target: the posterior of the thresholds, and of any other parameters moved with them, given the
positions and everything else. Nothing is integrated out. The responses are then rebuilt.

Validity: it is a change of variables, whose Jacobian is the product of the rows' widths.

Source: a non-centred parameterisation, as in Papaspiliopoulos, Roberts and Sköld (2007).
"""

from collections.abc import Sequence
from itertools import pairwise

from facsem.algebra.expressions import ONE, ZERO, Expr, call, log, shared, temporary_column, total
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout, category_column


class RelativeResponses:
    """The maps between ordinal responses and their positions, with the log Jacobians."""

    def __init__(self, layout: Layout, submodels: Sequence[Submodel]) -> None:
        self.positions: dict[Expr, Expr] = {}  # each position, in terms of its response
        self.responses: dict[Expr, Expr] = {}  # each response, in terms of its position
        self.log_jacobians: list[tuple[int, Expr]] = []
        for submodel in submodels:
            cuts, (response,) = layout.thresholds[submodel], submodel.responses
            # The outer intervals only shift. A missing category that is not sampled has none.
            origins = [cuts[0], *cuts, ZERO]
            widths = [ONE, *(upper - lower for lower, upper in pairwise(cuts)), ONE, ONE]
            chosen = [call("eq", category_column(submodel), k) for k in range(len(widths))]
            origin, width, log_width = (
                shared(total(a * b for a, b in zip(chosen, part, strict=True)))
                for part in (origins, widths, [log(each) for each in widths])
            )
            position = temporary_column(f"{submodel.variable.name} position", response.level)
            self.positions[position] = (response - origin) / width
            self.responses[response] = shared(origin + position * width)
            self.log_jacobians.append((response.level, log_width))
