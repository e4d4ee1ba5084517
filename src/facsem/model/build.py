"""The stages that turn a script and its data into a `Model`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, constant, leaves
from facsem.arrays import Ints
from facsem.data.dataset import Dataset
from facsem.errors import DataError, ScriptError
from facsem.language.syntax import Script
from facsem.model import data_checks, identification, quantities
from facsem.model.catalog import Catalog, Remarks
from facsem.model.centring import Centring, centred_names, find_centres
from facsem.model.conditional_effects import ConditionalEffects
from facsem.model.drafts import Drafts, Pair
from facsem.model.families import NormalFamily
from facsem.model.graphs import connected
from facsem.model.hypotheses import wald_test
from facsem.model.predictors import PredictorModel
from facsem.model.preparation import prepare
from facsem.model.priors import PriorBuilder
from facsem.model.scope import Scope
from facsem.model.signs import anchor_signs
from facsem.model.starts import start_values
from facsem.model.structure import Block, Model, Submodel, Variable
from facsem.model.weights import read_weights


def build_model(script: Script, dataset: Dataset) -> Model:
    remarks = Remarks()
    catalog = Catalog(script, prepare(script, dataset, remarks.notes), remarks)
    for heading in script.tight_headings:
        if catalog.has(heading.word):
            raise heading.at.error(
                "the ends of a range must differ in one number only, as in 'x1:x5'; if this is a "
                "block label, put a blank after its colon"
            )
    scope = Scope(script, catalog)
    drafts = Drafts(script, scope)
    model, predictors, centring = _factorize(script, catalog, drafts)
    priors = PriorBuilder(script, scope.labels, model.submodels, model.blocks)
    model = replace(model, parameters=priors.parameters, priors=tuple(priors.priors))
    model = _with_quantities(model, script, scope, drafts.pairs(), predictors, centring)
    reported = [
        q.value for q in model.quantities if q.value.op != "parameter" or q.kind != "derived"
    ]
    priors.refuse_unused(
        [*reported, *(t.value for each in model.equations for t in each.all_terms)]
    )
    identification.check(model, drafts.place)
    data_checks.check(model, remarks)
    model = anchor_signs(replace(model, start=start_values(model)), remarks)
    return replace(model, warnings=tuple(remarks.warnings), notes=tuple(remarks.notes))


def _factorize(
    script: Script, catalog: Catalog, drafts: Drafts
) -> tuple[Model, PredictorModel, Centring]:
    written = drafts.submodels()
    if not written:
        raise ScriptError("there is no model; give MODEL a statement such as 'y ~ x;'")
    parents = _parents(written, catalog)
    used = {*parents, *(name for names in parents.values() for name in names)}
    rows = _rows_with_data([catalog.known[name] for name in used])
    variables = {
        name: variable.in_rows(rows) for name, variable in catalog.known.items() if name in used
    }
    written = [replace(each, variable=variables[each.variable.name]) for each in written]
    centred = centred_names(script, catalog)
    if idle := [name for name in centred if not any(name in each for each in parents.values())]:
        catalog.remarks.notes.append(f"CENTER has no effect on {', '.join(idle)}: not a predictor.")
    centred = [name for name in centred if name not in idle]
    exogenous = [variable for name, variable in variables.items() if name not in parents]
    data_checks.check_predictors(exogenous, centred, catalog, rows)
    predictors = _predictor_model(script, catalog, exogenous, written, centred)
    centring = find_centres(variables, centred, predictors)
    outcomes = [centring.centred(each) for each in written]
    model = Model(
        catalog.dataset,
        rows,
        variables,
        submodels=(*predictors.submodels, *outcomes),
        order=(*(each.variable.name for each in predictors.submodels), *_in_order(parents, drafts)),
        blocks=tuple(_blocks([*predictors.submodels, *outcomes], drafts.pairs())),
        weights=read_weights(script, catalog, rows),
        held=centring.held,
        centred=tuple(centred),
        response_scales=centring.response_scales,
    )
    return model, predictors, centring


def _columns(submodel: Submodel) -> list[Expr]:
    terms = [term for equation in submodel.equations for term in equation.all_terms]
    return leaves("column", *(term.value for term in terms))


def _parents(submodels: Sequence[Submodel], catalog: Catalog) -> dict[str, list[str]]:
    known = catalog.known.items()
    owners = {value: name for name, each in known for value in (each.column, each.response())}
    used = {value for submodel in submodels for value in _columns(submodel)}
    for submodel in submodels:
        if submodel.variable.response() in used and not isinstance(submodel.family, NormalFamily):
            name = submodel.variable.name
            raise ScriptError(
                f"logit({name}) has no latent response; drop logit() to use {name}.latent"
            )
    return {each.variable.name: [owners[value] for value in _columns(each)] for each in submodels}


def _in_order(parents: Mapping[str, list[str]], drafts: Drafts) -> list[str]:
    try:
        return [name for name in TopologicalSorter(parents).static_order() if name in parents]
    except CycleError as fault:
        loop = fault.args[1]
        raise drafts.place(loop[0]).error(
            f"the equations form a feedback loop: {' -> '.join(loop)}. Remove one of these paths, "
            "or replace it with a residual covariance ('~~')"
        ) from None


def _rows_with_data(variables: Sequence[Variable]) -> Ints:
    rows = np.flatnonzero(~np.all([variable.unknown for variable in variables], axis=0))
    if not rows.size:
        raise DataError("no variable of the model has an observed value; check DATA and MISSING")
    return rows


def _predictor_model(
    script: Script,
    catalog: Catalog,
    exogenous: Sequence[Variable],
    written: Sequence[Submodel],
    centred: Sequence[str],
) -> PredictorModel:
    """Predictors need a model if any is incomplete, centred or wanted as a latent response."""
    columns = {value for submodel in written for value in _columns(submodel)}
    candidates = [
        variable
        for variable in exogenous
        if variable.name not in catalog.fixed
        and variable.scale != "count"
        and np.nanstd(variable.values) > 0
    ]
    needed = bool(script.simple) or any(
        variable.unknown.any() or variable.name in centred or variable.response() in columns
        for variable in candidates
    )
    modelled = candidates if needed else []
    return PredictorModel(modelled, [each for each in exogenous if each not in modelled])


def _blocks(submodels: Sequence[Submodel], pairs: Sequence[Pair]) -> list[Block]:
    families = {each: each.family for each in submodels if isinstance(each.family, NormalFamily)}
    equations = {each.name: each for submodel in families for each in submodel.equations}
    correlations = {frozenset((pair.left, pair.right)): pair.correlation for pair in pairs}
    for submodel, family in families.items():
        for i, first in enumerate(submodel.equations):
            for second in submodel.equations[:i]:
                value = constant(family.residual_correlation)
                correlations[frozenset((first.name, second.name))] = value
    links = [[name] for name in equations]
    links += [list(pair) for pair, value in correlations.items() if value is not ZERO]
    blocks = []
    for names in connected(links):
        cells = {(i, j): frozenset((a, names[j])) for i, a in enumerate(names) for j in range(i)}
        present = {cell: correlations[pair] for cell, pair in cells.items() if pair in correlations}
        blocks.append(Block(tuple(equations[name] for name in names), present))
    return blocks


def _with_quantities(
    model: Model,
    script: Script,
    scope: Scope,
    pairs: Sequence[Pair],
    predictors: PredictorModel,
    centring: Centring,
) -> Model:
    variances = quantities.Variances(model)
    scope.labels.variance_part = variances.by_suffix
    effects = ConditionalEffects(model, scope, centring)
    rows = (
        *quantities.parameter_rows(model, pairs, scope.labels),
        *quantities.standardized_rows(model, variances),
        *quantities.derived_rows(scope.labels),
        *(row for statement in script.simple for row in effects.rows(statement)),
        *predictors.quantities(),
    )
    tests = tuple(wald_test(statements, model, scope) for statements in script.wald_tests)
    return replace(model, quantities=tuple(dict.fromkeys(rows)), wald_tests=tests)
