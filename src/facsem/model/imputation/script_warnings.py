"""Warnings of the patterns that `impute` acts on, where a script's predictor model has them.

A script is fitted as it is written.
"""

from collections.abc import Iterator

import numpy as np

from facsem.errors import listed
from facsem.language.syntax import Script
from facsem.levels import ROWS
from facsem.model.imputation.dummies import exclusive_sets
from facsem.model.imputation.follow_ups import find_follow_ups
from facsem.model.imputation.long_data import find_time
from facsem.model.imputation.totals import find_totals
from facsem.model.reading.catalog import FOLLOW_UPS
from facsem.model.structure import Model, Variable


def survey_warnings(model: Model, script: Script) -> Iterator[str]:
    modelled = [s.variable for s in model.submodels if s.automatic and not s.variable.is_latent]
    if not any(each.unknown.any() for each in model.variables.values() if not each.is_latent):
        return
    yield from _of_dummies(modelled, model)
    if "fcs" not in script.commands or FOLLOW_UPS in script.lists:  # `impute` has searched already
        return
    yield from _of_follow_ups(modelled, model)
    complete = [v for v in modelled if v.categories and v.level == ROWS and not v.unknown.any()]
    if time := find_time({each.name: each.values for each in complete}, model.design):
        yield (
            f"'{time}' looks like the time of each row, but is modelled as a categorical answer, "
            "so the imputations will stray from each cluster's trend. List it under FIXED."
        )
    members = {v.name: v.values for v in (*modelled, *model.fixed) if not v.is_nominal}
    varied = {name: x for name, x in members.items() if np.nanmin(x) < np.nanmax(x)}
    for total in find_totals(varied, list(varied), plain_only=True):
        yield (
            f"'{total.name}' is {total.describe()}"
            + ", computed over the answered items" * bool(total.stale_rows)
            + ", so it distorts their imputations. Take it out of FCS, and compute it afterwards."
        )


def _of_follow_ups(modelled: list[Variable], model: Model) -> Iterator[str]:
    members = [model.variables[name] for name in model.dataset.names if name in model.variables]
    columns = {each.name: each.values for each in members}
    units = {each.name: model.design.levels[each.level].index for each in members}
    gates = [v.name for v in members if v.categories or np.unique(v.values[~v.unknown]).size == 2]
    for rule in find_follow_ups(model.dataset, columns, units, gates, [v.name for v in modelled]):
        if rule.otherwise is not None or len(rule.answers) > 1:  # coverage.py names the others
            yield (
                f"'{rule.name}' looks like a follow-up that applies only where '{rule.gate}' is "
                f"{' or '.join(rule.answers)}, but is imputed in every row. facsem.impute keeps to "
                "such a rule."
            )


def _of_dummies(modelled: list[Variable], model: Model) -> Iterator[str]:
    binary = [v for v in modelled if np.unique(v.values[~v.unknown]).size == 2]
    for level in dict.fromkeys(each.level for each in binary):
        first = model.design.levels[level].first
        columns = {
            v.name: np.where(v.unknown, np.nan, v.values == np.nanmax(v.values))[first]
            for v in binary
            if v.level == level
        }
        for names in exclusive_sets(columns):
            if any(np.isnan(columns[name]).any() for name in names):
                yield (
                    f"{listed([*map(repr, names)], 12)} are mutually exclusive, like the dummy "
                    "codes of one variable, but are imputed apart, so a row may get two of them. "
                    "Combine them in one column, and declare that NOMINAL."
                )
