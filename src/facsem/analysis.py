"""One script on its way from text to a fit. Python's functions and the command line both use it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from facsem.controls import Controls
from facsem.data.sources import Source, open_dataset
from facsem.data.text_files import read_text
from facsem.errors import ScriptError
from facsem.language.commands import Command, parse, split_commands
from facsem.language.keywords import override
from facsem.model.groups import Group, build_groups
from facsem.model.recipe import Recipe
from facsem.model.structure import Model
from facsem.model.unsupported import refuse_unsupported
from facsem.results import saved_files
from facsem.results.archive.fits import Checkpoint
from facsem.results.files import check_outputs
from facsem.results.fit import Fit
from facsem.results.grouped_fit import assemble
from facsem.results.imputations import extra_columns
from facsem.sampling.run import Run
from facsem.sampling.sampler import FEWEST_DRAWS, OtherPlan, sample
from facsem.sampling.settings import Settings

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Analysis:
    recipe: Recipe
    groups: Sequence[Group]
    folder: Path  # that the script's paths start from

    @classmethod
    def of(cls, recipe: Recipe, folder: Path) -> "Analysis":
        return cls(recipe, build_groups(recipe), folder)

    @property
    def model(self) -> Model:
        """Of the first group, if there are several."""
        return self.groups[0].model

    def fit(self, controls: Controls, warn: Warn, outputs: Iterable[Path | None] = ()) -> Fit:
        """`outputs` are further files that the caller will write."""
        script, model = self.recipe.script, self.model
        settings = controls.settings(script, model)
        folder = controls.output_dir or self.folder
        targets = saved_files.paths(script.saves, folder, settings, model)
        files = [
            *outputs,
            controls.checkpoint,
            *(path for each in targets.values() for path in each),
        ]
        check_outputs(filter(None, files), self.recipe.inputs)
        checkpoint = Checkpoint(controls.checkpoint, self.recipe) if controls.checkpoint else None
        if checkpoint and checkpoint.seed is not None:
            settings = controls.settings(script, model, checkpoint.seed)
        for group in self.groups:
            extra_columns(group.model, script.options)
            for text in (
                *group.model.warnings,
                *saved_files.rounding_warnings(targets, group.model),
            ):
                warn(group.says(text))
        runs = self._runs(settings, checkpoint, warn)
        fit = assemble(self.recipe, self.groups, runs)
        if targets and not fit._is_cut_short:
            fit._saved = saved_files.write_saved(fit, script.saves, targets)
        for group, run in zip(self.groups, runs, strict=False):
            for text in run.warnings:
                warn(group.says(text))
        return fit

    def _runs(self, settings: Settings, checkpoint: Checkpoint | None, warn: Warn) -> list[Run]:
        """After an interrupt, those that have draws."""
        runs = checkpoint.finished if checkpoint else []
        for number, group in enumerate(self.groups):
            try:
                run = _run(group.model, replace(settings, group=number), checkpoint, warn)
            except KeyboardInterrupt:
                if not runs:
                    raise
                break
            runs.append(run)
            if not run.schedule.is_over:
                break
        return runs


def _run(model: Model, settings: Settings, checkpoint: Checkpoint | None, warn: Warn) -> Run:
    if checkpoint is None:
        run = sample(model, settings)
    else:
        try:
            run = sample(model, settings, checkpoint.observe, checkpoint.earlier(settings, model))
        except OtherPlan:
            warn("The checkpoint is from another version of facsem, so the run starts afresh.")
            run = sample(model, settings, checkpoint.observe)
        checkpoint.write(run)
    if not run.schedule.is_over and run.length < FEWEST_DRAWS:
        raise KeyboardInterrupt
    return run


def read_recipe(
    commands: Sequence[Command], data: Source | None, path: Path | None = None
) -> Recipe:
    """`path` is the script's, if it came from a file."""
    script = parse(commands)
    refuse_unsupported(script)
    if data is None:
        if "data" not in script.words:
            raise ScriptError("there are no data; add a DATA command, or pass the data")
        data = (path.parent if path else Path()) / Path(script.words["data"].text).expanduser()
    missing = script.words["missing"].text if "missing" in script.words else None
    names = [name.word for name in script.names("variables")] or None
    dataset = open_dataset(data, names, missing)
    inputs = [Path(each).resolve() for each in (path, data) if isinstance(each, str | os.PathLike)]
    return Recipe(commands, dataset, inputs)


def analyse(
    commands: Sequence[Command],
    data: Source | None,
    keywords: Mapping[str, object],
    path: Path | None = None,
) -> Analysis:
    recipe = read_recipe(override(commands, keywords), data, path)
    return Analysis.of(recipe, path.parent if path else Path())


def analyse_file(path: Path, data: Source | None, keywords: Mapping[str, object]) -> Analysis:
    commands = split_commands(read_text(path, "script", ScriptError), path.name)
    return analyse(commands, data, keywords, path)
