"""`Fit`, the public face of a `Result`. Its methods check their arguments and hand the work on."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from facsem.data.sources import Source
from facsem.errors import FacsemError, require_count, require_path, warn_user
from facsem.language.keywords import (
    Codes,
    Defaults,
    Names,
    Statements,
    checks_keywords,
    extend,
    given_keywords,
    model_commands,
)
from facsem.model.scalings import scaling_named
from facsem.results import page, pictures, tables
from facsem.results.arviz_groups import ExtraGroups, to_arviz
from facsem.results.assessment import criteria, implied, reliability
from facsem.results.assessment.assessor import GroupAssessor
from facsem.results.assessment.cluster_parameters import cluster_parameters
from facsem.results.assessment.lagged_effects import lagged_effects
from facsem.results.files import check_outputs, writing
from facsem.results.hypotheses import bayes_factor_table
from facsem.results.imputations import Imputations
from facsem.results.parameter_table import arrow_targets
from facsem.results.plots.impulses import plot_impulse_responses
from facsem.results.prediction.checks import predictive_checks
from facsem.results.prediction.expectations import outcomes_named
from facsem.results.prediction.marginal_effects import marginal_effects
from facsem.results.result import Result
from facsem.sampling.rotated_run import unrotated_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STEPS = 1000


class Fit:
    """The results of `facsem.fit`, `run`, `impute` or `load`. Printing it gives the report.

    Under BYGROUP, the tables, scores and imputations cover all groups. Predictions, measures of
    fit, effects, plots and `to_arviz` belong to a single group: take its fit from `groups`. A
    script that only simulates data gives a fit with just a report and a `seed`.

    Examples
    --------
    >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
    >>> "Estimates" in str(fit)
    True
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    def __str__(self) -> str:
        return self._result.report()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        """Show tables in a notebook. A script that only simulates has none, and shows its text."""
        return page.compact(self._result) if self._result.groups else None

    @property
    def converged(self) -> bool:
        """Whether every parameter has an R-hat of at most 1.01, and both ESS of at least 400.

        The imputations of `impute` and FCS are judged by the means, covariances and category shares
        of the completed data instead: an R-hat of at most 1.05, and both ESS of at least 200 and of
        5 for each imputation.

        Examples
        --------
        >>> facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1).converged
        True
        """
        return self._result.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about the data, the model and the run, as in the report.

        Examples
        --------
        >>> facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1).warnings
        ()
        """
        return self._result.warnings

    @property
    def seed(self) -> int:
        """The seed that repeats this run, whether it was given or chosen.

        Examples
        --------
        >>> facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1).seed
        1
        """
        return self._result.seed

    @property
    def script(self) -> str:
        """The model as a facsem script. For lavaan's syntax, this is its translation.

        Examples
        --------
        >>> fit = facsem.sem("score ~ b*hours + treated", "examples/data/training.csv", seed=1)
        >>> print(fit.script)
        # Translated from lavaan's syntax.
        DATA: examples/data/training.csv;
        MODEL:
          score ~ hours@b treated;
        """
        return self._result.recipe.text

    @property
    def groups(self) -> dict[object, Fit]:
        """Under BYGROUP, each group's own fit by the group's value. Otherwise it is empty.

        Examples
        --------
        >>> fit = facsem.fit("score ~ 1;", "examples/data/training.csv", bygroup="treated", seed=1)
        >>> list(fit.groups)
        [0, 1]
        """
        return {label: Fit(each) for label, each in self._result.by_group().items()}

    @property
    def degrees_of_freedom(self) -> int | None:
        """The degrees of freedom of a linear model of one level. For any other model, None.

        Examples
        --------
        >>> facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1).degrees_of_freedom
        0
        """
        return self._result.of_one_run()[0].reported.model.degrees_of_freedom

    @property
    def imputations(self) -> Imputations:
        """The completed data sets, as a sequence of DataFrames. Ask for them with ``imputations=``.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> fit.imputations
        <5 imputations of 300 rows>
        """
        return self._result.imputations()

    def summary(self) -> pd.DataFrame:
        """Return the estimates table.

        Returns
        -------
        DataFrame
            A row for each parameter and each quantity computed from them, named by `outcome`,
            `kind`, `term` and `label`. It gives the posterior `median`, `mean` and `sd`, the ends
            `lower` and `upper` of the central 95% interval, and `ess_bulk`, `ess_tail` and `rhat`.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> list(fit.summary().query("kind == 'coefficient'")["term"])
        ['intercept', 'hours']
        """
        return self._result.table(tables.estimates)

    def parameter_table(self) -> pd.DataFrame:
        """Return the parameters in lavaan's notation.

        A fit of `facsem.cfa`, `sem` or `growth` has the rows and the parameterization that lavaan
        would report. Any other has those of its script.

        Returns
        -------
        DataFrame
            A row for each parameter, named by `lhs`, `op`, `rhs`, `group`, `level` and `label`.
            `free` is False if it is fixed or computed. The other columns are as in `summary`.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> fit.parameter_table()[["lhs", "op", "rhs"]].to_numpy().tolist()
        [['score', '~1', ''], ['score', '~', 'hours'], ['score', '~~', 'score']]
        """
        return self._result.parameter_table()

    def wald_tests(self) -> pd.DataFrame:
        """Return the joint tests that WALDTEST asked for.

        Returns
        -------
        DataFrame
            A row for each `test`, with its `df`, chi-square `statistic`, `p` and `hypothesis`.

        Examples
        --------
        >>> data = "examples/data/training.csv"
        >>> fit = facsem.fit("score ~ hours@a treated@b;", data, waldtest="a = 0; b = 0", seed=1)
        >>> int(fit.wald_tests()["df"][0])
        2
        """
        return self._result.table(tables.wald_tests)

    def bayes_factors(self, hypotheses: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Weigh the model against hypotheses that are nested in it, by the Savage-Dickey ratio.

        A Bayes factor depends on the prior of what is tested, however large the sample. The
        default priors are wide, which favours the hypothesis, so state your own in PARAMETERS.

        Parameters
        ----------
        hypotheses : str or list of str, optional
            Linear equalities among labels, written as for `waldtest`. Each member of a list is a
            hypothesis of its own. The default is those of the script's WALDTEST.

        Returns
        -------
        DataFrame
            A row for each `hypothesis`. `bf10` is the evidence against it, and `bf01` that for it.
            `mcse` is the Monte Carlo error of `log_bf10`. If `extrapolated`, the hypothesis lies
            beyond the draws, and the size of `bf10` is rough. `bf10_narrow` is what a prior a tenth
            as wide would give.

        Examples
        --------
        >>> data, prior = "examples/data/training.csv", "b ~ normal(0, 1)"
        >>> fit = facsem.fit("hours ~ treated@b;", data, parameters=prior, seed=1)
        >>> bool(fit.bayes_factors("b = 0")["bf10"][0] > 100)
        True
        """
        return bayes_factor_table(self._result, hypotheses)

    def latent_scores(
        self, cluster: str | None = None, *, data: Source | None = None
    ) -> pd.DataFrame:
        """Return the posterior means and standard deviations of the latent variables.

        Parameters
        ----------
        cluster : str, optional
            A cluster identifier, for the scores of that level's clusters. The default is the lowest
            level that has latent variables.
        data : DataFrame or path, optional
            New rows to score, in place of the fitted ones. Each also gets its clusters' scores.

        Returns
        -------
        DataFrame
            The columns ``f`` and ``f.sd`` for each latent ``f``, by row or by cluster.

        Examples
        --------
        >>> fit = facsem.fit("f -> read1:read3;", "examples/data/growth.csv", latent="f", seed=1)
        >>> list(fit.latent_scores().columns)
        ['f', 'f.sd']
        """
        if data is None:
            return self._result.latent_scores(cluster)
        return self._result.by_row(data, lambda own, rows: own.new_scores(rows, cluster))

    def predict(
        self,
        data: Source | None = None,
        outcomes: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Predict each outcome's mean, or its categories' probabilities, for some rows.

        A row's own value of the outcome is never used, nor anything that the outcome predicts.
        Latent variables and missing predictors are averaged over. In a model with lags, a row is
        predicted from the earlier occasions of its series, whether those are fitted or new.

        Parameters
        ----------
        data : DataFrame or path, optional
            The rows to predict; by default the fitted ones.
        outcomes : str or list of str, optional
            The outcomes to predict; by default all.
        level : float, default 0.95
            The probability of the intervals.

        Returns
        -------
        DataFrame
            A row for each outcome, category and row of the data. `mean`, `lower` and `upper`
            describe the expected value; `observation_lower` and `observation_upper` a new value.

        Examples
        --------
        >>> import pandas as pd
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> fit.predict(pd.DataFrame({"hours": [4, 8]}))["mean"].is_monotonic_increasing
        True
        """
        return self._result.by_row(data, lambda own, rows: own.predict(rows, outcomes, level))

    def forecast(
        self, steps: int = 1, outcomes: str | Sequence[str] | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Predict the occasions after each series' last row, in a model with lags.

        Time-varying predictors are drawn from their own model. To set them, give `predict` the
        rows of the later occasions.

        Parameters
        ----------
        steps : int, default 1
            The number of occasions to predict.
        outcomes : str or list of str, optional
            The outcomes to predict; by default all that vary over time.
        level : float, default 0.95
            The probability of the intervals.

        Returns
        -------
        DataFrame
            The columns of `predict`, after the cluster, the time, and the steps `ahead`.

        Examples
        --------
        >>> fit = facsem.run("examples/dsem.imp", burn=20, iterations=40)
        >>> fit.forecast(2).query("person == 1")["ahead"].tolist()
        [1, 2]
        """
        count = _steps(steps)
        return self._result.by_posterior(lambda own: own.forecast(count, outcomes, level))

    def predictive_checks(self, outcomes: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Compare statistics of the data with those of data that are drawn anew from the model.

        The statistics describe each outcome's distribution, how clusters differ, and under TIMEID
        its trend and its correlations over time.

        Parameters
        ----------
        outcomes : str or list of str, optional
            The outcomes to check; by default all.

        Returns
        -------
        DataFrame
            For each `outcome` and `statistic`, the `observed` value; the replicates' `median` and
            95% interval; and the share `p` of them above it. Near 0 or 1, the model misses it.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> list(fit.predictive_checks()["statistic"])
        ['mean', 'sd', 'skewness']
        """
        return self._result.by_posterior(
            lambda own: predictive_checks(
                own.adjusted, outcomes_named(own.adjusted.model, outcomes)
            )
        )

    def cluster_parameters(self) -> pd.DataFrame:
        """Return each person's, or other cluster's, own intercepts, slopes and residual variances.

        Each is the whole of it, the fixed part included. Those that all share are left out.

        Returns
        -------
        DataFrame
            The posterior summary for each `outcome`, `kind` and `term`, indexed by the ids of the
            lowest clusters.

        Examples
        --------
        >>> fit = facsem.run("examples/dsem.imp", burn=20, iterations=40)
        >>> fit.cluster_parameters().loc[1, "term"].tolist()
        ['intercept', 'mood.lag', '']
        """
        return self._result.by_posterior(lambda own: cluster_parameters(own.adjusted), True)

    def marginal_effects(self, outcomes: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return each predictor's effect on an outcome's own scale, averaged over the rows.

        The effect is a slope, or for a binary or nominal predictor the difference from its first
        category. For a categorical outcome it is a change in probability.

        Parameters
        ----------
        outcomes : str or list of str, optional
            The outcomes; by default all.

        Returns
        -------
        DataFrame
            The posterior summary for each `outcome`, `category` and `predictor`.

        Examples
        --------
        >>> data = "examples/data/clinic.csv"
        >>> fit = facsem.fit("relapse ~ older;", data, ordinal="relapse", seed=1)
        >>> list(fit.marginal_effects()["predictor"])
        ['older']
        """
        return self._result.by_posterior(
            lambda own: marginal_effects(own.adjusted, outcomes_named(own.adjusted.model, outcomes))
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
        """Return the draws for ArviZ. Each kind of the estimates table is a variable.

        Parameters
        ----------
        log_likelihood : bool, default False
            Add the log likelihood of each row or cluster, with the latents integrated out.
        posterior_predictive : bool, default False
            Add the outcomes drawn anew from the posterior.
        prior_predictive : bool, default False
            Add parameters and outcomes drawn from the prior.
        observed_data : bool, default False
            Add the observed outcomes, as every other flag does too.
        draws : int, default 1000
            With `log_likelihood` or `posterior_predictive`, thin all groups to about so many.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under ArviZ 1.x.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> fit.to_arviz().posterior["coefficient"].sel(coefficient_name="score ~ hours").dims
        ('chain', 'draw')
        """
        require_count("draws", draws)
        posteriors = self._result.of_one_run()
        shown, runs = (
            [x.reported for x in posteriors],
            [unrotated_run(x.adjusted) for x in posteriors],
        )
        flags = (log_likelihood, posterior_predictive, prior_predictive, observed_data)
        return to_arviz(shown, runs, ExtraGroups(*flags, int(draws)))

    def effects(
        self,
        source: str | None = None,
        outcome: str | None = None,
        *,
        values: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return direct, indirect and total effects, as sums of products along the model's paths.

        An effect that differs between rows, as through an interaction, is left empty. In a model
        with lags, these are the effects of a lasting change, once the series has settled.

        Where a mediator or the outcome is not linear, further rows give the "natural direct",
        "natural indirect" and "natural total" effects. These are changes in the outcome's mean, or
        in the probability of a `category`, averaged over the rows.

        Parameters
        ----------
        source, outcome : str, optional
            Keep only the effects of this variable, or on this one. By default all are given.
        values : pair of float, optional
            The source's values before and after, for natural effects. The default `contrast` is
            between its two values or categories, or else a rise of 1 from each row's own value.

        Returns
        -------
        DataFrame
            The posterior summary for each `source`, `outcome` and kind of `effect`.

        Examples
        --------
        >>> model = "hours ~ treated; score ~ hours treated;"
        >>> fit = facsem.fit(model, "examples/data/training.csv", seed=1)
        >>> list(fit.effects("treated", "score")["effect"])
        ['direct', 'indirect', 'total']
        """
        return self._result.by_posterior(lambda own: own.effects(source, outcome, values))

    def lagged_effects(
        self, source: str | None = None, outcome: str | None = None, *, steps: int = 10
    ) -> pd.DataFrame:
        """Return the impulse responses: what a rise of 1 at one occasion does to the later ones.

        Under random slopes they are averaged over the series. An effect that passes through a
        category, a function or a product of time-varying variables is left empty.

        Parameters
        ----------
        source, outcome : str, optional
            Keep only the effects of this variable, or on this one. By default all are given.
        steps : int, default 10
            The longest lag.

        Returns
        -------
        DataFrame
            The posterior summary for each `source`, `outcome`, `effect` and `lag`. The effects are
            "lagged", their running sum "cumulative", and its limit "long_run".

        Examples
        --------
        >>> fit = facsem.run("examples/dsem.imp", burn=20, iterations=40)
        >>> fit.lagged_effects(steps=1)["effect"].tolist()
        ['lagged', 'lagged', 'cumulative', 'cumulative', 'long_run']
        """
        count = _steps(steps)
        return self._result.by_posterior(
            lambda own: lagged_effects(own.adjusted, source, outcome, count, warn_user)
        )

    def implied_moments(self) -> implied.ImpliedMoments:
        """Return the means and covariances that a linear model implies, latents included.

        Returns
        -------
        named tuple
            Their posterior means: the Series `means` and the DataFrame `covariances`.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> list(fit.implied_moments().covariances.columns)
        ['score', 'hours']
        """
        run = self._result.single().reported
        return implied.implied_moments(run, GroupAssessor(run).form)

    def residual_correlations(self) -> pd.DataFrame:
        """Return the data's correlations less those that a linear model implies.

        Returns
        -------
        DataFrame
            A square table of the manifest variables. Those of ordinal ones are polychoric. With two
            levels, ``.loc["within"]`` and ``.loc["between"]`` give the table of each.

        Examples
        --------
        >>> fit = facsem.fit("f -> read1:read4;", "examples/data/growth.csv", latent="f", seed=1)
        >>> fit.residual_correlations().shape
        (4, 4)
        """
        return self._result.single().assessor.own.residual_correlations()

    def fit_indices(self) -> pd.DataFrame:
        """Return the measures that compare a linear model with the saturated one.

        Returns
        -------
        DataFrame
            The posterior predictive p, and the posterior median and 95% interval of the chi-square,
            RMSEA, CFI, TLI and IFI. With two levels, also the SRMR of each.

        Examples
        --------
        >>> fit = facsem.fit("f -> read1:read4;", "examples/data/growth.csv", latent="f", seed=1)
        >>> {"ppp", "rmsea", "cfi"} <= set(fit.fit_indices().index)
        True
        """
        return self._result.assessor.indices.copy()

    def modification_indices(self) -> pd.DataFrame:
        """Suggest what to free in a linear model, by a score test of each parameter that is not.

        Returns
        -------
        DataFrame
            A row for each `parameter` whose `constraint` is "omitted", "fixed" or "equal", with the
            largest index first. `mi` is the expected fall in chi-square if that one is freed, and
            `p` its p-value. `change` is how far the parameter would move, or move apart from those
            that it equals, and `standardized` is the same in standard deviations. `statement`
            frees it in a script.

        Examples
        --------
        >>> fit = facsem.fit("{ hours score } ~ treated;", "examples/data/training.csv", seed=1)
        >>> sorted(fit.modification_indices()["statement"])
        ['hours ~ score;', 'hours ~~ score;', 'score ~ hours;']
        """
        return self._result.modification_indices()

    def information_criteria(self, *, one_step: bool = False) -> pd.DataFrame:
        """Return DIC, WAIC and LOO, with latent variables and missing values integrated out.

        Parameters
        ----------
        one_step : bool, default False
            Under TIMEID, score each occasion given the earlier ones and its series' own effects.
            By default whole clusters are scored, with their effects integrated out.

        Returns
        -------
        DataFrame
            Each criterion's `value` on the deviance scale, its standard error `se`, and its
            effective number of `parameters`.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> list(fit.information_criteria().index)
        ['dic', 'waic', 'loo']
        """
        found = _criteria(self, one_step)
        for text in found.doubts():
            warn_user(text)
        return found.table()

    def reliability(self) -> pd.DataFrame:
        """Return omega, the share of the variance of a sum of items that their factor explains.

        Returns
        -------
        DataFrame
            The posterior summary for each `factor`, `level` and `score`. The score is the "sum" of
            the `items`, in which those that load negatively are reversed. Ordinal items also have
            the sum of their "latent responses", and two levels have the observed "cluster mean".

        Examples
        --------
        >>> fit = facsem.fit("f -> trust1:trust4;", "examples/data/regions.csv", latent="f", seed=1)
        >>> fit.reliability()["items"][0]
        'trust1 + trust2 + trust3 + trust4'
        """
        return self._result.by_posterior(
            lambda own: reliability.reliability(own.adjusted, arrow_targets(own.recipe.script))
        )

    def rescale(self, scaling: str) -> Fit:
        """Report an ordinal factor model under other identification constraints.

        Parameters
        ----------
        scaling : str
            "integer", "unit_variance" or "reference_indicator", and then perhaps "theta" (the
            default) or "delta", as in ``"unit_variance delta"``.

        Returns
        -------
        Fit
            A new fit, with every draw and the latent scores transformed.

        Examples
        --------
        >>> fit = facsem.run("examples/integer_scale.imp")
        >>> table = fit.rescale("unit_variance").summary()
        >>> float(table.query("outcome == 'stress' and kind == 'variance'")["median"].iloc[0])
        1.0
        """
        return Fit(self._result.reparameterized(scaling_named(str(scaling).split())))

    @checks_keywords()
    def convert(
        self,
        model: str,
        *,
        data: str | os.PathLike[str] | None = None,
        variables: Names | None = None,
        missing: Codes | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        simulate: Statements | None = None,
        transform: Statements | None = None,
        filter: Statements | None = None,
        ordinal: Names | None = None,
        nominal: Names | Mapping[str, object] | None = None,
        count: Names | None = None,
        twopart: Names | Mapping[str, object] | None = None,
        inflated: Names | None = None,
        censored: Statements | None = None,
        latent: Statements | None = None,
        fixed: Names | None = None,
        center: Statements | None = None,
        clusterid: Names | None = None,
        randomeffect: Statements | None = None,
        timeid: Names | None = None,
        dropout: Statements | None = None,
        weight: Names | None = None,
        strata: Names | None = None,
        psu: Names | None = None,
        fcs: Names | None = None,
        group: str | None = None,
        equal: Statements | None = None,
        bygroup: Names | None = None,
        scaling: Names | None = None,
        parameters: Statements | None = None,
        defaults: Defaults | None = None,
        simple: Statements | None = None,
        waldtest: Statements | None = None,
        options: Names | None = None,
        output: Names | None = None,
        save: Statements | None = None,
        nimps: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        chains: int | None = None,
        burn: int | None = None,
        iterations: int | None = None,
        imputations: int | None = None,
    ) -> Fit:
        """Report the draws as those of an equivalent linear model, without sampling again.

        The model and its keywords are given as to `facsem.fit`. The draws and the data stay this
        fit's, so commands that concern the run or the data file have no effect.

        Parameters
        ----------
        model : str
            The equivalent model. One that restricts the moments differently is refused.
        data : path, optional
            A DATA command, which has no effect.

        Returns
        -------
        Fit
            A new fit, with the other model's parameters at each draw. It has no latent scores.

        Examples
        --------
        >>> fit = facsem.fit("f -> read1:read3;", "examples/data/growth.csv", latent="f", seed=1)
        >>> other = fit.convert("f -> read2 read1 read3;", latent="f").summary()
        >>> float(other.query("outcome == 'read2' and term == 'f'")["median"].iloc[0])
        1.0
        """
        commands = given_keywords(locals(), "self", "model")
        return Fit(self._result.reparameterized(extend(model_commands(model), commands)))

    def extend(
        self, iterations: int | None = None, *, jobs: int | None = None, progress: bool = True
    ) -> Fit:
        """Continue the chains, with the draws that an unbroken run would have made.

        Parameters
        ----------
        iterations : int, optional
            The number of further draws, over all chains. By default they go on until they converge.
        jobs : int, optional
            The most cores to use; all by default.
        progress : bool, default True
            Show progress on standard error.

        Returns
        -------
        Fit
            A new fit, with the earlier draws and the further ones.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", iterations=200, seed=1)
        >>> fit.converged, fit.extend().converged
        (False, True)
        """
        require_count("iterations", iterations)
        require_count("jobs", jobs)
        longer = self._result.extended(iterations and int(iterations), jobs and int(jobs), progress)
        for text in longer.sampling_warnings:
            warn_user(text)
        return Fit(longer)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, for `facsem.load`. The file holds the data too.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1).save("fit.nc")
        """
        self._result.save(require_path("save", path))

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make the report and its pictures into one self-contained web page.

        Parameters
        ----------
        path : path, optional
            A file to write the page to.

        Returns
        -------
        str
            The page's HTML.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> fit.to_html("report.html")[:15]
        '<!DOCTYPE html>'
        """
        if path is None:
            return page.whole(self._result)
        check_outputs([target := require_path("to_html", path)], self._result.recipe.inputs)
        text = page.whole(self._result)
        with writing(target) as file:
            file.write(text)
        return text

    def plot_diagram(self, *, standardized: bool = False, ax: Axes | None = None) -> Axes:
        """Draw the path diagram, with the posterior median of each path.

        Parameters
        ----------
        standardized : bool, default False
            Show standardized estimates and correlations.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> fit.plot_diagram(standardized=True).figure.savefig("diagram.png")
        """
        return pictures.plot_diagram(self._result.of_one_run(), bool(standardized), ax)

    def plot_forest(
        self, kinds: Names | None = None, *, outcomes: Names | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the posterior medians and 95% intervals of some rows of `summary`.

        Parameters
        ----------
        kinds : str or list of str, optional
            The kinds of rows, such as "standardized" or "derived"; by default the slopes.
        outcomes : str or list of str, optional
            Keep only the rows of these outcomes.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> axes = fit.plot_forest("standardized")
        """
        return pictures.plot_forest(self._result.of_one_run(), kinds, outcomes, ax)

    def plot_loadings(self) -> Figure:
        """Draw the standardized loadings and their 95% intervals, with a panel for each factor.

        The items are sorted by the factor on which they load most. If the model has exploratory
        factors, only those are shown.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> data = "examples/data/abilities.csv"
        >>> fit = facsem.fit("f g -> t1:t6 | geomin;", data, latent="f g", seed=1)
        >>> fit.plot_loadings().savefig("loadings.png")
        """
        return pictures.plot_loadings(self._result.of_one_run())

    def plot_conditional_effects(
        self,
        focal: str,
        moderator: str,
        *,
        outcome: str | None = None,
        at: Sequence[float | str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the predicted outcome along one predictor, at several values of a moderator.

        Parameters
        ----------
        focal : str
            The predictor on the horizontal axis.
        moderator : str
            The variable that it interacts with.
        outcome : str, optional
            Needed only if the two interact in several equations.
        at : list, optional
            Values of the moderator, in raw units. The default is its categories, or its mean and
            one standard deviation to each side.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> model = "hours ~ treated before treated*before;"
        >>> fit = facsem.fit(model, "examples/data/training.csv", seed=1)
        >>> axes = fit.plot_conditional_effects("before", "treated", at=[0, 1])
        """
        posterior = self._result.single()
        return pictures.plot_conditional_effects(posterior, focal, moderator, outcome, at, ax)

    def plot_johnson_neyman(
        self, focal: str, moderator: str, *, outcome: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a predictor's slope along a moderator, and where its 95% interval excludes zero.

        Parameters
        ----------
        focal : str
            The predictor whose slope is drawn.
        moderator : str
            The variable on the horizontal axis. For a quadratic, give `focal` again.
        outcome : str, optional
            Needed only if the two interact in several equations.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> model = "hours ~ treated before treated*before;"
        >>> fit = facsem.fit(model, "examples/data/training.csv", seed=1)
        >>> axes = fit.plot_johnson_neyman("treated", "before")
        """
        return pictures.plot_johnson_neyman(self._result.single(), focal, moderator, outcome, ax)

    def plot_item_curves(self, items: Names | None = None, *, latent: str | None = None) -> Figure:
        """Draw the probability of each category of probit or logit items, along a latent variable.

        Parameters
        ----------
        items : str or list of str, optional
            The items; by default all.
        latent : str, optional
            The latent variable on the horizontal axis, for items that measure several.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each item.

        Examples
        --------
        >>> figure = facsem.run("examples/integer_scale.imp").plot_item_curves("stress1:stress2")
        """
        return pictures.plot_item_curves(self._result.single(), items, latent)

    def plot_residuals(self, outcomes: Names | None = None) -> Figure:
        """Draw residuals against fitted values. They are standard normal if the model is right.

        Parameters
        ----------
        outcomes : str or list of str, optional
            The observed outcomes; by default all.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each outcome, and with four or fewer a normal quantile plot too.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", seed=1)
        >>> figure = fit.plot_residuals()
        """
        return pictures.plot_residuals(self._result.single(), outcomes)

    def plot_trajectories(
        self,
        waves: str | Sequence[str],
        times: str | Sequence[str] | Sequence[float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the observed trajectories of some rows, and the fitted mean trajectory.

        Parameters
        ----------
        waves : str or list of str
            The columns of the repeated measure, in order.
        times : list of float, str or list of str, optional
            The time of each wave, or the columns of each row's own times; by default 0, 1, 2, ...
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> axes = facsem.run("examples/growth.imp").plot_trajectories("read1:read5")
        """
        return pictures.plot_trajectories(self._result.single(), waves, times, ax)

    def plot_impulse_responses(
        self,
        source: str | None = None,
        outcome: str | None = None,
        *,
        steps: int = 10,
        cumulative: bool = False,
    ) -> Figure:
        """Draw `lagged_effects` along the lag, with a curve for each group.

        Parameters
        ----------
        source, outcome : str, optional
            Keep only the effects of this variable, or on this one. By default all are drawn.
        steps : int, default 10
            The longest lag.
        cumulative : bool, default False
            Draw the running sums.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each source and outcome.

        Examples
        --------
        >>> fit = facsem.run("examples/dsem.imp", burn=20, iterations=40)
        >>> figure = fit.plot_impulse_responses()
        """
        table = self.lagged_effects(source, outcome, steps=steps)
        return plot_impulse_responses(table, bool(cumulative))


def _steps(steps: int) -> int:
    require_count("steps", steps)
    if steps is None or steps > _MOST_STEPS:
        raise FacsemError(f"steps is a whole number from 1 to {_MOST_STEPS:,}, not {steps!r}")
    return int(steps)


def _criteria(fit: Fit, one_step: bool) -> criteria.Criteria:
    assessor = result_of(fit).assessor
    return assessor.one_step_criteria if one_step else assessor.criteria


def result_of(fit: Fit) -> Result:
    """Return what a fit is the front of. This is for the package's own use."""
    return fit._result


def compare(
    *unnamed: Fit | Mapping[str, Fit],
    criterion: Literal["loo", "waic", "dic"] = "loo",
    one_step: bool = False,
    **named: Fit,
) -> pd.DataFrame:
    """Rank fits of the same outcomes and data by an information criterion.

    Parameters
    ----------
    *unnamed : Fit or dict
        Fits, which are called "model 1" and so on; or a dict of fits by name.
    criterion : {"loo", "waic", "dic"}, default "loo"
        The criterion to rank by.
    one_step : bool, default False
        Under TIMEID, compare the predictions of each next occasion, and not of whole clusters.
    **named : Fit
        Fits, under names of your choice.

    Returns
    -------
    DataFrame
        A row for each fit, the best first. It has the three criteria on the deviance scale, and the
        `difference` from the best with its standard error `difference_se`. Each fit's `weight`
        is proportional to ``exp(-difference / 2)``, as Akaike's weights are.

    Examples
    --------
    >>> data = "examples/data/training.csv"
    >>> flat, sloped = (facsem.fit(x, data, seed=1) for x in ("hours ~ 1;", "hours ~ treated;"))
    >>> list(facsem.compare(flat=flat, sloped=sloped).index)
    ['sloped', 'flat']
    """
    models: dict[str, Fit] = {}
    for number, each in enumerate([*unnamed, named], 1):
        models |= each if isinstance(each, Mapping) else {f"model {number}": each}
    if len(models) < 2 or not all(isinstance(each, Fit) for each in models.values()):
        raise FacsemError("compare takes two fits or more, as in compare(linear=a, quadratic=b)")
    if criterion not in ("loo", "waic", "dic"):
        raise FacsemError(f"criterion is 'loo', 'waic' or 'dic', not {criterion!r}")
    found = {name: _criteria(each, one_step) for name, each in models.items()}
    for name, own in found.items():
        for text in own.doubts():
            warn_user(f"{name}: {text}")
    return criteria.comparison(found, criterion)
