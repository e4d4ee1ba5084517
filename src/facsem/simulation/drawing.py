"""Drawing every variable of a model in new rows, given its parameters."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Ints, Mask
from facsem.data.design import Design
from facsem.errors import FacsemError
from facsem.model.simulation import in_rows, next_centres, simulate
from facsem.model.structure import Model, Point
from facsem.simulation.command import BURN_IN
from facsem.simulation.sizes import is_time, with_burn_in

_MOST_REDRAWS = 50  # of a row in which a transformation cannot be reversed
_MOST_ROUNDS = 40
_LARGEST = 1e100


def draw_variables(
    model: Model, parameters: Point, design: Design, copied: Ints, rng: np.random.Generator
) -> Point:
    """Draw the variables. The fixed predictors come from the rows `copied` of the data.

    A centred predictor's centre may be the mean of what is drawn. Then the same random numbers are
    used again, with the new centre, until the two agree.
    """
    point = parameters | {
        key: np.full(len(design), np.nanmean(values))
        for key, values in model.start.items()
        if key.by_row
    }
    for variable in model.fixed:
        values = model.whole_data[variable.column]
        point[variable.column] = design.times if is_time(model, values) else values[copied]
    centres, last = _centres(model, point, design), None
    for _ in range(_MOST_ROUNDS):
        drawn = _draw(model, point | centres, design, deepcopy(rng))
        means = _centres(model, drawn, design)
        if all(np.allclose(centres[key], means[key], rtol=1e-7, atol=1e-9) for key in centres):
            return drawn
        centres, last = next_centres(centres, means, *last or (centres, means)), (centres, means)
    raise FacsemError(
        "a variable depends on its own mean through CENTER, and no data agree with that mean; "
        "subtract a number or a latent in MODEL instead"
    )


def _centres(model: Model, point: Point, design: Design) -> Point:
    """Return the grand and cluster means that CENTER would subtract from these values."""
    return {
        **{centre: float(np.mean(evaluate(value, point))) for centre, value in model.held.items()},
        **{
            centre: design.levels[centre.level].means(evaluate(value, point))
            for centre, value in model.observed_means.items()
        },
    }


def _draw(model: Model, point: Point, design: Design, rng: np.random.Generator) -> Point:
    if not model.lags:
        return _draw_until_defined(model, point, design, rng)
    longer, source, recorded = with_burn_in(design, BURN_IN)
    return in_rows(_draw_until_defined(model, in_rows(point, source), longer, rng), recorded)


def _draw_until_defined(
    model: Model, point: Point, design: Design, rng: np.random.Generator
) -> Point:
    """Draw all rows, and redraw those in which some value is undefined."""
    fresh: Mask = np.ones(len(design), bool)
    for _ in range(_MOST_REDRAWS):
        point = simulate(model, point, design, rng, fresh)
        values = np.array([point[each.variable.column] for each in model.in_order])
        if (faults := np.abs(values) > _LARGEST).any():
            break
        if not (fresh := (faults := np.isnan(values)).any(axis=0)).any():
            return point
        # A cluster whose own value is undefined is drawn whole.
        for number, level in design.clusters.items():
            own = [s.variable.level == number for s in model.in_order]
            fresh |= (level.totals(faults[own].any(axis=0)) > 0)[level.index]
    raise FacsemError(
        f"under these values, '{model.order[int(faults.any(axis=1).argmax())]}' is often "
        "undefined or infinite; keep each function's argument in its range, and each series "
        "stationary"
    )


def warn_of_drift(model: Model, point: Point, warn: Callable[[str], None]) -> None:
    """Warn if the drawn values make any series nonstationary."""
    for share in (each.value for each in model.quantities if each.kind == "nonstationary"):
        unstable: Expr = share.args[0] if share.op == "mean" else share
        if all(each in point for each in leaves("column", unstable)) and np.any(
            evaluate(unstable, point)
        ):
            warn(
                "Under these values some series are not stationary, so they have drifted for "
                f"{BURN_IN} occasions before the first that is recorded."
            )
