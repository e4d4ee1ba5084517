"""A fit from its file."""

import os
from pathlib import Path

from facsem.errors import FacsemError
from facsem.model.groups import build_groups
from facsem.results.archive import container, records
from facsem.results.fit import Fit
from facsem.results.grouped_fit import assemble
from facsem.sampling.sampler import FEWEST_DRAWS


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote. Nothing in the file is run as code."""
    if not isinstance(path, str | os.PathLike):
        raise FacsemError(f"load takes a path, not {type(path).__name__}")
    tree = container.read(Path(path).expanduser())
    recipe = records.recipe_from(tree["recipe"])
    groups = build_groups(recipe)
    runs = [
        records.run_from(own, group.model) for own, group in zip(tree["runs"], groups, strict=False)
    ]
    if not (
        runs := [each for each in runs if each.schedule.is_over or each.length >= FEWEST_DRAWS]
    ):
        raise FacsemError(
            f"the run in '{path}' was still warming up, so it has no draws yet; to go on, repeat "
            "its call with this checkpoint"
        )
    fit = assemble(recipe, groups, runs, tree.get("saved", ()))
    for part, view in zip(fit._parts, tree.get("views", ()), strict=False):
        part._show(view if isinstance(view, str) else records.commands_from(view))
    return fit
