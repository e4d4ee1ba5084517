"""Designs with several groups that share some parameters."""

import numpy as np
import pandas as pd

from validation.coverage.design import Unit, design, fitting, slopes

LOADINGS, MEANS = np.array([1, 0.12, 6, 0.8]), np.array([100, 12, 500, 50])
RESIDUAL_SDS = np.array([10, 1.5, 70, 7])


@design(
    fitting("f -> test1:test4;", latent="f", group="school", equal="loadings intercepts"),
    sizes=(120, 400),
    truth={
        **slopes("f [b]", {"intercept": 6}),
        **slopes("test3", {"f": LOADINGS[2]}),
        ("f", "variance", ""): 12**2,
        ("f [b]", "variance", ""): 15**2,
        ("test2 [b]", "variance", ""): RESIDUAL_SDS[1] ** 2,
    },
    units={"test1": Unit(0.01, -1), "test3": Unit(1 / 100, -5)},
)
def two_groups(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Four invariant tests. A quarter of the pupils are in a school whose factor differs."""
    is_second = np.arange(n) % 4 == 3
    factor = np.where(is_second, rng.normal(6, 15, n), rng.normal(0, 12, n))
    scores = MEANS + np.outer(factor, LOADINGS) + rng.normal(0, RESIDUAL_SDS, (n, 4))
    frame = pd.DataFrame(scores, columns=[f"test{k}" for k in (1, 2, 3, 4)])
    return frame.assign(school=np.where(is_second, "b", "a"))


@design(
    fitting("weight ~ feed;", group="farm", equal="slopes residuals"),
    sizes=(6, 18),
    truth={
        **slopes("weight", {"feed": 0.04}),
        **slopes("weight [farm 1]", {"intercept": 32}),
        ("weight", "variance", ""): 5**2,
    },
    units={"weight": Unit(1000), "feed": Unit(0.001, -1)},
)
def small_groups(rng: np.random.Generator, farms: int) -> pd.DataFrame:
    """Two, four or six lambs on each farm, which has an intercept of its own."""
    farm = np.repeat(np.arange(farms), 2 + 2 * (np.arange(farms) % 3))
    feed = rng.normal(900, 150, farm.size)
    weight = 30 + 2 * (farm % 5) + 0.04 * feed + rng.normal(0, 5, farm.size)
    return pd.DataFrame({"farm": [f"farm {k}" for k in farm], "feed": feed, "weight": weight})


DESIGNS = [two_groups, small_groups]
