"""The two examples of Bollen and Curran (2004). See docs/papers/bollen-curran.md."""

import numpy as np
import pandas as pd

import facsem
from facsem import templates

# Table 1: Rogosa and Willett's (1985) data, which a latent trajectory generated.
SIMPLEX = facsem.Moments(
    """
    .619
    .453 .595
    .438 .438 .587
    .422 .430 .438 .595
    .406 .422 .438 .453 .619
    """,
    n=500,
    names="y1:y5",
)
# Tables 4 and 5.
LAGS, RESIDUALS = [0.15, 0.27, 0.33, 0.40], [1.45, 1.36, 1.42, 1.45]
EFFECTS = {"male": [0.203, 0.202, -0.013], "minority": [-0.780, -0.677, -0.011]}
# Of the first wave, the start and the slope. The paper prints only the last two variances. The
# other covariances are chosen to give its R2, and the means freely.
MEANS = [4.8, 4.3, -0.25]
COVARIANCES = [[3.2, 1.207, -0.024], [1.207, 1.79, -0.165], [-0.024, -0.165, 0.033]]


def simulate_income(persons: int, rng: np.random.Generator) -> pd.DataFrame:
    shares, effects = np.array([0.48, 0.28]), np.array([*EFFECTS.values()])
    covariates = 1 * (rng.random((persons, 2)) < shares)
    unexplained = COVARIANCES - effects.T @ np.diag(shares * (1 - shares)) @ effects
    given = rng.multivariate_normal(MEANS, unexplained, persons, method="cholesky")
    wave, start, slope = (given + (covariates - shares) @ effects).T
    data = pd.DataFrame(covariates, columns=[*EFFECTS]).assign(income1=wave)
    for t, (lag, variance) in enumerate(zip(LAGS, RESIDUALS, strict=True), 1):
        wave = start + t * slope + lag * wave + rng.normal(0, np.sqrt(variance), persons)
        data[f"income{t + 1}"] = wave
    return data


def lags_and_variances(fit: facsem.Fit) -> pd.DataFrame:
    table = fit.summary().set_index(["kind", "outcome", "term"])
    rows = table.query("kind in ('coefficient', 'variance') and term != 'intercept' and sd > 0")
    return rows[["median", "sd"]].sort_index()


def study(quick: bool = False) -> dict[str, pd.DataFrame]:
    """Return the paper's tables. `quick` makes the runs too short for anything but a check."""
    run = {"seed": 1, "jobs": 1, "progress": False}
    run |= {"chains": 1, "burn": 50, "iterations": 150} if quick else {}
    tables = {"Rogosa and Willett": templates.compare_alt(SIMPLEX, "y1:y5", **run)}
    income = simulate_income(3912, np.random.default_rng(2004))
    if not quick:
        simplex = facsem.fit(templates.alt(SIMPLEX, "y1:y5"), SIMPLEX, **run)
        tables["Table 2"] = lags_and_variances(simplex)
        tables["Table 3"] = templates.compare_alt(income, "income1:income5", **run)
        plain = facsem.fit(templates.alt(income, "income1:income5"), income, **run)
        tables["Table 4"] = lags_and_variances(plain)
        script = templates.alt(income, "income1:income5", group="male")
        tables["By sex"] = facsem.fit(script, income, **run).wald_tests()
    script = templates.alt(income, "income1:income5", covariates=[*EFFECTS])
    conditional = lags_and_variances(facsem.fit(script, income, **run))
    return tables | {"Table 5": conditional[conditional.index.isin(EFFECTS, "term")]}


if __name__ == "__main__":
    for title, table in study().items():
        print(f"\n{title}\n{table.round(3).to_string()}")
