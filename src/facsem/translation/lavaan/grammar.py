"""A model's text as its blocks of parameters, and its constraints and definitions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

from facsem.errors import ScriptError
from facsem.language.commands import LONGEST_SCRIPT
from facsem.language.syntax import Node
from facsem.language.text import Text
from facsem.translation.lavaan.expressions import parse
from facsem.translation.lavaan.terms import Modifier, Term, terms
from facsem.translation.parameters import Operator

# In the order in which a line is searched for them. lavaan allows blanks anywhere.
_OPERATORS = [
    re.compile(" *".join(map(re.escape, each)) + "=?" * (each in "<>"))
    for each in ("=~", "<~", "~*~", "~~", "~", ":=", "==", "<", ">", "|", "%")
]
_UNSUPPORTED = {
    "<~": "composites, '<~', are not supported yet; regress the outcomes on the causes themselves",
    "%": "group weights, '%', are not supported",
}
_HEADING = re.compile(r"(group|level|block|class)\s*:(?!\s*=)\s*(.*)", re.IGNORECASE)
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")


@dataclass(frozen=True)
class Written:
    """A parameter as the user wrote it."""

    lhs: str
    op: Operator
    rhs: str
    at: Text
    lhs_at: Text
    modifiers: dict[str, Modifier]
    efa: str = ""  # the name of its block, if it is an exploratory loading


@dataclass(frozen=True)
class Formula:
    """A constraint or a definition."""

    left: Node
    op: str
    right: Node
    at: Text


Key = tuple[str, str, str]
Heading = tuple[str, str]  # what follows `group:` and `level:`, or else nothing


def key_of(lhs: str, op: str, rhs: str) -> Key:
    """Return what identifies a parameter, in whatever order a covariance or a product is."""
    rhs = ":".join(sorted(rhs.split(":")))
    return (rhs, op, lhs) if op == "~~" and rhs < lhs else (lhs, op, rhs)


@dataclass
class Syntax:
    blocks: dict[Heading, dict[Key, Written]] = field(default_factory=dict)
    headings: dict[tuple[str, str], Text] = field(default_factory=dict)  # by kind and value
    formulas: list[Formula] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _operator(text: Text) -> re.Match[str] | None:
    plain = _QUOTED.sub(lambda found: "_" * len(found[0]), text.text.replace("\t", " "))
    return next(filter(None, (each.search(plain) for each in _OPERATORS)), None)


def _statements(text: Text) -> Iterator[Text]:
    """Yield the statements. A line with no operator goes on from the one before it."""
    spans: list[list[int]] = []
    is_open = is_heading = False  # whether the last statement still lacks its operator
    for found in re.finditer(r"[^\s;][^\n;]*", text.text):
        line = text.cut(*found.span()).strip()
        runs_on = bool(spans) and text.text[: spans[-1][1]].endswith("+")
        has_operator, follows_heading = bool(_operator(line)), is_heading
        is_heading = bool(_HEADING.fullmatch(line.text)) and not runs_on
        starts = has_operator or is_heading or line.text.startswith("efa(") or follows_heading
        if not spans or (starts and not (is_open and runs_on)):
            spans.append([found.start(), 0])
            is_open = True
        spans[-1][1], is_open = found.start() + len(line.text), is_open and not has_operator
    return (text.cut(*span) for span in spans)


def _parameters(left: Term, op: str, right: Term) -> Written:
    for term in (x for x in (right, left) if "efa" in x.modifiers and (x is right or op != "=~")):
        raise term.at.error("efa() stands before a factor, on the left of '=~'")
    if left.modifiers.keys() - {"efa"} or not left.name:
        raise left.at.error("only variables stand on the left; put a modifier on the right")
    for term, is_allowed in ((left, False), (right, op == "~")):
        if ":" in term.name and not is_allowed:
            raise term.at.error(
                "a product can only predict; it is computed from its variables, so it needs no "
                "variance, covariance or mean of its own"
            )
    rhs = right.name
    if op == "=~" and right.at.text == "0":  # a phantom, as lavaan lists it
        rhs = left.name
    elif not rhs and op != "~":
        raise right.at.error(f"expected a variable after '{op}'")
    elif op == "=~" and rhs == left.name:
        raise right.at.error(f"'{rhs}' cannot be measured by itself")
    elif op == "~*~" and rhs != left.name:
        raise right.at.error(f"a scale factor is written '{left.name} ~*~ {left.name}'")
    elif op == "|" and not re.fullmatch("t[1-9][0-9]{0,2}", rhs):
        raise right.at.error("thresholds are called t1, t2 and so on")
    operator = cast(Operator, op if rhs else "~1")
    efa = str(left.modifiers["efa"].values[0]) if left.modifiers else ""
    return Written(left.name, operator, rhs, right.at, left.at, right.modifiers, efa)


def _add(syntax: Syntax, heading: Heading, new: Written) -> None:
    block, name = syntax.blocks.setdefault(heading, {}), f"{new.lhs} {new.op} {new.rhs}".strip()
    old = block.setdefault(key_of(new.lhs, new.op, new.rhs), new)
    mirror = {"=~": "~", "~": "=~"}.get(new.op)
    if mirror and (new.rhs, mirror, new.lhs) in block and new.lhs != new.rhs:
        raise new.at.error(f"'{name}' is the path '{new.rhs} {mirror} {new.lhs}' again; keep one")
    if old is not new and new.op != "~~":
        raise new.at.error(f"'{name}' is written twice; put all its modifiers in one statement")
    if new.modifiers and new.modifiers != old.modifiers:
        syntax.warnings.append(f"'{name}' is written twice. As in lavaan, the first one holds.")


def _after_heading(syntax: Syntax, heading: Heading, text: Text) -> Heading:
    found = _HEADING.fullmatch(text.text)
    assert found
    kind, value = found[1].lower(), found[2].strip("\"'")
    if kind not in ("group", "level"):
        raise text.error(f"'{kind}:' blocks are not supported; there are 'group:' and 'level:'")
    if not value or _operator(text):
        raise text.error(f"write a block's heading on a line of its own, as in '{kind}: 1'")
    if heading in syntax.blocks and not heading[kind == "level"]:
        raise text.error(f"some parameters stand before the first '{kind}:'; move them after it")
    syntax.headings.setdefault((kind, value), text)
    return (value, "") if kind == "group" else (heading[0], value)


def read(model: object) -> Syntax:
    if isinstance(model, list | tuple) and all(isinstance(each, str) for each in model):
        model = "\n".join(model)
    if not isinstance(model, str) or len(model) > LONGEST_SCRIPT:
        raise ScriptError(
            f"the model is text of up to {LONGEST_SCRIPT:,} characters, such as 'f =~ a + b + c'"
        )
    text, syntax, heading = Text.of(model, "model"), Syntax(), ("", "")
    text = text.edited([(*found.span(), " ") for found in re.finditer("!.*", text.text)])
    for statement in _statements(text):
        if _HEADING.fullmatch(statement.text):
            heading = _after_heading(syntax, heading, statement)
            continue
        if not (found := _operator(statement)):
            raise statement.error("expected an operator, such as '=~', '~', '~~' or ':='")
        op = found[0].replace(" ", "")
        if op in _UNSUPPORTED:
            raise statement.cut(*found.span()).error(_UNSUPPORTED[op])
        if re.search("->|@", statement.text):
            raise statement.error("this is facsem's own syntax, which facsem.fit takes")
        left, right = parse(statement.cut(0, found.start())), parse(statement.cut(found.end()))
        if op in ("=~", "~*~", "~~", "~", "|"):
            for pair in ((a, op, b) for a in terms(left) for b in terms(right)):
                statement.spend(1)
                _add(syntax, heading, _parameters(*pair))
        else:
            syntax.formulas.append(Formula(left, op[0] if op[0] in "<>" else op, right, statement))
    if not syntax.blocks:
        raise ScriptError("the model has no parameters; give it a line such as 'f =~ a + b + c'")
    return syntax
