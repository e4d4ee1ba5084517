"""Measurement invariance and modification indices, beside those of lavaan and semTools.

Run `python -m validation.invariance_in_lavaan`. It needs R with lavaan and semTools.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import facsem
from facsem.analysis import analyse, read_recipe
from facsem.language.keywords import model_commands
from facsem.measurement.design import read_design
from facsem.measurement.identification import STEPS, Identification
from facsem.measurement.scripts import InvarianceWriter
from facsem.measurement.statements import read_measurement

MODEL = "visual =~ x1 + x2 + x3\n textual =~ x4 + x5 + x6\n speed =~ x7 + x8 + x9"
RECODINGS = {"4": [0, 1, 2, 3], "3": [0, 1, 1, 2], "2": [0, 0, 1, 1]}
CONTROLS: dict[str, Any] = {"seed": 1, "jobs": 1, "progress": False}


def compare_indices(fit: facsem.Fit, path: Path) -> None:
    """Print how the indices agree. lavaan sets the scales otherwise, so not all are in both."""
    theirs, ours = pd.read_csv(path).fillna(""), fit.modification_indices()
    operators = theirs["op"].replace({"=~": "->", "~1": "~ 1"})
    theirs["parameter"] = (theirs["lhs"] + " " + operators + " " + theirs["rhs"]).str.strip()
    numbers = {name: k for k, name in enumerate(fit.groups, 1)}
    ours["group"] = ours["group"].map(numbers) if numbers else 1
    markers = ("visual -> x1", "textual -> x4", "speed -> x7", "trust -> trust1")
    both = ours[~ours["parameter"].isin(markers)].merge(theirs, on=["parameter", "group"])
    gaps, large = both["mi_x"] - both["mi_y"], both["mi_y"] > 4
    print(
        f"{path.stem}: {len(both)} indices, correlation {both['mi_x'].corr(both['mi_y']):.3f}; "
        f"the largest is {both['mi_x'][0]:.1f} against {both['mi_y'][0]:.1f}; those above 4 differ "
        f"by {(gaps / both['mi_y'])[large].abs().mean():.0%} on average"
    )


def ordinal_degrees_of_freedom(codes: list[int]) -> list[int | None]:
    data = pd.read_csv("examples/data/therapy.csv").replace(dict(enumerate(codes)))
    recipe, measurement = read_recipe([], data), read_measurement("f -> sad tired guilt sleep")
    design = read_design(recipe.dataset, measurement, recipe.script, ["pre", "post"], True)
    writers = (InvarianceWriter(x, Identification.of_step(design, x, set())) for x in STEPS)
    return [
        analyse(model_commands(x.script({})), data, {}).model.degrees_of_freedom for x in writers
    ]


def main(folder: Path) -> None:
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    scores = pd.read_csv(folder / "scores.csv")
    found = facsem.invariance(MODEL, scores, group="school(Pasteur)", **CONTROLS)
    ours = found.summary()[["df", "chi_square", "rmsea", "cfi"]]
    theirs = pd.read_csv(folder / "fit.csv").set_axis(ours.index)
    print(pd.concat({"facsem": ours, "lavaan": theirs}, axis="columns").round(3).to_string())
    compare_indices(facsem.cfa(MODEL, scores, **CONTROLS), folder / "one group.csv")
    compare_indices(found.fits["intercepts"], folder / "two groups.csv")
    model, data = "trust -> trust1:trust4", "examples/data/regions.csv"
    found = facsem.invariance(model, data, group="region", steps="intercepts", **CONTROLS)
    compare_indices(found.fits["intercepts"], folder / "three incomplete groups.csv")
    for count, df in pd.read_csv(folder / "ordinal.csv").items():
        own = ordinal_degrees_of_freedom(RECODINGS[str(count)])
        print(f"df with {count} categories: {own}; semTools has {df.tolist()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
