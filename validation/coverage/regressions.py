"""Designs with one outcome and no clusters."""

import numpy as np
import pandas as pd

import facsem
from validation.coverage.design import (
    QUIET,
    Result,
    Unit,
    design,
    fitting,
    happens,
    normal_rows,
    slopes,
)


@design(
    fitting("harvest ~ rain heat rain*heat;"),
    sizes=(60, 300),
    truth={
        # The simulator's equation, multiplied out.
        **slopes("harvest", {"rain": 3 - 0.9 * 291, "heat": 200 - 0.9 * 640, "rain*heat": 0.9}),
        ("harvest", "variance", ""): 700**2,
    },
    units={"harvest": Unit(0.001), "rain": Unit(1 / 25.4, -20), "heat": Unit(1.8, -459.67)},
    origin_bound=r"harvest (coefficient (rain|heat)|standardized .*)",
)
def moderation(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Kilograms a hectare, on millimetres and kelvins. Good harvests lack more records."""
    rain, heat = normal_rows(rng, n, [110, 2], 0.3)
    gain = 3 * rain + 200 * heat + 0.9 * rain * heat + rng.normal(0, 700, n)
    lost = happens(rng, np.tile(gain / 1200 - 1.7, (2, 1)))
    data = pd.DataFrame({"rain": 640 + rain, "heat": 291 + heat}).mask(lost.T)
    return data.assign(harvest=7200 + gain)


@design(
    fitting("logit(owns) ~ income born urban;", ordinal="owns urban"),
    sizes=(120, 500),
    truth=slopes("owns", {"income": 4e-5, "born": -0.05, "urban": -0.6}),
    units={"income": Unit(0.001), "born": Unit(-1, 2025)},
    origin_bound=r"owns standardized born",  # its sign
)
def logit(rng: np.random.Generator, n: int) -> pd.DataFrame:
    income, born = normal_rows(rng, n, [16_000, 12], -0.2)
    urban = rng.integers(2, size=n)
    owns = happens(rng, 0.6 + 4e-5 * income - 0.05 * born - 0.6 * urban).astype(int)
    return pd.DataFrame(
        {"owns": owns, "income": 58_000 + income, "born": 1978 + born, "urban": urban}
    )


@design(
    fitting("cases ~ ozone pressure (ln(residents))@1;", count="cases"),
    sizes=(60, 300),
    truth={**slopes("cases", {"ozone": 30, "pressure": -0.02}), ("cases", "dispersion", ""): 0.4},
    units={"ozone": Unit(1000), "pressure": Unit(0.1, -100), "residents": Unit(0.001)},
)
def counts(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Negative binomial cases in districts, on parts per million and hectopascals."""
    ozone, pressure = normal_rows(rng, n, [0.01, 9], 0.3)
    residents = rng.uniform(5_000, 60_000, n).round()
    rates = 1.5e-4 * np.exp(30 * ozone - 0.02 * pressure) * rng.gamma(1 / 0.4, 0.4, n)
    return pd.DataFrame(
        {
            "cases": rng.poisson(rates * residents),
            "ozone": 0.045 + ozone,
            "pressure": 1013 + pressure,
            "residents": residents,
        }
    )


@design(
    fitting("travel ~ metres year;", nominal="travel"),
    sizes=(120, 500),
    truth={
        **slopes("travel.2", {"metres": 3e-4, "year": 0.08}),
        **slopes("travel.3", {"metres": 6e-4, "year": -0.05}),
    },
    units={"metres": Unit(1 / 1609), "year": Unit(1, -2015)},
)
def nominal(rng: np.random.Generator, n: int) -> pd.DataFrame:
    metres, year = rng.normal(0, 1500, n), rng.normal(0, 5, n)
    utilities = [0 * year, 0.2 + 3e-4 * metres + 0.08 * year, 6e-4 * metres - 0.05 * year]
    travel = 1 + np.argmax(utilities + rng.gumbel(size=(3, n)), axis=0)
    return pd.DataFrame({"travel": travel, "metres": 6000 + metres, "year": 2015 + year})


_PREDICTORS = ["height", "glucose", "smokes"]


def _least_squares(frame: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
    x = frame[_PREDICTORS].assign(intercept=1.0)
    inverse = np.linalg.pinv(x.to_numpy(float))
    estimates = pd.Series(inverse @ frame["grams"].to_numpy(), x.columns)
    variance = ((frame["grams"] - x @ estimates) ** 2).sum() / (len(x) - x.shape[1])
    return estimates, variance * inverse @ inverse.T


def _impute_and_pool(data: pd.DataFrame, seed: int) -> Result:
    fit = facsem.impute(data, seed=seed, **QUIET)
    estimates, covariances = zip(*map(_least_squares, fit.imputations), strict=True)
    pooled = facsem.pool(estimates, covariances, df=len(data) - len(_PREDICTORS) - 1).summary()
    table = pooled.assign(
        outcome="grams",
        kind="coefficient",
        term=estimates[0].index,
        median=pooled["estimate"],
        # The Monte Carlo variance of a pooled estimate is that between imputations, over m.
        ess_bulk=len(estimates) / pooled["fmi"],
    )
    return Result(table, bool(fit.converged))


@design(
    _impute_and_pool,
    sizes=(60, 300),
    truth=slopes("grams", {"height": 2200, "glucose": 12, "smokes": -220}),
    units={"grams": Unit(1 / 453.6), "height": Unit(100, -160), "glucose": Unit(1 / 18)},
)
def imputation(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Birth weights. The heavier the child, the more is unknown of the mother."""
    height, glucose, habit = normal_rows(rng, n, [0.07, 11, 1], 0.2)
    smokes = (habit > 0.4).astype(float)
    gain = 2200 * height + 12 * glucose - 220 * smokes + rng.normal(0, 400, n)
    lost = happens(rng, np.tile(gain / 600 - 1.5, (3, 1)))
    data = pd.DataFrame({"height": 1.65 + height, "glucose": 88 + glucose, "smokes": smokes})
    return data.mask(lost.T).assign(grams=3450 + gain)


DESIGNS = [moderation, logit, counts, nominal, imputation]
