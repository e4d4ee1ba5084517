"""The stages that turn a script and its data into a `Model`."""

from collections.abc import Sequence
from dataclasses import replace

from facsem.data.dataset import Dataset
from facsem.language.syntax import Script
from facsem.model.centring import Centring
from facsem.model.checks import data as data_checks
from facsem.model.checks import identification
from facsem.model.checks import lags as lag_checks
from facsem.model.checks.block_sizes import check_written_blocks
from facsem.model.checks.centred_terms import check_centred_terms
from facsem.model.checks.markers import weak_marker_warnings
from facsem.model.checks.variance_components import check_variance_components
from facsem.model.constant_series import with_variance_floors
from facsem.model.factorization import factorize
from facsem.model.first_lags.stationary import with_stationary_first_lags
from facsem.model.predictors import PredictorModel
from facsem.model.priors.joint import PriorBuilder
from facsem.model.priors.scaled import with_collinear_priors
from facsem.model.priors.signs import anchor_signs
from facsem.model.priors.weak import with_weak_priors
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.reading.covariances import Pair
from facsem.model.reading.drafts import Drafts
from facsem.model.reading.preparation import prepare
from facsem.model.reading.scope import Scope
from facsem.model.reported import quantities
from facsem.model.reported.conditional_effects import ConditionalEffects
from facsem.model.reported.dynamics import dynamic_rows
from facsem.model.reported.hypotheses import wald_test
from facsem.model.reported.variances import Variances
from facsem.model.starts.values import start_values
from facsem.model.structure import Model
from facsem.model.weights import warn_of_weighted_noise


def build_model(script: Script, dataset: Dataset) -> Model:
    check_written_blocks(script)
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
    scope.warn_of_unused_definitions(script)
    model, predictors, centring = factorize(script, catalog, drafts)
    priors = PriorBuilder(script, scope.labels, model.submodels, model.blocks)
    model = replace(model, parameters=priors.parameters, priors=tuple(priors.priors))
    model = _with_quantities(model, script, scope, drafts.pairs(), predictors, centring)
    reported = [
        q.value for q in model.quantities if q.value.op != "parameter" or q.kind != "derived"
    ]
    terms = [term.value for each in model.equations for term in each.all_terms]
    priors.refuse_unused([*reported, *terms])
    tested = [value for test in model.wald_tests for value in test.constraints]
    priors.refuse_dropped([*(q.value for q in model.quantities), *terms, *tested])
    identification.check_clusters(model)
    identification.check_latents(model, drafts.place)
    lag_checks.check_lags_are_observed(model)
    data_checks.check(model, catalog)
    model = anchor_signs(replace(model, start=start_values(model)), remarks)
    model = with_weak_priors(with_collinear_priors(model))
    model = with_variance_floors(with_stationary_first_lags(model), remarks)
    check_centred_terms(model, centring, remarks)
    lag_checks.warn_of_short_series(model, remarks)
    warn_of_weighted_noise(model, remarks)
    check_variance_components(model, remarks)
    remarks.warnings += weak_marker_warnings(model).values()
    model = replace(model, degrees_of_freedom=identification.check_moments(model, remarks))
    return replace(model, warnings=tuple(remarks.warnings), notes=tuple(remarks.notes))


def _with_quantities(
    model: Model,
    script: Script,
    scope: Scope,
    pairs: Sequence[Pair],
    predictors: PredictorModel,
    centring: Centring,
) -> Model:
    variances = Variances(model)
    scope.labels.variance_part = variances.by_suffix
    effects = ConditionalEffects(model, scope, centring)
    rows = (
        *quantities.parameter_rows(model, pairs, scope.labels),
        *quantities.standardized_rows(model, variances),
        *dynamic_rows(model),
        *quantities.derived_rows(scope.labels),
        *(row for statement in script.simple for row in effects.rows(statement)),
        *predictors.quantities(),
    )
    tests = tuple(wald_test(statements, model, scope) for statements in script.wald_tests)
    return replace(model, quantities=tuple(dict.fromkeys(rows)), wald_tests=tests)
