"""The Python interface: `fit`, `run`, `Model` and `read`.

Every command of the language is a keyword of each. `fit` describes them all, and the last lines of
this module copy its descriptions to the others.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.analysis import NO_DATA, Analysis, analyse, script_commands
from facsem.controls import (
    Controls,
    PathLike,
    Sampler,
    checked_sampler,
    given_seed,
    new_seed,
    split_controls,
)
from facsem.data.sources import Source, certain_frame
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError, ScriptError, warn_user
from facsem.language.commands import Command, parse
from facsem.language.keywords import (
    Codes,
    Defaults,
    Names,
    Statements,
    checks_keywords,
    dropped_definitions,
    extend,
    given_keywords,
    model_commands,
    override,
)
from facsem.model.exploratory.draws import as_reported
from facsem.model.recipe import open_for
from facsem.processes import DaskClient
from facsem.results import model_report
from facsem.results.fit import Fit
from facsem.results.group_report import groups_section
from facsem.results.result import NO_MODEL
from facsem.sampling.planning.description import Plan
from facsem.simulation.scenario import Scenario

Values = Mapping[Any, float] | Fit | Sequence[Mapping[Any, float] | Fit]


@checks_keywords()
def fit(
    model: str,
    data: Source | None = None,
    *,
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
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Fit a model to data, by sampling its posterior until the chains converge.

    The keywords from `variables` to `thin` are the commands of a script, in lower case. Each takes
    the command's text, such as ``"q1:q9 age"``, or a list of its names or statements. The others
    control the run. None leaves a keyword out. If `model` has the same command, as a template's
    script may, then `ordinal`, `nominal`, `count`, `twopart`, `inflated`, `censored`, `latent`,
    `equal`, `parameters`, `waldtest` and `options` add to it, and the others replace it.

    Parameters
    ----------
    model : str
        The body of a MODEL command, such as ``"y ~ x m; m ~ x;"``. Other commands may follow it.
    data : DataFrame, path or Moments, optional
        The data, or a file of them: delimited text, SPSS, Stata, SAS, Excel, Parquet or Feather.
        It replaces any DATA or SIMULATE command. A dict of Moments gives those of groups.
    variables : str or list of str, optional
        The column names of a file with no header. With `simulate`, the columns to keep.
    missing : number, str or list, optional
        The codes that stand for a missing value in any column, such as ``[-99, "no answer"]``.
    sheet : str or int, optional
        The sheet of a workbook, by its name or its number from 1. By default it is the first with
        a table.
    encoding : str, optional
        The encoding of a file's text, such as ``"cp1251"``, if it is not Unicode.
    separator : str, optional
        The character between the fields of a text file; ``" "`` is any run of blanks. By default
        it is found from the file.
    decimal : {".", ","}, optional
        The decimal mark, for data that leave open what 1,234 or 1.234 means. The other mark then
        separates thousands.
    simulate : str, optional
        Formulas to draw the data from, if none are given.
    transform : str, list or dict, optional
        New columns, computed once before sampling: ``"logy = ln(y)"``.
    filter : str, optional
        A condition, such as ``"age >= 18"``. Other rows leave the analysis and the imputed data.
    ordinal : str or list of str, optional
        Binary and ordered variables. By default they get a probit model.
    nominal : str, list of str or dict, optional
        Unordered categorical variables. ``{"site": 2}`` makes 2 the reference category, in place
        of the first.
    count : str or list of str, optional
        Counts, which get a negative binomial model.
    twopart : str, list or dict, optional
        Variables with a mass at zero, which get one equation for being above zero and another for
        the amount. ``{"a": "floor", "b": "ceiling(100)"}`` names other bounds.
    inflated : str or list of str, optional
        Counts with structural zeros, whose logit is the equation ``y.zero``.
    censored : str, list of str or dict, optional
        Where continuous variables lie beyond their recorded values, as in
        ``{"hours": "below(hours <= 0)", "time": "above(event == 0)"}``.
    latent : str, list or dict, optional
        Latent variables. ``{"school": ["u", "v"]}`` puts them at a cluster level.
    fixed : str or list of str, optional
        Complete predictors that get no distribution.
    center : str, list or dict, optional
        Predictors to centre, at the grand mean unless given as ``{"groupmean": ["x"]}``.
    clusterid : str or list of str, optional
        The columns that identify the clusters, which may be nested or crossed.
    randomeffect : str, list or dict, optional
        Names for random effects, so that other equations can use them.
    timeid : str, optional
        The column that numbers the occasions within a cluster, for lags and dropout. With a step,
        as in ``"hour(3)"``, any times are moved to a grid, and a lag is one step.
    dropout : str or dict, optional
        An indicator of dropout to make from a variable's missing values: ``"left = y"``.
    weight : str or list of str, optional
        A column of sampling weights, or one for each level.
    strata, psu : str, optional
        The columns of a survey's strata and primary sampling units.
    fcs : str or list of str, optional
        Variables to impute from one another, in place of a model's equations.
    group : str, optional
        The column whose groups get one model together. Every parameter is each group's own, unless
        `equal` shares it. ``"school(north)"`` names the reference group.
    equal : str or list of str, optional
        What the groups share: labels, statements such as ``"y ~ x"``, or kinds of parameters such
        as ``"loadings"``.
    bygroup : str, optional
        A complete column. The model is fitted to each of its groups separately.
    scaling : str, optional
        Other constraints to report an ordinal factor model under, as in `Fit.rescale`.
    parameters : str, list or dict, optional
        Derived quantities, constraints and priors: ``"indirect = a * b; a ~ normal(0, 1)"``.
    defaults : {"facsem", "blimp"}, optional
        Whose default priors, first lags and R2 to use; facsem's own unless given.
    simple : str or list of str, optional
        Conditional effects: ``"x | m"`` gives the effect of x at some values of m.
    waldtest : str or list of str, optional
        A joint test of constraints, such as ``"b1 = 0; b2 = 0"``. A list gives several tests.
    options : str or list of str, optional
        Further switches, such as ``"fit"`` for measures of fit or ``"savelatent"`` for latent
        variables in the imputed data.
    output : str or list of str, optional
        Accepted for the sake of Blimp's scripts. It has no effect.
    save : str, list or dict, optional
        Files to write after the run: ``{"stacked": "imputations.csv"}``.
    nimps : int, optional
        The script's name for `imputations`.
    thin : int, optional
        The number of draws between imputations. By default they are spread over the whole run.
    seed : int, optional
        The seed of the random numbers. Without one, the report gives the one that was used.
    chains : int, optional
        The number of chains; 4 by default.
    burn : int, optional
        The number of warm-up sweeps of each chain. By default 250, or fewer if that will do.
    iterations : int, optional
        The number of kept draws, over all chains. By default the run stops at convergence.
    imputations : int, optional
        The number of completed data sets to keep in `Fit.imputations`; none by default.
    auto : bool, default False
        Ignore the script's BURN and ITERATIONS, and stop at convergence.
    jobs : int, optional
        The most cores to use; all by default.
    progress : bool, default True
        Show progress on standard error.
    sampler : {"auto", "metropolis", "polya-gamma"}, default "auto"
        "metropolis" forces the slow, general sampler, as a check on the fast steps. "polya-gamma"
        draws the coefficients of all logit and negative binomial equations by Pólya-gamma weights.
    output_dir : path, optional
        The folder that the paths of SAVE start from; by default the script's, or the current one.
    checkpoint : path, optional
        A file to keep the state of the run in. If it exists, the run resumes from it.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run the chains, in place of `jobs`.

    Returns
    -------
    Fit
        The results. Printing it gives the report.

    Raises
    ------
    ScriptError, DataError
        If the model or the data have a fault. The message names the cause and the way out.

    See Also
    --------
    run : Fit a script file.
    Model : Check a model without fitting it.

    Examples
    --------
    >>> fit = facsem.fit(
    ...     "hours ~ treated@a; score ~ hours@b treated;",
    ...     "examples/data/training.csv",
    ...     parameters="indirect = a * b",
    ...     seed=1,
    ... )
    >>> indirect = fit.summary().set_index("term").loc["indirect"]
    >>> bool(indirect["lower"] > 0)
    True
    """
    commands, controls = split_controls(given_keywords(locals(), "model", "data"))
    return Model(model, data, **commands).fit(**controls)


