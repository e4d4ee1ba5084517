"""A script with SIMULATE and no model, which only writes its data."""

from pathlib import Path
from typing import NoReturn

from facsem.errors import FacsemError
from facsem.model.recipe import Recipe
from facsem.results import saved_files
from facsem.results.files import check_outputs
from facsem.results.fit import Fit

NO_MODEL = "this script only simulates data; add a MODEL to fit one"


class Unfitted(Fit):
    def __init__(self, recipe: Recipe, folder: Path, outputs: list[Path]) -> None:
        """Writes the data. `outputs` are the other files that were asked for."""
        saves, dataset = recipe.script.saves, recipe.dataset
        if outputs:
            raise FacsemError(f"there is nothing to write to '{outputs[0]}': {NO_MODEL}")
        for kind in (each for each in saves if each != "dataset"):
            raise saves[kind].error(f"there is no '{kind}' to save: {NO_MODEL}")
        if not saves:
            raise recipe.script.commands["simulate"].error(
                "nothing is done with these data; add a MODEL, or 'SAVE: dataset = data.csv;'"
            )
        self._recipe, self._path = recipe, folder / Path(saves["dataset"].text).expanduser()
        check_outputs([self._path], recipe.inputs)
        saved_files._write_data([dataset.frame], self._path, dataset.missing_code)

    def __getattr__(self, name: str) -> NoReturn:
        raise (
            FacsemError(NO_MODEL)
            if name in ("_run", "_sampled", "_adjusted", "_assessor", "_view")
            else AttributeError(name)
        )

    def __str__(self) -> str:
        dataset = self._recipe.dataset
        return (
            f"Simulated {len(dataset):,} rows of {' '.join(dataset.names)}, and wrote them to "
            f"{self._path}. Seed {self.seed}."
        )

    @property
    def seed(self) -> int:
        assert self._recipe.seed is not None
        return self._recipe.seed

    @property
    def _is_cut_short(self) -> bool:
        return False
