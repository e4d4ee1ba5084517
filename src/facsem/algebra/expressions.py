"""Expression graphs. Equal expressions are one object, so `is` compares them and dicts key on them.

A leaf is a constant, a parameter of the model, a slot (one number in a chain's state), or a column
with one value for each row. A statistic reduces columns to one number.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from facsem.algebra.numeric import NUMPY_FUNCTIONS
from facsem.levels import WHOLE_SAMPLE, common_level

STATISTICS = ("mean", "covariance", "quantile")  # over the units of the level in their key
# What has a `Site`: a column, a random draw, or something that only a program can compute.
_SITED = ("column", "uniform", "normal", "between", "log_mass")
_LARGEST_PRODUCT_POWER = 4
_LEVEL, _VARIES, _ORDER = map(attrgetter, ("level", "varies", "order"))


class Site(NamedTuple):
    """The key of a column or a random draw: its name, and the level at which it varies."""

    name: str
    level: int = 0
    shift: int = 0  # a column may be read so many rows further on
    passing: bool = False  # temporary: written and read within one entry of a plan

    def __str__(self) -> str:
        return self.name


class Expr:
    """One node of a graph: an operation and its operands. Make them with the functions below."""

    __slots__ = ("__weakref__", "args", "by_row", "key", "level", "op", "order", "varies")
    op: str
    args: tuple[Expr, ...]
    key: Any  # a leaf's value or name
    level: int  # it has one value for each unit of this level
    by_row: bool  # it varies between rows, so its level is not the whole sample
    varies: bool  # it holds a parameter, a slot or a statistic
    # Sorts factors alike in every process. It hashes `op` and `repr(key)`, so renaming an operation
    # or a field of `Site` changes the rounding, and thus the draws under a seed.
    order: int

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.key)

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args))})" if self.args else str(self.key)

    def __add__(self, other: Operand) -> Expr:
        return total((self, other))

    def __sub__(self, other: Operand) -> Expr:
        return total((self, -lift(other)))

    def __rsub__(self, other: Operand) -> Expr:
        return total((other, -self))

    def __mul__(self, other: Operand) -> Expr:
        return product((self, other))

    def __truediv__(self, other: Operand) -> Expr:
        return call("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return call("div", other, self)

    def __neg__(self) -> Expr:
        return product((-1.0, self))

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Expr | float
_known: WeakValueDictionary[tuple[str, tuple[Expr, ...], Any], Expr] = WeakValueDictionary()


def _level(op: str, args: tuple[Expr, ...], key: Any) -> int:
    if op in _SITED or op == "sum":
        return int(key[1])
    return WHOLE_SAMPLE if op in STATISTICS else common_level(map(_LEVEL, args))


def node(op: str, args: tuple[Expr, ...] = (), key: Any = None) -> Expr:
    """Return the unique node of this form, with no simplification."""
    found = _known.get((op, args, key))
    if found is None:
        found = _known[op, args, key] = Expr()
        found.op, found.args, found.key = op, args, key
        found.level = _level(op, args, key)
        found.by_row = found.level != WHOLE_SAMPLE
        found.varies = op in ("parameter", "slot", *STATISTICS) or any(map(_VARIES, args))
        found.order = hash((zlib.crc32(f"{op}{key!r}".encode()), *map(_ORDER, args)))
    return found


def constant(value: float) -> Expr:
    return _constant(float(value) + 0.0)  # the sum turns -0.0 into 0.0


@lru_cache(maxsize=4096)  # most are folded away at once, and would be made again and again
def _constant(value: float) -> Expr:
    return node("constant", key=value)


def parameter(name: str) -> Expr:
    return node("parameter", key=name)


def slot(place: int) -> Expr:
    return node("slot", key=place)


def column(name: str, level: int = 0) -> Expr:
    return node("column", key=Site(name, level))


def temporary_column(name: str, level: int) -> Expr:
    """Return a temporary column, which each sweep writes before it reads it."""
    return node("column", key=Site(name, level, passing=True))


def shifted(value: Expr, shift: int) -> Expr:
    """Return a column as read `shift` rows further on."""
    return node("column", key=value.key._replace(shift=value.key.shift + shift))


def summed(value: Expr, lower: int, upper: int) -> Expr:
    """Sum a value over the units of the lower level, within each unit of the upper one."""
    return value if value is ZERO or lower == upper else node("sum", (value,), (lower, upper))


def statistic(op: str, level: int, *operands: Operand) -> Expr:
    """Return a mean, covariance or quantile over the units of a level."""
    return node(op, tuple(map(lift, operands)), level)


def log_mass(lower: Expr, upper: Expr, level: int) -> Expr:
    """Return the log probability that a standard normal lies between two bounds."""
    return node("log_mass", (lower, upper), Site("", level))


def truncated_quantile(lower: Expr, upper: Expr, probability: Expr) -> Expr:
    """A quantile of the standard normal truncated to an interval."""
    return node("at_share", (lower, upper, probability))


def named(name: str, value: Expr) -> Expr:
    """Wrap a value under a name, so that simplification keeps it whole until `unnamed`."""
    return node("named", (value,), name)


def shared(value: Expr) -> Expr:
    """Wrap a sum or product so that it is computed once, and not merged into its surroundings."""
    return named("", value) if value.op in ("add", "mul") else value


ZERO, ONE = constant(0), constant(1)


def lift(value: Operand) -> Expr:
    """Return a number as a constant expression, and an expression as it is."""
    return value if isinstance(value, Expr) else constant(value)


def _flattened(op: str, operands: Iterable[Operand]) -> list[Expr]:
    found: list[Expr] = []
    for each in operands:
        if not isinstance(each, Expr):
            found.append(constant(each))
        elif each.op == op:
            found += each.args
        else:
            found.append(each)
    return found


def total(operands: Iterable[Operand]) -> Expr:
    """Return the simplified sum of the operands."""
    counts: dict[Expr, int] = {}
    number = 0.0
    for operand in _flattened("add", operands):
        if operand.op == "constant":
            number += operand.key
        else:
            counts[operand] = counts.get(operand, 0) + 1
    terms = [term if count == 1 else term * count for term, count in counts.items()]
    if number != 0 or not terms:
        terms.append(constant(number))
    return terms[0] if len(terms) == 1 else node("add", tuple(terms))


def product(operands: Iterable[Operand]) -> Expr:
    """Return the simplified product of the operands."""
    factors, number = [], 1.0
    for operand in _flattened("mul", operands):
        if operand.op == "constant":
            number *= operand.key
        else:
            factors.append(operand)
    if number == 0 or not factors:
        return constant(number)
    factors.sort(key=_ORDER)
    if number != 1:
        factors.append(constant(number))
    return factors[0] if len(factors) == 1 else node("mul", tuple(factors))


def vector(entries: Iterable[Expr]) -> Expr:
    """Return a list of values that are the same in every row, as an operand for `dot`."""
    args = tuple(entries)
    return node("vector", args, len(args))


def dot(first: Expr, second: Expr) -> Expr:
    """Return the inner product of two vectors.

    It is one node however long they are, so a product of matrices has one node for each element.
    """
    pairs = zip(reversed(first.args), reversed(second.args), strict=True)
    is_zero = all(a is ZERO or b is ZERO for a, b in pairs)
    return ZERO if is_zero else node("dot", (first, second))


def terms_of(value: Expr) -> tuple[Expr, ...]:
    return value.args if value.op == "add" else (value,)


def factors_of(value: Expr) -> tuple[Expr, ...]:
    return value.args if value.op == "mul" else (value,)


def call(op: str, *operands: Operand) -> Expr:
    """Apply an operation by its name, and fold constants."""
    if op in ("add", "mul"):
        return total(operands) if op == "add" else product(operands)
    args = tuple(map(lift, operands))
    if op in NUMPY_FUNCTIONS and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(NUMPY_FUNCTIONS[op](*(np.float64(arg.key) for arg in args)))
    if (
        op == "pow"
        and args[1].op == "constant"
        and args[1].key in range(_LARGEST_PRODUCT_POWER + 1)
    ):
        return product([args[0]] * int(args[1].key))
    if op == "div" and (args[1] is ONE or args[0] is ZERO):
        return args[0]
    if op == "mask" and (args[0].op == "constant" or args[1] is ZERO):
        return ZERO if args[0] is ZERO else args[1]
    if op == "log" and args[0].op == "exp":
        return args[0].args[0]
    return node(op, args)


def exp(x: Operand) -> Expr:
    return call("exp", x)


def log(x: Operand) -> Expr:
    return call("log", x)


def sqrt(x: Operand) -> Expr:
    return call("sqrt", x)


def choose(condition: Expr, first: Operand, second: Operand) -> Expr:
    """Return `first` where the condition holds, and else `second`. The other may be undefined."""
    return call("mask", condition, first) + call("mask", call("eq", condition, 0.0), second)


def walk(roots: Iterable[Expr], skip: Callable[[Expr], bool] = lambda _: False) -> list[Expr]:
    """List every node once, operands first. Do not enter the nodes that `skip` accepts."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, entered = stack.pop()
        if entered or not current.args:
            done[current] = None
        elif current not in done:
            stack.append((current, True))
            if not skip(current):
                stack += [(arg, False) for arg in reversed(current.args) if arg not in done]
    return list(done)


