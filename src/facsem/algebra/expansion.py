"""Expanding an expression as `sum_j c_j(parameters) * column_j`, the form that the sampler uses."""

from collections.abc import Collection, Iterable

from facsem.algebra.expressions import ONE, ZERO, Expr, call, shared, total
from facsem.levels import WHOLE_SAMPLE, nests_in

Linear = dict[Expr, Expr]  # each column's coefficient; the column of ones is ONE
_SMALLEST_BUNDLE = 3


def expand(root: Expr, bundled: Collection[Expr] = (), level: int = WHOLE_SAMPLE) -> Linear:
    """Multiply out. What cannot be taken apart, such as `min(t - knot, 0)`, is a column itself.

    A plain sum of several `bundled` columns stays whole, so a product of two scale scores is one
    column and not hundreds. What is constant in the units of `level` counts as a coefficient.
    """
    if nests_in(level, root.level):
        return {} if root is ZERO else {ONE: root}
    if root.op == "named" and level != WHOLE_SAMPLE:
        return expand(root.args[0], bundled, level)
    if root.op == "add":
        items = [x for x in root.args if x in bundled and not nests_in(level, x.level)]
        if len(items) < _SMALLEST_BUNDLE:
            items = []
        parts = [expand(term, bundled, level) for term in root.args if term not in items]
        parts += [{total(items): ONE}] if items else []
        return _collect(pair for part in parts for pair in part.items())
    if root.op == "mul":
        result = {ONE: ONE}
        for factor in root.args:
            part = expand(factor, bundled, level).items()
            result = _collect((a * b, c * d) for a, c in result.items() for b, d in part)
        return result
    if root.op == "div" and nests_in(level, root.args[1].level):
        return {term: c / root.args[1] for term, c in expand(root.args[0], bundled, level).items()}
    if root.op == "mask":
        condition, value = root.args
        part = expand(value, bundled, level).items()
        if not nests_in(level, condition.level):
            return {call("mask", condition, term): c for term, c in part}
        return {term: call("mask", condition, c) for term, c in part}
    return {root: ONE}


def collected(value: Expr) -> Expr:
    """With one term for each column, so that those which cancel are gone."""
    return total(shared(c) * atom for atom, c in expand(value).items())


def _collect(pairs: Iterable[tuple[Expr, Expr]]) -> Linear:
    grouped: dict[Expr, list[Expr]] = {}
    for term, coefficient in pairs:
        grouped.setdefault(term, []).append(coefficient)
    sums = {term: total(coefficients) for term, coefficients in grouped.items()}
    return {term: coefficient for term, coefficient in sums.items() if coefficient is not ZERO}
