"""Designs with factors or growth curves, in wide data."""

from functools import partial

import numpy as np
import pandas as pd

from facsem import templates
from validation.coverage.design import Key, Unit, design, fitting, normal_rows


def _indicators(rng: np.random.Generator, factor: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """A column for each loading. With a factor of variance 1, theirs are 1 too."""
    noise = rng.normal(size=(factor.size, loadings.size))
    return np.outer(factor, loadings) + np.sqrt(1 - loadings**2) * noise


def _columns(stem: str, values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"{stem}{k + 1}" for k in range(values.shape[1])])


def _standardized(stem: str, factor: str, loadings: np.ndarray) -> dict[Key, float]:
    return {(f"{stem}{k}", "standardized", factor): x for k, x in enumerate(loadings, 1)}


TEST_LOADINGS = np.array([0.55, 0.8, 0.7, 0.6, 0.75, 0.5, 0.65, 0.7])
TEST_MEANS = np.array([0.62, 500, 100, 21, 1450, 3.1, 50, 0.08])
TEST_SDS = np.array([0.09, 110, 15, 5, 240, 0.5, 10, 0.01])


@design(
    fitting("ability -> test1:test8;", latent="ability"),
    sizes=(70, 300),
    truth={
        **_standardized("test", "ability", TEST_LOADINGS),
        ("test2", "coefficient", "ability"): (0.8 * 110) / (0.55 * 0.09),
        ("ability", "variance", ""): (0.55 * 0.09) ** 2,
        ("test5", "variance", ""): (1 - 0.75**2) * 240**2,
    },
    units={"test1": Unit(100), "test2": Unit(1 / 110, -4.5), "test8": Unit(1000, 5000)},
)
def factor(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Each test has its own unit, the marker is a proportion, and 5% of scores are missing."""
    scores = TEST_MEANS + TEST_SDS * _indicators(rng, rng.normal(size=n), TEST_LOADINGS)
    return _columns("test", scores).mask(rng.random(scores.shape) < 0.05)


DOMAIN_LOADINGS, TASK_LOADINGS = np.array([0.8, 0.7, 0.6]), np.array([0.75, 0.8, 0.65])


@design(
    fitting("f1 -> a1:a3; f2 -> b1:b3; f3 -> c1:c3; general -> f1:f3;", latent="f1:f3 general"),
    sizes=(120, 400),
    truth={
        ("f2", "standardized", "general"): DOMAIN_LOADINGS[1],
        ("f3", "standardized", "general"): DOMAIN_LOADINGS[2],
        **_standardized("a", "f1", TASK_LOADINGS),
        **_standardized("c", "f3", TASK_LOADINGS),
    },
    units={"a1": Unit(0.001), "b1": Unit(1 / 15, -6), "c2": Unit(100)},
)
def second_order(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Milliseconds, IQ points and proportions."""
    domains = _indicators(rng, rng.normal(size=n), DOMAIN_LOADINGS).T
    scales = {"a": (620, 80), "b": (100, 15), "c": (0.7, 0.08)}
    tasks = [
        _columns(stem, mean + sd * _indicators(rng, domain, TASK_LOADINGS))
        for domain, (stem, (mean, sd)) in zip(domains, scales.items(), strict=True)
    ]
    return pd.concat(tasks, axis=1)


ITEM_LOADINGS = np.array([0.7, 0.8, 0.55, 0.65, 0.75])


@design(
    fitting("worry -> item1:item5; worry ~ debt;", latent="worry", ordinal="item1:item5"),
    sizes=(100, 300),
    truth={**_standardized("item", "worry", ITEM_LOADINGS), ("worry", "standardized", "debt"): 0.4},
    units={"debt": Unit(1e-4, -3), "item1": Unit(10), "item3": Unit(1, -1)},
)
def ordinal_factor(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Four categories, some of them lopsided, and a predictor in dollars."""
    debt, worry = normal_rows(rng, n, [9000, 1], 0.4)
    responses = _indicators(rng, worry, ITEM_LOADINGS) + np.linspace(-0.5, 0.3, 5)
    items = _columns("item", 1 + np.searchsorted([-0.7, 0.1, 0.9], responses))
    return items.assign(debt=32_000 + debt)


@design(
    fitting(partial(templates.growth, series="y1:y5", ordinal=True)),
    sizes=(120, 400),
    truth={
        ("y_slope", "coefficient", "intercept"): 0.25,
        ("y_start", "variance", ""): 1.0,
        ("y_slope", "variance", ""): 0.3**2,
        ("y_start", "correlation", "y_slope"): -0.2,
        ("y1", "threshold", "1"): 0.5,
    },
    units={f"y{wave}": Unit(1, 1) for wave in range(1, 6)},
)
def binary_growth(rng: np.random.Generator, n: int) -> pd.DataFrame:
    start, slope = normal_rows(rng, n, [1, 0.3], -0.2)
    responses = start[:, None] + np.outer(0.25 + slope, range(5)) + rng.normal(size=(n, 5))
    return _columns("y", (responses > 0.5).astype(int))


@design(
    fitting(partial(templates.growth, series="grip1:grip4", times="age1:age4")),
    sizes=(50, 250),
    truth={
        ("grip_slope", "coefficient", "intercept"): -0.6,
        ("grip_slope", "variance", ""): 0.4**2,
        # The start is the line's value at the age of 0.
        ("grip_start", "coefficient", "intercept"): 33 + 70 * 0.6,
        ("grip_start", "variance", ""): 6**2 + (70 * 0.4) ** 2,
        ("grip2", "variance", ""): 2**2,
    },
    units={
        **{f"age{wave}": Unit(12, -840) for wave in range(1, 5)},
        **{f"grip{wave}": Unit(9.81) for wave in range(1, 5)},
    },
    origin_bound=r".*(grip_start| standardized).*",
    factors={
        ("grip_slope", "coefficient", "intercept"): 9.81 / 12,
        ("grip_slope", "variance", ""): (9.81 / 12) ** 2,
    },
)
def growth_on_ages(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Kilograms at each person's own ages, which are near 70."""
    ages = rng.uniform(60, 68, (n, 1)) + 4 * np.arange(4) + rng.uniform(-0.5, 0.5, (n, 4))
    at_70, slope = normal_rows(rng, n, [6, 0.4], 0)[:, :, None]
    grip = 33 + at_70 + (slope - 0.6) * (ages - 70) + rng.normal(0, 2, (n, 4))
    return _columns("grip", grip).join(_columns("age", ages))


DESIGNS = [factor, second_order, ordinal_factor, binary_growth, growth_on_ages]
