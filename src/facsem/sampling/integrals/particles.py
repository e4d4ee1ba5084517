"""Importance sampling of each top-level unit's unknowns, at any values of the parameters.

The samples come from quasi-random points. Each unit has its own points, which are common to all
values of the parameters. Latents are proposed from a normal that is fitted to each unit's log
integrand by regression, as in efficient importance sampling (Richard and Zhang, 2007).
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from facsem.algebra.expressions import Expr, temporary_column
from facsem.arrays import Matrix, Stack, Vector
from facsem.kernels.compile import compile_all
from facsem.kernels.ghk import SHARE_BITS
from facsem.model.structure import Model, Parameter, Submodel, Variable
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.integrals.integrand import Integrand, constant_part
from facsem.sampling.integrals.latent_scales import latent_scales
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.run import Run
from facsem.sampling.settings import generator
from facsem.sampling.steps.row_step import RowStep

_WIDENING = 1.1  # of a proposal, against tails that are heavier than its own


@lru_cache(maxsize=8)
def sobol_digits(dimensions: int, count: int) -> np.ndarray:
    """Sobol points by point and dimension, as whole numbers of `SHARE_BITS` bits."""
    if count == 1:
        return np.zeros((1, max(dimensions, 1)), dtype=np.int64)
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(max(dimensions, 1), scramble=False, bits=SHARE_BITS).random(count)
    return np.asarray(points * 2**SHARE_BITS, dtype=np.int64)


def shifted_sobol(units: int, dimensions: int, count: int, stream: int) -> Stack:
    """Quasi-random uniform points by unit, dimension and point. Each unit's are shifted apart."""
    shifts = generator(0, stream).integers(2**SHARE_BITS, size=(units, dimensions, 1))
    return np.asarray(
        ((shifts ^ sobol_digits(dimensions, count).T[:dimensions]) + 0.5) / 2**SHARE_BITS
    )


def fitting_scores(size: int) -> Matrix:
    """Standard normal points, enough to fit a quadratic in so many latents."""
    count = 2 ** int(np.ceil(np.log2(max(64, 2 * (size + 1) * (size + 2)))))
    return np.asarray(special.ndtri(sobol_digits(size, count) / 2**SHARE_BITS + 0.5 / count))


def refitted(
    centres: Matrix, factors: Stack, scores: Matrix, log_weights: Matrix
) -> tuple[Matrix, Stack]:
    """Move each unit's normal proposal towards the quadratic that fits its log integrand."""
    count, size = scores.shape
    i, j = np.triu_indices(size)
    fit = np.linalg.pinv(np.column_stack([np.ones(count), scores, scores[:, i] * scores[:, j]]))
    log_weights = np.nan_to_num(np.maximum(log_weights - log_weights.max(axis=0), -200.0 * size))
    slopes, curvatures = np.split((fit @ log_weights)[1:].T, [size], axis=1)
    precision = np.zeros_like(factors)
    precision[:, i, j] = -curvatures
    sizes, rotation = np.linalg.eigh(precision + precision.transpose(0, 2, 1))
    spread = rotation / np.clip(sizes, 0.25, 100)[:, None, :] @ rotation.transpose(0, 2, 1)
    steps = np.clip(np.einsum("ujk,uk->uj", spread, slopes), -3, 3)
    moved = centres + np.einsum("ujk,uk->uj", factors, steps)
    return moved, np.asarray(factors @ np.linalg.cholesky(spread))


