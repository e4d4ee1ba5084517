"""The option `listwise`, which deletes each row that lacks a variable of the model."""

from collections.abc import Iterator

import numpy as np

from facsem.arrays import Mask
from facsem.data.dataset import Dataset
from facsem.errors import DataError, listed
from facsem.language.syntax import Call, Name, Script, Thresholds, names_in
from facsem.model.reading.levels import level_for
from facsem.model.reading.rows import LAG, whole_design


def _mentions(thing: object) -> Iterator[Name]:
    """Yield the names in a syntax tree, except those of functions and thresholds."""
    if isinstance(thing, Name):
        yield thing
    elif isinstance(thing, Call | Thresholds):
        yield from _mentions(thing.operands if isinstance(thing, Call) else thing.variable)
    elif isinstance(thing, list | tuple):
        yield from (name for member in thing for name in _mentions(member))
    elif any(names_in(thing)):
        yield from _mentions([*vars(thing).values()])


def _model_columns(script: Script, dataset: Dataset) -> Iterator[str]:
    """Yield the columns behind the model's names, which may have suffixes, as `g.2` has."""
    for name in _mentions([script.model, script.sections]):
        word = name.word
        if not dataset.find(word) and (LAG.fullmatch(word) or name.key.endswith(".missing")):
            raise name.at.error(f"'{word}' needs the rows that listwise deletes; remove the option")
        while word and not dataset.find(word):
            word = word.rpartition(".")[0]
        if word and (found := dataset.find(word)):
            yield found


def _incomplete_rows(script: Script, dataset: Dataset, columns: list[str]) -> Mask:
    """Mark the rows with a gap. A cluster's value may stand in any one of its rows."""
    design, found = whole_design(script, dataset), np.zeros(len(dataset), bool)
    for name in columns:
        values = design.arranged(dataset.coded(name).values)
        level = design.levels[level_for(name, values, design, script)]
        found[design.rows[np.isnan(level.highest(values))]] = True
    return found


def complete_cases(script: Script, dataset: Dataset, notes: list[str]) -> Dataset:
    """Return the rows that the option leaves, and add their number to `notes`."""
    if "listwise" not in script.options:
        return dataset
    if "fcs" in script.commands or "dropout" in script.commands:
        raise script.options["listwise"].error(
            "listwise deletes the incomplete rows, which an imputation and DROPOUT need; remove it"
        )
    columns, count = [*dict.fromkeys(_model_columns(script, dataset))], len(dataset)
    # Deleting a row may take its cluster's only value with it.
    while (gaps := _incomplete_rows(script, dataset, columns)).any():
        if gaps.all():
            raise DataError(f"no row is complete in {listed(columns, 12)}; remove listwise")
        dataset = dataset.with_rows(~gaps)
    if len(dataset) < count:
        notes.append(f"The option listwise keeps the {len(dataset):,} complete rows of {count:,}.")
    return dataset
