"""Ranges of names, such as `q1_w:q4_w`."""

import re
from dataclasses import replace

from facsem.language.syntax import Call, Name, Node, Operation, Range
from facsem.language.text import Text

LONGEST_RANGE = 100_000


def _differing_runs(first: str, last: str) -> list[int] | None:
    """Split two names at their numbers, and return the positions of those that differ.

    Return None if the names differ in anything else.
    """
    a, b = re.split("([0-9]+)", first.lower()), re.split("([0-9]+)", last.lower())
    if len(a) == 1 or a[::2] != b[::2]:
        return None
    return [i for i in range(1, len(a), 2) if a[i] != b[i]]


def share_stem(first: str, last: str) -> bool:
    """Return whether two names differ only in their numbers, as `x1` and `x5` do."""
    return _differing_runs(first, last) is not None


def count_between(first: str, last: str, at: Text) -> range:
    """Return the whole numbers from `first` to `last`, both included."""
    if max(len(first), len(last)) > 15 or int(last) - int(first) >= LONGEST_RANGE:
        raise at.error(f"a range may have up to {LONGEST_RANGE:,} members; shorten it")
    if int(first) > int(last):
        raise at.error("this range runs downwards; put the lower end first")
    at.spend(int(last) + 1 - int(first))
    return range(int(first), int(last) + 1)


def names_between(first: str, last: str, at: Text) -> tuple[Name, ...]:
    runs = _differing_runs(first, last)
    if runs is None or len(runs) > 1:
        raise at.error(
            f"the ends of the range '{first}:{last}' must differ in one number only, as in "
            "'x1:x5'; list the names instead, or write a product as 'a*b'"
        )
    if not runs:
        return (Name(at, first),)
    parts, place = re.split("([0-9]+)", first), runs[0]
    low, high = parts[place], re.split("([0-9]+)", last)[place]
    before, after = "".join(parts[:place]), "".join(parts[place + 1 :])
    width = len(low) if low.startswith("0") else 0
    numbers = count_between(low, high, at)
    at.spend(characters=len(numbers) * len(before + after))
    return tuple(Name(at, f"{before}{i:0{width}}{after}") for i in numbers)


def expand_range(node: Node) -> list[Node]:
    """Return a copy of an expression for each member of the range in it."""
    if isinstance(node, Range):
        return list(node.names)
    if not isinstance(node, Operation | Call):
        return [node]
    choices = [expand_range(operand) for operand in node.operands]
    count = max(map(len, choices), default=1)
    if sum(len(choice) > 1 for choice in choices) > 1:
        raise node.at.error("a term may hold one range only; write a loop for more")
    node.at.spend((count - 1) * len(choices))
    return [
        replace(node, operands=tuple(choice[i % len(choice)] for choice in choices))
        for i in range(count)
    ]


def paired(left: Node, right: Node) -> list[tuple[Node, Node]]:
    """Pair two ranges member by member, or a single expression with each member of a range."""
    lefts, rights = expand_range(left), expand_range(right)
    if len(lefts) != len(rights) and 1 not in (len(lefts), len(rights)):
        raise right.at.error(
            f"{len(rights)} names cannot be paired with {len(lefts)}; give one, or as many"
        )
    count = max(len(lefts), len(rights))
    left.at.spend(count - 1)
    return [(lefts[i % len(lefts)], rights[i % len(rights)]) for i in range(count)]


def single(node: Node) -> Node:
    """Return an expression that holds no range, or raise."""
    first, *others = expand_range(node)
    if others:
        raise node.at.error("a range cannot stand here; write 'x1:+:x5' for a sum")
    return first