class Particles:
    # Whether the parameters are given as the sampler's slots, and the weights are smooth in them.
    is_smooth: ClassVar[bool] = False

    def __init__(
        self, run: Run, model: Model, submodels: Sequence[Submodel], wanted: Sequence[Expr] = ()
    ) -> None:
        """`model` is the run's own, or that of other rows. `wanted` are columns to draw."""
        compile_all(announce=True)
        self._fitted, is_own = run.model, model is run.model
        self._needs_anchor = bool(run.layout.far_means) and not self.is_smooth
        if not self.is_smooth:  # with no bounds, each parameter is its own slot
            model = replace(model, parameters=dict.fromkeys(model.parameters, Parameter("free")))
        layout = self._layout = Layout(model, run.layout.held, wanted)
        names = {each.variable.name for each in submodels}
        submodels = [each for each in layout.model.in_order if each.variable.name in names]
        integrand = self._integrand = Integrand(layout, submodels, self.is_smooth)
        weight = temporary_column("the log weight", integrand.top)
        outputs = {
            temporary_column(f"a draw of {u.key.name}", 0): x
            for u, x in integrand.draws(wanted).items()
        }
        self._step = RowStep(layout, {weight: integrand.log_weight} | outputs)
        self._outputs = [layout.storage.place(each) for each in outputs]
        self._uniform_inputs = [
            u for u in integrand.uniforms if (u, u.level) in layout.storage.addresses
        ]
        self._inputs = [
            *integrand.latents.values(),
            *integrand.codes.values(),
            *self._uniform_inputs,
        ]
        self._spans = {u: layout.storage.span(u, u.level) for u in (*self._inputs, weight)}
        self._weight, self._constant = self._spans[weight], constant_part(layout, submodels)
        self._compile_more()
        self._state = Sweep(layout, []).state(model.start, generator(0))
        for submodel in layout.categorical:
            variable = submodel.variable
            first = model.design.levels[variable.level].first
            span = layout.storage.addresses.get((category_column(submodel), variable.level))
            if span is not None:
                self._state.flat[span:][: first.size] = variable.levels.index(
                    variable.values[first]
                )
        self._centres: Matrix = np.empty((self._constant.size, len(integrand.latents)))
        self._proposal_factors: Stack = np.zeros((*self._centres.shape, len(integrand.latents)))
        for j, u in enumerate(integrand.latents):
            means, sds = run.score_moments[u]
            self._centres[:, j] = (means if is_own else means.mean()) - layout.offsets[u]
            self._proposal_factors[:, j, j] = np.maximum(
                sds if is_own else np.hypot(means.std(), sds.mean()), 1e-8
            )
        # If set, proposals suit these parameters, and move with the latents' scales in other draws.
        self.anchor: Vector | None = None
        self.is_exact, self.cost = not self._inputs, self._step.cost + 0.01 * len(self._centres)

    def _compile_more(self) -> None:
        """A hook for subclasses to compile further programs, before the state is allocated."""

    def _log_weights(self, parameters: Vector) -> Vector:
        self._state.values[: parameters.size] = parameters
        self._step.run(self._state)
        return np.fmax(self._state.flat[self._weight], -np.inf)  # an undefined value has no weight

    def _propose(self, uniforms: Mapping[Expr, Vector], scores: Matrix) -> Vector:
        """Write the inputs. Gives each unit's log density under the proposal."""
        flat, integrand = self._state.flat, self._integrand
        values = self._centres + np.einsum("ujk,uk->uj", self._proposal_factors, scores)
        for each, own in zip(integrand.latents.values(), values.T, strict=True):
            flat[self._spans[each]] = own
        for each in self._uniform_inputs:
            flat[self._spans[each]] = uniforms[each]
        density = -0.5 * (scores**2).sum(axis=1) - self._log_volumes
        for variable, each in integrand.codes.items():
            level, top = (self._layout.model.design.levels[k] for k in (each.level, integrand.top))
            fitted = next(s for s in self._fitted.submodels if s.variable.name == variable.name)
            propose = _proposed_values if variable.is_continuous else _proposed_codes
            flat[self._spans[each]], own = propose(
                fitted, variable.in_rows(level.first), uniforms[each]
            )
            density = density + np.bincount(top.index[level.first], own, len(top))
        return np.asarray(density)

    @property
    def _log_volumes(self) -> Vector:
        return np.asarray(np.log(np.diagonal(self._proposal_factors, axis1=1, axis2=2)).sum(axis=1))

    def _shifts(self, stream: int) -> dict[Expr, np.ndarray]:
        """Each input's random digital shift of the Sobol points.

        It is seeded by the input's name, so that the predictors get the same points with and
        without the outcomes.
        """
        return {
            u: generator(0, stream, zlib.crc32(u.key.name.encode())).integers(
                2**SHARE_BITS, size=self._layout.storage.sizes[u.level]
            )
            for u in self._inputs
        }

    def _uniforms(self, point: np.ndarray, shifts: Mapping[Expr, np.ndarray]) -> dict[Expr, Vector]:
        pairs = zip(shifts.items(), point, strict=False)
        return {u: ((shift ^ digits) + 0.5) / 2**SHARE_BITS for (u, shift), digits in pairs}

    def adapt(self, parameters: Vector) -> None:
        """Fit each unit's normal proposal to its integrand at these parameters."""
        if not (size := self._proposal_factors.shape[1]):
            return
        self.anchor = parameters if self._needs_anchor else self.anchor
        count = len(scores := fitting_scores(size))
        points, shifts = sobol_digits(len(self._inputs), count), self._shifts(0)
        for _ in range(6):
            log_weights = np.empty((count, len(self._centres)))
            for row, point, own in zip(log_weights, points, scores, strict=True):
                self._propose(
                    self._uniforms(point, shifts), np.broadcast_to(own, self._centres.shape)
                )
                row[:] = self._log_weights(parameters)
            self._centres, self._proposal_factors = refitted(
                self._centres, self._proposal_factors, scores, log_weights
            )
        self._proposal_factors = _WIDENING * self._proposal_factors

    def proposals(self, count: int, stream: int) -> Iterator[Vector]:
        """Write each point's inputs in turn. Gives each unit's log density under the proposal."""
        shifts, latents = self._shifts(stream), self._integrand.latents.values()
        for point in sobol_digits(len(self._inputs), count):
            uniforms = self._uniforms(point, shifts)
            scores = special.ndtri(
                np.reshape([uniforms[u] for u in latents], self._centres.T.shape).T
            )
            yield self._propose(uniforms, scores)

    def _moves(self, draws: Matrix) -> tuple[list[slice], Matrix, Matrix]:
        """Where the latents that move are stored, and their shifts and stretches by draw."""
        latents = self._integrand.latents
        if self.anchor is None or not latents:
            return [], np.empty((len(draws), 0)), np.empty((len(draws), 0))
        means, sds = latent_scales(self._layout, [*latents], np.vstack([self.anchor, draws]))
        stretches = sds[1:] / sds[0]
        return (
            [self._spans[u] for u in latents.values()],
            means[1:] - stretches * means[0],
            stretches,
        )

    def each(self, draws: Matrix, count: int, stream: int) -> Iterator[tuple[Matrix, Stack]]:
        """Log weights by draw and unit; and the wanted columns, each by draw and row."""
        spans, shifts, stretches = self._moves(draws)
        flat, log_jacobians = self._state.flat, np.log(stretches).sum(axis=1, keepdims=True)
        for density in self.proposals(count, stream):
            proposed = [flat[span].copy() for span in spans]
            weights = np.empty((len(draws), len(self._centres)))
            found = np.empty((len(self._outputs), len(draws), self._layout.size))
            for k, parameters in enumerate(draws):
                for j, span in enumerate(spans):
                    flat[span] = shifts[k, j] + stretches[k, j] * proposed[j]
                weights[k] = self._log_weights(parameters)
                found[:, k] = self._state.z[self._outputs]
            yield weights - density + log_jacobians, found

    def log_likelihoods(self, draws: Matrix, count: int, stream: int) -> Matrix:
        count = 1 if self.is_exact else count
        sums, floor = np.zeros((len(draws), len(self._centres))), np.full(1, -1e300)
        for weights, _ in self.each(draws, count, stream):
            highest = weights if count == 1 else np.maximum(floor, weights.max(axis=0))
            sums, floor = sums * np.exp(floor - highest) + np.exp(weights - highest), highest
        return np.asarray(np.log(sums / count) + floor + self._constant)


