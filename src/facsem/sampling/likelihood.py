"""Each top unit's log likelihood: of its observed outcomes, given its observed predictors.

What cannot be integrated exactly is averaged over quasi-random points. Each unit has its own, and
every draw of the parameters gets the same ones. Latents are proposed from a normal fitted to each
unit's integrand by regression (Richard and Zhang, 2007).
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from facsem.algebra.expressions import Expr, leaves, passing_column
from facsem.arrays import Mask, Matrix, Stack, Vector
from facsem.errors import FacsemError
from facsem.kernels.compile import compile_all
from facsem.model.structure import Model, Parameter, Submodel, Variable
from facsem.sampling.integrand import Integrand, constant_part
from facsem.sampling.layout import Layout, category_column
from facsem.sampling.plan import Sweep
from facsem.sampling.run import Run
from facsem.sampling.settings import generator
from facsem.sampling.steps.row_step import RowStep

_BITS = 30
_WIDENING = 1.1  # of a proposal, against tails that are heavier than its own
_REPLICATES = 4
_AIM = 0.3  # for the standard error of the whole log likelihood
_BUDGET = 30e6  # microseconds, by the program's own estimate
_FEWEST_DRAWS, _MOST_POINTS = 200, 8192
_HOPELESS = 0.1  # variance of a unit's log likelihood


@dataclass(frozen=True)
class Likelihood:
    pointwise: Matrix  # by draw and unit
    at_mean: Vector  # of the parameters
    error: float  # the standard error of a draw's total, from the integration; 0 if it is exact


def _sobol(dimensions: int, count: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(max(dimensions, 1), scramble=False, bits=_BITS).random(count)
    return np.asarray(points * 2**_BITS, dtype=np.int64)


class _Integral:
    def __init__(self, run: Run, submodels: Sequence[Submodel]) -> None:
        # With no bounds, each parameter is its own slot.
        model = replace(
            run.model, parameters=dict.fromkeys(run.model.parameters, Parameter("free"))
        )
        layout = self._layout = Layout(model, run.layout.held)
        integrand = self._integrand = Integrand(layout, submodels)
        weight = passing_column("the log weight", integrand.top)
        self._step = RowStep(layout, {weight: integrand.log_weight})
        self._shares = [u for u in integrand.shares if (u, u.level) in layout.storage.addresses]
        self._inputs = [*integrand.latents.values(), *integrand.codes.values(), *self._shares]
        self._spans = {u: layout.storage.span(u, u.level) for u in (*self._inputs, weight)}
        self._weight, self._constant = self._spans[weight], constant_part(layout, submodels)
        self._state = Sweep(layout, []).state(model.start, generator(0))
        for submodel in layout.categorical:
            variable = submodel.variable
            first = model.design.levels[variable.level].first
            span = layout.storage.addresses.get((category_column(submodel), variable.level))
            if span is not None:
                self._state.flat[span:][: first.size] = variable.levels.index(
                    variable.values[first]
                )
        moments = [run.score_moments[u] for u in integrand.latents]
        shape = (len(moments), self._constant.size)
        offsets = np.array([layout.offsets[u] for u in integrand.latents])
        self._centres: Matrix = np.reshape([mean for mean, _ in moments], shape).T - offsets
        sds = np.reshape([sd for _, sd in moments], shape).T
        self._axes: Stack = np.maximum(sds, 1e-8)[:, :, None] * np.eye(len(moments))
        self.is_exact, self.cost = not self._inputs, self._step.cost + 0.01 * shape[1]

    def _log_weights(self, parameters: Vector) -> Vector:
        self._state.values[: parameters.size] = parameters
        self._step.run(self._state)
        return np.fmax(self._state.flat[self._weight], -np.inf)  # an undefined value has no weight

    def _propose(self, shares: Mapping[Expr, Vector], scores: Matrix) -> Vector:
        """Write the inputs. Gives each unit's log density under the proposal."""
        flat, integrand = self._state.flat, self._integrand
        values = self._centres + np.einsum("ujk,uk->uj", self._axes, scores)
        for each, own in zip(integrand.latents.values(), values.T, strict=True):
            flat[self._spans[each]] = own
        for each in self._shares:
            flat[self._spans[each]] = shares[each]
        density = -0.5 * (scores**2).sum(axis=1) - self._log_volumes
        for variable, each in integrand.codes.items():
            level, top = (self._layout.model.design.levels[k] for k in (each.level, -1))
            flat[self._spans[each]], own = _proposed_codes(variable, level.first, shares[each])
            density = density + np.bincount(top.index[level.first], own, len(top))
        return np.asarray(density)

    @property
    def _log_volumes(self) -> Vector:
        return np.asarray(np.log(np.diagonal(self._axes, axis1=1, axis2=2)).sum(axis=1))

    def _shifts(self, stream: int) -> dict[Expr, np.ndarray]:
        """Keyed by name, so that the predictors' noise is the same with and without the
        outcomes.
        """
        return {
            u: generator(0, stream, zlib.crc32(u.key.name.encode())).integers(
                2**_BITS, size=self._layout.storage.sizes[u.level]
            )
            for u in self._inputs
        }

    def _uniforms(self, point: np.ndarray, shifts: Mapping[Expr, np.ndarray]) -> dict[Expr, Vector]:
        pairs = zip(shifts.items(), point, strict=False)
        return {u: ((shift ^ digits) + 0.5) / 2**_BITS for (u, shift), digits in pairs}

    def adapt(self, parameters: Vector) -> None:
        if not (size := self._axes.shape[1]):
            return
        i, j = np.triu_indices(size)
        count = 2 ** int(np.ceil(np.log2(max(64, 4 * (1 + size + i.size)))))
        points, shifts = _sobol(len(self._inputs), count), self._shifts(0)
        scores = special.ndtri((points[:, :size] / 2**_BITS) + 0.5 / count)
        fit = np.linalg.pinv(np.column_stack([np.ones(count), scores, scores[:, i] * scores[:, j]]))
        for _ in range(5):
            heights = np.empty((count, len(self._centres)))
            for height, point, own in zip(heights, points, scores, strict=True):
                self._propose(
                    self._uniforms(point, shifts), np.broadcast_to(own, self._centres.shape)
                )
                height[:] = self._log_weights(parameters)
            heights = np.nan_to_num(np.maximum(heights - heights.max(axis=0), -200.0 * size))
            slopes, bends = np.split((fit @ heights)[1:].T, [size], axis=1)
            precision = np.zeros_like(self._axes)
            precision[:, i, j] = -bends
            sizes, turns = np.linalg.eigh(precision + precision.transpose(0, 2, 1))
            spread = turns / np.clip(sizes, 0.25, 100)[:, None, :] @ turns.transpose(0, 2, 1)
            steps = np.clip(np.einsum("ujk,uk->uj", spread, slopes), -3, 3)
            self._centres = self._centres + np.einsum("ujk,uk->uj", self._axes, steps)
            self._axes = np.asarray(self._axes @ np.linalg.cholesky(spread))
        self._axes = _WIDENING * self._axes

    def values(self, draws: Matrix, count: int, stream: int) -> Matrix:
        if self.is_exact:
            return np.array([self._log_weights(each) for each in draws]) + self._constant
        shifts, latents = self._shifts(stream), self._integrand.latents.values()
        sums, floor = (
            np.zeros((len(draws), len(self._centres))),
            np.full(len(self._centres), -1e300),
        )
        for point in _sobol(len(self._inputs), count):
            shares = self._uniforms(point, shifts)
            scores = special.ndtri(
                np.reshape([shares[u] for u in latents], self._centres.T.shape).T
            )
            density = self._propose(shares, scores)
            weights = np.array([self._log_weights(each) for each in draws]) - density
            highest = np.maximum(floor, weights.max(axis=0))
            sums, floor = sums * np.exp(floor - highest) + np.exp(weights - highest), highest
        return np.asarray(np.log(sums / count) + floor + self._constant)


