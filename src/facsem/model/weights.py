"""WEIGHT: each row's log likelihood is multiplied by its weight."""

from dataclasses import replace

import numpy as np

from facsem.arrays import Ints
from facsem.errors import DataError
from facsem.language.syntax import Script
from facsem.model.catalog import Catalog
from facsem.model.structure import Variable


def read_weights(script: Script, catalog: Catalog, rows: Ints) -> Variable | None:
    """Scaled to a mean of 1."""
    if not (names := script.names("weight")):
        return None
    if len(names) > 1:
        raise names[1].at.error("a single-level model takes one weight")
    catalog.column_name(names[0])
    variable = catalog.variable(names[0]).in_rows(rows)
    faulty = ~(variable.values >= 0) | (not variable.values.any())
    if faulty.any():
        raise DataError(
            f"the weight '{variable.name}' is missing, negative or all zero in "
            f"{catalog.dataset.rows(rows[faulty])}; correct it, or leave those rows out with FILTER"
        )
    weights = variable.values / variable.values.mean()
    catalog.remarks.warn(
        "Weighted intervals ignore the sampling design, and are usually too narrow. The unequal "
        f"weights alone would widen them by a factor of about {np.sqrt(np.mean(weights**2)):.2f}."
    )
    return replace(variable, values=weights)
