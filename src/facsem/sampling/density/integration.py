"""Integrating out, and drawing, unknowns that are normal given the rest, in each row or cluster.

The residuals are linear in the unknowns u, so minus twice the log density is its value at u = 0,
plus 2 g'u + u'Pu. The unknowns are eliminated one at a time, from the lowest level up, and what
each leaves for those above it is summed over its cluster. The integral is then the value at 0,
which cross-products can follow, and g'P^-1 g - log |P|.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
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


def _scores(factor: Factor, unknowns: Sequence[Expr]) -> Iterator[list[Expr]]:
    """Each independent standard normal score: its slope in each unknown, then its value at 0."""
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
    def __init__(self, layout: Layout, factors: Sequence[Factor], unknowns: Sequence[Expr]) -> None:
        # Within a level, those whose precision is the same everywhere go first, which keeps it so.
        self.unknowns = sorted(unknowns, key=lambda u: (u.level, not layout.stands_alone(u)))
        self._layout, self._factors = layout, factors
        form, size = self._quadratic_form(), len(unknowns)
        self.pivots: list[Expr] = []
        self._ratios: list[list[Expr]] = []  # for each later unknown, and last for g
        self._gains: list[Expr] = []
        for v, unknown in enumerate(self.unknowns):
            entries = [shared(total(form[v, w])) for w in range(v, size + 1)]
            self.pivots.append(entries[0])
            self._ratios.append([shared(each * (ONE / entries[0])) for each in entries[1:]])
            self._gains.append(0.5 * self._ratios[v][-1] * entries[-1])
            for k, w in combinations_with_replacement(range(v + 1, size + 1), 2):
                if k < size and (taken := self._ratios[v][k - v - 1] * entries[w - v]) is not ZERO:
                    form[k, w].append(-shared(self._lift(taken, unknown.level, k)))

    def _lift(self, value: Expr, level: int, v: int) -> Expr:
        return self._layout.hierarchy.lift(value, level, self.unknowns[v].level)

    def _quadratic_form(self) -> dict[tuple[int, int], list[Expr]]:
        """The terms of P on and above its diagonal, and of g in one more column."""
        form, alike = (defaultdict[tuple[int, int], list[Expr]](list) for _ in range(2))
        for factor in (each for each in self._factors if each.holds(self.unknowns)):
            for score in _scores(factor, self.unknowns):
                parts = [shared(collected(each)) for each in score]
                is_alike = not any(slope.by_row for slope in score[:-1])
                for v, w in combinations_with_replacement(
                    [k for k, p in enumerate(parts) if p is not ZERO], 2
                ):
                    if (
                        v < len(self.unknowns)
                        and is_alike
                        and factor.level == self.unknowns[v].level
                    ):
                        alike[v, w].append(score[v] * score[w])
                    elif v < len(self.unknowns):
                        form[v, w].append(self._lift(parts[v] * parts[w], factor.level, v))
        for cell, terms in alike.items():
            form[cell].append(collected(total(terms)))
        return form

    def factors_at_zero(self) -> list[Factor]:
        return [factor.substituted(dict.fromkeys(self.unknowns, ZERO)) for factor in self._factors]

    def log_integrals(self) -> Iterator[tuple[int, Expr]]:
        """The rest of the log density, for a unit of each level."""
        for level in sorted({each.level for each in self.unknowns}):
            gains = [g for g, u in zip(self._gains, self.unknowns, strict=True) if u.level == level]
            yield level, total(gains) + self.log_volume(level)

    def log_volume(self, level: int) -> Expr:
        """The log Jacobian of a unit's unknowns in their standard normals."""
        pivots = [p for p, u in zip(self.pivots, self.unknowns, strict=True) if u.level == level]
        varying = [each for each in pivots if each.by_row]
        logs = [log(each) for each in pivots if not each.by_row]
        logs += [log(shared(product(varying[k : k + 4]))) for k in range(0, len(varying), 4)]
        return total(-0.5 * each for each in logs)

    def mean(self, unknown: Expr, later: Mapping[Expr, Expr]) -> Expr:
        """Given values for the unknowns after it, with those before it integrated out."""
        v = self.unknowns.index(unknown)
        given = [*(later[each] for each in self.unknowns[v + 1 :]), ONE]
        return shared(total(-r * x for r, x in zip(self._ratios[v], given, strict=True)))

    def values(self, noise: Sequence[Expr]) -> dict[Expr, Expr]:
        """The unknowns, from a standard normal for each; with zeros, their means."""
        found: dict[Expr, Expr] = {}
        for u, pivot, score in reversed([*zip(self.unknowns, self.pivots, noise, strict=True)]):
            found[u] = shared(self.mean(u, found) + score / sqrt(pivot))
        return {u: found[u] for u in self.unknowns}

    def noise(self) -> list[Expr]:
        """The standard normals that give the unknowns their present values."""
        now = {u: u for u in self.unknowns}
        return [
            sqrt(pivot) * shared(u - self.mean(u, now))
            for u, pivot in zip(self.unknowns, self.pivots, strict=True)
        ]
