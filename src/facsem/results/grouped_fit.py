"""The result of a script with BYGROUP: a fit for each group, and what they give together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import NoReturn

import numpy as np
import pandas as pd

from facsem.data.aliases import without_aliases
from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.model.groups import Group, whole_dataset
from facsem.model.recipe import Recipe
from facsem.results.fit import Fit
from facsem.results.imputations import Imputations
from facsem.results.report import saved_section
from facsem.sampling.run import Run


def assemble(
    recipe: Recipe, groups: Sequence[Group], runs: Sequence[Run], saved: Sequence[str] = ()
) -> Fit:
    """An interrupted analysis has fewer runs than groups."""
    if not groups[0].title:
        return Fit(recipe, runs[0], saved)
    return GroupedFit(
        recipe, groups, [Fit(g.recipe, run) for g, run in zip(groups, runs, strict=False)], saved
    )


class GroupedFit(Fit):
    def __init__(
        self, recipe: Recipe, groups: Sequence[Group], fits: Sequence[Fit], saved: Sequence[str]
    ) -> None:
        self._recipe, self._groups, self._fits, self._saved = recipe, groups, fits, saved

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("_run", "_sampled", "_adjusted", "_assessor"):
            raise FacsemError("each group of BYGROUP has its own; take one from fit.groups")
        raise AttributeError(f"'Fit' object has no attribute '{name}'")

    def __str__(self) -> str:
        reports = [f"Where {group.title}\n\n{fit}" for group, fit in self._pairs]
        return "\n".join(
            [f"\n\n{'#' * 100}\n".join(reports), *self._unreached, *saved_section(self._saved)]
        )

    @property
    def _pairs(self) -> list[tuple[Group, Fit]]:
        return list(zip(self._groups, self._fits, strict=False))

    @property
    def _unreached(self) -> list[str]:
        return [
            each.says("The run was interrupted before it got here.")
            for each in self._groups[len(self._fits) :]
        ]

    @property
    def _parts(self) -> Sequence[Fit]:
        return self._fits

    @property
    def groups(self) -> dict[object, Fit]:
        return {group.label: fit for group, fit in self._pairs}

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self._fits) and not self._unreached

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *(group.says(text) for group, fit in self._pairs for text in fit.warnings),
            *self._unreached,
        )

    @property
    def imputations(self) -> Imputations:
        return self._merged([each.imputations for each in self._fits])

    @property
    def _is_cut_short(self) -> bool:
        return bool(self._unreached) or self._fits[-1]._is_cut_short

    @property
    def _averaged(self) -> Imputations:
        return self._merged([each._averaged for each in self._fits])

    def _merged(self, parts: Sequence[Imputations]) -> Imputations:
        return Imputations(
            without_aliases(whole_dataset(self._recipe, [])),
            0 if self._unreached else min(map(len, parts)),
            lambda number: self._in_data_order([each[number] for each in parts]),
            self._recipe.inputs,
        )

    def _in_data_order(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        rows = np.concatenate([group.rows for group, _ in self._pairs if group.rows is not None])
        return pd.concat(frames).iloc[np.argsort(rows)]

    def _stacked(self, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            [table(fit).assign(group=g.label) for g, fit in self._pairs], ignore_index=True
        )

    def summary(self) -> pd.DataFrame:
        return self._stacked(Fit.summary)

    def wald_tests(self) -> pd.DataFrame:
        return self._stacked(Fit.wald_tests)

    def latent_scores(
        self, cluster: str | None = None, *, data: Source | None = None
    ) -> pd.DataFrame:
        if data is not None:
            return super().latent_scores(cluster, data=data)  # which points to the groups
        frames = [each.latent_scores(cluster) for each in self._fits]
        if all(
            len(frame) == len(g.model.dataset)
            for frame, g in zip(frames, self._groups, strict=False)
        ):
            return self._in_data_order(frames)
        return pd.concat(frames, keys=list(self.groups), names=["group"])

    def _with(self, change: Callable[[Fit], Fit]) -> Fit:
        new = copy(self)
        new._fits = [change(each) for each in self._fits]
        return new

    def rescale(self, scaling: str) -> Fit:
        return self._with(lambda each: each.rescale(scaling))

    def convert(self, model: str, **commands: object) -> Fit:
        return self._with(lambda each: each.convert(model, **commands))

    def extend(
        self, iterations: int | None = None, *, jobs: int | None = None, progress: bool = True
    ) -> Fit:
        if self._unreached:
            raise FacsemError(
                "some groups were never sampled; fit the model again, with a checkpoint"
            )
        return self._with(lambda each: each.extend(iterations, jobs=jobs, progress=progress))
