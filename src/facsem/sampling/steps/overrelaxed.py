"""An overrelaxed joint draw of latents that are normal given everything else.

Target: the latents' full conditional, N(m, L L') in each row. The step writes the latents.

Validity: their standard scores e = L^-1 (latents - m) are N(0, I), independently of everything
else. So the scores can be stored, the parameters can move with the latents integrated out, and the
latents can then be rebuilt from the new m and L. Before that, each score becomes `-a e + sqrt(1 -
a^2) noise`, which keeps N(0, 1) and makes successive draws negatively correlated.

Source: Adler (1981).
"""

import math
from collections.abc import Sequence

from facsem.algebra.expressions import Expr, temporary_column
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import RowStep, normal

_OVERRELAXATION = 0.7


def next_score(score: Expr, noise: Expr) -> Expr:
    """The overrelaxed successor of a standard normal score, given standard normal noise."""
    return math.sqrt(1 - _OVERRELAXATION**2) * noise - _OVERRELAXATION * score


class Overrelaxed:
    def __init__(self, layout: Layout, latents: Sequence[Expr]) -> None:
        self._layout = layout
        self._elimination = Elimination(layout, layout.factors_with(latents), latents)
        self._scores = {
            u: temporary_column(f"the score of {u.key.name}", u.level)
            for u in self._elimination.unknowns
        }

    def store_scores(self) -> Step:
        """The step that stores the latents' standard scores, before the parameters move."""
        return RowStep(
            self._layout,
            dict(zip(self._scores.values(), self._elimination.standard_scores(), strict=True)),
        )

    def draw(self) -> Step:
        """The step that overrelaxes the stored scores, and rebuilds the latents from them."""
        scores = [next_score(each, normal(u.key.name, u.level)) for u, each in self._scores.items()]
        return RowStep(self._layout, self._elimination.values(scores))
