"""Which rows there are, in what order, and which of them the sampler needs."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from facsem.arrays import Ints, Vector
from facsem.data.arrangement import arrange
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.data.occasions import clock_of
from facsem.errors import DataError
from facsem.language.syntax import Name, Script, names_in
from facsem.model.reading.preparation import column_named
from facsem.model.structure import Variable

LAG = re.compile(r"(.+)\.lag([0-9]{0,3})", re.IGNORECASE)


def _lags(script: Script, dataset: Dataset) -> Iterator[Name]:
    return (n for n in names_in(script.model) if LAG.fullmatch(n.word) and not dataset.find(n.word))


def whole_design(script: Script, dataset: Dataset) -> Design:
    """Arrange all rows by cluster and time. Lags and DROPOUT add the absent occasions."""
    identifiers, times = script.names("clusterid"), script.names("timeid")
    if len(times) > 1:
        raise times[1].at.error("TIMEID takes one variable")
    timed = [*_lags(script, dataset), *script.names("dropout")]
    if timed and not times:
        raise timed[0].at.error("lags and DROPOUT need the order of the occasions; add TIMEID")
    if script.names("dropout") and not identifiers:
        raise script.names("dropout")[0].at.error("DROPOUT needs CLUSTERID, to say who drops out")
    names = [column_named(name, dataset) for name in identifiers]
    clock = clock_of(dataset, column_named(times[0], dataset) if times else "", *script.time_step)
    design = arrange(dataset, names, clock, bool(timed), after_end=bool(script.names("dropout")))
    for command in (each for each in ("weight", "strata", "psu") if script.names(each)):
        design.require_nested(command.upper())
    return design


def dropout_indicator(design: Design, values: Vector) -> Vector:
    """Return 1 where a series' final run of missing values starts, 0 before, and NaN after."""
    last = design.series.highest(np.where(np.isnan(values), -1.0, design.position))
    return np.where(design.position > last + 1, np.nan, design.position > last)


def rows_to_sample(
    design: Design,
    variables: Sequence[Variable],
    dropouts: Sequence[Variable],
    lagged: bool,
) -> Ints:
    """Return the rows that the sampler needs.

    A row with nothing observed is left out, unless a lagged series continues after it. So is a row
    after a dropout.
    """
    if (times := design.times) is not None:
        # Its time, and its cluster's values, are no reason to keep an occasion.
        own = [v for v in variables if not (v.level or np.array_equal(v.values, times))]
        variables = own or variables
    kept = ~np.all([variable.unknown for variable in variables], axis=0)
    if lagged:
        kept = design.position <= design.series.highest(np.where(kept, design.position, -1.0))
    if dropouts:
        kept &= ~np.all([variable.unknown for variable in dropouts], axis=0)
    if not kept.any():
        raise DataError("no variable of the model has an observed value; check DATA and MISSING")
    return np.flatnonzero(kept)
