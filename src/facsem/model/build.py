"""The stages that turn a script and its data into a `Model`, or one for each group."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.language.syntax import Script
from facsem.model.centring import Centring
from facsem.model.checks import data as data_checks
from facsem.model.checks import identification, moments
from facsem.model.checks import lags as lag_checks
from facsem.model.checks import loops as loop_checks
from facsem.model.checks.block_sizes import check_written_blocks
from facsem.model.checks.centred_terms import check_centred_terms
from facsem.model.checks.crossing import crossing_warnings
from facsem.model.checks.markers import group_marker_warnings
from facsem.model.checks.variance_components import check_variance_components
from facsem.model.constant_series import with_variance_floors
from facsem.model.exploratory.unrotated import unrotated, with_unit_variances
from facsem.model.factorization import factorize
from facsem.model.first_lags.stationary import with_stationary_first_lags
from facsem.model.imputation.script_warnings import survey_warnings
from facsem.model.linked_scales import with_earlier_groups
from facsem.model.predictors import PredictorModel
from facsem.model.priors.joint import PriorBuilder
from facsem.model.priors.scaled import with_collinear_priors, with_unsplit_variances
from facsem.model.priors.shrinkage import with_shrinkage
from facsem.model.priors.signs import anchor_signs
from facsem.model.priors.weak import with_weak_priors
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.reading.drafts import Drafts
from facsem.model.reading.labels import Labels, solve_constraints
from facsem.model.reading.membership import Membership
from facsem.model.reading.scope import Scope
from facsem.model.reading.sharing import Reading, with_shared_parameters
from facsem.model.reported import quantities
from facsem.model.reported.common_rows import with_common_rows
from facsem.model.reported.conditional_effects import ConditionalEffects
from facsem.model.reported.dynamics import dynamic_rows
from facsem.model.reported.hypotheses import wald_test
from facsem.model.reported.variances import Variances
from facsem.model.starts.values import with_start_values
from facsem.model.structure import Model
from facsem.model.weights import warn_of_weighted_noise
from facsem.model.zero_variances import without_zero_variances

Made = TypeVar("Made")


@dataclass(frozen=True)
class Part:
    """The rows of one group, after TRANSFORM and FILTER, with the script that holds in them."""

    script: Script
    dataset: Dataset
    remarks: Remarks
    membership: Membership = field(default_factory=Membership)
    title: str = ""  # for messages


@contextmanager
def naming_group(title: str) -> Iterator[None]:
    """Add a group's title, if it has one, to any error raised inside."""
    try:
        yield
    except FacsemError as fault:
        if not title:
            raise
        raise type(fault)(f"where {title}: {fault}") from None


def _each(parts: Sequence[Part], stage: Callable[..., Made], *inputs: Sequence[Any]) -> list[Made]:
    """Run a stage for each group, on its own member of each of the inputs."""
    found = []
    for part, *own in zip(parts, *inputs, strict=True):
        with naming_group(part.title):
            found.append(stage(*own))
    return found


def build_models(script: Script, parts: Sequence[Part]) -> list[Model]:
    """Build each group's model. The stages that concern shared parameters see all at once."""
    if script.equals:
        trial = _read([replace(each, remarks=Remarks()) for each in parts])
        memberships = with_shared_parameters(script.equals, trial)
        parts = [replace(p, membership=m) for p, m in zip(parts, memberships, strict=True)]
    readings, remarks = _read(parts), [each.remarks for each in parts]
    factorized = _each(
        parts, lambda p, r: factorize(p.script, r.scope.catalog, r.drafts), parts, readings
    )
    models, predictors, centrings = map(list, zip(*factorized, strict=True))
    labels = [each.scope.labels for each in readings]
    priors = PriorBuilder(script, labels, models)
    models = priors.given_to(models, labels)
    variances = [Variances(model) for model in models]
    for own, of_model in zip(labels, variances, strict=True):
        own.variance_part = of_model.by_suffix
    scripts = [each.script for each in parts]
    models = _each(
        parts, _with_quantities, scripts, models, readings, variances, predictors, centrings
    )
    _check_labels(models := with_common_rows(models), priors)
    models = with_unit_variances(models)
    _each(parts, _check_against_data, models, readings)
    models = models if parts[0].dataset.has_means else moments.without_means(models)
    models = anchor_signs(with_start_values(unrotated(models)), remarks)
    models = [with_unsplit_variances(with_collinear_priors(each)) for each in models]
    models = [*map(with_shrinkage, models, remarks)]
    models = with_weak_priors(models)
    models = _each(parts, _completed, models, centrings, remarks)
    for own_remarks, texts in zip(remarks, group_marker_warnings(models), strict=True):
        own_remarks.warnings += texts
    degrees_of_freedom = identification.check_moments(models, remarks)
    models = with_earlier_groups(models)
    return [
        replace(
            model,
            degrees_of_freedom=degrees_of_freedom,
            warnings=tuple(own.warnings),
            notes=tuple(own.notes),
        )
        for model, own in zip(models, remarks, strict=True)
    ]


