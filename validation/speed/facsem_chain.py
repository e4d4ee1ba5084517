"""A chain of facsem, through its public interface."""

import time
import warnings
from pathlib import Path

import pandas as pd

import facsem
from validation.speed.timing import Draws

SCRIPTS = Path(__file__).parent / "scripts"
DISCARDED = 10  # a fit cannot end with its warm-up, so these draws count as part of it


def brief_fit(workload: str, data: pd.DataFrame | Path) -> facsem.Fit:
    script = SCRIPTS / f"{workload}.imp"
    with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
        return facsem.run(script, data, seed=1, chains=1, iterations=DISCARDED, progress=False)


def extended(fit: facsem.Fit, count: int) -> facsem.Fit:
    with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
        return fit.extend(count, progress=False)


def labelled_rows(fit: facsem.Fit) -> pd.DataFrame:
    """One for each label, with its `place` along its kind's dimension in ArviZ."""
    rows = fit.summary().query("sd > 0")
    rows = rows.assign(place=rows.groupby("kind").cumcount())
    return rows.query("label != ''").drop_duplicates("label")


class Chain:
    def __init__(self, workload: str, folder: Path, labels: list[str]) -> None:
        self._fit = brief_fit(workload, folder / "data.csv")

    def advance(self, count: int) -> None:
        self._fit = extended(self._fit, count)

    def cpu_seconds(self) -> float:
        return time.process_time()

    def finish(self) -> Draws:
        posterior = self._fit.to_arviz().posterior
        return {
            row.label: posterior[row.kind].to_numpy()[0, DISCARDED:, row.place]
            for row in labelled_rows(self._fit).itertuples()
        }
