"""Names of variables that another program accepts."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from facsem.results.columns import Column
from facsem.results.exports.changes import Changes
from facsem.results.exports.limits import cut

_LIGATURES = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}


@dataclass(frozen=True)
class Naming:
    """A program's rules for the names of variables."""

    summary: str  # of these rules, for the user
    reserved: str  # words, and the names of the export's own columns, as a regular expression
    longest: int
    longest_imputed: int | None = None
    counts_bytes: bool = False
    symbols: str = "_"  # allowed beside letters and digits
    beyond_ascii: str = "L"  # Unicode's categories that are allowed: Letters, combining Marks
    ignores_case: bool = False

    def named(self, columns: Sequence[Column], changes: Changes) -> dict[str, Column]:
        """Give each column a distinct valid name. One that is valid already keeps it."""
        wanted = [self._shortened(self._spelled(each.name), each) for each in columns]
        taken, names = set[str](), dict[int, str]()
        for place in sorted(range(len(columns)), key=lambda k: wanted[k] != columns[k].name):
            name, numbers = wanted[place], count(2)
            while self._key(name) in taken:
                name = self._ending_in(f"_{next(numbers)}", wanted[place], columns[place])
            taken.add(self._key(name))
            names[place] = name
        for place, column in enumerate(columns):
            if names[place] != column.name:
                changes.add(f"{self.summary}, so these are renamed", column, f" to {names[place]}")
        return {names[place]: column for place, column in enumerate(columns)}

    def _key(self, name: str) -> str:
        return name.casefold() if self.ignores_case else name

    def _is_allowed(self, character: str) -> bool:
        if character.isascii():
            return character.isalnum() or character in self.symbols
        return unicodedata.category(character)[0] in self.beyond_ascii

    def _spelled(self, name: str) -> str:
        """Return a name in the allowed characters. It starts with a letter, and is not reserved."""
        name = unicodedata.normalize("NFKC", name)
        if not self.beyond_ascii:
            name = unicodedata.normalize("NFKD", name.translate(str.maketrans(_LIGATURES)))
        kept = (
            c if self._is_allowed(c) else " " * (unicodedata.category(c)[0] != "M") for c in name
        )
        name = "_".join("".join(kept).split()).rstrip(".")
        if not name[:1].isalpha() or re.fullmatch(self.reserved, self._key(name)):
            name = f"v{'_' * name[:1].isalpha()}{name}"
        return name

    def _shortened(self, name: str, column: Column) -> str:
        """Shorten a name, but keep a final number, which tells items or waves apart."""
        number = re.findall("[0-9]{0,3}$", name)[0]
        return self._ending_in(number, name.removesuffix(number), column).rstrip(".")

    def _ending_in(self, ending: str, stem: str, column: Column) -> str:
        room = (column.imputed.any() and self.longest_imputed) or self.longest
        room -= len(ending)
        return (cut(stem, room) if self.counts_bytes else stem[:room]) + ending
