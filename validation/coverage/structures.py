"""Designs with a feedback loop, exploratory factors or cross-loadings."""

import numpy as np
import pandas as pd
from scipy import optimize

from validation.coverage.design import Key, Unit, design, fitting, normal_rows, slopes


@design(
    fitting("sleep ~ stress noise; stress ~ sleep workload; sleep ~~ stress;"),
    sizes=(100, 400),
    truth={
        **slopes("sleep", {"stress": -0.04, "noise": -0.06}),
        **slopes("stress", {"sleep": -3.0, "workload": 0.7}),
        ("sleep", "correlation", "stress"): -0.2,
        ("stress", "variance", ""): 8.0**2,
    },
    units={"sleep": Unit(60), "stress": Unit(0.01, -0.5), "noise": Unit(0.1, 100)},
)
def feedback(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Hours of sleep and a stress score lower each other. A tenth of each is missing."""
    noise, workload = normal_rows(rng, n, [10, 8], 0.2) + np.array([[45], [40]])
    outside = np.array([11.5 - 0.06 * noise, 42 + 0.7 * workload])
    outside += normal_rows(rng, n, [0.9, 8], -0.2)
    sleep, stress = np.linalg.solve([[1, 0.04], [3, 1]], outside)
    frame = pd.DataFrame({"sleep": sleep, "stress": stress}).mask(rng.random((n, 2)) < 0.1)
    return frame.assign(noise=noise, workload=workload)


CORRELATION = 0.35
ROOT = np.linalg.cholesky([[1, CORRELATION], [CORRELATION, 1]])
LOADINGS = np.array(
    [[0.75, 0.7, 0.6, 0.55, 0, 0.15, -0.1, 0], [0, -0.1, 0, 0.15, 0.75, 0.6, 0.7, 0.55]]
).T
MAIN = np.where(LOADINGS > 0.5, LOADINGS, 0)
SDS = np.array([15, 0.1, 4, 100, 1, 10, 250, 0.5])
UNITS = {"q1": Unit(0.01), "q2": Unit(100, 50), "q7": Unit(0.004, -4)}


def _items(rng: np.random.Generator, factors: np.ndarray, loadings: np.ndarray) -> pd.DataFrame:
    """Each item has its own unit, and 5% of its scores are missing."""
    rest = 1 - ((loadings @ ROOT) ** 2).sum(axis=1)
    scores = factors.T @ loadings.T + np.sqrt(rest) * rng.normal(size=(factors.shape[1], 8))
    frame = pd.DataFrame(SDS * (5 + scores), columns=[f"q{k}" for k in range(1, 9)])
    return frame.mask(rng.random(frame.shape) < 0.05)


def _truth(loadings: np.ndarray, correlation: float) -> dict[Key, float]:
    found = {(f"q{k + 1}", "standardized", "fg"[j]): x for (k, j), x in np.ndenumerate(loadings)}
    return {**found, ("f", "correlation", "g"): correlation}


def _geomin_truth() -> dict[Key, float]:
    """The population's own geomin solution, which is near the generating values."""

    def rotated(angles: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return slopes @ ROOT @ np.linalg.inv(np.column_stack([np.cos(angles), np.sin(angles)]))

    def geomin(angles: np.ndarray) -> float:
        return np.sqrt((rotated(angles, LOADINGS) ** 2 + 0.01).prod(axis=1)).sum()

    best = optimize.minimize(geomin, [0, np.arccos(CORRELATION)]).x
    on_factors = dict(zip("fg", rotated(best, np.array([3.0, -2.0])), strict=True))
    return _truth(rotated(best, LOADINGS), np.cos(best[1] - best[0])) | slopes("y", on_factors)


@design(
    fitting("f g -> q1:q8 | geomin; y ~ f g;", latent="f g"),
    sizes=(120, 400),
    truth=_geomin_truth(),
    units=UNITS,
)
def exploratory(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Two factors with four small cross-loadings predict an outcome."""
    factors = normal_rows(rng, n, [1, 1], CORRELATION)
    return _items(rng, factors, LOADINGS).assign(y=20 + [3, -2] @ factors + rng.normal(0, 6, n))


@design(
    fitting("f -> q1:q4; g -> q5:q8; f ~~ g; f g -> q1:q8 | normal(0, 0.01);", latent="f g"),
    sizes=(120, 400),
    truth={key: x for key, x in _truth(MAIN, CORRELATION).items() if x},
    units=UNITS,
)
def cross_loadings(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The same main loadings. Each data set has its own cross-loadings, as small as the prior says.

    Fixed ones would be pulled towards zero, which is what that prior is for.
    """
    loadings = np.where(MAIN, MAIN, rng.normal(0, 0.1, MAIN.shape).clip(-0.3, 0.3))
    return _items(rng, normal_rows(rng, n, [1, 1], CORRELATION), loadings)


DESIGNS = [feedback, exploratory, cross_loadings]
