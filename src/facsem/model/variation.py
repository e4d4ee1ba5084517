"""Where a variable varies: between the clusters of which levels, and among which rows."""

from collections.abc import Iterator

import numpy as np

from facsem.arrays import Mask
from facsem.data.design import Design
from facsem.model.structure import Variable


def levels_of_variation(variable: Variable, design: Design) -> Iterator[int]:
    """Yield the higher levels whose cluster means differ. Time in a balanced design has none."""
    means = {number: level.means(variable.values) for number, level in design.clusters.items()}
    for level in design.above(variable.level):
        outer = next((means[each] for each in design.parents(level)), np.nanmean(variable.values))
        if np.nanmax(np.abs(means[level] - outer)) > 1e-9 * np.nanstd(variable.values):
            yield level


def varies_in(variable: Variable, rows: Mask) -> bool:
    """Whether a variable is observed with two different values among some rows."""
    return np.unique(variable.values[rows & ~variable.unknown]).size > 1
