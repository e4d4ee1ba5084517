"""FCS: the predictor model over the listed variables, with no outcome equations.

That model holds what has a normal response. Counts and the members with another family follow it,
each regressed on all that came before, so the whole is still one joint density. Under the options
`manifest` and `noclmean`, so does every incomplete variable.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, log
from facsem.data.cluster_levels import has_too_few_units
from facsem.data.collinearity import redundant
from facsem.errors import DataError, listed
from facsem.language.syntax import Call, Name, Node, Number, Operation, Script
from facsem.language.text import Text
from facsem.levels import nests_in
from facsem.model.reading.catalog import Catalog
from facsem.model.reading.outcomes import Outcome
from facsem.model.structure import Variable
from facsem.model.variation import levels_of_variation, varies_in

SCALED_PRIORS = "xprior_scaled"  # the option of an imputation with no script
TRENDS = "trend"  # the list of its columns with a random slope, each with its time for a reference
_NEED_EQUATIONS = ("latent", "randomeffect", "dropout", "simple", "waldtest")


def read_members(script: Script, catalog: Catalog) -> list[Variable]:
    """Return the variables that FCS lists, or none if the script has no FCS."""
    if "fcs" not in script.commands:
        return []
    at = script.commands["fcs"]
    if script.model:
        raise at.error("FCS replaces MODEL; keep one. MODEL imputes its own variables too")
    for command in (each for each in _NEED_EQUATIONS if each in script.commands):
        raise script.commands[command].error(
            f"{command.upper()} needs equations, and FCS has none; remove it, or write a MODEL"
        )
    identifiers = {name.key for name in script.names("clusterid")}
    for name in (name for name in script.names("fcs") if name.key in identifiers):
        raise name.at.error(f"'{name.word}' identifies the clusters; take it out of FCS")
    members = list(dict.fromkeys(catalog.variable(name) for name in script.names("fcs")))
    if all(each.name in catalog.fixed for each in members):
        raise at.error("FCS has nothing to impute; list a variable that is not FIXED")
    for name in script.names(TRENDS) if catalog.imputes_in_sequence else ():
        raise at.error(
            f"'{name.word}' has a random slope on time, which the options manifest and noclmean "
            "do not allow; remove them"
        )
    _refuse_collinear(members, catalog)
    return members


def has_default_priors(script: Script) -> bool:
    return not any(option.startswith("xprior") for option in script.options)


def _refuse_collinear(members: Sequence[Variable], catalog: Catalog) -> None:
    columns = {
        each.name: np.array([evaluate(value, each.data) for value in each.regressors().values()])
        for each in members
        if _varies(each)
    }
    modelled = [name for name in reversed(columns) if name not in catalog.fixed]
    for name, sources in redundant(columns, modelled) if modelled else ():
        values = [catalog.known[each].values for each in (name, *sources)]
        if has_too_few_units(values, sum(len(columns[x]) for x in sources), catalog.design):
            continue
        raise DataError(
            f"{listed([*map(repr, [*sources, name])], 12)} are exactly collinear; leave one of "
            "them out (a total rather than its items), and compute it after imputing"
        )


def _varies(variable: Variable) -> bool:
    """Whether it has two observed values. A constant is refused later, by a check that names it."""
    return np.unique(variable.values[~variable.unknown]).size > 1


def _is_skewed(variable: Variable) -> bool:
    return variable.is_count or variable.gate is not None


def implied_equations(
    members: Sequence[Variable], catalog: Catalog
) -> Iterator[tuple[Outcome, list[tuple[str, Expr]]]]:
    """Yield the outcome and the terms of each member that the predictor model cannot hold."""
    modelled = [each for each in members if each.name not in catalog.fixed]
    last = [each for each in modelled if not catalog.fits_predictor_model(each)]
    before = [each for each in members if each not in last and _varies(each)]
    later = catalog.follow_ups
    for variable in sorted(last, key=lambda v: (v.name in later, -v.level, v.gate is not None)):
        rows = ~(variable.gate or variable).unknown
        sources = [x for x in before if variable.name not in later or varies_in(x, rows)]
        terms = [term for each in sources for term in _terms(each, variable.level, catalog)]
        is_amount = variable.gate and variable.is_continuous
        wrapper = _log_distance(variable) if is_amount else None
        if at := catalog.functions.get(variable.name):
            wrapper = Call(at, Name(at, at.text), (Name(at, variable.name),))
        yield Outcome(variable, wrapper=wrapper), terms
        before += [variable] * _varies(variable)


def _log_distance(variable: Variable) -> Node:
    """Return the left side that keeps a two-part variable's imputed amounts within its bound."""
    at, bound = Text.of(variable.name, "FCS"), variable.bound
    inside: Node = Name(at, variable.name)
    if bound.value or bound.side < 0:
        operands = inside, Number(Text.of(f"{bound.value:.12g}", "FCS"), bound.value)
        inside = Operation(at, "-", operands[:: bound.side])
    return Call(at, Name(at, "ln"), (inside,))


def _terms(source: Variable, level: int, catalog: Catalog) -> Iterator[tuple[str, Expr]]:
    """Yield the terms by which `source` predicts an outcome at a level.

    They are centred, so that the intercept's prior does not depend on the predictor's origin.
    """
    values = source.regressors()
    if _is_skewed(source):
        # Under a log link, a long tail in a predictor would be exponentiated.
        values = {f"ln(1+{source.name})": log(1 + source.bound.distance(source.value))}
    for term, value in values.items() if nests_in(level, source.level) else ():
        yield term, value - source.observed_mean(value)
    options = catalog.script.options
    if "noclmean" in options and nests_in(level, source.level):
        return
    if "manifest" in options:
        has_means = not _is_skewed(source)
    else:
        has_means = catalog.fits_predictor_model(source) and not source.is_nominal
    if not has_means or source.name in catalog.fixed:
        return
    at = Text.of(source.name, "FCS")
    for above in (k for k in levels_of_variation(source, catalog.design) if nests_in(level, k)):
        name = Name(at, source.name, Name(at, catalog.design.levels[above].name))
        for value in values.values():
            mean = catalog.cluster_mean(source, name, value if source.is_nominal else None)
            yield mean.key.name, mean - source.observed_mean(value)
