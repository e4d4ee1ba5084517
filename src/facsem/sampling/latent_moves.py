"""Shifts and scales of whole latents, as further slots of a step that moves parameters.

A latent f becomes `m + shift + exp(log_scale) (f - m)`, with m its mean over the rows. These maps
form a commutative group, whose Haar measure is flat in the two slots, and over n rows the Jacobian
is exp(log_scale)^(n - 1).
"""

from collections.abc import Sequence

from facsem.algebra.expressions import ZERO, Expr, exp
from facsem.sampling.layout import Layout


class LatentMoves:
    def __init__(self, layout: Layout, latents: Sequence[Expr]) -> None:
        self.slots: list[Expr] = []
        self.latents: dict[Expr, Expr] = {}
        self.groups: list[tuple[int, ...]] = []
        self.log_jacobian = ZERO
        for latent in latents:
            mean, shift, log_scale = (layout.new_slot() for _ in range(3))
            layout.coordinates.transformed.add(log_scale)
            self.slots += [shift, log_scale]
            self.latents[latent] = mean + shift + exp(log_scale) * (latent - mean)
            self.groups.append((layout.place(latent), mean.key, shift.key, log_scale.key))
            self.log_jacobian += (layout.size - 1) * log_scale
