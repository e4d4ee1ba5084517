"""Priors in the units of the data, for a user who chose neither a model nor a scale.

Blimp's defaults suit variables with a variance near 1. They would inflate the imputations of a
proportion, and flatten its effect on a categorical variable.
"""

import math
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.model.priors import distributions
from facsem.model.structure import Block, Model, Prior

# An inverse gamma worth two rows or clusters, whose variance is a twentieth of the observed one.
_SCALE, _DF = 0.1, 2


def with_scaled_priors(model: Model) -> Model:
    """The posterior then follows any change of a continuous variable's unit."""
    variances = {
        name: float(np.nanvar(variable.values))
        for variable in model.variables.values()
        if variable.scale == "continuous" and variable.gate is None
        for name in (
            variable.name,
            *(f"{variable.name}.mean[{level.name}]" for level in model.design.levels[1:]),
        )
    }
    scaled: dict[Expr, Prior] = {}
    for submodel in model.submodels:
        for equation in submodel.equations:
            if submodel.automatic and equation.variance.varies:
                scale = _SCALE * variances.get(equation.name, 1)
                prior = distributions.inverse_wishart(Block((equation,)), scale, _DF)
                text = f"invgamma({_DF / 2:g}, {_SCALE / 2:g} * the observed variance)"
                scaled[equation.variance] = replace(prior, text=text)
            if math.isinf(spread := submodel.family.coefficient_variance):
                continue
            for term in (each for each in equation.terms if each.name in variances):
                prior = distributions.centred_normal(
                    term.coefficient, spread / variances[term.name]
                )
                text = f"normal(0, {spread:g} / the predictor's variance)"
                scaled[term.coefficient] = replace(prior, text=text)
    return replace(model, priors=tuple(scaled.get(p.parameters[0], p) for p in model.priors))
