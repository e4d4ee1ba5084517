"""The levels at which a variable's clusters differ."""

from collections.abc import Iterator

import numpy as np

from facsem.data.design import Design
from facsem.model.structure import Variable


def levels_of_variation(variable: Variable, design: Design) -> Iterator[int]:
    """Yield the higher levels whose cluster means differ. Time in a balanced design has none."""
    means = [level.means(variable.values) for level in design.levels]
    means.append(np.full(len(design), np.nanmean(variable.values)))
    for level in range(variable.level + 1, len(design.levels)):
        if np.nanmax(np.abs(means[level] - means[level + 1])) > 1e-9 * np.nanstd(variable.values):
            yield level
