"""Expanding an expression as `sum_j c_j(parameters) * column_j`, the form that the sampler uses."""

from collections.abc import Collection, Iterable

from facsem.algebra.expressions import ONE, TOP, ZERO, Expr, call, shared, total

Linear = dict[Expr, Expr]  # each column's coefficient; the column of ones is ONE
_SMALLEST_BUNDLE = 3


def expand(root: Expr, bundled: Collection[Expr] = (), level: int | None = None) -> Linear:
    """Multiply out. What cannot be taken apart, such as `min(t - knot, 0)`, is a column itself.

    A plain sum of several `bundled` columns stays whole, so a product of two scale scores is one
    column and not hundreds. With a `level`, whatever lies above it counts as a coefficient.
    """
    above = TOP if level is None else level + 1
    if root.op == "named" and level is not None:
        return expand(root.args[0], bundled, level) if root.level < above else {ONE: root}
    if root.level >= above:
        return {} if root is ZERO else {ONE: root}
    if root.op == "add":
        items = [term for term in root.args if term in bundled and term.level < above]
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
    if root.op == "div" and root.args[1].level >= above:
        return {term: c / root.args[1] for term, c in expand(root.args[0], bundled, level).items()}
    if root.op == "mask":
        condition, value = root.args
        part = expand(value, bundled, level).items()
        if condition.level < above:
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
