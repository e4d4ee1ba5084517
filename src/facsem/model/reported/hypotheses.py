"""WALDTEST: the expressions that a test says are all zero."""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import ONE, STATISTICS, Expr, evaluate, walk
from facsem.language.syntax import Equality, Regression, spell
from facsem.model.reading.scope import Scope
from facsem.model.reading.terms import term_values
from facsem.model.structure import Model, WaldTest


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
    test = WaldTest("; ".join(constraints), tuple(dict.fromkeys(constraints.values())))
    if _contradict(test.constraints):
        raise statements[0].at.error(
            f"the constraints of this test ({test.text}) cannot all hold at once; remove one, or "
            "give each a WALDTEST of its own"
        )
    return test


def _contradict(constraints: Sequence[Expr]) -> bool:
    """Whether the constraints are inconsistent: some weighted sum is a nonzero constant."""
    rng, size = np.random.default_rng(0), 4 * len(constraints) + 40
    nodes = walk(constraints, lambda each: each.op in STATISTICS)
    point = {x: rng.uniform(0.1, 0.9, size) for x in nodes if x.op in ("parameter", *STATISTICS)}
    table = np.array([np.broadcast_to(evaluate(each, point), size) for each in constraints])
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 2 * len(constraints):
        return False
    table = table[np.ptp(table, axis=1) > 0]
    table /= table.std(axis=1, keepdims=True)
    means = table.mean(axis=1)
    directions, sizes, _ = np.linalg.svd(table - means[:, None], full_matrices=False)
    sums = means @ directions[:, sizes < 1e-9]
    return bool((np.abs(sums) > 1e-7 * np.abs(means).max(initial=1)).any())


def _left_out(regressions: Sequence[Regression], model: Model, scope: Scope) -> dict[str, Expr]:
    """Return the coefficients that a nested model of one outcome leaves out."""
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
