"""Evaluating the formulas of SIMULATE, which may hold random draws."""

from collections.abc import Callable, Iterator

import numpy as np

from facsem.algebra.expressions import Expr, column, evaluate
from facsem.arrays import Vector
from facsem.errors import suggestion
from facsem.language.syntax import Call, Name, Node, spell
from facsem.model.reading.translation import UNARY, Translator

DRAWS = {
    "normal": ("mean", "variance"),
    "uniform": ("lower", "upper"),
    "bernoulli": ("chance",),
    "logistic": ("mean", "scale"),
    "student": ("df", "mean", "scale"),
    "beta": ("shape1", "shape2"),
    "negbin": ("mean", "dispersion"),
}
_STATISTICS = ("mean", "sd", "min", "max")
_FUNCTIONS = (*DRAWS, *UNARY, *_STATISTICS, "missing", "ismissing", "ifelse")


def parts(node: Node) -> Iterator[Node]:
    """Yield an expression and all its subexpressions, but not the names of its functions."""
    waiting = [node]
    while waiting:
        yield (each := waiting.pop())
        waiting += reversed(getattr(each, "operands", ()))


def variables_in(node: Node) -> list[Name]:
    return [each for each in parts(node) if isinstance(each, Name)]


def draws_in(node: Node) -> list[Call]:
    return [each for each in parts(node) if isinstance(each, Call) and each.function.key in DRAWS]


def statistics_in(node: Node) -> list[Call]:
    calls = (each for each in parts(node) if isinstance(each, Call))
    return [each for each in calls if each.function.key in _STATISTICS and len(each.operands) == 1]


class Formula(Translator):
    """Evaluates a formula for `size` units, with `look_up` giving each name's values.

    If its normal draw is correlated with others, `scores` are the standard normal values to use.
    """

    def __init__(
        self,
        size: int,
        look_up: Callable[[Name], Vector],
        rng: np.random.Generator,
        scores: Vector | None = None,
    ) -> None:
        self._size, self._look_up, self._rng, self._scores = size, look_up, rng, scores
        self._results: dict[Expr, Vector] = {}
        self._gaps = np.zeros(size, bool)  # where a result may be missing by right

    def value(self, node: Node) -> Vector:
        values = self.observed(node)
        if (np.isinf(values) | (np.isnan(values) & ~self._gaps)).any():
            raise node.at.error(
                f"{spell(node)} is undefined or infinite for some units; keep each function's "
                "argument in its range, and each series stationary"
            )
        return values

    def _stored(self, values: Vector) -> Expr:
        # A symbol for each result, lest the algebra simplify a missing value away.
        self._results[symbol := column(f"result {len(self._results)}")] = values
        return symbol

    def _numbers(self, value: Expr) -> Vector:
        return np.full(self._size, evaluate(value, self._results), np.float64)

    def name(self, name: Name) -> Expr:
        self._gaps |= np.isnan(values := self._look_up(name))
        return self._stored(values)

    def observed(self, node: Node) -> Vector:
        return self._numbers(self.expression(node))

    def missingness(self, node: Call) -> Expr:
        first, *others = map(self.observed, node.operands)
        if not others:
            return self._stored(1.0 * np.isnan(first))
        self._gaps |= first != 0
        return self._stored(np.where(first != 0, np.nan, others[0]))

    def apply(self, operation: Callable[..., Expr], operands: list[Expr]) -> Expr:
        held = [x if x in self._results else self._stored(self._numbers(x)) for x in operands]
        return self._stored(self._numbers(operation(*held)))

    def expression(self, node: Node) -> Expr:
        if not isinstance(node, Call):
            return super().expression(node)
        if (function := node.function.key) not in _FUNCTIONS:
            hint = suggestion(function, _FUNCTIONS, 0.75) or f"; the draws are {', '.join(DRAWS)}"
            raise node.function.at.error(f"unknown function '{node.function.word}'{hint}")
        return self._stored(self._draw(node)) if function in DRAWS else super().expression(node)

    def _draw(self, node: Call) -> Vector:
        function = node.function.key
        if len(node.operands) != len(DRAWS[function]):
            raise node.at.error(f"write this draw as {function}({', '.join(DRAWS[function])})")
        arguments = [self.observed(each) for each in node.operands]
        first, last = arguments[0], arguments[-1]
        if function == "normal":
            _require(node, last < 0, "a variance cannot be negative")
            scores = self._rng.normal(size=self._size) if self._scores is None else self._scores
            return first + np.sqrt(last) * scores
        if function not in ("uniform", "bernoulli"):
            is_missing = np.isnan(arguments).any(axis=0)
            known = np.where(is_missing, 1.0, arguments)
            return np.where(is_missing, np.nan, self._draw_of_a_family(node, *known))
        shares = self._rng.random(self._size)
        if function == "uniform":
            _require(node, first > last, "the lower end cannot be above the upper one")
            return first + (last - first) * shares
        _require(node, (first < 0) | (first > 1), "a chance lies between 0 and 1")
        return np.where(np.isnan(first), np.nan, shares < first)

    def _draw_of_a_family(self, node: Call, *arguments: Vector) -> Vector:
        function, rng, first, last = node.function.key, self._rng, arguments[0], arguments[-1]
        names = DRAWS[function]
        _require(node, last < 0, f"a {names[-1]} cannot be negative")
        if function == "logistic":
            return rng.logistic(first, last)
        _require(node, first <= 0, f"the {names[0]} must be positive")
        if function == "student":
            return arguments[1] + last * rng.standard_t(first)
        if function == "beta":
            _require(node, last == 0, f"the {names[1]} must be positive")
            return rng.beta(first, last)
        size = 1 / np.maximum(last, 1e-14)
        _require(node, first > 1e12, "this mean is too large for a count")
        return rng.poisson(first * rng.standard_gamma(size) / size).astype(np.float64)


def _require(node: Call, faulty: np.ndarray, rule: str) -> None:
    if faulty.any():
        raise node.at.error(f"{rule}; correct the arguments of {spell(node)}")
