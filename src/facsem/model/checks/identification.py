"""Refusal of models that no data could identify, unless the user's priors do."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, factors_of, leaves
from facsem.arrays import Matrix
from facsem.errors import DataError, ScriptError, listed
from facsem.language.text import Text
from facsem.model.checks import coverage, rank
from facsem.model.linear_form import NotLinear, linear_form
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Block, Model, Prior, Variable, constant_term, joint_priors

UNIDENTIFIED = "The data do not identify"


def unshared(model: Model) -> set[Expr]:
    """Return the parameters that appear in only one place, and in no other group's model."""
    uses: Counter[Expr] = Counter()
    for submodel in model.submodels:
        uses.update(leaves("parameter", *submodel.thresholds, submodel.shape))
        for equation in submodel.equations:
            parts = [term.coefficient for term in equation.all_terms]
            parts += [] if equation.variance_terms else [equation.variance]
            uses.update(value for part in parts for value in leaves("parameter", part))
    for block in model.blocks:
        uses.update(leaves("parameter", *{**block.correlations, **block.covariances}.values()))
    return {value for value, count in uses.items() if count == 1} - model.shared


def unrestricted_parameters(model: Model) -> set[Expr]:
    """Return the unshared parameters with no prior from the user. Only data can identify these."""
    chosen = {value for prior in model.priors if prior.chosen for value in prior.parameters}
    return unshared(model) - chosen


def covariance_priors(model: Model, block: Block) -> list[Prior]:
    """Return the priors that concern any variance or correlation of the block."""
    return [p for p in model.priors if not {*p.parameters}.isdisjoint(block.covariance_parameters)]


def check_latents(model: Model, place: Callable[[str], Text]) -> None:
    """Refuse a latent that predicts nothing, or that has no scale or no origin."""
    unrestricted = unrestricted_parameters(model)
    for latent in model.latents:
        own = next(each for each in model.equations if each.response is latent.column)
        uses = [
            term
            for equation in model.equations
            for term in equation.all_terms
            if term.coefficient is not ZERO and latent.column in leaves("column", term.value)
        ]
        if not uses and (own.variance in unrestricted or own.intercept in unrestricted):
            raise place(latent.name).error(
                f"the latent '{latent.name}' predicts nothing, so the data say nothing of it; give "
                f"it indicators, as in '{latent.name} -> a b c', or remove it"
            )
        coefficients = [term.coefficient for term in (*own.terms, *uses)]
        parts = [each for each in coefficients if each is not ZERO]
        if own.variance_terms:  # a log variance of 0 sets a scale, as a variance of 0 does not
            parts.append(constant_term(own.variance_terms))
        elif own.variance is not ZERO:
            parts.append(own.variance)
        scalable = bool(parts) and unrestricted.issuperset(parts)
        if scalable and all(_is_power(term.value, latent) for term in uses):
            raise place(latent.name).error(
                f"the latent '{latent.name}' has no scale; fix its variance ('{latent.name}@1;') "
                "or one of its loadings"
            )
        users = [e for e in model.equations if any(term in uses for term in e.terms)]
        is_plain = all(term.value is latent.column for term in uses)
        is_plain &= all(lag.source is not latent.column for lag in model.lags)
        is_plain &= not any(term in uses for e in model.equations for term in e.variance_terms)
        if is_plain and all(each.intercept in unrestricted for each in (own, *users)):
            raise place(latent.name).error(
                f"the latent '{latent.name}' has no origin, for its mean and the intercepts of all "
                f"that it predicts are free; fix its mean ('{latent.name} ~ 1@0;') or one of those"
            )


def check_clusters(model: Model) -> None:
    """Refuse clusters that all have one row, unless each row's variance is known."""
    unrestricted = unrestricted_parameters(model)
    for level, clusters in model.design.clusters.items():
        if len(clusters) == len(model.design):
            effects = {each.column for each in model.latents if each.level == level}
            users = [
                e
                for e in model.equations
                if effects.intersection(leaves("column", *(term.value for term in e.terms)))
            ]
            spreads = [
                constant_term(e.variance_terms) if e.variance_terms else e.variance for e in users
            ]
            if not users or unrestricted.intersection(spreads):
                raise DataError(
                    f"every cluster has one row of '{clusters.name}'; name another column, or "
                    "leave out CLUSTERID. For a meta-analysis, give each row's variance"
                )


