"""The left side of an equation: its variable, and the family that a function around it asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from facsem.algebra.expressions import Expr, call, evaluate, exp, total
from facsem.errors import DataError, listed
from facsem.language.syntax import Call, Name, Node, Operation, spell
from facsem.model.families import Family, default_family, latent_normal_family
from facsem.model.families.logit import Logit
from facsem.model.families.transformed import ARGUMENT, Transformed
from facsem.model.families.yeo_johnson import YeoJohnson
from facsem.model.reading.scope import Scope
from facsem.model.reading.translation import OPERATORS, UNARY
from facsem.model.structure import Variable

VARIANCE = "var"  # the part of a submodel that `var(y)` names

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
    if isinstance(node, Call) and _function(node) == VARIANCE:
        if len(node.operands) != 1:
            raise node.at.error("var() takes one variable")
        return replace(read_outcome(node.operands[0], scope), part=VARIANCE)
    inside = node.operands[0] if isinstance(node, Call) and node.operands else node
    if len(names := _variables_in(inside)) != 1:
        raise node.at.error(
            "an outcome holds one variable, once; compute anything else in TRANSFORM"
        )
    return replace(_plain_outcome(names[0], scope), wrapper=node)


def _plain_outcome(name: Name, scope: Scope) -> Outcome:
    if name.key in scope.definitions.statements:
        raise name.at.error(
            f"'{name.word}' is a definition, which has no distribution of its own; model its "
            "parts, or compute it in TRANSFORM"
        )
    if variable := scope.variable(name):
        return Outcome(variable)
    value = scope.name(name)  # raises, unless it is a label or has a suffix
    if not value.by_row:
        raise name.at.error(f"'{name.word}' is no variable, so it cannot be modelled")
    variable, suffix = scope.split_suffix(name)
    if suffix.lower() != "latent" and not (
        variable.scale == "nominal" and value.op == "named" and "." not in suffix
    ):
        raise name.at.error(
            f"'{name.word}' follows from '{variable.name}', and cannot be modelled itself"
        )
    if value.op == "named" and value.key not in variable.responses_by_category():
        raise name.at.error("the reference category has no equation")
    return Outcome(variable, value.key if value.op == "named" else "")


def choose_family(
    variable: Variable, wrapper: Node | None, scope: Scope
) -> tuple[Family, Node | None]:
    """The family, and the label or value that the wrapper gives its shape."""
    if wrapper is None:
        return default_family(variable), None
    function = _function(wrapper)
    operands = wrapper.operands if isinstance(wrapper, Call) else (wrapper,)
    is_link = function in ("logit", "probit") and isinstance(operands[0], Name)
    if is_link and len(operands) == 1 and variable.categories:
        if function == "logit" and variable.scale == "ordinal" and len(variable.levels) > 2:
            raise _not_binary(variable, scope)
        return (Logit() if function == "logit" else latent_normal_family(variable)), None
    seen = variable.values[~variable.unknown]
    if is_link and (function == "probit" or np.unique(seen).size <= 2):
        raise wrapper.at.error(f"declare '{variable.name}' ORDINAL or NOMINAL to use this link")
    if variable.scale != "continuous":
        raise wrapper.at.error(
            f"'{variable.name}' is not a continuous column, so it cannot be transformed"
        )
    if function == "yjt":
        if len(operands) > 2:
            raise wrapper.at.error(
                "yjt() takes a variable, and perhaps a label or value for its shape"
            )
        return YeoJohnson(_shift(operands[0], scope)), operands[1] if operands[1:] else None
    family = Transformed(spell(wrapper), *_both_ways(wrapper, scope))
    back = evaluate(
        family.inverse, {ARGUMENT: (there := evaluate(family.forward, {ARGUMENT: seen}))}
    )
    if (
        faulty := ~np.isfinite(there)
        | ~np.isclose(back, seen, atol=1e-8 * np.abs(seen).max(initial=0))
    ).any():
        raise DataError(
            f"{spell(wrapper)} is undefined, or cannot be reversed, in "
            f"{scope.catalog.design.name_rows(np.flatnonzero(~variable.unknown)[faulty])}; shift "
            f"'{variable.name}', use yjt({variable.name}), or for a mass of zeros declare it "
            "TWOPART"
        )
    return family, None


def _not_binary(variable: Variable, scope: Scope) -> DataError:
    counts = np.bincount(
        index := variable.levels.index(variable.values), minlength=len(variable.levels) + 1
    )[:-1]
    rarest = int(counts.argmin())
    return DataError(
        f"logit({variable.name}) needs two categories, but there are "
        f"{listed(variable.levels.names)} ({variable.levels.names[rarest]} in "
        f"{scope.catalog.design.name_rows(index == rarest)}); recode it, drop logit() "
        "for an ordered probit, or declare it NOMINAL"
    )


def _shift(node: Node, scope: Scope) -> float:
    forward, _ = _both_ways(node, scope)
    at_zero, at_one, at_two = (evaluate(forward, {ARGUMENT: x}) for x in (0.0, 1.0, 2.0))
    if not np.allclose([at_one - at_zero, at_two - at_one], 1):
        raise node.at.error("yjt() takes a variable less a constant; rescale it in TRANSFORM")
    return -float(at_zero)


def _both_ways(node: Node, scope: Scope, result: Expr = ARGUMENT) -> tuple[Expr, Expr]:
    """The function of the variable, and the variable as a function of `result`."""
    if not isinstance(node, Operation | Call):
        return ARGUMENT, result
    place = next(i for i, operand in enumerate(node.operands) if _variables_in(operand))
    others = [scope.expression(each) for i, each in enumerate(node.operands) if i != place]
    undone = _undo(node, place, others, result)
    inner, inverse = _both_ways(node.operands[place], scope, undone)
    function: Callable[..., Expr] = (
        OPERATORS[node.operator] if isinstance(node, Operation) else UNARY[_function(node)]
    )
    return function(*others[:place], inner, *others[place:]), inverse


def _undo(node: Operation | Call, place: int, others: list[Expr], result: Expr) -> Expr:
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
    raise node.at.error(
        f"an outcome cannot stand inside '{operator}'; use logit(), probit(), yjt(), var(), "
        f"arithmetic, or one of {', '.join(_INVERSES)}"
    )
