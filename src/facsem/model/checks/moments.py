"""What means and covariances cannot support, when they are the data.

The rows that stand for them are invented. So the likelihood, and all that is reported, must depend
on those rows only through their moments.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ONE, STATISTICS, Expr, leaves, walk
from facsem.data.dataset import NEEDS_ROWS, Dataset
from facsem.data.moments import GROUP
from facsem.errors import ScriptError
from facsem.language.syntax import Call, Name, Script, outcomes_of, spell
from facsem.model.checks.identification import unrestricted_parameters
from facsem.model.structure import Model, Parameter

_COMMANDS = (
    *("ordinal", "nominal", "count", "twopart", "missing", "transform", "filter", "simple", "fcs"),
    *("clusterid", "timeid", "dropout", "weight", "strata", "psu"),
)
_OPTIONS = ("savelatent", "saveresidual", "savepredicted", "listwise")
_SAVES = ("stacked", "stacked0", "separate", "dataset", "avgimp", "varimp")
_NEEDS_MEANS = "needs the means, and the moments have none"


def check_script(script: Script, dataset: Dataset) -> None:
    """Refuse the commands, outcomes and statistics that need rows."""
    commands = (*_COMMANDS, *(each.command for each in script.declarations))
    for places, words in ((script.commands, commands), (script.options, _OPTIONS)):
        for word in (each for each in words if each in places):
            raise places[word].error(f"{word.upper()} {NEEDS_ROWS}")
    for kind in (each for each in _SAVES if each in script.saves):
        raise script.saves[kind].error(f"saving '{kind}' {NEEDS_ROWS}")
    statements = [*script.model, *(each for _, own in script.sections for each in own)]
    for outcome in (x for each in statements for x in outcomes_of(each) if not isinstance(x, Name)):
        raise outcome.at.error(f"the outcome {spell(outcome)} {NEEDS_ROWS}")
    for call in _calls([statements, script.parameters, script.wald_tests]):
        function, is_plain = call.function.key, isinstance(call.operands[0], Name)
        if function in ("min", "max") or (function in ("mean", "sd") and not is_plain):
            raise call.at.error(f"{spell(call)} {NEEDS_ROWS}")
        if function == "mean" and not dataset.has_means:
            raise call.at.error(f"{spell(call)} {_NEEDS_MEANS}")
    _check_grouping(script, dataset)


def _calls(thing: object) -> Iterator[Call]:
    """Yield every call with one argument in some syntax trees."""
    if isinstance(thing, Call) and len(thing.operands) == 1:
        yield thing
    if isinstance(thing, list | tuple):
        yield from (call for member in thing for call in _calls(member))
    elif type(thing).__module__ == Call.__module__:
        yield from _calls([*vars(thing).values()])


def _check_grouping(script: Script, dataset: Dataset) -> None:
    # Every variable of the moments has distinct numbers, so a column that repeats holds the groups.
    has_groups = GROUP in dataset.names and not dataset.frame[GROUP].is_unique
    grouping = [*script.names("group"), *script.names("bygroup")]
    for name in (each for each in grouping if not has_groups or each.key != GROUP):
        raise name.at.error(
            f"to divide moments into groups, give those of each group, and write '{GROUP}' here"
        )
    if has_groups and not grouping and dataset.frame[GROUP].nunique() > 1:
        raise ScriptError(
            f"the moments are those of several groups; add 'GROUP: {GROUP};' (in Python, "
            f'group="{GROUP}") for one model of them all, or BYGROUP to fit them apart'
        )


def check_model(model: Model) -> None:
    """Refuse a term that is not linear in continuous variables, or a variable with no moments."""
    for variable in (each for each in model.variables.values() if not each.is_latent):
        if not variable.is_continuous:
            raise ScriptError(f"'{variable.name}' {NEEDS_ROWS}")
        if variable.unknown.any():
            raise ScriptError(f"these moments lack '{variable.name}'; leave it out of this group")
    plain = {ONE, *(each.column for each in model.variables.values())}
    for equation in model.equations:
        for term in (each for each in equation.terms if not plain.issuperset(expand(each.value))):
            raise ScriptError(
                f"the term '{term.name}' of '{equation.name}' is not linear, so it {NEEDS_ROWS}"
            )


def without_means(models: Sequence[Model]) -> list[Model]:
    """Leave the intercepts out of the report, once it is sure that nothing else depends on them.

    The invented means then change no other estimate.
    """
    values = [x for model in models for test in model.wald_tests for x in test.constraints]
    for model in models:
        values += [row.value for row in model.quantities if row.kind == "derived"]
        values += [term.value for equation in model.equations for term in equation.terms]
        values += [prior.log_density for prior in model.priors if prior.chosen or prior.positive]
    used = set(walk(values, lambda each: each.op in STATISTICS))
    return [_without_intercepts(model, used) for model in models]


def _without_intercepts(model: Model, used: set[Expr]) -> Model:
    free = unrestricted_parameters(model) - used
    free = {each for each in free if model.parameters[each] == Parameter("coefficient")}
    intercepts = set[Expr]()
    for submodel in (each for each in model.submodels if not each.automatic):
        name, value = submodel.variable.name, submodel.equations[0].intercept
        if value.varies if submodel.variable.is_latent else value not in free:
            raise ScriptError(
                f"the model says something of the {'mean' if value.varies else 'intercept'} of "
                f"'{name}', which {_NEEDS_MEANS}. Give them, or leave every intercept free and "
                "every latent's mean at 0"
            )
        intercepts.update(leaves("parameter", value))
    rows = (q for q in model.quantities if q.value not in intercepts and q.kind != "predictor_mean")
    return replace(model, quantities=tuple(rows))
