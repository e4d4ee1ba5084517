"""What running a script produced: its posteriors, and what they give when taken together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.data.aliases import without_aliases
from facsem.data.dataset import Dataset
from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.model.build import naming_group
from facsem.model.groups import Group, messages, new_rows_by_group
from facsem.model.notation import group_name
from facsem.model.recipe import Recipe
from facsem.results import tables
from facsem.results.archive import fits
from facsem.results.archive.records import commands_tree
from facsem.results.assessment.assessor import Assessor
from facsem.results.assessment.modification import modification_indices
from facsem.results.group_report import overview
from facsem.results.imputations import Imputations
from facsem.results.model_report import remarks_section
from facsem.results.parameter_table import script_table, translated_table
from facsem.results.posterior import Parameterization, Posterior, new_dataset
from facsem.results.report import body, convergence_section, saved_section
from facsem.results.sandwich import adjust
from facsem.sampling import sampler
from facsem.sampling.rotated_run import rotated_runs
from facsem.sampling.run import Run
from facsem.version import __version__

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
    whole: Result | None = None  # of all of GROUP's groups, if this is one of them

    @classmethod
    def of(
        cls, recipe: Recipe, groups: Sequence[Group], runs: Sequence[Run], saved: Sequence[str] = ()
    ) -> Result:
        stages = zip(
            (each.recipe for each in groups), runs, rotated_runs(adjust(runs)), strict=False
        )
        posteriors = [Posterior.of(*each) for each in stages]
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

    def of_one_run(self) -> Sequence[Posterior]:
        """Return the only posterior, or under GROUP those of all groups."""
        return self.posteriors if self.is_joint else [self.single()]

    def by_group(self) -> dict[object, Result]:
        """Return each group as a result of its own, by the group's value."""
        whole = self if self.is_joint else None
        return {
            group.label: Result(
                group.recipe, [Group(group.recipe, group.model)], [posterior], whole=whole
            )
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
        own = messages(self.groups, [each.warnings for _, each in self.fitted()])
        return (*own, *self.unsampled_warnings)

    @property
    def sampling_warnings(self) -> list[str]:
        """The warnings that were not known before sampling."""
        return messages(self.groups, [each.sampling_warnings for _, each in self.fitted()])

    def report(self) -> str:
        if not self.groups:
            return "\n".join(self.saved)
        if not self.is_grouped:
            return self.single().report(self.saved, self.translated_rows(self.single()))
        if self.is_joint:
            reports = [*map("\n".join, self._joint_reports())]
        else:
            reports = [f"Where {group.title}\n\n{each.report()}" for group, each in self.fitted()]
        joined = f"\n\n{'#' * 100}\n".join(reports)
        return "\n".join([joined, *self.unsampled_warnings, *saved_section(self.saved)])

    def _joint_reports(self) -> Iterator[list[str]]:
        """Yield what concerns all groups, and then each group's own part."""
        common, options = self.sections()[-1][1], self.recipe.script.options
        yield [
            f"facsem {__version__}",
            *convergence_section(*(each.reported for each in self.posteriors)),
            *remarks_section("Warnings", self.warnings),
            *overview(self.groups, common, self.assessor.section("fit" in options)),
        ]
        yield from ([f"Where {group.title}", *self.body(each)] for group, each in self.fitted())

    def body(self, posterior: Posterior) -> Iterator[str]:
        """Yield a group's description and estimates, without warnings and measures of fit."""
        run = _with_rows(posterior.reported, False) if self.is_joint else posterior.reported
        return body(run, (), posterior.recipe.script.options, self.translated_rows(posterior))

    @cached_property
    def _translated_table(self) -> pd.DataFrame | None:
        """The table of a translated model, unless it has since been rescaled or converted."""
        if not (notation := self.recipe.notation) or self.posteriors[0].parameterization:
            return None
        if self.whole is None:
            return translated_table(notation, self.fitted())
        return self.whole.translated_rows(self.single())

    def translated_rows(self, posterior: Posterior) -> pd.DataFrame | None:
        """Return one group's part of a translated model's table, with what belongs to no group."""
        if (table := self._translated_table) is None:
            return None
        return table[table["group"].map(group_name).isin(["", posterior.sampled.model.group])]

    def parameter_table(self) -> pd.DataFrame:
        if self._translated_table is not None:
            return self._translated_table.reset_index(drop=True)
        posteriors = [*self.posteriors, self.posteriors[0]] if self.groups else []
        return script_table(zip(self.sections(), posteriors, strict=False))

    @property
    def assessor(self) -> Assessor:
        """What measures the fit of the one model. Under GROUP, that covers all groups."""
        return self.of_one_run()[0].assessor

    def modification_indices(self) -> pd.DataFrame:
        """Return what each group could free, with the largest index first."""
        found: dict[Run, pd.DataFrame] = {}

        def of_group(own: Posterior) -> pd.DataFrame:
            run = own.adjusted if own.sampled.parts else own.with_equations
            runs = run.parts or [run]
            if runs[run.part] not in found:
                found.update(zip(runs, modification_indices(runs), strict=True))
            return found[runs[run.part]]

        table = self.by_posterior(of_group)
        return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)

    def sections(self) -> list[tuple[Group | None, Run]]:
        """Return each group's reported draws. Under GROUP, what belongs to no group comes last."""
        runs = [each.reported for _, each in self.fitted()]
        if not self.is_joint:
            return [*zip(self.groups, runs, strict=False)]
        return [
            *zip(self.groups, (_with_rows(run, False) for run in runs), strict=True),
            (None, _with_rows(runs[0], True)),
        ]

    def table(self, make: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
        """Make a table from the reported draws. Stack those of groups, with a column `group`."""
        if not self.is_grouped:
            return make(self.single().reported)
        parts = [make(run).assign(group=g.label if g else None) for g, run in self.sections()]
        return pd.concat([each for each in parts if len(each)] or parts[:1], ignore_index=True)

    def by_posterior(
        self, make: Callable[[Posterior], pd.DataFrame], keeps_index: bool = False
    ) -> pd.DataFrame:
        """Make a table from each group's posterior, and stack them with a column `group`."""
        if not self.is_grouped:
            return make(self.single())
        parts = []
        for group, each in self.fitted():
            with naming_group(group.title):
                parts.append(make(each).assign(group=group.label))
        return pd.concat(parts, ignore_index=not keeps_index)

    def by_row(
        self, data: Source | None, make: Callable[[Posterior, Dataset], pd.DataFrame]
    ) -> pd.DataFrame:
        """Make a table of the fitted rows or of new ones, each under the model of its own group."""
        if not self.is_grouped:
            own = self.single()
            return make(
                own, own.sampled.model.dataset if data is None else new_dataset(own.recipe, data)
            )
        if data is None:
            datasets = {k: group.model.dataset for k, (group, _) in enumerate(self.fitted())}
        else:
            datasets = new_rows_by_group(self.recipe, self.groups, new_dataset(self.recipe, data))
        parts = []
        for k, dataset in datasets.items():
            group, posterior = self.fitted()[k]
            with naming_group(group.title):
                table = make(posterior, dataset)
            parts.append(table.assign(group=group.label))
        return pd.concat(parts)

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
        if self.is_grouped or self.recipe.rules:
            rules, whole = self.recipe.rules, self.recipe.prepared([])
            return without_aliases(rules.without_stand_ins(rules.incomplete(whole)))
        return without_aliases(self.single().sampled.model.dataset)

    def imputations(self, for_averaging: bool = False) -> Imputations:
        """Return completed data sets that hold the rows of all groups, in the data's order."""
        parts = [each.imputations(for_averaging) for _, each in self.fitted()]
        if not self.is_grouped:
            return parts[0]
        dataset = self.dataset()
        return Imputations(
            dataset,
            0 if self.unsampled_warnings else min(map(len, parts)),
            lambda k: self._in_data_order([x[k] for x in parts]).set_axis(dataset.frame.index),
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
        longer = zip(Result.of(self.recipe, self.groups, runs).posteriors, posteriors, strict=True)
        posteriors = [new.reparameterized(old.parameterization) for new, old in longer]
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


def _with_rows(run: Run, are_common: bool) -> Run:
    """Return the run with only the rows and tests that are common to all groups, or the others."""
    rows = tuple(x for x in run.model.quantities if x.is_common == are_common)
    tests = tuple(x for x in run.model.wald_tests if x.is_common == are_common)
    model = replace(run.model, quantities=rows, wald_tests=tests)
    return replace(run, model=model, known_summaries=run.summaries)
