"""Derivatives of the weighted observed-data log likelihood, for a sandwich covariance.

A top-level unit's likelihood is a weighted mean of a smooth expression over points that stand for
its unknowns. Its score is then the weighted mean of the expression's gradient (Fisher's identity),
and its information follows as in Louis (1982). Normal unknowns are integrated out exactly, so a
linear model needs a single point.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from facsem.algebra.expressions import (
    ZERO,
    Expr,
    exp,
    shared,
    temporary_column,
    total,
)
from facsem.arrays import Matrix, Stack, Vector
from facsem.kernels.compile import DirectKernel, compile_all
from facsem.kernels.marginal import log_density
from facsem.levels import nests_in
from facsem.model.structure import Point
from facsem.model.survey import top_weights
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density, compile_density, evaluation_cost
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.run import Run
from facsem.sampling.settings import generator
from facsem.sampling.state import State
from facsem.sampling.steps.noncentring import relative_positions
from facsem.sampling.steps.row_step import RowStep

# Of finite differences, in posterior standard deviations. The second is for gradients with kinks.
_STEP, _WIDE_STEP = 1e-4, 0.1
_BATCHES, _RUN_OF_A_BATCH = 8, 50  # neighbouring draws are dependent, so they share a batch
_FEWEST_POINTS, _USUAL_POINTS, _MOST_POINTS = 32, 256, 2048
_LEAST_EFFECTIVE_POINTS = 16  # as a harmonic mean over the units
_USUAL_BUDGET, _BUDGET = 3e6, 60e6  # microseconds, by the programs' own estimates
_MOST_ELIMINATED = 12  # latents of the clusters


@dataclass(frozen=True)
class Derivatives:
    """Scores and information, in the coordinates whose unit vectors were given as `axes`."""

    scores: Matrix  # of each top-level unit, times its weight
    information: Matrix  # minus the Hessian of the weighted sum
    # Matrices whose squares sum to the Monte Carlo variance of its entries, where that is large.
    errors: Stack | None = None


class Gradient:
    """The gradient of a compiled log density in all of the parameters' slots."""

    def __init__(
        self, layout: Layout, log_prior: Expr, by_rows: Sequence[tuple[int, Expr]] = ()
    ) -> None:
        compile_all(announce=True)
        slots = list(layout.coordinates.slots.values())
        self._target = compile_density(layout, Density(slots, by_rows=by_rows), log_prior)
        self._kernel, self._size = DirectKernel(log_density), len(slots)
        self.cost = evaluation_cost(self._target, layout.size)

    def at(self, slots: Vector, state: State) -> Vector:
        state.values[: self._size] = slots
        if not np.isfinite(self._kernel.call(self._target, state.values, state.z)):
            return np.full(self._size, np.nan)
        return self._target.system.tape.adjoints[: self._size].copy()

    def hessian(self, centre: Vector, axes: Matrix, state: State, step: float = _STEP) -> Matrix:
        """The Hessian along the rows of `axes`, by finite differences of the gradient."""
        first = self.at(centre, state)
        others = np.array([self.at(centre + step * axis, state) for axis in axes])
        hessian = (others - first) @ axes.T / step
        return np.asarray((hessian + hessian.T) / 2)


class _Differentiator:
    """Differentiates `log_weight`, each top-level unit's log integrand at one point."""

    def __init__(self, layout: Layout, log_weight: Expr) -> None:
        top = layout.model.design.top
        value, offset = temporary_column("the integrand", top), temporary_column("its offset", top)
        self._step = RowStep(layout, {value: log_weight})
        self._gradient = Gradient(layout, ZERO, [(top, exp(shared(log_weight) - offset))])
        self._value, self._offset = (layout.storage.span(x, top) for x in (value, offset))
        self._weights = top_weights(layout.model)
        self.cost = (1 + len(layout.coordinates.slots)) * (
            20 + self._step.cost + self._gradient.cost
        )

    def values(self, slots: Vector, state: State) -> Vector:
        state.values[: slots.size] = slots
        self._step.run(state)
        return state.flat[self._value].copy()

    def terms(
        self, slots: Vector, axes: Matrix, state: State, shares: Vector, step: float = _STEP
    ) -> tuple[Matrix, Matrix]:
        """What a point adds to each unit's L'/L, and to the weighted sum of L''/L.

        `shares` are the point's parts of the units' likelihoods L.
        """
        values = self.values(slots, state)
        slopes = np.array([self.values(slots + _STEP * axis, state) - values for axis in axes])
        state.flat[self._offset] = values - np.log(np.maximum(shares, 1e-200))
        return shares * slopes / _STEP, self._gradient.hessian(slots, axes, state, step)

    def derivatives(self, first: Matrix, second: Matrix) -> Derivatives:
        """Combine the sums of `terms`. The second derivative of log L is L''/L - (L'/L)^2."""
        weighted = first * self._weights
        return Derivatives(weighted.T, weighted @ first.T - second)


