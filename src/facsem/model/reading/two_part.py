"""TWOPART: the value at which a variable has its mass, and whether the data agree with it."""

import re

import numpy as np

from facsem.arrays import Vector
from facsem.data.design import Design
from facsem.errors import DataError
from facsem.language.syntax import Listed
from facsem.model.equations import Bound, Variable

GATE_SUFFIXES = ("nonzero", "above", "below")
_BOUND = re.compile(
    r"(floor|ceiling)\s*(?:\(\s*(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*\))?", re.IGNORECASE
)


def declared_bound(member: Listed) -> Bound:
    """Read an entry of TWOPART. The bound's value is NaN if the data are to give it."""
    if member.reference is None:
        return Bound()
    if not (found := _BOUND.fullmatch(member.reference.text.strip())):
        raise member.reference.error(
            "write 'floor' or 'ceiling' for the lowest or highest value in the data, or give the "
            "value, as in 'ceiling(100)'"
        )
    side, suffix = (1, "above") if found[1].lower() == "floor" else (-1, "below")
    return Bound(float(found[2] or "nan"), side, suffix)


def checked_bound(bound: Bound, variable: Variable, pooled: Vector, design: Design) -> Bound:
    """Return the bound with its value. `pooled` has the variable's values in all groups."""
    name, seen, is_given = variable.name, pooled[~np.isnan(pooled)], not np.isnan(bound.value)
    if not is_given:
        bound = bound._replace(value=float(min(seen, key=lambda x: bound.side * x, default=0)))
    if variable.is_count and (bound.value or bound.side < 0):
        raise DataError(
            f"'{name}' is a COUNT, so its two parts divide at zero; subtract its floor in "
            "TRANSFORM, or subtract it from its ceiling"
        )
    is_plain = bound == Bound()
    if (beyond := (bound.distance(variable.values) < 0) | bool(variable.categories)).any():
        fault = "neither zero nor positive" if is_plain else f"beyond {bound.text}"
        raise DataError(
            f"'{name}' is TWOPART, but is {fault} in {design.name_rows(beyond)}; correct it"
            + f", or name its bound, as in 'TWOPART: {name} = floor;'" * is_plain
        )
    if not (1 if is_given else 2) <= (seen == bound.value).sum() < seen.size:
        raise DataError(
            f"'{name}' needs both zeros and positive values; take it out of TWOPART, or write "
            f"'{name} = floor' or '{name} = ceiling' for a mass at another value"
            if is_plain
            else f"'{name}' needs both a mass at {bound.text} and other values; take it out of "
            "TWOPART"
        )
    return bound
