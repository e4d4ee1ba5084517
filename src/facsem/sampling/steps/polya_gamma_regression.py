"""A Gibbs draw of a logit or negative binomial equation's coefficients, by Pólya-gamma weights.

Given the weights w (see `polya_gamma.py`), the likelihood of coefficients that enter linearly is
normal, with precision X' diag(w) X. A multinomial logit takes its equations in turn: given the
others, each is a binary logit with an offset.

Target: the coefficients' posterior, given the completed data and all other parameters. The step
draws w afresh, writes the coefficients, and discards w. So every other step, that of a dispersion
included, has w integrated out.

Validity: w is a Gibbs draw. The coefficients then get an overrelaxed draw, which is reversible
under the normal likelihood times a normal approximation of the prior. A Metropolis test corrects
for the difference between the prior and that approximation, and always accepts if there is none.

Source: Polson, Scott and Windle (2013); Pillow and Scott (2012) for counts; Adler (1981).
"""

import math
from collections.abc import Iterator, Set
from dataclasses import dataclass

import numpy as np
import scipy

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import ONE, Expr, call, evaluate, leaves, temporary_column
from facsem.arrays import Matrix, Vector
from facsem.model.families import DensityFamily
from facsem.model.families.family import Augmentation
from facsem.model.structure import Submodel, weight_column
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.state import State, Step
from facsem.sampling.steps import polya_gamma
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.steps.slot_step import Move, SlotStep

_OVERRELAXATION = 0.7
_RIDGE = 1e-9  # relative to a column's length; it gives collinear columns a basis
_MODE_STEPS = 10
# Where the step beats a Hamiltonian one, by `validation/polya_gamma_study.py`. A weight costs as
# much as several gradients of a row, which pays only where a path would need many of them.
# Rare events and strong predictors make the weights exceed the curvature, and the draws sticky.
_FEWEST_COEFFICIENTS, _MOST_ROWS_PER_COEFFICIENT, _MOST_EXCESS = 40, 15, 1.21


@dataclass(frozen=True)
class Regression:
    """One equation in its augmented form. `columns` has what each of its own slots multiplies."""

    submodel: Submodel
    mean: Expr
    form: Augmentation
    columns: dict[Expr, Expr]

    def steps(self, layout: Layout) -> list[Step]:
        """Build the steps that compute each unit's shape, tilt and linear term, and then draw."""
        level, (successes, trials, offset) = self.submodel.variable.level, self.form
        weight = weight_column(0) if layout.model.weights and not level else ONE
        counted = layout.counted(self.submodel) * weight
        parts = {
            temporary_column(f"the Pólya-gamma {name}", level): call("mask", counted, value)
            for name, value in {
                "shape": counted * trials,
                "tilt": self.mean - offset,
                "linear term": counted * (successes - 0.5 * trials),
            }.items()
        }
        return [RowStep(layout, parts), _Coefficients(layout, self.columns, [*parts])]


def regressions(layout: Layout, submodel: Submodel, free: Set[Expr]) -> Iterator[Regression]:
    """Each equation that has some of the `free` slots to itself, and is linear in them."""
    assert isinstance(submodel.family, DensityFamily)
    if not layout.suits_cross_products or not (forms := submodel.family.augmentations(submodel)):
        return
    own = layout.discrete[submodel]
    others = layout.space.shared.union(*(f.slots for f in layout.factors if f is not own))
    for equation, form in zip(submodel.equations, forms, strict=True):
        mean, *parts = layout.lower_all([equation.mean, *form])
        slots = free & ({*leaves("slot", mean)} - others - {*leaves("slot", *parts)})
        rates = {x: derivative(mean, x) for x in sorted(slots, key=lambda each: each.key)}
        if columns := {x: r for x, r in rates.items() if slots.isdisjoint(leaves("slot", r))}:
            yield Regression(submodel, mean, Augmentation(*parts), columns)


def faster_regressions(layout: Layout, submodel: Submodel, free: Set[Expr]) -> Iterator[Regression]:
    """The equation, if it is a binary logit that this step serves faster than a Hamiltonian one."""
    factor = layout.discrete[submodel]
    most_rows = _MOST_ROWS_PER_COEFFICIENT * len(factor.slots)
    if (
        len(factor.slots) >= _FEWEST_COEFFICIENTS
        and layout.storage.sizes[factor.level] <= most_rows
        and not factor.involves(layout.latents)
        and polya_gamma.is_efficient(submodel, layout, _MOST_EXCESS)
    ):
        for each in regressions(layout, submodel, free):
            prior = layout.log_prior(each.columns)
            is_normal = {*leaves("slot", prior)} <= factor.slots and degree(
                prior, *each.columns
            ) <= 2
            if each.form.trials is ONE and each.columns.keys() == factor.slots and is_normal:
                yield each


def _triangular_factor(layout: Layout, columns: list[Expr], level: int) -> Matrix:
    """R of the columns' QR decomposition at the start values."""
    start, first = layout.model.start, layout.model.design.levels[level].first
    point = dict(layout.stored(start)) | layout.coordinates.encode(start)
    table = np.array([np.broadcast_to(evaluate(x, point), layout.size)[first] for x in columns])
    lengths = np.linalg.norm(table, axis=1)
    ridge = np.diag(np.where(lengths > 0, _RIDGE * lengths, 1.0))
    return np.asarray(np.linalg.qr(np.vstack([table.T, ridge]), mode="r"))


