"""Bringing what an older version wrote up to the present format."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from facsem.data.categories import LONG_CODE
from facsem.language.commands import Command
from facsem.language.keywords import override
from facsem.model.structure import Model
from facsem.sampling.settings import Settings

# Marks a file that began in format 1, where Blimp's defaults applied without being asked for.
IMPLICIT_DEFAULTS = "has_implicit_defaults"


def migrated(tree: Any, version: int) -> Any:
    if version < 2:
        tree["recipe"]["commands"].append(["defaults", "blimp"])
        tree[IMPLICIT_DEFAULTS] = True
    return tree


def settings_from(tree: Any) -> Settings:
    """Read a run's settings, in which `fallback` once stood for the Metropolis sampler."""
    own = {"sampler": "metropolis" if tree.get("fallback") else "auto", **tree}
    return Settings(**{name: value for name, value in own.items() if name != "fallback"})


def with_present_names(tree: Any, model: Model) -> Any:
    """Rename the dummy codes that an older version saved under names like `g.-0` or `g.1e+15`."""
    renamed = {}
    for variable in (each for each in model.variables.values() if each.is_nominal):
        for label, name in zip(variable.levels.labels, variable.levels.names, strict=True):
            if isinstance(label, int | float):
                single = float(np.float32(label)) if abs(label) < LONG_CODE else label
                former = {f"{label:.15g}", f"{single:.15g}", *["-0"] * (label == 0)}
                for old in former - {*variable.levels.names}:
                    renamed[f"{variable.name}.{old}"] = f"{variable.name}.{name}"
    pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, renamed))})(?![0-9]|\.[0-9])")

    def present(part: Any) -> Any:
        if isinstance(part, dict):
            return {present(key): present(value) for key, value in part.items()}
        if isinstance(part, list):
            return [*map(present, part)]
        return pattern.sub(lambda found: renamed[found[0]], part) if isinstance(part, str) else part

    return present(tree) if renamed else tree


def with_former_defaults(commands: Sequence[Command]) -> list[Command]:
    """Add `DEFAULTS: blimp`, which format 1 implied, unless the commands name a set."""
    is_stated = any(each.name == "defaults" for each in commands)
    return override(commands, {"defaults": None if is_stated else "blimp"})
