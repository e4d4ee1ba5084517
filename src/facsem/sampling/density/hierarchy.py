"""Sums over the units of a cluster, rewritten to use stored cross-products where possible.

If the summand is a polynomial in the rows' columns, its sum is a combination of each cluster's sums
of products of those columns. These change only when the columns do, so the cost of an evaluation
grows with the number of clusters and not of rows.
"""

from collections.abc import Iterator, Mapping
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
from facsem.sampling.density.storage import is_stored_sum

_MOST_PRODUCTS = 2500


class Hierarchy:
    def __init__(self, depth: int, weights: Mapping[int, Expr], bundled: set[Expr]) -> None:
        self._depth, self._weights, self._bundled = depth, weights, bundled

    def lift(self, value: Expr, lower: int, upper: int) -> Expr:
        """For each unit of level `upper`, the weighted sum of the value over its `lower` units."""
        for level in range(lower, upper):
            weight = self._weights.get(level, ONE)
            parts = [self._lift_term(weight * term, level) for term in terms_of(value)]
            value = total(lifted for lifted, _ in parts) + summed(
                total(r for _, r in parts), level, level + 1
            )
        return value

    def _lift_term(self, term: Expr, level: int) -> tuple[Expr, Expr]:
        """Returns (the term's sum, 0) if stored sums give it, and else (0, the term)."""
        if level and any(each.level == level for each in factors_of(term)):
            return ZERO, term  # only sums over rows are stored, and expanding this can take hours
        above = product(each for each in factors_of(term) if each.level > level)
        forms = [
            expand(each, self._bundled, level) for each in factors_of(term) if each.level == level
        ]
        atoms = (summed(atom, level, level + 1) for form in forms for atom in form)
        if level or prod(map(len, forms)) > _MOST_PRODUCTS or not all(map(is_stored_sum, atoms)):
            return (ZERO, term) if forms else (above * summed(ONE, level, level + 1), ZERO)
        return above * shared(_combined(sorted(forms, key=len), ONE)), ZERO

    def totals(self, value: Expr, level: int) -> Iterator[tuple[int, Expr]]:
        """Split the value's weighted total into parts, each to be summed over its own level."""
        for term in terms_of(value):
            own = level
            while own + 1 < self._depth and any(
                each.level > own for each in leaves("column", term)
            ):
                lifted = self.lift(term, own, own + 1)
                if term.level == own and not all(map(is_stored_sum, leaves("sum", lifted))):
                    break
                term, own = lifted, own + 1
                if term.level == own:
                    break
            yield own, product([term, *(w for k, w in self._weights.items() if k >= own)])


def _combined(forms: list[Linear], atoms: Expr) -> Expr:
    """The sum of a product of linear forms, nested so that each coefficient is applied once."""
    if not forms:
        return summed(atoms, 0, 1)
    first, *rest = forms
    return total(shared(c) * shared(_combined(rest, atoms * atom)) for atom, c in first.items())
