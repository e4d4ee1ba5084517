"""The text of a table's cells: its plain form, and the marks of a missing value."""

import re
import string
import unicodedata
from collections.abc import Iterable

# As R, pandas and Excel write them, and then Stata and SAS: `.`, `.a` and so on.
ALWAYS_MISSING = frozenset(
    (
        *("", "NA", "NaN", "nan", "<NA>"),
        *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"),
        *(".", "._", *(f".{letter}" for letter in string.ascii_letters)),
    )
)
# These are missing only if MISSING says so, as some could be answers.
_MISSING_MARK = re.compile(
    r"[(\[<]?(n[./]? ?a\.?|n[./][adr]\.?|k\. ?a\.|nan|nat|null|missing|blank|sysmis)[)\]>]?"
    r"|#n/a|#null!|\\n|\.[a-z]|[-._?*/]+"
)
_PLAIN = str.maketrans(
    {**dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"), "\u2018": "'", "\u2019": "'"}
)
# Marks of direction, joiners and soft hyphens, which nobody can see in a name.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def folded(word: str) -> str:
    """Normalize a word's case and Unicode form, so that its spellings compare equal."""
    return unicodedata.normalize("NFKC", word.translate(_INVISIBLE)).lower()


def plain(cell: str) -> str:
    """Replace full-width digits, typographic dashes and the like by their plain forms."""
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell.translate(_INVISIBLE)).translate(_PLAIN)


def is_missing_mark(cell: str) -> bool:
    """Return whether text is a customary way to write that there is no value, such as `n/a`."""
    return _MISSING_MARK.fullmatch(plain(cell).lower()) is not None


def split_codes(missing: str | None) -> list[str]:
    """Split the text of MISSING into its codes."""
    found = re.findall(r"""(?:"([^"]+)"|'([^']+)')(?![^\s,])|([^\s,]+)""", missing or "")
    return [plain("".join(each)) for each in found]


def missing_command(declared: str | None, further: Iterable[str]) -> str:
    """Write the MISSING command that has some further codes, for a message."""
    codes = dict.fromkeys([*split_codes(declared), *map(plain, further)])
    is_bare = re.compile(r"[-+]?[0-9]*\.?[0-9]+|\.[a-z]?" + r"|[\w/]+" * (len(codes) == 1))
    written = " ".join(code if is_bare.fullmatch(code) else f'"{code}"' for code in codes)
    return f"'MISSING: {written};'"
