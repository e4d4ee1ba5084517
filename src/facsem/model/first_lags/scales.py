"""The scale on which a first lag is normal: that of its logarithm or root, if only that is used."""

from collections import defaultdict
from dataclasses import replace

from facsem.algebra.expressions import (
    ZERO,
    Expr,
    call,
    evaluate,
    exp,
    substitute,
    unnamed,
    walk,
)
from facsem.model.families.request import ARGUMENT
from facsem.model.structure import Equation, Lag, Model, Term

Scales = dict[Expr, tuple[Expr, Expr]]  # by lag: a function and its inverse, both in ARGUMENT

_INVERSES = {
    "log": exp(ARGUMENT),
    "log1p": call("expm1", ARGUMENT),
    "sqrt": ARGUMENT * ARGUMENT,
}


def _shift(value: Expr, lag: Expr) -> Expr | None:
    """Return c if the value is log, log1p or sqrt of `lag + c`, and otherwise None."""
    if value.op not in _INVERSES:
        return None
    shift = substitute(value.args[0], {lag: ZERO})
    return shift if shift.op == "constant" and value.args[0] is lag + shift else None


def lag_scales(model: Model) -> Scales:
    """Return the function, and its inverse, through which all of a variable's lags enter."""
    origins, uses = model.lag_origins, defaultdict[Expr, set[tuple[Expr, Expr]]](set)
    values = [term.value for equation in model.equations for term in equation.all_terms]
    for lag, (source, _) in origins.items():
        shifts = {each: shift for each in walk(values) if (shift := _shift(each, lag))}
        for each in walk(values, shifts.__contains__):
            if shift := shifts.get(each):
                uses[source].add((substitute(each, {lag: ARGUMENT}), _INVERSES[each.op] - shift))
            elif each is lag:
                uses[source].add((ARGUMENT, ARGUMENT))
    return {
        lag: next(iter(uses[source]))
        for lag, (source, _) in origins.items()
        if len(uses[source]) == 1 and (ARGUMENT, ARGUMENT) not in uses[source]
    }


def with_scaled_lags(model: Model, scales: Scales) -> Model:
    """Return the same model with `f(y)` lagged in place of `y`."""
    scaled = {lag: substitute(forward, {ARGUMENT: lag}) for lag, (forward, _) in scales.items()}
    plain = {value: lag for lag, value in scaled.items()}
    responses = {
        transformed: each.responses[0]
        for each in model.submodels
        if (transformed := each.family.to_response(each.variable.column))
    }

    def lag_of_function(lag: Lag) -> Lag:
        if lag.column not in scales or lag.source in scales:
            return lag
        source = substitute(scales[lag.column][0], {ARGUMENT: unnamed(lag.source)})
        return replace(lag, source=responses.get(source, source))

    def terms(old: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(replace(term, value=substitute(term.value, plain)) for term in old)

    new: dict[Equation, Equation] = {
        each: replace(each, terms=terms(each.terms), variance_terms=terms(each.variance_terms))
        for each in model.equations
    }
    return replace(
        model,
        submodels=tuple(
            replace(s, equations=tuple(new[e] for e in s.equations)) for s in model.submodels
        ),
        blocks=tuple(
            replace(b, equations=tuple(new[e] for e in b.equations)) for b in model.blocks
        ),
        lags=tuple(map(lag_of_function, model.lags)),
        start=model.start | {lag: evaluate(value, model.start) for lag, value in scaled.items()},
    )
