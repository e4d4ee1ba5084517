"""Continuing a run's chains, for draws of the latents and missing values that it did not keep."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from facsem.model.structure import Point
from facsem.sampling import sampler
from facsem.sampling.run import Run

_MOST_CELLS = 20_000_000
_FEWEST = 100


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
