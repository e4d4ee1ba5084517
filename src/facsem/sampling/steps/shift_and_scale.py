"""Group moves that shift and rescale a latent in all units at once, while parameters move too.

A latent f becomes `m + shift + exp(log_scale) (f - m)`, with m its mean over its n units. The shift
and the log scale are two further slots of a Hamiltonian step, and start from zero. This lets the
latent move along with its loadings and intercepts, which otherwise hold it in place. If it has one
of the `far_means`, the move works on its distance from that, so it also follows that mean's slopes.

Target: the posterior at the transformed latent, times the Jacobian exp(log_scale)^(n - 1). It
conditions on the latent's standardized values, and on all else that the step does not move or
integrate out. It writes the latent and its lags.

Validity: the maps form a commutative group, in which shifts add and log scales add. Its Haar
measure is thus flat in the two slots, and a draw from the target is a generalised Gibbs step. The
Hamiltonian step may start from zero each time, because its metric is constant: it makes the same
move whichever member of the group is called zero. The exponent is n - 1 since the scale leaves the
mean as it is.

Source: Liu and Sabatti (2000).
"""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, choose, evaluate, exp, leaves, shared
from facsem.levels import nests_in
from facsem.model.structure import Model
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.series import has_row
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.steps.slot_step import Move


class _Reset(Step):
    """Sets each latent's three slots to its current mean, a zero shift and a zero log scale."""

    def __init__(self, groups: list[tuple[slice, int]], far_means: dict[int, Expr]) -> None:
        """`far_means` are kept, as they are now, in further slots."""
        self._groups = groups
        self._far_means = [(k, mean, leaves("slot", mean)) for k, mean in far_means.items()]
        self.cost = 2.0 * len(groups)

    def run(self, state: State) -> None:
        for span, first in self._groups:
            values = state.flat[span]
            ones = state.flat[: values.size]  # the first column; this is quicker than `mean`
            state.values[first : first + 3] = values.dot(ones) / values.size, 0, 0
        for place, mean, slots in self._far_means:
            state.values[place] = evaluate(mean, {x: state.values[x.key] for x in slots})


def _mean_weight(model: Model, level: int) -> float:
    """The mean sampling weight of a level's units. It weights the Jacobian like the density."""
    first = model.design.levels[level].first
    weights = [each.values[first] for each in model.weights if nests_in(level, each.level)]
    return float(np.mean(np.prod(weights, axis=0)))


class ShiftAndScale:
    """The extra slots, the transformed latents and the log Jacobian of the group move."""

    def __init__(self, layout: Layout, latents: Sequence[Expr]) -> None:
        self._layout = layout
        self.slots: list[Expr] = []
        self.latents: dict[Expr, Expr] = {}  # with their lags
        self.log_jacobian = ZERO
        self._groups: list[tuple[slice, int]] = []
        self._far_means: dict[int, Expr] = {}
        for latent in latents:
            mean, shift, log_scale = (layout.new_slot() for _ in range(3))
            layout.coordinates.transformed.add(log_scale)
            self.slots += [shift, log_scale]
            if latent in layout.far_means:
                before = layout.new_slot()
                self._far_means[before.key] = layout.far_means[latent]
                shift += shared(layout.far_means[latent] - before)
            self.latents[latent] = mean + shift + exp(log_scale) * (latent - mean)
            for order, lags in layout.series.copies({latent}):
                for lag in lags:
                    moved = mean + shift + exp(log_scale) * (lag - mean)
                    self.latents[lag] = choose(has_row(-order), moved, lag)
            self._groups.append((layout.storage.span(latent, latent.level), mean.key))
            count = layout.storage.sizes[latent.level] - 1
            self.log_jacobian += count * _mean_weight(layout.model, latent.level) * log_scale

    def around(self, step: Move) -> list[Step | Move]:
        """The step, between one that resets the extra slots and one that applies them."""
        return (
            [_Reset(self._groups, self._far_means), step, RowStep(self._layout, self.latents)]
            if self.latents
            else [step]
        )
