"""The application of Liu (2022), on simulated data. See docs/papers/liu.md."""

import argparse

import numpy as np
import pandas as pd

import facsem
from facsem import templates

SERIES = {"read": "read1:read9", "math": "math1:math9"}
PARTS = ("start", "before", "after", "knot")
# Table 7, in months since the age of five. Covariances that it does not print are taken as 0.
MEANS = {"read": [42.188, 2.052, 0.687, 33.96], "math": [26.471, 1.794, 0.743, 39.68]}
VARIANCES = {"read": [165.874, 0.208, 0.020, 9.113], "math": [103.471, 0.089, 0.030, 16.888]}
COVARIANCES = [98.659, 0.087, 0.008, 5.876]
RESIDUALS = [[43.19, 6.91], [6.91, 32.07]]  # Table 6
# Autumn and spring of three school years, and then three more springs.
MONTHS = np.array([7, 13, 19, 25, 31, 37, 49, 61, 73])


def simulate(children: int, rng: np.random.Generator) -> pd.DataFrame:
    across = np.diag(COVARIANCES)
    spread = np.block([[np.diag(VARIANCES["read"]), across], [across, np.diag(VARIANCES["math"])]])
    centre = MEANS["read"] + MEANS["math"]
    factors = rng.multivariate_normal(centre, spread, children, method="cholesky")
    ages = MONTHS[:, None] + rng.uniform(-6, 6, children) + rng.uniform(-1, 1, (9, children))
    noise = rng.multivariate_normal([0, 0], RESIDUALS, ages.shape, method="cholesky")
    columns = {"age": ages}
    for k, name in enumerate(SERIES):
        start, before, after, knot = factors.T[4 * k : 4 * k + 4]
        curve = start + before * np.minimum(ages, knot) + after * np.maximum(ages - knot, 0)
        columns[name] = curve + noise[..., k]
    return pd.DataFrame(
        {f"{name}{t}": x for name, rows in columns.items() for t, x in enumerate(rows, 1)}
    )


def beside_the_paper(fit: facsem.Fit) -> pd.DataFrame:
    paper = {}
    for k, part in enumerate(PARTS):
        for name in SERIES:
            paper[f"{name}_{part}", "coefficient", "intercept"] = MEANS[name][k]
            paper[f"{name}_{part}", "variance", ""] = VARIANCES[name][k]
        paper[f"read_{part}", "covariance", f"math_{part}"] = COVARIANCES[k]
    table = fit.summary().set_index(["outcome", "kind", "term"])
    return table.loc[[*paper], ["median", "lower", "upper", "rhat"]].assign(paper=[*paper.values()])


def study(
    quick: bool = False, iterations: int | None = None, curves: list[str] | None = None
) -> dict[str, pd.DataFrame]:
    """Return Tables 6 and 7. `quick` gives the first alone, for one series and in short runs."""
    data = simulate(100 if quick else 400, np.random.default_rng(2022))
    run = {"seed": 1, "jobs": 1, "progress": False, "iterations": iterations}
    run |= {"chains": 2} if iterations else {}
    run |= {"chains": 1, "burn": 20, "iterations": 100} if quick else {}
    series, chosen = SERIES["read"] if quick else SERIES, {"curves": curves} if curves else {}
    tables = {"Table 6": templates.compare_curves(data, series, times="age1:age9", **chosen, **run)}
    if not quick:
        fit = facsem.fit(templates.spline(data, SERIES, times="age1:age9"), data, **run)
        tables["Table 7"] = beside_the_paper(fit)
    return tables


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, help="by default, until the chains converge")
    parser.add_argument("--curves", nargs="+", help="by default, all five")
    for title, table in study(**vars(parser.parse_args())).items():
        print(f"\n{title}\n{table.round(3).to_string()}")
