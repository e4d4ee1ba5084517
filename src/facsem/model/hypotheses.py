"""WALDTEST: the expressions that a test says are all zero."""

from collections.abc import Sequence

from facsem.algebra.expressions import ONE, Expr
from facsem.language.syntax import Equality, Regression, spell
from facsem.model.scope import Scope
from facsem.model.structure import Model, WaldTest
from facsem.model.terms import term_values


def wald_test(statements: Sequence[Equality | Regression], model: Model, scope: Scope) -> WaldTest:
    constraints: dict[str, Expr] = {}
    nested: dict[str, list[Regression]] = {}
    for statement in statements:
        if isinstance(statement, Regression):
            nested.setdefault(spell(statement.outcome).lower(), []).append(statement)
            continue
        left, right = map(scope.labels.expression, (statement.left, statement.right))
        if left is right or not (left - right).varies:
            raise statement.at.error("the model already fixes this, so it cannot be tested")
        constraints[f"{spell(statement.left)} = {spell(statement.right)}"] = left - right
    for regressions in nested.values():
        constraints |= _left_out(regressions, model, scope)
    return WaldTest("; ".join(constraints), tuple(dict.fromkeys(constraints.values())))


def _left_out(regressions: Sequence[Regression], model: Model, scope: Scope) -> dict[str, Expr]:
    """The coefficients that a nested model of one outcome leaves out."""
    first = regressions[0]
    variable = scope.variable(first.outcome)
    own = [s for s in model.submodels if variable and s.variable.name == variable.name]
    if not own or own[0].automatic:
        raise first.outcome.at.error(f"'{spell(first.outcome)}' is no outcome in MODEL")
    known, kept = {term.written for term in own[0].equations[0].terms} | {ONE}, {ONE}
    for term in (term for regression in regressions for term in regression.terms):
        values = {value for _, value in term_values(term.value, scope)}
        if term.modifier or not values <= known:
            raise term.value.at.error("a nested model lists terms of the full one, with no '@'")
        kept |= values
    left_out = {
        f"{equation.name} ~ {term.name} = 0": term.coefficient
        for equation in own[0].equations
        for term in equation.terms
        if term.written not in kept and term.coefficient.varies
    }
    if not left_out:
        raise first.at.error("this leaves out no free coefficient, so there is nothing to test")
    return left_out