def _proposed_codes(variable: Variable, units: np.ndarray, shares: Vector) -> tuple[Vector, Vector]:
    """Observed values as they are; missing ones much as the observed ones, but with a long tail."""
    values, seen = variable.values[units], variable.values[~variable.unknown]
    if variable.categories:
        codes = np.array(variable.levels.codes)
    else:
        codes = np.arange(bool(variable.gate), 20 + 10 * seen.max())
    chances = np.bincount(np.searchsorted(np.sort(codes), seen), minlength=codes.size) / seen.size
    tail = 1 / (1 + seen.mean() + np.arange(codes.size)) ** 2 if variable.scale == "count" else 1.0
    chances = 0.5 * chances + 0.5 * tail / np.sum(tail * np.ones(codes.size))
    chosen = np.minimum(np.searchsorted(np.cumsum(chances), shares), codes.size - 1)
    is_missing = np.isnan(values)
    return np.where(is_missing, np.sort(codes)[chosen], values), np.log(
        chances[chosen]
    ) * is_missing


def _integrals(run: Run) -> list[tuple[int, _Integral]]:
    """With their signs. The predictor model is left out if the outcomes need nothing of it."""
    model = run.model
    automatic = [each for each in model.in_order if each.automatic]
    outcomes = [each for each in model.in_order if not each.automatic]
    used = leaves("column", *(t.value for s in outcomes for e in s.equations for t in e.all_terms))
    modelled = {each for s in automatic for each in (s.variable.column, *s.responses)}
    if not any(np.isnan(model.observed.get(u, np.nan)).any() for u in modelled.intersection(used)):
        return [(1, _Integral(run, outcomes))]
    return [(1, _Integral(run, model.in_order)), (-1, _Integral(run, automatic))]


