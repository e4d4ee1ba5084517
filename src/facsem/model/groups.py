"""Dividing the rows into groups: those of GROUP share one model, and those of BYGROUP do not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Ints
from facsem.data.aliases import without_aliases
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.suspects import identifier_warnings
from facsem.errors import DataError, listed
from facsem.language.syntax import Name, Script, names_in
from facsem.model.build import Part, naming_group
from facsem.model.checks import moments
from facsem.model.reading.catalog import Remarks
from facsem.model.reading.membership import Membership, find_group
from facsem.model.reading.pooled_columns import PooledColumns
from facsem.model.reading.preparation import column_named
from facsem.model.reading.sections import group_scripts
from facsem.model.recipe import Recipe
from facsem.model.scalings import requested_scaling
from facsem.model.structure import Model
from facsem.model.survey import with_survey

MOST_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Group:
    """One group's rows and model. An ungrouped analysis is one group with no title."""

    recipe: Recipe
    model: Model
    label: Any = None
    title: str = ""
    rows: Ints | None = None  # its places in the data, after FILTER

    def says(self, text: str) -> str:
        """Prefix a message with the group's title."""
        return f"Where {self.title}: {text}" if self.title else text


def messages(groups: Sequence[Group], texts: Sequence[Sequence[str]]) -> list[str]:
    """Join each group's messages. Under GROUP, one that all have is given once, with no title."""
    is_joint = bool(texts) and bool(groups[0].model.group)
    common = [x for x in texts[0] if all(x in each for each in texts)] if is_joint else []
    own = zip(groups, texts, strict=False)
    return common + [group.says(x) for group, each in own for x in each if x not in common]


def _finished(model: Model, recipe: Recipe, whole: Recipe) -> Model:
    (model,) = with_survey([model], whole)
    requested_scaling(recipe.script, model)
    return model


def sampled_together(recipe: Recipe, groups: Sequence[Group]) -> list[Sequence[Group]]:
    """Divide the groups into those that one run samples: all under GROUP, and else each alone."""
    return [groups] if "group" in recipe.script.lists else [[each] for each in groups]


def build_groups(recipe: Recipe) -> list[Group]:
    script = recipe.script
    if recipe.dataset.from_moments:
        moments.check_script(script, recipe.dataset)
    if "group" in script.lists:
        return _joint_groups(recipe)
    for at in (*(group for group, _ in script.sections), *(x.what.at for x in script.equals)):
        raise at.error("this concerns groups; name the grouping variable under GROUP, or group=")
    if "bygroup" not in script.commands and not script.names("bygroup"):
        return [Group(recipe, _finished(recipe.build(), recipe, recipe))]
    return _separate_groups(recipe)


def _divided(dataset: Dataset, variable: Name) -> tuple[str, Ints, list[Any]]:
    """Return the grouping column's name, the number of each row's group, and the groups' values."""
    name = column_named(variable, dataset)
    labels = dataset.labels(name)
    if (gaps := np.flatnonzero(labels.isna())).size:
        raise DataError(
            f"the group '{name}' is missing in {dataset.rows(gaps)}; fill it in, or leave those "
            "rows out with FILTER"
        )
    codes, found = pd.factorize(labels, sort=True)
    if len(found) > MOST_GROUPS:
        raise DataError(
            f"'{name}' has {len(found):,} groups, and there may be up to {MOST_GROUPS:,}; "
            "consider CLUSTERID"
        )
    return name, codes, found.tolist()


def _separate_groups(recipe: Recipe) -> list[Group]:
    script, notes = recipe.script, list[str]()
    if len(script.names("bygroup")) != 1:
        at = script.commands.get("bygroup") or script.names("bygroup")[1].at
        raise at.error("BYGROUP takes one variable; join several with TRANSFORM")
    dataset = recipe.prepared(notes)
    name, codes, labels = _divided(dataset, script.names("bygroup")[0])
    commands = [c for c in recipe.commands if c.name not in ("bygroup", "transform", "filter")]
    warnings = (*dataset.warnings, *identifier_warnings(dataset, name, "group"))
    dataset, groups = replace(dataset, notes=(*dataset.notes, *notes), warnings=warnings), []
    for code, label in enumerate(labels):
        own = replace(
            recipe, commands=commands, dataset=without_aliases(dataset.with_rows(codes == code))
        )
        if recipe.inferred:
            own = replace(own, inferred=recipe.inferred.for_group(own.named_dataset))
        title = f"{name} is {spell_number(label) if isinstance(label, float) else label}"
        with naming_group(title):
            model = _finished(own.build(), own, recipe)
        groups.append(Group(own, model, label, title, np.flatnonzero(codes == code)))
    return groups


