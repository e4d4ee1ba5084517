"""The means that latents inherit from predictors far from zero, such as a year of birth.

If `f = b * year + e` has no free intercept, its mean is `b` times about 2,000, and an indicator's
intercept must cancel `loading * b * 2000`. That is a thin, curved ridge, which no step can follow.
So the sampler holds the intercept plus that product, which is the indicator's mean. If free
thresholds stand in for the intercept, it holds them and the latent response less that product.
"""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, evaluate, leaves, total
from facsem.model.structure import Equation, Model, Parameter, Submodel

_FAR = 2.5  # standard deviations


def _inherited(equation: Equation, means: dict[Expr, Expr]) -> Expr:
    return total(t.coefficient * means[t.value] for t in equation.terms if t.value in means)


def far_means(model: Model) -> dict[Expr, Expr]:
    """Each latent that has such a mean, with that mean in terms of the parameters."""
    found: dict[Expr, Expr] = {}
    latents = {each.column for each in model.latents}
    for equation in (s.equations[0] for s in model.in_order if s.variable.is_latent):
        if equation.intercept.varies:
            continue
        parts = [_inherited(equation, found)]
        for term in equation.terms:
            if term.value.by_row and latents.isdisjoint(leaves("column", term.value)):
                values = evaluate(term.value, model.start)
                if abs(mean := float(np.mean(values))) > _FAR * np.std(values):
                    parts.append(mean * term.coefficient)
        if (whole := total(parts)).varies:
            found[equation.response] = whole
    return found


def _cancelling(model: Model, submodel: Submodel, equation: Equation) -> Sequence[Expr]:
    """The free intercept that cancels an inherited mean, or else the free thresholds that do."""
    if model.parameters.get(equation.intercept) == Parameter("coefficient"):
        return [equation.intercept]
    are_free = all(model.parameters.get(x) == Parameter("threshold") for x in submodel.thresholds)
    return submodel.thresholds if are_free and not (equation.intercept.varies or model.lags) else ()


def shifts(models: Sequence[Model], means: Sequence[dict[Expr, Expr]]) -> dict[Expr, Expr]:
    """What to add to the sampler's value of each parameter that cancels one of the `means`.

    No shift holds a shifted parameter or a bound, nor one that some group with that parameter
    lacks. Thresholds are shifted only if they are those of one variable, and then all alike.
    """
    found: dict[tuple[Expr, ...], Expr] = {}
    for model, own in zip(models, means, strict=True):
        for submodel in model.submodels if own else ():
            for equation in submodel.equations:
                shift, held = _inherited(equation, own), _cancelling(model, submodel, equation)
                if held and shift is not ZERO:
                    found.setdefault(tuple(held), -shift if equation.intercept in held else shift)
    if not found:
        return {}
    every = {x for held in found for x in held}
    limits = [x for m in models for p in m.parameters.values() for x in (*p.floors, *p.ceilings)]
    cuts = {(s.variable.name, tuple(s.thresholds)) for m in models for s in m.submodels}

    def is_safe(held: tuple[Expr, ...], shift: Expr) -> bool:
        needed = set(leaves("parameter", shift))
        users = [own for _, own in cuts if not set(leaves("parameter", *own)).isdisjoint(held)]
        return (
            needed.isdisjoint(every)
            and set(held).isdisjoint(leaves("parameter", *limits))
            and users in ([], [held])
            and all(needed <= m.parameters.keys() for m in models if held[0] in m.parameters)
        )

    return {x: shift for held, shift in found.items() if is_safe(held, shift) for x in held}
