"""All that it takes to build a model again: a script's commands, and the data as they were read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from threadpoolctl import threadpool_limits

from facsem.data.dataset import Dataset
from facsem.language.commands import Command, parse
from facsem.language.keywords import override
from facsem.language.syntax import Script
from facsem.model.build import build_model
from facsem.model.structure import Model
from facsem.model.unsupported import refuse_unsupported

_OF_THE_DATA = ("transform", "filter")


@dataclass(frozen=True, eq=False)
class Recipe:
    commands: Sequence[Command]
    dataset: Dataset

    @cached_property
    def script(self) -> Script:
        return parse(self.commands)

    def build(self) -> Model:
        refuse_unsupported(self.script)
        with threadpool_limits(1):  # its matrices are small, and threads would only wait
            return build_model(self.script, self.dataset)

    def with_model(self, commands: Sequence[Command], keywords: Mapping[str, object]) -> Recipe:
        """Another model of the same rows and columns."""
        new = override(commands, keywords)
        kept = [
            c
            for c in self.commands
            if c.name in _OF_THE_DATA and all(c.name != n.name for n in new)
        ]
        return replace(self, commands=[*kept, *new])
