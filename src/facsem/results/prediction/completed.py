"""Joint draws of parameters, latents and missing values. A run keeps only the parameters'."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from facsem.algebra.expressions import Expr, leaves
from facsem.model.structure import Point
from facsem.sampling import sampler
from facsem.sampling.adjusted_run import AdjustedRun
from facsem.sampling.run import Run

_MOST_CELLS = 20_000_000
_FEWEST = 100


def completed_draws(run: Run, count: int, values: Sequence[Expr]) -> Iterator[Point]:
    """Yield up to `count` draws at which the expressions `values` can be evaluated.

    If those use latents or missing values, the chains are continued to draw them.
    """
    model = run.model
    if not any(np.isnan(model.observed.get(u, np.nan)).any() for u in leaves("column", *values)):
        for row in run.parameter_table()[run.thinned_rows(count)]:
            yield model.start | run.layout.held | dict(zip(model.parameters, row, strict=True))
        return
    if isinstance(run, AdjustedRun):
        yield from map(run.moved, further_draws(run.sampled, count))
    else:
        yield from further_draws(run, count)


def further_draws(run: Run, count: int) -> Iterator[Point]:
    """Continue the chains, and yield `count` completed draws, or fewer for large data."""
    model = run.model
    cells = len(model.design) * len(model.submodels)
    count = min(count, max(_MOST_CELLS // cells, _FEWEST))
    settings = replace(run.settings, averaged=count, whole_responses=True, imputations=0)
    chains = [{**each, "snapshots": ()} for each in run.chains]  # the run's own hold other cells
    longer = sampler.extend(
        replace(run, settings=settings, chains=chains), max(2 * count, 400), settings.jobs, False
    )
    if not longer.schedule.is_over:
        raise KeyboardInterrupt
    for number, snapshot in enumerate(longer.averaged):
        others = (each.averaged[number].parameters.items() for each in longer.parts)
        yield dict(chain(*others)) | longer.completed(snapshot, number)
