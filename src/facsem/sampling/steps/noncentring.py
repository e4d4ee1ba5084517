"""Changes of variables that let latents or latent responses move along with the parameters.

Given such unknowns x, the parameters can often hardly move. So x is written as x(e, parameters),
where the scores e depend much less on the parameters. A non-centred move stores e, moves the
parameters, and rebuilds x from e.

Target: the parameters' posterior given e and everything else. That is the joint density at
x(e, parameters), times the Jacobian |dx / de|. The move writes the parameters and x.

Validity: the map from e to x is one to one, so this is a Gibbs update in other coordinates. The
scores do not change, so x still needs a step of its own.

Source: Papaspiliopoulos, Roberts and Sköld (2007).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from facsem.algebra.expressions import ONE, ZERO, Expr, call, log, shared, temporary_column
from facsem.algebra.matrices import dot
from facsem.model.structure import Submodel
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout, category_column


class NonCentring(NamedTuple):
    """A change of variables between unknowns and their scores, in both directions."""

    scores: dict[Expr, Expr]  # the column of each score, with its value in terms of the unknowns
    values: dict[Expr, Expr]  # each unknown, in terms of the scores' columns
    log_jacobians: Sequence[tuple[int, Expr]] = ()  # each is summed over the units of its level


def normal_scores(normal: Elimination) -> NonCentring:
    """The standard scores L^-1 (x - m) of unknowns that are N(m, L L'). The Jacobian is |L|."""
    columns = [temporary_column(f"the score of {u.key.name}", u.level) for u in normal.unknowns]
    return NonCentring(
        dict(zip(columns, normal.standard_scores(), strict=True)),
        normal.values(columns),
        [(level, normal.log_volume(level)) for level in sorted({u.level for u in columns})],
    )


def relative_positions(layout: Layout, submodels: Sequence[Submodel]) -> NonCentring:
    """The positions of ordinal variables' latent responses between their thresholds.

    Given the responses, a threshold is trapped between the nearest two of them. So each response
    is written as `origin + position * width`, from the lower end and the width of its category's
    interval. The Jacobian is the width. In the two outer categories, the origin is the one finite
    end and the width is 1.
    """
    positions, responses, log_jacobians = {}, {}, []
    for submodel in submodels:
        cuts, (response,) = layout.thresholds[submodel], submodel.responses
        # The last origin and width are for a missing category that is not sampled.
        origins = [cuts[0], *cuts, ZERO]
        widths = [ONE, *(upper - lower for lower, upper in pairwise(cuts)), ONE, ONE]
        chosen = [call("eq", category_column(submodel), k) for k in range(len(widths))]
        origin, width, log_width = (
            shared(dot(chosen, part)) for part in (origins, widths, [log(each) for each in widths])
        )
        position = temporary_column(f"{submodel.variable.name} position", response.level)
        positions[position] = (response - origin) / width
        responses[response] = shared(origin + position * width)
        log_jacobians.append((response.level, log_width))
    return NonCentring(positions, responses, log_jacobians)
