"""What the reading of one group's model must know about the other groups."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves, parameter
from facsem.arrays import Vector
from facsem.errors import listed
from facsem.language.text import Text
from facsem.model.structure import Variable


@dataclass(frozen=True)
class Membership:
    """One group's place among those of GROUP. The default is a model that stands alone."""

    names: Sequence[str] = ("",)  # of all groups, the reference first
    number: int = 0
    # Gives this group's rows of a column, coded as in all groups together.
    read: Callable[[str], Variable] | None = None
    pooled: Callable[[str], Vector] | None = None  # gives all groups' rows of a column
    # Whether a word is the dummy code of a category that occurs in other groups only.
    lacks: Callable[[str], bool] = lambda _: False
    equal: Mapping[Expr, Expr] = field(default_factory=dict)  # what replaces an own parameter
    free_means: Collection[str] = ()  # the latents whose means are free by default

    @property
    def name(self) -> str:
        return self.names[self.number]

    def parameter(self, name: str) -> Expr:
        """Return the parameter of this name: the group's own, unless EQUAL shares it."""
        own = parameter(f"{name} [{self.name}]" if self.name else name)
        return self.equal.get(own, own)

    def pooled_values(self, variables: Iterable[Variable], value: Expr) -> Vector | None:
        """Evaluate a function of some variables in all groups' rows. With no groups, give None."""
        if self.pooled is None:
            return None
        columns = leaves("column", value)
        data = {x.column: self.pooled(x.name) for x in variables if x.column in columns}
        return np.atleast_1d(evaluate(value, data))

    def find(self, at: Text, word: str) -> int:
        """Return the number of the group that a script names."""
        return find_group(at, word, self.names)


def quoted_group(name: str) -> str:
    """Write a group's name for a script, which also finds it by its letters and digits alone."""
    text = re.sub(r"""[#;:"'\[\]\n]""", " ", name)
    return text if text.isalnum() else f'"{text}"'


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def find_group(at: Text, word: str, names: Sequence[str]) -> int:
    """Match a name exactly, or else whatever its case, or else by its letters and digits alone."""
    for plain in (str, str.casefold, _letters):
        found = [k for k, name in enumerate(names) if plain(name) == plain(word)]
        if len(found) == 1:
            return found[0]
    raise at.error(f"there is no group '{word}'; the groups are {listed([*map(repr, names)], 12)}")
