"""Censoring the columns of a simulated table, and setting the columns that say where."""

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.errors import FacsemError
from facsem.language.syntax import CENSORED, Node, Script, spell
from facsem.model.reading.censoring import columns_in, conditions_of, limit_of, sides_in
from facsem.model.reading.preparation import uses_statistics
from facsem.model.recording import drawn_limits, stated_limits, tighter
from facsem.model.structure import Model, Variable


def censored_table(
    frame: pd.DataFrame,
    script: Script,
    model: Model,
    design: Design,
    copied: Ints,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return the table as it would be recorded. Its rows stand for the data's `copied`."""
    frame = frame.copy()
    for name, variable in model.variables.items():
        own = [
            x for x in script.declarations if (x.command, x.name.key) == (CENSORED, name.lower())
        ]
        if not own:
            continue
        table, level = Dataset(frame), design.levels[variable.level]
        if variable.censoring:
            conditions = list(variable.censoring.conditions)
        else:  # the model has no data
            _require_limits(name, conditions := conditions_of(own), table)
        places = np.searchsorted(model.kept, copied).clip(max=model.kept.size - 1)
        drawn = drawn_limits(model, variable, rng)[:, places[level.first][level.index]]
        floor, ceiling = tighter(drawn, stated_limits(name, conditions, table))
        values = table.coded(name).values
        frame[name] = np.clip(values, floor, ceiling)
        if variable.censoring:
            _set_flags(frame, model, variable, (values >= ceiling) - 1.0 * (values <= floor))
    return frame


def _require_limits(name: str, conditions: list[tuple[int, Node]], table: Dataset) -> None:
    for side, condition in conditions:
        is_known = all(table.find(each.word) for each in columns_in(condition))
        if (
            uses_statistics(condition)
            or not is_known
            or limit_of(name, side, condition, table) is None
        ):
            raise condition.at.error(
                f"with no data, nothing says where '{name}' is censored; compare it with a number "
                f"or a column of design=, as in 'above({name} >= 10)'"
            )


def _set_flags(frame: pd.DataFrame, model: Model, variable: Variable, sides: Vector) -> None:
    """Take a flag such as `event` from a row of the data that is censored in the same way."""
    assert variable.censoring is not None
    name, dataset, conditions = variable.name, model.dataset, variable.censoring.conditions
    flags = [x for side, x in conditions if limit_of(name, side, x, dataset) is None]
    donors = model.design.rows[[(variable.sides == side).argmax() for side in (-1, 0, 1)]]
    for condition in flags:
        for column in {dataset.find(each.word) or "" for each in columns_in(condition)} - {name}:
            cells = dataset.labels(column).iloc[donors[sides.astype(int) + 1]]
            frame[column] = cells.set_axis(frame.index)
    for condition in flags:
        table = Dataset(frame)
        if not np.array_equal(sides_in(table, name, table.coded(name).values, conditions), sides):
            raise FacsemError(
                f"data cannot be simulated to agree with the condition {spell(condition)}; let it "
                f"compare '{name}' with a limit, or test a column of its own, as 'event == 0' does"
            )
