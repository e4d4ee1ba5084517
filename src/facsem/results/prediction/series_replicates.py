"""Series drawn anew from their start, for many draws of the parameters at once."""

from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import evaluate, leaves
from facsem.model.simulation import in_rows, next_centres
from facsem.model.structure import Model, Point
from facsem.sampling.integrals.filtering import Filter, Noise
from facsem.sampling.settings import generator

_BURN_IN = 32  # occasions, as in the stationary distribution of the first lags
_ROUNDS = 5  # two find a centre on which the series depends linearly


def replicated_series(model: Model, given: Point, count: int, seed: int) -> Point:
    """Draw the model's variables, by draw and row. `given` has the predictors and parameters.

    Nothing of an observed series may reach its replicate, whose effects are new. So if a lag is
    centred on the series' mean, that is the replicate's own mean.
    """
    drawn = {each.variable.column for each in model.submodels}
    values = {c: x for c, x in model.observed_means.items() if drawn & {*leaves("column", x)}}
    first, last = model.design.series.first, None
    centres = {each: given[each][first] for each in values}
    for _ in range(_ROUNDS if centres else 1):
        point, means = _draw(model, given, centres, Noise(generator(seed), (count, 1))), Point()
        for centre, value in values.items():
            level, is_seen = (
                model.design.levels[centre.level],
                ~np.isnan(evaluate(value, model.observed)),
            )
            tables = np.where(is_seen, evaluate(value, given | point), np.nan)
            own = np.array([level.means(each)[first] for each in tables])[:, None]
            means[centre] = np.where(np.isnan(own), centres[centre], own)
        centres, last = next_centres(centres, means, *last or (centres, means)), (centres, means)
    return point


def _draw(model: Model, given: Point, centres: Point, noise: Noise) -> Point:
    """Draw once. Series whose first lags come from the data are run in until they forget them."""
    runs_in = len(model.design.series) > 1 and not model.has_stationary_start
    design, source, recorded = model.design.with_burn_in(_BURN_IN * runs_in)
    columns = [each.variable.column for each in model.submodels]
    data = {key: x for key, x in given.items() if key.by_row and key not in model.lag_origins}
    series = Filter(replace(model, design=design), model.in_order, integrated="none")
    series.data = in_rows(data | dict.fromkeys(columns, np.full(len(model.design), np.nan)), source)
    start = series.start({key: x for key, x in given.items() if not key.by_row} | centres, noise)
    start.take(series.of_clusters)
    found = {each: np.empty((noise.shape[0], 1, len(design))) for each in columns}
    for rows, belief in series.occasions(start):
        belief.take(series.of_rows)
        for column, table in found.items():
            table[..., rows] = belief.point[column]
    return {column: table[:, 0, recorded] for column, table in found.items()}
