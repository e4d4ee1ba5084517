"""The nodes of a script's syntax tree, with ranges and loops already expanded.

The field `at` is a node's place in the script, which error messages point to.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from facsem.language.text import Text

TIME_STEP = re.compile(
    r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:(week|day|hour|minute|second)s?)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Number:
    at: Text
    value: float


@dataclass(frozen=True)
class Name:
    at: Text
    word: str  # as written
    level: Name | None = None  # the cluster identifier in `y[id]`, or the group in `b[boys]`

    @property
    def key(self) -> str:
        return self.word.lower()


@dataclass(frozen=True)
class Operation:
    """An operator such as `+`, `neg` or `:+:`, on its operands."""

    at: Text
    operator: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Call:
    at: Text
    function: Name
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Range:
    """A range such as `a1:a3`. The statement's parser expands it, so no finished tree has one."""

    at: Text
    names: tuple[Name, ...]


Node = Number | Name | Operation | Call | Range


@dataclass(frozen=True)
class Term:
    value: Node
    modifier: Node | None = None  # what follows `@`
    level: Name | None = None  # the cluster identifier in `1[id]`


@dataclass(frozen=True)
class Regression:
    at: Text
    outcome: Node
    terms: tuple[Term, ...]
    random: tuple[Term, ...] | None = None  # what follows the bar
    heading: str = ""


@dataclass(frozen=True)
class Loadings:
    at: Text
    sources: tuple[Term, ...]
    targets: tuple[Term, ...]
    heading: str = ""
    rule: tuple[Node, ...] = ()  # what follows the bar: a rotation, or a prior of cross-loadings


@dataclass(frozen=True)
class Covariance:
    """One pair of a `~~` statement. A variable paired with itself stands for its variance."""

    at: Text
    left: Name
    right: Name
    modifier: Node | None = None
    heading: str = ""


@dataclass(frozen=True)
class Thresholds:
    at: Text
    variable: Name
    terms: tuple[Term, ...]
    heading: str = ""


@dataclass(frozen=True)
class Assignment:
    at: Text
    name: Name
    value: Node
    heading: str = ""


ModelStatement = Regression | Loadings | Covariance | Thresholds | Assignment


def outcomes_of(statement: ModelStatement) -> list[Node]:
    match statement:
        case Regression():
            return [statement.outcome]
        case Loadings():
            return [target.value for target in statement.targets]
        case Covariance():
            return [statement.left, statement.right]
        case Thresholds():
            return [statement.variable]
    return []


@dataclass(frozen=True)
class PriorStatement:
    at: Text
    names: tuple[Name, ...]
    distribution: Call


@dataclass(frozen=True)
class Constraint:
    """An equality or an inequality in PARAMETERS."""

    at: Text
    left: Node
    operator: str
    right: Node

    @property
    def text(self) -> str:
        return f"{spell(self.left)} {self.operator} {spell(self.right)}"


@dataclass(frozen=True)
class Simple:
    at: Text
    focal: Node
    moderators: tuple[Term, ...]


@dataclass(frozen=True)
class Equality:
    at: Text
    left: Node
    right: Node


@dataclass(frozen=True)
class Listed:
    """A member of a list, with its group (`id = u v`) or its reference category (`g(2)`)."""

    name: Name
    group: Name | None = None
    reference: Text | None = None


CENSORED = "censored"  # the command whose declarations go with any continuous family


@dataclass(frozen=True)
class Declaration:
    """An entry under CENSORED, or under a family's command: `y`, or `y = expression`."""

    command: str
    name: Name
    value: Node | None = None


@dataclass(frozen=True)
class Equal:
    """An entry of EQUAL: a label, a kind of parameter, or a statement that names parameters."""

    what: Name | Regression | Loadings | Covariance | Thresholds
    is_exception: bool = False


@dataclass
class Script:
    """A parsed script. `commands` maps each command that it uses to its first place in the text."""

    commands: dict[str, Text] = field(default_factory=dict)
    lists: dict[str, list[Listed]] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    words: dict[str, Text] = field(default_factory=dict)  # of the commands with one value
    moments: list[dict[str, Text]] = field(default_factory=list)  # that DATA gives, by group
    options: dict[str, Text] = field(default_factory=dict)
    saves: dict[str, Text] = field(default_factory=dict)
    transforms: list[Assignment] = field(default_factory=list)
    filters: list[Node] = field(default_factory=list)
    model: list[ModelStatement] = field(default_factory=list)
    sections: list[tuple[Text, list[ModelStatement]]] = field(default_factory=list)  # by group
    equals: list[Equal] = field(default_factory=list)
    tight_headings: list[Name] = field(default_factory=list)  # `a1:b3` may be a faulty range
    parameters: list[Assignment | PriorStatement | Constraint] = field(default_factory=list)
    simple: list[Simple] = field(default_factory=list)
    wald_tests: list[list[Equality | Regression]] = field(default_factory=list)
    random_effects: list[tuple[Name, Simple]] = field(default_factory=list)
    simulation: list[Assignment | Covariance] = field(default_factory=list)
    declarations: list[Declaration] = field(default_factory=list)
    has_plain_arrows: bool = False  # whether a manifest variable left of `->` gets no equation

    def names(self, command: str) -> list[Name]:
        return [member.name for member in self.lists.get(command, [])]

    @property
    def time_step(self) -> tuple[float | None, str]:
        """The step of the time grid, as in `TIMEID: hour(3);`, and for dates its unit."""
        steps = (each.reference for each in self.lists.get("timeid", []))
        found = next((TIME_STEP.fullmatch(each.text) for each in steps if each), None)
        return (float(found[1]), (found[2] or "").lower()) if found else (None, "")

    @property
    def has_blimp_defaults(self) -> bool:
        return "defaults" in self.words and self.words["defaults"].text.lower() == "blimp"


def names_in(thing: object) -> Iterator[Name]:
    """Yield every name in a syntax tree, or in a list of trees."""
    if isinstance(thing, Name):
        yield thing
    elif isinstance(thing, list | tuple):
        for member in thing:
            yield from names_in(member)
    elif type(thing).__module__ == __name__:
        yield from names_in(list(vars(thing).values()))


_POWERS = {"or": 1, "and": 2, "+": 4, "-": 4, "*": 5, "/": 5, "neg": 6, "^": 7}
_COMPARISON_POWER, _ATOM_POWER = 3, 8


def binding_power(operator: str) -> int:
    """Return an operator's precedence. A higher one binds more tightly."""
    return _ATOM_POWER if operator == ":+:" else _POWERS.get(operator, _COMPARISON_POWER)


def spell(node: Node, within: int = 0) -> str:
    """Write an expression as text, with only the parentheses that it needs."""
    if isinstance(node, Name):
        return node.word + (f"[{node.level.word}]" if node.level else "")
    if isinstance(node, Call):
        return f"{node.function.word}({','.join(map(spell, node.operands))})"
    if not isinstance(node, Operation):
        return node.at.text
    power, (first, *rest) = binding_power(node.operator), node.operands
    if node.operator == ":+:":
        return f"{spell(first)}:+:{spell(node.operands[-1])}"
    if node.operator == "neg":
        text = "-" + spell(first, power)
    else:
        joint = f" {node.operator} " if node.operator.isalpha() else node.operator
        first_text = spell(first, power + (node.operator == "^"))
        text = joint.join([first_text, *(spell(operand, power + 1) for operand in rest)])
    return f"({text})" if power < within else text
