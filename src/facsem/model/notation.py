"""How the fit of a translated script is reported in the terms of the text that it came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from facsem.data.categories import spell_number


class Source(NamedTuple):
    """A row of the estimates table. `group` is the group's value as text, or empty."""

    group: str
    outcome: str
    kind: str
    term: str


class NotationRow(NamedTuple):
    """A row of the parameter table, with a formula in place of its estimates."""

    lhs: str
    op: str
    rhs: str
    group: str
    level: str
    label: str
    free: bool
    formula: str


@dataclass(frozen=True)
class Notation:
    """Formulas are expressions as a script writes them, in the sources and the definitions.

    It is all text, so that a saved fit keeps it, and needs no translator when it is loaded.
    """

    program: str
    script: str  # whole, with its comments
    aliases: Mapping[str, str]  # the script's names for the columns whose own it cannot use
    sources: Mapping[str, Source]
    definitions: Sequence[tuple[str, str]]  # each name and its formula, after those that it uses
    rows: Sequence[NotationRow]

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> Notation:
        """Rebuild one from its fields as plain lists and dicts."""
        sources = {name: Source(*each) for name, each in tree["sources"].items()}
        rows = [NotationRow(*each) for each in tree["rows"]]
        return cls(**{**tree, "sources": sources, "rows": rows})


def group_name(value: object) -> str:
    """Return a group's value as text, which is empty if there are no groups."""
    return "" if value is None else spell_number(value) if isinstance(value, float) else str(value)
