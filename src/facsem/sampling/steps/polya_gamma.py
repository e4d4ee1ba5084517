"""Pólya-gamma weights, given everything else. Writes the two columns of the normal pseudo-factor.

Given its weight w, a likelihood `exp(a psi) / (1 + exp(psi))^h` is proportional to a normal density
of psi, with mean (a - h / 2) / w and precision w (Polson, Scott and Windle, 2013). Steps before
this one use the likelihood itself, with the weights integrated out. Steps after it use the normal
form.
"""

from importlib.util import find_spec

import numpy as np

from facsem.algebra.expressions import ONE, Expr, call, column, evaluate, leaves, sqrt
from facsem.arrays import Vector
from facsem.kernels.polya_gamma import draw_polya_gamma
from facsem.model.families import DiscreteFamily
from facsem.model.structure import Submodel
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import State, Step
from facsem.sampling.steps.row_step import RowStep

# The package has no wheel for some platforms. Its sampler for a shape of 1 is exact until the tilt
# reaches 178, and hangs on NaN. At fractional shapes it is biased.
_HAS_PACKAGE = find_spec("polyagamma") is not None
_LARGEST_SAFE_TILT = 100
# A weight may exceed the likelihood's curvature by this factor. Beyond it, as for rare events and
# large counts, it pins down what it should move.
_MOST_EXCESS = 3.0


def polya_gamma(shapes: Vector, tilts: Vector, rng: np.random.Generator) -> Vector:
    out = np.empty(shapes.size)
    if _HAS_PACKAGE and (exact := (shapes == 1) & (np.abs(tilts) < _LARGEST_SAFE_TILT)).any():
        from polyagamma import random_polyagamma

        draw_polya_gamma(np.where(exact, 0.0, shapes), tilts, rng, out)
        out[exact] = random_polyagamma(1, tilts[exact], method="devroye", random_state=rng)
    else:
        draw_polya_gamma(shapes, tilts, rng, out)
    return out


def is_efficient(submodel: Submodel, layout: Layout) -> bool:
    """Whether the likelihood has the form, and at the start values weights that are not too
    large.
    """
    family = submodel.family
    if not isinstance(family, DiscreteFamily) or not (form := family.augmentation(submodel)):
        return False
    tilt = np.abs(evaluate(submodel.equations[0].mean - form.offset, layout.model.start)) + 1e-3
    trials, half = evaluate(form.trials, layout.model.start), np.tanh(tilt / 2)
    return bool(
        np.mean(trials * half / (2 * tilt)) < _MOST_EXCESS * np.mean(trials * (1 - half**2) / 4)
    )


class Augmented:
    """A discrete submodel's normal form, and the steps that draw its weights."""

    def __init__(self, layout: Layout, submodel: Submodel) -> None:
        assert isinstance(submodel.family, DiscreteFamily)
        form, variable = submodel.family.augmentation(submodel), submodel.variable
        assert form is not None
        mean, successes, trials, offset = layout.lower_all([submodel.equations[0].mean, *form])
        shape, tilt, weight, root, target = (
            column(f"{variable.name} {part}", variable.level)
            for part in ("shape", "tilt", "weight", "root", "target")
        )
        pull = successes - 0.5 * trials + weight * offset
        self.factor = Factor(
            variable.level, (target - root * mean,), [[ONE]], bundled=layout.bundled
        )
        self.pinned: set[Expr] = set(leaves("slot", trials, offset))  # the normal form omits them
        self.columns = [root, target]
        self.steps: list[Step] = [
            RowStep(layout, {shape: trials * layout.counted(submodel), tilt: mean - offset}),
            _Draw([layout.storage.span(each, each.level) for each in (shape, tilt, weight)]),
            RowStep(
                layout, {root: sqrt(weight), target: call("mask", weight, pull / sqrt(weight))}
            ),
        ]
        layout.changing.update(self.columns)


class _Draw(Step):
    def __init__(self, spans: list[slice]) -> None:
        self._spans = spans
        self.cost = 20 + 0.25 * (spans[0].stop - spans[0].start)

    def run(self, state: State) -> None:
        shapes, tilts, weights = (state.flat[span] for span in self._spans)
        weights[:] = polya_gamma(shapes, tilts, state.rng)
