"""Impulse responses by simulation, for paths that are not linear (Koop, Pesaran and Potter, 1996).

A fitted row's occasion is drawn anew, with and without the impulse and from the same random
numbers. Both series then go on by the model, while their covariates stay as in that row. The
response is the difference in an outcome's linear predictor, averaged over the rows.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.algebra.expressions import evaluate
from facsem.model.simulation import draw_units, in_rows
from facsem.model.structure import Equation, Model, Point
from facsem.results.assessment.natural_effects import Contrast
from facsem.results.prediction.completed import completed_draws
from facsem.sampling.run import Run

_DRAWS, _ROWS = 200, 2000


def _course(
    model: Model, point: Point, first: Point, seeds: Sequence[int], outcomes: Sequence[Equation]
) -> Iterator[tuple[Point, list[float]]]:
    """Yield each occasion's values, and the outcomes' means. `first` is set at the first one."""
    drawn = {each.variable.column for each in model.submodels if not each.automatic}
    held = {v.column: point[v.column] for v in model.variables.values() if v.column not in drawn}
    for seed in seeds:
        rng, now = np.random.default_rng(seed), point | held | first
        now |= draw_units(model, 0, now, held | first, _ROWS, rng)
        yield now, [float(np.mean(evaluate(each.mean, now))) for each in outcomes]
        point, first = point | {x.column: evaluate(x.source, now) for x in model.lags}, {}


def simulated_responses(
    run: Run, contrasts: Mapping[str, Contrast], outcomes: Sequence[Equation], steps: int
) -> dict[str, np.ndarray]:
    """Return each source's responses by outcome, lag and draw."""
    model, rng = run.model, run.settings.generator(13)
    later = np.flatnonzero(model.design.position >= max(k for _, k in model.lag_origins.values()))
    found: dict[str, list[np.ndarray]] = {name: [] for name in contrasts}
    columns = [*(each.column for each in model.variables.values()), *model.lag_origins]
    for completed in completed_draws(run, _DRAWS, columns):
        point = in_rows(completed, np.resize(rng.permutation(later), _ROWS))
        seeds = rng.integers(2**62, size=steps + 1).tolist()
        start, _ = next(_course(model, point, {}, seeds, ()))
        for name, contrast in contrasts.items():
            settings = (evaluate(x, start) + np.zeros(_ROWS) for x in contrast.values)
            before, after = (
                np.array([means for _, means in _course(model, point, first, seeds, outcomes)])
                for first in ({contrast.variable.column: each} for each in settings)
            )
            found[name].append((after - before).T)
    return {name: np.stack(own, axis=-1) for name, own in found.items()}
