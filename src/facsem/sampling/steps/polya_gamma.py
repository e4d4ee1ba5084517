"""Pólya-gamma data augmentation for binary logit and negative binomial equations.

Such a likelihood is `exp(a psi) / (1 + exp(psi))^h`, where psi is the linear predictor less an
offset. A logit has a = y and h = 1. A negative binomial with dispersion alpha has a = y,
h = y + 1 / alpha and the offset -log(alpha). The likelihood equals the mean, over w ~ PG(h, 0), of

    2^-h exp((a - h / 2) psi - w psi^2 / 2).

Given w, that is a normal density of psi, with mean (a - h / 2) / w and precision w. So latents in
psi become conditionally normal.

Target: each unit's w, whose full conditional is PG(h, psi). The step conditions on everything else.
It writes w, and the two columns of the normal factor that stands in for the likelihood: `root` is
sqrt(w), and `target - root * linear predictor` is a standard normal residual.

Validity: this is a Gibbs draw; `kernels/polya_gamma.py` describes its one approximation. Steps
earlier in the sweep use the likelihood itself, with w integrated out, and w is drawn afresh before
the later steps condition on it.

Source: Polson, Scott and Windle (2013).
"""

from importlib.util import find_spec

import numpy as np

from facsem.algebra.expressions import ONE, Expr, call, column, evaluate, leaves, sqrt
from facsem.arrays import Vector
from facsem.kernels.polya_gamma import draw_polya_gamma
from facsem.model.families import DensityFamily
from facsem.model.structure import Submodel
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import RowStep

# The package has no wheel for some platforms. Its sampler for a shape of 1 is exact until the tilt
# reaches 178, and hangs on NaN. At fractional shapes it is biased.
_HAS_PACKAGE = find_spec("polyagamma") is not None
_LARGEST_SAFE_TILT = 100
# The mean weight may exceed the likelihood's curvature by this factor. Beyond it, as for rare
# events and large counts, the conditional is far narrower than the posterior and mixing is slow.
_MOST_EXCESS = 3.0


def polya_gamma(shapes: Vector, tilts: Vector, rng: np.random.Generator) -> Vector:
    """A PG(shape, tilt) draw for each pair, by the exact sampler where that is safe."""
    out = np.empty(shapes.size)
    if _HAS_PACKAGE and (exact := (shapes == 1) & (np.abs(tilts) < _LARGEST_SAFE_TILT)).any():
        from polyagamma import random_polyagamma

        draw_polya_gamma(np.where(exact, 0.0, shapes), tilts, rng, out)
        out[exact] = random_polyagamma(1, tilts[exact], method="devroye", random_state=rng)
    else:
        draw_polya_gamma(shapes, tilts, rng, out)
    return out


def is_efficient(submodel: Submodel, layout: Layout, most_excess: float = _MOST_EXCESS) -> bool:
    """Whether the likelihood can be augmented, and would mix well, judging by the start values."""
    family = submodel.family
    if not isinstance(family, DensityFamily) or not (form := family.augmentation(submodel)):
        return False
    tilt = np.abs(evaluate(submodel.equations[0].mean - form.offset, layout.model.start)) + 1e-3
    trials, tanh = evaluate(form.trials, layout.model.start), np.tanh(tilt / 2)
    mean_weight, curvature = trials * tanh / (2 * tilt), trials * (1 - tanh**2) / 4
    return bool(np.mean(mean_weight) < most_excess * np.mean(curvature))


class Augmented:
    """A discrete submodel's conditionally normal factor, and the steps that draw its weights."""

    def __init__(self, layout: Layout, submodel: Submodel) -> None:
        assert isinstance(submodel.family, DensityFamily)
        form, variable = submodel.family.augmentation(submodel), submodel.variable
        assert form is not None
        mean, successes, trials, offset = layout.lower_all([submodel.equations[0].mean, *form])
        shape, tilt, weight, root, target = (
            column(f"{variable.name} {part}", variable.level)
            for part in ("shape", "tilt", "weight", "root", "target")
        )
        linear_term = successes - 0.5 * trials + weight * offset
        self.likelihood = layout.discrete[submodel]
        self.factor = Factor(
            variable.level, (target - root * mean,), [[ONE]], bundled=layout.bundled
        )
        # The weights' own density depends on these, so no step given the weights may move them.
        self.fixed_slots: set[Expr] = set(leaves("slot", trials, offset))
        self.columns = [root, target]
        self._arguments = {shape: trials * layout.counted(submodel), tilt: mean - offset}
        self._weight = weight
        self._values = {
            root: sqrt(weight),
            target: call("mask", weight, linear_term / sqrt(weight)),
        }

    def steps(self, layout: Layout) -> list[Step]:
        """Build the steps that draw the weights. Do so before building any that uses the factor."""
        layout.changing.update(self.columns)
        columns = (*self._arguments, self._weight)
        return [
            RowStep(layout, self._arguments),
            _Draw([layout.storage.span(each, each.level) for each in columns]),
            RowStep(layout, self._values),
        ]


class _Draw(Step):
    """Draws the weights. `spans` locates the columns of shapes, tilts and weights."""

    def __init__(self, spans: list[slice]) -> None:
        self._spans = spans
        self.cost = 20 + 0.25 * (spans[0].stop - spans[0].start)

    def run(self, state: State) -> None:
        shapes, tilts, weights = (state.flat[span] for span in self._spans)
        weights[:] = polya_gamma(shapes, tilts, state.rng)
