"""Bias and coverage of a regression with an interaction, whose predictors are missing at random.

Run `python -m validation.interaction_study [REPLICATIONS]`. It needs statsmodels, and R with mice.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.regression.linear_model import RegressionResults

import facsem

SEED, ROWS, IMPUTATIONS = 2026, 300, 20
TRUTH = pd.Series({"intercept": 0.0, "x": 0.4, "z": 0.4, "x:z": 0.4})
COLUMNS = ["estimate", "lower", "upper"]


def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each predictor is missing in about 28% of the rows: x where y is high, z where it is low."""
    x, z = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], ROWS).T
    y = design(x, z) @ TRUTH.to_numpy() + rng.normal(size=ROWS)
    whole = pd.DataFrame({"y": y, "x": x, "z": z})
    return whole, whole.assign(
        x=whole.x.mask(rng.random(ROWS) < special.expit(0.8 * y - 1.2)),
        z=whole.z.mask(rng.random(ROWS) < special.expit(-0.8 * y - 1.0)),
    )


def design(x: np.ndarray | pd.Series, z: np.ndarray | pd.Series) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x, z, x * z])


def regress(frame: pd.DataFrame) -> RegressionResults:
    return sm.OLS(frame.y.to_numpy(), design(frame.x, frame.z)).fit()


def by_least_squares(frame: pd.DataFrame) -> np.ndarray:
    fit = regress(frame)
    return np.column_stack([fit.params, fit.conf_int()])


def by_facsem(frame: pd.DataFrame, seed: int) -> np.ndarray:
    controls = {"chains": 2, "burn": 250, "iterations": 2000, "jobs": 1, "progress": False}
    fit = facsem.fit("y ~ x z x*z", frame, imputations=IMPUTATIONS, seed=seed, **controls)
    return facsem.pool(map(regress, fit.imputations)).summary()[COLUMNS].to_numpy()


def by_mice(frames: Sequence[pd.DataFrame]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        data, found = Path(folder, "data.csv"), Path(folder, "found.csv")
        pd.concat(dict(enumerate(frames)), names=["replication", "row"]).to_csv(data)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, data, found, str(SEED)], check=True)
        return pd.read_csv(found).to_numpy().reshape(len(frames), len(TRUTH), len(COLUMNS))


def performance(results: ArrayLike) -> pd.DataFrame:
    estimate, lower, upper = np.moveaxis(np.array(results), 2, 0)
    truth = TRUTH.to_numpy()
    table = {
        "bias": estimate.mean(axis=0) - truth,
        "its error": estimate.std(axis=0, ddof=1) / np.sqrt(len(estimate)),
        "coverage %": 100 * ((lower < truth) & (truth < upper)).mean(axis=0),
        "width": (upper - lower).mean(axis=0),
    }
    return pd.DataFrame(table, TRUTH.index)


def main(replications: int) -> bool:
    rng = np.random.default_rng(SEED)
    wholes, frames = zip(*(simulate(rng) for _ in range(replications)), strict=True)
    methods = {
        "before deletion": lambda: [by_least_squares(frame) for frame in wholes],
        "complete cases": lambda: [by_least_squares(frame.dropna()) for frame in frames],
        "mice, default": lambda: by_mice(frames),
        "facsem": lambda: [by_facsem(frame, seed) for seed, frame in enumerate(frames)],
    }
    gaps = pd.concat(frames).isna()
    print(
        f"{replications} replications of {ROWS} rows. Missing: x {gaps.x.mean():.0%}, "
        f"z {gaps.z.mean():.0%}; {1 - gaps.any(axis=1).mean():.0%} of the rows are complete."
    )
    tables = {}
    for name, method in methods.items():
        started = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", facsem.FacsemWarning)
            tables[name] = performance(method())
        short = sum("not converged" in str(each.message) for each in caught)
        note = f"; {short} runs fell short of the convergence rule, and are kept" * bool(short)
        print(f"{name}: {time.perf_counter() - started:.0f} s{note}", flush=True)
    print(pd.concat(tables).round(3).to_string())
    error = 100 * np.sqrt(0.95 * 0.05 / replications)
    print(f"The Monte Carlo error of a coverage near 95% is {error:.1f} points.")
    own = tables["facsem"]
    return own["coverage %"].between(93, 97).all() and (own.bias.abs() < 0.02).all()


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if sys.argv[1:] else 1000) else 1)
