"""Designs with clusters or diaries, in long data. Their sizes count clusters."""

from functools import partial

import numpy as np
import pandas as pd

from facsem import templates
from validation.coverage.design import Unit, design, fitting, normal_rows, slopes

LEAD_IN = 60  # unrecorded days, after which a series has forgotten its start


def _long(**columns: np.ndarray) -> pd.DataFrame:
    """From arrays with a row for each cluster."""
    cluster, day = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame({"id": cluster + 1, "day": day + 1, **flat})


def _carried(carry: np.ndarray | float, shocks: np.ndarray) -> np.ndarray:
    """First-order autoregressions along the rows of `shocks`, without their lead-in."""
    series = shocks.copy()
    for day in range(1, series.shape[1]):
        series[:, day] += carry * series[:, day - 1]
    return series[:, LEAD_IN:]


@design(
    fitting("price ~ area | area;", clusterid="id"),
    sizes=(15, 60),
    truth={
        ("price", "coefficient", "area"): 2100,
        ("price", "variance", ""): 25_000**2,
        ("price", "random_variance", "area[id]"): 600**2,
        ("price", "random_variance", "intercept[id]"): 40_000**2 + (120 * 600) ** 2,
    },
    units={"price": Unit(0.001), "area": Unit(10.76, -1290)},
    origin_bound=r"price (random_correlation |icc |r2 level-2).*",
    factors={("price", "random_variance", "area[id]"): (0.001 / 10.76) ** 2},
)
def random_slopes(rng: np.random.Generator, towns: int) -> pd.DataFrame:
    """Ten houses in each town. Their areas, near 120 square metres, are not centred."""
    area = rng.normal(0, 20, (towns, 10)) + rng.normal(0, 8, (towns, 1))
    level, slope = normal_rows(rng, towns, [40_000, 600], 0)[:, :, None]
    price = 310_000 + level + (2100 + slope) * area + rng.normal(0, 25_000, area.shape)
    return _long(price=price, area=120 + area)


@design(
    fitting("stay ~ sodium;", clusterid="id"),
    sizes=(3, 6),
    truth={
        **slopes("stay", {"intercept": 96 + 2.5 * 139, "sodium": -2.5}),
        ("stay", "variance", ""): 24**2,
        ("stay", "random_variance", "intercept[id]"): 12**2,
    },
    units={"stay": Unit(1 / 24), "sodium": Unit(2.3, -320)},
    factors={("stay", "random_variance", "intercept[id]"): 1 / 24**2},
)
def few_clusters(rng: np.random.Generator, hospitals: int) -> pd.DataFrame:
    """Hours in hospital, for 25 patients of each."""
    sodium = rng.normal(0, 3, (hospitals, 25))
    stay = 96 - 2.5 * sodium + rng.normal(0, 12, (hospitals, 1)) + rng.normal(0, 24, sodium.shape)
    return _long(stay=stay, sodium=139 + sodium)


@design(
    fitting("latency ~ volume letters | volume[id];", clusterid="id word"),
    sizes=(15, 50),
    truth={
        **slopes("latency", {"volume": -3, "letters": 12}),
        ("latency", "variance", ""): 60**2,
        ("latency", "random_variance", "volume[id]"): 2**2,
        ("latency", "random_variance", "intercept[word]"): 35**2,
    },
    units={"latency": Unit(0.001), "volume": Unit(0.1, -6), "letters": Unit(1, -6)},
    origin_bound=r"latency (random_correlation |icc |r2 id ).*",
    factors={
        ("latency", "random_variance", "volume[id]"): 0.01**2,
        ("latency", "random_variance", "intercept[word]"): 0.001**2,
    },
)
def crossed(rng: np.random.Generator, listeners: int) -> pd.DataFrame:
    """Each listener hears the same twelve words. A tenth of the volumes, near 60 dB, are lost."""
    letters = rng.integers(3, 11, 12) + np.zeros((listeners, 1))
    volume = rng.normal(0, 6, letters.shape) + rng.normal(0, 4, (listeners, 1))
    volume += rng.normal(0, 6, 12)
    level, slope = normal_rows(rng, listeners, [50, 2], 0)[:, :, None]
    mean = 550 + level + rng.normal(0, 35, 12) + (slope - 3) * volume + 12 * letters
    volume = np.where(rng.random(volume.shape) < 0.1, np.nan, 60 + volume)
    frame = _long(latency=rng.normal(mean, 60), volume=volume, letters=letters)
    return frame.rename(columns={"day": "word"})


