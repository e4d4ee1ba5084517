"""R reads facsem's exports, and must come to the same pooled tables and D1 tests as `facsem.pool`.

Run `python -m validation.pooling_in_mice`. It needs statsmodels, and R with mice and mitml.
"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import facsem

TOLERANCE = 1e-8  # relative
LOGISTIC_TOLERANCE = 1e-6  # each program stops its iterations by its own rule
SITES = ["north", "east", "süd"]  # not in alphabetical order, so that R must restore it
TESTED = [f"site[T.{each}]" for each in SITES[1:]]


def simulate(rng: np.random.Generator, rows: int = 200) -> pd.DataFrame:
    age, site = rng.normal(45, 12, rows), rng.integers(3, size=rows)
    smoker = rng.random(rows) < 0.3
    score = 0.05 * age + 0.4 * (site == 1) - 0.6 * smoker + rng.normal(size=rows)
    frame = pd.DataFrame(
        {
            "score": score,
            "age": age,
            "site": pd.Categorical.from_codes(site, SITES),
            "smoker": pd.array(smoker),
            "passed": (score + rng.logistic(size=rows) > 2).astype(float),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.15).assign(
        **{"case id": [f"P{k:03}" for k in range(rows)], "seen on": pd.Timestamp("2024-03-01")}
    )


def in_python(imputations: Sequence[pd.DataFrame]) -> dict[str, pd.DataFrame]:
    frames = [frame.astype({"smoker": bool}) for frame in imputations]
    linear = [smf.ols("score ~ site + smoker + age", frame).fit() for frame in frames]
    logistic = [smf.logit("passed ~ site + score", frame).fit(disp=0) for frame in frames]
    large = facsem.pool(linear, df=math.inf)
    return {
        "mice_linear": facsem.pool(linear).summary(),
        "mice_logistic": facsem.pool(logistic).summary(),
        "mice_d1": facsem.pool(linear).wald_test(TESTED).to_frame().T,
        "mitml_linear": large.summary(),
        "mitml_d1": large.wald_test(TESTED).to_frame().T,
    }


def main() -> bool:
    data = simulate(np.random.default_rng(1))
    imputations = facsem.impute(data, m=20, seed=1, jobs=1, progress=False).imputations
    agree = True
    with tempfile.TemporaryDirectory() as folder:
        for reader in ("mice", "mitml"):
            imputations.export(Path(folder, f"{reader}.csv"), reader)
        script = Path(__file__).resolve().with_suffix(".R")
        subprocess.run(["Rscript", script], cwd=folder, check=True)
        for name, ours in in_python(imputations).items():
            theirs = pd.read_csv(Path(folder, f"{name}.csv"))
            gap = np.abs(ours[theirs.columns].to_numpy() / theirs.to_numpy() - 1).max()
            agree &= gap < (LOGISTIC_TOLERANCE if "logistic" in name else TOLERANCE)
            print(f"\n{name}: {theirs.size} figures, largest relative difference {gap:.1e}")
            print(ours.round(4).to_string())
    print("\nThey agree." if agree else "\nThey DIFFER.")
    return agree


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
