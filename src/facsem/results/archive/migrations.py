"""Bringing the contents of an older file up to the present format."""

from typing import Any


def migrated(tree: Any, version: int) -> Any:
    if version < 2:  # format 1 knew no defaults but Blimp's
        tree["recipe"]["commands"].append(["defaults", "blimp"])
    return tree
