"""What the names in MODEL stand for."""

import re
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    evaluate,
    leaves,
    named,
    substitute,
    unnamed,
    walk,
)
from facsem.arrays import Vector
from facsem.data.cells import folded
from facsem.errors import listed
from facsem.language.syntax import (
    Assignment,
    Call,
    Name,
    Node,
    Operation,
    Script,
    names_in,
)
from facsem.model.reading.catalog import Catalog
from facsem.model.reading.comparisons import EQUALITIES, INEQUALITIES, in_own_codes
from facsem.model.reading.labels import VARIANCE_SUFFIXES, Assignments, Labels
from facsem.model.reading.preparation import unknown_variable
from facsem.model.reading.rows import LAG
from facsem.model.reading.translation import Translator
from facsem.model.reading.two_part import GATE_SUFFIXES
from facsem.model.structure import Variable

LONGEST_LAG = 50
_LAG_OR_MEAN = re.compile(r"(.+)\.(lag[0-9]{0,3}|mean)", re.IGNORECASE)


class Scope(Translator):
    """The scope of MODEL: definitions, then variables, then labels, then names with a suffix."""

    def __init__(self, script: Script, catalog: Catalog, groups: list[Labels]) -> None:
        self.catalog, self.labels = catalog, Labels(script, catalog, groups)
        statements = [each for each in script.model if isinstance(each, Assignment)]
        self.definitions = Assignments(statements, self)
        self.effect_names: dict[tuple[str, Expr, int], Name] = {}  # by outcome, term and level
        for name in (statement.name for statement in statements):
            if name.key in catalog.latents:
                raise name.at.error(f"'{name.word}' is a latent; give it an equation with '~'")
            if catalog.has(name.word):
                catalog.remarks.warn(f"The definition '{name.word}' hides the column of that name.")

    def variable(self, node: Node) -> Variable | None:
        """Return the variable that the node names, or None if the node is anything else."""
        if (
            not isinstance(node, Name)
            or node.key in self.definitions.statements
            or not self.catalog.has(node.word)
        ):
            return None
        variable = self.catalog.variable(node)
        return self._random_intercept(variable, node) if node.level else variable

    def _random_intercept(self, variable: Variable, name: Name) -> Variable:
        level = self.catalog.above(variable.level, name)
        own_name = self.effect_names.get((folded(variable.name), ONE, level))
        return (
            self.catalog.variable(own_name)
            if own_name
            else self.catalog.effect(variable.name, "intercept", level)
        )

    def name(self, name: Name) -> Expr:
        if name.key in self.definitions.statements:
            word = self.definitions.statements[name.key].name.word
            value = self.definitions.value(name)
            return named(word, value) if value.by_row else value
        if variable := self.variable(name):
            if variable.is_nominal:
                raise name.at.error(
                    f"'{name.word}' is NOMINAL, so its codes cannot be computed with; use its "
                    f"dummy codes: {listed([*variable.dummy_codes()])}"
                )
            return variable.value
        return self.labels.name(name) if self.labels.has(name.key) else self._suffixed(name)

    def split_suffix(self, name: Name) -> tuple[Variable, str]:
        """Split a dotted name into the longest leading part that is a variable, and the rest."""
        dots = [i for i, letter in enumerate(name.word) if letter == "."]
        cut = next((i for i in reversed(dots) if self.catalog.has(name.word[:i])), None)
        if cut is None:
            known = [*self.labels.words, *(each.word for each in self.catalog.latents.values())]
            known += [each.name.word for each in self.definitions.statements.values()]
            raise unknown_variable(name, self.catalog.dataset, known)
        return self.catalog.variable(Name(name.at, name.word[:cut])), name.word[cut + 1 :]

    def by_dummy_code(self, node: Node) -> list[Name]:
        """Expand `g.lag` or `g.mean` of a nominal `g` into `g.2.lag`, `g.3.lag` and so on."""
        if not isinstance(node, Name) or not (found := _LAG_OR_MEAN.fullmatch(node.word)):
            return []
        if node.key in self.definitions.statements or self.catalog.has(node.word):
            return []
        variable = self.variable(Name(node.at, found[1]))
        codes = variable.dummy_codes() if variable and variable.is_nominal else {}
        return [replace(node, word=f"{code}.{found[2]}") for code in codes]

    def _suffixed(self, name: Name) -> Expr:
        if self.catalog.membership.lacks(name.word):
            return ZERO
        if found := LAG.fullmatch(name.word):
            return self._lagged(Name(name.at, found[1]), int(found[2] or 1))
        variable, suffix = self.split_suffix(name)
        if suffix.lower() == "mean":
            return self.catalog.cluster_mean(variable, name)
        if variable.is_nominal:
            codes, (stem, _, last) = [*variable.dummy_codes(0).values()], suffix.rpartition(".")
            if (k := variable.levels.find(suffix)) is not None:
                return codes[k]
            if last.lower() == "mean" and (k := variable.levels.find(stem)) is not None:
                return self.catalog.cluster_mean(variable, name, codes[k])
        if suffix.lower() == "latent" and variable.is_ordinal:
            if variable.name in self.catalog.fixed:
                raise name.at.error(f"'{variable.name}' is FIXED, so it has no latent response")
            return variable.response()
        raise name.at.error(_faulty_suffix(variable, suffix))

    def _lagged(self, name: Name, order: int) -> Expr:
        value = self.name(name)
        if value.level:
            raise name.at.error(
                f"'{name.word}' does not change over the occasions, so it has no lag"
            )
        if not 1 <= order <= LONGEST_LAG:
            raise name.at.error(f"the order of a lag is from 1 to {LONGEST_LAG}")
        if name.key not in self.definitions.statements:
            return self.catalog.lag(value, name.word, order)
        parts = walk(
            [value],
            lambda each: each.op == "named" and each.key.lower() not in self.definitions.statements,
        )
        own = [
            p
            for p in parts
            if not p.level
            and p.op in ("column", "named")
            and str(p.key).lower() not in self.definitions.statements
        ]
        return substitute(
            value, {each: self.catalog.lag(each, str(each.key), order) for each in own}
        )

    def operands(self, node: Operation | Call) -> list[Expr]:
        if not (isinstance(node, Operation) and node.operator in (*EQUALITIES, *INEQUALITIES)):
            return super().operands(node)
        # A nominal variable's code may be tested for equality, though not computed with.
        variables = [
            self.variable(x) if node.operator in EQUALITIES else None for x in node.operands
        ]
        values = [
            variable.value if variable else self.expression(operand)
            for variable, operand in zip(variables, node.operands, strict=True)
        ]
        return in_own_codes(node, values, self.catalog)

    def warn_of_unused_definitions(self, script: Script) -> None:
        parts = [each.value if isinstance(each, Assignment) else each for each in script.model]
        names = names_in([parts, script.simple, script.wald_tests, script.random_effects])
        used = {key for name in names for key in (name.key, re.sub(r"(\.lag\d*)+$", "", name.key))}
        statements = self.definitions.statements
        if unused := [repr(statements[key].name.word) for key in statements if key not in used]:
            self.catalog.remarks.warn(
                f"MODEL defines {listed(unused)}, which nothing uses. A definition there is only "
                "shorthand; to have a function of the labels reported, put it under PARAMETERS."
            )

    def observed(self, node: Node) -> Vector:
        value = unnamed(self.expression(node))
        data = {variable.column: variable.values for variable in self.catalog.known.values()}
        if value.varies or any(each not in data for each in leaves("column", value)):
            raise node.at.error("a statistic takes an expression of the data alone")
        return np.atleast_1d(evaluate(value, data))

    def summarized(self, node: Node) -> Vector:
        """Take all groups' rows, or `x - mean(x)` would hide the differences between groups."""
        own, value = self.observed(node), unnamed(self.expression(node))
        pooled = self.catalog.membership.pooled_values(self.catalog.known.values(), value)
        return own if pooled is None else pooled

    def missingness(self, node: Call) -> Expr:
        return self.labels.missingness(node)


def _faulty_suffix(variable: Variable, suffix: str) -> str:
    word = suffix.lower()
    if word == "latent":
        return f"only an ORDINAL variable has a latent response, and '{variable.name}' is not one"
    if word in GATE_SUFFIXES and variable.gate:
        return f"the first part of '{variable.name}' is called '{variable.gate.name}'"
    if word in GATE_SUFFIXES:
        return f"declare '{variable.name}' TWOPART to use this suffix"
    if word == "zero" and variable.is_count:
        return "'.zero' names an equation of an INFLATED count, and stands only left of '~'"
    if word == "missing":
        return f"'{variable.name}' is a latent, which is always missing"
    if word in VARIANCE_SUFFIXES:
        return f"'.{word}' belongs in PARAMETERS"
    if variable.is_nominal:
        return f"'{variable.name}' has no category {suffix}; it has {listed(variable.levels.names)}"
    return f"unknown suffix '.{suffix}'; for dummy codes, declare '{variable.name}' NOMINAL"
