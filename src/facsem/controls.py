"""The run controls of a call, and the sampler settings that they and the script give together."""

import os
import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, get_args

from facsem.errors import FacsemError, require_count
from facsem.language.commands import Command, parse
from facsem.language.keywords import override
from facsem.language.syntax import Script
from facsem.model.imputation.inferred import ADJUSTED
from facsem.model.scalings import requested_scaling
from facsem.model.structure import Model
from facsem.processes import as_executor
from facsem.results import saved_files
from facsem.results.imputations import EXTRA_OPTIONS
from facsem.sampling.completed_moments import moments
from facsem.sampling.settings import Settings

PathLike = str | os.PathLike[str]
Sampler = Literal["auto", "metropolis", "polya-gamma"]

_NUMBERS = ("seed", "chains", "burn", "iterations", "imputations")  # which are commands too
_CONTROLS = (
    *_NUMBERS,
    "auto",
    "jobs",
    "progress",
    "sampler",
    "output_dir",
    "checkpoint",
    "executor",
)
_MOST = {"chains": 1000, "nimps": 100_000, "burn": 10**9}
_AVERAGED_DRAWS = 400


def new_seed() -> int:
    return secrets.randbelow(2**31)


def given_seed(seed: object, commands: Sequence[Command]) -> int | None:
    """Return the checked argument, or if it is None the script's SEED."""
    if seed is None:
        return parse(commands).numbers.get("seed")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise FacsemError(f"seed is a whole number, 0 or more, not {seed!r}")
    return int(seed)


def split_controls(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a call's keywords into the commands and the run controls."""
    controls = {name: value for name, value in keywords.items() if name in _CONTROLS}
    return {name: value for name, value in keywords.items() if name not in controls}, controls


def checked_sampler(sampler: str) -> str:
    if sampler not in get_args(Sampler):
        raise FacsemError(f"sampler is 'auto', 'metropolis' or 'polya-gamma', not {sampler!r}")
    return sampler


def optional_path(name: str, value: object) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise FacsemError(f"{name} is a path, not {type(value).__name__}")
    return None if value is None else Path(value).expanduser()


def _only_imputes(script: Script, model: Model) -> bool:
    """Whether the model has no estimates of its own to give, and has missing values to judge by."""
    is_plain = not (model.group or model.survey or requested_scaling(script, model))
    return "fcs" in script.commands and is_plain and any(moments(model))


@dataclass(frozen=True)
class Controls:
    """The run controls of one call. `numbers` overrides the script's SEED, BURN and so on."""

    numbers: Mapping[str, object]
    auto: bool = False
    jobs: int | None = None
    progress: bool = True
    sampler: str = "auto"
    output_dir: Path | None = None
    checkpoint: Path | None = None
    executor: Executor | None = None  # not among the settings, which are saved with a fit

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Controls":
        """Check and collect the keywords of `Model.fit`."""
        return cls(
            {name: keywords.get(name) for name in _NUMBERS},
            keywords["auto"],
            keywords["jobs"],
            keywords["progress"],
            keywords["sampler"],
            optional_path("output_dir", keywords["output_dir"]),
            optional_path("checkpoint", keywords["checkpoint"]),
            as_executor(keywords["executor"], keywords["jobs"]),
        )

    def chosen_seed(self, script: Script) -> int | None:
        """Return the call's seed, or else the script's."""
        return (script.numbers | parse(override([], self.numbers)).numbers).get("seed")

    def settings(self, script: Script, model: Model, seed: int | None = None) -> Settings:
        """Merge these with the script's. `seed` is used only if neither has one."""
        ignored = ("burn", "iterations") if self.auto else ()
        numbers = {name: value for name, value in script.numbers.items() if name not in ignored}
        numbers |= parse(override([], self.numbers)).numbers
        for name, most in _MOST.items():
            if numbers.get(name, 0) > most:
                raise FacsemError(f"{name.upper()} may be up to {most:,}, not {numbers[name]:,}")
        require_count("jobs", self.jobs)

        def saves(kinds: tuple[str, ...]) -> bool:
            return not script.saves.keys().isdisjoint(kinds)

        imputations = max(numbers.get("nimps", 0), int(saves(saved_files.IMPUTED_KINDS)))
        return Settings(
            seed=numbers.get("seed", new_seed() if seed is None else seed),
            chains=numbers.get("chains", Settings.chains),
            burn=numbers.get("burn"),
            iterations=numbers.get("iterations"),
            imputations=imputations,
            thin=numbers.get("thin"),
            jobs=None if self.jobs is None else int(self.jobs),
            progress=bool(self.progress),
            sampler=checked_sampler(self.sampler),
            whole_responses=not script.options.keys().isdisjoint((*EXTRA_OPTIONS[:2], ADJUSTED)),
            scaling=requested_scaling(script, model),
            averaged=_AVERAGED_DRAWS * saves(saved_files.AVERAGED_KINDS),
            keeps_warm_up=saves(saved_files.WARM_UP_KINDS),
            only_imputes=bool(imputations) and _only_imputes(script, model),
        )
