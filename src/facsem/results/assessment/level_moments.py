"""The covariances that a linear model with random intercepts implies at each of its levels."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import leaves
from facsem.arrays import Matrix, Stack
from facsem.data.design import Design
from facsem.model.linear_form import LinearForm, Moments, NotLinear, linear_form
from facsem.model.structure import Model, Submodel


def form_by_level(model: Model, outcomes: Collection[Submodel]) -> LinearForm:
    """Return the linear form of some outcomes, which must include those that predict them.

    If the model has clusters, and the outcomes use a latent cluster mean or a missing value of the
    predictor model, that model's variables are responses too. So its regressors are complete.
    """
    model.design.require_nested("covariances within and between clusters")
    automatic = [each for each in model.submodels if each.automatic]
    used = leaves("column", *(e.mean for each in outcomes for e in each.equations))
    modelled = {x for each in automatic for x in (each.variable.column, *each.responses)}
    is_joint = bool(model.design.clusters) and any(
        np.isnan(model.observed.get(x, np.nan)).any() for x in modelled.intersection(used)
    )
    for each in (s for s in automatic if is_joint and s.variable.is_discrete):
        raise NotLinear(
            f"the categorical predictor '{each.variable.name}' is modelled together with latent "
            "cluster means or missing values (if it is complete, list it in FIXED)"
        )
    chosen = {*outcomes, *automatic * is_joint}
    submodels = tuple(replace(each, automatic=each not in chosen) for each in model.submodels)
    form = linear_form(replace(model, submodels=submodels))
    if form.multipliers:
        raise NotLinear("it has random slopes, or loadings that differ between rows")
    return form


def residual_part(form: LinearForm, moments: Moments, level: int) -> Stack:
    """Return the responses' covariances that come from the residuals of one level."""
    is_own = np.array([each.variable.level == level for each in form.submodels])
    return moments._replace(effects=moments.effects * is_own).covariances


def regressor_part(design: Design, table: Matrix, level: int) -> Matrix:
    """Return the covariances of complete regressors' means at a level, about those at the next."""

    def means(number: int) -> Matrix:
        return np.reshape([design.levels[number].means(x) for x in table], table.shape)

    above = design.parents(level)
    centres = means(above[0]) if above else table.mean(axis=1, keepdims=True)
    deviations = means(level) - centres
    deviations[deviations.std(axis=1) <= 1e-9 * table.std(axis=1)] = 0  # all that is rounding
    return np.asarray(deviations @ deviations.T / len(design))
