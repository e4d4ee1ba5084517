"""A run's measures of fit. Each costly part is computed once, when it is first needed."""

from dataclasses import replace
from functools import cached_property

import pandas as pd
from threadpoolctl import threadpool_limits

from facsem.errors import FacsemError
from facsem.model.linear_form import LinearForm, NotLinear, plain_form
from facsem.results.assessment import criteria, implied, indices, two_level
from facsem.results.assessment.criteria import Criteria
from facsem.results.assessment.sample_design import unweighted
from facsem.results.assessment.saturated import Saturated, is_continuous
from facsem.results.assessment.series_likelihood import pointwise_likelihood
from facsem.results.text_layout import aligned, heading, paragraph
from facsem.sampling.integrals.likelihood import Likelihood
from facsem.sampling.run import Run

_DRAWS_FOR_INDICES, _DRAWS_FOR_CRITERIA = 400, 2000
_MOST_CELLS_UNASKED = 200_000
_TITLES = {
    "ppp": "posterior predictive p",
    "chi_square": "chi-square",
    "df": "degrees of freedom",
    "srmr_within": "SRMR within",
    "srmr_between": "SRMR between",
}
_MOST_KEPT = 20_000_000  # pointwise log likelihoods


class GroupAssessor:
    """One group's rows, with the model's likelihood of them and the saturated model's."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._numerical: Likelihood | None = None

    @cached_property
    def form(self) -> LinearForm:
        try:
            return plain_form(self.run.model)
        except NotLinear as reason:
            raise FacsemError(
                f"one mean vector and covariance matrix do not describe this model, for {reason}; "
                "assess it with information_criteria() and facsem.compare()"
            ) from None

    @cached_property
    def saturated(self) -> Saturated:
        with threadpool_limits(1):
            return Saturated(self.run, self.form)

    @cached_property
    def by_level(self) -> two_level.TwoLevelSaturated:
        with threadpool_limits(1):
            return two_level.TwoLevelSaturated(self.run)

    def likelihood(self, draws: int, count: int | None = None) -> Likelihood:
        """Return the pointwise log likelihood, at exactly `count` draws if that is given.

        A numerical one is slow, so it may have fewer than `draws`, and is reused.
        """
        with threadpool_limits(1):
            run = unweighted(self.run)
            found = self._numerical or pointwise_likelihood(run, count or draws)
            if count and len(found.pointwise) != count:
                found = pointwise_likelihood(run, count, count)
        self._numerical = found if found.error else None
        return found

    def is_quick(self) -> bool:
        """Return whether the fit indices are informative, and cost no noticeable time."""
        model = self.run.model
        manifest = [each for each in model.variables.values() if not each.is_latent]
        if model.weights or model.survey:
            return False
        if not model.degrees_of_freedom or any(v.unknown.any() for v in manifest):
            return False
        is_small = len(model.design) * len(manifest) <= _MOST_CELLS_UNASKED
        return is_small and is_continuous(model, self.form)

    def residual_correlations(self) -> pd.DataFrame:
        with threadpool_limits(1):
            if self.run.model.design.clusters:
                return pd.concat(self.by_level.residual_correlations(), names=["level", None])
            return implied.residual_correlations(self.run, self.form, self.saturated)


class Assessor:
    """The measures of a model's fit to all the groups that were sampled with a run."""

    def __init__(self, run: Run) -> None:
        self._groups = [GroupAssessor(each) for each in run.parts or [run]]
        self._models, self.own = [each.run.model for each in self._groups], self._groups[run.part]
        self._index_draws = _DRAWS_FOR_INDICES

    def prepare_to_compare(self, other: "Assessor") -> None:
        """Make the chi-square precise enough to subtract that of another fit to the same data.

        It gets more draws. It also gets the other's saturated model if that has been fitted, which
        saves time and lets the error of its simulation cancel.
        """
        self._index_draws = _DRAWS_FOR_CRITERIA
        for own, theirs in zip(self._groups, other._groups, strict=True):
            if "saturated" in vars(theirs) and own.saturated.moments == theirs.saturated.moments:
                own.saturated = theirs.saturated

    def _likelihoods(self, draws: int) -> list[Likelihood]:
        """Return each group's pointwise log likelihood, all at the same draws."""
        units = sum(min(map(len, each.design.levels.values())) for each in self._models)
        draws = min(draws, max(_MOST_KEPT // units, 200))
        found = [each.likelihood(draws) for each in self._groups]
        count = min(len(each.pointwise) for each in found)
        return [
            own if len(own.pointwise) == count else group.likelihood(draws, count)
            for own, group in zip(found, self._groups, strict=True)
        ]

    @cached_property
    def criteria(self) -> criteria.Criteria:
        self._models[0].dataset.require_rows("a comparison by LOO, WAIC or DIC")
        return criteria.criteria(self._models, self._likelihoods(_DRAWS_FOR_CRITERIA))

    @cached_property
    def one_step_criteria(self) -> Criteria:
        """The criteria of each occasion, given the earlier ones and its series' own effects."""
        self._models[0].dataset.require_rows("a comparison by LOO, WAIC or DIC")
        draws = max(
            min(_DRAWS_FOR_CRITERIA, _MOST_KEPT // sum(len(x.design) for x in self._models)), 200
        )
        with threadpool_limits(1):
            found = [pointwise_likelihood(each.run, draws, one_step=True) for each in self._groups]
        count = min(len(each.pointwise) for each in found)
        found = [replace(each, pointwise=each.pointwise[:count]) for each in found]
        return criteria.criteria(self._models, found, one_step=True)

    @cached_property
    def indices(self) -> pd.DataFrame:
        if self._models[0].weights or self._models[0].survey:
            raise FacsemError(
                "the chi-square ignores WEIGHT, STRATA and PSU, so this fit has no indices; assess "
                "it with residual_correlations() and information_criteria()"
            )
        if self._models[0].design.clusters:
            by_level = [each.by_level for each in self._groups]
            with threadpool_limits(1):
                likelihoods = self._likelihoods(self._index_draws)
                return two_level.fit_indices(self._models, likelihoods, by_level)
        saturated = [each.saturated for each in self._groups]
        with threadpool_limits(1):
            return indices.fit_indices(
                self._models, self._likelihoods(self._index_draws), saturated
            )

    def section(self, is_wanted: bool) -> list[str]:
        """Return the report's section on model fit: all of it if wanted, or else what is quick.

        What cannot be computed is explained only if it was wanted.
        """
        lines = []
        for part in (self._index_lines, self.criteria_lines)[
            : 2 if is_wanted else all(each.is_quick() for each in self._groups)
        ]:
            try:
                lines += part()
            except FacsemError as reason:
                omission = paragraph(f"Left out: {reason}.")
                lines += [omission] * (is_wanted and omission not in lines)
        return [heading("Model fit"), *lines] if lines else []

    def _index_lines(self) -> list[str]:
        rows = [
            (
                _TITLES.get(str(name), str(name).upper()),
                *(f"{x:.{3 - 2 * (name in ('chi_square', 'df'))}f}" for x in row.dropna()),
            )
            for name, row in self.indices.dropna(how="all").iterrows()
        ]
        return list(aligned([("", "estimate", "2.5%", "97.5%"), *rows]))

    def criteria_lines(self) -> list[str]:
        found = self.criteria
        table = found.table()[["value", "se", "parameters"]]
        rows = [(str(name).upper(), *(f"{x:.1f}" for x in row)) for name, row in table.iterrows()]
        remarks = [
            f"The latents and missing values were integrated out {found.method}ly.",
            *found.doubts(),
        ]
        return ["", *aligned([("", *table.columns), *rows]), *map(paragraph, remarks)]
