"""Series that say too little of their lags."""

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Mask
from facsem.errors import DataError
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Model, Term

_FEW_OCCASIONS = 15  # an autoregression of 0.5 comes out near 0.53 there, and 0.72 with five


def _origins(model: Model) -> dict[Expr, tuple[Expr, int]]:
    """Of each lag's column: what is lagged, and by how many occasions."""
    found: dict[Expr, tuple[Expr, int]] = {}
    for lag in model.lags:  # lower orders come first
        source, order = found.get(lag.source, (lag.source, 0))
        found[lag.column] = source, order + 1
    return found


def _seen(value: Expr, model: Model) -> Mask:
    """The rows where it is observed; for a latent, those where any measure of the occasion is."""
    columns, times = leaves("column", value), model.design.times
    own = [v for v in model.variables.values() if v.column in columns or v.response() in columns]
    seen = np.all([~(each.gate or each).unknown for each in own], axis=0)
    if own and seen.any():
        return np.asarray(seen)
    measures = [v for v in model.variables.values() if not (v.level or (v.values == times).all())]
    return np.asarray(np.any([~each.unknown for each in measures], axis=0))


def check_lags_are_observed(model: Model) -> None:
    origins, design = _origins(model), model.design
    chosen = {value for prior in model.priors if prior.chosen for value in prior.parameters}
    for equation in model.equations if origins else ():
        for term in equation.all_terms:
            free = set(leaves("parameter", term.coefficient, term.written)) - chosen
            lags = [each for each in leaves("column", term.value) if each in origins]
            for source, order in (origins[each] for each in lags if free or term.random):
                now, then = (
                    _seen(_variable_of(equation.response, model), model),
                    _seen(source, model),
                )
                if not (now & np.roll(then, order) & (design.position >= order)).any():
                    raise DataError(
                        f"no observed value of '{equation.name}' has an observed lag for the term "
                        f"'{term.name}': {_cause(model, now | then, order)}"
                    )


def _variable_of(response: Expr, model: Model) -> Expr:
    return next(each.variable.column for each in model.submodels if response in each.responses)


def _cause(model: Model, seen: Mask, order: int) -> str:
    design = model.design
    if (longest := int(design.position.max()) + 1) <= order:
        return f"the longest series has {longest} occasions; use a shorter lag"
    gaps = np.diff(design.position[seen])[np.diff(design.series.index[seen]) == 0]
    if (step := int(np.gcd.reduce(gaps))) > 1 and order % step:
        return (
            f"the observed times go in steps of {step}, and a lag is a step of 1; number the "
            f"occasions 1, 2, 3 and so on, as with 'TRANSFORM: occasion = floor(time / {step});'"
        )
    return (
        f"no two observed occasions of a series are {order} apart; check TIMEID, or use another lag"
    )


def warn_of_short_series(model: Model, remarks: Remarks) -> None:
    """The first lag's prior is centred on the series' own mean, so on the values it predicts."""
    design, origins = model.design, _origins(model)
    if not origins or len(design.levels) == 1:
        return

    def reads_first_lag(term: Term) -> bool:
        if origins.keys().isdisjoint(leaves("column", term.value)):
            return False
        return bool(evaluate(term.value, model.start)[design.position == 0].any())

    lagged = set(leaves("column", *(source for source, _ in origins.values())))
    feeds_back = any(
        reads_first_lag(term)
        for each in model.submodels
        if not lagged.isdisjoint([each.variable.column, *each.responses])
        for equation in each.equations
        for term in equation.terms
    )
    if feeds_back and (length := len(design) / len(design.series)) < _FEW_OCCASIONS:
        remarks.warn(
            f"The series are short, with {length:.3g} occasions on average. Below "
            f"{_FEW_OCCASIONS}, the prior of the first lag inflates autoregressions and shrinks "
            "the variance between series, often severely. For few waves, fit the RI-CLPM or the "
            "ALT model to wide data."
        )
