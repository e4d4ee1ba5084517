"""Integrating out unknowns that are normal given the rest, with a precision that differs by row.

The residuals are linear in the unknowns u, so minus twice a row's log density is its value at u = 0
plus 2 g'u + u'Pu. The integral leaves that first part, which cross-products can follow, and
g'P^-1 g - log |P|, which is computed row by row.
"""

from collections.abc import Iterator, Sequence

from facsem.algebra import matrices
from facsem.algebra.calculus import derivative
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    log,
    product,
    shared,
    sqrt,
    substitute,
    total,
)
from facsem.sampling.factors import Factor


def _scores(factor: Factor, unknowns: Sequence[Expr]) -> Iterator[list[Expr]]:
    """Each independent standard normal score: its slope in each unknown, then its value at 0."""
    at_zero = dict.fromkeys(unknowns, ZERO)
    parts = [
        [
            *(total(c * derivative(atom, u) for atom, c in linear.items()) for u in unknowns),
            total(c * substitute(atom, at_zero) for atom, c in linear.items()),
        ]
        for linear in factor.linear
    ]
    for weights in matrices.inverse(matrices.cholesky(factor.covariance)):
        yield [
            total(weight * each for weight, each in zip(weights, part, strict=False))
            for part in zip(*parts, strict=True)
        ]


def _collected(value: Expr) -> Expr:
    """One term for each column."""
    return total(shared(c) * atom for atom, c in expand(value).items())


def _quadratic_form(factors: Sequence[Factor], unknowns: Sequence[Expr]) -> list[list[Expr]]:
    """P in its rows up to the diagonal, and g in one more row."""
    size = len(unknowns)
    alike: list[list[list[Expr]]] = [[[] for _ in range(min(v + 1, size))] for v in range(size + 1)]
    apart: list[list[list[Expr]]] = [[[] for _ in row] for row in alike]
    for factor in factors:
        for score in _scores(factor, unknowns):
            varies = any(slope.by_row for slope in score[:-1])
            parts = [shared(_collected(each)) for each in score] if varies else score
            for v, row in enumerate(apart if varies else alike):
                for w, cell in enumerate(row):
                    cell.append(parts[v] * parts[w])
    return [
        [shared(_collected(total(a)) + total(b)) for a, b in zip(first, second, strict=True)]
        for first, second in zip(alike, apart, strict=True)
    ]


def integrate(factors: Sequence[Factor], unknowns: Sequence[Expr]) -> tuple[list[Factor], Expr]:
    """The factors at u = 0, and the rest of a row's log density."""
    form = _quadratic_form([each for each in factors if each.holds(unknowns)], unknowns)
    gains, pivots = [], []
    for v in range(len(unknowns)):
        pivots.append(form[v][v])
        inverse = ONE / form[v][v]
        for w in range(v + 1, len(form)):
            ratio = shared(form[w][v] * inverse)
            for k in range(v + 1, len(form[w])):
                form[w][k] = shared(form[w][k] - ratio * form[k][v])
        gains.append(0.5 * ratio * form[-1][v])
    by_row = product(each for each in pivots if each.by_row)
    logs = [log(shared(by_row)), *(log(each) for each in pivots if not each.by_row)]
    at_zero = [factor.substituted(dict.fromkeys(unknowns, ZERO)) for factor in factors]
    return at_zero, total([*gains, *(-0.5 * each for each in logs)])


def integrate_within(
    factors: Sequence[Factor], unknown: Expr, lower: Expr, upper: Expr
) -> tuple[list[Factor], Expr, tuple[Expr, ...]]:
    """The same over an interval. Also the unknown's mean and sd, and the standardized ends."""
    (precision,), (pull,) = _quadratic_form([f for f in factors if f.holds({unknown})], [unknown])
    mean, sd = shared(-pull / precision), 1 / sqrt(precision)
    ends = [shared((end - mean) / sd) for end in (lower, upper)]
    at_zero, whole_line = integrate(factors, [unknown])
    return at_zero, whole_line + call("log_mass", *ends), (mean, sd, *ends)
