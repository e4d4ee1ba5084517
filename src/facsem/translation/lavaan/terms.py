"""The terms on either side of an operator, each a variable with its modifiers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from facsem.errors import suggestion
from facsem.language.syntax import Call, Name, Node, Number, Operation, names_in
from facsem.language.text import Text
from facsem.translation.lavaan.expressions import Quoted, members, number

FREE = math.nan  # what `NA` fixes a parameter at
_NUMERIC, _TEXTUAL = ("start", "lower", "upper"), ("label", "equal", "prior", "efa")
_UNSUPPORTED = {
    "rv": "rv() is not supported; a facsem script writes a random slope as 'y ~ x | x;'",
}


@dataclass(frozen=True)
class Modifier:
    """One value for all groups, or one for each. None says nothing of that group."""

    values: tuple[float | str | None, ...]
    at: Text = field(compare=False)


@dataclass(frozen=True)
class Term:
    name: str  # `a:b` for a product, and empty for the constant
    at: Text
    modifiers: dict[str, Modifier]  # by kind: fixed, start, lower, upper, label, prior or efa


def _is_missing(node: Node) -> bool:
    return type(node) is Name and node.word in ("NA", "NA_real_", "NA_character_")


def _vector(node: Node) -> Iterator[tuple[str, Modifier]]:
    """Read values, labels, or a `c()` of them. Among labels alone, `NA` only means no label."""
    nodes = members(node)
    labels = [x.word if isinstance(x, Name) and not _is_missing(x) else None for x in nodes]
    numbers = [None if isinstance(x, Name) else number(x) for x in nodes]
    if any(math.isinf(x) for x in numbers if x):
        raise node.at.error("a fixed value must be finite")
    if has_labels := any(x is not None for x in labels):
        yield "label", Modifier(tuple(labels), node.at)
    if not has_labels or any(x is not None for x in numbers):
        fixed = [FREE if _is_missing(x) else own for x, own in zip(nodes, numbers, strict=True)]
        yield "fixed", Modifier(tuple(fixed), node.at)


def _modifiers(node: Node) -> Iterator[tuple[str, Modifier]]:
    if isinstance(node, Operation) and node.operator == "*" and any(_words(node)):
        yield from (pair for operand in node.operands for pair in _modifiers(operand))
        return
    word = node.function.word if isinstance(node, Call) else ""
    if word in _UNSUPPORTED:
        raise node.at.error(_UNSUPPORTED[word])
    if isinstance(node, Call) and word in _NUMERIC:
        values = [None if _is_missing(x) else number(x) for x in members(*node.operands)]
        yield word, Modifier(tuple(values), node.at)
    elif isinstance(node, Call) and word in _TEXTUAL:
        kind = "label" if word == "equal" else word
        yield kind, Modifier(tuple(map(_text, members(*node.operands))), node.at)
    elif word and (hint := suggestion(word, [*_NUMERIC, *_TEXTUAL], 0.7)) and word != "sqrt":
        raise node.at.error(f"unknown modifier '{word}'{hint}")
    else:
        yield from _vector(node)


def _words(node: Operation) -> Iterator[bool]:
    """Yield whether each factor is a modifier of its own, and no part of a number like `2*3`."""
    for each in node.operands:
        yield isinstance(each, Name) or (
            isinstance(each, Call) and each.function.word in ("c", *_NUMERIC, *_TEXTUAL)
        )


def _text(node: Node) -> str | None:
    if not isinstance(node, Name):
        raise node.at.error("expected a text in quotes")
    return None if _is_missing(node) else node.word


def _variable(node: Node) -> str:
    if isinstance(node, Number) and node.value == 1:
        return ""
    parts = node.operands if isinstance(node, Operation) and node.operator == ":" else [node]
    if not all(isinstance(x, Name) and not isinstance(x, Quoted) for x in parts):
        hint = "a modifier stands before it, as in '2*x'"
        if isinstance(node, Operation) and node.operator == "-":
            hint = "terms are joined by '+', as in 'a + -1*b'"
        elif isinstance(node, Number):
            hint = f"an intercept is fixed by '{node.at.text}*1'"
        raise node.at.error(f"expected a variable; {hint}")
    return ":".join(each.word for each in names_in(parts))


def _term(node: Node) -> Term:
    if isinstance(node, Number) and node.value == 0:
        return Term("", node.at, {"fixed": Modifier((0.0,), node.at)})
    if not (isinstance(node, Operation) and node.operator in "*?"):
        return Term(_variable(node), node.at, {})
    *before, last = node.operands
    if node.operator == "?":
        return Term(_variable(last), node.at, {"start": Modifier((number(before[0]),), node.at)})
    term = Term(_variable(last), node.at, {})
    front = node.at.cut(0, node.at.text.rindex("*")).strip()
    for kind, modifier in _modifiers(
        Operation(front, "*", (*before,)) if before[1:] else before[0]
    ):
        _add(term, kind, modifier)
    return term


def _add(term: Term, kind: str, modifier: Modifier) -> None:
    if term.modifiers.setdefault(kind, modifier) != modifier:
        what = "value" if kind == "fixed" else kind
        raise modifier.at.error(f"'{term.name or 1}' already has another {what} here; keep one")


def terms(node: Node) -> list[Term]:
    """Return a sum's terms. A variable that is repeated is one term with all its modifiers."""
    found: dict[str, Term] = {}
    is_sum = isinstance(node, Operation) and node.operator == "+"
    for term in map(_term, node.operands if isinstance(node, Operation) and is_sum else [node]):
        first = found.setdefault(term.name, term)
        for kind, modifier in term.modifiers.items():
            _add(first, kind, modifier)
    return list(found.values())
