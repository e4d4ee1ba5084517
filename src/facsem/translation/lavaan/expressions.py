"""The part of R's expressions that lavaan's syntax uses: their grammar, and their values."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from facsem.algebra.expressions import Expr, constant, log, product, total
from facsem.arrays import Vector
from facsem.errors import ScriptError, suggestion
from facsem.language.syntax import Call, Name, Node, Number, Operation
from facsem.language.text import Text
from facsem.language.tokens import WORD_PART
from facsem.model.reading.translation import Translator

_TOKEN = re.compile(
    rf"""[\s;]*(?:
      (?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)(?![\w.])
    | (?P<name>(?:[^\W\d]|\.(?![0-9])){WORD_PART}*)
    | (?P<string>"[^"\n]*"|'[^'\n]*')
    | (?P<symbol>\*\*|[=<>]=|[-+*/^:?,()<>])
    | (?P<stray>[\w.]+|[^\s;]))""",
    re.VERBOSE,
)
_POWERS = {"==": 1, "<": 1, ">": 1, "<=": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "?": 3}
_POWERS |= {":": 4, "^": 6}
_SIGN_POWER, _DEEPEST = 5, 60
# R's functions, with facsem's names for them.
_FUNCTIONS = {name: name for name in ("exp", "log", "sqrt", "abs", "log1p", "expm1", "floor")}
_FUNCTIONS |= {name: name for name in ("tanh", "atanh", "min", "max", "ifelse")}
_FUNCTIONS |= {"pnorm": "phi", "qnorm": "iphi", "dnorm": "normal_pdf", "ceiling": "ceil"}
_FUNCTIONS |= {"plogis": "sigm", "qlogis": "logit"}
_OF_VECTORS: dict[str, Callable[[list[Expr]], Expr]] = {
    "sum": total,
    "prod": product,
    "mean": lambda values: total(values) / len(values),
}
_LOG_BASES = {"log2": 2, "log10": 10}


class Quoted(Name):
    """A string in quotes. Its `word` has no blanks, since lavaan drops them everywhere."""


class _Parser:
    def __init__(self, text: Text) -> None:
        self._text, self._place = text, 0
        self._tokens = [
            (str(x.lastgroup), *x.span(str(x.lastgroup))) for x in _TOKEN.finditer(text.text)
        ]
        self._tokens.append(("end", len(text.text), len(text.text)))

    @property
    def _next(self) -> Text:
        return self._text.cut(*self._tokens[self._place][1:])

    def _accept(self, symbol: str) -> bool:
        self._place += (found := self._next.text == symbol)
        return found

    def _since(self, place: int) -> Text:
        return self._text.cut(self._tokens[place][1], self._tokens[self._place - 1][2])

    def _unexpected(self, wanted: str) -> ScriptError:
        found = f"'{self._next.text}'" if self._next.text else "nothing"
        return self._next.error(f"expected {wanted}, but found {found}")

    def whole(self) -> Node:
        node = self._expression()
        if self._next.text:
            raise self._unexpected("'+' between terms, or a new line with an operator")
        return node

    def _expression(self, loosest: int = 0, depth: int = 0) -> Node:
        start = self._place
        if depth > _DEEPEST:
            raise self._next.error(f"an expression may nest up to {_DEEPEST} deep")
        if (is_negative := self._accept("-")) or self._accept("+"):
            left = self._expression(_SIGN_POWER, depth + 1)
            left = Operation(self._since(start), "neg", (left,)) if is_negative else left
        else:
            left = self._primary(depth)
        while _POWERS.get(operator := self._next.text.replace("**", "^"), -1) >= loosest:
            operands, depth = [left], depth + 1
            while self._next.text.replace("**", "^") == operator:
                self._place += 1
                operands.append(self._expression(_POWERS[operator] + (operator != "^"), depth))
                if operator not in "+-*:":
                    break
            left = Operation(self._since(start), operator, tuple(operands))
        return left

    def _primary(self, depth: int) -> Node:
        start, at, kind = self._place, self._next, self._tokens[self._place][0]
        if self._accept("("):
            inside = self._expression(depth=depth + 1)
            if not self._accept(")"):
                raise self._unexpected("')'")
            return inside
        if kind not in ("number", "string", "name"):
            raise self._unexpected("a name or a number")
        self._place += 1
        if kind == "number" or at.text == "Inf":
            return Number(at, float(at.text.removesuffix("L")))
        if kind == "string":
            return Quoted(at, "".join(at.text[1:-1].split()))
        if not self._accept("("):
            return Name(at, at.text)
        arguments = [self._expression(depth=depth + 1)]
        while self._accept(","):
            arguments.append(self._expression(depth=depth + 1))
        if not self._accept(")"):
            raise self._unexpected(f"')' to close '{at.text}('")
        return Call(self._since(start), Name(at, at.text), tuple(arguments))


def parse(text: Text) -> Node:
    return _Parser(text).whole()


def members(*nodes: Node) -> list[Node]:
    """Return the elements of some vectors, with `c()` and `rep()` written out."""
    found: list[Node] = []
    for node in nodes:
        function = node.function.word if isinstance(node, Call) else ""
        if isinstance(node, Call) and function == "c":
            found += members(*node.operands)
        elif isinstance(node, Call) and function == "rep":
            if len(node.operands) != 2 or number(node.operands[1]) not in range(1, 1001):
                raise node.at.error("write this as rep(value, times), with up to 1,000 times")
            found += members(node.operands[0]) * int(number(node.operands[1]))
        else:
            found.append(node)
    return found


class Evaluator(Translator):
    """Turns an R expression into an `Expr`. `look_up` gives what a label stands for."""

    def __init__(self, look_up: Callable[[Name], Expr]) -> None:
        self._look_up = look_up

    def name(self, name: Name) -> Expr:
        return self._look_up(name)

    def expression(self, node: Node) -> Expr:
        if isinstance(node, Operation) and node.operator in ":?":
            raise node.at.error(f"'{node.operator}' cannot stand in a formula of labels")
        if not isinstance(node, Call):
            return super().expression(node)
        word, arguments = node.function.word, members(*node.operands)
        if word in _OF_VECTORS:
            if word == "mean" and len(node.operands) > 1:
                raise node.at.error("R's mean() takes one vector; write mean(c(a, b))")
            return _OF_VECTORS[word]([*map(self.expression, arguments)])
        if word in _LOG_BASES and len(arguments) == 1:
            return log(self.expression(arguments[0])) / math.log(_LOG_BASES[word])
        if word not in _FUNCTIONS:
            hint = suggestion(word, [*_FUNCTIONS, *_OF_VECTORS, *_LOG_BASES])
            raise node.function.at.error(f"the function '{word}' is not supported{hint}")
        function = replace(node.function, word=_FUNCTIONS[word])
        return super().expression(Call(node.at, function, tuple(arguments)))

    def observed(self, node: Node) -> Vector:
        raise node.at.error("min() and max() take two or more values")

    def missingness(self, node: Call) -> Expr:
        raise node.at.error("this function is not supported")


def _constant(name: Name) -> Expr:
    if name.word != "pi":
        raise name.at.error(f"expected a number, but found '{name.word}'")
    return constant(math.pi)


def number(node: Node) -> float:
    """Return the value of an expression of numbers, such as `-1` or `1/3`."""
    value = float(Evaluator(_constant).expression(node).key)
    if math.isnan(value):
        raise node.at.error("this is not a number")
    return value
