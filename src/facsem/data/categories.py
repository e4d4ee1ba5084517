"""The categories of an ordinal or nominal variable."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from facsem.arrays import Ints, Vector
from facsem.data.cells import folded

LONG_CODE = 10**15  # from here on, a spreadsheet or a float soon loses a code's last digits


def spell_number(value: float) -> str:
    """Write a number as a user would: a whole one with all its digits, and zero with no sign."""
    is_whole = isinstance(value, int) or (abs(value) < 1e21 and value % 1 == 0)
    return str(int(value)) if is_whole else f"{value:.15g}"


@dataclass(frozen=True)
class Categories:
    """A variable's categories in their order; for a nominal variable, the reference is first.

    A category's code is what the variable holds in an expression: the user's number, or for text
    the category's position, from 0.
    """

    labels: tuple[object, ...]  # as in the user's data
    codes: tuple[float, ...]
    # The codes of further answers that the data declare, but that nobody chose.
    unchosen: tuple[float, ...] = field(default=(), compare=False)

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def names(self) -> list[str]:
        """The labels as text. They all differ, since dummy codes go by them."""
        names = [spell_number(x) if isinstance(x, float | int) else str(x) for x in self.labels]
        pairs = zip(names, self.labels, strict=True)
        return (
            names
            if len({*names}) == len(names)
            else [repr(label) if names.count(name) > 1 else name for name, label in pairs]
        )

    @property
    def are_positions(self) -> bool:
        """Whether the codes are just the categories' positions, not the user's numbers."""
        return self.labels != self.codes

    def find(self, word: str) -> int | None:
        """Return the position of the category that a script means by `g.word` or `g(word)`."""
        for spelled in (self.names, [*map(folded, self.names)]):
            for candidate in (word, folded(word)):
                if candidate in spelled:
                    return spelled.index(candidate)
        return None

    def index(self, values: Vector) -> Ints:
        """Return the position of each code's category; for a missing value, their number."""
        found = np.full(values.size, len(self), dtype=np.int64)
        for k, code in enumerate(self.codes):
            found[values == code] = k
        return found

    def chosen(self, order: list[int]) -> Categories:
        """Return the categories at some positions, in that order."""
        labels, codes = [self.labels[k] for k in order], [self.codes[k] for k in order]
        return Categories(tuple(labels), tuple(codes))

    def joined(self, other: Categories) -> Categories:
        """Return the union of two variables' categories, sorted by code."""
        labels = dict(zip(other.codes + self.codes, other.labels + self.labels, strict=True))
        codes = tuple(sorted(labels))
        return Categories(tuple(labels[code] for code in codes), codes)
