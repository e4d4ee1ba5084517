"""Refusal of models whose posterior is surely improper, whatever the values in the data."""

from collections import Counter
from collections.abc import Callable

from facsem.algebra.expressions import ZERO, Expr, factors_of, leaves
from facsem.language.text import Text
from facsem.model.structure import Model, Variable, constant_term


def unconstrained(model: Model) -> set[Expr]:
    """The parameters that serve in one place only, and to which the user gave no prior."""
    uses: Counter[Expr] = Counter()
    for submodel in model.submodels:
        uses.update(leaves("parameter", *submodel.thresholds, submodel.shape))
        for equation in submodel.equations:
            parts = [term.coefficient for term in equation.all_terms]
            parts += [] if equation.variance_terms else [equation.variance]
            uses.update(value for part in parts for value in leaves("parameter", part))
    for block in model.blocks:
        uses.update(leaves("parameter", *block.correlations.values()))
    chosen = {value for prior in model.priors if prior.chosen for value in prior.parameters}
    return {value for value, count in uses.items() if count == 1} - chosen


def check(model: Model, place: Callable[[str], Text]) -> None:
    loose = unconstrained(model)
    for latent in model.latents:
        own = next(each for each in model.equations if each.response is latent.column)
        uses = [
            term
            for equation in model.equations
            for term in equation.all_terms
            if term.coefficient is not ZERO and latent.column in leaves("column", term.value)
        ]
        if not uses and (own.variance in loose or own.intercept in loose):
            raise place(latent.name).error(
                f"the latent '{latent.name}' predicts nothing, so the data say nothing of it; give "
                f"it indicators, as in '{latent.name} -> a b c', or remove it"
            )
        coefficients = [term.coefficient for term in (*own.terms, *uses)]
        spread = constant_term(own.variance_terms) if own.variance_terms else own.variance
        scalable = spread in loose and all(each is ZERO or each in loose for each in coefficients)
        if scalable and all(_is_power(term.value, latent) for term in uses):
            raise place(latent.name).error(
                f"the latent '{latent.name}' has no scale; fix its variance ('{latent.name}@1;') "
                "or one of its loadings"
            )


def _is_power(value: Expr, latent: Variable) -> bool:
    """Whether rescaling the latent only rescales the term."""
    factors = factors_of(value)
    return all(f is latent.column or latent.column not in leaves("column", f) for f in factors)
