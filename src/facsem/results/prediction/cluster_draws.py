"""Joint draws of the parameters and of each series' own effects."""

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.model.structure import Model, Point
from facsem.results.prediction.completed import completed_draws
from facsem.sampling.run import Run

_FEWEST = 200


def cluster_columns(model: Model) -> list[Expr]:
    """Return the clusters' columns that have unknown values."""
    own = (each for each in model.submodels if each.variable.level)
    columns = (
        x
        for each in own
        for x in (each.variable.column, *(each.responses if each.family.has_variance else ()))
    )
    return [x for x in dict.fromkeys(columns) if np.isnan(model.observed.get(x, np.nan)).any()]


def cluster_draws(run: Run, count: int) -> Point:
    """Return up to `count` draws: parameters by draw, and clusters' values by draw and series.

    Each array has three axes, of which the second is 1, as a `Filter` takes them.
    """
    model, columns = run.model, cluster_columns(run.model)
    first = model.design.series.first
    count = min(count, max(run.length * run.settings.chains, _FEWEST))
    found: Point = {key: [] for key in (*model.parameters, *columns)}
    for point in completed_draws(run, count, columns):
        for key, draws in found.items():
            draws.append(point[key][first] if key.by_row else [point[key]])
    return {key: np.array(draws)[:, None, :] for key, draws in found.items()}


def size_of(draws: Point) -> int:
    return len(next(iter(draws.values())))


def in_batches(draws: Point, cells: int) -> list[Point]:
    """Divide draws that each need arrays of `cells` numbers, so that a batch fits the cache."""
    step = max(40_000 // cells, 1)
    starts = range(0, size_of(draws), step)
    return [{key: x[start : start + step] for key, x in draws.items()} for start in starts]
