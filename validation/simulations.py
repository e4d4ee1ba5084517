"""Simulated data for the benchmarks."""

import numpy as np
import pandas as pd
from numpy.random import Generator


def numbered(stem: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{stem}{k}": column for k, column in enumerate(values.T, start=1)}


def correlated(rng: Generator, rows: int, columns: int, correlation: float) -> np.ndarray:
    matrix = correlation + (1 - correlation) * np.eye(columns)
    return rng.multivariate_normal(np.zeros(columns), matrix, rows)


def _indicators(rng: Generator, factors: np.ndarray) -> np.ndarray:
    """Three for each factor."""
    common = np.kron(factors, [1, 0.8, 1.2])
    return 1 + common + rng.normal(0, 0.7, common.shape)


def _one_factor(rng: Generator, rows: int, items: int) -> np.ndarray:
    common = np.outer(rng.normal(size=rows), np.resize([1, 0.8, 1.2], items))
    return 1 + common + rng.normal(size=common.shape)


def _missing_at_random(rng: Generator, values: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """About a fifth, and more of them where the standard normal cause is high."""
    return np.where(cause + rng.normal(size=len(cause)) > 1.2, np.nan, values)


def regression(rng: Generator, rows: int = 1000) -> pd.DataFrame:
    x, m, z = correlated(rng, rows, 3, 0.3).T
    y = 1 + 0.5 * x + 0.3 * m + 0.3 * x * m + 0.2 * z + rng.normal(size=rows)
    x, m = (_missing_at_random(rng, each, z) for each in (x, m))
    return pd.DataFrame({"y": y, "x": x, "m": m, "z": z})


def cfa(rng: Generator, rows: int = 500) -> pd.DataFrame:
    return pd.DataFrame(numbered("item", _indicators(rng, correlated(rng, rows, 3, 0.4))))


def ordinal_cfa(rng: Generator, rows: int = 500, items: int = 6) -> pd.DataFrame:
    responses = _one_factor(rng, rows, items)
    return pd.DataFrame(numbered("item", 1 + np.digitize(responses, [0, 1, 2])))


def latent_interaction(rng: Generator, rows: int = 500) -> pd.DataFrame:
    factors = correlated(rng, rows, 2, 0.3)
    y = 1 + factors @ [0.5, 0.3] + 0.3 * factors.prod(axis=1) + rng.normal(size=rows)
    return pd.DataFrame({"y": y, **numbered("item", _indicators(rng, factors))})


def counts(rng: Generator, rows: int = 1000) -> pd.DataFrame:
    x, m, z = correlated(rng, rows, 3, 0.3).T
    y = rng.poisson(np.exp(0.8 + 0.4 * x + 0.2 * m - 0.3 * z) * rng.gamma(2, 0.5, rows))
    x, m = (_missing_at_random(rng, each, z) for each in (x, m))
    return pd.DataFrame({"y": y, "x": x, "m": m, "z": z})


def cross_lagged(rng: Generator, rows: int = 500) -> pd.DataFrame:
    within = [correlated(rng, rows, 2, 0.3)]
    for _ in range(3):
        within.append(within[-1] @ [[0.3, 0.2], [0.1, 0.4]] + correlated(rng, rows, 2, 0.3))
    x, y = (1 + np.array(within) + correlated(rng, rows, 2, 0.4)).T
    return pd.DataFrame({**numbered("x", x), **numbered("y", y)})


def dsem(rng: Generator, persons: int = 100, occasions: int = 50) -> pd.DataFrame:
    usual, carry, noise = rng.normal([1, 0.3, 0], [1, 0.15, 0.5], (persons, 3)).T
    departures = [np.zeros(persons)]
    for _ in range(2 * occasions):  # the first half lets the series forget its start
        departures.append(carry * departures[-1] + rng.normal(0, np.exp(noise / 2)))
    y = (usual + np.array(departures[-occasions:])).T
    person, time = 1 + np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"person": person, "time": time, "y": y.ravel()})


def incomplete_cfa(rng: Generator, rows: int = 500, items: int = 6) -> pd.DataFrame:
    """One factor. A tenth of the cells are missing, so long tests have few repeated patterns."""
    responses = _one_factor(rng, rows, items)
    responses[rng.random(responses.shape) < 0.1] = np.nan
    return pd.DataFrame(numbered("item", responses))


def random_slopes(rng: Generator, clusters: int = 200, size: int = 10) -> pd.DataFrame:
    cluster = np.repeat(np.arange(clusters), size)
    start, slope = ([1, 0.5] + correlated(rng, clusters, 2, 0.3) * [1, 0.5])[cluster].T
    x = rng.normal(size=len(cluster))
    y = _missing_at_random(rng, start + slope * x + rng.normal(size=len(x)), x)
    return pd.DataFrame({"cluster": cluster + 1, "x": x, "y": y})
