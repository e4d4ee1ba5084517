"""What is needed to rebuild a model: a script's commands, and the data as they were read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from facsem.data.aliases import renamed, with_aliases
from facsem.data.cells import folded
from facsem.data.dataset import Dataset
from facsem.data.sources import Source, open_dataset
from facsem.errors import ScriptError
from facsem.language.commands import Command, parse, script_text
from facsem.language.file_commands import FILE_COMMANDS
from facsem.language.keywords import override
from facsem.language.syntax import Script
from facsem.model.build import Part, build_models
from facsem.model.imputation.inferred import Inferred
from facsem.model.imputation.rules import Rules
from facsem.model.notation import Notation
from facsem.model.priors.scaled import with_scaled_priors
from facsem.model.reading.catalog import Remarks
from facsem.model.reading.fcs import SCALED_PRIORS
from facsem.model.reading.listwise import complete_cases
from facsem.model.reading.preparation import prepare
from facsem.model.structure import Model

_KEPT_BY_ANOTHER_MODEL = ("transform", "filter", "defaults")
_GROUPING = ("group", "bygroup")
_IDENTIFYING = ("clusterid", "strata", "psu")


def open_for(script: Script, source: Source, **overrides: Any) -> Dataset:
    """Open data as a script says, and with what it tells of their columns."""

    def columns(*commands: str) -> set[str]:
        return {folded(name.word) for command in commands for name in script.names(command)}

    options: dict[str, Any] = {
        "names": [name.word for name in script.names("variables")] or None,
        **{x: script.words[x].text for x in ("missing", *FILE_COMMANDS) if x in script.words},
        "identifiers": columns(*_IDENTIFYING),
        "categorical": columns("nominal", *_GROUPING),
        "takes_empty_rows": not columns(*_IDENTIFYING, *_GROUPING, "timeid", "weight", "fixed"),
    }
    return open_dataset(source, **options | overrides)


@dataclass(frozen=True, eq=False)
class Recipe:
    commands: Sequence[Command]
    dataset: Dataset
    inputs: Sequence[Path] = ()  # the files that these came from, which no output may replace
    inferred: Inferred | None = None
    seed: int | None = None  # that SIMULATE drew the data with
    notation: Notation | None = None  # if the script was translated from another program's text
    has_plain_arrows: bool = False  # as in fits saved by version 0.1: `x -> y` is just `y ~ x`

    @cached_property
    def script(self) -> Script:
        script = parse(self.commands)
        if self.inferred:
            self.inferred.add_to(script)
        script.has_plain_arrows = self.has_plain_arrows
        return script

    @property
    def text(self) -> str:
        """The commands as one script."""
        return self.notation.script if self.notation else script_text(self.commands)

    @property
    def named_dataset(self) -> Dataset:
        return with_aliases(self.dataset) if self.inferred else self.under_aliases(self.dataset)

    def under_aliases(self, dataset: Dataset) -> Dataset:
        """Rename the columns that a translated script knows by other names."""
        if not (aliases := self.notation and self.notation.aliases):
            return dataset
        return renamed(dataset, [aliases.get(each, each) for each in dataset.frame.columns])

    @property
    def rules(self) -> Rules:
        """The rules among the columns. Only an imputation with no script has any."""
        return self.inferred.rules if self.inferred else Rules()

    def prepared(self, notes: list[str]) -> Dataset:
        """Return the data after TRANSFORM, FILTER and `listwise`, which see all groups together."""
        return complete_cases(self.script, prepare(self.script, self.named_dataset, notes), notes)

    def build(self) -> Model:
        """Build the model of a script that has no groups."""
        remarks = Remarks()
        dataset = self.prepared(remarks.notes)
        return self.build_parts([Part(self.script, self.rules.for_model(dataset), remarks)])[0]

    def build_parts(self, parts: Sequence[Part]) -> list[Model]:
        """Build the models of some groups of the rows, which may share parameters."""
        try:
            with threadpool_limits(1):  # its matrices are small, and threads would only wait
                models = build_models(self.script, parts)
        except RecursionError:
            raise ScriptError("the definitions nest too deeply; write them more plainly") from None
        if SCALED_PRIORS in self.script.options:
            models = [*map(with_scaled_priors, models)]
        if own := self.inferred:
            notes, warnings = (*own.notes, *models[0].notes), (*own.warnings, *models[0].warnings)
            models[0] = replace(models[0], notes=notes, warnings=warnings)
        return models

    def with_model(self, new: Sequence[Command]) -> Recipe:
        """Return the recipe of another model of the same rows and columns."""
        kept = [
            c
            for c in self.commands
            if c.name in _KEPT_BY_ANOTHER_MODEL and all(c.name != n.name for n in new)
        ]
        if "listwise" in self.script.options:
            kept += override([], {"options": "listwise"})
        return replace(self, commands=[*kept, *new], inferred=None)
