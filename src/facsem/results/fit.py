"""The result of fitting a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.data.sources import Source, open_dataset
from facsem.errors import FacsemError, require_count, warn_user
from facsem.language.commands import Command
from facsem.language.keywords import model_commands, override
from facsem.model.new_rows import NewRows
from facsem.model.reading.preparation import transformed_like
from facsem.model.recipe import Recipe
from facsem.model.scalings import scaling_named
from facsem.results import reparameterization, tables
from facsem.results.archive import fits
from facsem.results.archive.records import commands_tree
from facsem.results.arviz_groups import Wanted, to_arviz
from facsem.results.assessment import criteria, effects, implied
from facsem.results.assessment.assessor import Assessor
from facsem.results.imputations import Imputations, imputations
from facsem.results.prediction import new_data
from facsem.results.prediction.expectations import outcomes_named
from facsem.results.prediction.marginal_effects import marginal_effects
from facsem.results.presentation import Presentation
from facsem.results.report import report
from facsem.results.sandwich import adjust
from facsem.sampling import sampler
from facsem.sampling.run import Run


class Fit(Presentation):
    """What `facsem.fit` and `facsem.run` return. Printing it gives the report."""

    def __init__(self, recipe: Recipe, run: Run, saved: Sequence[str] = ()) -> None:
        self._recipe, self._sampled, self._saved = recipe, run, saved
        self._adjusted = adjust(run)  # for the sampling design; all estimates start from this
        self._assessor = Assessor(run)
        self._show(run.settings.scaling)

    def _show(self, view: str | Sequence[Command]) -> None:
        """Report the run as it was sampled, or under a scaling, or as another model's commands."""
        self._view, self._run = view, self._adjusted
        if not isinstance(view, str):
            self._run = reparameterization.convert(self._run, self._recipe.with_model(view).build())
        elif view:
            self._run = reparameterization.rescale(self._run, view)

    def __str__(self) -> str:
        options = self._recipe.script.options
        assessment = self._assessor.section("fit" in options)
        return report(self._run, self.warnings, options, assessment, self._saved)

    def __repr__(self) -> str:
        return str(self)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01 and both ESS are at least 400, for every parameter."""
        return self._run.convergence.reached

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._sampled.model.warnings, *self._run_warnings)

    @property
    def seed(self) -> int:
        return self._parts[0]._run.settings.seed

    @property
    def groups(self) -> dict[object, Fit]:
        """Under BYGROUP, each group's own fit, by its value."""
        return {}

    @property
    def degrees_of_freedom(self) -> int | None:
        """Of a linear model of one level; of any other, None."""
        return self._run.model.degrees_of_freedom

    @property
    def imputations(self) -> Imputations:
        """A sequence of completed DataFrames; `.stacked()` gives them as one."""
        run, recipe = self._sampled, self._recipe
        return imputations(run, run.snapshots, recipe.script.options, recipe.inputs)

    def summary(self) -> pd.DataFrame:
        """The estimates table: one row for each parameter and each quantity computed from them."""
        return tables.estimates(self._run)

    def wald_tests(self) -> pd.DataFrame:
        """One row for each WALDTEST."""
        return tables.wald_tests(self._run)

    def latent_scores(
        self, cluster: str | None = None, *, data: Source | None = None
    ) -> pd.DataFrame:
        """The posterior mean of each latent `f`, and in `f.sd` its standard deviation.

        They are those of the level that `cluster` names, or else of the lowest that has latents.
        With `data`, they are those of each of its rows, and of the row's clusters.
        """
        if data is None:
            return tables.latent_scores(self._run, cluster)
        model = self._run.model
        if cluster is not None or not (model.latents and self._run.score_moments):
            raise FacsemError(
                "scores of new rows need a fit with latent scores, and take no cluster"
            )
        scores = {v.name: model.scores.get(v.column, v.column) for v in model.latents}
        return new_data.new_scores(self._adjusted, self._new_rows(data), scores)

    def predict(
        self,
        data: Source | None = None,
        outcomes: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each outcome's mean or probabilities in each row of `data`, by default the fitted data.

        A row's own value of the outcome is never used, nor anything that the outcome predicts.
        """
        chosen = outcomes_named(self._sampled.model, outcomes)
        return new_data.predict(self._adjusted, self._new_rows(data), chosen, level)

    def marginal_effects(self, outcomes: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Each predictor's effect on each outcome's mean or probabilities, averaged over the
        rows.
        """
        return marginal_effects(self._adjusted, outcomes_named(self._sampled.model, outcomes))

    def _new_rows(self, data: Source | None) -> NewRows:
        model, script, fitted = self._sampled.model, self._recipe.script, self._recipe.dataset
        if data is None:
            return NewRows(model, model.dataset)
        names = [name.word for name in script.names("variables")] or None
        return NewRows(
            model, transformed_like(script, fitted, open_dataset(data, names, fitted.missing_code))
        )

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior_predictive: bool = False,
        observed_data: bool = False,
        draws: int = 1000,
    ) -> Any:
        """The draws, as an `InferenceData` for ArviZ 0.x or a `DataTree` for ArviZ 1.x.

        Each flag adds that group. The first two thin all groups to about `draws`, and the
        predictive ones bring the observed data with them.
        """
        require_count("draws", draws)
        flags = (log_likelihood, posterior_predictive, prior_predictive, observed_data)
        return to_arviz(self._run, self._adjusted, Wanted(*flags, int(draws)))

    def effects(self, source: str | None = None, outcome: str | None = None) -> pd.DataFrame:
        """Direct, indirect and total effects, of every variable on every later one unless named."""
        return effects.effects(self._in_script_terms, source, outcome, warn_user)

    def implied_moments(self) -> implied.ImpliedMoments:
        """The posterior means of a linear model's `means` and `covariances`, latents included."""
        run = self._in_script_terms
        return implied.implied_moments(run, Assessor(run).form)

    def residual_correlations(self) -> pd.DataFrame:
        """The data's correlations less the model's. Those of ordinal variables are polychoric."""
        return self._assessor.residual_correlations()

    def fit_indices(self) -> pd.DataFrame:
        """A linear model's posterior predictive p, and its Bayesian RMSEA, CFI, TLI and IFI."""
        return self._assessor.indices.copy()

    def information_criteria(self) -> pd.DataFrame:
        """DIC, WAIC and LOO on the deviance scale, with the latents integrated out."""
        for text in self._assessor.criteria.doubts():
            warn_user(text)
        return self._assessor.criteria.table()

    def rescale(self, scaling: str) -> Fit:
        """The same fit under other constraints, such as `"integer"` or `"unit_variance delta"`."""
        return self._showing(scaling_named(str(scaling).split()))

    def convert(self, model: str, **commands: object) -> Fit:
        """The same fit as the draws of an equivalent model, which is given as to `facsem.fit`."""
        return self._showing(override(model_commands(model), commands))

    def extend(
        self, iterations: int | None = None, *, jobs: int | None = None, progress: bool = True
    ) -> Fit:
        """A fit whose chains go on from these: for so many more draws, or until they converge."""
        require_count("iterations", iterations)
        require_count("jobs", jobs)
        run = sampler.extend(
            self._sampled, iterations and int(iterations), jobs and int(jobs), progress
        )
        longer = Fit(self._recipe, run)
        for text in longer._run_warnings:
            warn_user(text)
        return longer._showing(self._view)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file, data included, from which `facsem.load` gives this fit again."""
        if not isinstance(path, str | os.PathLike):
            raise FacsemError(f"save takes a path, not {type(path).__name__}")
        parts = self._parts
        views = [p._view if isinstance(p._view, str) else commands_tree(p._view) for p in parts]
        extras = {"saved": self._saved, "views": views}
        fits.save(
            Path(path).expanduser(),
            self._recipe,
            [p._sampled for p in parts],
            extras,
            [p._run for p in parts],
        )

    def _showing(self, view: str | Sequence[Command]) -> Fit:
        shown = copy(self)
        shown._show(view)
        return shown

    @property
    def _parts(self) -> Sequence[Fit]:
        return [self]

    @property
    def _run_warnings(self) -> tuple[str, ...]:
        """Those that were not known before sampling."""
        known = len(self._sampled.model.warnings)
        return (*self._adjusted.model.warnings[known:], *self._sampled.warnings)

    @property
    def _is_cut_short(self) -> bool:
        return not self._sampled.schedule.is_over

    @property
    def _averaged(self) -> Imputations:
        run = self._sampled
        return imputations(run, run.averaged, self._recipe.script.options, ())

    @property
    def _in_script_terms(self) -> Run:
        """A rescaled run has new rows in its table, but not new equations."""
        return self._adjusted if self._run.model.scores else self._run


def compare(
    *unnamed: Fit | Mapping[str, Fit], criterion: str = "loo", **named: Fit
) -> pd.DataFrame:
    """Fits of the same outcomes, from the best to the worst by `"loo"`, `"waic"` or `"dic"`."""
    models: dict[str, Fit] = {}
    for number, each in enumerate([*unnamed, named], 1):
        models |= each if isinstance(each, Mapping) else {f"model {number}": each}
    if len(models) < 2 or not all(isinstance(each, Fit) for each in models.values()):
        raise FacsemError("compare takes two fits or more, as in compare(linear=a, quadratic=b)")
    if criterion not in ("loo", "waic", "dic"):
        raise FacsemError(f"criterion is 'loo', 'waic' or 'dic', not {criterion!r}")
    found = {name: each._assessor.criteria for name, each in models.items()}
    for name, own in found.items():
        for text in own.doubts():
            warn_user(f"{name}: {text}")
    return criteria.comparison(found, criterion)
