"""Checks for lags that are never observed, and for series so short that estimates are biased."""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Mask, Vector
from facsem.data.occasions import grid_warning
from facsem.errors import DataError
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Model, Point, Submodel, Term

_FEW_OCCASIONS = 15  # under Blimp's prior, 0.5 comes out near 0.53 there, and 0.72 with five
_FEWEST_SERIES, _LEAST_T = 20, 3.5  # of the test for a drift
_LEAST_SHIFT = 0.35  # of a mean in standard deviations, and of a variance as a share of itself


def _observed_rows(value: Expr, model: Model) -> Mask:
    """Return the rows where a value is observed, or for a latent where any measure is."""
    columns, times = leaves("column", value), model.design.times
    own = [v for v in model.variables.values() if v.column in columns or v.response() in columns]
    seen = np.all([~(each.gate or each).unknown for each in own], axis=0)
    if own and seen.any():
        return np.asarray(seen)
    measures = [v for v in model.variables.values() if not (v.level or (v.values == times).all())]
    return np.asarray(np.any([~each.unknown for each in measures], axis=0))


def check_lags_are_observed(model: Model) -> None:
    """Refuse a lagged term if its outcome and its lag are never both observed."""
    origins, design = model.lag_origins, model.design
    chosen = {value for prior in model.priors if prior.chosen for value in prior.parameters}
    for equation in model.equations if origins else ():
        for term in equation.all_terms:
            free = set(leaves("parameter", term.coefficient, term.written)) - chosen
            lags = [each for each in leaves("column", term.value) if each in origins]
            for source, order in (origins[each] for each in lags if free or term.random):
                now, then = (
                    _observed_rows(_variable_of(equation.response, model), model),
                    _observed_rows(source, model),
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
        name, usual, unit = design.clock.name, design.clock.spelled(step), design.clock.spelled()
        return (
            f"the observed times go in steps of {usual}, and a lag is a step of {unit}; "
            f"number the occasions 1, 2, 3 and so on, or write 'TIMEID: {name}({usual});'"
        )
    return (
        f"no two observed occasions of a series are {order} apart; check TIMEID, or use another lag"
    )


def warn_of_coarse_grid(model: Model, remarks: Remarks) -> None:
    if text := grid_warning(model.dataset, model.whole):
        remarks.warn(text)


def warn_of_short_series(model: Model, remarks: Remarks) -> None:
    """Warn of each feature that biases an autoregression when the series are short."""
    design = model.design
    if not model.lags or len(design.levels) == 1:
        return
    if (length := len(design) / len(design.series)) >= _FEW_OCCASIONS:
        return
    short = f"The series are short, with {length:.3g} occasions on average"
    lagged = set(leaves("column", *(lag.source for lag in model.lags)))
    for submodel in model.submodels:
        name, terms = submodel.variable.name, [t for e in submodel.equations for t in e.terms]
        reading = [term for term in terms if model.reads_first_lag(term)]
        if lagged.isdisjoint([submodel.variable.column, *submodel.responses]) or not reading:
            continue
        if _is_centred_on_observed_means(submodel, reading, model):
            remarks.warn(
                f"{short}, and the lag of '{name}' is centred on each series' observed mean. That "
                f"lowers an autoregression by {1 / length:.2f} or more (Nickell's bias). Centre it "
                f"on a latent, as in '{name} ~ 1@u ({name}.lag - u);', or leave it uncentred."
            )
        elif not model.lags[0].stationary:
            remarks.warn(
                f"{short}. Below {_FEW_OCCASIONS}, the prior of the first lag inflates "
                "autoregressions and shrinks the variance between series, often severely. For few "
                "waves, fit the RI-CLPM or the ALT model to wide data."
            )
        elif change := _drift(submodel, model):
            remarks.warn(
                f"{short}, and the {change} of '{name}' changes from the first occasion to the "
                "last in a way that the model does not explain. The first occasion is taken to be "
                "in equilibrium, so the autoregression may be biased. Add a trend, or give the "
                'first occasion its own regression (see "Series that start out of equilibrium" in '
                "docs/dynamic.md)."
            )


def _is_centred_on_observed_means(submodel: Submodel, terms: Sequence[Term], model: Model) -> bool:
    columns = leaves("column", *(term.value for term in terms))
    return any(model.observed_means.get(each) is submodel.variable.column for each in columns)


def _drift(submodel: Submodel, model: Model) -> str:
    """Return "mean" or "variance" if that differs between series' first and last values, or "".

    The outcome's covariates are first regressed out.
    """
    design, (equation, *others) = model.design, submodel.equations
    values = model.observed.get(equation.response, submodel.variable.values)
    if others or (seen := np.flatnonzero(~np.isnan(values))).size == 0:
        return ""
    occasional = [
        (term, leaves("column", term.value)) for term in equation.all_terms if not term.value.level
    ]
    covariates = [
        (term, np.asarray(evaluate(term.value, model.start | _unit_effects(columns, model))))
        for term, columns in occasional
        if model.lag_origins.keys().isdisjoint(columns)
    ]
    table = np.column_stack([np.ones(seen.size), *(_standard(x[seen]) for _, x in covariates)])
    residuals = values[seen] - table @ np.linalg.lstsq(table, values[seen])[0]
    starts = np.flatnonzero(np.diff(design.series.index[seen], prepend=-1))
    ends = np.append(starts[1:], seen.size) - 1
    first, last = residuals[starts[ends > starts]], residuals[ends[ends > starts]]
    if first.size < _FEWEST_SERIES:
        return ""
    if _differ(first, last, _LEAST_SHIFT * residuals.std()):
        return "mean"
    # A random slope, a log variance, or a mean that the variance follows can explain a change.
    is_free = any(t.random or t in equation.variance_terms for t, _ in covariates)
    is_free |= bool(covariates) and not submodel.variable.is_continuous
    before, after = (first - first.mean()) ** 2, (last - last.mean()) ** 2
    least = _LEAST_SHIFT * (before.mean() + after.mean()) / 2
    return "variance" if not is_free and _differ(before, after, least) else ""


def _unit_effects(columns: Sequence[Expr], model: Model) -> Point:
    """Set the cluster-level latents to 1, so that a random slope's term is its covariate."""
    return {v.column: 1.0 for v in model.latents if v.level and v.column in columns}


def _standard(values: Vector) -> Vector:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))


def _differ(first: Vector, second: Vector, least: float) -> bool:
    """Whether a paired t test finds a difference, and it is larger than `least`."""
    change = second - first
    return bool(abs(change.mean()) > max(least, _LEAST_T * change.std() / np.sqrt(change.size)))
