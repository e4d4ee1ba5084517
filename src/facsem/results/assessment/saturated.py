"""The unrestricted model that a linear one is held against: any means, slopes and covariances.

Continuous data give it by maximum likelihood. With ordinal ones it is sampled, as a multivariate
probit, and taken at its posterior mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, evaluate, leaves, parameter
from facsem.arrays import Matrix, Vector
from facsem.model.linear_form import LinearForm, NotLinear, plain_form, predictor_parameters
from facsem.model.priors import distributions
from facsem.model.priors.joint import SUPPORTS
from facsem.model.reading.drafts import default_thresholds
from facsem.model.starts.values import start_values
from facsem.model.structure import Block, Model, Parameter, Point, Quantity, Submodel, Term
from facsem.results.assessment.normal_data import fit_normal
from facsem.sampling.integrals.integrand import constant_part
from facsem.sampling.integrals.likelihood import log_likelihood
from facsem.sampling.run import Run
from facsem.sampling.sampler import sample
from facsem.sampling.settings import Settings

_VAGUE = 25.0  # the prior variance of a threshold, or of a standardized probit slope


@dataclass(frozen=True)
class Saturated:
    slopes: Matrix  # of the manifest outcomes on the regressors
    covariances: Matrix  # given them
    log_likelihood: float
    independent: float  # the log likelihood when each outcome has only its own margin
    error: float = 0.0


def posterior_mean(run: Run) -> Point:
    return {
        each: float(np.mean(run.point[each])) for each in (*run.model.parameters, *run.model.held)
    }


def regressor_table(run: Run, form: LinearForm) -> Matrix:
    """Without the constant. One that is never observed, a latent response, has its start values."""
    model = run.model
    point = model.start | model.observed | posterior_mean(run)
    rows = [np.broadcast_to(evaluate(x, point), len(model.design)) for x in form.regressors[1:]]
    return np.reshape(rows, (-1, len(model.design)))


def _margin(submodel: Submodel, values: Vector) -> float:
    seen = values[~np.isnan(values)]
    if submodel.thresholds:
        counts = np.unique(seen, return_counts=True)[1]
        return float(counts @ np.log(counts / seen.size))
    return float(-0.5 * seen.size * (math.log(2 * math.pi * seen.var()) + 1))


def is_continuous(model: Model, form: LinearForm) -> bool:
    """Whether a joint normal of outcomes and regressors is the saturated model."""
    plain = {s.variable.column for s in model.submodels if s.variable.scale == "continuous"}
    plain_or_complete = (
        x in plain
        or all(np.isfinite(model.observed.get(c, np.nan)).all() for c in leaves("column", x))
        for x in form.regressors
    )
    return all(plain_or_complete) and not any(each.thresholds for each in form.submodels)


def saturated(run: Run, form: LinearForm) -> Saturated:
    model, outcomes = run.model, [form.submodels[k] for k in form.manifest]
    for each in (s for s in outcomes if s.family.shape_role):
        raise NotLinear(f"the transformation of '{each.variable.name}' is estimated")
    table = np.array(
        [model.observed[s.variable.column if s.thresholds else s.responses[0]] for s in outcomes]
    )
    # The slopes of fixed transformations, which put these likelihoods on the model's scale.
    cells = sum(np.sum(~s.variable.unknown) for s in outcomes if not s.thresholds)
    slopes = constant_part(run.layout, outcomes).sum() + 0.5 * cells * math.log(2 * math.pi)
    independent = slopes + sum(map(_margin, outcomes, table))
    if not is_continuous(model, form):
        return _sampled(run, form, outcomes, independent)
    regressors = regressor_table(run, form)
    found = fit_normal(np.vstack([regressors, table]))
    return Saturated(
        *found.regression(len(regressors)), found.conditional(len(regressors)) + slopes, independent
    )


def _unrestricted(submodel: Submodel, regressors: Sequence[Expr]) -> Submodel:
    variable, name = submodel.variable, submodel.variable.name
    terms = tuple(
        Term(
            str(k), ZERO if x is ONE and submodel.thresholds else parameter(f"{name} on {k}"), x, x
        )
        for k, x in enumerate(regressors)
    )
    variance = ONE if submodel.thresholds else parameter(f"the variance of {name}")
    equation = replace(submodel.equations[0], terms=terms, variance=variance)
    thresholds = tuple(default_thresholds(variable, anchored=False))
    return replace(submodel, equations=(equation,), thresholds=thresholds)


def _unrestricted_model(
    model: Model, outcomes: Sequence[Submodel], regressors: Sequence[Expr]
) -> Model:
    automatic = [each for each in model.in_order if each.automatic]
    centred = [x if x is ONE else x - float(np.mean(evaluate(x, model.start))) for x in regressors]
    submodels = [_unrestricted(each, centred) for each in outcomes]
    pairs = [(i, j) for i in range(len(outcomes)) for j in range(i)]
    block = Block(
        tuple(each.equations[0] for each in submodels),
        {pair: parameter(f"the correlation of {pair}") for pair in pairs},
    )
    parameters = dict.fromkeys(
        block.correlations.values(), Parameter("correlation", *SUPPORTS["correlation"])
    )
    priors = []
    for submodel, equation in zip(submodels, block.equations, strict=True):
        parameters |= dict.fromkeys(submodel.thresholds, Parameter("threshold"))
        priors += [distributions.centred_normal(cut, _VAGUE) for cut in submodel.thresholds]
        if equation.variance.varies:
            parameters[equation.variance] = Parameter("variance", *SUPPORTS["variance"])
            priors.append(distributions.default_wishart(Block((equation,)), 3))
        for term in (each for each in equation.terms if each.coefficient.varies):
            parameters[term.coefficient] = Parameter("coefficient")
            if submodel.thresholds:
                spread = float(np.var(evaluate(term.value, model.start))) or 1.0
                priors.append(distributions.centred_normal(term.coefficient, _VAGUE / spread))
    kept = {each for submodel in automatic for each in submodel.equations}
    blocks = [each for each in model.blocks if each.equations[0] in kept]
    theirs = predictor_parameters(model)
    every = (*automatic, *submodels)
    new = replace(
        model,
        variables={v.name: v for v in (*model.fixed, *(each.variable for each in every))},
        submodels=every,
        order=tuple(each.variable.name for each in every),
        blocks=(*blocks, block),
        parameters={key: p for key, p in model.parameters.items() if key in theirs} | parameters,
        priors=(*(p for p in model.priors if theirs.issuperset(p.parameters)), *priors),
        quantities=tuple(Quantity(key.key, "coefficient", "", key) for key in parameters),
        wald_tests=(),
    )
    return replace(new, start=start_values(new))


def _sampled(
    run: Run, form: LinearForm, outcomes: Sequence[Submodel], independent: float
) -> Saturated:
    model = _unrestricted_model(run.model, outcomes, form.regressors)
    settings = Settings(
        run.settings.seed, 2, 150, 1000, progress=run.settings.progress, jobs=run.settings.jobs
    )
    found = sample(model, settings)
    if not found.schedule.is_over:
        raise KeyboardInterrupt
    own, likelihood = plain_form(model), log_likelihood(found, 0)
    moments = own.moments(posterior_mean(found))
    slopes = moments.slopes[:, [own.regressors.index(x) for x in form.regressors]]
    return Saturated(
        slopes, moments.covariances, likelihood.at_mean.sum(), independent, likelihood.error
    )
