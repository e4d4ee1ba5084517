"""Pooled inferences after `facsem.impute` at its defaults, and how independent the imputations are.

Run `python -m validation.imputation_study [REPLICATIONS] [DESIGN ...]`. Values are missing at
random, more often where a complete variable is high. Each design gives the bias, in standard
errors, and the coverage of 95% intervals. It also gives the correlation between the estimates from
successive imputations of one chain, which is 0 if they are independent.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import facsem

SEED, IMPUTATIONS, CHAINS = 2026, 20, 4
POPULATION = 400_000  # units, from which the true values are computed
Estimate = tuple[float, float]  # and its variance


def factor_items(rng: np.random.Generator, rows: int, count: int) -> np.ndarray:
    """Standard normal variables that correlate 0.5."""
    return np.sqrt(0.5) * (rng.normal(size=(rows, 1)) + rng.normal(size=(rows, count)))


def continuous(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    return pd.DataFrame(factor_items(rng, rows, 4), columns=["w", "x", "y", "z"])


def mixed(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    w, y, u, b, n = factor_items(rng, rows, 5).T
    utilities = np.outer(n, [-0.5, 0, 0.5]) + rng.normal(size=(rows, 3))
    codes = {"u": np.digitize(u, [-1.2, -0.4, 0.4, 1.2]), "b": b > 0.5, "n": utilities.argmax(1)}
    return pd.DataFrame({"w": w, "y": y, **codes}, dtype=float)


def clustered(rng: np.random.Generator, clusters: int, size: int = 6) -> pd.DataFrame:
    between = factor_items(rng, clusters, 4).repeat(size, axis=0)
    w, x, y, b = (factor_items(rng, clusters * size, 4) + 0.5 * between).T
    ids = np.arange(clusters).repeat(size)
    return pd.DataFrame({"id": ids, "w": w, "x": x, "y": y, "b": 1.0 * (b > 0.3)})


def mean(values: pd.Series) -> Estimate:
    return values.mean(), values.var() / len(values)


def slope(outcome: pd.Series, *predictors: pd.Series) -> Estimate:
    """The first predictor's least-squares slope, with its HC1 variance."""
    design = np.column_stack([*predictors, np.ones(len(outcome))]).astype(float)
    weights = np.linalg.pinv(design)
    residuals = outcome.to_numpy() - design @ (slopes := weights @ outcome.to_numpy())
    return slopes[0], np.sum((weights[0] * residuals) ** 2) / (1 - len(slopes) / len(outcome))


def of_continuous(d: pd.DataFrame) -> dict[str, Estimate]:
    return {"mean of y": mean(d.y), "y on x": slope(d.y, d.x, d.z), "y on w": slope(d.y, d.w)}


def of_mixed(d: pd.DataFrame) -> dict[str, Estimate]:
    return {
        "mean of u": mean(d.u),
        "share of b": mean(d.b),
        "share of n = 2": mean(d.n == 2),
        "y on u": slope(d.y, d.u, d.b),
        "y on n = 2": slope(d.y, d.n == 2),
    }


def of_clustered(d: pd.DataFrame) -> dict[str, Estimate]:
    means = d.groupby("id").mean()
    within = d - means.loc[d.id].to_numpy() @ np.eye(4, 5, 1)
    estimate, variance = slope(within.y, within.x)
    return {
        "mean of y": mean(means.y),
        "share of b": mean(means.b),
        "y on x, within": (estimate, variance / (1 - len(means) / len(d))),
        "y on x, between": slope(means.y, means.x),
        "y on b, between": slope(means.y, means.b),
    }


class Design(NamedTuple):
    simulate: Callable[[np.random.Generator, int], pd.DataFrame]
    units: int
    analyse: Callable[[pd.DataFrame], dict[str, Estimate]]
    log_odds: float  # of a missing value, where w is 0
    keywords: dict[str, str]


DESIGNS = {
    "continuous": Design(continuous, 150, of_continuous, 0.0, {}),
    "mixed": Design(mixed, 200, of_mixed, -1.0, {"nominal": "n"}),
    "clustered": Design(clustered, 50, of_clustered, -1.0, {"clusterid": "id"}),
}


def replication(design: Design, seed: int) -> tuple[bool, pd.DataFrame]:
    """Whether the run converged, and a row for each estimate."""
    rng = np.random.default_rng([SEED, seed])
    whole = design.simulate(rng, design.units)
    chances = special.expit(design.log_odds + whole[["w"]].to_numpy())
    data = whole.mask((rng.random(whole.shape) < chances) & ~whole.columns.isin(["id", "w"]))
    fit = facsem.impute(data, IMPUTATIONS, **design.keywords, seed=seed, jobs=1, progress=False)
    analyses = [design.analyse(frame) for frame in fit.imputations]
    estimates, variances = np.moveaxis([[*each.values()] for each in analyses], 2, 0)
    table = facsem.pool(estimates, variances, df=design.units - 2).summary()
    # The imputations come from the chains in turn. In a random order, which independent ones are
    # in, the mean product of two standard scores is -1 / (m - 1).
    scores = (estimates - estimates.mean(axis=0)) / estimates.std(axis=0)
    products = (scores[CHAINS:] * scores[:-CHAINS]).mean(axis=0) + 1 / (IMPUTATIONS - 1)
    return fit.converged, table.assign(correlation=products).set_axis([*analyses[0]])


def performance(design: Design, tables: list[pd.DataFrame]) -> pd.DataFrame:
    population = design.simulate(np.random.default_rng(SEED), POPULATION)
    rows, count = {}, len(tables)
    for name, (truth, _) in design.analyse(population).items():
        own = pd.DataFrame([each.loc[name] for each in tables])
        rows[name] = {
            "fmi": own.fmi.mean(),
            "bias / SE": (own.estimate.mean() - truth) / own.estimate.std(),
            "coverage %": 100 * ((own.lower < truth) & (truth < own.upper)).mean(),
            "correlation": own.correlation.mean(),
            "its error": own.correlation.std() / np.sqrt(count),
        }
    return pd.DataFrame(rows).T


def main(replications: int, names: list[str]) -> bool:
    warnings.simplefilter("ignore", facsem.FacsemWarning)
    error, is_good = 100 * np.sqrt(0.95 * 0.05 / replications), True
    for name in names:
        found = [replication(DESIGNS[name], seed) for seed in range(replications)]
        table = performance(DESIGNS[name], [each for _, each in found])
        print(f"{name}: {sum(each for each, _ in found)} of {replications} runs converged")
        print(table.round(3).to_string(), flush=True)
        is_good &= (table["coverage %"] > 95 - 3 * error).all()
        is_good &= (table["correlation"] < 3 * table["its error"]).all()
    print(
        f"The Monte Carlo error of a coverage is {error:.1f} points, and of a bias "
        f"{replications**-0.5:.2f}."
    )
    return bool(is_good)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    sys.exit(0 if main(count, sys.argv[2:] or [*DESIGNS]) else 1)
