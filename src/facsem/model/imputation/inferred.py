"""What `impute` inferred, in the form in which it is saved and added to a script."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from facsem.data.dataset import Dataset
from facsem.errors import listed
from facsem.language.syntax import Declaration, Listed, Name, Script
from facsem.language.text import Text
from facsem.model.imputation.rule import gaps_of, values_of
from facsem.model.imputation.rules import Constant, Rules
from facsem.model.reading.fcs import SCALED_PRIORS, TRENDS, has_default_priors

ADJUSTED = "adjusted"  # the option of an imputation whose rules need all latent responses
INFLATED = "inflated"
_OF_THE_DESIGN = ("clusterid", "timeid", "weight", "strata", "psu")


@dataclass(frozen=True)
class Inferred:
    """The commands and rules of an imputation. They skip the parser, so any column name will do."""

    # By command, each column with its reference category.
    lists: Mapping[str, Sequence[tuple[str, str | None]]]
    notes: Sequence[str]
    warnings: Sequence[str]
    rules: Rules = field(default_factory=Rules)

    def tree(self) -> dict[str, Any]:
        return vars(self) | {"rules": self.rules.tree()}

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> Inferred:
        return cls(**{**tree, "rules": Rules.from_tree(tree.get("rules", ()))})

    def add_to(self, script: Script) -> None:
        at = script.commands["fcs"] = Text.of("FCS", "impute")
        for command, members in self.lists.items():
            script.lists[command] = [_member(command, *each) for each in members]
        script.declarations += [Declaration(INFLATED, x) for x in script.names(INFLATED)]
        if script.has_blimp_defaults and has_default_priors(script):
            script.options[SCALED_PRIORS] = at
        if self.rules.adjust_draws:
            script.options[ADJUSTED] = at

    def for_group(self, dataset: Dataset) -> Inferred:
        """Return what holds in one group of BYGROUP, without the columns that do not vary there."""
        data, names = self.rules.for_model(dataset), [name for name, _ in self.lists["fcs"]]
        values = {name: values_of(data, name) for name in names}
        counts = {name: np.unique(each[~np.isnan(each)]).size for name, each in values.items()}
        idle = {name for name in names if counts[name] < 2}
        lists = {
            key: [
                (name, other)
                for name, other in members
                if key in _OF_THE_DESIGN or not (name in idle or (key == TRENDS and other in idle))
            ]
            for key, members in self.lists.items()
            if key != "bygroup"
        }
        constants = [x for x in names if counts[x] == 1 and gaps_of(data, x).any()]
        notes, warnings = list(self.notes), list(self.warnings)
        if constants:
            notes.append(f"Constant in this group, and imputed as such: {listed(constants, 12)}.")
        if unseen := [name for name in names if not counts[name]]:
            warnings.append(
                f"Never observed in this group, and left missing: {listed(unseen, 12)}. To impute "
                "from the other groups, leave out bygroup=."
            )
        rules = self.rules.plus(Constant(x, *data.coded(x).categories().names) for x in constants)
        return Inferred(lists, notes, warnings, rules)


def _member(command: str, column: str, reference: str | None) -> Listed:
    at = Text.of(column, f"{command}=")
    code = None if reference is None else replace(Text.of(reference, at.origin), text=reference)
    return Listed(Name(at, column), reference=code)
