"""Derivatives of expressions, and their degree as polynomials."""

import math
from collections.abc import Callable, Collection, Iterable

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    dot,
    exp,
    log,
    product,
    shared,
    summed,
    terms_of,
    total,
    vector,
    walk,
)

_ROOT_TWO_PI = math.sqrt(2 * math.pi)

# The derivative of a function of one argument, from that argument and the function's value.
_RATES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda _, value: value,
    "log": lambda x, _: 1 / x,
    "sqrt": lambda _, value: 0.5 / value,
    "log1p": lambda x, _: 1 / (1 + x),
    "expm1": lambda _, value: value + 1,
    "tanh": lambda _, value: 1 - value * value,
    "softplus": lambda x, _: call("logistic", x),
    "logistic": lambda _, value: value * shared(1 - value),
    "phi": lambda x, _: exp(-0.5 * x * x) / _ROOT_TWO_PI,
    "iphi": lambda _, value: exp(0.5 * value * value) * _ROOT_TWO_PI,
    "abs": lambda x, _: 1 - 2 * call("lt", x, 0.0),
}
# Operations that only scale their other operand, so long as this one is free of the variables.
_SCALINGS = {"div": 1, "mask": 0}


def derivative(root: Expr, variable: Expr) -> Expr:
    """Differentiate an expression. Step functions and statistics of columns count as constant."""
    rates = {variable: ONE}
    for each in walk([root], lambda node: node is variable):
        if each is variable or rates.keys().isdisjoint(each.args):
            continue
        inner = [rates.get(arg, ZERO) for arg in each.args]
        if any(rate is not ZERO for rate in inner):
            rate = _chain_rule(each, inner)
            rates[each] = shared(rate) if each.op == "named" else rate
    return rates.get(root, ZERO)


def gradient(root: Expr, level: int, variables: Collection[Expr]) -> list[tuple[Expr, int, Expr]]:
    """Differentiate the sum of `root` over a level's units, by reverse mode.

    The reverse pass stops at subexpressions that are the same in every row. For each such `part`
    that depends on the variables, it gives triples `(part, level, rate)`: the derivative with
    respect to the part is the sum of each rate over the units of its level.
    """
    active = dependents([root], variables)
    parts: dict[Expr, dict[int, list[Expr]]] = {root: {level: [ONE]}}
    found = []
    for each in reversed(walk([root], lambda node: not node.by_row)):
        if each not in active or each not in parts:
            continue
        if not each.by_row:
            found += [(each, source, total(rates)) for source, rates in parts[each].items()]
            continue
        weight = total(summed(total(rates), k, each.level) for k, rates in parts[each].items())
        weight = shared(weight) if weight.op == "add" else weight
        source = each.key[0] if each.op == "sum" else each.level
        for i, arg in ((i, arg) for i, arg in enumerate(each.args) if arg in active):
            rate = weight
            if each.op not in ("add", "sum"):
                rate = _chain_rule(
                    each, [weight if k == i else ZERO for k in range(len(each.args))]
                )
            parts.setdefault(arg, {}).setdefault(source, []).append(rate)
    return found


def dependents(roots: Iterable[Expr], variables: Collection[Expr]) -> set[Expr]:
    """Return the nodes that depend on any of the variables."""
    found = set()
    for each in walk(roots):
        if each in variables or any(arg in found for arg in each.args):
            found.add(each)
    return found


def terms_holding(root: Expr, variables: Collection[Expr]) -> list[Expr]:
    """Return the terms of a sum that depend on any of the variables."""
    active = dependents([root], variables)
    return [term for term in terms_of(root) if term in active]


def jumps(root: Expr) -> list[Expr]:
    """Return the operands in which the expression is discontinuous."""
    nodes = walk([root])
    steps = [arg for each in nodes if each.op in ("lt", "le", "eq", "floor") for arg in each.args]
    return steps + [each.args[0] for each in nodes if each.op == "mask"]


def _chain_rule(value: Expr, rates: list[Expr]) -> Expr:
    """Return the derivative of a node, given `rates`, the derivatives of its operands."""
    args = value.args
    if value.op in ("add", "named"):
        return total(rates)
    if value.op == "sum":
        return summed(rates[0], *value.key)
    if value.op == "mul":
        return total(product((rate, *args[:i], *args[i + 1 :])) for i, rate in enumerate(rates))
    if value.op == "vector":
        return vector(rates)
    if value.op == "dot":
        return total(dot(r, x) for r, x in zip(rates, args[::-1], strict=True) if r is not ZERO)
    if value.op == "div":
        return (rates[0] - value * rates[1]) / args[1]
    if value.op == "pow":
        by_base = rates[0] * args[1] * call("pow", args[0], args[1] - 1)
        return by_base if rates[1] is ZERO else by_base + rates[1] * value * log(args[0])
    if value.op in ("min", "max"):
        first = call("eq", value, args[0])
        return first * rates[0] + (1 - first) * rates[1]
    if value.op == "log_mass":
        lower, upper = (
            exp(-0.5 * shared(end) * shared(end) - value) / _ROOT_TWO_PI for end in args
        )
        return rates[1] * upper - rates[0] * lower
    if value.op == "at_share":
        lower, upper = (exp(0.5 * (value * value - shared(end) * shared(end))) for end in args[:2])
        return rates[0] * shared(1 - args[2]) * lower + rates[1] * args[2] * upper
    if value.op == "mask":
        return call("mask", args[0], rates[1])
    return rates[0] * _RATES[value.op](args[0], value) if value.op in _RATES else ZERO


def degree(root: Expr, *variables: Expr) -> float:
    """Return the joint polynomial degree in the variables, or infinity for no polynomial."""
    degrees: dict[Expr, float] = dict.fromkeys(variables, 1)
    for each in walk([root]):
        inner = [degrees.get(arg, 0) for arg in each.args]
        if not any(inner):
            continue
        if each.op in ("add", "named", "sum"):
            degrees[each] = max(inner)
        elif each.op == "mul" or (each.op in _SCALINGS and not inner[_SCALINGS[each.op]]):
            degrees[each] = sum(inner)
        else:
            degrees[each] = math.inf
    return degrees.get(root, 0)
