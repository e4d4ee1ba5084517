"""From the syntax tree of an expression to its `Expr`. What a name means is left to a subclass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from facsem.algebra.expressions import Expr, call, choose, constant, exp, log, product, total
from facsem.arrays import Vector
from facsem.errors import ScriptError, suggestion
from facsem.language.syntax import Call, Name, Node, Number, Operation


def _is_true(x: Expr) -> Expr:
    return x if x.op in ("lt", "le", "eq") else 1 - call("eq", x, 0.0)


OPERATORS: dict[str, Callable[..., Expr]] = {
    "+": lambda *terms: total(terms),
    ":+:": lambda *terms: total(terms),
    "-": lambda first, *rest: total((first, *(-term for term in rest))),
    "*": lambda *factors: product(factors),
    "neg": lambda x: -x,
    "/": partial(call, "div"),
    "^": partial(call, "pow"),
    "==": partial(call, "eq"),
    "!=": lambda a, b: 1 - call("eq", a, b),
    "<": partial(call, "lt"),
    "<=": partial(call, "le"),
    ">": lambda a, b: call("lt", b, a),
    ">=": lambda a, b: call("le", b, a),
    "and": lambda a, b: _is_true(a) * _is_true(b),
    "or": lambda a, b: call("max", _is_true(a), _is_true(b)),
}
UNARY: dict[str, Callable[[Expr], Expr]] = {
    **{
        name: partial(call, name)
        for name in ("exp", "log", "sqrt", "phi", "iphi", "abs", "log1p", "expm1", "floor", "tanh")
    },
    "ln": log,
    "normal_pdf": lambda x: exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
    "ceil": lambda x: -call("floor", -x),
    "logit": lambda p: log(p / (1 - p)),
    "sigm": partial(call, "logistic"),
    "atanh": lambda r: 0.5 * log((1 + r) / (1 - r)),
}
STATISTICS: dict[str, Callable[[Vector], float]] = {
    "min": lambda values: float(values.min()),
    "max": lambda values: float(values.max()),
    "mean": lambda values: float(values.mean()),
    "sd": lambda values: float(values.std(ddof=1)) if values.size > 1 else 0.0,
}
_ARGUMENTS = {**dict.fromkeys([*UNARY, *STATISTICS, "ismissing"], 1), "missing": 2, "ifelse": 3}


class Translator(ABC):
    @abstractmethod
    def name(self, name: Name) -> Expr:
        """Return what a name stands for."""

    @abstractmethod
    def observed(self, node: Node) -> Vector:
        """Return an expression's values in the data, with NaN where they are missing."""

    @abstractmethod
    def missingness(self, node: Call) -> Expr:
        """Translate a call of `ismissing` or `missing`."""

    def summarized(self, node: Node) -> Vector:
        """Return the values over which a statistic of an expression, such as its mean, is taken."""
        return self.observed(node)

    def apply(self, operation: Callable[..., Expr], operands: list[Expr]) -> Expr:
        return operation(*operands)

    def expression(self, node: Node) -> Expr:
        if isinstance(node, Number):
            return constant(node.value)
        if isinstance(node, Name):
            return self._name_or_infinity(node)
        if isinstance(node, Operation):
            return self.apply(OPERATORS[node.operator], self.operands(node))
        if isinstance(node, Call):
            return self._call(node)
        raise node.at.error("a range cannot stand here; write 'x1:+:x5' for a sum")

    def _name_or_infinity(self, name: Name) -> Expr:
        """`inf` is infinity only if nothing else has that name."""
        try:
            return self.name(name)
        except ScriptError:
            if name.key != "inf":
                raise
            return constant(math.inf)

    def operands(self, node: Operation | Call) -> list[Expr]:
        return [self.expression(operand) for operand in node.operands]

    def _call(self, node: Call) -> Expr:
        function, count = node.function.key, len(node.operands)
        if function not in _ARGUMENTS:
            hint = (
                suggestion(function, _ARGUMENTS) or "; a product needs '*', and a new term a blank"
            )
            raise node.function.at.error(f"unknown function '{node.function.word}'{hint}")
        if function in ("min", "max") and count > 1:
            return self.apply(lambda *xs: reduce(partial(call, function), xs), self.operands(node))
        if count != (wanted := _ARGUMENTS[function]):
            raise node.at.error(f"{function}() takes {wanted} argument{'s' * (wanted > 1)}")
        if function in STATISTICS:
            values = self.summarized(node.operands[0])
            if np.isnan(values).all():
                raise node.at.error(f"{function}() needs an observed value, and there is none")
            return constant(STATISTICS[function](values[~np.isnan(values)]))
        if function in ("ismissing", "missing"):
            return self.missingness(node)
        return self.apply(UNARY.get(function, choose), self.operands(node))
