"""The categories of an ordinal or nominal variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from facsem.arrays import Ints, Vector


def spell_number(value: float) -> str:
    return f"{value:.15g}"


@dataclass(frozen=True)
class Categories:
    """In their order, or for a nominal variable with the reference first.

    A category's code is what the variable holds in an expression: the user's number, or for
    text the category's position, from 0.
    """

    labels: tuple[object, ...]  # as in the user's data
    codes: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def names(self) -> list[str]:
        return [spell_number(x) if isinstance(x, float | int) else str(x) for x in self.labels]

    @property
    def are_positions(self) -> bool:
        """Whether the codes only count the categories, and so are not the user's."""
        return self.labels != self.codes

    def find(self, word: str) -> int | None:
        """The category that a script means by `g.word` or `g(word)`."""
        for spelled in (self.names, [name.lower() for name in self.names]):
            for candidate in (word, word.lower()):
                if candidate in spelled:
                    return spelled.index(candidate)
        return None

    def index(self, values: Vector) -> Ints:
        """Each code's category. A missing value gets the number of categories."""
        found = np.full(values.size, len(self), dtype=np.int64)
        for k, code in enumerate(self.codes):
            found[values == code] = k
        return found

    def chosen(self, order: list[int]) -> Categories:
        labels, codes = [self.labels[k] for k in order], [self.codes[k] for k in order]
        return Categories(tuple(labels), tuple(codes))

    def joined(self, other: Categories) -> Categories:
        labels = dict(zip(other.codes + self.codes, other.labels + self.labels, strict=True))
        codes = tuple(sorted(labels))
        return Categories(tuple(labels[code] for code in codes), codes)
