"""What running a script produced: its posteriors, and what they give when taken together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.data.aliases import without_aliases
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.model.groups import Group, whole_dataset
from facsem.model.recipe import Recipe
from facsem.results import tables
from facsem.results.archive import fits
from facsem.results.archive.records import commands_tree
from facsem.results.common_rows import with_common_rows_apart
from facsem.results.imputations import Imputations
from facsem.results.posterior import Parameterization, Posterior
from facsem.results.report import saved_section
from facsem.sampling import sampler
from facsem.sampling.run import Run

NO_MODEL = "this script only simulates data; add a MODEL to fit one"


@dataclass(frozen=True, eq=False)
class Result:
    """A posterior for each group of GROUP or BYGROUP. Without those, all rows are one group.

    An interrupted run of BYGROUP has fewer posteriors than groups. A script that only simulates
    has neither.
    """

    recipe: Recipe
    groups: Sequence[Group] = ()
    posteriors: Sequence[Posterior] = ()
    saved: Sequence[str] = ()  # the report's lines about the files that were written

    @classmethod
    def of(
        cls, recipe: Recipe, groups: Sequence[Group], runs: Sequence[Run], saved: Sequence[str] = ()
    ) -> Result:
        posteriors = [Posterior.of(g.recipe, run) for g, run in zip(groups, runs, strict=False)]
        return cls(recipe, groups, posteriors, saved)

    @property
    def is_grouped(self) -> bool:
        return any(each.title for each in self.groups)

    @property
    def is_joint(self) -> bool:
        """Whether the groups are those of GROUP, which were sampled together."""
        return len(self.groups) > 1 and bool(self.groups[0].model.group)

    def fitted(self) -> list[tuple[Group, Posterior]]:
        """Return each sampled group with its posterior. Raise if the script fits no model."""
        if not self.groups:
            raise FacsemError(NO_MODEL)
        return list(zip(self.groups, self.posteriors, strict=False))

    def single(self) -> Posterior:
        """Return the only posterior, for what cannot be combined over groups."""
        if self.is_grouped:
            raise FacsemError("each group has its own; take one from fit.groups")
        return self.fitted()[0][1]

    def by_group(self) -> dict[object, Result]:
        """Return each group as a result of its own, by the group's value."""
        return {
            group.label: Result(group.recipe, [Group(group.recipe, group.model)], [posterior])
            for group, posterior in (self.fitted() if self.is_grouped else ())
        }

    @property
    def seed(self) -> int:
        seed = self.posteriors[0].sampled.settings.seed if self.posteriors else self.recipe.seed
        assert seed is not None
        return seed

    @property
    def unsampled_warnings(self) -> list[str]:
        """A warning for each group that an interrupted run never reached."""
        return [
            each.says("The run was interrupted before it got here.")
            for each in self.groups[len(self.posteriors) :]
        ]

    @property
    def is_interrupted(self) -> bool:
        return bool(self.unsampled_warnings) or any(p.is_interrupted for p in self.posteriors)

    @property
    def converged(self) -> bool:
        return all(each.converged for _, each in self.fitted()) and not self.unsampled_warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        own = (group.says(text) for group, each in self.fitted() for text in each.warnings)
        return (*own, *self.unsampled_warnings)

    @property
    def sampling_warnings(self) -> list[str]:
        """The warnings that were not known before sampling."""
        return [g.says(text) for g, each in self.fitted() for text in each.sampling_warnings]

    def report(self) -> str:
        if not self.groups:
            return "\n".join(self.saved)
        if not self.is_grouped:
            return self.single().report(self.saved)
        reports = [f"Where {group.title}\n\n{each.report()}" for group, each in self.fitted()]
        joined = f"\n\n{'#' * 100}\n".join(reports)
        return "\n".join([joined, *self.unsampled_warnings, *saved_section(self.saved)])

    def sections(self) -> list[tuple[Group | None, Run]]:
        """Return each group's reported draws. Under GROUP, what belongs to no group comes last."""
        runs = [each.reported for _, each in self.fitted()]
        if not self.is_joint:
            return [*zip(self.groups, runs, strict=False)]
        return [*zip([*self.groups, None], with_common_rows_apart(runs), strict=True)]

    def table(self, make: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
        """Make a table from the reported draws. Stack those of groups, with a column `group`."""
        if not self.is_grouped:
            return make(self.single().reported)
        parts = [make(run).assign(group=g.label if g else None) for g, run in self.sections()]
        return pd.concat([each for each in parts if len(each)] or parts[:1], ignore_index=True)

    def latent_scores(self, cluster: str | None) -> pd.DataFrame:
        """Return the scores of all groups: rows in the data's order, or clusters by group."""
        frames = [tables.latent_scores(each.reported, cluster) for _, each in self.fitted()]
        if not self.is_grouped:
            return frames[0]
        if all(len(x) == len(g.model.dataset) for x, g in zip(frames, self.groups, strict=False)):
            return self._in_data_order(frames)
        return pd.concat(frames, keys=[g.label for g, _ in self.fitted()], names=["group"])

    def dataset(self) -> Dataset:
        """Return the incomplete data of all groups, after TRANSFORM and FILTER."""
        if self.is_grouped:
            return without_aliases(whole_dataset(self.recipe, []))
        return without_aliases(self.single().sampled.model.dataset)

    def imputations(self, for_averaging: bool = False) -> Imputations:
        """Return completed data sets that hold the rows of all groups, in the data's order."""
        parts = [each.imputations(for_averaging) for _, each in self.fitted()]
        if not self.is_grouped:
            return parts[0]
        return Imputations(
            self.dataset(),
            0 if self.unsampled_warnings else min(map(len, parts)),
            lambda number: self._in_data_order([each[number] for each in parts]),
            self.recipe.inputs,
        )

    def _in_data_order(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        rows = np.concatenate([group.rows for group, _ in self.fitted() if group.rows is not None])
        return pd.concat(frames).iloc[np.argsort(rows)]

    def reparameterized(self, parameterization: Parameterization) -> Result:
        posteriors = [each.reparameterized(parameterization) for _, each in self.fitted()]
        return replace(self, posteriors=posteriors)

    def extended(self, iterations: int | None, jobs: int | None, progress: bool) -> Result:
        if self.unsampled_warnings:
            raise FacsemError(
                "some groups were never sampled; fit the model again, with a checkpoint"
            )
        posteriors = [each for _, each in self.fitted()]
        first = posteriors[0].sampled
        if self.is_joint:
            runs = sampler.extend(first, iterations, jobs, progress).parts
        else:
            runs = [sampler.extend(each.sampled, iterations, jobs, progress) for each in posteriors]
        posteriors = [each.with_draws(run) for each, run in zip(posteriors, runs, strict=True)]
        return Result(self.recipe, self.groups, posteriors)

    def save(self, path: Path) -> None:
        posteriors = [each for _, each in self.fitted()]
        if len(posteriors) < len(posteriors[0].sampled.parts):
            raise FacsemError("this group was fitted together with others; save the whole fit")
        forms = (each.parameterization for each in posteriors)
        views = [each if isinstance(each, str) else commands_tree(each) for each in forms]
        fits.save(
            path,
            self.recipe,
            [each.sampled for each in posteriors],
            {"saved": self.saved, "views": views},
            [each.reported for each in posteriors],
        )
