"""Data that cannot support the model are refused; data that may mislead draw a remark."""

import math
import re
from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import ONE, Expr, evaluate, leaves
from facsem.arrays import Matrix
from facsem.data.design import Design
from facsem.errors import DataError, listed
from facsem.model.catalog import Catalog, Remarks
from facsem.model.identification import unconstrained
from facsem.model.separation import separating_terms, silencing_terms
from facsem.model.structure import Block, Equation, Model, Point, Submodel, Term, Variable

_FEW_VALUES = 7
_FEW_CLUSTERS = 15
_SINGULAR = 1e-7  # a column's relative distance from the span of the others


def check_predictors(
    variables: Sequence[Variable], centred: Sequence[str], catalog: Catalog, design: Design
) -> None:
    for variable in variables:
        name, seen = variable.name, np.unique(variable.values[~variable.unknown])
        if name in catalog.fixed and variable.unknown.any():
            raise DataError(
                f"'{name}' is FIXED but missing in {design.name_rows(variable.unknown)}; "
                "take it out of FIXED, and its missing values will be imputed"
            )
        if seen.size < 2 and (variable.unknown.any() or variable.categories or name in centred):
            raise _no_variation(variable)


def _no_variation(variable: Variable) -> DataError:
    seen = variable.values[~variable.unknown]
    state = (
        "has the same value in every row where it is observed" if seen.size else "is never observed"
    )
    return DataError(f"'{variable.name}' {state}; take it out of the model, or check the data")


def check(model: Model, remarks: Remarks) -> None:
    loose = unconstrained(model)
    for submodel in model.submodels:
        _check_variation(submodel, loose)
        for equation in submodel.equations:
            terms = _observed_terms(equation.terms, model, loose)
            if not submodel.automatic:
                _check_terms(submodel, equation, terms, model, loose)
                _check_terms(
                    submodel,
                    equation,
                    _observed_terms(equation.variance_terms, model, loose),
                    model,
                    set(),
                )
                _warn_of_separation(submodel, equation, terms, model, remarks)
    for block in model.blocks:
        _check_row_count(block, model, loose)
    _compare_categories(model, remarks)
    _note_few_values(model, remarks)
    _count_clusters(model, remarks)


def _count_clusters(model: Model, remarks: Remarks) -> None:
    for level in model.design.levels[1:]:
        flat = any(p.wishart and p.wishart[1] < 0 for p in model.priors)
        if flat and len(level) < _FEW_CLUSTERS:
            remarks.warn(
                f"There are only {len(level)} clusters of '{level.name}', so flat priors overstate "
                "their variances; consider halft priors in PARAMETERS."
            )


def _check_variation(submodel: Submodel, loose: set[Expr]) -> None:
    variable = submodel.variable
    if variable.scale == "latent":
        return
    seen = np.unique(variable.values[~variable.unknown])
    own = {*submodel.thresholds, submodel.shape}
    for equation in submodel.equations:
        own |= {equation.variance, *(term.coefficient for term in equation.terms)}
    if variable.categories is not None:
        least = 1 if len(variable.levels) > 2 else 2
        if len(variable.levels) < 2 or (seen.size < least and own & loose):
            raise _no_variation(variable)
    elif (seen.size == 0 and own & loose) or (
        seen.size == 1
        and not loose.isdisjoint(
            [
                submodel.shape,
                submodel.equations[0].variance,
                *(t.coefficient for t in submodel.equations[0].variance_terms),
            ]
        )
    ):
        raise _no_variation(variable)