def _proposed_values(fitted: Submodel, units: Variable, uniforms: Vector) -> tuple[Vector, Vector]:
    """Propose the inexact values of a `DensityFamily`. Returns all values, and log densities.

    The proposal is Cauchy, within the support and beyond any censored value.
    """
    seen, (least, most) = fitted.variable.values[~fitted.variable.unknown], fitted.family.support
    centre, spread = np.median(seen), min(seen.std(), np.ptp(np.quantile(seen, [0.2, 0.8]))) or 1.0
    ends = np.where(units.sides == [[1], [-1]], units.recorded, [[least], [most]])
    lower, upper = np.arctan((ends - centre) / spread)
    score = np.tan(lower + (upper - lower) * uniforms)
    log_density = -np.log((upper - lower) * spread * (1 + score**2))
    values = np.where(units.inexact, centre + spread * score, units.values)
    return values, log_density * units.inexact


def _proposed_codes(fitted: Submodel, units: Variable, uniforms: Vector) -> tuple[Vector, Vector]:
    """As `_proposed_values`, for categories and counts: their frequencies, with a long tail."""
    variable, values = fitted.variable, units.values
    seen, is_missing = variable.values[~variable.unknown], units.unknown
    if variable.categories:
        codes = np.array(variable.levels.codes)
    else:
        codes = np.arange(bool(variable.gate), 20 + 10 * seen.max())
    probabilities = (
        np.bincount(np.searchsorted(np.sort(codes), seen), minlength=codes.size) / seen.size
    )
    tail = 1 / (1 + seen.mean() + np.arange(codes.size)) ** 2 if variable.is_count else 1.0
    probabilities = 0.5 * probabilities + 0.5 * tail / np.sum(tail * np.ones(codes.size))
    chosen = np.minimum(np.searchsorted(np.cumsum(probabilities), uniforms), codes.size - 1)
    return np.where(is_missing, np.sort(codes)[chosen], values), np.log(
        probabilities[chosen]
    ) * is_missing
