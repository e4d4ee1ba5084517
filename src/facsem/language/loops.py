"""Loops, such as `{ i in 1:3 } : y[i] ~ x;`, which repeat a statement as text."""

import itertools
import math
import re
from collections.abc import Iterator

from facsem.language.expressions import expression
from facsem.language.ranges import count_between, names_between
from facsem.language.syntax import Name, Node, Number, Operation
from facsem.language.text import Edit, Text
from facsem.language.tokens import NAME, WORD_PART, Cursor

MOST_REPEATS = 20_000
_START = re.compile(rf"\{{\s*{NAME}\s+in\b", re.IGNORECASE)
_INDEX = re.compile(rf"({NAME})\s+in\s+(?=\S)", re.IGNORECASE)
_VALUE = re.compile(rf"(-?{WORD_PART}+)(?:\s*:\s*(-?{WORD_PART}+))?|\S")
_WHOLE = re.compile("-?[0-9]+")


def unroll(statement: Text, repeats: int = 1) -> Iterator[Text]:
    """Yield the statements that a loop stands for, or else the statement itself.

    `repeats` counts the iterations of the enclosing loops.
    """
    if not _START.match(statement.text):
        yield statement
        return
    header = re.match(r"\{([^{}]*)\}\s*:", statement.text)
    if not header:
        raise statement.cut(0, 1).error("write a loop as '{ i in 1:3 } : statement;'")
    indices = dict(map(_index, statement.cut(*header.span(1)).split(",")))
    # A loop of one turn counts as two, which bounds the depth of nesting too.
    turns = math.prod(map(len, indices.values()))
    repeats *= max(2, turns)
    if repeats > MOST_REPEATS:
        raise statement.error(f"loops may repeat a statement up to {MOST_REPEATS:,} times")
    body = statement.cut(header.end()).strip()
    statement.spend(turns * len(indices), turns * len(body.text))
    for values in itertools.product(*indices.values()):
        yield from unroll(_filled(body, dict(zip(indices, values, strict=True))), repeats)


def _index(text: Text) -> tuple[str, list[str]]:
    """Parse `i in 1:3` into the index's name and its values."""
    start = _INDEX.match(text.text)
    if not start:
        raise text.error("write a loop's index as 'i in 1:3' or 's in p q'")
    values: list[str] = []
    for found in _VALUE.finditer(text.text, start.end()):
        at, (first, last) = text.cut(*found.span()), found.groups()
        if first is None:
            raise at.error("a loop's values are words, whole numbers or ranges of them")
        if last is None:
            values.append(first)
        elif _WHOLE.fullmatch(first) and _WHOLE.fullmatch(last):
            width = len(first) if first.startswith("0") else 0
            values += [f"{i:0{width}}" for i in count_between(first, last, at)]
        else:
            values += [member.word for member in names_between(first, last, at)]
    return start[1].lower(), values


def _filled(body: Text, values: dict[str, str]) -> Text:
    """Replace each bracket of a loop's body, such as `[i]` or `[i-1]`, by its value."""
    edits: list[Edit] = []
    for found in re.finditer(r"\[([^\[\]]*)\]", body.text):
        inside = found[1].strip().lower()
        if inside in values:
            edits.append((*found.span(), values[inside]))
        elif (words := set(re.findall(NAME, inside))) and words <= values.keys():
            cursor = Cursor(body.cut(*found.span(1)).strip())
            number = _arithmetic(expression(cursor), values)
            cursor.finish()
            edits.append((*found.span(), str(number)))
        else:  # an inner loop will fill in the other indices
            inner = re.compile(NAME).finditer(body.text, *found.span(1))
            edits += [(*w.span(), values[w[0].lower()]) for w in inner if w[0].lower() in values]
    body.spend(characters=sum(len(new) for _, _, new in edits))
    return body.edited(edits)


def _arithmetic(node: Node, values: dict[str, str]) -> int:
    written = values.get(node.key, "") if isinstance(node, Name) else node.at.text
    if isinstance(node, Name | Number) and _WHOLE.fullmatch(written) and len(written) < 16:
        return int(written)
    if isinstance(node, Operation):
        first, *rest = (_arithmetic(operand, values) for operand in node.operands)
        if node.operator in ("+", "-", "neg"):
            return {"+": first + sum(rest), "-": first - sum(rest), "neg": -first}[node.operator]
        if node.operator == "*" and abs(first * rest[0]) < 10**15:
            return first * rest[0]
        if node.operator == "/" and rest[0] and first % rest[0] == 0:
            return first // rest[0]
        if node.operator == "^" and 0 <= rest[0] < 16 and abs(first) < 2**32:
            return int(first ** rest[0])
    raise node.at.error("brackets in a loop take arithmetic on whole numbers, such as [i-1]")
