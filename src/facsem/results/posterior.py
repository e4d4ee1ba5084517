"""The posterior of one model on one set of rows. Tables, pictures and files are made from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from facsem.data.dataset import Dataset
from facsem.data.sources import Source
from facsem.errors import FacsemError, warn_user
from facsem.language.commands import Command
from facsem.model.new_rows import NewRows
from facsem.model.new_series import continued, series_of
from facsem.model.reading.preparation import transformed_like
from facsem.model.recipe import Recipe, open_for
from facsem.results import reparameterization
from facsem.results.assessment.assessor import Assessor
from facsem.results.assessment.lagged_effects import long_run_effects
from facsem.results.assessment.natural_effects import all_effects
from facsem.results.imputations import Imputations, imputations
from facsem.results.prediction import new_data
from facsem.results.prediction.expectations import outcomes_named
from facsem.results.prediction.forecasts import predict_series
from facsem.results.report import report
from facsem.sampling.run import Run

# The name of a scaling, or the commands of an equivalent model. "" is the script's own.
Parameterization = str | Sequence[Command]


def new_dataset(recipe: Recipe, data: Source) -> Dataset:
    """Read and transform new data as the fitted data were."""
    # The script's sheet is one of another workbook.
    new = open_for(recipe.script, data, missing=recipe.dataset.missing_code, sheet=None)
    for text in () if isinstance(data, pd.DataFrame) else new.warnings:
        warn_user(text)
    return transformed_like(recipe.script, recipe.dataset, recipe.under_aliases(new))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws at three stages. With no survey design, rotation or rescaling, they are one."""

    recipe: Recipe
    sampled: Run  # as the chains drew them; imputations and measures of fit use these
    adjusted: Run  # corrected for the sampling design, and rotated; all estimates start from these
    reported: Run  # the adjusted draws, under `parameterization`
    parameterization: Parameterization
    assessor: Assessor  # caches the measures of fit, which no parameterization changes

    @classmethod
    def of(cls, recipe: Recipe, run: Run, adjusted: Run) -> Posterior:
        """Report a run under the script's SCALING."""
        plain = cls(recipe, run, adjusted, adjusted, "", Assessor(run))
        return plain.reparameterized(run.settings.scaling)

    def reparameterized(self, parameterization: Parameterization) -> Posterior:
        """Return the same posterior, reported under a scaling or as an equivalent model."""
        run = self.adjusted
        if not isinstance(parameterization, str):
            if run.parts:
                raise FacsemError(
                    "a fit of several groups cannot be converted; fit the other model"
                )
            target = self.recipe.with_model(parameterization).build()
            if run.model.rotation or target.rotation:
                raise FacsemError("exploratory factors cannot be converted; fit the other model")
            run = reparameterization.convert(run, target)
        elif parameterization:
            run = reparameterization.rescale(run, parameterization)
        return replace(self, reported=run, parameterization=parameterization)

    @property
    def is_rescaled(self) -> bool:
        return bool(self.reported.model.scores)

    @property
    def with_equations(self) -> Run:
        """The reported draws, or the adjusted ones if rescaled.

        Rescaling changes the rows of the estimates table but not the model's equations. So whatever
        evaluates the equations needs the draws from before it.
        """
        return self.adjusted if self.is_rescaled else self.reported

    @property
    def converged(self) -> bool:
        return self.reported.convergence.reached

    @property
    def is_interrupted(self) -> bool:
        return not self.sampled.schedule.is_over

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.sampled.model.warnings, *self.sampling_warnings)

    @property
    def sampling_warnings(self) -> tuple[str, ...]:
        """The warnings that were not known before sampling."""
        known = len(self.sampled.model.warnings)
        return (*self.adjusted.model.warnings[known:], *self.adjusted.warnings)

    def report(self, saved: Sequence[str] = (), table: pd.DataFrame | None = None) -> str:
        """Write the text report. `saved` are its lines about the files that SAVE wrote."""
        options = self.recipe.script.options
        assessment = self.assessor.section("fit" in options)
        return report(self.reported, self.warnings, options, assessment, saved, table)

    def imputations(self, for_averaging: bool = False) -> Imputations:
        """Return the imputations asked for, or the many that SAVE's avgimp and varimp average."""
        self.recipe.dataset.require_rows("an imputation")
        run = self.adjusted if self.sampled.model.rotation else self.sampled
        return imputations(run, run.averaged if for_averaging else run.snapshots, self.recipe)

    def predict(self, new: Dataset, outcomes: object, level: float) -> pd.DataFrame:
        model = self.adjusted.model
        chosen = outcomes_named(model, outcomes)
        if not model.lags:
            return new_data.predict(self.adjusted, NewRows(model, new), chosen, level)
        return predict_series(self.adjusted, series_of(model, new), chosen, level, new.frame.index)

    def forecast(self, steps: int, outcomes: object, level: float) -> pd.DataFrame:
        """Predict the occasions after each series' last row."""
        model = self.sampled.model
        if not model.lags:
            raise FacsemError("this model has no lags; give predict() the rows of later occasions")
        series, keys = continued(model, steps)
        chosen = outcomes_named(model, outcomes)
        chosen = [each for each in chosen if outcomes is not None or not each.variable.level]
        table = predict_series(self.adjusted, series, chosen, level, keys.index)
        return pd.concat([keys.loc[table.index], table], axis=1).reset_index(drop=True)

    def effects(self, source: str | None, outcome: str | None, values: object) -> pd.DataFrame:
        if not self.sampled.model.lags:
            return all_effects(self.with_equations, source, outcome, values, warn_user)
        if values is not None:
            raise FacsemError("a model with lags has no natural effects; leave out values=")
        return long_run_effects(self.with_equations, source, outcome, warn_user)

    def new_scores(self, new: Dataset, cluster: str | None) -> pd.DataFrame:
        """Return the latent scores of new rows, on the reported scales."""
        rows = NewRows(self.adjusted.model, new)
        model = self.reported.model
        has_scores = self.reported.score_moments or model.dataset.from_moments
        if cluster is not None or not (model.latents and has_scores):
            raise FacsemError(
                "scores of new rows need a fit with latent scores, and take no cluster"
            )
        scores = {v.name: model.scores.get(v.column, v.column) for v in model.latents}
        return new_data.new_scores(self.adjusted, rows, scores)
