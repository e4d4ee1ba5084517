"""A joint draw of latents that are normal given everything else, in rows or across levels.

Target: the latents' full conditional, N(m, L L') in each row or top-level cluster. The step
conditions on everything else, and writes the latents as m + L e.

Validity: with fresh standard normal scores e, this is a Gibbs draw. It can also be overrelaxed. The
current scores L^-1 (latents - m) are N(0, I), independently of everything else. So they can be
stored, the parameters can move with the latents integrated out, and the latents can then be rebuilt
from the new m and L. Before that, each score becomes `-a e + sqrt(1 - a^2) noise`, which keeps
N(0, 1) and makes successive draws negatively correlated.

Source: Liu, Wong and Kong (1994) for blocking; Adler (1981) for overrelaxation.
"""

import math
from collections.abc import Sequence

from facsem.algebra.expressions import Expr
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.steps.noncentring import NonCentring, normal_scores
from facsem.sampling.steps.row_step import normal

_OVERRELAXATION = 0.7


def next_score(score: Expr, noise: Expr) -> Expr:
    """The overrelaxed successor of a standard normal score, given standard normal noise."""
    return math.sqrt(1 - _OVERRELAXATION**2) * noise - _OVERRELAXATION * score


def normal_draw(layout: Layout, latents: Sequence[Expr], overrelaxed: bool = False) -> NonCentring:
    """The latents' new values, with the scores to store beforehand if the draw is overrelaxed."""
    conditional = Elimination(layout, layout.factors_with(latents), latents)
    noise = [normal(u.key.name, u.level) for u in conditional.unknowns]
    if not overrelaxed:
        return NonCentring({}, conditional.values(noise))
    scores = normal_scores(conditional).scores
    return NonCentring(scores, conditional.values([*map(next_score, scores, noise)]))
