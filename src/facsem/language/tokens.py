"""The words, numbers and symbols of one statement, and a cursor over them."""

import re
import unicodedata
from dataclasses import dataclass

from facsem.errors import ScriptError
from facsem.language.text import Text

# Vowel signs and joiners are no letters to `\w`, so all beyond ASCII is let in, and then checked.
WORD_PART = r"(?:[\w.]|[^\0-\x7f\s])"
NAME = rf"[^\W\d]{WORD_PART}*"
_JOINERS = "\u200c\u200d\u00b7\u30fb\u0f0b"  # within Persian, Catalan, Japanese or Tibetan words
GROUP = r"""(?:"[^"\n]*"|'[^'\n]*'|-?[0-9][\w.]*)"""  # a group's value that is no name
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])
    | (?P<name>{NAME})
    | (?P<group>(?<=\[){GROUP}(?=\]))
    | (?P<symbol>:\+:|:=|=~|\*\*|~~|<->|->|[=!<>]=|[-+*/^<>=~@|:,(){{}}\[\]])
    | (?P<stray>[\w.]+|\S))""",
    re.VERBOSE,
)
# Symbols of other languages, and what this one has for them.
_FOREIGN = {
    "=~": "write loadings as 'factor -> a b c'",
    "**": "write a power as 'x^2'",
    "&": "write 'and'",
    '"': "names take no quotes; rename a column whose name has blanks or symbols",
    "'": "names take no quotes; rename a column whose name has blanks or symbols",
    "!": "a comment starts with '#'",
}


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, group, symbol or end
    word: str  # in lower case
    start: int
    end: int


def _stray_place(name: str) -> int | None:
    """Return the position of the first character that no name can hold, if there is one."""
    for found in re.finditer(r"[^\w.]", name):
        if found[0] not in _JOINERS and not unicodedata.category(found[0]).startswith("M"):
            return found.start()
    return None


def is_name(word: str) -> bool:
    """Return whether a script can spell a word as one name."""
    return bool(re.fullmatch(NAME, word)) and _stray_place(word) is None


def _tokenize(text: Text) -> list[Token]:
    tokens = []
    for found in _TOKEN.finditer(text.text):
        kind = str(found.lastgroup)
        word, (start, end) = found[kind], found.span(kind)
        if kind == "name" and (place := _stray_place(word)) is not None:
            kind, word, start, end = "stray", word[place], start + place, start + place + 1
        if kind == "stray" or word in _FOREIGN:
            hint = "a name starts with a letter, and a product needs '*'" if word[1:] else ""
            hint = _FOREIGN.get(word, hint or "remove it")
            raise text.cut(start, end).error(f"cannot read {word!r}; {hint}")
        tokens.append(Token(kind, word.lower(), start, end))
    return [*tokens, Token("end", "", len(text.text), len(text.text))]


class Cursor:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.tokens = _tokenize(text)
        self.position = 0
        text.spend(len(self.tokens))

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    @property
    def touching(self) -> bool:
        """Whether the next token follows the last one with no blank between them."""
        return self.position > 0 and self.tokens[self.position - 1].end == self.next.start

    def advance(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        return token

    def accept(self, *words: str) -> str | None:
        """Read the next token and return its word, if it is one of `words`."""
        return self.advance().word if self.next.word in words else None

    def expect(self, word: str, purpose: str = "") -> None:
        if not self.accept(word):
            raise self.unexpected(f"'{word}' {purpose}".strip())

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected("the end of the statement", "; is a ';' missing before this?")

    def since(self, token: Token) -> Text:
        """Return the text from a token to the last one read."""
        return self.text.cut(token.start, self.tokens[self.position - 1].end)

    def error(self, message: str) -> ScriptError:
        return self.text.cut(self.next.start, self.next.end).error(message)

    def unexpected(self, wanted: str, hint: str = "") -> ScriptError:
        written = self.text.text[self.next.start : self.next.end]
        found = f"'{written}'" if written else "the end of the statement"
        return self.error(f"expected {wanted}, but found {found}{hint}")