def _solve(lower: Matrix, right: Vector, transposed: bool = False) -> Vector:
    return np.asarray(scipy.linalg.lapack.dtrtrs(lower, right, lower=1, trans=transposed)[0])


class _Coefficients(SlotStep):
    """Draws the weights and the coefficients. Its compiled target is the prior alone.

    It works in coordinates u = R (b - centre), in which the columns are nearly orthonormal, so that
    their units and origins cost no digits.
    """

    tuned = ("_centre", "_prior_slope", "_prior_precision")
    holds_lock = True

    def __init__(self, layout: Layout, columns: dict[Expr, Expr], parts: list[Expr]) -> None:
        super().__init__([Move(layout, Density([*columns]))], with_gradient=True)
        level, size = parts[0].level, len(columns)
        self._parts = [layout.storage.span(each, level) for each in parts]
        self._spans = [layout.storage.span(each, level) for each in columns.values()]
        self._changes = any(map(layout.changes, columns.values()))
        self._prior_changes = any(
            x not in columns for x in leaves("slot", layout.log_prior(columns))
        )
        self._factor = _triangular_factor(layout, [*columns.values()], level)
        self._basis = np.linalg.inv(self._factor).T
        self._design = np.empty((size, 0))
        self._centre, self._prior_slope = np.zeros(size), np.zeros(size)
        self._prior_precision = np.zeros((size, size))
        self._overrelaxation = _OVERRELAXATION * layout.may_overrelax
        products = 5e-5 * size * size * (1 + 2 * self._changes)
        self.cost = 80 + (0.2 + 0.002 * size + products) * layout.storage.sizes[level]

    def precompute(self, state: State) -> None:
        super().precompute(state)
        self._read_design(state)

    def _read_design(self, state: State) -> None:
        flat = state.flat
        self._design = self._basis @ np.array([flat[span] for span in self._spans])

    def _recentre(self, state: State) -> None:
        self._centre[:] = state.values[self.places]
        self._approximate_prior(state)

    def _approximate_prior(self, state: State) -> None:
        """Expand the log prior to second order about the centre, which only the warm-up moves."""
        log_prior = self.evaluator(state)
        gradients = [log_prior(self._centre + step)[1] for step in (0, *1e-3 * self._basis)]
        slope, *nearby = np.nan_to_num(gradients, posinf=0, neginf=0) @ self._basis.T
        curvature = 1e3 * (slope - np.array(nearby))
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        self._prior_slope[:] = slope
        self._prior_precision[:] = vectors * np.maximum(values, 1e-12) @ vectors.T

    def _conditional(
        self, state: State, weights: Vector, scores: Vector
    ) -> tuple[Matrix, Vector, Vector]:
        """Given each unit's curvature and slope in psi, find the normal distribution of u.

        Returns the Cholesky factor of its precision, the standard score of the present u, and the
        gradient there of the approximate log prior.
        """
        if self._changes:
            self._read_design(state)
        position = self._factor @ (state.values[self.places] - self._centre)
        slope = self._prior_slope - self._prior_precision @ position
        scaled = self._design * np.sqrt(weights)
        root, fault = scipy.linalg.lapack.dpotrf(scaled @ scaled.T + self._prior_precision, lower=1)
        score = -_solve(root, self._design @ scores + slope)
        return root, score + (math.nan if fault else 0.0), slope

    def run(self, state: State) -> None:
        if self._prior_changes:
            self._approximate_prior(state)
        shapes, tilts, linear = (state.flat[span] for span in self._parts)
        weights = polya_gamma.polya_gamma(shapes, tilts, state.rng)
        root, score, slope = self._conditional(state, weights, linear - weights * tilts)
        noise = math.sqrt(1 - self._overrelaxation**2) * state.rng.standard_normal(score.size)
        step = _solve(root, noise - (1 + self._overrelaxation) * score, transposed=True)
        now, log_prior = state.values[self.places], self.evaluator(state)
        proposal = now + step @ self._basis
        excess = log_prior(proposal)[0] - log_prior(now)[0] - self._expected_change(step, slope)
        if excess > -state.rng.standard_exponential():
            state.values[self.places] = proposal

    def _expected_change(self, step: Vector, slope: Vector) -> float:
        """The change in the approximate log prior."""
        return float(step @ (slope - 0.5 * self._prior_precision @ step))

    def find_mode(self, state: State) -> None:
        """Climb by Newton's method, which for large counts is far quicker than the draws."""
        self._recentre(state)
        for _ in range(_MODE_STEPS):
            self._newton_step(state, 0.0)

    def disperse_start(self, state: State) -> None:
        self._newton_step(state, 1.5 * state.rng.standard_normal(self.places.size))

    def _newton_step(self, state: State, noise: Vector | float) -> None:
        """Move to the mode of the density's normal approximation, plus some standard scores."""
        shapes, tilts, linear = (state.flat[span] for span in self._parts)
        tanh = np.tanh(tilts / 2)
        curvatures, slopes = shapes * (1 - tanh**2) / 4, linear - shapes * tanh / 2
        root, score, _ = self._conditional(state, curvatures, slopes)
        step = _solve(root, noise - score, transposed=True)
        step /= max(1.0, np.abs(step @ self._design).max() / 2)  # no tilt changes by more than 2
        proposal = state.values[self.places] + step @ self._basis
        if math.isfinite(self.evaluator(state)(proposal)[0]):
            state.values[self.places] = proposal
            tilts += step @ self._design

    def adapt(self, state: State, done: int, total: int) -> None:
        if done in (0, total // 4, total // 2):
            self._recentre(state)
