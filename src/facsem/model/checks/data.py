"""Data that cannot support the model are refused; data that may mislead draw a remark."""

import re
from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.data.design import Design
from facsem.errors import DataError, listed
from facsem.model.checks.coverage import check_predictor_pairs
from facsem.model.checks.identification import covariance_priors, unrestricted_parameters, unshared
from facsem.model.checks.indicators import check_indicators
from facsem.model.checks.sample_size import check_sample_size
from facsem.model.checks.terms import check_terms, dependent_set
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.structure import Block, Model, Submodel, Variable

_FEW_VALUES = 7


def check_predictors(
    variables: Sequence[Variable], centred: Sequence[str], catalog: Catalog, design: Design
) -> None:
    """Refuse an incomplete FIXED predictor, and a constant one that would have to be modelled."""
    for variable in variables:
        name, seen = variable.name, np.unique(variable.values[~variable.unknown])
        if name in catalog.fixed and variable.unknown.any():
            raise DataError(
                f"'{name}' is FIXED but missing in {design.name_rows(variable.unknown)}; "
                "take it out of FIXED, and its missing values will be imputed"
            )
        # In one of several groups, a slope may be EQUAL, and the centre is that of all groups.
        must_vary = (variable.categories or name in centred) and not catalog.membership.name
        if seen.size < 2 and (variable.unknown.any() or must_vary):
            raise _no_variation(variable, bool(catalog.membership.name))


def _no_variation(variable: Variable, is_grouped: bool) -> DataError:
    seen = variable.values[~variable.unknown]
    state = (
        "has the same value in every row where it is observed" if seen.size else "is never observed"
    )
    way_out = (
        "name it only in the other groups' MODEL[...]" if is_grouped else "take it out of the model"
    )
    return DataError(f"'{variable.name}' {state}; {way_out}, or check the data")


def check(model: Model, catalog: Catalog) -> None:
    """Run the checks of the data against every submodel and block."""
    free, unrestricted, remarks = unshared(model), unrestricted_parameters(model), catalog.remarks
    for submodel in model.submodels:
        _check_variation(submodel, unrestricted, bool(model.group))
        if not submodel.automatic:
            check_terms(submodel, model, catalog, free, unrestricted)
    check_indicators(model, unrestricted, remarks)
    for block in model.blocks:
        check_sample_size(block, model, unrestricted, remarks)
        _check_collinear_block(block, model, unrestricted)
    check_predictor_pairs(model, catalog.follow_ups, remarks)
    _compare_categories(model, remarks)
    _note_few_values(model, remarks)


def _check_variation(submodel: Submodel, unrestricted: set[Expr], is_grouped: bool) -> None:
    variable = submodel.variable
    if variable.is_latent:
        return
    seen = np.unique(variable.values[~variable.unknown])
    own = {*submodel.thresholds, submodel.shape}
    for equation in submodel.equations:
        own |= {equation.variance, *(term.coefficient for term in equation.terms)}
    if variable.categories is not None:
        least = 1 if len(variable.levels) > 2 or is_grouped else 2
        if len(variable.levels) < 2 or (seen.size < least and own & unrestricted):
            raise _no_variation(variable, is_grouped)
    elif (seen.size == 0 and own & unrestricted) or (
        seen.size == 1
        and not unrestricted.isdisjoint(
            [
                submodel.shape,
                submodel.equations[0].variance,
                *(t.coefficient for t in submodel.equations[0].variance_terms),
            ]
        )
    ):
        raise _no_variation(variable, is_grouped)


def _note_few_values(model: Model, remarks: Remarks) -> None:
    names = []
    for submodel in model.submodels:
        variable, seen = submodel.variable, submodel.variable.values[~submodel.variable.unknown]
        matters = variable.is_continuous and (variable.unknown.any() or not submodel.automatic)
        if matters and 1 < np.unique(seen).size <= min(_FEW_VALUES, seen.size // 4):
            names.append(variable.name)
    # A complete predictor has no submodel, but its one slope takes its codes for a scale.
    for variable in (v for v in model.variables.values() if v.is_continuous):
        codes, times = np.unique(variable.values), model.design.times
        is_time = times is not None and np.array_equal(variable.values, times)
        are_few = 2 < codes.size <= min(_FEW_VALUES, variable.values.size // 4)
        if are_few and not (is_time or variable.unknown.any() or variable.name in names):
            names.append(variable.name)
    if names:
        remarks.notes.append(
            f"Modelled as continuous, though with {_FEW_VALUES} distinct values or fewer: "
            f"{listed(names, 12)}. Consider ORDINAL or NOMINAL."
        )


def _check_collinear_block(block: Block, model: Model, unrestricted: set[Expr]) -> None:
    """Refuse exactly collinear members of a block, unless its prior rules out a singular matrix."""
    manifest = [model.variables.get(each.name) for each in block.equations]
    values = [each.values for each in manifest if each and each.is_continuous]
    priors = covariance_priors(model, block)
    is_unbounded = unrestricted.issuperset(block.covariance_parameters) and all(
        each.wishart and not each.wishart[0] for each in priors
    )
    is_manifest = 1 < len(values) == len(manifest)
    if is_manifest and is_unbounded and (members := dependent_set(np.array(values), True)):
        names = listed([repr(block.equations[k].name) for k in members])
        raise DataError(f"{names} are exactly collinear; remove one of them")


def _compare_categories(model: Model, remarks: Remarks) -> None:
    """Warn if ordinal variables whose names differ only in numbers have different categories."""
    series: dict[str, list[Variable]] = {}
    for submodel in model.submodels:
        if submodel.variable.is_ordinal and len(submodel.variable.levels) > 1:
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
