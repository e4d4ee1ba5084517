"""Following all series from one occasion to the next, given the parameters.

Unknowns that are normal and enter linearly are integrated out by the Kalman filter. The others are
drawn given what precedes them, a latent response within its category, as particles that are weighed
and resampled. This mixture Kalman filter is exact if nothing has to be drawn.

The last axis of an array runs over the series, and the one before it over the particles. Any others
are the caller's, such as draws of the parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import Expr, evaluate, exp, leaves
from facsem.arrays import Ints
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.structure import Equation, Model, Point, Submodel
from facsem.sampling.integrals.kalman import JointNormal, Linear, Prediction

_FAR = 30.0  # standard deviations

Integrated = Literal["none", "rows", "all"]


def log_mean(log_values: np.ndarray, axis: int) -> np.ndarray:
    """Return the log of the mean of the exponentials."""
    highest = np.maximum(log_values.max(axis=axis, keepdims=True), -1e300)
    return np.asarray(np.log(np.exp(log_values - highest).mean(axis=axis)) + highest.squeeze(axis))


@dataclass
class Noise:
    """The random inputs. Axes that `shape` lacks, such as the draws, share them."""

    rng: np.random.Generator
    shape: tuple[int, ...]  # ends with the number of particles
    is_used: bool = False

    def uniform(self, series: int) -> np.ndarray:
        """Return uniform values, of which each series' particles have one in every stratum."""
        self.is_used, shape = True, (*self.shape, series)
        count: int = shape[-2]
        strata = np.broadcast_to(np.arange(count)[:, None], shape)
        return np.asarray((self.rng.permuted(strata, axis=-2) + self.rng.random(shape)) / count)


def _kalman_columns(model: Model, submodels: Sequence[Submodel]) -> set[Expr]:
    """Choose the unknown columns that stay jointly normal. The rows' have precedence."""
    linear = [lag.first.mean for lag in model.lags]
    free = [x for lag in model.lags for x in (lag.first.sd, lag.first.log_scale)]
    free += [lag.first.left for lag in model.lags if lag.first.left is not lag.column]
    candidates = []
    for each in submodels:
        column, is_normal = each.variable.column, isinstance(each.family, NormalFamily)
        (linear if is_normal else free).extend(e.mean for e in each.equations)
        free += [e.log_scale for e in each.equations]
        is_plain = is_normal and each.equations[0].left is column and not each.variable.censoring
        if is_plain and each.variable.unknown.any():
            candidates.append(column)
    origins, chosen = model.lag_origins, set[Expr]()
    groups = [
        {x, *(lag for lag, (source, _) in origins.items() if x in leaves("column", source))}
        for x in candidates
        if not x.level
    ]
    groups += [{lag for lag in origins if origins[lag][0] is x} for x, _ in origins.values()]
    groups += [{x} for x in candidates if x.level]
    for group in groups:
        trial = chosen | group
        limits = [*((x, 1) for x in linear), *((x, 0) for x in free)]
        limits += [(lag.source, lag.column in trial) for lag in model.lags]
        if all(degree(value, *trial) <= most for value, most in limits):
            chosen = trial
    return chosen


