"""The left side of an equation: its variable, and the family that a function around it asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from facsem.algebra.expressions import Expr, call, exp, total
from facsem.data.cells import folded
from facsem.language.syntax import (
    CENSORED,
    Call,
    Covariance,
    Name,
    Node,
    Number,
    Operation,
    Script,
    Thresholds,
    outcomes_of,
)
from facsem.model.families import Family
from facsem.model.families.registry import FAMILIES, choose_family
from facsem.model.families.request import ARGUMENT, Request
from facsem.model.reading.censoring import censored
from facsem.model.reading.preparation import is_statistic
from facsem.model.reading.scope import Scope
from facsem.model.reading.translation import OPERATORS, UNARY
from facsem.model.structure import Variable

VARIANCE = "var()"  # the part of a submodel that `var(y)` names; no equation has such a name

# Of the functions that take a variable onto the whole line, or half of it.
_INVERSES: dict[str, Callable[[Expr], Expr]] = {
    **dict.fromkeys(("ln", "log"), exp),
    "log1p": partial(call, "expm1"),
    "sqrt": lambda t: t * t,
    "logit": UNARY["sigm"],
    "iphi": partial(call, "phi"),
    "atanh": partial(call, "tanh"),
}


@dataclass(frozen=True)
class Outcome:
    variable: Variable
    part: str = ""  # VARIANCE, one category's equation, or the whole
    wrapper: Node | None = None


def _variables_in(node: Node) -> list[Name]:
    if isinstance(node, Name):
        return [node]
    return [name for operand in getattr(node, "operands", ()) for name in _variables_in(operand)]


def _function(node: Node) -> str:
    return node.function.key if isinstance(node, Call) else ""


def read_outcome(node: Node, scope: Scope) -> Outcome:
    if isinstance(node, Name):
        return _plain_outcome(node, scope)
    if isinstance(node, Call) and _function(node) == "var":
        if len(node.operands) != 1:
            raise node.at.error("var() takes one variable")
        return replace(read_outcome(node.operands[0], scope), part=VARIANCE)
    inside = node.operands[0] if isinstance(node, Call) and node.operands else node
    if len(names := _variables_in(inside)) != 1:
        raise node.at.error(
            "an outcome holds one variable, once; compute anything else in TRANSFORM"
        )
    return replace(_plain_outcome(names[0], scope), wrapper=node)


def _further_equation(name: Name, scope: Scope) -> Outcome | None:
    """Read `y.suffix` as an equation that the family of a declared `y` has beside its main one."""
    stem = scope.catalog.dataset.find(name.word.rpartition(".")[0])
    if stem is None or not any(
        x.command != CENSORED for x in scope.catalog.declarations.get(stem, ())
    ):
        return None
    variable = scope.catalog.variable(Name(name.at, stem))
    equations = read_family(variable, None, scope)[0].responses(variable)
    return next(
        (Outcome(variable, each) for each in equations if folded(each) == folded(name.word)), None
    )


def _plain_outcome(name: Name, scope: Scope) -> Outcome:
    if name.key in scope.definitions.statements:
        raise name.at.error(
            f"'{name.word}' is a definition, which has no distribution of its own; model its "
            "parts, or compute it in TRANSFORM"
        )
    if variable := scope.variable(name):
        return Outcome(variable)
    if outcome := _further_equation(name, scope):
        return outcome
    value = scope.name(name)  # raises, unless it is a label or has a suffix
    if not value.by_row:
        raise name.at.error(f"'{name.word}' is no variable, so it cannot be modelled")
    variable, suffix = scope.split_suffix(name)
    if suffix.lower() != "latent" and not (
        variable.is_nominal and value.op == "named" and "." not in suffix
    ):
        raise name.at.error(
            f"'{name.word}' follows from '{variable.name}', and cannot be modelled itself"
        )
    if value.op == "named" and value.key not in variable.responses_by_category():
        raise name.at.error("the reference category has no equation")
    return Outcome(variable, value.key if value.op == "named" else "")


def covaried_nominals(script: Script, scope: Scope) -> dict[str, Node]:
    """Return the left side `probit(g)` for each nominal variable that stands only in `~~`.

    A logit has no residuals to correlate. With no slopes, nothing else depends on the link.
    """
    found, regressed = dict[str, Node](), set[str]()
    for statement in script.model:
        for node in outcomes_of(statement):
            variable, at = read_outcome(node, scope).variable, node.at
            if not isinstance(statement, Covariance):
                regressed.add(variable.name)
            elif variable.is_nominal:
                found[variable.name] = Call(at, Name(at, "probit"), (Name(at, variable.name),))
    return {name: link for name, link in found.items() if name not in regressed}


def read_family(variable: Variable, wrapper: Node | None, scope: Scope) -> tuple[Family, Variable]:
    """Return the family of a variable whose left side is `wrapper`, and it with any censoring."""
    catalog, name = scope.catalog, variable.name
    declarations = tuple(
        replace(each, value=each.value and _with_numbers_for_statistics(each.value, scope))
        for each in catalog.declarations.get(name, ())
    )
    statements = (each for each in catalog.script.model if isinstance(each, Thresholds))
    has_cuts = any(each.variable.key == name.lower() for each in statements)
    invert, warn = partial(_with_inverse, scope=scope), catalog.remarks.warn
    request = Request(variable, wrapper, declarations, has_cuts, catalog.design, warn, invert)
    family = choose_family(request)
    if declarations and not request.command and not variable.censoring:
        variable = censored(request, family, catalog.dataset)
    return family, variable


def _with_numbers_for_statistics(node: Node, scope: Scope) -> Node:
    """Fix a statistic such as `min(y)` at its value in all groups' data, for use in other rows."""
    if is_statistic(node):
        return Number(node.at, float(scope.expression(node).key))
    if not isinstance(node, Operation | Call):
        return node
    operands = (_with_numbers_for_statistics(each, scope) for each in node.operands)
    return replace(node, operands=tuple(operands))