def _read(parts: Sequence[Part]) -> list[Reading]:
    """Read the statements. Every group's labels come first, since one group may use another's."""
    labels: list[Labels] = []

    def scope_of(part: Part) -> Scope:
        check_written_blocks(part.script)
        catalog = Catalog(part.script, part.dataset, part.remarks, part.membership)
        for heading in part.script.tight_headings:
            if catalog.has(heading.word):
                raise heading.at.error(
                    "the ends of a range must differ in one number only, as in 'x1:x5'; if this is "
                    "a block label, put a blank after its colon"
                )
        return Scope(part.script, catalog, labels)

    def reading_of(part: Part, scope: Scope) -> Reading:
        drafts = Drafts(part.script, scope)
        scope.warn_of_unused_definitions(part.script)
        return Reading(scope, drafts)

    scopes = _each(parts, scope_of, parts)
    solve_constraints(labels)
    return _each(parts, reading_of, parts, scopes)


def _with_quantities(
    script: Script,
    model: Model,
    reading: Reading,
    variances: Variances,
    predictors: PredictorModel,
    centring: Centring,
) -> Model:
    scope = reading.scope
    effects = ConditionalEffects(model, scope, centring)
    rows = (
        *quantities.parameter_rows(model, reading.drafts.pairs(), scope.labels),
        *quantities.standardized_rows(model, variances),
        *dynamic_rows(model),
        *quantities.derived_rows(scope.labels),
        *(row for statement in script.simple for row in effects.rows(statement)),
        *predictors.quantities(),
    )
    tests = tuple(
        replace(wald_test(x, model, scope), number=k) for k, x in enumerate(script.wald_tests, 1)
    )
    return replace(model, quantities=tuple(dict.fromkeys(rows)), wald_tests=tests)


def _check_labels(models: Sequence[Model], priors: PriorBuilder) -> None:
    """Refuse a label that has a prior and no use, or a use and no parameter."""
    rows = [q for model in models for q in model.quantities]
    reported = [q.value for q in rows if q.value.op != "parameter" or q.kind != "derived"]
    terms = [t.value for model in models for each in model.equations for t in each.all_terms]
    priors.refuse_unused([*reported, *terms])
    tested = [x for model in models for test in model.wald_tests for x in test.constraints]
    priors.refuse_dropped([*(q.value for q in rows), *terms, *tested])


def _check_against_data(model: Model, reading: Reading) -> None:
    if model.dataset.from_moments:
        moments.check_model(model)
    loop_checks.check_identification(model, reading.drafts.place)
    without_zero_variances(model, reading.drafts.place)  # to refuse those that cannot be sampled
    identification.check_clusters(model)
    identification.check_latents(model, reading.drafts.place)
    lag_checks.check_lags_are_observed(model)
    data_checks.check(model, catalog := reading.scope.catalog)
    for text in survey_warnings(model, catalog.script):
        catalog.remarks.warn(text)


def _completed(model: Model, centring: Centring, remarks: Remarks) -> Model:
    """Add the distributions of first lags, and run the checks that need start values."""
    model = with_variance_floors(with_stationary_first_lags(model), remarks)
    check_centred_terms(model, centring, remarks)
    lag_checks.warn_of_short_series(model, remarks)
    lag_checks.warn_of_coarse_grid(model, remarks)
    warn_of_weighted_noise(model, remarks)
    check_variance_components(model, remarks)
    remarks.warnings += crossing_warnings(model.whole)
    return model