def _unidentified(jacobian: Matrix, parameters: Sequence[Expr], held: set[Expr]) -> list[str]:
    """Name the parameters that can change, with `held` fixed, and leave the moments unchanged."""
    free = [k for k, each in enumerate(parameters) if each not in held]
    directions = rank.null_space(jacobian[:, free]) if free else np.zeros((0, 0))
    moving = np.flatnonzero(np.linalg.norm(directions, axis=0) > 1e-6)
    return [f"'{parameters[free[k]].key}'" for k in moving]


def _refuse_or_warn(
    models: Sequence[Model], parameters: Sequence[Expr], jacobian: Matrix, remarks: Remarks
) -> None:
    # Cross-loadings are meant to be held by their priors.
    own = [k for k, x in enumerate(parameters) if not any(x in m.cross_loadings for m in models)]
    parameters, jacobian = [parameters[k] for k in own], jacobian[:, own]
    if not (count := len(rank.null_space(jacobian))):
        return
    proper = [p for p in joint_priors(models) if p.chosen or (p.wishart and min(p.wishart) > 0)]
    if names := _unidentified(jacobian, parameters, {x for p in proper for x in p.parameters}):
        raise ScriptError(
            f"the model is not identified: no data could tell apart the values of "
            f"{listed(names, 12)}. It needs {count} more constraint{'s' * (count > 1)} on these: "
            "fix one with '@', give two the same label, or give one a prior in PARAMETERS"
        )
    remarks.warn(
        f"{UNIDENTIFIED} {listed(_unidentified(jacobian, parameters, set()), 12)}, "
        "so their estimates rest on the priors."
    )


def check_moments(models: Sequence[Model], remarks: Sequence[Remarks]) -> int | None:
    """Check identification by all groups' implied moments. Return any degrees of freedom."""
    degrees_of_freedom = _check_rank(models, remarks[0])
    for model, own in zip(models, remarks, strict=True) if degrees_of_freedom is None else ():
        coverage.check_correlations(model, unshared(model), own)
    return degrees_of_freedom


def _check_rank(models: Sequence[Model], remarks: Remarks) -> int | None:
    try:
        forms = [linear_form(model) for model in models]
    except NotLinear:
        return None
    if len(models) == 1 and (surplus := rank.overidentification(models[0], forms[0])) is not None:
        return surplus
    parameters = list(dict.fromkeys(each for form in forms for each in form.parameters))
    if (found := rank.highest_rank_jacobians(models, forms, parameters)) is None:
        if parameters and any(model.latents for model in models):
            remarks.notes.append("The identification of this model could not be checked.")
        return None
    least, blocks = found
    if least:
        _refuse_or_warn(models, parameters, np.vstack(blocks), remarks)
    if not all(map(rank.is_plain, models, forms)):
        return None
    seen = np.vstack([x[rank.covered(form, len(x))] for form, x in zip(forms, blocks, strict=True)])
    nullity = len(rank.null_space(seen)) if len(seen) < sum(map(len, blocks)) else least
    if nullity > least:
        variables = ([form.submodels[k].variable for k in form.manifest] for form in forms)
        pairs = list(dict.fromkeys(x for each in variables for x in coverage.never_together(each)))
        remarks.warn(
            f"{listed(pairs, 4)} are never observed in the same row, so the estimates of "
            f"{listed(_unidentified(seen, parameters, set()), 12)} rest on the priors."
        )
    return len(seen) - len(parameters) + nullity


def _is_power(value: Expr, latent: Variable) -> bool:
    """Whether rescaling the latent only rescales the term."""
    factors = factors_of(value)
    return all(f is latent.column or latent.column not in leaves("column", f) for f in factors)
