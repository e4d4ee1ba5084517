"""Joint draws of parameters, latents and missing values. A run keeps only the parameters'."""

from collections.abc import Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import Expr, leaves
from facsem.model.structure import Point
from facsem.sampling.adjusted_run import AdjustedRun
from facsem.sampling.further_draws import further_draws
from facsem.sampling.rotated_run import RotatedRun
from facsem.sampling.run import Run


def completed_draws(run: Run, count: int, values: Sequence[Expr]) -> Iterator[Point]:
    """Yield up to `count` draws at which the expressions `values` can be evaluated.

    If those use latents or missing values, the chains are continued to draw them.
    """
    model = run.model
    if not any(np.isnan(model.observed.get(u, np.nan)).any() for u in leaves("column", *values)):
        for row in run.parameter_table()[run.thinned_rows(count)]:
            yield model.start | run.layout.held | dict(zip(model.parameters, row, strict=True))
        return
    if isinstance(run, RotatedRun):
        yield from run.rotated([*completed_draws(run.unrotated, count, values)])
    elif isinstance(run, AdjustedRun):
        yield from map(run.moved, further_draws(run.sampled, count))
    else:
        yield from further_draws(run, count)
