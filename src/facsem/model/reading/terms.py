"""The terms on the right side of an equation, collected from all its statements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from facsem.algebra.expressions import ONE, ZERO, Expr, unnamed
from facsem.language import syntax
from facsem.language.syntax import Name, Node, Number, Operation, binding_power, spell
from facsem.model.reading.catalog import Remarks
from facsem.model.reading.scope import Scope
from facsem.model.structure import Term, Variable


def label_of(modifier: Node | None) -> str:
    return modifier.word if isinstance(modifier, Name) else ""


def merged(old: Node | None, new: Node | None, what: str, remarks: Remarks) -> Node | None:
    """Return the first of two modifiers of one parameter, and warn if they differ."""
    if old and new and spell(old).lower() != spell(new).lower():
        remarks.warn(f"{what} is given both @{spell(old)} and @{spell(new)}; the first one holds.")
    return old or new


def term_values(node: Node, scope: Scope) -> list[tuple[str, Expr]]:
    """Return a term's columns with their names. A nominal factor gives one for each dummy code."""
    if isinstance(node, Number) or (isinstance(node, Name) and node.key == "intercept"):
        if isinstance(node, Number) and node.value != 1:
            raise node.at.error("the only number that is a term is 1; '1@0' removes the intercept")
        if isinstance(node, Name):
            _refuse_own_intercept(node, scope)
        return [("intercept", ONE)]
    if codes := scope.by_dummy_code(node):
        return [(_name(each, scope), scope.expression(each)) for each in codes]
    if variable := scope.variable(node):
        return list(variable.regressors().items())
    if isinstance(node, Operation) and node.operator == "*":
        left, right = (_factor_values(operand, scope) for operand in node.operands)
        return [(f"{a}*{b}", x * y) for a, x in left for b, y in right]
    value = scope.name(node) if isinstance(node, Name) else scope.expression(node)
    return [(_name(node, scope), value)]


def _refuse_own_intercept(name: Name, scope: Scope) -> None:
    """Refuse a variable named `intercept`, which the keyword would hide, unless it is all ones."""
    catalog = scope.catalog
    if name.key in scope.definitions.statements:
        what = "definition"
    elif name.key in catalog.latents:
        what = "latent"
    elif (found := catalog.dataset.find(name.word)) and catalog.dataset.labels(found).ne(1).any():
        what = "column"
    else:
        return
    raise name.at.error(
        f"as a term, '{name.word}' means the constant 1, but it is also the name of a {what}; "
        f"rename the {what}, or write 1 for the constant"
    )


def _name(node: Node, scope: Scope, within: int = 0) -> str:
    """Spell a term. A cluster mean keeps its `[id]` only if there are two levels of clusters."""
    text = spell(node, within)
    return text if len(scope.catalog.design.levels) > 2 else re.sub(r"(?<=mean)\[.*?\]", "", text)


def _factor_values(node: Node, scope: Scope) -> list[tuple[str, Expr]]:
    is_product = isinstance(node, Operation) and node.operator == "*"
    if is_product or scope.variable(node) or scope.by_dummy_code(node):
        return term_values(node, scope)
    return [(_name(node, scope, binding_power("*")), scope.expression(node))]


@dataclass
class TermList:
    """The terms of one equation, whose name is `owner`."""

    owner: str
    scope: Scope
    # By written value and the variable after `@`: the term's name, and its other modifier.
    entries: dict[tuple[Expr, Expr | None], tuple[str, Node | None]] = field(default_factory=dict)
    first_loadings: list[Expr] = field(default_factory=list)
    bar: list[syntax.Term] = field(default_factory=list)  # what follows `|`
    effects: set[Expr] = field(default_factory=set)

    def add(self, node: Node, modifier: Node | None) -> None:
        values, remarks = term_values(node, self.scope), self.scope.catalog.remarks
        factor = self.scope.expression(modifier) if modifier else ONE
        if modifier and not factor.by_row and factor.varies and len(values) > 1:
            raise modifier.at.error(
                f"one label cannot name {len(values)} coefficients; write each dummy code with "
                f"its own, as in '{values[0][0]}@{spell(modifier)}'"
            )
        for name, value in values:
            if modifier and factor.by_row:
                self._note_offset(modifier)
                text = spell(modifier, binding_power("*"))
                name = f"({name})" if value.op == "add" else name
                self.entries[value, factor] = (text if value is ONE else f"{name}*{text}", None)
            else:
                name, old = self.entries.get((value, None), (name, None))
                what = f"The term '{name}' of '{self.owner}'"
                self.entries[value, None] = (name, merged(old, modifier, what, remarks))

    def _note_offset(self, modifier: Node) -> None:
        if (variable := self.scope.variable(modifier)) and not variable.is_latent:
            self.scope.catalog.remarks.warn(
                f"'@{variable.name}' names a column of the data, so it is an offset: it multiplies "
                "its term, with a coefficient of 1. If a label was meant, choose another name."
            )

    def add_free(self, name: str, value: Expr) -> None:
        self.entries.setdefault((value, None), (name, None))

    def add_effect(self, value: Expr, effect: Variable) -> None:
        self.entries[value, effect.column] = (effect.name, None)
        self.effects.add(effect.column)

    def terms(self, free_intercept: bool) -> tuple[Term, ...]:
        """Return the terms with their coefficients, the intercept first."""
        return tuple(sorted(self._terms(free_intercept), key=lambda term: term.value is not ONE))

    def _terms(self, free_intercept: bool) -> Iterator[Term]:
        if not any(value is ONE and factor not in self.effects for value, factor in self.entries):
            coefficient = (
                self.scope.catalog.parameter(f"{self.owner} ~ 1") if free_intercept else ZERO
            )
            yield Term("intercept", coefficient, ONE, ONE)
        for (value, factor), (name, modifier) in self.entries.items():
            if factor is not None or (modifier is None and value in self.first_loadings):
                coefficient = ONE
            elif modifier is None:
                coefficient = self.scope.catalog.parameter(
                    f"{self.owner} ~ {'1' if value is ONE else name}"
                )
            else:
                coefficient = unnamed(self.scope.expression(modifier))
                if coefficient.op == "constant" and not abs(coefficient.key) < 1e200:
                    raise modifier.at.error("a fixed coefficient must be a finite number")
            written = value if factor is None else value * factor
            yield Term(
                name,
                coefficient,
                unnamed(written),
                written,
                label_of(modifier),
                factor,
                factor in self.effects,
            )
