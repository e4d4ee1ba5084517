"""From the written submodels to the joint model: rows, predictors, centres, order and blocks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, constant, leaves
from facsem.arrays import Ints
from facsem.data.design import Design
from facsem.errors import DataError, ScriptError
from facsem.language.syntax import Script
from facsem.levels import are_crossed, nests_in
from facsem.model.centring import Centring, CentringRequest, centring_requests
from facsem.model.checks import data as data_checks
from facsem.model.checks.block_sizes import checked_blocks
from facsem.model.checks.loops import check_members
from facsem.model.families import NormalFamily
from facsem.model.graphs import in_causal_order
from facsem.model.predictors import PredictorModel
from facsem.model.reading.catalog import Catalog
from facsem.model.reading.covariances import Pair
from facsem.model.reading.drafts import Drafts
from facsem.model.reading.fcs import TRENDS
from facsem.model.reading.rows import rows_to_sample
from facsem.model.structure import Block, Lag, Model, Submodel, Variable
from facsem.model.weights import read_weights


def factorize(
    script: Script, catalog: Catalog, drafts: Drafts
) -> tuple[Model, PredictorModel, Centring]:
    """Return the joint model, still without priors, and the two helpers that reporting needs."""
    written, members = drafts.submodels(), {each.name for each in drafts.fcs_members}
    if not (written or members):
        raise ScriptError("there is no model; give MODEL a statement such as 'y ~ x;'")
    requests = centring_requests(script, catalog)
    columns = {value for submodel in written for value in _columns(submodel)}
    lags = _used_lags(catalog, columns)
    columns.update(leaves("column", *(lag.source for lag in lags)))
    owners = _owners(catalog)
    parents = {s.variable.name: [owners[c] for c in _columns(s) if c in owners] for s in written}
    predicting = {owners[each] for each in columns if each in owners}
    _check_predictors(written, columns, drafts)

    used = {*parents, *predicting, *members}
    whole = {name: v for name, v in catalog.known.items() if name in used}
    kept, design = _sampled_rows(script, catalog, [*whole.values()], bool(lags))
    variables = {name: each.in_rows(kept) for name, each in whole.items()}
    written = [replace(each, variable=variables[each.variable.name]) for each in written]

    requests = _of_predictors(requests, predicting, catalog)
    exogenous = [variable for name, variable in variables.items() if name not in parents]
    data_checks.check_predictors(exogenous, [each.name for each in requests], catalog, design)
    modelled = _modelled(script, catalog, exogenous, columns, requests, bool(written))
    fixed = [each for each in exogenous if each not in modelled]
    trends = {
        x.name.word: variables[x.reference.text]
        for x in script.lists.get(TRENDS, ())
        if x.reference
    }
    predictors = PredictorModel(
        modelled, fixed, design, catalog.parameter, catalog.follow_ups, trends
    )
    stages, by_name = in_causal_order(parents), {each.variable.name: each for each in written}
    order = [name for stage in stages for name in stage]
    loops = [tuple(stage) for stage in stages if len(stage) > 1 or stage[0] in parents[stage[0]]]
    averaged = {mean.name for column, mean in catalog.means.items() if column in columns}
    averaged |= {each.name for each in requests if each.within}
    for loop in loops:
        check_members([by_name[name] for name in loop], averaged, bool(lags), drafts.place(loop[0]))
    centring = Centring(variables, design, predictors, [by_name[n] for n in order], catalog)
    centring.read(requests, {c: of for c, of in catalog.means.items() if c in columns}, lags)
    submodels = (*predictors.submodels, *map(centring.centred, written))
    model = Model(
        catalog.dataset,
        catalog.design,
        kept,
        {variable.column: variable.recorded for variable in whole.values()},
        design,
        variables | {each.variable.name: each.variable for each in predictors.submodels},
        submodels,
        order=(*(each.variable.name for each in predictors.submodels), *order),
        blocks=tuple(_blocks(submodels, drafts.pairs())),
        loops=tuple(loops),
        factor_sets=tuple(drafts.factor_sets),
        cross_loadings={
            term.coefficient: prior
            for equation in (e for each in submodels for e in each.equations)
            for term in equation.terms
            if (prior := drafts.cross_loadings.get((equation.name, term.written)))
        },
        group=catalog.membership.name,
        has_blimp_defaults=script.has_blimp_defaults,
        lags=tuple(lags),
        weights=read_weights(script, catalog, kept, design),
        known=centring.known,
        observed_means=centring.observed_means,
        held=centring.held,
        centred=tuple(each.text for each in requests),
        response_scales=centring.response_scales,
    )
    return model, predictors, centring


def _sampled_rows(
    script: Script, catalog: Catalog, variables: Sequence[Variable], has_lags: bool
) -> tuple[Ints, Design]:
    members = [] if "nodrop" in script.options else script.lists.get("dropout", [])
    dropouts = [catalog.variable(each.group) for each in members if each.group]
    kept = rows_to_sample(catalog.design, variables, dropouts, has_lags)
    design = catalog.design.subset(kept)
    if count := int((catalog.design.rows >= 0).sum() - (design.rows >= 0).sum()):
        other = ", or follow a dropout" * bool(dropouts)
        catalog.remarks.warn(
            f"{count:,} row{' has' if count == 1 else 's have'} no observed value in the model's "
            f"variables{other}. Such rows add nothing to the estimates, and stay in the imputed "
            "data."
        )
    if has_lags and not design.position.any():
        raise DataError("no series has more than one occasion, so there are no lags; check TIMEID")
    return kept, design


def _of_predictors(
    requests: Sequence[CentringRequest], predicting: set[str], catalog: Catalog
) -> list[CentringRequest]:
    """Keep the centring requests that concern predictors, and note the others."""
    if idle := [each.name for each in requests if each.name not in predicting]:
        catalog.remarks.notes.append(f"CENTER has no effect on {', '.join(idle)}: not a predictor.")
    return [each for each in requests if each.name in predicting]


def _columns(submodel: Submodel) -> list[Expr]:
    terms = [term for equation in submodel.equations for term in equation.all_terms]
    return leaves("column", *(term.value for term in terms))


def _used_lags(catalog: Catalog, columns: set[Expr]) -> list[Lag]:
    """Return the lags among the columns, with the lags of lower order that they need."""
    needed = set(columns)
    for lag in reversed(catalog.lags.values()):
        if lag.column in needed:
            needed.add(lag.source)
    return [lag for lag in catalog.lags.values() if lag.column in needed]


def _owners(catalog: Catalog) -> dict[Expr, str]:
    """Map each column to the name of the variable from which it comes."""
    owners = {c: name for name, v in catalog.known.items() for c in (v.column, v.response())}
    return owners | {column: mean.name for column, mean in catalog.means.items()}


def _check_predictors(submodels: Sequence[Submodel], columns: set[Expr], drafts: Drafts) -> None:
    for submodel in submodels:
        name, level = submodel.variable.name, submodel.variable.level
        if submodel.variable.response() in columns and not submodel.family.has_latent_responses:
            link = submodel.family.function
            written, asked = (f"{link}({name})", f"{link}()") if link else (name, "its declaration")
            raise ScriptError(
                f"{written} has no latent response; drop {asked} to use {name}.latent"
            )
        terms = [term for equation in submodel.equations for term in equation.all_terms]
        for term in (each for each in terms if not nests_in(level, each.value.level)):
            way_out = (
                "it belongs to clusters that are crossed with those, so leave it out"
                if are_crossed(level, term.value.level)
                else "use a cluster mean, such as 'x.mean'"
            )
            raise drafts.place(name).error(
                f"'{name}' has one value for each cluster, but '{term.name}' varies within them; "
                f"{way_out}"
            )


def _modelled(
    script: Script,
    catalog: Catalog,
    exogenous: Sequence[Variable],
    columns: set[Expr],
    requests: Sequence[CentringRequest],
    has_equations: bool,
) -> list[Variable]:
    """Return the members of the predictor model.

    It has none unless a predictor is incomplete, or its mean or latent response is needed.
    """
    if "fcs" in script.commands and not (catalog.imputes_in_sequence and has_equations):
        members = [each for each in exogenous if each.name not in catalog.fixed]
        # One that is constant in this group only has nothing to impute or to predict here.
        return [each for each in members if not catalog.membership.name or np.ptp(each.values) != 0]
    averaged = {each.name for each in requests}
    averaged |= {mean.name for column, mean in catalog.means.items() if column in columns}
    if "manifest" in script.options:  # all means are then the observed ones
        averaged.clear()
    candidates = [
        each
        for each in exogenous
        if each.name not in catalog.fixed
        and catalog.fits_predictor_model(each)
        and np.nanstd(each.values) > 0
    ]
    needed = any(
        v.unknown.any() or v.name in averaged or v.response() in columns for v in candidates
    )
    return candidates if needed or script.simple else []


def _blocks(submodels: Sequence[Submodel], pairs: Sequence[Pair]) -> list[Block]:
    """Group the normal equations into blocks whose residuals are correlated."""
    families = {each: each.family for each in submodels if isinstance(each.family, NormalFamily)}
    equations = {each.name: each for submodel in families for each in submodel.equations}
    correlations = {frozenset((pair.left, pair.right)): pair.correlation for pair in pairs}
    covariances = {frozenset((p.left, p.right)): p.covariance for p in pairs if p.covariance}
    for submodel, family in families.items():
        for i, first in enumerate(submodel.equations):
            for second in submodel.equations[:i]:
                value = constant(family.residual_correlation)
                correlations[frozenset((first.name, second.name))] = value
    links = [[name] for name in equations]
    links += [list(pair) for pair, value in correlations.items() if value is not ZERO]
    blocks = []
    for names in checked_blocks(links):
        cells = {(i, j): frozenset((a, names[j])) for i, a in enumerate(names) for j in range(i)}
        present = {cell: correlations[pair] for cell, pair in cells.items() if pair in correlations}
        given = {cell: covariances[pair] for cell, pair in cells.items() if pair in covariances}
        given = {cell: value for cell, value in given.items() if value is not ZERO}
        blocks.append(Block(tuple(equations[name] for name in names), present, given))
    return blocks
