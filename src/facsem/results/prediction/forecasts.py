"""Predictions within series: each row given the occasions before it, and its own predictors.

A fitted series' effects come from their posterior. Those of a new series have the model's
distribution, given its earlier rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from facsem.algebra.calculus import degree
from facsem.algebra.expressions import evaluate
from facsem.arrays import Matrix, Stack
from facsem.errors import FacsemError
from facsem.model.new_rows import parents
from facsem.model.new_series import NewSeries
from facsem.model.structure import Model, Point, Submodel
from facsem.results.prediction.cluster_draws import cluster_draws, in_batches, size_of
from facsem.results.prediction.expectations import expectations, gate_of
from facsem.results.prediction.new_data import interval_tables, observation, require_level
from facsem.sampling.integrals.filtering import Belief, Filter, Noise
from facsem.sampling.run import Run

_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 2000, 200, 4_000_000
_DRAWS_WITH_PARTICLES, _FEWEST_PARTICLES, _MOST_PARTICLES, _BUDGET = 500, 32, 512, 10_000_000


def _causes(model: Model, submodel: Submodel) -> set[str]:
    """Return the predictors, and the variables of the same occasion that lead to an outcome."""
    parts = {each.variable.name for each in (submodel, gate_of(model, submodel)) if each}
    found = set(parts)
    for each in reversed(model.in_order):
        if each.variable.name in found or each.automatic:
            found |= {each.variable.name, *parents(model, each)}
    return found - parts


@dataclass
class _Outcome:
    """One outcome's predictions, which are collected batch by batch of the draws."""

    submodel: Submodel
    causes: set[str]
    expected: list[Stack] = field(default_factory=list)  # by category, draw and row
    observations: list[Matrix] = field(default_factory=list)

    def predict(self, belief: Belief, submodels: Sequence[Submodel]) -> tuple[Stack, Matrix]:
        belief, model, rng = belief.copy(), belief.filter.model, belief.noise.rng
        belief.take(each for each in submodels if each.variable.name in self.causes)
        values = [*expectations(model, self.submodel).values()]
        is_linear = all(degree(each, *belief.forms) <= 1 for each in values)
        drawn = belief.drawn(Noise(rng, belief.noise.shape) if is_linear else belief.noise)
        point = belief.at_means() if is_linear else drawn
        shape = (*belief.noise.shape, belief.log_weights.shape[-1])
        log_weights = np.broadcast_to(
            belief.log_weights - belief.log_likelihood[..., None, :], shape
        )
        weights = np.exp(log_weights)
        means = [np.where(weights == 0, 0, weights * evaluate(x, point)).mean(1) for x in values]
        if self.submodel.variable.categories:
            return np.array(means), np.full(shape[::2], np.nan)
        chosen = (log_weights + rng.gumbel(size=shape)).argmax(axis=1)[:, None]
        one = {
            key: np.take_along_axis(np.broadcast_to(x, shape), chosen, 1)[:, 0]
            if key.by_row
            else np.reshape(x, (-1, 1))
            for key, x in drawn.items()
        }
        return np.array(means), observation(model, self.submodel, one, shape[::2], rng)


def _given(run: Run, new: NewSeries, draws: Point) -> Point:
    """Hand each series the draws of its fitted clusters, and its own data where it has none."""
    first, found = new.model.design.series.first, Point(run.layout.held)
    for key, values in draws.items():
        if key.by_row:
            relatives = new.relatives[key.level]
            own = new.model.observed[key][first] if key in new.model.observed else np.nan
            values = np.where(relatives >= 0, values[..., relatives], own)
        found[key] = values
    return found


def _follow(
    run: Run, new: NewSeries, draws: Point, noise: Noise, outcomes: Sequence[_Outcome]
) -> None:
    """Filter the series at a batch of draws, and add the predictions to `outcomes`."""
    model, asked = new.model, new.model.design.rows
    series, size = Filter(model, model.in_order, "all"), (size_of(draws), int(asked.max()) + 1)
    for each in outcomes:
        each.expected.append(np.empty((len(expectations(model, each.submodel)), *size)))
        each.observations.append(np.empty(size))
    start = series.start(_given(run, new, draws), noise)
    member, is_asked = model.design.series.index[asked >= 0], asked >= 0
    for each in (each for each in outcomes if each.submodel.variable.level):
        means, observations = each.predict(start, series.of_clusters)
        each.expected[-1][..., asked[is_asked]] = means[..., member]
        each.observations[-1][:, asked[is_asked]] = observations[:, member]
    start.take(series.of_clusters)
    for rows, belief in series.occasions(start):
        wanted = is_asked[rows]
        for each in (x for x in outcomes if wanted.any() and not x.submodel.variable.level):
            means, observations = each.predict(belief, series.of_rows)
            each.expected[-1][..., asked[rows[wanted]]] = means[..., wanted]
            each.observations[-1][:, asked[rows[wanted]]] = observations[:, wanted]
        belief.take(series.of_rows)


def predict_series(
    run: Run, new: NewSeries, submodels: Sequence[Submodel], level: float, index: pd.Index
) -> pd.DataFrame:
    """Predict the rows that were asked for, which get the labels `index`."""
    require_level(level)
    model, rng, size = new.model, run.settings.generator(4), len(new.model.design)
    draws = cluster_draws(run, min(_DRAWS, max(_MOST_CELLS // size, _FEWEST_DRAWS)))
    outcomes = [_Outcome(each, _causes(run.model, each)) for each in submodels]
    with np.errstate(all="ignore"):
        trial, particles = Noise(rng, (1, 1)), 1
        blank = [_Outcome(each.submodel, each.causes) for each in outcomes]
        _follow(run, new, {key: x[:1] for key, x in draws.items()}, trial, blank)
        if trial.is_used:
            most = min(_DRAWS_WITH_PARTICLES, max(_BUDGET // size // _FEWEST_PARTICLES, 200))
            draws = {key: x[:: max(len(x) // most, 1)] for key, x in draws.items()}
            particles = _BUDGET // size // size_of(draws)
            particles = min(max(particles, _FEWEST_PARTICLES), _MOST_PARTICLES)
        for batch in in_batches(draws, particles * len(model.design.series)):
            _follow(run, new, batch, Noise(rng, (size_of(batch), particles)), outcomes)
    tables: list[pd.DataFrame] = []
    for each in outcomes:
        if np.isnan(expected := np.concatenate(each.expected, axis=1)).any():
            raise FacsemError(
                f"'{each.submodel.variable.name}' cannot be predicted, for a term of the model is "
                "undefined or infinite at the values that these series can take"
            )
        observations = np.vstack(each.observations)
        tables += interval_tables(model, each.submodel, expected, observations, level, index)
    return pd.concat(tables)