def ordered_groups(
    script: Script, dataset: Dataset
) -> tuple[str, list[Any], list[str], list[Ints]]:
    """Return GROUP's column, and its groups' values, names and rows, with the reference first."""
    (member,) = script.lists["group"]
    name, codes, labels = _divided(dataset, member.name)
    names = [spell_number(x) if isinstance(x, float) else str(x) for x in labels]
    _check_grouping(script, dataset, name, codes)
    first = find_group(member.reference, member.reference.text, names) if member.reference else 0
    order = [first, *(k for k in range(len(names)) if k != first)]
    rows = [np.flatnonzero(codes == k) for k in order]
    return name, [labels[k] for k in order], [names[k] for k in order], rows


def _joint_groups(recipe: Recipe) -> list[Group]:
    script, (member,), remarks = recipe.script, recipe.script.lists["group"], Remarks()
    if script.names("bygroup"):
        raise member.name.at.error("GROUP and BYGROUP both divide the rows; keep one")
    dataset = recipe.prepared(remarks.notes)
    name, labels, names, rows = ordered_groups(script, dataset)
    remarks.warnings += identifier_warnings(dataset, name, "group")
    columns = PooledColumns(script, dataset, rows, [f"{name} is {x}" for x in names], remarks)
    quiet = replace(dataset, warnings=(), notes=(), code_warnings=())
    memberships = [
        Membership(names, k, partial(columns.read, k), columns.values, partial(columns.lacks, k))
        for k in range(len(names))
    ]
    parts = [
        Part(
            own,
            quiet.with_rows(np.isin(np.arange(len(dataset)), rows[k])),
            Remarks(),
            memberships[k],
            columns.titles[k],
        )
        for k, own in enumerate(group_scripts(script, memberships, dataset))
    ]
    models, groups = with_survey(recipe.build_parts(parts), recipe), []
    for part, model, label, own in zip(parts, models, labels, rows, strict=True):
        with naming_group(part.title):
            requested_scaling(script, model)
        warnings, notes = (*remarks.warnings, *model.warnings), (*remarks.notes, *model.notes)
        finished = replace(model, group_rows=own, warnings=warnings, notes=notes)
        groups.append(Group(recipe, finished, label, part.title, own))
    return groups


def new_rows_by_group(recipe: Recipe, groups: Sequence[Group], new: Dataset) -> dict[int, Dataset]:
    """Divide new rows among the fitted groups, by the groups' numbers."""
    (variable,) = recipe.script.names("group") or recipe.script.names("bygroup")
    if new.find(variable.word) is None:
        raise DataError(f"the new data need the column '{variable.word}', to give each row's group")
    name, codes, labels = _divided(new, variable)
    numbers = {group.label: k for k, group in enumerate(groups)}
    if unknown := [each for each in labels if each not in numbers]:
        raise DataError(
            f"'{name}' is {listed(unknown)} in the new data, but the fit knows only the groups "
            f"{listed([*numbers])}"
        )
    return {numbers[label]: new.with_rows(codes == k) for k, label in enumerate(labels)}


def _check_grouping(script: Script, dataset: Dataset, name: str, codes: Ints) -> None:
    if not codes.any():
        raise DataError(f"'{name}' has the same value in every row, so there are no groups")
    statements = [script.model, [each for _, each in script.sections]]
    for mention in (each for each in names_in(statements) if dataset.find(each.word) == name):
        raise mention.at.error(
            f"'{name}' divides the rows into groups, so it is constant in each; take it out"
        )
    clusters = [dataset.labels(column_named(x, dataset)) for x in script.names("clusterid")]
    for ids in clusters:
        counts = pd.Series(codes).groupby(ids.to_numpy(object), sort=False).nunique()
        if straddling := counts.index[counts > 1].tolist():
            raise DataError(
                f"each cluster must lie within one group, but '{name}' varies where {ids.name} is "
                f"{listed(straddling)}; if the clusters' numbers start again in each group, make "
                f"them unique, and otherwise use '{name}' as a predictor"
            )
