"""BYGROUP: the rows of each group, and the model that is fitted to them alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Ints
from facsem.data.aliases import without_aliases
from facsem.data.dataset import Dataset
from facsem.errors import DataError, FacsemError
from facsem.model.reading.preparation import column_named, prepare
from facsem.model.recipe import Recipe
from facsem.model.scalings import requested_scaling
from facsem.model.structure import Model
from facsem.model.survey import with_survey

MOST_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Group:
    """One group's rows and model. Without BYGROUP, all rows are one group with no title."""

    recipe: Recipe
    model: Model
    label: Any = None
    title: str = ""
    rows: Ints | None = None  # its places in the data, after FILTER

    def says(self, text: str) -> str:
        """Prefix a message with the group's title."""
        return f"Where {self.title}: {text}" if self.title else text


@contextmanager
def _naming_group(title: str) -> Iterator[None]:
    """Add the group's title to any error raised inside."""
    try:
        yield
    except FacsemError as fault:
        raise type(fault)(f"where {title}: {fault}") from None


def _built(recipe: Recipe, whole: Recipe) -> Model:
    model = with_survey(recipe.build(), whole)
    requested_scaling(recipe.script, model)
    return model


def sampled_together(recipe: Recipe, groups: Sequence[Group]) -> list[Sequence[Group]]:
    """Divide the groups into those that one run samples: all under GROUP, and else each alone."""
    return [groups] if "group" in recipe.script.lists else [[each] for each in groups]


def whole_dataset(recipe: Recipe, notes: list[str]) -> Dataset:
    """Return the data after TRANSFORM and FILTER, which see all groups together."""
    return prepare(recipe.script, recipe.named_dataset, notes)


def build_groups(recipe: Recipe) -> list[Group]:
    script, notes = recipe.script, list[str]()
    if "bygroup" not in script.commands and not script.names("bygroup"):
        return [Group(recipe, _built(recipe, recipe))]
    if len(script.names("bygroup")) != 1:
        at = script.commands.get("bygroup") or script.names("bygroup")[1].at
        raise at.error("BYGROUP takes one variable; join several with TRANSFORM")
    dataset = whole_dataset(recipe, notes)
    name = column_named(script.names("bygroup")[0], dataset)
    labels = dataset.labels(name)
    if (gaps := np.flatnonzero(labels.isna())).size:
        raise DataError(
            f"the group '{name}' is missing in {dataset.rows(gaps)}; fill it in, or leave those "
            "rows out with FILTER"
        )
    codes, found = pd.factorize(labels, sort=True)
    if len(found) > MOST_GROUPS:
        raise DataError(
            f"'{name}' has {len(found):,} groups, and BYGROUP takes up to {MOST_GROUPS:,}; "
            "consider CLUSTERID"
        )
    commands = [c for c in recipe.commands if c.name not in ("bygroup", "transform", "filter")]
    dataset, groups = replace(dataset, notes=(*dataset.notes, *notes)), []
    for code, label in enumerate(found.tolist()):
        own = replace(
            recipe, commands=commands, dataset=without_aliases(dataset.with_rows(codes == code))
        )
        if recipe.inferred:
            lists = {key: each for key, each in recipe.inferred.lists.items() if key != "bygroup"}
            own = replace(own, inferred=replace(recipe.inferred, lists=lists))
        title = f"{name} is {label:g}" if isinstance(label, float) else f"{name} is {label}"
        with _naming_group(title):
            model = _built(own, recipe)
        groups.append(Group(own, model, label, title, np.flatnonzero(codes == code)))
    return groups
