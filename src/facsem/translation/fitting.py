"""Building the analysis of a parameter list, with its errors pointing into the user's own text."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from facsem.analysis import Analysis
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.language.commands import split_commands
from facsem.model.recipe import Recipe
from facsem.translation.parameters import ParameterList
from facsem.translation.script import ORIGIN
from facsem.translation.writer import Writer


def analysis_of(
    model: ParameterList,
    dataset: Dataset,
    files: Sequence[Path],
    named: Path | None,
    reworded: Callable[[str], str],
) -> Analysis:
    """Translate and check a model that was read from `files`.

    `named` is the file for the script's DATA command. `reworded` puts a message's advice into the
    user's syntax.
    """
    writer = Writer(model, dataset, named)
    dataset = replace(
        dataset,
        notes=(*dataset.notes, *model.notes),
        warnings=(*dataset.warnings, *model.warnings),
    )
    inputs = [each.resolve() for each in files]
    try:
        commands = split_commands(str(writer.script), ORIGIN)
        return Analysis.of(Recipe(commands, dataset, inputs, notation=writer.notation()), Path())
    except FacsemError as fault:
        message, at = writer.script.traced(str(fault))
        raise at.error(reworded(message)) if at else type(fault)(reworded(message)) from None
