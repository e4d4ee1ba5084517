"""A joint normal draw of latents that lands beyond their mean (Adler, 1981). Writes the latents.

Their standard scores given everything else are independent of everything else. So the scores can
be put by while parameters move with the latents integrated out, and then be overrelaxed.
"""

import math
from collections.abc import Sequence

from facsem.algebra.expressions import Expr, passing_column
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import RowStep, normal

_OVERSHOOT = 0.7


def next_score(score: Expr, noise: Expr) -> Expr:
    return math.sqrt(1 - _OVERSHOOT**2) * noise - _OVERSHOOT * score


class Overrelaxed:
    def __init__(self, layout: Layout, latents: Sequence[Expr]) -> None:
        self._layout, self._done = layout, Elimination(layout, layout.holding(latents), latents)
        self._scores = {
            u: passing_column(f"the score of {u.key.name}", u.level) for u in self._done.unknowns
        }

    def remember(self) -> Step:
        return RowStep(
            self._layout, dict(zip(self._scores.values(), self._done.noise(), strict=True))
        )

    def draw(self) -> Step:
        scores = [next_score(each, normal(u.key.name, u.level)) for u, each in self._scores.items()]
        return RowStep(self._layout, self._done.values(scores))
