"""Everything that a simulated data set depends on but the seed: a model, its values and a size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api import types
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import evaluate
from facsem.arrays import Ints, Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.errors import DataError, FacsemError
from facsem.language.commands import Command, parse
from facsem.language.syntax import Script, names_in
from facsem.model.exploratory.draws import as_reported
from facsem.model.groups import Group, build_groups
from facsem.model.reading.preparation import column_named
from facsem.model.recipe import Recipe
from facsem.model.structure import Model, Point, Variable
from facsem.simulation import missingness, planning
from facsem.simulation.censoring import censored_table
from facsem.simulation.command import data_stream
from facsem.simulation.drawing import draw_variables, warn_of_drift
from facsem.simulation.sizes import Size, Sizes, lay_out, read_sizes, size_of_each_group
from facsem.simulation.truths import sample_truths
from facsem.simulation.values import Values, as_one, parameter_values, population_rows, truth_key


@dataclass(frozen=True)
class Sample:
    frame: pd.DataFrame
    truths: Mapping[str, float]  # by `truth_key`


@dataclass(frozen=True, eq=False)
class Scenario:
    """The checked arguments of `Model.simulate`.

    It holds no expressions, so any thread of another process may unpickle it.
    """

    commands: Sequence[Command]
    dataset: Dataset | None
    values: Values
    n: Sizes
    missing: Mapping[str, str]
    design: planning.Plan
    categories: planning.Labels

    @classmethod
    def of(
        cls,
        commands: Sequence[Command],
        dataset: Dataset | None,
        values: object,
        n: object,
        missing: object,
        design: object,
        categories: object,
    ) -> "Scenario":
        """Check the user's arguments."""
        if dataset is not None and dataset.from_moments:
            raise FacsemError(
                "moments have no rows of predictors to simulate from; make the Model with no data"
            )
        if dataset is not None and not (design is None and categories is None):
            raise FacsemError(
                "this model's data give its predictors and categories; to use design= or "
                "categories=, make the Model with no data"
            )
        if design is not None and not isinstance(design, str | pd.DataFrame):
            raise FacsemError(
                "design is a DataFrame, or text such as 'x = normal(0, 1);', not "
                f"{type(design).__name__}"
            )
        probabilities, labels = (
            missingness.read_missing(missing),
            planning.read_categories(categories),
        )
        return cls(
            commands, dataset, Values.of(values), read_sizes(n), probabilities, design, labels
        )

    def draw(self, seed: int, warn: Callable[[str], None]) -> Sample:
        with threadpool_limits(1), np.errstate(all="ignore"):
            if self.dataset is None:
                return self._draw_planned(seed, warn)
            return self._draw_groups(
                build_groups(Recipe(self.commands, self.dataset)), self.n, seed, warn
            )

    def _draw_groups(
        self,
        groups: Sequence[Group],
        n: Sizes,
        seed: int,
        warn: Callable[[str], None],
        kept: Sequence[str] = (),
    ) -> Sample:
        script, labels, truths = parse(self.commands), [g.label for g in groups], dict[str, float]()
        groups = [replace(each, model=as_reported(each.model)) for each in groups]
        if script.names("group"):
            whole = as_one([each.model for each in groups])
            points = [parameter_values(whole, self.values)] * len(groups)
        else:
            whole, points = (
                groups[0].model,
                [parameter_values(g.model, self.values, g.title) for g in groups],
            )
        samples = [
            self._draw(*each, seed, number, warn, kept)
            for number, each in enumerate(
                zip(groups, points, size_of_each_group(n, labels), strict=True)
            )
        ]
        frames = [each.frame for each in samples]
        if not script.names("bygroup"):
            truths = {key: x for each in samples for key, x in each.truths.items()} | {
                truth_key(q): float(evaluate(q.value, points[0])) for q in population_rows(whole)
            }
        if not groups[0].title:
            return Sample(frames[0], truths)
        (variable,) = script.names("group") or script.names("bygroup")
        name = groups[0].model.dataset.find(variable.word) or variable.word
        return Sample(planning.stacked(script, name, labels, frames), truths)

    def _draw_planned(self, seed: int, warn: Callable[[str], None]) -> Sample:
        """Draw from a model that has no data."""
        table = planning.grouped_table(parse(self.commands), self.n, self.design, data_stream(seed))
        recipe, placeholders = planning.planned_recipe(self.commands, table, self.categories)
        try:
            groups = build_groups(recipe)
        except DataError as fault:
            raise DataError(
                f"the model could not be fitted to such data: {fault}. Raise n, or change design=; "
                "a modelled variable is checked on values between 0 and 1 unless it is given there"
            ) from None
        for each in (variable for group in groups for variable in group.model.fixed):
            if each.name.rpartition(".")[0] in placeholders:
                raise FacsemError(f"nothing says how to draw '{each.name}'; give it an equation")
        sample = self._draw_groups(groups, None, seed, warn, [*table.columns])
        idle = [name for name in placeholders if all(name not in g.model.variables for g in groups)]
        gaps = dict.fromkeys(sample.frame.columns.intersection(idle), np.nan)
        return Sample(sample.frame.assign(**gaps), sample.truths)

    def _draw(
        self,
        group: Group,
        parameters: Point,
        n: Size,
        seed: int,
        number: int,
        warn: Callable[[str], None],
        kept: Sequence[str],
    ) -> Sample:
        """Draw one group's data.

        Rows, values and missingness have separate random streams, so `missing` changes no other
        value.
        """
        model, script = group.model, group.recipe.script
        streams = [data_stream(seed, number, k) for k in range(3)]
        drops = "dropout" in script.commands and self.dataset is not None
        identifiers = [column_named(x, model.dataset).lower() for x in script.names("clusterid")]
        design, copied = lay_out(model, n, identifiers, drops, streams[0])
        point = draw_variables(model, parameters, design, copied, streams[1])
        warn_of_drift(model, point, warn)
        frame = _table(script, model, point, design, copied, kept)
        censoring = data_stream(seed, number, 3)
        frame = censored_table(frame, parse(self.commands), model, design, copied, censoring)
        numeric = Dataset(frame.select_dtypes(["number", "bool"]))
        other_columns = {name.lower(): numeric.coded(name).values for name in numeric.names}
        for gaps in (
            missingness.modelled_missingness(script, model, point, design),
            missingness.requested_missingness(
                self.missing, model, point, other_columns, design, streams[2]
            ),
        ):
            for name in (each for each in frame if str(each).lower() in gaps):
                frame[name] = frame[name].mask(gaps[str(name).lower()])
        return Sample(_in_data_order(frame, model, design, n), sample_truths(model, point, design))


