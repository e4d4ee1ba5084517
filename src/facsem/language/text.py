"""Pieces of a script that remember their place in it, even after a loop has rewritten them."""

from __future__ import annotations

import re
import string
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from facsem.errors import ScriptError

MOST_TERMS = 500_000
# What word processors and East Asian keyboards put for plain characters.
_LOOKALIKES = {
    **dict.fromkeys("\ufeff\u00a0\u2009\u200b\u202f\u3000\x1a", " "),
    **dict.fromkeys("\u00ad\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
    **dict.fromkeys("\u02dc\u223c\u301c", "~"),
    **dict.fromkeys("\u2018\u2019\u201a", "'"),
    **dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"'),
    **dict.fromkeys("\u00d7\u2217", "*"),
    **dict.fromkeys("\u2192\uf0e0", "->"),
    "\u2194": "<->",
    "\u2264": "<=",
    "\u2265": ">=",
    "\u2260": "!=",
    "\u02c6": "^",
    **{chr(ord(plain) + 0xFEE0): plain for plain in string.punctuation},
}
_ALIKE = "".join(_LOOKALIKES)
# A comment, a lookalike, or letters whose accents or parts may be characters of their own.
_NOT_PLAIN = re.compile(f"([#\uff03].*)|[{_ALIKE}]|[A-Za-z]?[^\0-\x7f{_ALIKE}]+")
_LINE_END = re.compile("\r\n?|[\v\f\x85\u2028\u2029]")
_SHOWN_WIDTH = 100
_TERM_WIDTH = 8  # characters that count as one term

Edit = tuple[int, int, str]  # a start, an end, and what to put between them


@dataclass
class TermBudget:
    """How many more terms one script may have, with its ranges, loops and pairs written out."""

    terms: int = MOST_TERMS


def _plain(found: re.Match[str]) -> Edit:
    new = " " if found[1] else _LOOKALIKES.get(found[0], unicodedata.normalize("NFC", found[0]))
    return *found.span(), new


@dataclass(frozen=True)
class Text:
    """A piece of a script, with the position of each character in what the user wrote."""

    text: str
    source: str = field(repr=False)  # the whole of what the user wrote
    origin: str = field(repr=False)  # what that is called: a file's name, or a keyword
    places: Sequence[int] = field(repr=False)  # in the source, of each character and of the end
    budget: TermBudget = field(default_factory=TermBudget, repr=False, compare=False)

    @classmethod
    def of(cls, source: str, origin: str) -> Text:
        """Wrap a source, with comments blanked and lookalike characters made plain."""
        source = _LINE_END.sub("\n", source.removeprefix("\ufeff"))
        whole = cls(source, source, origin, range(len(source) + 1))
        edits = map(_plain, _NOT_PLAIN.finditer(source))
        return whole.edited([(a, b, new) for a, b, new in edits if new != source[a:b]])

    @property
    def written(self) -> str:
        """This piece as the user wrote it, comments included."""
        return self.source[self.places[0] : self.places[-1]]

    def cut(self, start: int, end: int | None = None) -> Text:
        end = len(self.text) if end is None else end
        places = self.places[start : end + 1]
        return Text(self.text[start:end], self.source, self.origin, places, self.budget)

    def strip(self) -> Text:
        start = len(self.text) - len(self.text.lstrip())
        return self.cut(start, max(start, len(self.text.rstrip())))

    def split(self, separator: str) -> Iterator[Text]:
        """Yield the parts between any of the characters `separator`, stripped and not blank."""
        for found in re.finditer(f"[^{separator}]+", self.text):
            if not found[0].isspace():
                yield self.cut(*found.span()).strip()

    def edited(self, edits: Sequence[Edit]) -> Text:
        """Apply edits, which must be in order and must not overlap."""
        if not edits:
            return self
        parts: list[str] = []
        places: list[int] = []
        done = 0
        for start, end, new in edits:
            parts += (self.text[done:start], new)
            places += (*self.places[done:start], *[self.places[start]] * len(new))
            done = end
        text = "".join(parts) + self.text[done:]
        return Text(text, self.source, self.origin, (*places, *self.places[done:]), self.budget)

    def spend(self, terms: int = 0, characters: int = 0) -> None:
        """Count terms against the script's size limit before they are made. Raise beyond it."""
        self.budget.terms -= terms + characters // _TERM_WIDTH
        if self.budget.terms < 0:
            raise self.error(
                f"a script may have up to {MOST_TERMS:,} terms and symbols, with its ranges and "
                "loops written out; shorten it"
            )

    def error(self, message: str) -> ScriptError:
        """Make an error that shows this text's line, with carets under it."""
        start = self.places[0]
        line_start = self.source.rfind("\n", 0, start) + 1
        line = self.source[line_start:].partition("\n")[0].replace("\t", " ")
        before = start - line_start
        hidden = max(0, before - _SHOWN_WIDTH // 2) if len(line) > _SHOWN_WIDTH else 0
        line, before = line[hidden : hidden + _SHOWN_WIDTH], before - hidden
        carets = "^" * max(1, min(self.places[-1] - start, len(line) - before))
        number = self.source.count("\n", 0, start) + 1
        return ScriptError(
            f"{self.origin}, line {number}: {message}\n    {line}\n    {' ' * before}{carets}"
        )
