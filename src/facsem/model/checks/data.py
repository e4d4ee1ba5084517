"""Data that cannot support the model are refused; data that may mislead draw a remark."""

import math
import re
from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.data.design import Design
from facsem.errors import DataError, listed
from facsem.model.checks.identification import unconstrained
from facsem.model.checks.indicators import check_indicators
from facsem.model.checks.terms import check_terms, dependent_set
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.structure import Block, Model, Submodel, Variable

_FEW_VALUES = 7
_FEW_CLUSTERS = 15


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


def check(model: Model, catalog: Catalog) -> None:
    loose, remarks = unconstrained(model), catalog.remarks
    for submodel in model.submodels:
        _check_variation(submodel, loose)
        if not submodel.automatic:
            check_terms(submodel, model, catalog, loose)
    check_indicators(model, loose, remarks)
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
    if 1 < len(values) == size and unbounded and (members := dependent_set(np.array(values), True)):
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
