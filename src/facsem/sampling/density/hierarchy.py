"""Sums over the units of a cluster, in the form that costs least.

If the summand is a polynomial in the lower level's columns, its sum is a combination of sums of
products of those columns. They change only when the columns do, so the rest costs clusters, not
rows.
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
from facsem.sampling.density.storage import is_kept_sum

_MOST_PRODUCTS = 2500


class Hierarchy:
    def __init__(self, depth: int, weights: Mapping[int, Expr], bundled: set[Expr]) -> None:
        self._depth, self._weights, self._bundled = depth, weights, bundled

    def lift(self, value: Expr, lower: int, upper: int) -> Expr:
        """The weighted sum over each upper unit's lower ones."""
        for level in range(lower, upper):
            weight = self._weights.get(level, ONE)
            parts = [self._lift_term(weight * term, level) for term in terms_of(value)]
            value = total(lifted for lifted, _ in parts) + summed(
                total(r for _, r in parts), level, level + 1
            )
        return value

    def _lift_term(self, term: Expr, level: int) -> tuple[Expr, Expr]:
        """Its sum, or else the term that is left to be summed unit by unit."""
        if level and any(each.level == level for each in factors_of(term)):
            return ZERO, term  # only sums over rows are stored, and expanding this can take hours
        above = product(each for each in factors_of(term) if each.level > level)
        forms = [
            expand(each, self._bundled, level) for each in factors_of(term) if each.level == level
        ]
        atoms = (summed(atom, level, level + 1) for form in forms for atom in form)
        if level or prod(map(len, forms)) > _MOST_PRODUCTS or not all(map(is_kept_sum, atoms)):
            return (ZERO, term) if forms else (above * summed(ONE, level, level + 1), ZERO)
        return above * shared(_combined(sorted(forms, key=len), ONE)), ZERO

    def totals(self, value: Expr, level: int) -> Iterator[tuple[int, Expr]]:
        """Parts, each with its level, whose plain sums add up to the weighted sum of the value."""
        for term in terms_of(value):
            own = level
            while own + 1 < self._depth and any(
                each.level > own for each in leaves("column", term)
            ):
                lifted = self.lift(term, own, own + 1)
                if term.level == own and not all(map(is_kept_sum, leaves("sum", lifted))):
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