def _table(
    script: Script, model: Model, point: Point, design: Design, copied: Ints, kept: Sequence[str]
) -> pd.DataFrame:
    """Collect the columns that the script names, in the data's order. Others would only mislead."""
    dataset, rows = model.dataset, model.whole.rows[copied]
    lists = [members for command, members in script.lists.items() if command != "variables"]
    named = {
        dataset.find(name.word)
        for name in names_in(
            [lists, script.model, script.sections, script.parameters, script.declarations]
        )
    }
    drawn = {level.name: pd.Series(level.ids[level.index]) for level in design.clusters.values()}
    for time in script.names("timeid"):
        assert design.times is not None
        drawn[dataset.find(time.word) or ""] = design.clock.as_recorded(design.times)
    for name, variable in model.variables.items():
        if name in dataset.names and name not in drawn:
            drawn[name] = _decoded(variable, evaluate(variable.value, point), dataset)
    columns = {
        name: drawn[name]
        if name in drawn
        else dataset.labels(name).iloc[rows].reset_index(drop=True).mask(rows < 0)
        for name in dataset.names
        if name in drawn or name in named or name in kept
    }
    return pd.DataFrame(columns)


def _decoded(variable: Variable, values: Vector, dataset: Dataset) -> pd.Series:
    dtype, levels = dataset.frame[variable.name].dtype, variable.categories
    if levels and dataset.categorical(variable.name, variable.is_nominal).declared:
        return pd.Series(np.array(levels.labels, object)[levels.index(values)]).astype(dtype)
    is_whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
    if is_whole and (not variable.is_continuous or types.is_integer_dtype(dtype)):
        return pd.Series(values.astype(np.int64))
    return pd.Series(values)


def _in_data_order(frame: pd.DataFrame, model: Model, design: Design, n: Size) -> pd.DataFrame:
    """Restore the data's row order and index, if the simulated rows are just the data's."""
    is_own = design.levels[0].ids.equals(model.whole.levels[0].ids) and n is None
    if not (is_own and np.array_equal(np.sort(design.rows), np.arange(len(model.dataset)))):
        return frame
    return frame.iloc[np.argsort(design.rows)].set_axis(model.dataset.frame.index)
