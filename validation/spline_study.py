"""Liu's first scenario for parallel bilinear splines: 200 persons, and knots with an SD of 0.3.

Run `python -m validation.spline_study [REPLICATIONS]`. The default of 100 takes about 35 minutes
of one core. The paper's figures are medians over all its conditions, half of which have 500
persons, and they count only its proper solutions.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import facsem
from facsem import templates

PERSONS, WAVES = 200, 10
PARTS = ("start", "before", "after", "knot")
MEANS = {"y": [98, 5, 2.6, 4.5], "z": [102, 5, 2.6, 4.5]}
SDS = np.array([5, 1, 1, 0.3] * 2)
CORRELATION = 0.3
# Tables 3 to 5 of the paper, full model: bias, RMSE, the largest RMSE, and coverage.
PAPER = {
    "mean y": [
        (0.004, 0.291, 0.371, 0.948),
        (-0.007, 0.064, 0.086, 0.947),
        (0.004, 0.061, 0.082, 0.948),
        (0.002, 0.039, 0.060, 0.950),
    ],
    "mean z": [
        (0.004, 0.291, 0.379, 0.949),
        (-0.003, 0.061, 0.080, 0.947),
        (0.005, 0.063, 0.085, 0.949),
        (-0.002, 0.051, 0.081, 0.953),
    ],
    "variance y": [
        (-0.173, 2.109, 2.727, 0.945),
        (0.017, 0.109, 0.163, 0.950),
        (0.009, 0.095, 0.132, 0.948),
        (-0.013, 0.052, 0.079, 0.977),
    ],
    "variance z": [
        (-0.160, 2.077, 2.680, 0.944),
        (0.007, 0.092, 0.129, 0.946),
        (0.012, 0.103, 0.159, 0.949),
        (0.015, 0.080, 0.131, 0.971),
    ],
    "covariance": [
        (-0.013, 1.538, 1.982, 0.948),
        (0.002, 0.073, 0.103, 0.949),
        (0.001, 0.071, 0.107, 0.952),
        (0.001, 0.035, 0.056, 0.968),
    ],
}


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    correlations = CORRELATION + (1 - CORRELATION) * np.eye(8)
    factors = rng.multivariate_normal(
        [*MEANS["y"], *MEANS["z"]], correlations * np.outer(SDS, SDS), PERSONS
    )
    times = np.arange(WAVES)[:, None] + rng.uniform(-0.25, 0.25, (WAVES, PERSONS))
    noise = rng.multivariate_normal([0, 0], correlations[:2, :2], times.shape).transpose(2, 0, 1)
    series = {"t": times}
    for name, (start, before, after, knot), own in zip(
        "yz", factors.T.reshape(2, 4, -1), noise, strict=True
    ):
        series[name] = (
            start + before * np.minimum(times, knot) + after * np.maximum(times - knot, 0) + own
        )
    return pd.DataFrame(
        {f"{name}{t}": x for name, rows in series.items() for t, x in enumerate(rows, 1)}
    )


def targets() -> Iterator[tuple[tuple[str, str], tuple[str, str, str], float]]:
    """Each one's row of the estimates table, and its true value."""
    for k, part in enumerate(PARTS):
        for name in "yz":
            yield (
                (f"mean {name}", part),
                (f"{name}_{part}", "coefficient", "intercept"),
                MEANS[name][k],
            )
            yield (f"variance {name}", part), (f"{name}_{part}", "variance", ""), SDS[k] ** 2
        yield (
            ("covariance", part),
            (f"y_{part}", "covariance", f"z_{part}"),
            CORRELATION * SDS[k] ** 2,
        )


def replicate(number: int) -> tuple[pd.DataFrame, bool, float, float]:
    warnings.simplefilter("ignore", facsem.FacsemWarning)
    data = simulate(np.random.default_rng([2021, number]))
    script = templates.spline(data, {"y": "y1:y10", "z": "z1:z10"}, times="t1:t10")
    fit = facsem.fit(script, data, seed=number, chains=2, iterations=6000, jobs=1, progress=False)
    table = fit.summary().set_index(["outcome", "kind", "term"])
    variances, correlations = (table.xs(kind, level="kind") for kind in ("variance", "correlation"))
    is_proper = (variances.lower > 0).all() and (correlations[["lower", "upper"]].abs() < 1).all(
        axis=None
    )
    rows = [
        (*name, table["median"][key] - truth, table.lower[key] < truth < table.upper[key])
        for name, key, truth in targets()
    ]
    found = pd.DataFrame(rows, columns=["parameter", "factor", "error", "covered"])
    return found, is_proper, table.rhat.max(), table.ess_bulk.min()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    tables, proper, rhats, sizes = zip(
        *get_reusable_executor().map(replicate, range(count)), strict=True
    )
    groups = pd.concat(tables).groupby(["parameter", "factor"])
    ours = pd.DataFrame(
        {
            "bias": groups.error.mean(),
            "rmse": groups.error.agg(lambda e: np.sqrt(np.mean(e**2))),
            "coverage": groups.covered.mean(),
        }
    )
    index = pd.MultiIndex.from_product([PAPER, PARTS])
    paper = pd.DataFrame(
        [row for rows in PAPER.values() for row in rows],
        index,
        ["bias", "rmse", "largest rmse", "coverage"],
    )
    print(
        pd.concat({"facsem": ours.reindex(index), "paper": paper}, axis="columns")
        .round(3)
        .to_string()
    )
    print(f"{count - sum(proper)} improper solutions in {count}.")
    print(
        f"Highest R-hat of a replication: median {np.median(rhats):.3f}, at most {max(rhats):.3f}."
    )
    print(f"Least ESS of a replication: median {np.median(sizes):.0f}, at least {min(sizes):.0f}.")
