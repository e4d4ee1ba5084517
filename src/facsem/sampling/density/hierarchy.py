"""Sums over the units of a cluster, rewritten to use stored cross-products where possible.

If the summand is a polynomial in the rows' columns, its sum is a combination of each cluster's sums
of products of those columns. These change only when the columns do, so the cost of an evaluation
grows with the number of clusters and not of rows. The columns of a crossed level count here as
columns of the rows.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import prod

from facsem.algebra.expansion import Linear, expand
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    factors_of,
    leaves,
    product,
    shared,
    summed,
    terms_of,
    total,
)
from facsem.data.design import Design
from facsem.levels import ROWS, nests_in, path
from facsem.sampling.density.storage import is_stored_sum

_MOST_PRODUCTS = 2500


class Hierarchy:
    def __init__(self, design: Design, weights: Mapping[int, Expr], bundled: set[Expr]) -> None:
        self._design, self._weights, self._bundled = design, weights, bundled

    def lift(self, value: Expr, lower: int, upper: int) -> Expr:
        """For each unit of level `upper`, the weighted sum of the value over its `lower` units."""
        for level, parent in pairwise(path(lower, upper)):
            weight = self._weights.get(level, ONE)
            parts = [self._lift_term(weight * term, level, parent) for term in terms_of(value)]
            value = total(lifted for lifted, _ in parts) + summed(
                total(r for _, r in parts), level, parent
            )
        return value

    def _lift_term(self, term: Expr, level: int, parent: int) -> tuple[Expr, Expr]:
        """Returns (the term's sum, 0) if stored sums give it, and else (0, the term)."""
        if level and any(each.level == level for each in factors_of(term)):
            return ZERO, term  # only sums over rows are stored, and expanding this can take hours
        above = product(each for each in factors_of(term) if nests_in(parent, each.level))
        forms = [
            expand(each, self._bundled, parent)
            for each in factors_of(term)
            if not nests_in(parent, each.level)
        ]
        atoms = (summed(atom, level, parent) for form in forms for atom in form)
        if level or prod(map(len, forms)) > _MOST_PRODUCTS or not all(map(is_stored_sum, atoms)):
            return (ZERO, term) if forms else (above * summed(ONE, level, parent), ZERO)
        return above * shared(_combined(sorted(forms, key=len), ONE, parent)), ZERO

    def totals(self, value: Expr, level: int) -> Iterator[tuple[int, Expr]]:
        """Split the value's weighted total into parts, each to be summed over its own level."""
        for term in terms_of(value):
            own = level
            while parent := self._parent_in(term, own):
                lifted = self.lift(term, own, parent)
                if term.level == own and not all(map(is_stored_sum, leaves("sum", lifted))):
                    break
                term, own = lifted, parent
                if term.level == own:
                    break
            yield own, product([term, *(w for k, w in self._weights.items() if nests_in(own, k))])

    def _parent_in(self, term: Expr, level: int) -> int | None:
        """A level just above this one, in whose units one of the term's columns is constant.

        Of crossed ones it takes that with the fewest units, over which the total is cheapest.
        """
        levels = {each.level for each in leaves("column", term)}
        parents = [k for k in self._design.parents(level) if any(nests_in(k, x) for x in levels)]
        return min(parents, key=lambda k: len(self._design.levels[k]), default=None)


def _combined(forms: list[Linear], atoms: Expr, level: int) -> Expr:
    """The sum of a product of linear forms, nested so that each coefficient is applied once."""
    if not forms:
        return summed(atoms, ROWS, level)
    first, *rest = forms
    return total(
        shared(c) * shared(_combined(rest, atoms * atom, level)) for atom, c in first.items()
    )
