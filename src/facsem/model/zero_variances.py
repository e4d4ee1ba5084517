"""Variables with no residual, and the equivalent model without them, which is the one sampled.

A latent with no residual is its mean, which takes its place in every other equation. A manifest
variable `y = m + b f` with no residual determines one of its latents, `f = (y - m) / b`. It then
takes over that latent's equation and residual, times `b`, which accounts for the Jacobian.

Everything that is reported comes from the model as written. Only the sampler sees this one.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expansion import collected
from facsem.algebra.expressions import (
    ZERO,
    Expr,
    leaves,
    shared,
    sqrt,
    substitute,
    unnamed,
)
from facsem.language.text import Text
from facsem.model.feedback import expanded_terms, reduced_form
from facsem.model.structure import Block, Equation, Model, Submodel

Place = Callable[[str], Text]


def without_zero_variances(
    model: Model, place: Place = lambda name: Text.of(name, "model")
) -> tuple[Model, dict[Expr, Expr]]:
    """Return the model that is sampled, and the latents that it lacks, in terms of its variables.

    Its feedback loops are in their reduced form. `place` gives the place in the script of a
    variable whose variance cannot be 0.
    """
    model = reduced_form(model)
    values: dict[Expr, Expr] = {}
    while waiting := [s for s in model.in_order if s.equations[0].variance is ZERO]:
        # A variable with few latents chooses first, so that no other takes its only one.
        own = min(waiting, key=lambda s: 0 if s.variable.is_latent else len(_latents(model, s)))
        latent, value, model = _eliminate(model, own, place)
        values = {u: _collected(substitute(x, {latent: value})) for u, x in values.items()}
        values[latent] = value
    return model, values


def _collected(value: Expr) -> Expr:
    return collected(value) if value.by_row else value


def _eliminate(model: Model, own: Submodel, place: Place) -> tuple[Expr, Expr, Model]:
    """Return the latent that a variable with no residual determines, its value and the model."""
    (equation,), name = own.equations, own.variable.name
    lagged = leaves("column", *(lag.source for lag in model.lags))
    if own.variable.is_latent:
        if equation.response in lagged:
            raise place(name).error(
                f"'{name}' has no residual, so it cannot have a lag; write it as a definition"
            )
        value = _collected(equation.mean)
        return equation.response, value, _without(model, own, value)
    reason = (
        "has no latent left to vary with. It needs one of its own level as a plain term, which "
        "has a variance and no lag, and which no other such variable determines"
    )
    for latent, slope in _latents(model, own):
        if (column := latent.variable.column) not in lagged:
            rest = substitute(equation.mean, {column: ZERO})
            value = _collected((equation.left - rest) * (1 / slope))
            try:
                heir = _inherited(model, own, latent, rest, slope)
                return column, value, _without(heir, latent, value)
            except CycleError:
                reason = (
                    f"also depends on '{latent.variable.name}' through another variable, which "
                    "makes a feedback loop"
                )
    raise place(name).error(f"'{name}' has a variance of 0, but {reason}; give it a variance")


def _latents(model: Model, own: Submodel) -> list[tuple[Submodel, Expr]]:
    """Return the latents that a manifest variable could determine, with its slopes, best first.

    The best has a fixed slope, and is in the fewest equations that have no residual.
    """
    mean, found = own.equations[0].mean, []
    exact = [leaves("column", each.mean) for each in model.equations if each.variance is ZERO]
    for each in reversed(model.in_order):
        column, is_plain = each.variable.column, each.family.has_normal_residual
        is_plain &= each.variable.is_latent and not each.automatic
        if is_plain and column.level == own.variable.level and degree(mean, column) == 1:
            slope = unnamed(derivative(mean, column))
            if not slope.by_row and slope is not ZERO:
                found.append((slope.varies, sum(column in x for x in exact), each, shared(slope)))
    return [(each, slope) for _, _, each, slope in sorted(found, key=lambda x: x[:2])]


def _inherited(model: Model, own: Submodel, latent: Submodel, rest: Expr, slope: Expr) -> Model:
    """Return the model in which a variable has the latent's equation, and its place in a block."""
    (old,), (source,) = own.equations, latent.equations
    new = replace(
        old,
        terms=expanded_terms(model, rest + slope * source.mean),
        variance=slope * slope * source.variance,
        variance_terms=source.variance_terms,
    )
    blocks = [
        _scaled(block, block.equations.index(source), slope) if source in block.equations else block
        for block in model.blocks
        if old not in block.equations
    ]
    return _with_equations(replace(model, blocks=tuple(blocks)), {old: new, source: new}, latent)


def _scaled(block: Block, member: int, slope: Expr) -> Block:
    """Return the block with the correlations and covariances of one residual times `slope`."""
    correlations, covariances = (
        {cell: value * factor if member in cell else value for cell, value in cells.items()}
        for cells, factor in (
            (block.correlations, slope / sqrt(slope * slope)),
            (block.covariances, slope),
        )
    )
    return replace(block, correlations=correlations, covariances=covariances)


def _with_equations(model: Model, new: Mapping[Equation, Equation], gone: Submodel) -> Model:
    """Return the model with some equations replaced, and one submodel left out."""

    def renewed(equations: tuple[Equation, ...]) -> tuple[Equation, ...]:
        return tuple(new.get(each, each) for each in equations)

    submodels = [
        replace(each, equations=renewed(each.equations)) if new.keys() & each.equations else each
        for each in model.submodels
        if each is not gone
    ]
    blocks = [replace(each, equations=renewed(each.equations)) for each in model.blocks]
    return replace(
        model,
        variables={name: v for name, v in model.variables.items() if name != gone.variable.name},
        submodels=tuple(submodels),
        blocks=tuple(each for each in blocks if gone.equations[0] not in each.equations),
    )


def _without(model: Model, latent: Submodel, value: Expr) -> Model:
    """Return the model with a latent replaced by its value, or raise `CycleError`."""
    column, new = latent.variable.column, {}
    for each in model.equations:
        if column in leaves("column", *(term.value for term in each.all_terms)):
            new[each] = replace(
                each,
                terms=expanded_terms(model, substitute(each.mean, {column: value})),
                variance_terms=tuple(
                    replace(term, value=substitute(term.value, {column: value}))
                    for term in each.variance_terms
                ),
            )
    model = _with_equations(model, new, latent)
    return replace(model, order=_order(model))


def _order(model: Model) -> tuple[str, ...]:
    """Return the names of the modelled variables, each after its predictors."""
    outcomes = [each for each in model.submodels if not each.automatic]
    owners = {c: s.variable.name for s in outcomes for c in (s.variable.column, *s.responses)}
    parents = {
        each.variable.name: [
            owners[column]
            for equation in each.equations
            for column in leaves("column", equation.mean, equation.log_scale)
            if column in owners
        ]
        for each in outcomes
    }
    automatic = {each.variable.name for each in model.submodels if each.automatic}
    first = [name for name in model.order if name in automatic]
    return (*first, *TopologicalSorter(parents).static_order())