def leaves(op: str, *roots: Expr) -> list[Expr]:
    """List the nodes whose operation is `op`, in order of appearance."""
    return [each for each in walk(roots) if each.op == op]


def _rebuilt(old: Expr, args: tuple[Expr, ...]) -> Expr:
    if args == old.args:
        return old
    if old.op == "sum":
        return summed(args[0], *old.key)
    return call(old.op, *args) if old.key is None else node(old.op, args, old.key)


def substitute_all(roots: Iterable[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace whole nodes; nothing is replaced inside a replacement."""
    roots = list(roots)
    new: dict[Expr, Expr] = {}
    for each in walk(roots, values.__contains__):
        new[each] = values.get(each) or _rebuilt(each, tuple(new[arg] for arg in each.args))
    return [new[root] for root in roots]


def substitute(root: Expr, values: Mapping[Expr, Expr]) -> Expr:
    return substitute_all([root], values)[0] if values else root


def unnamed(root: Expr) -> Expr:
    """Remove every wrapper of `named` and `shared`, and simplify."""
    new: dict[Expr, Expr] = {}
    for each in walk([root]):
        args = tuple(new[arg] for arg in each.args)
        new[each] = args[0] if each.op == "named" else _rebuilt(each, args)
    return new[root]


def evaluate(root: Expr, values: Mapping[Expr, Any]) -> Any:
    """Evaluate in numpy, given the value of every leaf. An operation on NaN gives NaN."""
    if root in values:
        return values[root]
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for each in walk([root], values.__contains__):
            if each in values or not each.args:
                known[each] = np.float64(each.key) if each.op == "constant" else values[each]
            else:
                known[each] = NUMPY_FUNCTIONS[each.op](*(known[arg] for arg in each.args))
    return known[root]


def numbers(roots: Iterable[Expr], values: Mapping[Expr, Any]) -> NDArray[np.float64]:
    """Evaluate expressions that are the same in every row, as one vector."""
    return np.array([evaluate(root, values) for root in roots], dtype=np.float64)
