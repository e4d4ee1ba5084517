"""Inverse gamma and normal priors in the units of the data.

`impute` takes them under Blimp's defaults, whose own priors suit variables with a variance near 1:
they would inflate the imputations of a proportion, and flatten its effect on a category.
"""

import math
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.data.collinearity import redundant
from facsem.model.priors import distributions
from facsem.model.structure import Block, Equation, Model, Prior

# An inverse gamma worth two rows or clusters, whose variance is a twentieth of the observed one.
_SCALE, _DF = 0.1, 2
_UNSPLIT_DF = 6


def _inverse_gamma(equation: Equation, observed_variance: float) -> Prior:
    prior = distributions.inverse_wishart(Block((equation,)), _SCALE * observed_variance, _DF)
    return replace(prior, text=f"invgamma({_DF / 2:g}, {_SCALE / 2:g} * the observed variance)")


def with_collinear_priors(model: Model) -> Model:
    """Give inverse gamma variances to exactly collinear members of the predictor model.

    One of them has no residual. Under the default half-t its variance would fall to 0 for ever.
    """
    given = {value for prior in model.priors for value in prior.parameters}
    modelled = [s for s in model.submodels if s.automatic and s.variable.is_continuous]
    free = {s.variable.name: s for s in modelled if s.equations[0].variance not in given}
    if not free:
        return model
    variables = [*(each.variable for each in modelled), *model.fixed]
    columns = {v.name: v.values[None] for v in variables if not v.is_nominal}
    names = {each for name, others in redundant(columns, [*free]) for each in (name, *others)}
    priors = [
        _inverse_gamma(submodel.equations[0], float(np.nanvar(submodel.variable.values)))
        for name, submodel in free.items()
        if name in names
    ]
    return replace(model, priors=(*model.priors, *priors))


def with_unsplit_variances(model: Model) -> Model:
    """Give inverse gamma variances to a predictor that is observed once in each of its clusters.

    The data show only the sum of its variances within and between them. Under half-t priors either
    part could stick near 0.
    """
    given = {value for prior in model.priors for value in prior.parameters}
    equations, priors = {each.response: each for each in model.equations}, []
    for submodel in (each for each in model.submodels if each.automatic):
        variable, equation = submodel.variable, submodel.equations[0]
        mean = equations.get(equation.terms[0].value) if equation.terms else None
        if variable.is_latent or mean is None or equation.terms[0].coefficient.varies:
            continue
        if model.design.levels[mean.response.level].totals(~variable.unknown).max() == 1:
            whole = float(np.nanvar(variable.values)) if variable.is_continuous else 4.0
            priors += [
                replace(
                    distributions.inverse_wishart(
                        Block((each,)), _UNSPLIT_DF * whole / 4, _UNSPLIT_DF
                    ),
                    text="inverse gamma, about a quarter of the variable's variance",
                )
                for each in (equation, mean)
                if each.variance.varies and each.variance not in given
            ]
    return replace(model, priors=(*model.priors, *priors)) if priors else model


def with_scaled_priors(model: Model) -> Model:
    """Rescale the priors, so that the posterior follows any change of a variable's unit."""
    variances = {
        name: float(np.nanvar(variable.values))
        for variable in model.variables.values()
        if variable.is_continuous and variable.gate is None
        for name in (
            variable.name,
            *(
                f"{variable.name}.{part}[{level.name}]"
                for level in model.design.clusters.values()
                for part in ("mean", "deviation")
            ),
        )
    }
    scaled: dict[Expr, Prior] = {}
    for submodel in model.submodels:
        for equation in submodel.equations:
            if submodel.automatic and equation.variance.varies:
                observed = variances.get(equation.name, 1)
                scaled[equation.variance] = _inverse_gamma(equation, observed)
            if math.isinf(spread := submodel.family.coefficient_variance):
                continue
            for term in (each for each in equation.terms if each.name in variances):
                prior = distributions.centred_normal(
                    term.coefficient, spread / variances[term.name]
                )
                text = f"normal(0, {spread:g} / the predictor's variance)"
                scaled[term.coefficient] = replace(prior, text=text)
    priors = (scaled.get(p.parameters[0], p) if p.parameters else p for p in model.priors)
    return replace(model, priors=tuple(priors))
