"""Writing an expression of parameters as a script's text."""

from collections import Counter
from collections.abc import Callable

from facsem.algebra.expressions import Expr, factors_of, product

_SUM, _PRODUCT, _POWER, _ATOM = range(1, 5)
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}


def formula(value: Expr, name_of: Callable[[Expr], str], within: int = 0) -> str:
    """Write an expression. `name_of` gives the name of a parameter, or of a named expression."""

    def part(each: Expr, power: int = 0) -> str:
        return formula(each, name_of, power)

    power, args = _ATOM, value.args
    if value.op in ("parameter", "named"):
        text = name_of(value)
    elif _is_negative(value):
        text, power = f"-{part(-value, _PRODUCT)}", _SUM
    elif value.op == "constant":
        text = repr(value.key).removesuffix(".0")
    elif value.op == "add":
        first, *rest = sorted(args, key=_is_negative)
        others = (f" - {part(-x, _PRODUCT)}" if _is_negative(x) else f" + {part(x)}" for x in rest)
        text, power = part(first) + "".join(others), _SUM
    elif value.op == "mul":
        counts = Counter(args).items()
        parts = (part(x, _POWER) if k == 1 else f"{part(x, _ATOM)}^{k}" for x, k in counts)
        text, power = "*".join(sorted(parts)), _PRODUCT
    elif value.op == "div":
        text, power = f"{part(args[0], _PRODUCT)} / {part(args[1], _POWER)}", _PRODUCT
    elif value.op == "pow":
        text, power = f"{part(args[0], _ATOM)}^{part(args[1], _ATOM)}", _POWER
    elif value.op in _COMPARISONS:
        text = f"({part(args[0])} {_COMPARISONS[value.op]} {part(args[1])})"
    elif value.op == "mask":
        text = f"ifelse({part(args[0])}, {part(args[1])}, 0)"
    else:
        text = f"{'sigm' if value.op == 'logistic' else value.op}({', '.join(map(part, args))})"
    return f"({text})" if power < within else text


def _is_negative(value: Expr) -> bool:
    return bool(product(each for each in factors_of(value) if each.op == "constant").key < 0)
