"""The stages from a script's text to its result, for Python and the command line alike."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

from facsem.controls import Controls, new_seed
from facsem.data.dataset import Dataset
from facsem.data.sources import Source
from facsem.data.text_files import read_text
from facsem.errors import ScriptError
from facsem.language.commands import Command, parse, split_commands
from facsem.language.keywords import override
from facsem.language.syntax import Listed, Script
from facsem.model.groups import Group, build_groups, messages, sampled_together
from facsem.model.reading.moments import script_moments
from facsem.model.recipe import Recipe, open_for
from facsem.model.structure import Model
from facsem.results import saved_files
from facsem.results.archive import container
from facsem.results.archive.fits import Checkpoint
from facsem.results.archive.migrations import with_former_defaults
from facsem.results.files import check_outputs
from facsem.results.imputations import extra_columns
from facsem.results.result import NO_MODEL, Result
from facsem.sampling.planning.description import Plan, describe_plans
from facsem.sampling.run import Run
from facsem.sampling.sampler import FEWEST_DRAWS, PlanMismatch, sample
from facsem.sampling.settings import Settings
from facsem.simulation.command import generate
from facsem.simulation.data_only import write_simulated

Warn = Callable[[str], None]
NO_DATA = "there are no data; add a DATA or SIMULATE command, or pass the data"


@dataclass(frozen=True)
class Analysis:
    """A script with its data, and the checked model of each group, ready to sample."""

    recipe: Recipe
    groups: Sequence[Group]  # none, if the script only simulates
    folder: Path  # that the script's paths start from

    @classmethod
    def of(cls, recipe: Recipe, folder: Path) -> "Analysis":
        has_model = not recipe.script.commands.keys().isdisjoint(("model", "fcs"))
        return cls(recipe, build_groups(recipe) if has_model or recipe.seed is None else [], folder)

    @property
    def model(self) -> Model:
        """The model; under BYGROUP, that of the first group."""
        if not self.groups:
            raise ScriptError(NO_MODEL)
        return self.groups[0].model

    def plans(self, sampler: str) -> list[Plan]:
        """Describe how each group will be sampled."""
        batches = sampled_together(self.recipe, self.groups)
        return [x for each in batches for x in describe_plans([g.model for g in each], sampler)]

    def fit(self, controls: Controls, warn: Warn, outputs: Iterable[Path | None] = ()) -> Result:
        """Sample, and write what SAVE asks for.

        `outputs` are further files that the caller will write. All paths are checked before
        sampling.
        """
        analysis = self if self.recipe.seed is None else self._simulated_for(controls)
        if not analysis.groups:
            files = [each for each in (*outputs, controls.checkpoint) if each]
            return write_simulated(analysis.recipe, controls.output_dir or self.folder, files)
        return analysis._fit(controls, warn, outputs)

    def _simulated_for(self, controls: Controls) -> "Analysis":
        """Simulate the data again if the run has another seed, as one seed gives data and draws."""
        recipe, seed = self.recipe, controls.chosen_seed(self.recipe.script)
        if seed is None and controls.checkpoint and controls.checkpoint.is_file():
            seed = container.read(controls.checkpoint)["runs"][0]["settings"]["seed"]
        if seed is None or seed == recipe.seed:
            return self
        dataset = _simulated(recipe.script, seed)
        return Analysis.of(replace(recipe, dataset=dataset, seed=seed), self.folder)

    def _fit(self, controls: Controls, warn: Warn, outputs: Iterable[Path | None]) -> Result:
        script, model = self.recipe.script, self.model
        settings = controls.settings(script, model, self.recipe.seed)
        if settings.imputations:
            model.dataset.require_rows("an imputation")
        folder = controls.output_dir or self.folder
        targets = saved_files.paths(script.saves, folder, settings, model)
        files = [
            *outputs,
            controls.checkpoint,
            *(path for each in targets.values() for path in each),
        ]
        check_outputs(filter(None, files), self.recipe.inputs)
        checkpoint = Checkpoint(controls.checkpoint, self.recipe) if controls.checkpoint else None
        if checkpoint and checkpoint.has_plain_arrows and not self.recipe.has_plain_arrows:
            recipe = replace(self.recipe, has_plain_arrows=True)
            return Analysis.of(recipe, self.folder)._fit(controls, warn, outputs)
        if checkpoint and checkpoint.needs_former_defaults:
            warn(
                "The checkpoint began under Blimp's defaults, the only ones of facsem 0.1, so the "
                "run keeps them. For the present defaults, delete it or name another file."
            )
            recipe = replace(self.recipe, commands=with_former_defaults(self.recipe.commands))
            return Analysis.of(recipe, self.folder)._fit(controls, warn, outputs)
        if checkpoint and checkpoint.seed is not None:
            settings = controls.settings(script, model, checkpoint.seed)
        for group in self.groups:
            extra_columns(group.model, script.options)
        models = [group.model for group in self.groups]
        known = [[*m.warnings, *saved_files.layout_warnings(targets, m)] for m in models]
        for text in messages(self.groups, known):
            warn(text)
        runs = self._runs(settings, checkpoint, warn, controls.executor)
        result = Result.of(self.recipe, self.groups, runs)
        if targets and not result.is_interrupted:
            saved = saved_files.write_saved(result, script.saves, targets, warn)
            result = replace(result, saved=saved)
        for text in result.sampling_warnings:
            warn(text)
        return result

    def _runs(
        self,
        settings: Settings,
        checkpoint: Checkpoint | None,
        warn: Warn,
        executor: Executor | None,
    ) -> list[Run]:
        """Sample the groups, in turn under BYGROUP. After an interrupt, return those with draws."""
        runs = checkpoint.finished if checkpoint else []
        for number, groups in enumerate(sampled_together(self.recipe, self.groups)):
            models, own = [each.model for each in groups], replace(settings, group=number)
            try:
                runs += _run(models, own, checkpoint, warn, executor)
            except KeyboardInterrupt:
                if not runs:
                    raise
                break
            if not runs[-1].schedule.is_over:
                break
        return runs


def _run(
    models: Sequence[Model],
    settings: Settings,
    checkpoint: Checkpoint | None,
    warn: Warn,
    executor: Executor | None,
) -> list[Run]:
    """Sample some models together. If there is a checkpoint, resume from it and write to it."""
    if checkpoint is None:
        runs = sample(models, settings, executor=executor)
    else:
        try:
            earlier = checkpoint.earlier(settings, models)
            runs = sample(models, settings, checkpoint.observe, earlier, executor)
        except PlanMismatch:
            warn("The checkpoint is from another version of facsem, so the run starts afresh.")
            runs = sample(models, settings, checkpoint.observe, executor=executor)
        checkpoint.write(runs)
    if not runs[0].schedule.is_over and runs[0].length < FEWEST_DRAWS:
        raise KeyboardInterrupt
    return runs


def _missing_code(script: Script) -> str | None:
    return script.words["missing"].text if "missing" in script.words else None


def _simulated(script: Script, seed: int) -> Dataset:
    return Dataset(generate(script, seed), _missing_code(script))


def read_recipe(
    commands: Sequence[Command],
    data: Source | None,
    path: Path | None = None,
    lists: Mapping[str, list[Listed]] = {},
) -> Recipe:
    """Read or simulate the commands' data. `path` is the script's file, if it has one.

    `lists` are those of further commands, which may bear on how a column is read.
    """
    script = parse(commands)
    if data is None and "simulate" in script.commands:
        if "data" in script.words:
            raise script.commands["data"].error("SIMULATE takes the place of DATA; keep one")
        seed = script.numbers.get("seed", new_seed())
        return Recipe(
            commands, _simulated(script, seed), [path.resolve()] if path else [], seed=seed
        )
    files: list[Path] = []
    if data is None and script.moments:
        data, files = script_moments(script, path.parent if path else Path())
    if data is None:
        if "data" not in script.words:
            raise ScriptError(NO_DATA)
        data = (path.parent if path else Path()) / Path(script.words["data"].text).expanduser()
    dataset = open_for(replace(script, lists={**script.lists, **lists}), data)
    inputs = [Path(x).resolve() for x in (path, data, *files) if isinstance(x, str | os.PathLike)]
    return Recipe(commands, dataset, inputs)


def analyse(
    commands: Sequence[Command],
    data: Source | None,
    keywords: Mapping[str, object],
    path: Path | None = None,
) -> Analysis:
    """Build the analysis of some commands, after `keywords` have overridden them."""
    recipe = read_recipe(override(commands, keywords), data, path)
    return Analysis.of(recipe, path.parent if path else Path())


def script_commands(path: Path) -> list[Command]:
    return split_commands(read_text(path, "script", ScriptError), path.name)


def analyse_file(path: Path, data: Source | None, keywords: Mapping[str, object]) -> Analysis:
    return analyse(script_commands(path), data, keywords, path)
