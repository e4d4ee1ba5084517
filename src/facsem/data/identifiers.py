"""Identifiers are labels. As numbers, 1.1 and 1.10 would be one, and so would 01 and 1."""

import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from numbers import Integral

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.data.categories import LONG_CODE, spell_number
from facsem.data.cells import folded
from facsem.data.numerals import Numerals
from facsem.data.options import ReadOptions

_NAMED_AS_ONE = re.compile(r"(?i:(^|[\W_])id)$|[a-z](Id|ID)$")
# These match the text of `Numerals`, in which a NUL ends each cell.
_PADDED_OR_LONG = re.compile(r"(?:^|\0)[-+]?(?:0[0-9]+|[0-9]{16,})\0")
_WHOLE = re.compile(r"(?:-?[0-9]++(?:\.0++)?\0)*+")
_COMPOUND = re.compile(r"(?:[0-9]++\.[1-9][0-9]*+\0)++")  # such as school.class
_MONTH, _YEAR = "(?:0?[1-9]|1[0-2])", "(?:19|20)[0-9]{2}"
_MONTHS = re.compile(rf"(?:{_MONTH}\.{_YEAR}\0)++|(?:{_YEAR}\.(?=[0-9]{{2}}){_MONTH}\0)++")


def keeps_spelling(name: str, numerals: Numerals, options: ReadOptions) -> bool:
    """Return whether a column of numerals holds labels, which must stay as they are written."""
    text, key = numerals.text, folded(name)
    if not numerals.symbols and _PADDED_OR_LONG.search(text):
        return True
    has_tenth = ".10\0" in text and re.search(r"\.[1-9]\0", text)
    if _MONTHS.fullmatch(text) or (has_tenth and _COMPOUND.fullmatch(text)):
        return True
    is_identifier = key in options.identifiers or _NAMED_AS_ONE.search(name)
    if is_identifier and not _WHOLE.fullmatch(text):
        return key in options.identifiers or not numerals.is_ambiguous
    if not (is_identifier or key in options.categorical) or numerals.marks[0] != ".":
        return False
    spellings = numerals.cells if is_identifier else map(without_zero_decimals, numerals.cells)
    return len(set(numerals.values("."))) < len(set(spellings))


def without_zero_decimals(word: str) -> str:
    """Write 1.0 as 1, since programs add that zero to a column of codes with a missing value."""
    return re.sub(r"(?<=[0-9])\.0+$", "", word)


def exact_number(label: object) -> Decimal | None:
    """Return the number that a label spells, with all its digits, or None if it spells none."""
    if isinstance(label, Integral | np.bool_):
        return Decimal(int(label))
    try:
        number = Decimal(str(label))
    except InvalidOperation:
        return None
    return number if number.is_finite() and "_" not in str(label) else None


def rounding_warnings(name: str, labels: pd.Series) -> Iterator[str]:
    """Warn of labels that came as floats, and so may have been merged before they were read."""
    if not types.is_float_dtype(labels.dtype):
        return
    seen = np.unique(labels.dropna().to_numpy(np.float64))
    # Excel keeps 15 digits, and a single-precision float the whole numbers up to 2 ** 24.
    limit = 2**24 if is_single(labels) else LONG_CODE
    tenths = {round(value, 5) for value in seen.tolist()}
    if (large := seen[np.abs(seen) >= limit]).size:
        cause = f"such as {spell_number(large[0])}, which may have lost their last digits"
    elif first := [
        x for x in sorted(tenths) if round(x % 1, 5) == 0.1 and round(x + 0.8, 5) in tenths
    ]:
        cause = f"in which {spell_number(first[0])} and {spell_number(first[0])}0 are the same"
    else:
        return
    yield (
        f"'{name}' is stored as floating-point numbers, {cause}. Labels that differed may so have "
        "become one; if they have, store the column as text."
    )


def is_single(series: pd.Series) -> bool:
    """Return whether a column holds single-precision floats, as Stata's do by default."""
    return str(series.dtype).lower() in ("float32", "float[pyarrow]")
