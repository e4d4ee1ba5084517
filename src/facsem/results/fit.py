"""The result of fitting a model."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from facsem.results import tables
from facsem.results.arviz_export import to_arviz
from facsem.results.imputations import Imputations
from facsem.results.report import report
from facsem.sampling.run import Run


class Fit:
    """What `facsem.fit` and `facsem.run` return. Printing it gives the report."""

    def __init__(
        self, run: Run, warnings: Sequence[str], options: Collection[str], saved: Sequence[str]
    ) -> None:
        self._run, self._options, self._saved = run, options, saved
        self._warnings = tuple(warnings)

    def __str__(self) -> str:
        return report(self._run, self._warnings, self._options, self._saved)

    def __repr__(self) -> str:
        return str(self)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and both ESS are at least 400, for every parameter."""
        return self._run.convergence.reached

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def seed(self) -> int:
        return self._run.settings.seed

    @property
    def imputations(self) -> Imputations:
        """A sequence of completed DataFrames; `.stacked()` gives them as one."""
        return Imputations(self._run, self._options)

    def summary(self) -> pd.DataFrame:
        """The estimates table: one row for each parameter and each quantity computed from them."""
        return tables.estimates(self._run)

    def wald_tests(self) -> pd.DataFrame:
        """One row for each WALDTEST."""
        return tables.wald_tests(self._run)

    def latent_scores(self, cluster: str | None = None) -> pd.DataFrame:
        """The posterior mean of each latent `f`, and in `f.sd` its standard deviation.

        They are those of the level that `cluster` names, or else of the lowest that has latents.
        """
        return tables.latent_scores(self._run, cluster)

    def to_arviz(self) -> Any:
        """The draws, as an `InferenceData` for ArviZ 0.x or a `DataTree` for ArviZ 1.x."""
        return to_arviz(self._run)
