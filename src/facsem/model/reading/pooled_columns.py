"""Coding each column once for all groups, so that a category means the same in every one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from facsem.arrays import Ints, Vector
from facsem.data.cells import folded
from facsem.data.dataset import Dataset
from facsem.errors import listed
from facsem.language.syntax import Name, Script
from facsem.language.text import Text
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.structure import Variable

_MEAN_OR_LAG = re.compile(r"(\.(mean|lag[0-9]*))+$", re.IGNORECASE)


class PooledColumns:
    """Reads the columns of all rows, and hands each group its own.

    An ordinal variable keeps every category in every group, so its thresholds keep their numbers.
    A nominal one has only those that occur in the group, against a reference that all have.
    """

    def __init__(
        self,
        script: Script,
        dataset: Dataset,
        rows: Sequence[Ints],
        titles: Sequence[str],
        remarks: Remarks,
    ) -> None:
        self._catalog, self._rows, self.titles = Catalog(script, dataset, remarks), rows, titles
        self._nominal = {
            self._catalog.column_name(each.name): each for each in script.lists.get("nominal", [])
        }
        self._whole = cache(self._catalog.read)
        self._remarks, self._known = remarks, dict[str, list[Variable]]()

    def read(self, group: int, name: str) -> Variable:
        if name not in self._known:
            whole = self._whole(name)
            own = [whole.in_rows(each) for each in self._rows]
            self._known[name] = self._with_categories(own) if whole.categories else own
        return self._known[name][group]

    def values(self, name: str) -> Vector:
        """Return all groups' values of a column, or of an indicator such as `y.missing`."""
        if self._catalog.dataset.find(name):
            return self._whole(name).values
        return self._catalog.variable(Name(Text.of(name, "MODEL"), name)).values

    def lacks(self, group: int, word: str) -> bool:
        """Whether a word is the dummy code of a category that occurs in other groups only."""
        code = _MEAN_OR_LAG.sub("", word)
        for name in (x for x in self._nominal if folded(code).startswith(f"{folded(x)}.")):
            category = code[len(name) + 1 :]
            if self._whole(name).levels.find(category) is not None:
                return self.read(group, name).levels.find(category) is None
        return False

    def _with_categories(self, variables: list[Variable]) -> list[Variable]:
        name, levels = variables[0].name, variables[0].levels
        occurs = np.array([np.isin(levels.codes, each.values) for each in variables])
        occurs[~occurs.any(axis=1)] = True  # a group that never observes it is refused elsewhere
        if occurs.all():
            return variables
        gaps = [
            f"{listed([repr(levels.names[k]) for k in np.flatnonzero(~own)])} where {title}"
            for own, title in zip(occurs, self.titles, strict=True)
            if not own.all()
        ]
        opening = f"Some categories of '{name}' are empty in a group: {'; '.join(gaps)}."
        if not variables[0].is_nominal:
            self._remarks.warn(
                f"{opening} If it is modelled, such a group's own thresholds beside them are only "
                "bounded by its data. Thresholds that are EQUAL are not affected."
            )
            return variables
        common = np.flatnonzero(occurs.all(axis=0))
        first = int(common[0]) if common.size and not self._nominal[name].reference else 0
        order = [first, *(k for k in range(len(levels)) if k != first)]
        self._remarks.warn(
            f"{opening} Such a group has no dummy code for them. The reference is "
            f"'{levels.names[first]}'"
            + (" in all groups." if first in common else ", but a group that lacks it has another.")
        )
        for each, own, title in zip(variables, occurs, self.titles, strict=True):
            if own.sum() == 1 and each.unknown.any():
                self._remarks.warn(
                    f"Where {title}, '{name}' has one category, so it is no part of that group's "
                    "model, and its missing values there are not imputed."
                )
        return [
            replace(each, categories=levels.chosen([k for k in order if own[k]]))
            for each, own in zip(variables, occurs, strict=True)
        ]
