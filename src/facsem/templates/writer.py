"""Assembling a template's script, with its comments, declarations and generated names."""

import textwrap
from collections.abc import Iterable, Sequence

from facsem.data.dataset import Dataset
from facsem.data.sources import Source, open_dataset
from facsem.errors import DataError, FacsemError, suggestion
from facsem.language.keywords import listed_names

Names = str | Sequence[str]
_ORDER = (
    *("MISSING", "CLUSTERID", "TIMEID", "GROUP", "BYGROUP"),
    *("ORDINAL", "LATENT", "CENTER", "SCALING", "OPTIONS"),
)


def one_of(argument: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise FacsemError(f"{argument} is one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def words(*parts: str | Iterable[str]) -> str:
    return " ".join(
        word for part in parts for word in ([part] if isinstance(part, str) else part) if word
    )


class Writer:
    def __init__(self, title: str, data: Source | Dataset) -> None:
        self.dataset = data if isinstance(data, Dataset) else open_dataset(data, None, None)
        self._title = title
        self._lists: dict[str, list[str]] = {}
        self._bodies: dict[str, list[str]] = {"MODEL": []}
        self._tests: list[str] = []
        self._names: dict[str, str] = {}

    def columns(self, names: object) -> list[str]:
        found = []
        for word in listed_names(names):
            if (column := self.dataset.find(word)) is None:
                raise DataError(
                    f"the data have no column '{word}'{suggestion(word, self.dataset.names)}"
                )
            found.append(column)
        return found

    def name(self, wanted: str) -> str:
        """Return a name for a label or a latent: the same on each call, and never a column's."""
        free = wanted
        while self.dataset.find(free):
            free += "_"
        return self._names.setdefault(wanted, free)

    def declare(self, command: str, names: Iterable[str]) -> None:
        self._lists.setdefault(command, []).extend(names)

    def latent(self, wanted: str) -> str:
        self.declare("LATENT", [self.name(wanted)])
        return self.name(wanted)

    def add(self, comment: str, statements: Iterable[str], command: str = "MODEL") -> None:
        """Add statements under a comment. With no statements, the comment is left out too."""
        if lines := [_wrapped(f"{each};") for each in statements]:
            self._bodies.setdefault(command, []).extend([f"  # {comment}"] * bool(comment) + lines)

    def correlate(self, comment: str, *sets: Sequence[str]) -> None:
        self.add(
            comment, (f"{words(each[:-1])} ~~ {words(each[1:])}" for each in sets if len(each) > 1)
        )

    def test(self, comment: str, statements: Iterable[str]) -> None:
        self._tests += [f"WALDTEST:  # {comment}", *(_wrapped(f"{each};") for each in statements)]

    def __str__(self) -> str:
        lines = [f"# {self._title}"]
        for command in (each for each in _ORDER if self._lists.get(each)):
            lines.append(_wrapped(f"{command}: {words(self._lists[command])};", ""))
        for command, body in self._bodies.items():
            lines += [f"{command}:", *body] if body else []
        return "\n".join([*lines, *self._tests, ""])


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=indent,
        subsequent_indent="      ",
        break_long_words=False,
        break_on_hyphens=False,
    )
