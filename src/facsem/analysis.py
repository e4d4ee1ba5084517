"""One script on its way from text to a fit. Python's functions and the command line both use it."""

import os
import secrets
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from facsem.data.sources import Source, open_dataset
from facsem.data.text_files import read_text
from facsem.errors import FacsemError, ScriptError
from facsem.language.commands import Command, parse, split_commands
from facsem.language.keywords import override
from facsem.model.recipe import Recipe
from facsem.model.scalings import requested_scaling
from facsem.model.structure import Model
from facsem.model.unsupported import refuse_unsupported
from facsem.results import saved_files
from facsem.results.files import check_outputs
from facsem.results.fit import Fit
from facsem.results.imputations import EXTRA_OPTIONS, extra_columns
from facsem.sampling.run import Settings, sample

_MOST = {"chains": 1000, "nimps": 100_000, "burn": 10**9}


@dataclass(frozen=True)
class Controls:
    """How to run. `numbers` overrides the script's SEED, BURN and their like."""

    numbers: Mapping[str, object]
    auto: bool = False
    jobs: int | None = None
    progress: bool = True
    sampler: str = "auto"
    output_dir: Path | None = None


def uses_fallback(sampler: str) -> bool:
    if sampler not in ("auto", "metropolis"):
        raise FacsemError(f"sampler is 'auto' or 'metropolis', not {sampler!r}")
    return sampler == "metropolis"


def _announce_compilation() -> None:
    print(
        "facsem is compiling its sampler. This takes about 20 seconds, and happens only once.",
        file=sys.stderr,
        flush=True,
    )


@dataclass(frozen=True)
class Analysis:
    recipe: Recipe
    model: Model
    folder: Path  # that the script's paths start from

    @classmethod
    def of(cls, recipe: Recipe, folder: Path) -> "Analysis":
        model = recipe.build()
        requested_scaling(recipe.script, model)
        return cls(recipe, model, folder)

    def fit(
        self, controls: Controls, warn: Callable[[str], None], outputs: Iterable[Path] = ()
    ) -> Fit:
        """`outputs` are further files that the caller will write."""
        script, model, settings = self.recipe.script, self.model, self._settings(controls)
        targets = saved_files.paths(
            script.saves, controls.output_dir or self.folder, settings.imputations, model
        )
        check_outputs(
            [*outputs, *(path for each in targets.values() for path in each)], self.recipe.inputs
        )
        columns = [*map(str, model.dataset.frame.columns), *extra_columns(model, script.options)]
        early = [*model.warnings, *saved_files.rounding_warnings(targets, model)]
        for text in early:
            warn(text)
        run = sample(model, settings, _announce_compilation)
        saved = [f"{kind} = {script.saves[kind].text}" for kind in targets]
        if not targets.keys().isdisjoint(saved_files.IMPUTED_KINDS):
            saved.append(f"Columns, after imp# in a stacked file: {' '.join(columns)}")
        fit = Fit(self.recipe, run, [*early, *run.warnings], saved)
        saved_files.write_saved(fit._run, fit.imputations, targets)
        for text in run.warnings:
            warn(text)
        return fit

    def _settings(self, controls: Controls) -> Settings:
        script, jobs = self.recipe.script, controls.jobs
        ignored = ("burn", "iterations") if controls.auto else ()
        numbers = {name: value for name, value in script.numbers.items() if name not in ignored}
        numbers |= parse(override([], controls.numbers)).numbers
        for name, most in _MOST.items():
            if numbers.get(name, 0) > most:
                raise FacsemError(f"{name.upper()} may be up to {most:,}, not {numbers[name]:,}")
        if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
            raise FacsemError(f"jobs is a whole number, 1 or more, not {jobs!r}")
        wanted = int(not script.saves.keys().isdisjoint(saved_files.IMPUTED_KINDS))
        return Settings(
            seed=numbers.get("seed", secrets.randbelow(2**31)),
            chains=numbers.get("chains", Settings.chains),
            burn=numbers.get("burn"),
            iterations=numbers.get("iterations"),
            imputations=max(numbers.get("nimps", 0), wanted),
            thin=numbers.get("thin"),
            jobs=jobs,
            progress=controls.progress,
            fallback=uses_fallback(controls.sampler),
            whole_responses=not script.options.keys().isdisjoint(EXTRA_OPTIONS[:2]),
            scaling=requested_scaling(script, self.model),
        )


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
