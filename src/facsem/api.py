"""The Python interface."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.analysis import NO_DATA, Analysis, analyse, script_commands
from facsem.controls import Controls, given_seed, new_seed, optional_path, uses_fallback
from facsem.data.sources import Source
from facsem.errors import FacsemError, ScriptError, warn_user
from facsem.language.commands import Command, parse
from facsem.language.keywords import model_commands, override
from facsem.model import structure
from facsem.processes import as_executor
from facsem.results import model_report
from facsem.results.fit import Fit
from facsem.sampling.planning.description import describe_plan
from facsem.simulation.scenario import Scenario
from facsem.simulation.unfitted import NO_MODEL

PathLike = str | os.PathLike[str]


class Model:
    """A model with its data, checked and ready to fit. Printing it shows how it was understood.

    `model` is the body of a script's MODEL command, and every other command is a keyword. With
    no data, a model can only simulate.
    """

    def __init__(self, model: str, data: Source | None = None, **commands: object) -> None:
        self._open(override(model_commands(model), commands), data)

    def _open(self, commands: list[Command], data: Source | None, path: Path | None = None) -> None:
        self._commands = commands
        has_data = data is not None or parse(commands).commands.keys() & {"data", "simulate"}
        self._with_data = analyse(commands, data, {}, path) if has_data else None

    @classmethod
    def _of(cls, analysis: Analysis) -> Model:
        model = cls.__new__(cls)
        model._commands, model._with_data = list(analysis.recipe.commands), analysis
        return model

    @property
    def _analysis(self) -> Analysis:
        if self._with_data is None:
            raise ScriptError(NO_DATA)
        return self._with_data

    @classmethod
    def from_script(cls, script: PathLike, data: Source | None = None, **commands: object) -> Model:
        """The model of a script file. The data and the keywords override the script's commands."""
        if not isinstance(script, str | os.PathLike) or "\n" in str(script):
            raise FacsemError("this takes a script's path; give the text of a model to facsem.fit")
        model = cls.__new__(cls)
        model._open(override(script_commands(Path(script)), commands), data, Path(script))
        return model

    def __str__(self) -> str:
        if self._with_data is None or not self._with_data.groups:
            return "\n".join(f"{c.name.upper()}: {c.body.written.strip()}" for c in self._commands)
        sections = (
            model_report.data_section,
            model_report.model_section,
            partial(model_report.priors_section, every=True),
        )
        return self._by_group(
            lambda model: "\n".join(x for each in sections for x in each(model)).lstrip()
        )

    def _by_group(self, describe: Callable[[structure.Model], str]) -> str:
        if not (groups := self._analysis.groups):
            raise ScriptError(NO_MODEL)
        return "\n\n".join(
            f"Where {g.title}\n\n" * bool(g.title) + describe(g.model) for g in groups
        )

    def __repr__(self) -> str:
        return str(self)

    def plan(self, *, sampler: str = "auto") -> str:
        """Which step draws which unknowns, in the order of a sweep."""
        return self._by_group(lambda model: describe_plan(model, uses_fallback(sampler)))

    def fit(
        self,
        *,
        seed: int | None = None,
        chains: int | None = None,
        burn: int | None = None,
        iterations: int | None = None,
        imputations: int | None = None,
        auto: bool = False,
        jobs: int | None = None,
        progress: bool = True,
        sampler: str = "auto",
        output_dir: PathLike | None = None,
        checkpoint: PathLike | None = None,
        executor: object = None,
    ) -> Fit:
        """Sample the posterior, and write what SAVE asks for.

        `burn` counts each chain's warm-up, and `iterations` the kept draws of all chains together.
        With no `iterations` here or in the script, or with `auto`, the run stops once it has
        converged. `jobs` limits the cores in use, and `sampler="metropolis"` forces the fallback.
        A run keeps its state in the file `checkpoint`, and goes on from there if it exists.
        `executor`, one of `concurrent.futures` or a Dask client, runs the chains.
        """
        numbers = {"seed": seed, "chains": chains, "burn": burn, "iterations": iterations}
        paths = optional_path("output_dir", output_dir), optional_path("checkpoint", checkpoint)
        controls = Controls(
            {**numbers, "imputations": imputations},
            auto,
            jobs,
            progress,
            sampler,
            *paths,
            as_executor(executor, jobs),
        )
        return self._analysis.fit(controls, warn_user)

    def simulate(
        self,
        values: Mapping[Any, float] | Fit | Sequence[Mapping[Any, float] | Fit],
        n: int | Sequence[int] | None = None,
        seed: int | None = None,
        *,
        missing: Mapping[str, float | str] | None = None,
        design: str | pd.DataFrame | None = None,
        categories: Mapping[str, int | Sequence[object]] | None = None,
    ) -> pd.DataFrame:
        """Draw a data set from the model. Its `attrs["seed"]` is the seed.

        `values` gives each parameter by its label or its name in the report, or is a fit, whose
        medians are taken. `n` counts rows or clusters, or is `(clusters, rows in each)`. `missing`
        gives chances of being missing, as numbers or expressions. Predictors come from the model's
        data. With no data they come from `design`, and `categories` gives the drawn variables'.
        """
        if (seed := given_seed(seed, self._commands)) is None:
            seed = new_seed()
        frame = self._scenario(values, n, missing, design, categories).draw(seed, warn_user).frame
        frame.attrs["seed"] = seed
        return frame

    def _scenario(self, *arguments: Any) -> Scenario:
        dataset = self._with_data.recipe.dataset if self._with_data else None
        return Scenario.of(self._commands, dataset, *arguments)


def _split(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The commands, and the run controls."""
    names = signature(Model.fit).parameters
    controls = {name: value for name, value in keywords.items() if name in names}
    return {name: value for name, value in keywords.items() if name not in names}, controls


def fit(model: str, data: Source | None = None, **keywords: Any) -> Fit:
    """Fit a model, given as the body of a script's MODEL command, to a DataFrame or a file.

    Every other command is a keyword in lower case (`latent="f"`, `ordinal=["a", "b"]`), and so are
    the run controls of `Model.fit`.
    """
    commands, controls = _split(keywords)
    return Model(model, data, **commands).fit(**controls)


def run(script: PathLike, data: Source | None = None, **keywords: Any) -> Fit:
    """Run a script file. `data` and the keywords of `fit` override the script's commands."""
    commands, controls = _split(keywords)
    return Model.from_script(script, data, **commands).fit(**controls)
