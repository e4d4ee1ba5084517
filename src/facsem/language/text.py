"""Pieces of a script that remember their place in it, even after a loop has rewritten them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from facsem.errors import ScriptError

# What word processors put for plain characters. One for one, so that positions are kept.
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\ufeff\u00a0\u2009\u200b\u202f\x1a", " "),
        **dict.fromkeys("\u2010\u2011\u2013\u2212", "-"),
        **dict.fromkeys("\u02dc\u223c", "~"),
        **dict.fromkeys("\u2018\u2019", "'"),
        **dict.fromkeys("\u201c\u201d", '"'),
    }
)
_SHOWN_WIDTH = 100


@dataclass(frozen=True)
class Text:
    text: str
    source: str = field(repr=False)  # the whole of what the user wrote
    origin: str = field(repr=False)  # what that is called: a file's name, or a keyword
    places: Sequence[int] = field(repr=False)  # in the source, of each character and of the end

    @classmethod
    def of(cls, source: str, origin: str) -> Text:
        """The source with its comments blanked."""
        source = re.sub("\r\n?", "\n", source.removeprefix("\ufeff"))
        plain = re.sub("#.*", lambda found: " " * len(found[0]), source.translate(_LOOKALIKES))
        return cls(plain, source, origin, range(len(source) + 1))

    def cut(self, start: int, end: int | None = None) -> Text:
        end = len(self.text) if end is None else end
        return Text(self.text[start:end], self.source, self.origin, self.places[start : end + 1])

    def strip(self) -> Text:
        start = len(self.text) - len(self.text.lstrip())
        return self.cut(start, max(start, len(self.text.rstrip())))

    def split(self, separator: str) -> Iterator[Text]:
        """The parts that are not blank, stripped."""
        for found in re.finditer(f"[^{separator}]+", self.text):
            if not found[0].isspace():
                yield self.cut(*found.span()).strip()

    def replace(self, start: int, end: int, new: str) -> Text:
        places = [*self.places[:start], *[self.places[start]] * len(new), *self.places[end:]]
        return Text(self.text[:start] + new + self.text[end:], self.source, self.origin, places)

    def error(self, message: str) -> ScriptError:
        """An error that shows this text's line, with carets under it."""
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
