"""The statements of MODEL, gathered by outcome, with the defaults that identify the model."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from facsem.algebra.expressions import ONE, ZERO, Expr, constant, parameter, unnamed
from facsem.language import syntax
from facsem.language.syntax import Call, Name, Node, Number, Operation, Script, spell
from facsem.language.text import Text
from facsem.model.catalog import dummy_codes
from facsem.model.families import FAMILIES
from facsem.model.scope import Scope
from facsem.model.structure import Equation, Submodel, Term, Variable


@dataclass
class _Draft:
    variable: Variable
    at: Text
    heading: str
    # By written value and the variable after `@`: the term's name, and its other modifier.
    terms: dict[tuple[Expr, Expr | None], tuple[str, Node | None]] = field(default_factory=dict)
    first_loadings: list[Expr] = field(default_factory=list)
    variance: Node | None = None
    thresholds: dict[int, Node | None] | None = None


@dataclass(frozen=True)
class Pair:
    left: str
    right: str
    correlation: Expr
    label: str


def _label(modifier: Node | None) -> str:
    return modifier.word if isinstance(modifier, Name) else ""


def term_values(node: Node, scope: Scope) -> list[tuple[str, Expr]]:
    """The named columns of a written term: several, if a nominal variable is a factor of it."""
    if isinstance(node, Number) or (isinstance(node, Name) and node.key == "intercept"):
        if isinstance(node, Number) and node.value != 1:
            raise node.at.error("the only number that is a term is 1; '1@0' removes the intercept")
        return [("intercept", ONE)]
    if variable := scope.variable(node):
        nominal = variable.scale == "nominal"
        return [*dummy_codes(variable).items()] if nominal else [(variable.name, variable.column)]
    if isinstance(node, Operation) and node.operator == "*":
        left, right = (_factor_values(operand, scope) for operand in node.operands)
        return [(f"{a}*{b}", x * y) for a, x in left for b, y in right]
    return [(spell(node), scope.expression(node))]


def _factor_values(node: Node, scope: Scope) -> list[tuple[str, Expr]]:
    if scope.variable(node) or (isinstance(node, Operation) and node.operator == "*"):
        return term_values(node, scope)
    return [(spell(node, syntax.binding_power("*")), scope.expression(node))]


class Drafts:
    """Reads every statement. Its submodels are as written: nothing in them is centred yet."""

    def __init__(self, script: Script, scope: Scope) -> None:
        self._scope, self._catalog = scope, scope.catalog
        self._drafts: dict[str, _Draft] = {}
        self._pairs: dict[frozenset[str], tuple[str, str, Node | None]] = {}
        self._factors: set[str] = set()  # the latents whose first `->` has been seen
        scope.labels.variance_part = self._variance_part
        # Variances come first, because a constraint on a coefficient may use one.
        for statement in script.model:
            if isinstance(statement, syntax.Regression):
                self._draft(statement.outcome, statement.heading)
            elif isinstance(statement, syntax.Loadings):
                for target in statement.targets:
                    self._draft(target.value, statement.heading)
            elif isinstance(statement, syntax.Covariance):
                self._read_covariance(statement)
            elif isinstance(statement, syntax.Thresholds):
                self._read_thresholds(statement)
        for statement in script.model:
            if isinstance(statement, syntax.Regression):
                for term in statement.terms:
                    self._add(self._draft(statement.outcome, ""), term.value, term.modifier)
            elif isinstance(statement, syntax.Loadings):
                self._read_loadings(statement)
            elif isinstance(statement, syntax.Assignment):
                scope.name(statement.name)
        for name in self._catalog.latents.values():
            self._draft(name, "")

    def _draft(self, outcome: Node, heading: str) -> _Draft:
        if not isinstance(outcome, Name):
            kind = f"{outcome.function.key}()" if isinstance(outcome, Call) else "an expression"
            raise outcome.at.error(f"{kind} as an outcome is not supported yet")
        if outcome.key in self._scope.definitions.statements:
            raise outcome.at.error(
                f"'{outcome.word}' is a definition, which has no distribution of its own; model "
                "its parts, or compute it in TRANSFORM"
            )
        if not self._catalog.has(outcome.word):
            value = self._scope.name(outcome)  # raises, unless it is a label or has a suffix
            if not (value.by_row and outcome.key.endswith(".latent")):
                raise outcome.at.error(f"'{outcome.word}' is no variable, so it cannot be modelled")
            outcome = replace(outcome, word=outcome.word.rpartition(".")[0])
        variable = self._catalog.variable(outcome)
        if variable.name in self._catalog.fixed:
            raise outcome.at.error(f"'{variable.name}' is modelled here; take it out of FIXED")
        if variable.scale == "nominal":
            raise outcome.at.error("a NOMINAL outcome is not supported yet")
        return self._drafts.setdefault(variable.name, _Draft(variable, outcome.at, heading))

    def _merged(self, old: Node | None, new: Node | None, what: str) -> Node | None:
        if old and new and spell(old).lower() != spell(new).lower():
            self._catalog.remarks.warn(
                f"{what} is given both @{spell(old)} and @{spell(new)}; the first one holds."
            )
        return old or new

    def _add(self, draft: _Draft, node: Node, modifier: Node | None) -> None:
        values = term_values(node, self._scope)
        factor = self._scope.expression(modifier) if modifier else ONE
        if modifier and not factor.by_row and factor.varies and len(values) > 1:
            raise modifier.at.error(
                f"one label cannot name {len(values)} coefficients; write each dummy code with "
                f"its own, as in '{values[0][0]}@{spell(modifier)}'"
            )
        for name, value in values:
            if modifier and factor.by_row:
                self._note_offset(modifier)
                text = spell(modifier, syntax.binding_power("*"))
                name = f"({name})" if value.op == "add" else name
                draft.terms[value, factor] = (text if value is ONE else f"{name}*{text}", None)
            else:
                name, old = draft.terms.get((value, None), (name, None))
                what = f"The term '{name}' of '{draft.variable.name}'"
                draft.terms[value, None] = (name, self._merged(old, modifier, what))

    def _note_offset(self, modifier: Node) -> None:
        if (variable := self._scope.variable(modifier)) and variable.scale != "latent":
            self._catalog.remarks.warn(
                f"'@{variable.name}' names a column of the data, so it is an offset: it multiplies "
                "its term, with a coefficient of 1. If a label was meant, choose another name."
            )

    def _read_loadings(self, statement: syntax.Loadings) -> None:
        for source in statement.sources:
            for target in statement.targets:
                draft = self._draft(target.value, "")
                self._add(draft, source.value, target.modifier or source.modifier)
                factor = self._scope.variable(source.value)
                if factor and factor.scale == "latent" and factor.name not in self._factors:
                    self._factors.add(factor.name)
                    draft.first_loadings.append(factor.column)

    def _read_covariance(self, statement: syntax.Covariance) -> None:
        left, right = (self._draft(n, statement.heading) for n in (statement.left, statement.right))
        first, second = left.variable.name, right.variable.name
        if left is right:
            what = f"The variance of '{first}'"
            left.variance = self._merged(left.variance, statement.modifier, what)
            return
        key = frozenset((first, second))
        first, second, old = self._pairs.get(key, (first, second, None))
        what = f"The correlation of '{first}' and '{second}'"
        self._pairs[key] = (first, second, self._merged(old, statement.modifier, what))

    def _read_thresholds(self, statement: syntax.Thresholds) -> None:
        draft = self._draft(statement.variable, statement.heading)
        name = draft.variable.name
        if draft.variable.scale != "ordinal":
            raise statement.variable.at.error(f"'{name}' has no thresholds; declare it ORDINAL")
        draft.thresholds, count = draft.thresholds or {}, len(draft.variable.levels) - 1
        for term in statement.terms:
            found = re.fullmatch(r"t([0-9]{1,4})", spell(term.value).lower())
            if not found or not 1 <= (k := int(found[1])) <= count:
                raise term.value.at.error(
                    f"'{name}' has {count + 1} categories, so its thresholds are t1 to t{count}"
                )
            old, what = draft.thresholds.get(k), f"Threshold {k} of '{name}'"
            draft.thresholds[k] = self._merged(old, term.modifier, what)

    def _value(self, modifier: Node | None, default: Expr) -> Expr:
        """A variance, correlation or threshold. Only labels and numbers can follow its `@`."""
        return default if modifier is None else self._scope.labels.expression(modifier)

    def _variance(self, draft: _Draft) -> Expr:
        unit = FAMILIES[draft.variable.scale].unit_variance
        variance = self._value(
            draft.variance, ONE if unit else parameter(f"var({draft.variable.name})")
        )
        if draft.variance and variance.op == "constant" and not 0 < variance.key < 1e200:
            raise draft.variance.at.error(
                "a variance must be positive; for a variable with no residual, write a definition"
            )
        return variance

    def _variance_part(self, name: Name, suffix: str) -> Expr:
        draft = self._drafts.get(self._catalog.variable(name).name)
        if suffix != "residvar" or draft is None:
            raise name.at.error(
                f"'{name.word}.{suffix}' cannot constrain a parameter; use a variance's label"
            )
        return self._variance(draft)

    def _terms(self, draft: _Draft, coefficients: set[Expr | None]) -> Iterator[Term]:
        outcome = draft.variable
        if not any(value is ONE for value, _ in draft.terms):
            is_free = outcome.scale != "latent" or outcome.column in coefficients
            yield Term("intercept", parameter(f"{outcome.name} ~ 1") if is_free else ZERO, ONE, ONE)
        for (value, factor), (name, modifier) in draft.terms.items():
            if factor is not None or (modifier is None and value in draft.first_loadings):
                coefficient = ONE
            elif modifier is None:
                coefficient = parameter(f"{outcome.name} ~ {'1' if value is ONE else name}")
            else:
                coefficient = unnamed(self._scope.expression(modifier))
                if coefficient.op == "constant" and not abs(coefficient.key) < 1e200:
                    raise modifier.at.error("a fixed coefficient must be a finite number")
            written = value if factor is None else value * factor
            yield Term(name, coefficient, unnamed(written), written, _label(modifier), factor)

    def submodels(self) -> list[Submodel]:
        coefficients = {factor for draft in self._drafts.values() for _, factor in draft.terms}
        found = []
        for draft in self._drafts.values():
            variable, family = draft.variable, FAMILIES[draft.variable.scale]
            ((name, response),) = family.responses(variable).items()
            terms = sorted(self._terms(draft, coefficients), key=lambda term: term.value is not ONE)
            equation = Equation(
                name, response, tuple(terms), self._variance(draft), _label(draft.variance)
            )
            thresholds = default_thresholds(variable, anchored=draft.thresholds is None)
            for k, modifier in (draft.thresholds or {}).items():
                thresholds[k - 1] = self._value(modifier, thresholds[k - 1])
            found.append(
                Submodel(variable, family, (equation,), tuple(thresholds), heading=draft.heading)
            )
        return found

    def pairs(self) -> list[Pair]:
        found = []
        for left, right, modifier in self._pairs.values():
            correlation = self._value(modifier, parameter(f"cor({left}, {right})"))
            if modifier and correlation.op == "constant" and not -1 < correlation.key < 1:
                raise modifier.at.error(
                    "'@' fixes the correlation here, which lies between -1 and 1"
                )
            found.append(Pair(left, right, correlation, _label(modifier)))
        return found

    def place(self, name: str) -> Text:
        return self._drafts[name].at


def default_thresholds(variable: Variable, anchored: bool = True) -> list[Expr]:
    count = len(variable.levels) - 1 if variable.scale == "ordinal" else 0
    free = [parameter(f"{variable.name} | t{k}") for k in range(1, count + 1)]
    return [constant(0), *free[1:]] if anchored and free else free
