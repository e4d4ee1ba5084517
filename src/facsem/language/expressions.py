"""The grammar of expressions and of lists of terms, by precedence climbing."""

from dataclasses import replace

from facsem.language.ranges import expand_range, names_between, paired
from facsem.language.syntax import (
    Call,
    Name,
    Node,
    Number,
    Operation,
    Range,
    Term,
    binding_power,
)
from facsem.language.tokens import Cursor

DEEPEST_NESTING = 100
_INFIX = ("or", "and", "==", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "^")
_PRODUCT = binding_power("*")


def expression(cursor: Cursor, loosest: int = 0, depth: int = 0) -> Node:
    """Parse an expression whose operators bind at least as tightly as `loosest`."""
    start = cursor.next
    _check_depth(cursor, depth)
    if sign := cursor.accept("-", "+"):
        left = expression(cursor, binding_power("neg"), depth + 1)
        left = Operation(cursor.since(start), "neg", (left,)) if sign == "-" else left
    else:
        left = _primary(cursor, depth)
    while (operator := cursor.next.word) in _INFIX and binding_power(operator) >= loosest:
        operands, depth = [left], depth + 1
        # A long sum is one node, so that it does not count as nesting.
        while (len(operands) == 1 or operator in ("+", "-")) and cursor.accept(operator):
            operands.append(expression(cursor, binding_power(operator) + (operator != "^"), depth))
        left = Operation(cursor.since(start), operator, tuple(operands))
    return left


def _check_depth(cursor: Cursor, depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise cursor.error(
            f"an expression may nest up to {DEEPEST_NESTING} deep; name some of its parts"
        )


def _primary(cursor: Cursor, depth: int) -> Node:
    """Parse a number, a name, a range, a call, or an expression in parentheses."""
    start = cursor.next
    if cursor.accept("("):
        inside = expression(cursor, depth=depth + 1)
        cursor.expect(")", "or an operator")
        return inside
    if start.kind == "number":
        cursor.advance()
        return Number(cursor.since(start), float(start.word))
    first = name(cursor, "a name, a number or '('")
    if cursor.touching and cursor.accept("("):
        arguments = [] if cursor.next.word == ")" else [expression(cursor, depth=depth + 1)]
        while cursor.accept(","):
            arguments.append(expression(cursor, depth=depth + 1))
        cursor.expect(")", f"to close '{first.word}('")
        return Call(cursor.since(start), first, tuple(arguments))
    if joint := cursor.accept(":", ":+:"):
        last = name(cursor, "the last name of the range")
        at = cursor.since(start)
        names = names_between(first.word, last.word, at)
        return Range(at, names) if joint == ":" else Operation(at, joint, names)
    return replace(first, level=level) if (level := _level(cursor)) else first


def name(cursor: Cursor, wanted: str = "a name") -> Name:
    start = cursor.next
    if start.kind != "name" or start.word == "and":
        raise cursor.unexpected(
            wanted, "; if a column has that name, rename it" * (start.word == "and")
        )
    cursor.advance()
    at = cursor.since(start)
    return Name(at, at.text)


def _level(cursor: Cursor) -> Name | None:
    """Parse the cluster identifier of `y[id]` or the group of `b[boys]`, if one comes next."""
    if not cursor.accept("["):
        return None
    if cursor.next.kind in ("number", "group"):
        at = cursor.since(cursor.advance())
        identifier = Name(at, at.text[1:-1] if at.text[0] in "\"'" else at.text)
    else:
        wanted = "a cluster identifier, a group, or the index of a loop around this statement"
        identifier = name(cursor, wanted)
    cursor.expect("]")
    return identifier


def term(cursor: Cursor) -> list[Term]:
    """Parse one written term, which stands for several if it holds a range."""
    if cursor.next.word in ("+", "-", ","):
        raise cursor.error(
            f"terms are separated by blanks, not by '{cursor.next.word}'; a sum or a difference "
            "that is one term needs parentheses"
        )
    value = expression(cursor, _PRODUCT)
    level = _level(cursor)
    if not cursor.accept("@"):
        return [Term(each, None, level) for each in expand_range(value)]
    modifier = expression(cursor, _PRODUCT)
    if len(expand_range(modifier)) > len(expand_range(value)):
        raise modifier.at.error("there are more labels than terms; give each term one")
    return [Term(each, label, level) for each, label in paired(value, modifier)]


def terms(cursor: Cursor) -> tuple[Term, ...]:
    """Parse one or more terms, up to the next symbol that cannot start one."""
    found = term(cursor)
    while cursor.next.kind in ("name", "number") or cursor.next.word in ("(", "+", "-", ","):
        found += term(cursor)
    return tuple(found)


def as_name(node: Node, role: str) -> Name:
    if not isinstance(node, Name):
        raise node.at.error(f"{role} must be a plain name")
    return node
