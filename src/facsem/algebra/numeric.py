"""The numpy function of each operation. NaN stands for a missing value, and it propagates."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _mask(condition: Any, value: Any) -> Any:
    """Return `value` where the condition holds, and elsewhere 0, even if it is undefined there."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, value, 0.0))


def _power(base: Any, exponent: Any) -> Any:
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: reduce(operator.add, terms),
    "mul": lambda *factors: reduce(operator.mul, factors),
    "named": lambda value: value,
    "vector": lambda *entries: entries,
    "dot": lambda first, second: reduce(operator.add, map(operator.mul, first, second)),
    "div": np.divide,
    "pow": _power,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "mask": _mask,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "tanh": np.tanh,
    "softplus": lambda x: np.logaddexp(0, x),
    "logistic": special.expit,
    "phi": special.ndtr,
    "iphi": special.ndtri,
    "abs": np.abs,
    "floor": np.floor,
}