class Filter:
    def __init__(
        self, model: Model, submodels: Sequence[Submodel], integrated: Integrated = "rows"
    ):
        """Prepare to filter these submodels. The values of any others must be given in full.

        `integrated` says whose unknowns the Kalman filter may take.
        """
        self.model, self.data = model, model.first_lag_priors | model.observed
        self.data |= {
            s.variable.column: s.variable.recorded for s in submodels if s.variable.censoring
        }
        ordered = sorted(submodels, key=lambda each: not each.automatic)
        self.of_rows = [each for each in ordered if not each.variable.level]
        self.of_clusters = [each for each in submodels if each.variable.level]
        offered = [*self.of_rows, *(self.of_clusters if integrated == "all" else ())]
        self.normal = set() if integrated == "none" else _kalman_columns(model, offered)
        self.blocks = {equation: block for block in model.blocks for equation in block.equations}
        self._slopes: dict[Expr, list[tuple[Expr, Expr]]] = {}

    def slopes(self, value: Expr) -> list[tuple[Expr, Expr]]:
        """Return each normal column in a value, with its coefficient."""
        if value not in self._slopes:
            columns = (each for each in leaves("column", value) if each in self.normal)
            self._slopes[value] = [(each, derivative(value, each)) for each in columns]
        return self._slopes[value]

    def start(self, given: Point, noise: Noise) -> Belief:
        """Begin with the clusters' data, and the parameters and effects in `given`."""
        first = self.model.design.series.first
        own = {key: x[first] for key, x in self.data.items() if key.by_row and key.level}
        return Belief(self, noise, own | given, np.zeros((1, first.size)))

    def occasions(self, belief: Belief) -> Iterator[tuple[Ints, Belief]]:
        """Yield each occasion's rows, and the belief with their lags and their data in place.

        The caller must let it `take` the submodels of the rows before asking for the next.
        """
        series = self.model.design.series
        rows, left = series.first, np.bincount(series.index)
        columns = {key: x for key, x in self.data.items() if not key.level}
        belief = belief.with_only({})
        belief.point |= {key: x[rows] for key, x in columns.items()}
        belief.take_first_lags()
        while True:
            yield rows, belief
            if not (goes_on := left > 1).any():
                return
            belief = belief.next_occasion().of_series(goes_on).resampled()
            rows, left = rows[goes_on] + 1, left[goes_on] - 1
            belief.point = {key: x[rows] for key, x in columns.items()} | belief.point