def informative_units(model: Model) -> Mask:
    """The top units that have an observed outcome."""
    seen = np.any([~s.variable.unknown for s in model.submodels if not s.automatic], axis=0)
    return model.design.levels[-1].totals(seen) > 0


def _refuse(model: Model) -> None:
    if all(each.automatic for each in model.submodels):
        raise FacsemError("this model has no outcome, so it has no likelihood to assess")
    if model.weights:
        raise FacsemError("a weighted fit has no likelihood to assess; fit it without WEIGHT")
    if model.lags:
        raise FacsemError("the observed-data likelihood of a model with lags is not supported yet")


def log_likelihood(run: Run, most_draws: int) -> Likelihood:
    _refuse(run.model)
    compile_all(announce=True)
    every = np.array([run.draws[each].ravel() for each in run.model.parameters])
    every = every.T.reshape(run.length * run.settings.chains, len(run.model.parameters))
    mean, kept = every.mean(axis=0, keepdims=True), informative_units(run.model)
    with np.errstate(all="ignore"):
        integrals = _integrals(run)

        def values(draws: Matrix, count: int, stream: int = 1) -> Matrix:
            parts = [sign * each.values(draws, count, stream) for sign, each in integrals]
            return np.asarray(np.sum(parts, axis=0)[:, kept])

        for _, each in integrals:
            each.adapt(mean[0])
        count, variance, cost = 16, 0.0, sum(each.cost for _, each in integrals)
        trials = every[:: -(-len(every) // _REPLICATES)] if most_draws else mean
        while not all(each.is_exact for _, each in integrals):
            count *= 2
            replicates = [values(trials, count, stream) for stream in range(1, _REPLICATES + 1)]
            variance = float(np.var(replicates, axis=0, ddof=1).sum(axis=1).mean())
            work = 2 * count * cost * (min(most_draws, _FEWEST_DRAWS) + 4 * _REPLICATES**2)
            if variance < _AIM**2 or count == _MOST_POINTS or (work > _BUDGET and count >= 64):
                most_draws = min(most_draws, max(int(_BUDGET / cost / count / 3), _FEWEST_DRAWS))
                break
        chosen = np.linspace(0, len(every) - 1, min(most_draws, len(every))).astype(int)
        found = values(np.vstack([mean, every[chosen]]), count)
    if not (np.isfinite(found).all() and variance <= _HOPELESS * kept.sum()):
        raise FacsemError(
            "the likelihood could not be integrated accurately, for each row or cluster has too "
            "many unknowns that are not normal"
        )
    return Likelihood(found[1:], found[0], float(np.sqrt(variance)))
