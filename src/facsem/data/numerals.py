"""How a column of text spells its numbers, and what that says about its decimal mark."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from facsem.data.cells import plain

OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: (
        rf"[-+]?(?:(?:[0-9]++(?![ '{other}])|[1-9][0-9]{{0,2}}(?:[ '{other}][0-9]{{3}})++"
        rf"|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}})"  # as in India: 12,34,567
        rf"(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][-+]?[0-9]++)?|[-+]?(?i:inf)"
    )
    for mark, other in OTHER.items()
}
_ONE = {mark: re.compile(pattern) for mark, pattern in _NUMBER.items()}
# One match of all a column's words, each ended by a NUL, is much faster than a match of each.
_ALL = {mark: re.compile(rf"(?:(?:{pattern})\0)*+") for mark, pattern in _NUMBER.items()}
_FEWEST_MEASUREMENTS = 5  # fewer distinct values may well be versions or sections
_NINES = (666, 777, 888, 997, 998, 999)  # missing codes, which say nothing of a column's scale


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(plain(cell)) for spelling in _ONE.values())


@dataclass(frozen=True)
class Numerals:
    """The cells of text in a column, which may or may not be numbers."""

    cells: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Numerals:
        """Leave out a few words among decimal commas, so that an error can name just them."""
        whole = cls(list(cells))
        if whole.marks or "," not in whole.text:
            return whole
        numbers = cls([cell for cell in whole.cells if _ONE[","].fullmatch(plain(cell))])
        has_commas = numbers.marks == "," and all(cell.count(",") < 2 for cell in whole.cells)
        return numbers if has_commas and 2 * len(numbers.cells) > len(whole.cells) else whole

    @cached_property
    def text(self) -> str:
        return plain("\0".join([*self.cells, ""]))

    @cached_property
    def marks(self) -> str:
        """The decimal marks under which all the cells are numbers."""
        return "".join(mark for mark, each in _ALL.items() if each.fullmatch(self.text))

    @cached_property
    def symbols(self) -> str:
        """Which of point and comma occur."""
        return "".join(mark for mark in OTHER if mark in self.text)

    @property
    def is_ambiguous(self) -> bool:
        """Whether the cells are numbers under either mark, but other ones: 1.234 or 1,234."""
        return len(self.marks) == 2 and bool(self.symbols)

    @cached_property
    def marked(self) -> list[str]:
        """The cells that have a point or a comma, in their plain form."""
        return [word for word in self.text.split("\0") if "." in word or "," in word]

    @property
    def may_be_lists(self) -> bool:
        """Whether the cells could be pairs of choices, as `1,2` and `2,5` can but `5,2` cannot."""
        if self.marks != ",":
            return False
        pairs = (re.fullmatch("([1-9][0-9]?),([1-9][0-9]?)", word) for word in self.marked)
        return all(pair and int(pair[1]) < int(pair[2]) for pair in pairs)

    @property
    def shows_grouping(self) -> bool:
        """Whether the column proves that its file separates thousands."""
        if len(self.marks) != 1 or OTHER[self.marks] not in self.symbols:
            return False
        # Codes such as 123.456.789 have one length, and amounts do not.
        return len(self.symbols) == 2 or len({len(word) for word in self.marked}) > 1

    @property
    def shows_mark(self) -> bool:
        """Whether the column's decimal mark is certain, and can speak for the whole file."""
        if len(self.marks) != 1 or self.marks not in self.symbols:
            return self.shows_grouping
        if self.is_no_code or self.shows_grouping:
            return True
        return len(self.marked) >= _FEWEST_MEASUREMENTS and not self.may_be_lists

    @property
    def is_no_code(self) -> bool:
        """Whether a cell is like -1.5, 0.5 or 1.125, as no version, time or section is."""
        return bool(re.search(f"(^|\0)(-|0[.,])|[{self.marks[0]}][0-9]{{3}}\0", self.text))

    @property
    def looks_grouped(self) -> bool:
        """Whether ambiguous cells stand among hundreds, as 1.250 does among 850 and 920."""
        hundreds = {int(word) for word in re.findall("(?:^|\0)([1-9][0-9]{2})(?=\0)", self.text)}
        hundreds.difference_update(_NINES)
        if len(hundreds) < 2:
            return False
        return median(hundreds) > 2 * median(
            map(abs, Numerals(self.marked).values(self.symbols[0]))
        )

    def values(self, mark: str) -> list[float]:
        """Return each cell's number, given the decimal mark."""
        text = self.text.translate(str.maketrans(mark, ".", f" '{OTHER[mark]}"))
        is_whole = not re.search("[.eEnN]|[0-9]{16}", text)
        return list(map(int if is_whole else float, text.split("\0")[:-1]))