def _with_inverse(node: Node, scope: Scope, result: Expr = ARGUMENT) -> tuple[Expr, Expr]:
    """Return the node as a function of its variable, and the inverse applied to `result`."""
    if not isinstance(node, Operation | Call):
        return ARGUMENT, result
    place = next(i for i, operand in enumerate(node.operands) if _variables_in(operand))
    others = [scope.expression(each) for i, each in enumerate(node.operands) if i != place]
    undone = _undo(node, place, others, result)
    inner, inverse = _with_inverse(node.operands[place], scope, undone)
    function: Callable[..., Expr] = (
        OPERATORS[node.operator] if isinstance(node, Operation) else UNARY[_function(node)]
    )
    return function(*others[:place], inner, *others[place:]), inverse


def _undo(node: Operation | Call, place: int, others: list[Expr], result: Expr) -> Expr:
    """Solve `node = result` for the operand at `place`, given the other operands."""
    operator = node.operator if isinstance(node, Operation) else _function(node)
    if operator in _INVERSES and not others:
        return _INVERSES[operator](result)
    match operator, place:
        case "neg", _:
            return -result
        case "+", _:
            return result - total(others)
        case "-", 0:
            return result + total(others)
        case "-", _:
            return others[0] - total(others[1:]) - result
        case "*", _:
            return result / others[0]
        case "/", _:
            return others[0] / result if place else result * others[0]
        case "^", 0:
            return call("pow", call("abs", result), 1 / others[0])
    functions = sorted({f"{each.function}()" for each in FAMILIES if each.function})
    raise node.at.error(
        f"an outcome cannot stand inside '{operator}'; use {', '.join(functions)}, var(), "
        f"arithmetic, or one of {', '.join(_INVERSES)}"
    )
