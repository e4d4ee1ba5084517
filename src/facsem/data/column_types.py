"""A guess at the type of a column that nobody declared."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.data.dataset import Coded, Dataset
from facsem.errors import DataError

MOST_ORDINAL_CODES = 7
MOST_NOMINAL_CATEGORIES = 20
_MOST_CODES_OF_A_GROUPING = 10  # such as party_id; with more, the name means an identifier
_FEWEST_ROW_NUMBERS = 20
_LONGEST_MEASURE = 2**53  # a float cannot tell larger integers apart
_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_0-9])(id|uuid|identifier)($|[\W_0-9])|^unnamed)|[a-z](Id|ID)$"
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}[- ]?[A-Za-z]{3}[- ]?\d{4}|\d\d?:\d\d(:.*)?"
)
_PLAIN = ("string", "boolean", "integer", "floating", "mixed-integer-float")

REPEATED_IDENTIFIER = "an identifier that repeats"
DATES = "dates or times"


@dataclass(frozen=True)
class Guess:
    """A column's inferred type, or else the reason why it is left out of the model."""

    kind: str = ""  # continuous, binary, ordinal or nominal
    reason: str = ""


def guess_type(dataset: Dataset, name: str) -> Guess:
    seen = dataset.labels(name).dropna()
    if reason := _unusable(seen):
        return Guess(reason=reason)
    distinct, named_as_id = seen.nunique(), bool(_IDENTIFIER.search(name))
    is_measure = types.is_float_dtype(seen.dtype) and (seen.to_numpy(np.float64) % 1 > 0).any()
    if named_as_id and not is_measure:
        if distinct == len(seen):
            return Guess(reason="an identifier")
        if distinct > _MOST_CODES_OF_A_GROUPING:
            return Guess(reason=REPEATED_IDENTIFIER)
    if types.is_integer_dtype(seen.dtype) and seen.max() > _LONGEST_MEASURE:
        is_grouping = 1 < distinct <= min(_MOST_CODES_OF_A_GROUPING, len(seen) / 2)
        return Guess("nominal") if is_grouping else Guess(reason="an identifier")
    try:
        coded = dataset.coded(name)
    except DataError as fault:
        raise DataError(f"{fault}. To leave the column as it is, name it in exclude=") from None
    if (count := len(coded.categories())) <= 2:
        return Guess("binary") if count == 2 else Guess(reason="constant")
    if isinstance(seen.dtype, pd.CategoricalDtype) and seen.dtype.ordered:
        return Guess("ordinal")
    if coded.declared or (named_as_id and not is_measure):
        if count <= min(MOST_NOMINAL_CATEGORIES, len(seen) / 2):
            return Guess("nominal")
        return Guess(reason="free text, or too many categories")
    return _of_numbers(coded, set(dataset.value_labels.get(name, ())))


def _unusable(seen: pd.Series) -> str:
    """Return why a column with these observed values cannot be modelled, or "" if it can."""
    if seen.empty:
        return "never observed"
    is_categorical = isinstance(seen.dtype, pd.CategoricalDtype)
    held = types.infer_dtype(seen.cat.categories if is_categorical else seen)
    if held.startswith(("date", "time", "period")):
        return DATES
    if held == "decimal":
        return "Decimal objects, which astype(float) would make numbers"
    if held not in _PLAIN and not is_categorical:
        plain = seen.map(lambda cell: isinstance(cell, str | int | float | np.number | np.bool_))
        return "" if plain.all() else "neither numbers nor text"
    if held == "string" and all(_DATE.fullmatch(cell.strip()) for cell in seen.unique()):
        return DATES
    return ""


def _of_numbers(coded: Coded, labelled: set[float]) -> Guess:
    """Guess the type of a numeric column. `labelled` are its codes that have value labels."""
    seen = coded.values[~np.isnan(coded.values)]
    codes = np.unique(seen)
    if (codes % 1).any():
        return Guess("continuous")
    unique = codes.size == coded.values.size >= _FEWEST_ROW_NUMBERS
    if unique and np.ptp(codes) < 1.25 * codes.size:  # some rows may have been deleted
        return Guess(reason="an identifier")
    if codes.size <= min(MOST_ORDINAL_CODES, seen.size / 2):
        return Guess("ordinal")
    if labelled.issuperset(codes.tolist()) and codes.size <= MOST_NOMINAL_CATEGORIES:
        return Guess("nominal")
    return Guess("continuous")
