"""Fits of every kind that a file can hold.

Run this when the format version goes up: it adds that version's files to `tests/saved`. The files
of a released version are never written again.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from helpers import quick, survey

import facsem
from facsem.results.archive.container import FORMAT_VERSION

FOLDER = Path(__file__).with_name("saved")
ITEMS = {f"v{j}": lambda d, j=j: np.sign((d[f"v{j}"] - j).round()) for j in (1, 2, 3)}
DATA = survey(120, missing=0.1).assign(id=np.arange(120) // 8, t=np.arange(120) % 8, **ITEMS)
MODELS = {
    "conjugate": (
        "y ~ x@b g d; PARAMETERS: c = b / y.totalvar; WALDTEST: c = 0;",
        {"nominal": "g", "ordinal": "d", "center": "x g"},
    ),
    "ordinal factor": (
        "f -> v1:v3; y ~ f x f*x;",
        {"latent": "f", "ordinal": "v1:v3", "scaling": "integer", "options": "savelatent"},
    ),
    "correlated responses": ("v1 ~~ v2; v1 v2 ~ w;", {"ordinal": "v1 v2"}),
    "counts and logits": (
        "f -> x m y; o ~ f; logit(d) ~ f o;",
        {"latent": "f", "count": "o", "ordinal": "d"},
    ),
    "dynamic": ("y ~ y.lag x | y.lag; var(y) ~ w;", {"clusterid": "id", "timeid": "t"}),
    "knot": ("y ~ (max(w - k, 0)); x ~ k@1; k@1;", {"latent": "k"}),
    "fallback": ("y ~ x;", {"sampler": "metropolis"}),
    "groups": ("y ~ x;", {"bygroup": "half", "transform": "half = id > 6"}),
}


def fitted(name, **keywords):
    text, commands = MODELS[name]
    return quick(text, DATA, **{"imputations": 3} | commands | keywords)


def contents(fit):
    """The tables that a later version must find in the file."""
    return {
        "estimates": fit.summary().drop(columns=["ess_bulk", "ess_tail", "rhat"]),
        "scores": fit.latent_scores().reset_index(),
        "imputation": fit.imputations[0],
    }


def _write_files():
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    fits = {name: fitted(name, iterations=16, imputations=1) for name in MODELS}
    fits["rescaled"] = fits["ordinal factor"].rescale("unit_variance")
    fits["no script"] = facsem.impute(DATA[["x", "d", "o"]], 1, seed=1, iterations=16, burn=20)
    for name, fit in fits.items():
        path = folder / f"{name.replace(' ', '_')}.nc"
        fit.save(path)
        pd.Series(
            {key: table.to_json(orient="split") for key, table in contents(fit).items()}
        ).to_json(path.with_suffix(".json.gz"))


if __name__ == "__main__":
    _write_files()
