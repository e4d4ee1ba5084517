"""Terms whose coefficients the data cannot tell apart, or cannot bound."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from facsem.algebra.expressions import ONE, Expr, evaluate, factors_of, leaves
from facsem.arrays import Matrix
from facsem.errors import DataError, listed
from facsem.model.checks.separation import separating_terms, zero_separating_terms
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.structure import Equation, Model, Point, Submodel, Term

_SINGULAR = 1e-7  # a column's relative distance from the span of the others


def check_terms(
    submodel: Submodel, model: Model, catalog: Catalog, free: set[Expr], unrestricted: set[Expr]
) -> None:
    """Check a submodel's terms for collinearity, lack of data and separation.

    The `free` parameters appear in one place only. The `unrestricted` ones, besides, have no prior
    from the user.
    """
    for equation in submodel.equations:
        terms = _observed_terms(equation.terms, model, unrestricted)
        of_variance = _observed_terms(equation.variance_terms, model, unrestricted)
        _check_collinearity(submodel, equation, terms, model, unrestricted)
        _check_collinearity(submodel, equation, of_variance, model, set())
        _check_cluster_means(equation, model, catalog, unrestricted)
        for each in (terms, of_variance):
            _check_rows_with_outcome(submodel, equation, each, model, catalog.remarks)
        every = _observed_terms(equation.terms, model, free)
        if every != terms:
            _warn_of_collinearity(equation, every, model, catalog.remarks)
        _warn_of_separation(submodel, equation, every, model, catalog.remarks)


def _observed_terms(terms: Sequence[Term], model: Model, unrestricted: set[Expr]) -> list[Term]:
    """Return the terms that are functions of the data alone and have an unrestricted slope."""
    data = model.observed
    return [
        term
        for term in terms
        if term.coefficient in unrestricted
        and not term.written.varies
        and all(value in data for value in leaves("column", term.written))
    ]


def _table(values: Sequence[Expr], data: Point, size: int) -> Matrix:
    return np.array([np.broadcast_to(evaluate(value, data), size) for value in values]).reshape(
        -1, size
    )


def dependent_set(table: Matrix, has_intercept: bool) -> list[int]:
    """Return some rows of the table that are exactly collinear in their complete cases, if any."""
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
        if len(members) == table.shape[0] or dependent_set(table[members], has_intercept):
            return members
    return []


def _check_collinearity(
    submodel: Submodel, equation: Equation, terms: list[Term], model: Model, unrestricted: set[Expr]
) -> None:
    variable, data, size = submodel.variable, model.observed, len(model.design)
    has_intercept = any(term.value is ONE for term in terms)
    terms = [term for term in terms if term.value is not ONE]
    table = _table([term.written for term in terms], data, size)
    table = np.where(np.isfinite(table), table, np.nan)
    names = [repr(term.name) for term in terms]
    if members := dependent_set(table, has_intercept):
        fault = "is constant" if len(members) == 1 else "are exactly collinear"
        raise DataError(
            f"in the equation of '{equation.name}', {listed([names[k] for k in members])} {fault}; "
            f"remove {'it' if len(members) == 1 else 'one of them'}"
            + f", make its slope EQUAL, or fix that with '@0' under MODEL[{model.group}]"
            * bool(model.group)
        )
    if variable.is_continuous and equation.variance in unrestricted:
        members = dependent_set(
            np.vstack([table, data.get(equation.response, variable.values)]), has_intercept
        )
        if len(names) in members and len(members) > 1:
            raise DataError(
                f"'{variable.name}' is an exact linear function of "
                f"{listed([names[k] for k in members[:-1]])}, so it has no residual variance; "
                "remove one of them, or write it as a definition"
            )


def _warn_of_collinearity(
    equation: Equation, terms: list[Term], model: Model, remarks: Remarks
) -> None:
    """Warn of collinear terms whose coefficients only the user's priors identify."""
    has_intercept = any(term.value is ONE for term in terms)
    terms = [term for term in terms if term.value is not ONE]
    table = _table([term.written for term in terms], model.observed, len(model.design))
    if members := dependent_set(np.where(np.isfinite(table), table, np.nan), has_intercept):
        remarks.warn(
            f"In the equation of '{equation.name}', "
            f"{listed([repr(terms[k].name) for k in members])} "
            f"{'is constant' if len(members) == 1 else 'are exactly collinear'}, so the data do "
            "not identify the coefficients, which rest on their priors."
        )


def _check_cluster_means(
    equation: Equation, model: Model, catalog: Catalog, unrestricted: set[Expr]
) -> None:
    has_intercept = equation.intercept in unrestricted or any(
        term.value is term.random and not term.is_effect for term in equation.terms
    )
    for term in (each for each in equation.terms if each.coefficient in unrestricted):
        means = [catalog.means[each] for each in factors_of(term.written) if each in catalog.means]
        for mean in means if has_intercept else ():
            values = evaluate(mean.of, model.observed)
            level = model.design.levels[mean.level]
            if np.nanstd(level.means(values)) < 1e-9 * np.nanstd(values):
                raise DataError(
                    f"'{mean.name}' has the same mean in every cluster of '{level.name}', so it "
                    f"has no effect between them; remove '{term.name}' from the equation of "
                    f"'{equation.name}'"
                )


