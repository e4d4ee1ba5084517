"""What an imputation with no script says of the roles and rules that it inferred."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from facsem.data.column_types import REPEATED_IDENTIFIER
from facsem.errors import listed
from facsem.model.imputation.dummies import DummySet, Recode
from facsem.model.imputation.follow_ups import FollowUp
from facsem.model.imputation.requests import Bounds, Condition, Delta, Derived, derived_warnings
from facsem.model.imputation.roles import EXCLUDED, Roles
from facsem.model.imputation.rule import gaps_of
from facsem.model.imputation.totals import Total

_ASSUMED = ("continuous", "binary", "ordinal", "nominal")
_NAMED_AS_PERSON = re.compile(
    r"(person|subject|participant|patient|respondent|pid)\W*(no|nr|number)?", re.I
)


def notes(roles: Roles) -> Iterator[str]:
    for kind in _ASSUMED:
        if names := [x for x, each in roles.kinds.items() if each == kind and x in roles.guessed]:
            yield f"Taken as {kind}: {', '.join(names)}."
    if carried := [f"{name} ({reason})" for name, reason in roles.carried.items()]:
        yield f"Carried along, not modelled: {'; '.join(carried)}."
    yield from _of_time(roles)
    yield from _of_computed_columns(roles)
    yield from _of_requests(roles)
    declared = roles.declared
    design = [name for keyword in ("strata", "psu") for name in declared[keyword]]
    if unused := [x for x in design if x not in (*roles.kinds, *declared["clusterid"])]:
        yield (
            f"The design ({', '.join(unused)}) adjusts the estimates, but does not inform the "
            "imputations. For that, also name the strata in nominal= or the PSUs in clusterid=."
        )
    if roles.guessed:
        yield "To choose otherwise, give continuous=, ordinal=, nominal=, count= or exclude=."


def _of_time(roles: Roles) -> Iterator[str]:
    if roles.time in roles.predictors:
        is_free = roles.kinds.get(roles.time) in ("nominal", "binary")
        yield (
            f"'{roles.time}' is taken as the time or the place of each row in its cluster. It only "
            f"predicts, with {'a mean for each of its values' if is_free else 'a smooth trend'}."
            + f" The clusters differ in their trends of {listed([*roles.trends])}, so each gets a "
            "slope of its own." * bool(roles.trends)
        )


def _recodes_by_source(roles: Roles) -> dict[str, list[Recode]]:
    found = defaultdict(list)
    for rule in roles.rules.of_kind(Recode):
        found[rule.source].append(rule)
    return {
        x: sorted(each, key=lambda r: roles.dataset.names.index(r.name))
        for x, each in found.items()
    }


def _of_computed_columns(roles: Roles) -> Iterator[str]:
    stand_ins = {each.name for each in roles.rules.of_kind(DummySet)}
    for source, rules in _recodes_by_source(roles).items():
        names = ", ".join(each.name for each in rules)
        if source in stand_ins:
            yield (
                f"{names} are mutually exclusive, like the dummy codes of one variable, and are "
                "imputed together as one. To impute them apart, declare them continuous=."
            )
        else:
            yield f"Coded again from the imputed '{source}', as its dummies or recodes: {names}."
    for total in roles.rules.of_kind(Total):
        table = total.table(roles.dataset)
        is_binding = (np.isnan(table).any(axis=0) & ~gaps_of(roles.dataset, total.name)).any()
        yield (
            f"'{total.name}' is {total.describe()}, so it is not modelled but computed after "
            "imputing."
            + " Where it is observed, the imputed values agree with it."
            * bool(is_binding and not total.stale_rows)
        )


def _of_requests(roles: Roles) -> Iterator[str]:
    rules, given = roles.rules, roles.dataset
    incomplete = rules.incomplete(given)
    for rule in rules.of_kind(Derived):
        is_old = rule.name in given.names
        count = (gaps_of(incomplete, rule.name) & ~gaps_of(given, rule.name)).sum() if is_old else 0
        yield f"'{rule.name}' is computed after imputing, as {rule.formula}." + (
            f" That replaces {count:,} of its values, whose inputs are missing." * bool(count)
        )
    for each in rules.ordered:
        if isinstance(each, Condition | FollowUp) and each.name in roles.declared["where"]:
            condition = each.formula if isinstance(each, Condition) else _gate(each)
            yield f"'{each.name}' is imputed only where {condition}."
    for bounds in rules.of_kind(Bounds):
        yield (
            f"'{bounds.name}' is imputed from a normal distribution truncated to "
            f"({bounds.lower:g}, {bounds.upper:g}), and moved so as to keep its mean."
        )
    for delta in rules.of_kind(Delta):
        what = "values" if roles.kinds[delta.name] == "continuous" else "latent responses"
        yield (
            f"The imputed {what} of '{delta.name}' are shifted by {delta.formula}, so it is taken "
            "as missing not at random. The estimates in this report are from before the shift."
        )


def _gate(rule: FollowUp) -> str:
    return f"'{rule.gate}' is {' or '.join(rule.answers)}"


def warnings(roles: Roles) -> Iterator[str]:
    unasked = {name: why for name, why in roles.carried.items() if why != EXCLUDED}
    if left := roles.left_incomplete(unasked):
        yield (
            f"These columns are not modelled, and keep their missing values: {left}. Declare "
            "a type to impute one, or name it in exclude= to leave it without this warning."
        )
    yield from _of_clusters(roles, [x for x, why in unasked.items() if why == REPEATED_IDENTIFIER])
    for total in (each for each in roles.rules.of_kind(Total) if each.stale_rows):
        yield (
            f"'{total.name}' is {total.describe()}, but has a value in {total.stale_rows:,} rows "
            "that lack an item. It seems to have been computed over the answered items, or with "
            "the others as 0, so those values are replaced. To keep them, name it in exclude=."
        )
    for source, rules in _recodes_by_source(roles).items():
        if rules[0].is_stale:
            yield (
                f"The dummy codes {listed([each.name for each in rules], 12)} are all 0 where "
                f"'{source}' is missing, so those values are replaced. To keep them, name the "
                "columns in exclude=."
            )
    yield from _of_follow_ups(roles)
    for rule in roles.rules.of_kind(Derived):
        yield from derived_warnings(rule, roles.dataset, roles.rules.incomplete(roles.dataset))


def _of_clusters(roles: Roles, identifiers: list[str]) -> Iterator[str]:
    for name in (x for x in roles.kinds if x in roles.guessed and _NAMED_AS_PERSON.fullmatch(x)):
        if 10 < roles.dataset.labels(name).nunique() <= len(roles.dataset) / 1.5:
            identifiers.append(name)
    if identifiers and not roles.declared["clusterid"]:
        yield (
            f"'{identifiers[0]}' looks like a cluster identifier, but the rows are imputed as "
            f"independent. Give clusterid={identifiers[0]!r}, or name it in exclude=."
        )
    if roles.time in roles.kinds and roles.time not in roles.predictors:
        yield (
            f"'{roles.time}' looks like the time of each row, but has missing values, so it is "
            "imputed like an answer and predicts poorly. Fill it in, or leave those rows out."
        )
    for name, other in roles.within.items():
        if other:
            yield (
                f"'{name}' is observed only once in each cluster, but rises and falls with "
                f"'{other}', so it is imputed row by row. How much of its variance lies within "
                "the clusters rests on the prior. If it is constant, fill it in on all their rows."
            )


def _of_follow_ups(roles: Roles) -> Iterator[str]:
    alike: dict[tuple[str, str | None], list[FollowUp]] = defaultdict(list)
    for rule in roles.rules.of_kind(FollowUp):
        if rule.name not in roles.declared["where"]:
            alike[_gate(rule), rule.otherwise].append(rule)
    for (gate, otherwise), rules in alike.items():
        names, first = listed([repr(each.name) for each in rules], 12), rules[0].name
        fate = "left missing" if otherwise is None else f"set to {otherwise}"
        yield (
            f"Taken as a follow-up: {names}. It is imputed only where {gate}, and {fate} in other "
            f"rows, where it seems not to apply. To impute every row, give "
            f"where={{{first!r}: True}}."
            + " A condition there confirms the rule, and ends this warning."
            * (otherwise is None)
        )
