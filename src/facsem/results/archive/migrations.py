"""Bringing what an older version wrote up to the present format."""

from collections.abc import Sequence
from typing import Any

from facsem.language.commands import Command
from facsem.language.keywords import override

# Marks a file that began in format 1, where Blimp's defaults applied without being asked for.
IMPLICIT_DEFAULTS = "has_implicit_defaults"


def migrated(tree: Any, version: int) -> Any:
    if version < 2:
        tree["recipe"]["commands"].append(["defaults", "blimp"])
        tree[IMPLICIT_DEFAULTS] = True
    return tree


def with_former_defaults(commands: Sequence[Command]) -> list[Command]:
    """Add `DEFAULTS: blimp`, which format 1 implied, unless the commands name a set."""
    is_stated = any(each.name == "defaults" for each in commands)
    return override(commands, {"defaults": None if is_stated else "blimp"})
