"""The text of a translated script, in which each piece remembers where it came from."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from facsem.language.text import Text

ORIGIN = "the translated script"
_WIDTH = 96  # an error shows such a line whole, so its carets give the column
_PLACED = re.compile(rf"(.*?){ORIGIN}, line (\d+): (.*)\n    .*\n    ( *)\^+", re.DOTALL)

Piece = tuple[str, Text | None]  # some words, and the place in the user's text that they translate
Statement = Sequence[Piece]


@dataclass
class ScriptText:
    lines: list[str] = field(default_factory=list)
    _places: dict[int, list[tuple[int, Text]]] = field(default_factory=dict)  # by line and column

    def __str__(self) -> str:
        return "\n".join(self.lines)

    def comment(self, text: str, indent: str = "") -> None:
        start = f"{indent}# "
        self.lines += textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=start)

    def add(self, statement: Statement, indent: str = "  ") -> None:
        """Add a statement, on as many lines as it needs."""
        self.lines.append(indent)
        for text, at in statement:
            for word in re.findall(r'(?:"[^"]*"|\S)+', text):
                if self.lines[-1].strip():
                    self.lines[-1] += " "
                    if len(self.lines[-1]) + len(word) >= _WIDTH:
                        self.lines[-1:] = [self.lines[-1].rstrip(), f"{indent}    "]
                if at:
                    self._places.setdefault(len(self.lines), []).append((len(self.lines[-1]), at))
                self.lines[-1] += word
        self.lines[-1] += ";"

    def traced(self, message: str) -> tuple[str, Text | None]:
        """Split an error about this script into its words, and its place in the user's text."""
        if not (found := _PLACED.fullmatch(message)):
            return message, None
        places = self._places.get(int(found[2]), [])
        before = [at for column, at in places if column <= len(found[4])]
        return found[1] + found[3], before[-1] if before else places[0][1] if places else None
