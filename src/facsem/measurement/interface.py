"""`invariance`, and the `Invariance` that it returns."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from concurrent.futures import Executor
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from tqdm import tqdm

from facsem.analysis import Analysis, read_recipe
from facsem.api import fit
from facsem.controls import Controls, given_seed, new_seed
from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import FacsemError, listed, suggestion, warn_user
from facsem.language.keywords import (
    Codes,
    Names,
    Statements,
    checks_keywords,
    listed_names,
    model_commands,
    override,
)
from facsem.measurement import comparison, differences
from facsem.measurement.design import Design, Waves, read_design
from facsem.measurement.identification import STEPS, Identification
from facsem.measurement.scripts import InvarianceWriter
from facsem.measurement.statements import Parameter, read_measurement, read_partial
from facsem.model.checks.identification import UNIDENTIFIED
from facsem.model.recipe import Recipe
from facsem.processes import DaskClient, as_executor
from facsem.results.fit import Fit
from facsem.results.model_report import remarks_section
from facsem.results.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALL_VARIANCE = 0.01  # Muthén and Asparouhov (2013), for standardized items


class Invariance:
    """The results of `facsem.invariance`. Printing it gives the models side by side.

    Attributes
    ----------
    fits : dict of Fit
        Each model's fit, by its name. A model that is equivalent to the one before it has that
        one's fit.
    scripts : dict of str
        Each model's script, to print, edit and give to `facsem.fit`.
    warnings : tuple of str
        The warnings of all models, as in the report.

    Examples
    --------
    >>> data = "examples/data/regions.csv"
    >>> found = facsem.invariance("f -> trust1:trust3", data, group="region", steps="loadings")
    >>> print(found.scripts["loadings"].splitlines()[0])
    # Equal loadings across groups
    """

    def __init__(
        self,
        opening: str,
        scripts: Mapping[str, str],
        fitted: comparison.Comparison,
        compared: pd.DataFrame | None,
        notes: Sequence[str],
        warnings: Sequence[str],
    ) -> None:
        self.fits = {step: Fit(each) for step, each in fitted.results.items()}
        self.scripts, self.warnings = dict(scripts), tuple(warnings)
        self._opening, self._table = opening, fitted.table()
        self._compared, self._notes = compared, notes

    def __str__(self) -> str:
        return "\n".join(
            [
                self._opening,
                *remarks_section("Warnings", self.warnings),
                *comparison.table_lines(self._table),
                *([] if self._compared is None else comparison.difference_lines(self._compared)),
                *remarks_section("Notes", self._notes),
            ]
        )

    def __repr__(self) -> str:
        return str(self)

    def summary(self) -> pd.DataFrame:
        """Return each model's fit, and its change from the model before it.

        Returns
        -------
        DataFrame
            A row for each model, with `df`, `chi_square`, `ppp`, `rmsea`, `cfi`, `loo` and
            `converged`. The columns that end in `_change` subtract the values of the model named
            in `against`. `p` tests the change in chi-square, and `loo_change_se` is the standard
            error of that in LOO.

        Examples
        --------
        >>> data = "examples/data/regions.csv"
        >>> found = facsem.invariance("f -> trust1:trust3", data, group="region", steps="loadings")
        >>> float(found.summary().loc["loadings", "df"])
        4.0
        """
        return self._table.copy()

    def differences(self) -> pd.DataFrame:
        """Return how far each item's parameters differ, under approximate invariance.

        Returns
        -------
        DataFrame
            A row for each `parameter` in each `group` or `wave`, with its `estimate` and its
            `difference` from the mean of the others. `standardized` is that difference in standard
            deviations of the item, `lower` and `upper` bound its central 95%, and `differs` says
            whether they exclude 0. Of two groups or waves, only the second has rows.

        Examples
        --------
        >>> found = facsem.invariance(
        ...     "f -> trust1:trust4",
        ...     "examples/data/regions.csv",
        ...     group="region",
        ...     steps="approximate",
        ...     seed=1,
        ... )
        >>> largest = found.differences().sort_values("standardized").iloc[-1]
        >>> [largest["parameter"], largest["group"]]
        ['trust4 ~ 1', 'south']
        """
        if self._compared is None:
            raise FacsemError(
                "differences come from the approximate model; give invariance approximate=True"
            )
        return self._compared.copy()

    def plot_differences(self, items: Names | None = None) -> Figure:
        """Draw the standardized `differences` with their 95% intervals.

        Parameters
        ----------
        items : str or list of str, optional
            The items; by default all.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each kind of parameter.

        Examples
        --------
        >>> data = "examples/data/regions.csv"
        >>> model = "f -> trust1:trust3"
        >>> found = facsem.invariance(model, data, group="region", steps="approximate", seed=1)
        >>> found.plot_differences().savefig("differences.png")
        """
        table = self.differences()
        wanted = canvas.pick_several({x: x for x in table["item"]}, items, "item with differences")
        return differences.plot_differences(table[table["item"].isin(wanted)])


def _chosen_steps(steps: Names | None, approximate: object, design: Design) -> list[str]:
    known = [*STEPS, "approximate"]
    has_thresholds = any(item.thresholds for item in design.items)
    usual = [each for each in STEPS if has_thresholds or each != "thresholds"]
    wanted = usual if steps is None else [each.lower() for each in listed_names(steps)]
    for word in (each for each in wanted if each not in known):
        hint = suggestion(word, known) or f"; they are {listed(known)}"
        raise FacsemError(f"'{word}' is no step of invariance{hint}")
    if "thresholds" in wanted and not has_thresholds:
        raise FacsemError("only ordinal items have thresholds; name them with ordinal=")
    if not (wanted := wanted + ["approximate"] * bool(approximate)):
        raise FacsemError(f"steps is empty; name some of {listed(known)}")
    return [each for each in known if each in wanted]


def _variance(approximate: object) -> float:
    if approximate is None or isinstance(approximate, bool):
        return _SMALL_VARIANCE
    if not (isinstance(approximate, Real) and 0 < float(approximate) < 100):
        raise FacsemError(
            f"approximate is True, or a positive variance such as 0.01; not {approximate!r}"
        )
    return float(approximate)


def _notes(
    design: Design, scales: Mapping[str, Identification], freed: Set[Parameter]
) -> Iterator[str]:
    if freed:
        names = [design.spelled(each) for each in design.parameters if each in freed]
        yield f"These are free in every model: {'; '.join(names)}."
    exact = [each for each in scales if each != "approximate"]
    for before, step in pairwise(exact):
        if scales[before].restrictions == scales[step].restrictions:
            yield (
                f"The {step} model is equivalent to the {before} model, so the data cannot test it "
                "and it has that model's fit. Its equalities only take the place of constraints "
                "that set the scales."
            )
    for count, text in (
        (1, "The thresholds and loadings of binary items are first tested with their intercepts"),
        (2, "The thresholds of items with three categories are first tested with their loadings"),
    ):
        if len(exact) > 1 and (names := [x.name for x in design.items if x.thresholds == count]):
            yield f"{text}: {listed(names)}."
    if "approximate" in scales:
        yield (
            "In the approximate model, the factors' means and variances rest on the prior that "
            "differences are small and average 0. It shrinks a large difference, and passes some "
            "of it to the other items. The model's df is an effective number."
        )
    last = [*scales.values()][-1]
    for key, factor in design.measurement.factors.items():
        if any(x[0] == "intercepts" for x in last.equal) and len(own := last.anchors(key)) < 2:
            yield (
                f"The means of '{factor.word}' rest on '{own[0].name}' alone, which is not tested."
                if own
                else f"No item of '{factor.word}' has equal intercepts, so its means stay at 0."
            )


def _opening(design: Design, seed: int) -> str:
    lines = [f"Measurement invariance across {design.across}"]
    if design.group:
        others = listed(design.groups[1:], 12)
        lines.append(f"  {design.group}: {design.groups[0]} (the reference), {others}")
    if len(design.waves) > 1:
        lines.append(f"  {design.waves[0]} (the reference), {listed(design.waves[1:], 12)}")
    return "\n".join([*lines, f"  {len(design.dataset):,} rows; seed {seed}"])


@checks_keywords(
    {"ordered": "name the ordered items with ordinal=", "group_partial": "use partial="}
    | dict.fromkeys(("weight", "strata", "psu", "clusterid"), "add it to the scripts it returns")
)
def invariance(
    model: str,
    data: Source,
    *,
    group: str | None = None,
    waves: Waves | None = None,
    ordinal: bool | Names = False,
    steps: Names | None = None,
    partial: Statements | None = None,
    approximate: bool | float = False,
    scaling: Names | None = None,
    missing: Codes | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
    executor: Executor | DaskClient | None = None,
) -> Invariance:
    """Test whether some items measure their factors alike in several groups or waves.

    This fits the configural model, and then makes the thresholds, loadings, intercepts and residual
    variances equal in turn. Ordinal items are identified as in Wu and Estabrook (2016).

    Parameters
    ----------
    model : str
        The factors with their items, as in ``"f -> a b c; g -> d e h"`` or ``"f =~ a + b + c"``,
        and any correlated residuals, as in ``"a ~~ b"``. Factors correlate, unless ``"f ~~ g@0"``.
    data : DataFrame or path
        The data, with a row for each person.
    group : str, optional
        The column of the groups. ``"school(north)"`` names the reference, or else it is the first.
    waves : list or dict, optional
        For each wave, what turns an item's name into its column: a suffix such as ``2`` or
        ``"_post"``, a pattern such as ``"t2_{}"``, or a list of the columns in the items' order. A
        dict also names the waves. An item's residuals correlate over the waves.
    ordinal : bool, str or list of str, default False
        The binary and ordered items, or True for all.
    steps : str or list of str, optional
        The models to fit, of "configural", "thresholds", "loadings", "intercepts", "residuals" and
        "approximate". Each of the first five has the equalities of those before it, and by default
        all that apply are fitted.
    partial : str or list of str, optional
        Parameters that are never made equal, such as ``"a ~ 1"``, ``"f -> a"``, ``"a | t2"`` or
        ``"a ~~ a"``. An item's name alone frees all of its parameters.
    approximate : bool or float, default False
        Also fit approximate invariance (Muthén and Asparouhov, 2013). A number is the prior
        variance of a difference, as a share of the item's variance. True is 0.01.

    Returns
    -------
    Invariance
        The models' scripts, fits and comparison. Printing it gives the report.

    Examples
    --------
    >>> data = "examples/data/regions.csv"
    >>> model, steps = "trust -> trust1:trust4", "loadings intercepts"
    >>> found = facsem.invariance(model, data, group="region", steps=steps, seed=1)
    >>> found.summary().query("p < 0.001").index.tolist()
    ['intercepts']
    """
    commands = override([], {"group": group, "missing": missing, "scaling": scaling})
    measurement, variance = read_measurement(model), _variance(approximate)
    recipe = read_recipe(commands, data)
    design = read_design(recipe.dataset, measurement, recipe.script, waves, ordinal)
    freed = read_partial(partial, design.parameters, design.aliases)
    seed = new_seed() if (given := given_seed(seed, [])) is None else given
    numbers = {"seed": seed, "chains": chains, "burn": burn, "iterations": iterations}
    controls = Controls(numbers, jobs=jobs, progress=progress, executor=as_executor(executor, jobs))

    scales = {
        step: Identification.of_step(design, step, freed)
        for step in _chosen_steps(steps, approximate, design)
    }
    writers = {step: InvarianceWriter(step, each) for step, each in scales.items()}
    written = {each.name.upper(): each.body.written.strip(" ;") for each in commands}
    scripts = {step: each.script(written, variance) for step, each in writers.items()}
    # Every script is checked before any is sampled.
    analyses = {
        step: Analysis.of(Recipe(model_commands(text), recipe.dataset, recipe.inputs), Path())
        for step, text in scripts.items()
        if not _repeats(step, scales)
    }
    fitted, warnings = _fitted([*scripts], analyses, controls)
    compared = None
    if result := fitted.results.get("approximate"):
        compared = differences.differences(design, writers["approximate"], result)
    for text in warnings:
        warn_user(text)
    notes = [*_notes(design, scales, freed)]
    return Invariance(_opening(design, seed), scripts, fitted, compared, notes, warnings)


def _repeats(step: str, scales: Mapping[str, Identification]) -> bool:
    """Whether a step's model is equivalent to that of an earlier step."""
    earlier = [*scales.values()][: [*scales].index(step)]
    return step != "approximate" and scales[step].restrictions in [x.restrictions for x in earlier]


def _fitted(
    steps: Sequence[str], analyses: Mapping[str, Analysis], controls: Controls
) -> tuple[comparison.Comparison, list[str]]:
    """Fit the models in turn, with their warnings. An interrupt keeps those that are done."""
    found, said = comparison.Comparison(), defaultdict[str, list[str]](list)

    def warn(text: str) -> None:
        # That only its priors identify the approximate model is its purpose, and a note says so.
        if step != "approximate" or UNIDENTIFIED not in text:
            said[text].append(step)

    quiet = not controls.progress
    for step in tqdm(steps, unit=" models", file=sys.stderr, delay=0.5, leave=False, disable=quiet):
        if step not in analyses:
            found.add_equivalent(step)
            continue
        try:
            if (result := analyses[step].fit(controls, warn)).is_interrupted:
                raise KeyboardInterrupt
            found.add(step, result, warn)
        except KeyboardInterrupt:
            if not found.results:
                raise
            warn("The run was interrupted, so this model and any after it are left out.")
            break
    return found, [
        text
        if len(own) == len(analyses)
        else f"In the {listed(own)} model{'s' * (len(own) > 1)}: {text}"
        for text, own in said.items()
    ]


share_parameters(fit, invariance)