def _note_few_values(model: Model, remarks: Remarks) -> None:
    names = []
    for submodel in model.submodels:
        variable, seen = submodel.variable, submodel.variable.values[~submodel.variable.unknown]
        matters = variable.scale == "continuous" and (
            variable.unknown.any() or not submodel.automatic
        )
        if matters and 1 < np.unique(seen).size <= min(_FEW_VALUES, seen.size // 4):
            names.append(variable.name)
    if names:
        remarks.notes.append(
            f"Modelled as continuous, though with {_FEW_VALUES} distinct values or fewer: "
            f"{listed(names, 12)}. Consider ORDINAL or NOMINAL."
        )


def _observed_terms(terms: Sequence[Term], model: Model, loose: set[Expr]) -> list[Term]:
    """The terms that are data alone, before centring, and that have a coefficient to themselves."""
    data = model.observed
    return [
        term
        for term in terms
        if term.coefficient in loose
        and not term.written.varies
        and all(value in data for value in leaves("column", term.written))
    ]


def _table(values: Sequence[Expr], data: Point, size: int) -> Matrix:
    return np.array([np.broadcast_to(evaluate(value, data), size) for value in values]).reshape(
        -1, size
    )


def _dependent_set(table: Matrix, has_intercept: bool) -> list[int]:
    """Some columns that are exactly collinear where all of them are observed, or none."""
    complete = table[:, ~np.isnan(table).any(axis=0)]
    if complete.shape[1] <= table.shape[0] + has_intercept or not table.shape[0]:
        return []
    if has_intercept:
        constant = np.ptp(complete, axis=1, keepdims=True) == 0
        complete = np.where(constant, 0, complete - complete.mean(axis=1, keepdims=True))
    lengths = np.linalg.norm(complete, axis=1, keepdims=True)
    factor = np.asarray(np.linalg.qr((complete / np.where(lengths > 0, lengths, 1)).T, mode="r"))
    for last in np.flatnonzero(np.abs(np.diag(factor)) < _SINGULAR)[:1]:
        weights = np.linalg.solve(factor[:last, :last], factor[:last, last])
        members = [*np.flatnonzero(np.abs(weights) > 1e-5).tolist(), int(last)]
        if len(members) == table.shape[0] or _dependent_set(table[members], has_intercept):
            return members
    return []


def _check_terms(
    submodel: Submodel, equation: Equation, terms: list[Term], model: Model, loose: set[Expr]
) -> None:
    variable, data, size = submodel.variable, model.observed, len(model.design)
    has_intercept = any(term.value is ONE for term in terms)
    terms = [term for term in terms if term.value is not ONE]
    table = _table([term.written for term in terms], data, size)
    table = np.where(np.isfinite(table), table, np.nan)
    names = [repr(term.name) for term in terms]
    if members := _dependent_set(table, has_intercept):
        fault = "is constant" if len(members) == 1 else "are exactly collinear"
        raise DataError(
            f"in the equation of '{equation.name}', {listed([names[k] for k in members])} {fault}; "
            f"remove {'it' if len(members) == 1 else 'one of them'}"
        )
    if variable.scale == "continuous" and equation.variance in loose:
        members = _dependent_set(np.vstack([table, data[equation.response]]), has_intercept)
        if len(names) in members and len(members) > 1:
            raise DataError(
                f"'{variable.name}' is an exact linear function of "
                f"{listed([names[k] for k in members[:-1]])}, so it has no residual variance; "
                "remove one of them, or write it as a definition"
            )


def _warn_of_separation(
    submodel: Submodel, equation: Equation, terms: list[Term], model: Model, remarks: Remarks
) -> None:
    variable, terms = submodel.variable, [term for term in terms if term.value is not ONE]
    if variable.scale in ("continuous", "latent"):
        return
    table = _table([term.written for term in terms], model.observed, len(model.design))
    if variable.scale == "count":
        members, what = (
            silencing_terms(variable.values - bool(variable.gate), table),
            "lowest counts",
        )
    elif variable.scale == "nominal":
        own = variable.levels.codes[1 + submodel.equations.index(equation)]
        against = np.isin(variable.values, [variable.levels.codes[0], own])
        members, what = (
            separating_terms(np.where(against, variable.values, np.nan), table),
            "categories",
        )
    else:
        members, what = separating_terms(variable.values, table), "categories"
    if members:
        remarks.warn(
            f"The {what} of '{equation.name}' are separated by "
            f"{listed([repr(terms[k].name) for k in members])}: the data put no bound on the "
            "coefficient, so its estimate rests on the prior."
        )


def _check_row_count(block: Block, model: Model, loose: set[Expr]) -> None:
    """With flat priors, the residuals must have degrees of freedom to spare."""
    size = len(block.equations)
    flat = {p.parameters[0] for p in model.priors if p.normal == (0, 0)} & loose
    prior = next((p for p in model.priors if p.parameters == tuple(block.spreads)), None)
    prior_df = prior.wishart[1] if prior and prior.wishart else math.inf
    manifest = [model.variables.get(each.name) for each in block.equations]
    for equation, variable in zip(block.equations, manifest, strict=True):
        if variable is None or not (variable.scale == "continuous" or variable.level):
            continue
        level = model.design.levels[variable.level]
        seen = (
            len(level)
            if variable.scale == "latent"
            else int((~variable.unknown[level.first]).sum())
        )
        count = sum(term.coefficient in flat for term in equation.terms)
        needed = count + max(0, size - prior_df if equation.variance in loose else 0)
        if seen < needed:
            raise DataError(
                f"'{variable.name}' is informed by {seen} "
                f"{'cluster' if variable.level else 'row'}{'s' * (seen != 1)}, and its equation "
                f"needs at least {needed:.0f} under these priors; simplify the model, or give "
                "proper priors in PARAMETERS"
            )
    values = [each.values for each in manifest if each and each.scale == "continuous"]
    unbounded = prior and prior.wishart and not prior.wishart[0]
    if (
        1 < len(values) == size
        and unbounded
        and (members := _dependent_set(np.array(values), True))
    ):
        names = listed([repr(block.equations[k].name) for k in members])
        raise DataError(f"{names} are exactly collinear; remove one of them")


def _compare_categories(model: Model, remarks: Remarks) -> None:
    """Waves or items whose names differ only in numbers should have the same categories."""
    series: dict[str, list[Variable]] = {}
    for submodel in model.submodels:
        if submodel.variable.scale == "ordinal" and len(submodel.variable.levels) > 1:
            stem = re.sub("[0-9]+", "#", submodel.variable.name.lower())
            series.setdefault(stem, []).append(submodel.variable)
    for members in series.values():
        by_levels: dict[str, list[str]] = {}
        for variable in members:
            by_levels.setdefault(" ".join(variable.levels.names), []).append(variable.name)
        if len(by_levels) > 1:
            parts = "; ".join(f"{listed(names)}: {levels}" for levels, names in by_levels.items())
            remarks.warn(
                f"These ordinal variables have different categories ({parts}), so a threshold's "
                "number need not mean the same cut in each."
            )