class ImportanceScores(Particles):
    """Derivatives by importance sampling at quasi-random points, for a model with no lags."""

    is_smooth = True

    def __init__(self, run: Run) -> None:
        super().__init__(run, run.model, run.model.in_order)

    def _compile_more(self) -> None:
        self._differentiator = _Differentiator(self._layout, self._integrand.log_weight)

    def _point_shares(self, centre: Vector, count: int) -> Matrix:
        logs = [self._log_weights(centre) - density for density in self.proposals(count, 1)]
        return np.asarray(special.softmax(logs, axis=0))

    def derivatives(self, centre: Vector, axes: Matrix) -> Derivatives | None:
        """The derivatives at `centre`, or None if importance sampling does not suit the model.

        A unit may have too many unknowns. Or it may have a weight below the top level, which would
        act on each sample of the unknowns and not on their mean.
        """
        weighted = [w.level for w in self._layout.model.weights if w.level != self._integrand.top]
        if any(nests_in(each.level, level) for each in self._inputs for level in weighted):
            return None
        self.adapt(centre)
        cost, count = self._differentiator.cost, 1 if self.is_exact else _FEWEST_POINTS
        while 1 < count < _USUAL_POINTS and 2 * count * cost < _USUAL_BUDGET:
            count *= 2
        shares = self._point_shares(centre, count)
        while count > 1 and not np.mean(np.sum(shares**2, axis=0)) < 1 / _LEAST_EFFECTIVE_POINTS:
            count *= 2
            if count > _MOST_POINTS or (count > _USUAL_POINTS and count * cost > _BUDGET):
                return None
            shares = self._point_shares(centre, count)
        # A nominal response must beat the largest of its rivals, which puts kinks in the integrand.
        has_kinks = any(s.family.picks_largest for s in self._layout.categorical)
        first, second = np.zeros((len(axes), shares.shape[1])), np.zeros((len(axes),) * 2)
        for _, own in zip(self.proposals(count, 1), shares, strict=True):
            slopes, curvatures = self._differentiator.terms(
                centre, axes, self._state, own, _WIDE_STEP if has_kinks else _STEP
            )
            first, second = first + slopes, second + curvatures
        return self._differentiator.derivatives(first, second)


class ChainScores:
    """Derivatives from the chains' draws of the unknowns. They serve any model, but are noisier."""

    def __init__(self, run: Run) -> None:
        layout = self._layout = Layout(run.model, run.layout.held)
        # A threshold has no gradient given the responses, so they move with it.
        relative = relative_positions(layout, [s for s, x in layout.threshold_slots.items() if x])
        values = relative.values | layout.series.lags_given(relative.values)
        effects: list[Expr] = []
        for u in (each for each in layout.latents if each.level):
            if len(effects) < _MOST_ELIMINATED and layout.is_linear(*effects, u):
                effects.append(u)
        elimination = Elimination(layout, [f.substituted(values) for f in layout.factors], effects)
        parts = [(f.level, f.log_density) for f in elimination.factors_at_zero()]
        parts += [*elimination.log_integrals(), *relative.log_jacobians]
        top = run.model.design.top
        self._differentiator = _Differentiator(
            layout, total(layout.hierarchy.lift(part, level, top) for level, part in parts)
        )
        self._steps = [RowStep(layout, {x: value}) for x, value in relative.scores.items()]
        self._sweep = Sweep(layout, [])

    def derivatives(self, axes: Matrix, completed: Iterable[Point]) -> Derivatives:
        """The derivatives' posterior means, over joint draws of unknowns and parameters."""
        units = self._layout.storage.sizes[self._layout.model.design.top]
        first, seconds = np.zeros((len(axes), units)), np.zeros((_BATCHES, len(axes), len(axes)))
        counts = np.zeros(_BATCHES)
        for number, point in enumerate(completed):
            state = self._sweep.state(point, generator(0))
            for step in self._steps:
                step.run(state)
            slots = state.values[: len(axes)].copy()
            slopes, curvatures = self._differentiator.terms(slots, axes, state, np.ones(units))
            batch = number // _RUN_OF_A_BATCH % _BATCHES
            first += slopes
            seconds[batch] += curvatures
            counts[batch] += 1
        whole = self._differentiator.derivatives(
            first / counts.sum(), seconds.sum(0) / counts.sum()
        )
        gaps = seconds.sum(0) / counts.sum() - seconds[counts > 0] / counts[counts > 0, None, None]
        return replace(whole, errors=gaps / np.sqrt(len(gaps) * (len(gaps) - 1)))
