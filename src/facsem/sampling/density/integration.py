"""Integrating out, and drawing, unknowns that are normal given the rest, in each row or cluster.

The residuals are linear in the unknowns u, so minus twice the log density is its value at u = 0,
plus 2 g'u + u'Pu. The log of its integral over u is then the log density at u = 0, plus (g'P^-1 g -
log |P|) / 2. The first part can be computed from cross-products.

The second comes from Gaussian elimination on expressions. The unknowns are eliminated one at a
time, from the lowest level up, and each one's contribution to those of a higher level is summed
over its cluster. So their levels must be nested: crossed unknowns would all be linked together.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations_with_replacement

from facsem.algebra import matrices
from facsem.algebra.calculus import derivative
from facsem.algebra.expansion import collected
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    log,
    product,
    shared,
    sqrt,
    substitute,
    total,
)
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density


def _scores(factor: Factor, unknowns: Sequence[Expr]) -> Iterator[list[Expr]]:
    """For each whitened residual of the factor: its slope in each unknown, then its value at 0."""
    at_zero = dict.fromkeys(unknowns, ZERO)
    parts = [
        [
            *(
                total(c * derivative(atom, u) for atom, c in linear.items())
                if u in factor.columns
                else ZERO
                for u in unknowns
            ),
            total(c * substitute(atom, at_zero) for atom, c in linear.items()),
        ]
        for linear in factor.linear
    ]
    for weights in matrices.inverse(matrices.cholesky(factor.covariance)):
        yield [
            total(w * each for w, each in zip(weights, part, strict=False))
            for part in zip(*parts, strict=True)
        ]


class Elimination:
    """The joint normal conditional of some unknowns under some factors, as expressions.

    `_pivots[v]` is the precision of unknown v given those after it, with those before it integrated
    out.
    """

    def __init__(self, layout: Layout, factors: Sequence[Factor], unknowns: Sequence[Expr]) -> None:
        # Within a level, those whose precision is the same everywhere go first, so it stays so.
        self.unknowns = sorted(
            unknowns, key=lambda u: (u.level, not layout.has_constant_coefficients(u))
        )
        self._layout, self._factors = layout, factors
        form, size = self._quadratic_form(), len(unknowns)
        self._pivots: list[Expr] = []
        self._ratios: list[list[Expr]] = []  # each row of [P g] beyond its pivot, over the pivot
        self._quadratic_terms: list[Expr] = []
        for v, unknown in enumerate(self.unknowns):
            entries = [shared(total(form[v, w])) for w in range(v, size + 1)]
            self._pivots.append(entries[0])
            self._ratios.append([shared(each * (ONE / entries[0])) for each in entries[1:]])
            self._quadratic_terms.append(0.5 * self._ratios[v][-1] * entries[-1])
            for k, w in combinations_with_replacement(range(v + 1, size + 1), 2):
                if k < size and (taken := self._ratios[v][k - v - 1] * entries[w - v]) is not ZERO:
                    form[k, w].append(-shared(self._lift(taken, unknown.level, k)))

    def _lift(self, value: Expr, level: int, v: int) -> Expr:
        return self._layout.hierarchy.lift(value, level, self.unknowns[v].level)

    def _quadratic_form(self) -> dict[tuple[int, int], list[Expr]]:
        """The terms of P on and above its diagonal, and of g in one more column."""
        form, constant_terms = (defaultdict[tuple[int, int], list[Expr]](list) for _ in range(2))
        for factor in (each for each in self._factors if each.involves(self.unknowns)):
            for score in _scores(factor, self.unknowns):
                parts = [shared(collected(each)) for each in score]
                is_constant = not any(slope.by_row for slope in score[:-1])
                for v, w in combinations_with_replacement(
                    [k for k, p in enumerate(parts) if p is not ZERO], 2
                ):
                    if (
                        v < len(self.unknowns)
                        and is_constant
                        and factor.level == self.unknowns[v].level
                    ):
                        constant_terms[v, w].append(score[v] * score[w])
                    elif v < len(self.unknowns):
                        form[v, w].append(self._lift(parts[v] * parts[w], factor.level, v))
        for cell, terms in constant_terms.items():
            form[cell].append(collected(total(terms)))
        return form

    def factors_at_zero(self) -> list[Factor]:
        """The factors with every unknown set to 0: the first part of the integral."""
        return [factor.substituted(dict.fromkeys(self.unknowns, ZERO)) for factor in self._factors]

    def log_integrals(self) -> Iterator[tuple[int, Expr]]:
        """Each level, with one unit's (g'P^-1 g - log |P|) / 2: the second part of the integral."""
        for level in sorted({each.level for each in self.unknowns}):
            quadratic = [
                g
                for g, u in zip(self._quadratic_terms, self.unknowns, strict=True)
                if u.level == level
            ]
            yield level, total(quadratic) + self.log_volume(level)

    def marginal(self, moved: Sequence[Expr], more: Iterable[tuple[int, Expr]] = ()) -> Density:
        """The whole integral as a density of the `moved` slots, with `more` terms of each level."""
        return Density(moved, self.factors_at_zero(), by_rows=[*self.log_integrals(), *more])

    def log_volume(self, level: int) -> Expr:
        """-log |P| / 2 for one unit: the log Jacobian of the map from scores to unknowns."""
        pivots = [p for p, u in zip(self._pivots, self.unknowns, strict=True) if u.level == level]
        varying = [each for each in pivots if each.by_row]
        logs = [log(each) for each in pivots if not each.by_row]
        logs += [log(shared(product(varying[k : k + 4]))) for k in range(0, len(varying), 4)]
        return total(-0.5 * each for each in logs)

    def mean(self, unknown: Expr, later: Mapping[Expr, Expr]) -> Expr:
        """The unknown's mean given the `later` ones, with the earlier ones integrated out."""
        v = self.unknowns.index(unknown)
        given = [*(later[each] for each in self.unknowns[v + 1 :]), ONE]
        return shared(total(-r * x for r, x in zip(self._ratios[v], given, strict=True)))

    def sd(self, unknown: Expr) -> Expr:
        """The standard deviation that goes with `mean`."""
        return 1 / sqrt(self._pivots[self.unknowns.index(unknown)])

    def values(self, noise: Sequence[Expr]) -> dict[Expr, Expr]:
        """The unknowns that have these standard scores. Zeros give their means."""
        found: dict[Expr, Expr] = {}
        for u, pivot, score in reversed([*zip(self.unknowns, self._pivots, noise, strict=True)]):
            found[u] = shared(self.mean(u, found) + score / sqrt(pivot))
        return {u: found[u] for u in self.unknowns}

    def standard_scores(self) -> list[Expr]:
        """The standard scores of the unknowns' current values: the inverse of `values`."""
        now = {u: u for u in self.unknowns}
        return [
            sqrt(pivot) * shared(u - self.mean(u, now))
            for u, pivot in zip(self.unknowns, self._pivots, strict=True)
        ]
