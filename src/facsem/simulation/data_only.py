"""A script with SIMULATE and no model, which only writes its data."""

from pathlib import Path

from facsem.errors import FacsemError
from facsem.model.recipe import Recipe
from facsem.results.data_files import write_data
from facsem.results.files import check_outputs
from facsem.results.result import NO_MODEL, Result


def write_simulated(recipe: Recipe, folder: Path, outputs: list[Path]) -> Result:
    """Write the data where SAVE says. Refuse `outputs`, the other files that were asked for."""
    saves, dataset = recipe.script.saves, recipe.dataset
    if outputs:
        raise FacsemError(f"there is nothing to write to '{outputs[0]}': {NO_MODEL}")
    for kind in (each for each in saves if each != "dataset"):
        raise saves[kind].error(f"there is no '{kind}' to save: {NO_MODEL}")
    if not saves:
        raise recipe.script.commands["simulate"].error(
            "nothing is done with these data; add a MODEL, or 'SAVE: dataset = data.csv;'"
        )
    path = folder / Path(saves["dataset"].text).expanduser()
    check_outputs([path], recipe.inputs)
    write_data([dataset.frame], path, dataset.written_code)
    line = (
        f"Simulated {len(dataset):,} rows of {' '.join(dataset.names)}, and wrote them to "
        f"{path}. Seed {recipe.seed}."
    )
    return Result(recipe, saved=[line])
