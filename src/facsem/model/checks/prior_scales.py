"""Default priors suit variables of about unit scale. On other scales they can swamp the data."""

from collections.abc import Iterator

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Vector
from facsem.errors import listed
from facsem.language.syntax import Script
from facsem.model.families import NormalFamily
from facsem.model.reading.catalog import Remarks
from facsem.model.reading.fcs import SCALED_PRIORS
from facsem.model.structure import Equation, Model, Submodel, Term

_LEAST_SQUARES = 20  # prior1 and xprior1 add 1 to a sum of squares
_FEWEST_UNITS = 100  # with fewer, the size of the sample is at fault and not the scale
_FAR = 5  # standard deviations from zero
_TINY = 0.1  # a standard deviation


def check(script: Script, model: Model, remarks: Remarks) -> None:
    if SCALED_PRIORS in script.options:
        return
    for automatic, way_out in ((True, "use OPTIONS: xprior2"), (False, "leave out prior1")):
        if names := [*_small_variances(model, automatic)]:
            effect = (
                "the imputations and cluster means will spread too far, and slopes will shrink"
                if automatic
                else "the residual variance will be overstated"
            )
            remarks.warnings.insert(  # first, for it casts doubt on every estimate
                0,
                f"The {'default ' * automatic}prior is too wide for the small variance of "
                f"{listed(names)}, so {effect}. Rescale in TRANSFORM, or {way_out}.",
            )
    defaults = {p.parameters[0]: p.normal[1] for p in model.priors if p.normal and not p.chosen}
    for submodel in (each for each in model.submodels if each.family.coefficient_variance < np.inf):
        for equation in submodel.equations:
            _warn_of_shrunken_slopes(submodel, equation, model, defaults, remarks)


def _small_variances(model: Model, automatic: bool) -> Iterator[str]:
    """A predictor's variance matters only if it is imputed, or its latent cluster mean is used."""
    wide = [p for p in model.priors if p.wishart and p.wishart[0] > 0 and not p.chosen]
    inflated = {value for prior in wide for value in prior.parameters}
    outcomes = [e for each in model.submodels if not each.automatic for e in each.equations]
    used = set(leaves("column", *(term.value for each in outcomes for term in each.all_terms)))
    for own in (each for each in model.submodels if each.automatic == automatic):
        variable, equation = own.variable, own.equations[0]
        if variable.scale != "continuous" or equation.variance not in inflated:
            continue
        if automatic and not (variable.unknown.any() or equation.terms[0].value in used):
            continue
        values = evaluate(equation.left, model.start | model.observed)
        values = values[model.design.levels[variable.level].first]
        seen = values[np.isfinite(values)]
        if seen.size > 1 and seen.var() * max(seen.size, _FEWEST_UNITS) < _LEAST_SQUARES:
            yield variable.name


def _warn_of_shrunken_slopes(
    submodel: Submodel,
    equation: Equation,
    model: Model,
    defaults: dict[Expr, float],
    remarks: Remarks,
) -> None:
    variable = submodel.variable
    if submodel.automatic and not variable.unknown.any():
        return
    units = model.design.levels[variable.level].first
    rows = units[~variable.unknown[units]]
    manifest = {each.column for each in model.variables.values() if each.scale != "latent"}
    manifest.update(lag.column for lag in model.lags)
    names = []
    for term in equation.terms if rows.size else ():
        if not defaults.get(term.coefficient) or manifest.isdisjoint(leaves("column", term.value)):
            continue
        values = evaluate(term.value, model.start)[rows]
        is_far = bool(defaults.get(equation.intercept)) and abs(values.mean()) > _FAR * values.std()
        is_tiny = values.std() < _TINY and np.ptp(values) < 1  # a rare dummy code is not
        if (is_far or is_tiny) and np.ptp(values) > 0:
            information = rows.size * _information(submodel, equation, model)
            if _is_swamped(term, equation, values, information, model, defaults):
                names.append(repr(term.name))
    if names:
        remarks.warn(
            f"The default normal(0, {submodel.family.coefficient_variance:g}) priors of "
            f"'{equation.name}' pull its slope on {listed(names)} towards zero, because the "
            "predictor's mean is far from zero or its scale is tiny. Centre it with CENTER, or "
            "rescale it in TRANSFORM."
        )


def _information(submodel: Submodel, equation: Equation, model: Model) -> float:
    """Roughly, what one observation says of the linear predictor."""
    variable = submodel.variable
    seen = variable.values[~variable.unknown]
    if variable.scale == "count":
        return float(seen.mean() / (1 + seen.mean() * evaluate(submodel.shape, model.start)))
    share = float(np.mean(seen == variable.levels.codes[1 + submodel.equations.index(equation)]))
    if not isinstance(submodel.family, NormalFamily):
        return share * (1 - share)
    return (
        0.8
        if variable.scale == "ordinal" and len(variable.levels) > 2
        else 2.5 * share * (1 - share)
    )


def _is_swamped(
    term: Term,
    equation: Equation,
    values: Vector,
    information: float,
    model: Model,
    defaults: dict[Expr, float],
) -> bool:
    """Whether the priors say more of the slope than the data do, or move it by over one SD.

    The data fix the line at the predictor's mean, so the intercept's prior bears on the slope too.
    """
    if information <= 0:
        return False
    of_slope, of_intercept = defaults[term.coefficient], defaults.get(equation.intercept, 0.0)
    of_intercept *= information / (information + of_intercept)
    mean, slope = values.mean(), model.start[term.coefficient]
    from_data, from_priors = information * values.var(), of_slope + of_intercept * mean**2
    pull = of_slope * slope - of_intercept * mean * evaluate(equation.intercept, model.start)
    return bool(from_priors > from_data or pull**2 > from_data + from_priors)