@dataclass
class Belief:
    """What is known of the series at one occasion."""

    filter: Filter
    noise: Noise
    point: Point  # NaN where a value is missing and not yet taken; 0 for a column of `forms`
    log_weights: np.ndarray
    normal: JointNormal = field(default_factory=JointNormal)  # of the lags and the residuals
    forms: dict[Expr, Linear] = field(default_factory=dict)

    @property
    def log_likelihood(self) -> np.ndarray:
        """Of all that each series has taken so far, without the families' constants."""
        return log_mean(self.log_weights, -2)

    def copy(self) -> Belief:
        return replace(self.mapped(lambda x: x), forms=dict(self.forms))

    def mapped(self, change: Callable[[Any], Any]) -> Belief:
        point = {key: change(x) for key, x in self.point.items()}
        normal, log_weights = self.normal.mapped(change), change(self.log_weights)
        return replace(self, point=point, normal=normal, log_weights=log_weights)

    def of_series(self, kept: np.ndarray) -> Belief:
        if kept.all():
            return self
        return self.mapped(lambda x: x[..., kept] if np.shape(x)[-1:] == kept.shape else x)

    def resampled(self) -> Belief:
        """Resample systematically where fewer than half of the particles are effective."""
        if (count := self.log_weights.shape[-2]) == 1:
            return self
        mean = self.log_likelihood[..., None, :]
        weights = np.nan_to_num(np.exp(self.log_weights - mean), nan=1.0)
        if not (is_uneven := (weights**2).mean(axis=-2, keepdims=True) > 2).any():
            return self
        shape = np.broadcast_shapes(weights.shape, (*self.noise.shape, 1))
        ends = np.broadcast_to(np.where(is_uneven, weights, 1.0), shape).swapaxes(-1, -2).cumsum(-1)
        ends = np.floor(count * (ends / ends[..., -1:]) + self.noise.rng.random((shape[-1], 1)))
        copies = np.diff(ends.astype(np.int64), prepend=0).ravel()
        chosen = (np.repeat(np.arange(copies.size), copies) % count).reshape(ends.shape)

        def picked(x: Any) -> Any:
            if np.ndim(x) < 2 or x.shape[-2] == 1:
                return x
            x, places = np.broadcast_arrays(x, chosen.swapaxes(-1, -2))
            return np.take_along_axis(x, places, -2)

        log_weights = np.where(is_uneven, mean, self.log_weights)
        return replace(self.mapped(picked), log_weights=log_weights)

    def next_occasion(self) -> Belief:
        """Keep the clusters' values, and make this occasion's the lags."""
        return self.with_only({x.column: self._linear(x.source) for x in self.filter.model.lags})

    def with_only(self, lags: dict[Expr, Linear]) -> Belief:
        """Forget all but the clusters' values and these lags."""
        values = {key: form for key, form in self.forms.items() if key.level} | lags
        unknown = {key: value for key, value in values.items() if value.weights}
        point = {key: x for key, x in self.point.items() if key.level}
        point |= {key: 0.0 if key in unknown else value.offset for key, value in values.items()}
        forms = {key: Linear(0.0, {key: 1.0}) for key in unknown}
        return replace(self, point=point, normal=self.normal.of(unknown), forms=forms)

    def at_means(self) -> Point:
        """Return the values, with the normal columns at their conditional means."""
        return self.point | {key: self.normal.mean_of(x) for key, x in self.forms.items()}

    def drawn(self, noise: Noise) -> Point:
        """Return the values, with the normal columns drawn jointly."""
        other = replace(self.copy(), noise=noise)
        return self.point | {key: other._draw(form) for key, form in self.forms.items()}

    def _linear(self, value: Expr) -> Linear:
        found = Linear(evaluate(value, self.point), {})
        for column, slope in self.filter.slopes(value):
            if column in self.forms:
                found = found.plus(evaluate(slope, self.point), self.forms[column])
        return found

    def _uniform(self) -> np.ndarray:
        return self.noise.uniform(self.log_weights.shape[-1])

    def _weigh(self, log_density: Any, is_seen: Any) -> None:
        counted = np.where(is_seen, np.fmax(log_density, -np.inf), 0.0)  # undefined has no weight
        self.log_weights = self.log_weights + counted

    def _settle(self, prediction: Prediction, value: Any, where: Any = True) -> None:
        is_news = where & (prediction.variance > 0)
        error = np.where(is_news, value - prediction.mean, 0.0)
        precision = np.where(is_news, np.divide(1.0, prediction.variance), 0.0)
        self.normal.condition(prediction, error, precision)

    def _sample(self, prediction: Prediction) -> Any:
        sd = np.sqrt(np.maximum(prediction.variance, 0.0))
        return prediction.mean + sd * special.ndtri(self._uniform())

    def _draw(self, form: Linear) -> Any:
        prediction = self.normal.predict(form)
        self._settle(prediction, value := self._sample(prediction))
        return value

    def take_first_lags(self) -> None:
        for lag in self.filter.model.lags:
            law, key = lag.first, lag.column
            sd = evaluate(law.sd * exp(law.log_scale), self.point)
            self.normal.covariances[frozenset([key])] = sd**2
            form = self._linear(law.mean).plus(1.0, Linear(0.0, {key: 1.0}))
            if key in self.filter.normal:
                self.point[key], self.forms[key] = 0.0, form
            else:
                self.point[key] = evaluate(law.inverse, {key: self._draw(form)})

    def take(self, submodels: Iterable[Submodel]) -> None:
        """Weigh each variable's values where `point` has them, and fill in the others."""
        for each in submodels:
            values = self.point[each.variable.column]
            if isinstance(each.family, DensityFamily):
                self._take_density(each, each.family, values)
            elif each.family.has_latent_responses:
                self._take_categories(each, values)
            else:
                self._take_normal(each, values)

    def _left_side(self, equation: Equation) -> Linear:
        block, key = self.filter.blocks[equation], equation.response
        if frozenset([key]) not in self.normal.covariances:
            for i, first in enumerate(block.equations):
                for j, second in enumerate(block.equations[: i + 1]):
                    pair = frozenset((first.response, second.response))
                    self.normal.covariances[pair] = evaluate(block.covariance(i, j), self.point)
        scale = evaluate(exp(equation.log_scale), self.point)
        return self._linear(equation.mean).plus(scale, Linear(0.0, {key: 1.0}))

    def _take_normal(self, submodel: Submodel, values: Any) -> None:
        (equation,), column = submodel.equations, submodel.variable.column
        form, is_seen = self._left_side(equation), ~np.isnan(values)
        prediction = self.normal.predict(form)
        left: Any = np.nan
        side = self._censored_side(submodel, is_seen)
        if np.any(is_seen := is_seen & (side == 0)):
            left = evaluate(equation.left, self.point)
            misfit = (left - prediction.mean) ** 2 / prediction.variance
            misfit = misfit + np.log(prediction.variance)
            self._weigh(evaluate(equation.log_jacobian, self.point) - 0.5 * misfit, is_seen)
        if np.all(is_seen):
            self._settle(prediction, left)
        elif column in self.filter.normal:
            self._settle(prediction, left, is_seen)
            self.point[column], self.forms[column] = 0.0, form
        else:
            assert isinstance(submodel.family, NormalFamily)
            fresh = (
                self._beyond(submodel, prediction, side)
                if np.any(side)
                else self._sample(prediction)
            )
            self._settle(prediction, left := np.where(is_seen, left, fresh))
            drawn = submodel.family.observe(submodel, left[None], self.point)
            self.point[equation.response] = left
            self.point[column] = np.where(is_seen, values, drawn)

    def _censored_side(self, submodel: Submodel, is_seen: Any) -> Any:
        """Return the side of its limit on which each response lies, or 0 if it has no limit."""
        return is_seen * evaluate(submodel.side, self.point) if submodel.variable.censoring else 0

    def _beyond(self, submodel: Submodel, prediction: Prediction, side: Any) -> Any:
        """Draw a left side beyond its limit where it is censored, and weigh by that probability."""
        limit, _ = submodel.family.left(submodel.limit, submodel.shape)
        sd = np.sqrt(prediction.variance)
        edge = (evaluate(limit, self.point) - prediction.mean) / sd
        ends = np.where(side > 0, edge, -np.inf), np.where(side < 0, edge, np.inf)
        score, mass = _truncated(*ends, self._uniform())
        self._weigh(np.log(mass), True)
        return prediction.mean + sd * score

    def _take_categories(self, submodel: Submodel, values: Any) -> None:
        """Draw the latent responses within the observed category, as the GHK simulator does."""
        codes, is_ordered = np.array(submodel.variable.levels.codes), submodel.family.has_thresholds
        place: Any = sum(k * (values == code) for k, code in enumerate(codes))
        place = np.where(np.isnan(values), np.nan, place)
        cuts = [evaluate(each, self.point) for each in submodel.thresholds]
        best: Any = 0.0
        chosen: Any = 0
        for number, equation in enumerate(submodel.equations, 1):
            lower: Any = -np.inf
            upper: Any = np.inf
            for k, cut in enumerate(cuts):
                lower = np.where(place == k + 1, cut, lower)
                upper = np.where(place == k, cut, upper)
            if not is_ordered:  # the chosen one beats those before it, and those after it do not
                lower = np.where(place == number, best, lower)
                upper = np.where(place < number, best, upper)
            prediction = self.normal.predict(self._left_side(equation))
            mean, sd = prediction.mean, np.sqrt(prediction.variance)
            score, mass = _truncated((lower - mean) / sd, (upper - mean) / sd, self._uniform())
            self._weigh(np.log(mass), True)
            self._settle(prediction, response := mean + sd * score)
            self.point[equation.response] = response
            passed = sum(response > cut for cut in cuts)
            chosen = passed if is_ordered else np.where(response > best, number, chosen)
            best = np.maximum(best, response)
        is_complete = not np.isnan(values).any()
        self.point[submodel.variable.column] = values if is_complete else codes[chosen]

    def _take_density(self, submodel: Submodel, family: DensityFamily, values: Any) -> None:
        side = self._censored_side(submodel, ~np.isnan(values))
        if np.any(is_seen := ~np.isnan(values) & (side == 0)):
            self._weigh(evaluate(family.log_density(submodel), self.point), is_seen)
        if not np.all(is_seen):
            named = {k: evaluate(x, self.point) for k, x in family.arguments(submodel).items()}
            like, *arguments = np.broadcast_arrays(self._uniform(), *named.values())
            flat = {name: x.ravel() for name, x in zip(named, arguments, strict=True)}
            drawn = family.sample(submodel.variable, flat, self.noise.rng).reshape(like.shape)
            if np.any(side):
                self._weigh(np.log(side * (drawn - values) > 0), side != 0)
            self.point[submodel.variable.column] = np.where(is_seen, values, drawn)


def _truncated(lower: Any, upper: Any, uniform: np.ndarray) -> tuple[Any, Any]:
    """Return a quantile of the standard normal between two bounds, and their probability."""
    sign = np.where(lower > 0, -1.0, 1.0)  # the lower tail is the accurate one
    first, last = special.ndtr(sign * lower), special.ndtr(sign * upper)
    score = sign * special.ndtri(first + uniform * (last - first))
    return np.clip(np.clip(score, -_FAR, _FAR), lower, upper), np.abs(last - first)
