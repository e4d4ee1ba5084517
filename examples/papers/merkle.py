"""Merkle, Winter and Fitzsimmons's example, on simulated data. See docs/papers/merkle.md."""

import argparse
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

import facsem

# Tables 2 and 3: each item's loading, and then its three thresholds.
ITEMS = ["comfort", "environment", "work", "future", "technology", "industry", "benefit"]
TRADITIONAL = [
    [0.60, 0.48, 0.33, 0.54, 0.50, 0.68, 0.46],
    [-2.61, -1.60, -1.45, -2.05, -1.88, -2.36, -1.78],
    [-1.54, -0.57, -0.45, -0.88, -0.66, -1.28, -0.55],
    [0.87, 0.50, 1.14, 0.79, 0.52, 0.27, 0.93],
]
INTEGER = [
    [1.18, 0.93, 0.64, 1.05, 0.97, 1.33, 0.90],
    [1.33, 1.50, 0.70, 1.47, 1.37, 2.08, 1.25],
    [2.40, 2.53, 1.70, 2.64, 2.59, 3.16, 2.47],
    [4.81, 3.60, 3.28, 4.31, 3.77, 4.70, 3.96],
]
COMMANDS = {"latent": "attitude", "ordinal": ITEMS}


def simulate(persons: int, rng: np.random.Generator) -> pd.DataFrame:
    loadings, *cuts = np.array(TRADITIONAL)
    responses = rng.normal(size=(persons, 1)) * loadings + rng.normal(size=(persons, len(ITEMS)))
    return pd.DataFrame(1 + sum(responses > cut for cut in cuts), columns=ITEMS)


def averaging_model(items: list[str], categories: int) -> str:
    """Write section 2's model: loadings of 1, and thresholds halfway between the answers."""
    cuts = " ".join(f"t{k}@{k + 0.5}" for k in range(1, categories))
    equations = " ".join(f"{each} ~ 1@0 attitude@1;" for each in items)
    return f"attitude ~ 1; {equations} {' '.join(items)} | {cuts};"


def scores_of_patterns(count: int, run: dict) -> pd.DataFrame:
    """Figure 1: how far the scores are from the averages, over all patterns of five answers."""
    items = [f"item{k}" for k in range(count)]
    patterns = np.array([*combinations_with_replacement(range(1, 6), count)])
    data = pd.DataFrame(np.vstack([patterns, patterns[:, ::-1]]), columns=items)
    # A wide distribution of the factor stands in for the paper's vague prior.
    script = averaging_model(items, 5).replace("attitude ~ 1;", "attitude ~ 1@3; attitude@10;")
    fit = facsem.fit(script, data, latent="attitude", ordinal=items, **run)
    gaps = (fit.latent_scores()["attitude"] - data.mean(axis=1)).abs()
    kinds = np.where(data.isin([1, 5]).any(axis=1), "some 1 or 5", "no extreme answer")
    return gaps.groupby(kinds).agg(["mean", "max"]).set_axis(["mean gap", "largest gap"], axis=1)


def beside_the_paper(fit: facsem.Fit) -> pd.DataFrame:
    rows = [("coefficient", "attitude"), *(("threshold", k) for k in "123")]
    keys, columns = [(item, *row) for row in rows for item in ITEMS], {}
    for name, scaling, paper in (
        ("traditional", "unit_variance", TRADITIONAL),
        ("integer", "integer", INTEGER),
    ):
        own = fit.rescale(scaling).summary().set_index(["outcome", "kind", "term"]).loc[keys]
        columns |= {name: own["median"], f"{name} sd": own["sd"], f"{name} paper": np.ravel(paper)}
    return pd.DataFrame(columns).droplevel("kind")


def study(quick: bool = False, data: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """Return the paper's tables. `quick` makes the runs too short for anything but a check."""
    data = simulate(392, np.random.default_rng(2015)) if data is None else data
    run = {"seed": 1, "jobs": 1, "progress": False}
    run |= {"chains": 1, "burn": 50, "iterations": 300} if quick else {}
    fit = facsem.fit(f"attitude -> {' '.join(ITEMS)};", data, scaling="integer", **COMMANDS, **run)
    estimates, summary = beside_the_paper(fit), fit.summary()
    is_loading = estimates.index.get_level_values("term") == "attitude"
    factor = summary.query("outcome == 'attitude' and kind in ('coefficient', 'variance')")
    scores = pd.DataFrame({"score": fit.latent_scores()["attitude"], "average": data.mean(axis=1)})
    tables = {
        "Figure 1": scores_of_patterns(4, run),
        "Table 2": estimates[is_loading].droplevel("term"),
        "Table 3": estimates[~is_loading],
        "The factor": factor.set_index("kind")[["median", "lower", "upper"]],
        "Figure 2": scores.describe().loc[["mean", "std", "min", "max"]],
    }
    tables["Figure 2"].loc["correlation"] = scores.corr().iloc[0, 1]
    if not quick:
        averaged = facsem.fit(averaging_model(ITEMS, 4), data, **COMMANDS, **run)
        fits = {"free": fit, "averaging": averaged}
        indices = {name: each.fit_indices()["estimate"] for name, each in fits.items()}
        tables["Section 7.1"] = pd.DataFrame(indices).T.join(facsem.compare(fits)[["loo"]])
    return tables


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pd.read_csv, help="a CSV file of the seven items, as 1 to 4")
    for title, table in study(**vars(parser.parse_args())).items():
        print(f"\n{title}\n{table.round(2).to_string()}")