@checks_keywords()
def run(
    script: PathLike,
    data: Source | None = None,
    *,
    model: Statements | None = None,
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
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Fit the model of a script file.

    The keywords are those of `facsem.fit`. Each replaces the script's command of the same name.

    Parameters
    ----------
    script : path
        The script. Its own paths start from its folder.
    model : str or list of str, optional
        Equations to replace the script's MODEL.

    Returns
    -------
    Fit
        The results. Printing it gives the report.

    Examples
    --------
    >>> fit = facsem.run("examples/growth.imp", seed=2, imputations=5)
    >>> fit.seed, len(fit.imputations)
    (2, 5)
    """
    commands, controls = split_controls(given_keywords(locals(), "script", "data"))
    return Model.from_script(script, data, **commands).fit(**controls)


class Model:
    """A model with its data, checked and ready to fit. Printing it shows how it was understood.

    The keywords are the commands of a script, as in `facsem.fit`.

    Parameters
    ----------
    model : str
        The body of a MODEL command, such as ``"y ~ x m; m ~ x;"``. Other commands may follow it.
    data : DataFrame, path or Moments, optional
        The data, or a file of them. With no data, a model can only simulate.

    Examples
    --------
    >>> model = facsem.Model("passed ~ hours;", "examples/data/training.csv", ordinal="passed")
    >>> "probit" in str(model)
    True
    """

    @checks_keywords()
    def __init__(
        self,
        model: str,
        data: Source | None = None,
        *,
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
    ) -> None:
        commands = given_keywords(locals(), "self", "model", "data")
        self._open(extend(model_commands(model), commands), data)

    @classmethod
    @checks_keywords()
    def from_script(
        cls,
        script: PathLike,
        data: Source | None = None,
        *,
        model: Statements | None = None,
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
    ) -> Model:
        """Read a model from a script file, without fitting it.

        The keywords are those of `facsem.fit`. Each replaces the script's command of the same name.

        Parameters
        ----------
        script : path
            The script. Its own paths start from its folder.
        model : str or list of str, optional
            Equations to replace the script's MODEL.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = facsem.Model.from_script("examples/moderation.imp")
        >>> "treated*before" in str(model)
        True
        """
        commands = given_keywords(locals(), "cls", "script", "data")
        if not isinstance(script, str | os.PathLike) or "\n" in str(script):
            raise FacsemError("this takes a script's path; give the text of a model to facsem.fit")
        new = cls.__new__(cls)
        own = script_commands(Path(script))
        for text in dropped_definitions(own, commands):
            warn_user(text)
        new._open(override(own, commands), data, Path(script))
        return new

    def _open(self, commands: list[Command], data: Source | None, path: Path | None = None) -> None:
        self._commands = commands
        has_data = data is not None or parse(commands).commands.keys() & {"data", "simulate"}
        self._with_data = analyse(commands, data, {}, path) if has_data else None

    @property
    def _analysis(self) -> Analysis:
        if self._with_data is None:
            raise ScriptError(NO_DATA)
        return self._with_data

    def __str__(self) -> str:
        if self._with_data is None or not self._with_data.groups:
            return "\n".join(f"{c.name.upper()}: {c.body.written.strip()}" for c in self._commands)
        sections = (
            model_report.data_section,
            model_report.model_section,
            partial(model_report.priors_section, every=True),
        )
        groups = self._with_data.groups
        texts = [
            "\n".join(x for each in sections for x in each(as_reported(g.model))).lstrip()
            for g in groups
        ]
        opening = [*groups_section(groups), "\n"] if groups[0].model.group else []
        return "\n".join(opening).lstrip() + self._by_group(texts)

    def _by_group(self, texts: Sequence[str]) -> str:
        if not (groups := self._analysis.groups):
            raise ScriptError(NO_MODEL)
        titled = zip(groups, texts, strict=True)
        return "\n\n".join(f"Where {g.title}\n\n" * bool(g.title) + text for g, text in titled)

    def __repr__(self) -> str:
        return str(self)

    def plan(self, *, sampler: Sampler = "auto") -> str:
        """Describe how the model will be sampled: which step draws which unknowns.

        Each step's cost is an estimate for one iteration. It comes from a formula, and not a clock.

        Parameters
        ----------
        sampler : {"auto", "metropolis", "polya-gamma"}, default "auto"
            The sampler to describe, as in `facsem.fit`.

        Returns
        -------
        str
            The steps, in the order of a sweep.

        Examples
        --------
        >>> model = facsem.Model("score ~ hours;", "examples/data/training.csv")
        >>> "score ~ hours" in model.plan()
        True
        """
        return Plan(self._by_group(self._analysis.plans(checked_sampler(sampler))))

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
        sampler: Sampler = "auto",
        output_dir: PathLike | None = None,
        checkpoint: PathLike | None = None,
        executor: Executor | DaskClient | None = None,
    ) -> Fit:
        """Sample the posterior, and write any files that SAVE asks for.

        The keywords are the run controls of `facsem.fit`. They override the script's.

        Parameters
        ----------
        seed : int, optional
            The seed of the random numbers; by default the script's, or else a new one.

        Returns
        -------
        Fit
            The results. Printing it gives the report.

        Examples
        --------
        >>> model = facsem.Model("score ~ hours;", "examples/data/training.csv")
        >>> model.fit(seed=1, chains=2).converged
        True
        """
        controls = Controls.from_keywords(given_keywords(locals(), "self"))
        return Fit(self._analysis.fit(controls, warn_user))

    def simulate(
        self,
        values: Values,
        n: int | Sequence[int] | Mapping[Any, int | Sequence[int]] | None = None,
        seed: int | None = None,
        *,
        missing: Mapping[str, float | str] | None = None,
        design: str | pd.DataFrame | None = None,
        categories: Mapping[str, int | Sequence[object]] | None = None,
    ) -> pd.DataFrame:
        """Draw a data set from the model, at given values of its parameters.

        Parameters
        ----------
        values : dict, Fit or list of those
            A value for every free parameter, by its label or by its name in the report, such as
            ``"y ~ x"`` or ``"variance(y)"``. A fit gives its posterior medians. In a list, later
            members override earlier ones. The error for ``{}`` lists the names.
        n : int or tuple of int, or a dict of those, optional
            The number of rows, or of top-level clusters; or a size for each level, as in
            ``(clusters, rows in each)``; for crossed clusters, the number of each kind. With groups
            it is each one's size, or a dict by group. By default, the size of the model's data.
        seed : int, optional
            The seed of the random numbers; by default the script's, or else a new one.
        missing : dict, optional
            Each variable's probability of being missing: a number, or an expression of the complete
            values, such as ``"sigm(x - 2)"``.
        design : str or DataFrame, optional
            The predictors of a model that has no data: statements as in SIMULATE, or their values.
        categories : dict, optional
            For a model that has no data, each categorical variable's number of categories, or a
            list of them. The default is 0 and 1.

        Returns
        -------
        DataFrame
            The data, with the seed in ``attrs["seed"]``.

        Examples
        --------
        >>> values = {"y ~ 1": 0, "y ~ x": 0.5, "variance(y)": 1}
        >>> model = facsem.Model("y ~ x;")
        >>> model.simulate(values, n=100, seed=1, design="x = normal(0, 1);").shape
        (100, 2)
        """
        if (seed := given_seed(seed, self._commands)) is None:
            seed = new_seed()
        frame = self._scenario(values, n, missing, design, categories).draw(seed, warn_user).frame
        frame.attrs["seed"] = seed
        return frame

    def _scenario(self, *arguments: Any) -> Scenario:
        dataset = self._with_data.recipe.dataset if self._with_data else None
        return Scenario.of(self._commands, dataset, *arguments)


def read(
    data: PathLike,
    *,
    variables: Names | None = None,
    missing: Codes | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a data file as `facsem.fit` would, to look at it or to pass it to any other call.

    Parameters
    ----------
    data : path
        The file: delimited text, SPSS, Stata, SAS, Excel, Parquet or Feather.

    Returns
    -------
    DataFrame
        Its rows are numbered from 1, and the missing codes have become missing values. Labels of
        values and variables are not kept.

    Examples
    --------
    >>> facsem.read("examples/data/growth.csv", decimal=".").index[0]
    1
    """
    dataset = open_for(parse(override([], given_keywords(locals(), "data"))), data)
    dataset.require_rows("read()")
    return certain_frame(dataset)


share_parameters(fit, read, run, Model, vars(Model)["from_script"].__func__, Model.fit, Fit.convert)
