"""Fixing the sign of each latent whose direction the model leaves open.

If reversing some latents, and with them some parameters, leaves the posterior as it is, then the
posterior is two mirror images. Keeping one of those parameters on one side of zero picks one image
and changes nothing else. Sets of latents are bit masks, and the symmetries are a null space mod 2.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from facsem.algebra.calculus import degree
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ZERO, Expr, evaluate, factors_of, leaves, substitute
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Equation, Model, Parameter, Term


def _sign_constraints(model: Model, bits: Mapping[Expr, int]) -> Iterator[tuple[Expr | None, int]]:
    """Yield pairs of a value and a mask of latents.

    The density is unchanged only if the value changes sign exactly when an odd number of those
    latents do. `None` stands for something that cannot change sign.
    """
    for equation in model.equations:
        yield equation.variance, 0
        for term in (term for term in equation.all_terms if term.coefficient is not ZERO):
            yield from ((value, 0) for value in leaves("parameter", term.value))
            for atom in expand(term.value):
                mask = bits.get(equation.response, 0) if term in equation.terms else 0
                for factor in factors_of(atom):
                    if factor in bits:
                        mask ^= bits[factor]
                    else:
                        yield from ((None, bits.get(each, 0)) for each in leaves("column", factor))
                yield term.coefficient, mask
    yield from ((submodel.shape, 0) for submodel in model.submodels)
    for block in model.blocks:
        masks = [bits.get(equation.response, 0) for equation in block.equations]
        for (i, j), value in block.correlations.items():
            yield block.covariances.get((i, j), value), 0 if value is ZERO else masks[i] ^ masks[j]
    yield from ((each, 0) for value, _ in model.inequalities for each in leaves("parameter", value))
    for prior in (each for each in model.priors if each.chosen and len(each.parameters) == 1):
        if not (prior.normal and prior.normal[0] == 0):
            yield from ((value, 0) for value in leaves("parameter", prior.log_density))
    yield from ((value, 0) for value, p in model.parameters.items() if p.lower != -p.upper)


def _turns_with_its_parameters(value: Expr) -> bool:
    """Whether it is a weighted sum of parameters, as an equality such as `a == 2*b` gives."""
    parameters = leaves("parameter", value)
    at_zero = substitute(value, dict.fromkeys(parameters, ZERO))
    return degree(value, *parameters) == 1 and at_zero is ZERO


def _is_odd(mask: int) -> bool:
    return mask.bit_count() % 2 == 1


def _restricted(symmetries: list[int], mask: int) -> list[int]:
    """Return a basis of the symmetries that reverse an even number of the latents in the mask."""
    odd = [each for each in symmetries if _is_odd(each & mask)]
    return [each for each in symmetries if each not in odd] + [each ^ odd[0] for each in odd[1:]]


def anchor_signs(models: Sequence[Model], remarks: Sequence[Remarks]) -> list[Model]:
    """Bound one loading at zero for each reflection that leaves the posterior unchanged.

    Latents of different groups turn together if they share a loading.
    """
    numbers = count()
    by_model = [  # exploratory factors get their signs from their rotation
        {v.column: 1 << next(numbers) for v in model.latents if v.column not in model.exploratory}
        for model in models
    ]
    symmetries, masks = [bit for bits in by_model for bit in bits.values()], dict[Expr, int]()
    for model, bits in zip(models, by_model, strict=True) if symmetries else ():
        for lag in model.lags:  # a lag turns with its source, and lower orders come first
            if lag.source in bits:
                bits[lag.column] = bits[lag.source]
        for value, mask in _sign_constraints(model, bits):
            turns = value is not None and _turns_with_its_parameters(value)
            if not turns:
                symmetries = _restricted(symmetries, mask)
            for each in leaves("parameter", value) if value is not None else ():
                own = mask if turns else 0
                symmetries = _restricted(symmetries, masks.setdefault(each, own) ^ own)
    bounded: dict[Expr, Parameter] = {}
    for model, bits, own_remarks in zip(models, by_model, remarks, strict=True):
        for equation, term in _loadings(model, bits, masks) if symmetries else ():
            value = term.coefficient
            if any(_is_odd(each & masks[value]) for each in symmetries):
                symmetries = _restricted(symmetries, masks[value])
                is_positive, old = model.start[value] > 0, model.parameters[value]
                bounded[value] = replace(old, lower=0) if is_positive else replace(old, upper=0)
                own_remarks.notes.append(
                    f"The model leaves the sign of '{term.name}' open. It is set by keeping the "
                    f"loading of '{equation.name}' {'positive' if is_positive else 'negative'}."
                )
    return [
        replace(model, parameters={x: bounded.get(x, p) for x, p in model.parameters.items()})
        for model in models
    ]


def _loadings(
    model: Model, bits: Mapping[Expr, int], masks: Mapping[Expr, int]
) -> list[tuple[Equation, Term]]:
    """List the loadings that turn with some latent: those of manifests first, strongest first."""
    start = model.start

    def rank(pair: tuple[Equation, Term]) -> tuple[bool, float]:
        equation, term = pair
        spread = np.std(evaluate(term.value, start)) / np.std(start[equation.response])
        return equation.response in bits, -abs(start[term.coefficient]) * spread

    pairs = [(e, t) for e in model.equations for t in e.terms if t.value in bits]
    return sorted(((e, t) for e, t in pairs if masks.get(t.coefficient)), key=rank)
