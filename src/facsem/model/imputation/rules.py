"""All the rules of one imputation, in the order in which they apply."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from facsem.data.dataset import Dataset
from facsem.errors import DataError
from facsem.model.imputation.dummies import DummySet, Recode
from facsem.model.imputation.follow_ups import FollowUp
from facsem.model.imputation.long_data import ClusterMeans, TimeScores
from facsem.model.imputation.requests import Bounds, Condition, Delta, Derived
from facsem.model.imputation.rule import Rule, code_of, gaps_of, values_of, with_codes, with_series
from facsem.model.imputation.totals import Total

Kind = TypeVar("Kind", bound=Rule)


@dataclass(frozen=True)
class Constant(Rule):
    """A column with one observed value in a group, which then holds in all the group's rows."""

    value: str

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        return with_codes(
            data, self.name, gaps_of(data, self.name), code_of(data, self.name, self.value)
        )


# By the names under which they are saved. The rules of one column apply in this order.
_KINDS: dict[str, type[Rule]] = {
    "dummy_set": DummySet,
    "time_scores": TimeScores,
    "cluster_means": ClusterMeans,
    "bounds": Bounds,
    "delta": Delta,
    "constant": Constant,
    "recode": Recode,
    "total": Total,
    "derived": Derived,
    "follow_up": FollowUp,
    "condition": Condition,
}
_SAVED_NAMES = {kind: name for name, kind in _KINDS.items()}


@dataclass(frozen=True)
class Rules:
    """Rules in an order in which each column comes after its inputs."""

    ordered: Sequence[Rule] = ()

    def __bool__(self) -> bool:
        return bool(self.ordered)

    def plus(self, more: Iterable[Rule]) -> Rules:
        rules, needs = [*self.ordered, *more], dict[str, list[str]]()
        for rule in rules:
            needs.setdefault(rule.name, []).extend(x for x in rule.inputs() if x != rule.name)
        try:
            places = {name: k for k, name in enumerate(TopologicalSorter(needs).static_order())}
        except CycleError as fault:
            raise DataError(
                f"these columns depend on one another in a circle: {' -> '.join(fault.args[1])}; "
                "take one of them out of derived= or where="
            ) from None
        kinds = [*_KINDS.values()]
        return Rules(sorted(rules, key=lambda x: (places[x.name], kinds.index(type(x)))))

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.ordered if isinstance(each, kind)]

    def tree(self) -> list[Any]:
        return [[_SAVED_NAMES[type(each)], asdict(each)] for each in self.ordered]

    @classmethod
    def from_tree(cls, tree: Iterable[Any]) -> Rules:
        return cls([_KINDS[kind](**fields) for kind, fields in tree])

    @property
    def adjust_draws(self) -> bool:
        """Whether any needs the latent responses of an imputation."""
        return any(isinstance(x, Bounds | Delta | Recode | Total | FollowUp) for x in self.ordered)

    def incomplete(self, data: Dataset) -> Dataset:
        """Return the table whose missing cells an imputation fills, with any nominal stand-ins."""
        for rule in self.ordered:
            data = rule.blank(data)
        return data

    def for_model(self, data: Dataset) -> Dataset:
        """Return the table that the model is fitted to."""
        data = self.incomplete(data)
        for rule in reversed(self.ordered):  # a rule reads its inputs before theirs hide any cell
            data = rule.for_model(data)
        return data

    def completed(self, imputed: Dataset, incomplete: Dataset, given: Dataset) -> Dataset:
        """Apply the rules to the `incomplete` table once it is `imputed`. Drop the stand-ins."""
        for rule in self.ordered:
            imputed = rule.complete(imputed, incomplete)
        for name in dict.fromkeys(x.name for x in self.ordered if x.name in given.names):
            # A blanked cell whose inputs stay missing gets its own value back.
            lost = gaps_of(imputed, name) & ~gaps_of(given, name)
            imputed = with_codes(imputed, name, lost, values_of(given, name))
            imputed = with_series(imputed, name, _like(imputed.frame[name], given.frame[name]))
        return self.without_stand_ins(imputed)

    def without_stand_ins(self, data: Dataset) -> Dataset:
        hidden = [each.name for each in self.of_kind(DummySet)]
        return replace(data, frame=data.frame.drop(columns=hidden)) if hidden else data


def _like(series: pd.Series, given: pd.Series) -> pd.Series:
    """Restore a dtype of whole numbers or booleans that blanking took away, if nothing is lost."""
    if series.dtype == given.dtype or given.dtype.kind not in "iub" or series.isna().any():
        return series
    values = series.to_numpy(np.float64)
    if (values % 1).any():
        return series
    restored = series.astype(given.dtype)
    return restored if (restored.to_numpy(np.float64) == values).all() else series
