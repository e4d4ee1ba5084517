"""The posterior predictive p, chi-square and residual correlations of true factor models.

Run `python -m validation.predictive_p [REPLICATIONS] [DESIGN ...]`. Over many data sets, p should
average about 0.5, and the residual correlations about 0.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import facsem

LOADING = 0.7
THRESHOLDS = {2: [0.3], 5: [-1.2, -0.4, 0.4, 1.2]}


class Design(NamedTuple):
    rows: int
    items: int
    categories: int = 0  # 0 if continuous
    missing: float = 0.0
    by_first_item: bool = False  # values are missing only where the first item is above its mean
    predictors: int = 0  # of the factor; they are incomplete too


DESIGNS = {
    "complete": Design(100, 12),
    "incomplete": Design(100, 12, missing=0.25),
    "incomplete-20": Design(100, 20, missing=0.08),
    "selected": Design(150, 9, missing=0.25, by_first_item=True),
    "predictors": Design(150, 4, missing=0.2, predictors=4),
    "ordinal": Design(200, 6, 5),
    "ordinal-incomplete": Design(150, 8, 5, missing=0.2),
    "ordinal-predictors": Design(200, 4, 5, missing=0.2, predictors=4),
    "binary-incomplete": Design(200, 10, 2, missing=0.15),
    "binary-20": Design(200, 20, 2),
}


def simulate(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.normal(size=(design.rows, design.predictors)) + 0.6 * rng.normal(size=(design.rows, 1))
    factor = 0.3 * x.sum(axis=1) + rng.normal(size=design.rows)
    y = LOADING * factor[:, None] + np.sqrt(1 - LOADING**2) * rng.normal(
        size=(design.rows, design.items)
    )
    chances = np.full((design.rows, design.items + design.predictors), design.missing)
    if design.by_first_item:
        chances *= 2 * (y[:, :1] > 0)
        chances[:, 0] = 0
    if design.categories:
        y = np.searchsorted(THRESHOLDS[design.categories], y)
    data = pd.concat([pd.DataFrame(y).add_prefix("y"), pd.DataFrame(x).add_prefix("x")], axis=1)
    return data.mask(rng.random(data.shape) < chances)


def replication(design: Design, seed: int) -> dict[str, float]:
    items = f"y0:y{design.items - 1}"
    script = f"f -> {items};" + f"f ~ x0:x{design.predictors - 1};" * bool(design.predictors)
    fit = facsem.fit(
        script,
        simulate(design, np.random.default_rng(seed)),
        latent="f",
        ordinal=items if design.categories else None,
        seed=seed,
        chains=2,
        burn=150,
        iterations=600,
        jobs=1,
        progress=False,
    )
    found = fit.fit_indices().estimate
    residuals = fit.residual_correlations().to_numpy()[np.tril_indices(design.items, -1)]
    return {**found[["ppp", "chi_square", "df"]], "residual": residuals.mean()}


def main() -> None:
    warnings.simplefilter("ignore", facsem.FacsemWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    for name in sys.argv[2:] or DESIGNS:
        found = []
        for seed in range(1, count + 1):
            try:
                found.append(replication(DESIGNS[name], seed))
            except facsem.FacsemError as reason:
                print(f"{name}, seed {seed}: {reason}")
        table = pd.DataFrame(found)
        mean = table.mean()
        print(
            f"{name}: {len(table)} data sets; p {mean.ppp:.2f} (SE {table.ppp.sem():.2f}), "
            f"below 0.05 in {(table.ppp < 0.05).sum()}; chi-square {mean.chi_square:.1f} on "
            f"{mean.df:.0f} df; residual correlation {mean.residual:+.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
