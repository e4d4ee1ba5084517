"""Predictions and latent scores of new rows.

Whatever a row's prediction needs and does not have, latents or missing predictors, is averaged over
given the row's other values, at each draw of the parameters.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Matrix, Stack
from facsem.errors import FacsemError
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.feedback import reduced_form
from facsem.model.new_rows import NewRows, with_descendants
from facsem.model.structure import Model, Point, Submodel
from facsem.results.prediction.expectations import expectations, gate_of
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.run import Run

_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 1000, 200, 5_000_000
_DRAWS_WITH_PARTICLES, _PARTICLES = 300, 64


def _weighted_points(
    run: Run, model: Model, values: Sequence[Expr]
) -> Iterator[tuple[Point, Matrix]]:
    """Yield importance samples of the unknowns by draw and row, with their log weights.

    If `values` use no latent or missing value, a single point suffices.
    """
    size, columns = len(model.design), leaves("column", *values)
    unknown = [u for u in columns if np.isnan(model.observed.get(u, np.nan)).any()]
    most = _DRAWS_WITH_PARTICLES if unknown else _DRAWS
    draws = run.parameter_table()[
        run.thinned_rows(min(most, max(_MOST_CELLS // size, _FEWEST_DRAWS)))
    ]
    point = {
        **model.observed,
        **run.layout.held,
        **dict(zip(model.parameters, draws.T[:, :, None], strict=True)),
    }
    if not unknown:
        yield point, np.zeros((len(draws), size))
        return
    particles = Particles(run, model, model.in_order, unknown)
    particles.adapt(run.mean_parameters()[0])
    for weights, found in particles.each(draws, _PARTICLES, stream=1):
        yield (
            point | dict(zip(unknown, found, strict=True)),
            weights[:, model.design.levels[model.design.top].index],
        )


class _Average:
    """A running weighted mean of importance samples, computed stably from log weights."""

    def __init__(self) -> None:
        self._sums, self._weights, self._highest = np.zeros(1), np.zeros(1), np.full(1, -1e300)

    def add(self, values: np.ndarray, log_weights: Matrix) -> Matrix:
        """Add one sample, and return its share of the weight so far."""
        highest = np.maximum(self._highest, log_weights)
        earlier, own = np.exp(self._highest - highest), np.exp(log_weights - highest)
        self._sums = self._sums * earlier + np.where(own > 0, values, 0) * own
        self._weights, self._highest = self._weights * earlier + own, highest
        return np.asarray(own / self._weights)

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self._sums / self._weights)


def _table(values: Sequence[Expr], point: Point, shape: tuple[int, ...]) -> np.ndarray:
    return np.array([np.broadcast_to(evaluate(each, point), shape) for each in values])


def observation(
    model: Model, submodel: Submodel, point: Point, shape: tuple[int, ...], rng: np.random.Generator
) -> Matrix:
    """Draw a new value of a continuous outcome or a count, for each draw and row."""
    equation, family = submodel.equations[0], submodel.family
    if isinstance(family, NormalFamily):
        means, sds = _table([equation.mean, equation.sd], point, shape)
        values = family.observe(submodel, (means + sds * rng.normal(size=shape))[None], point)
    else:
        assert isinstance(family, DensityFamily)
        arguments = family.arguments(submodel)
        tables = _table([*arguments.values()], point, shape).swapaxes(0, 1)
        by_draw = (dict(zip(arguments, table, strict=True)) for table in tables)
        values = np.array([family.sample(submodel.variable, each, rng) for each in by_draw])
    if gate := gate_of(model, submodel):
        is_off = rng.random(shape) < _table([*expectations(model, gate).values()], point, shape)[0]
        values = np.where(is_off, values, submodel.variable.bound.value)
    return values


def _predicted(run: Run, rows: NewRows, submodel: Submodel, level: float) -> Iterator[pd.DataFrame]:
    fitted = run.model
    parts = [each for each in (submodel, gate_of(fitted, submodel)) if each]
    hidden = {each for part in parts for each in with_descendants(fitted, part.variable.name)}
    # In a loop, an equation's predictors depend on its residual, so it does not give the mean.
    submodel = parts[0] = reduced_form(fitted).submodels[fitted.submodels.index(submodel)]
    expected, average, rng = expectations(fitted, submodel), _Average(), run.settings.generator(4)
    needed = [x for part in parts for e in part.equations for x in (e.mean, e.log_scale)]
    drawn = np.full(1, np.nan)
    for point, weights in _weighted_points(run, rows.model(needed, hidden), needed):
        share = average.add(_table([*expected.values()], point, weights.shape), weights)
        if submodel.variable.categories is None:
            fresh = observation(fitted, submodel, point, weights.shape, rng)
            drawn = np.where(rng.random(weights.shape) < share, fresh, drawn)
    order = np.argsort(rows.design.rows)[-len(rows.index) :]
    drawn = np.broadcast_to(drawn, average.value.shape[1:])[:, order]
    return interval_tables(fitted, submodel, average.value[:, :, order], drawn, level, rows.index)


def interval_tables(
    model: Model, submodel: Submodel, expected: Stack, drawn: Matrix, level: float, index: pd.Index
) -> Iterator[pd.DataFrame]:
    """Summarize the draws of each category's expected value, and those of a new observation."""
    name, ends = submodel.variable.name, [(1 - level) / 2, (1 + level) / 2]
    ranges = np.full((2, len(index)), np.nan)
    if submodel.variable.categories is None:
        ranges = np.nanquantile(drawn, ends, axis=0, method="inverted_cdf")
    for category, draws in zip(expectations(model, submodel), expected, strict=True):
        columns = [draws.mean(axis=0), *np.quantile(draws, ends, axis=0), *ranges]
        labels = ["mean", "lower", "upper", "observation_lower", "observation_upper"]
        yield pd.DataFrame(
            {"outcome": name, "category": category, **dict(zip(labels, columns, strict=True))},
            index,
        )


def require_level(level: float) -> None:
    if not (isinstance(level, float) and 0 < level < 1):
        raise FacsemError(f"level lies between 0 and 1, such as 0.95; not {level!r}")


def predict(run: Run, rows: NewRows, outcomes: Sequence[Submodel], level: float) -> pd.DataFrame:
    require_level(level)
    with np.errstate(all="ignore"):
        return pd.concat(
            [table for each in outcomes for table in _predicted(run, rows, each, level)]
        )


def new_scores(run: Run, rows: NewRows, scores: dict[str, Expr]) -> pd.DataFrame:
    """Return each new row's latent scores, including those of its clusters."""
    model, average = rows.model([*scores.values()]), _Average()
    with np.errstate(all="ignore"):
        for point, weights in _weighted_points(run, model, [*scores.values()]):
            values = _table([*scores.values()], point, weights.shape)
            average.add(np.array([values, values**2]), weights)
    order = np.argsort(rows.design.rows)[-len(rows.index) :]
    means, squares = average.value.mean(axis=2)[:, :, order]
    columns = zip(scores, means, np.sqrt(np.maximum(squares - means**2, 0)), strict=True)
    return pd.DataFrame(
        {k: x for name, mean, sd in columns for k, x in ((name, mean), (f"{name}.sd", sd))},
        rows.index,
    )