def _check_rows_with_outcome(
    submodel: Submodel, equation: Equation, terms: list[Term], model: Model, remarks: Remarks
) -> None:
    """Check for terms that are absent or collinear in the rows where the outcome is observed."""
    variable = submodel.variable
    if variable.unknown.all() or not variable.unknown.any():
        return
    has_intercept = any(term.value is ONE for term in terms)
    terms = [term for term in terms if term.value is not ONE]
    table = _table([term.written for term in terms], model.observed, len(model.design))
    table = np.where(np.isfinite(table), table, np.nan)
    apart = np.isnan(table[:, ~variable.unknown]).all(axis=1) & ~np.isnan(table).all(axis=1)
    if names := [repr(terms[k].name) for k in np.flatnonzero(apart)]:
        remarks.warn(
            f"'{variable.name}' is never observed in the same row as {listed(names)}, so that "
            "effect rests on the rest of the model and the priors, and may not converge. Remove "
            "the term, or give its coefficient a prior in PARAMETERS."
        )
    terms, table = [terms[k] for k in np.flatnonzero(~apart)], table[~apart][:, ~variable.unknown]
    if not (members := dependent_set(table, has_intercept)):
        return
    fault = (
        f"{listed([repr(terms[k].name) for k in members])} "
        f"{'is constant' if len(members) == 1 else 'are exactly collinear'} in the rows where "
        f"'{variable.name}' is {f'off {variable.bound.text}' if variable.gate else 'observed'}"
    )
    way_out = "remove a term, merge categories, or give a prior in PARAMETERS"
    if _has_other_information(submodel, model) or np.isnan(table[members]).any():
        remarks.warn(
            f"In the equation of '{equation.name}', {fault}, so an effect rests on the rest of the "
            f"model and the priors. If that is not meant, {way_out}."
        )
    else:
        raise DataError(f"in the equation of '{equation.name}', {fault}; {way_out}")


def _has_other_information(submodel: Submodel, model: Model) -> bool:
    """Whether proper default priors, or the outcome's children, inform its coefficients."""
    uses = [term.value for each in model.equations for term in each.all_terms]
    uses += [lag.source for lag in model.lags]
    is_proper = submodel.family.coefficient_variance < np.inf
    return is_proper or submodel.variable.column in leaves("column", *uses)


def _reference_codes(terms: Sequence[Term], model: Model) -> Iterator[tuple[str, Expr]]:
    """Yield the reference category's dummy code, where the intercept and the others imply it."""
    written = {term.written for term in terms}
    for variable in (each for each in model.variables.values() if each.is_nominal):
        reference, *others = variable.dummy_codes(0).items()
        if len(others) > 1 and written >= {ONE, *(code for _, code in others)}:
            yield reference


def _has_fixed_origin(submodel: Submodel, model: Model) -> bool:
    (equation,) = submodel.equations
    latents = {each.column for each in model.latents}
    columns = [{*leaves("column", term.value)} for term in equation.terms]
    has_latent_origin = any(each and each <= latents for each in columns)
    return not has_latent_origin and not any(
        each.varies for each in (equation.intercept, *submodel.thresholds)
    )


def _warn_of_separation(
    submodel: Submodel, equation: Equation, terms: list[Term], model: Model, remarks: Remarks
) -> None:
    variable = submodel.variable
    if not (variable.is_discrete or variable.censoring):
        return
    values = [(term.name, term.written) for term in terms if term.value is not ONE]
    values += _reference_codes(terms, model)
    table = _table([value for _, value in values], model.observed, len(model.design))
    # A term that is missing in all but one category, as in a dropout model, shows no separation.
    shown = [len(np.unique(variable.values[np.isfinite(x) & ~variable.unknown])) > 1 for x in table]
    values, table = [*compress(values, shown)], table[shown]
    if variable.censoring:
        beyond = (1 - np.maximum(side * variable.sides, 0) for side in (-1, 1))
        members = [k for each in beyond for k in zero_separating_terms(each, table)]
        what = "censored values"
    elif variable.is_count and equation is not submodel.equations[0]:
        members, what = separating_terms(np.sign(variable.values), table), "zeros"
    elif variable.is_count:
        members, what = (
            zero_separating_terms(variable.values - bool(variable.gate), table),
            "lowest counts",
        )
    elif variable.is_nominal:
        own = variable.levels.codes[1 + submodel.equations.index(equation)]
        against = np.isin(variable.values, [variable.levels.codes[0], own])
        members, what = (
            separating_terms(np.where(against, variable.values, np.nan), table),
            "categories",
        )
    else:
        # With no free origin, a boundary must pass through zero: as if both sides had a row there.
        ends = variable.levels.codes if _has_fixed_origin(submodel, model) else ()
        table = np.pad(table, ((0, 0), (0, len(ends))))
        members, what = separating_terms(np.append(variable.values, ends), table), "categories"
    if members:
        remarks.warn(
            f"The {what} of '{equation.name}' are separated by "
            f"{listed([repr(values[k][0]) for k in members])}: the data put no bound on the "
            "coefficient, so its estimate rests on the prior."
        )
