"""One replication: its data, its fit, and a record of plain values. This is what workers run."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from facsem.analysis import Analysis
from facsem.controls import Controls
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.language.commands import Command
from facsem.model.recipe import Recipe
from facsem.processes import exclusive_task
from facsem.results.posterior import Posterior
from facsem.results.result import Result
from facsem.results.tables import wald_tests
from facsem.simulation.scenario import Scenario
from facsem.simulation.values import as_one, population_rows, truth_key

ESTIMATE = ("truth", "median", "sd", "lower", "upper")
TEST = ("df", "statistic", "p")
_UNRECORDED = ("nonstationary", "odds_ratio", "rate_ratio")  # a ratio's null value is not 0
_OF_THE_SAMPLE = ("derived", "standardized", "r2")  # recorded even if they depend on it


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    scenario: Scenario
    commands: Sequence[Command]  # of the model that is fitted
    numbers: Mapping[str, object]  # its chains, burn and iterations

    def seed(self, study_seed: int, number: int) -> int:
        """Derive a replication's seed, which no other condition or replication affects."""
        digest = hashlib.sha256(f"{study_seed} {number} {self.name}".encode()).digest()
        return int.from_bytes(digest[:6])

    def analysis(self, frame: pd.DataFrame) -> Analysis:
        return Analysis.of(Recipe(self.commands, Dataset(frame)), Path())


@dataclass(frozen=True)
class Record:
    condition: str
    number: int  # from 1
    seed: int
    converged: bool = False
    error: str = ""
    warnings: Sequence[str] = ()
    estimates: Mapping[str, Sequence[float | None]] = field(default_factory=dict)  # as ESTIMATE
    tests: Mapping[str, Sequence[float | None]] = field(default_factory=dict)  # as TEST


def replicate(version: str, condition: Condition, number: int, seed: int) -> Record:
    warnings: list[str] = []
    with exclusive_task(version):
        try:
            sample = condition.scenario.draw(seed, warnings.append)
            controls = Controls({**condition.numbers, "seed": seed}, jobs=1, progress=False)
            result = condition.analysis(sample.frame).fit(controls, warnings.append)
            if result.is_interrupted:
                raise KeyboardInterrupt
            estimates = {
                k: x
                for each in result.of_one_run()
                for k, x in _estimates(each, sample.truths).items()
            }
            tests = _tests(result)
        except Exception as fault:  # whatever goes wrong with one data set, the study goes on
            text = str(fault) if isinstance(fault, FacsemError) else repr(fault)
            return Record(condition.name, number, seed, error=text, warnings=warnings)
        converged = bool(result.converged)
        return Record(condition.name, number, seed, converged, "", warnings, estimates, tests)


def _estimates(posterior: Posterior, truths: Mapping[str, float]) -> dict[str, list[float | None]]:
    """Return each parameter's truth and posterior summary.

    Parameters of the predictor model are left out unless the data were drawn from it.
    """
    run, found = posterior.with_equations, {}
    population = set(population_rows(model := as_one([run.model])))
    for row in (q for q in model.quantities if q in population or q.kind in _OF_THE_SAMPLE):
        # What the groups share in truth is the truth of each one's own estimate.
        truth = truths.get(truth_key(row), truths.get(truth_key(replace(row, group="")), math.nan))
        is_incidental = row.kind.startswith("predictor") and math.isnan(truth)
        if row.value.varies and row.kind not in _UNRECORDED and not is_incidental:
            numbers = [truth, *(getattr(run.summaries[row.value], x) for x in ESTIMATE[1:])]
            found[row.name] = _plain(numbers)
    return found


def _tests(result: Result) -> dict[str, list[float | None]]:
    """Return each Wald test by its hypothesis, with the group's name if it is one group's."""
    return {
        row["hypothesis"] + (f" [{run.model.group}]" if group and run.model.group else ""): _plain(
            [row[each] for each in TEST]
        )
        for group, run in result.sections()
        for _, row in wald_tests(run).iterrows()
    }


def _plain(numbers: Sequence[float]) -> list[float | None]:
    return [float(x) if math.isfinite(x) else None for x in numbers]
