"""Whether a fit in other units and from other origins gives the same answer."""

import math
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from validation.agreement import Estimate, discrepancy
from validation.coverage.design import Design, Key, Unit

_UNIT_FREE = (
    *("standardized", "within_standardized", "correlation", "random_correlation"),
    *("r2", "icc", "dispersion", "shape"),
)


def estimates(table: pd.DataFrame) -> dict[Key, Estimate]:
    """Of the rows that are not fixed. Shapes, and variances among clusters, are compared by their
    logs: the rule is for normal posteriors, and with few rows or clusters theirs have long tails.
    """
    found = {}
    for row in table[table.upper > table.lower].itertuples():
        ends = [row.median, row.lower, row.upper]
        ends = np.log(ends) if row.kind in ("random_variance", "shape") else ends
        found[row.outcome, row.kind, row.term] = Estimate.of_interval(*ends, row.ess_bulk)
    return found


def _factor(design: Design, key: Key, columns: Collection[str]) -> float | None:
    """What the other units multiply a row by. None if that is not known, or its origin moves."""
    outcome, kind, term = key
    if key in design.factors:
        return design.factors[key]
    if re.fullmatch(design.origin_bound, " ".join(key)):
        return None
    if kind in _UNIT_FREE:
        return 1.0
    if kind == "variance" and outcome in columns:
        return design.units.get(outcome, Unit(1)).scale ** 2
    names = [each.partition(".")[0] for each in (outcome, *term.split("*"))]
    if kind != "coefficient" or not set(names) <= set(columns):
        return None
    of_outcome, *of_term = (design.units.get(name, Unit(1)).scale for name in names)
    return of_outcome / math.prod(of_term)


def gaps(
    design: Design, first: pd.DataFrame, second: pd.DataFrame, columns: Collection[str]
) -> dict[Key, float]:
    """Of standardized and converted estimates, as shares of what agreement allows."""
    found, others = {}, estimates(second)
    for key, one in estimates(first).items():
        if (factor := _factor(design, key, columns)) is not None:
            if key[1] == "random_variance":
                converted = one._replace(median=one.median + math.log(factor))
            else:
                converted = one._replace(median=one.median * factor, sd=one.sd * abs(factor))
            found[key] = discrepancy(converted, others[key])
    return found
