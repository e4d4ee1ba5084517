"""WEIGHT: each unit's log likelihood is multiplied by its weight."""

from dataclasses import replace

import numpy as np

from facsem.arrays import Ints
from facsem.data.design import Design
from facsem.errors import DataError
from facsem.language.syntax import Script
from facsem.model.catalog import Catalog
from facsem.model.structure import Variable


def _scaled(variable: Variable, design: Design) -> Variable:
    """To a mean of 1, among the units of each cluster above it."""
    level, above = design.levels[variable.level], design.levels[variable.level + 1 :]
    by_unit = np.full(len(design), np.nan)
    by_unit[level.first] = variable.values[level.first]
    means = above[0].means(by_unit) if above else np.mean(by_unit[level.first])
    if (faulty := ~(variable.values >= 0) | (means == 0)).any():
        raise DataError(
            f"the weight '{variable.name}' is missing, negative or all zero in "
            f"{design.name_rows(faulty)}; correct it, or leave those rows out with FILTER"
        )
    return replace(variable, values=variable.values / means)


def read_weights(
    script: Script, catalog: Catalog, kept: Ints, design: Design
) -> tuple[Variable, ...]:
    found: dict[int, Variable] = {}
    for name in script.names("weight"):
        catalog.column_name(name)
        variable = catalog.variable(name)
        if variable.level in found:
            raise name.at.error("each level takes one weight, and these two vary at the same level")
        found[variable.level] = _scaled(variable.in_rows(kept), design)
    if found:
        weights = np.prod([each.values for each in found.values()], axis=0)
        catalog.remarks.warn(
            "Weighted intervals ignore the sampling design, and are usually too narrow. The "
            "unequal weights alone would widen them by a factor of about "
            f"{np.sqrt(np.mean(weights**2)) / weights.mean():.2f}."
        )
    return tuple(found.values())
