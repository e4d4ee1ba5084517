"""Reading the text of a table's cells as numbers, booleans or missing values."""

import re
import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from facsem.errors import listed

ALWAYS_MISSING = ("", "NA", "NaN", "nan", "#N/A", "#NULL!")
# These are missing only if MISSING says so, as some could be answers.
MISSING_WORDS = ("na", "n/a", "n.a.", "nan", "<na>", "null", "missing", "#n/a", "#null!", ".", "?")

_MINUS = str.maketrans(dict.fromkeys("\u2212\u2013", "-"))
_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[ '\u2019{other}][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_VERBATIM = re.compile("0[0-9]+|[0-9]{16,}")


def folded(word: str) -> str:
    """Normalize a word's case and Unicode form, so that its spellings compare equal."""
    return unicodedata.normalize("NFKC", word).lower()


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_MINUS)


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(_plain(cell)) for spelling in _SPELLING.values())


def is_identifier(cell: str) -> bool:
    """Return whether digits would lose their leading zeros or last places as a number."""
    return _VERBATIM.fullmatch(cell) is not None


def _possible_marks(words: list[str]) -> str:
    """Return the decimal marks under which all the words are numbers."""
    return "".join(mark for mark, each in _SPELLING.items() if all(map(each.fullmatch, words)))


def _without_strays(spelled: dict[str, str]) -> dict[str, str]:
    """Drop the few words in a column of decimal commas, so that an error can name just them."""
    numbers = {cell: word for cell, word in spelled.items() if _SPELLING[","].fullmatch(word)}
    has_commas = _possible_marks([*numbers.values()]) == ","
    has_commas &= not any(word.count(",") > 1 for word in spelled.values())  # lists of choices
    return numbers if has_commas and 2 * len(numbers) > len(spelled) else spelled


def typed(frame: pd.DataFrame, separator: str) -> tuple[pd.DataFrame, list[str]]:
    """Convert columns of text that spell numbers or booleans. Also return warnings about guesses.

    An ambiguous `1.234` or `1,234` is read with the decimal mark of the file's other columns.
    """
    semicolons = separator == ";"
    words = {
        key: {cell: _plain(cell) for cell in column.dropna().unique() if isinstance(cell, str)}
        for key, column in frame.items()
        if types.is_string_dtype(column.dtype)
    }
    words = {key: _without_strays(each) for key, each in words.items()}
    marks = {key: _possible_marks([*each.values()]) for key, each in words.items()}
    certain = {mark for mark in marks.values() if len(mark) == 1}
    usual = next(iter(certain)) if len(certain) == 1 else "," if semicolons and not certain else ""
    columns: dict[Hashable, pd.Series] = dict(frame.items())
    guesses: dict[str, float] = {}
    unsure = "." if certain and separator != "," else ".,"
    for key, spelled in words.items():
        mark = marks[key]
        if len(mark) == 2:
            mark = _likely_mark([*spelled.values()], usual, bool(certain))
        elif mark == "," and "." in certain and not semicolons:
            mark = ""  # among decimal points, `1,2` is more likely a list
        meanings = _meanings(spelled, mark)
        columns[key] = _converted(columns[key], meanings)
        if mark == "," and (len(marks[key]) == 2 or separator == ","):
            doubtful = (cell for cell in meanings if any(each in cell for each in unsure))
            guesses |= {cell: meanings[cell] for cell in [*doubtful][:1]}
    shown = listed([f"'{cell}' as {value:.15g}" for cell, value in guesses.items()], 3)
    warning = (
        f"The data seem to have decimal commas, so facsem read {shown}. If that is wrong, save "
        "them with decimal points, and no separator between thousands."
    )
    return pd.DataFrame(columns), [warning] if guesses else []


def _likely_mark(words: list[str], usual: str, has_evidence: bool) -> str:
    if any("," in word for word in words):
        return usual
    return usual if usual and has_evidence else "."


def _meanings(spelled: dict[str, str], mark: str) -> dict[str, float]:
    """Map each cell to its number or boolean, or return nothing if the column is text."""
    if all(word.lower() in ("true", "false") for word in spelled.values()):
        return {cell: word.lower() == "true" for cell, word in spelled.items()}
    if not mark or any(map(is_identifier, spelled)):
        return {}
    plain = str.maketrans(mark, ".", f" '\u2019{_OTHER[mark]}")
    digits = {cell: word.translate(plain) for cell, word in spelled.items()}
    return {
        cell: int(word) if len(word) < 16 and word.lstrip("+-").isdigit() else float(word)
        for cell, word in digits.items()
    }


def _converted(column: pd.Series, meanings: dict[str, float]) -> pd.Series:
    cells = [meanings.get(cell, cell) for cell in column.to_numpy(object, na_value=np.nan)]
    converted = pd.Series(cells, column.index, dtype=object).infer_objects()
    if converted.dtype == object and types.infer_dtype(converted) == "boolean":
        return converted.astype("boolean")
    return converted
