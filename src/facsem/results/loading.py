"""Reading a saved fit."""

import os
from dataclasses import replace

from facsem.errors import FacsemError, require_path
from facsem.model.groups import build_groups
from facsem.results.archive import container, records
from facsem.results.fit import Fit
from facsem.results.result import Result
from facsem.sampling.run import linked
from facsem.sampling.sampler import FEWEST_DRAWS


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit from a file. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
        A file that `Fit.save` or a checkpoint wrote, under this version or an earlier one.

    Returns
    -------
    Fit
        It reports, plots, imputes and samples further as the original would.

    Examples
    --------
    >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
    >>> fit.save("fit.nc")
    >>> facsem.load("fit.nc").summary().equals(fit.summary())
    True
    """
    tree = container.read(require_path("load", path))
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
    runs = linked(runs) if groups[0].model.group else runs
    result = Result.of(recipe, groups, runs, tree.get("saved", ()))
    if "views" not in tree:  # a checkpoint
        return Fit(result)
    posteriors = [
        each.reparameterized(view if isinstance(view, str) else records.commands_from(view))
        for each, view in zip(result.posteriors, tree["views"], strict=False)
    ]
    return Fit(replace(result, posteriors=posteriors))
