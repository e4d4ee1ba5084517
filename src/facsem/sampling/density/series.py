"""Lagged columns.

A lag is a copy of its source one row earlier, except in a series' first row, where it is an unknown
of its own. So a cell of a lagged column also enters the densities of the rows after it. Cells that
are further apart than the longest lag are conditionally independent, and can be drawn at once.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from facsem.algebra.expressions import Expr, call, choose, column, leaves, shifted, substitute
from facsem.arrays import Ints, Mask
from facsem.data.design import Design
from facsem.model.structure import Point

_POSITION, _REMAINING = column("the position in the series"), column("the rows that follow")
IS_FIRST = call("eq", _POSITION, 0.0)


def in_row(value: Expr, shift: int) -> Expr:
    """The value as it is `shift` rows later."""
    own = [each for each in leaves("column", value) if each.level == 0]
    return substitute(value, {each: shifted(each, shift) for each in own})


def has_row(shift: int) -> Expr:
    """Whether the series has a row `shift` rows later; or earlier, if that is negative."""
    return call("le", abs(shift), _REMAINING if shift > 0 else _POSITION)


class Series:
    def __init__(self, design: Design, sources: Mapping[Expr, Expr]) -> None:
        self._design, self.sources = design, sources  # each lag's source, lower orders first

    @property
    def columns(self) -> Point:
        position = self._design.position.astype(np.float64)
        return {_POSITION: position, _REMAINING: self._design.series.highest(position) - position}

    def copies(self, columns: Collection[Expr]) -> Iterator[tuple[int, dict[Expr, Expr]]]:
        """For each distance in rows, the lags there that depend on these columns, with sources."""
        found = {
            lag: source
            for lag, source in self.sources.items()
            if any(each in columns for each in leaves("column", source))
        }
        for shift in range(1, len(self.sources) + 1):
            if found:
                yield shift, found
            found = {lag: found[source] for lag, source in self.sources.items() if source in found}

    def involves(self, column: Expr) -> bool:
        """Whether the column is a lag, or has one."""
        return column in self.sources or any(self.copies({column}))

    def updated_lags(self, columns: Collection[Expr]) -> dict[Expr, Expr]:
        """Expressions for the lags of these columns, to assign after the columns change."""
        return self.lags_given({each: each for each in columns})

    def lags_given(self, values: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        """Expressions for the lags, if their source columns are replaced by these values."""
        found: dict[Expr, Expr] = {}
        for shift, lags in self.copies(values):
            for lag, source in lags.items():
                earlier = in_row(substitute(source, values), -shift)
                found[lag] = choose(has_row(-shift), earlier, found.get(lag, lag))
        return found

    def independent_sets(self, columns: Collection[Expr], rows: Mask) -> list[Ints]:
        """Divide the rows into sets whose cells are conditionally independent."""
        spacing = 1 + max((shift for shift, _ in self.copies(columns)), default=0)
        groups = (
            np.flatnonzero(rows & (self._design.position % spacing == k)) for k in range(spacing)
        )
        return [each for each in groups if each.size]


def later_row_density(density: Expr, shift: int, lags: Mapping[Expr, Expr]) -> Expr:
    """A later row's log density as a function of this row's cells, or 0 past the series' end."""
    later = substitute(in_row(density, shift), {shifted(lag, shift): v for lag, v in lags.items()})
    return call("mask", has_row(shift), later)
