"""Extending a draw of the sampled rows to all rows, in the order of the data."""

import numpy as np

from facsem.arrays import Ints, Vector
from facsem.model.simulation import in_rows, simulate
from facsem.model.structure import Model, Point

_MOST_REDRAWS = 100  # of a row whose draw leaves a term or a transformation undefined


def _donors(model: Model, rng: np.random.Generator) -> Ints:
    """Return for each row a sampled one: itself, or else a random one of the nearest cluster."""
    donors = rng.integers(model.kept.size, size=len(model.whole))
    for level in reversed([*model.whole.levels.values()]):
        order = np.argsort(level.index[model.kept], kind="stable")
        sampled = level.index[model.kept][order]
        first, end = (
            np.searchsorted(sampled, level.index, side=side) for side in ("left", "right")
        )
        chosen = order.take(first + rng.integers(np.maximum(end - first, 1)), mode="clip")
        donors = np.where(end > first, chosen, donors)
    return donors


def with_all_rows(model: Model, point: Point, rng: np.random.Generator) -> Point:
    """Draw the rows that were not sampled from the model, with a donor's fixed predictors."""
    design, fresh = model.whole, np.ones(len(model.whole), dtype=bool)
    fresh[model.kept] = False
    if not fresh.any():
        return point
    point = in_rows(point, _donors(model, rng))
    censored = {each.column for each in model.variables.values() if each.censoring}
    data = {key: values for key, values in model.whole_data.items() if key not in censored}
    for column in (key for key in point if key.by_row):
        level, observed = design.levels[column.level], data.get(column, np.nan)
        # A sampled row speaks for its unit, since a donor may be of another crossed cluster.
        sources = level.first.copy()
        sources[level.index[model.kept]] = model.kept
        point[column] = np.where(np.isnan(observed), point[column][sources][level.index], observed)
    for _ in range(_MOST_REDRAWS):
        point = simulate(model, point, design, rng, fresh, data)
        fresh &= ~np.isfinite([point[each.column] for each in model.variables.values()]).all(axis=0)
        if not fresh.any():
            break
    return point


def in_data_order(model: Model, values: Vector) -> Vector:
    rows, out = model.whole.rows, np.empty(len(model.dataset))
    out[rows[rows >= 0]] = np.broadcast_to(values, rows.size)[rows >= 0]
    return out
