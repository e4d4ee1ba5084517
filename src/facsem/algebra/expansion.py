"""An expression as `sum_j c_j(parameters) * column_j`: the one form that the sampler works with."""

from collections.abc import Collection, Iterable

from facsem.algebra.expressions import ONE, ZERO, Expr, call, total

Linear = dict[Expr, Expr]  # each column's coefficient; the column of ones is ONE
_SMALLEST_BUNDLE = 3


def expand(root: Expr, bundled: Collection[Expr] = ()) -> Linear:
    """Multiply out. What cannot be taken apart, such as `min(t - knot, 0)`, is a column itself.

    A plain sum of several `bundled` columns stays whole, so a product of two scale scores is one
    column and not hundreds.
    """
    if not root.by_row:
        return {} if root is ZERO else {ONE: root}
    if root.op == "add":
        items = [term for term in root.args if term in bundled]
        if len(items) < _SMALLEST_BUNDLE:
            items = []
        parts = [expand(term, bundled) for term in root.args if term not in items]
        parts += [{total(items): ONE}] if items else []
        return _collect(pair for part in parts for pair in part.items())
    if root.op == "mul":
        result = {ONE: ONE}
        for factor in root.args:
            part = expand(factor, bundled).items()
            result = _collect((a * b, c * d) for a, c in result.items() for b, d in part)
        return result
    if root.op == "div" and not root.args[1].by_row:
        return {term: c / root.args[1] for term, c in expand(root.args[0], bundled).items()}
    if root.op == "mask":
        condition, value = root.args
        part = expand(value, bundled).items()
        if condition.by_row:
            return {call("mask", condition, term): c for term, c in part}
        return {term: call("mask", condition, c) for term, c in part}
    return {root: ONE}


def _collect(pairs: Iterable[tuple[Expr, Expr]]) -> Linear:
    grouped: dict[Expr, list[Expr]] = {}
    for term, coefficient in pairs:
        grouped.setdefault(term, []).append(coefficient)
    sums = {term: total(coefficients) for term, coefficients in grouped.items()}
    return {term: coefficient for term, coefficient in sums.items() if coefficient is not ZERO}