@design(
    fitting(
        "steps ~ 1@usual (steps.lag - usual); usual ~ 1;",
        clusterid="id",
        timeid="day",
        latent="id = usual",
    ),
    sizes=(40, 150),
    truth={
        ("steps", "coefficient", "steps.lag-usual"): 0.35,
        ("steps", "variance", ""): 1800**2,
        ("usual", "coefficient", "intercept"): 8200,
        ("usual", "variance", ""): 2000**2,
    },
    units={"steps": Unit(0.001, -8)},
)
def diary_centred(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Five days, a tenth of them missing."""
    swings = _carried(0.35, rng.normal(0, 1800, (people, LEAD_IN + 5)))
    steps = 8200 + rng.normal(0, 2000, (people, 1)) + swings
    return _long(steps=np.where(rng.random(steps.shape) < 0.1, np.nan, steps))


@design(
    fitting("pulse ~ pulse.lag coffee;", clusterid="id", timeid="day"),
    sizes=(40, 150),
    truth={
        **slopes("pulse", {"pulse.lag": 0.3, "coffee": 0.02}),
        ("pulse", "variance", ""): 4**2,
        ("pulse", "random_variance", "intercept[id]"): 4.5**2,
    },
    units={"pulse": Unit(1 / 60, -1), "coffee": Unit(0.01)},
)
def diary_uncentred(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Six days of beats a minute, on the day before and on milligrams of caffeine."""
    coffee = rng.normal(250, 70, (people, LEAD_IN + 6))
    shocks = 43 + rng.normal(0, 4.5, (people, 1)) + 0.02 * coffee + rng.normal(0, 4, coffee.shape)
    return _long(pulse=_carried(0.3, shocks), coffee=coffee[:, LEAD_IN:])


CARRY = np.array([[0.3, -0.15], [-0.1, 0.25]])  # for innovations of variance 1
SLEEP_SD, STRAIN_SD = 50, 0.4


@design(
    fitting(partial(templates.dsem, variables=["sleep", "strain"], clusterid="id", timeid="day")),
    sizes=(30, 80),
    truth={
        ("sleep_on_sleep", "coefficient", "intercept"): CARRY[0, 0],
        ("sleep_on_strain", "coefficient", "intercept"): CARRY[0, 1] * SLEEP_SD / STRAIN_SD,
        ("strain_on_sleep", "coefficient", "intercept"): CARRY[1, 0] * STRAIN_SD / SLEEP_SD,
        ("strain_on_strain", "coefficient", "intercept"): CARRY[1, 1],
        ("sleep_mean", "coefficient", "intercept"): 430,
        ("sleep_mean", "variance", ""): (0.8 * SLEEP_SD) ** 2,
        ("sleep_on_sleep", "variance", ""): 0.15**2,
        ("sleep", "correlation", "strain"): -0.25,
    },
    units={"sleep": Unit(1 / 60), "strain": Unit(25, -25)},
)
def diary_two_series(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Twelve days of minutes asleep and of a mean rating. Each person has their own four lags."""
    carry = rng.normal(CARRY, 0.15, (people, 2, 2))
    while (drifts := np.abs(np.linalg.eigvals(carry)).max(axis=1) > 0.95).any():  # very rare
        carry[drifts] = rng.normal(CARRY, 0.15, (drifts.sum(), 2, 2))
    days = [np.zeros((people, 2))]
    for _ in range(LEAD_IN + 12):
        shocks = normal_rows(rng, people, [1, 1], -0.25).T
        days.append(np.einsum("pij,pj->pi", carry, days[-1]) + shocks)
    sleep, strain = np.array(days[-12:]).T + normal_rows(rng, people, [0.8, 0.8], -0.3)[:, :, None]
    return _long(sleep=430 + SLEEP_SD * sleep, strain=2.8 + STRAIN_SD * strain)


@design(
    fitting("mood ~ daylight; var(mood) ~ 1 | 1;", clusterid="id"),
    sizes=(40, 120),
    truth={
        ("mood", "coefficient", "daylight"): 0.004,
        ("mood", "random_variance", "intercept[id]"): 1.0,
        ("mood", "log_variance", "intercept"): 0.3,
        ("var(mood)", "random_variance", "intercept[id]"): 0.7**2,
    },
    units={"mood": Unit(10, 100), "daylight": Unit(1 / 60, -3)},
    factors={("var(mood)", "random_variance", "intercept[id]"): 1},
)
def constant_responder(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Fourteen days of whole-number ratings. One person gives the same one every day."""
    daylight = rng.normal(0, 60, (people, 14))
    variances = np.exp(rng.normal(0.3, 0.7, (people, 1)))
    noise = rng.normal(0, np.sqrt(np.maximum(variances - 1 / 12, 0)), daylight.shape)
    mood = np.round(6 + rng.normal(size=(people, 1)) + 0.004 * daylight + noise)  # adds 1 / 12
    mood[0] = mood[0, 0]
    return _long(mood=mood, daylight=200 + daylight)


DESIGNS = [
    random_slopes,
    few_clusters,
    crossed,
    diary_centred,
    diary_uncentred,
    diary_two_series,
    constant_responder,
]
