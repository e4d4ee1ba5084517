"""Designs whose outcomes are graded, censored, heavy-tailed, proportions or inflated counts."""

import numpy as np
import pandas as pd
from scipy import special

from validation.coverage.design import Unit, design, fitting, happens, normal_rows, slopes

DISCRIMINATIONS = np.array([1.8, 1.4, 2.2, 1.7, 1.5])
STANDARDIZED = DISCRIMINATIONS / np.sqrt(DISCRIMINATIONS**2 + np.pi**2 / 3)


@design(
    fitting("trust -> logit(q1:q5); trust ~ urban;", latent="trust", ordinal="q1:q5"),
    sizes=(150, 300),
    truth={
        **{(f"q{k}", "standardized", "trust"): x for k, x in enumerate(STANDARDIZED, 1)},
        ("trust", "standardized", "urban"): 0.4,
        ("q2", "threshold", "3"): 3.0,
    },
    units={"urban": Unit(100, -50)},
)
def graded_response(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Five items with four categories, and 5% of the answers missing."""
    urban = rng.integers(2, size=n)
    trust = rng.normal(0.8 * (urban - 0.5), np.sqrt(1 - 0.4**2))
    answers = np.searchsorted([-1.5, 0, 1.5], rng.logistic(np.outer(trust, DISCRIMINATIONS)))
    items = pd.DataFrame(answers + 1, columns=["q1", "q2", "q3", "q4", "q5"])
    return items.mask(rng.random(items.shape) < 0.05).assign(urban=urban)


@design(
    fitting("spent ~ income age; CENSORED: spent = below(spent <= min(spent));"),
    sizes=(80, 300),
    truth={**slopes("spent", {"income": 0.03, "age": -20}), ("spent", "variance", ""): 900**2},
    units={"spent": Unit(0.001, 5), "income": Unit(0.001), "age": Unit(12)},
)
def tobit(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Three households in five spend nothing, and a tenth of the incomes are missing."""
    income, age = normal_rows(rng, n, [16_000, 12], 0.2)
    spent = np.maximum(rng.normal(-260 + 0.03 * income - 20 * age, 900), 0)
    income[happens(rng, spent / 1000 - 2.6)] = np.nan
    return pd.DataFrame({"spent": spent, "income": 58_000 + income, "age": 47 + age})


@design(
    fitting("ln(days) ~ treated age; CENSORED: days = above(died == 0);"),
    sizes=(100, 400),
    truth={**slopes("days", {"treated": 0.5, "age": -0.03}), ("days", "variance", ""): 0.8**2},
    units={"days": Unit(1 / 365), "age": Unit(12, -700)},
    factors={
        **slopes("days", {"treated": 1, "age": 1 / 12}),
        ("days", "variance", ""): 1,
    },
)
def survival(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Log-normal times, of which three in four outlast the follow-up."""
    treated, age = rng.integers(2, size=n), rng.normal(0, 9, n)
    days, ends = rng.lognormal(6.6 + 0.5 * treated - 0.03 * age, 0.8), rng.uniform(200, 800, n)
    columns = {"days": np.minimum(days, ends), "died": 1 * (days < ends)}
    return pd.DataFrame({**columns, "treated": treated, "age": 64 + age})


@design(
    fitting("student(price) ~ area built;"),
    sizes=(60, 300),
    truth={
        **slopes("price", {"area": 2500, "built": 900}),
        ("price", "variance", ""): 40_000**2,
        ("price", "shape", ""): 4,
    },
    units={"price": Unit(0.001, -300), "area": Unit(10.76), "built": Unit(1, -2000)},
)
def student(rng: np.random.Generator, n: int) -> pd.DataFrame:
    area, built = normal_rows(rng, n, [25, 20], 0.2)
    price = 380_000 + 2500 * area + 900 * built + 40_000 * rng.standard_t(4, n)
    return pd.DataFrame({"price": price, "area": 110 + area, "built": 1975 + built})


@design(
    fitting("beta(cover) ~ rain height;"),
    sizes=(50, 300),
    truth={**slopes("cover", {"rain": 0.004, "height": -0.001}), ("cover", "shape", ""): 8},
    units={"rain": Unit(1 / 25.4), "height": Unit(0.001, -1)},
)
def beta(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The share of a plot that plants cover, on millimetres and metres."""
    rain, height = normal_rows(rng, n, [110, 300], 0.3)
    share = special.expit(-0.8 + 0.004 * rain - 0.001 * height)
    cover = rng.beta(8 * share, 8 * (1 - share))
    return pd.DataFrame({"cover": cover, "rain": 640 + rain, "height": 1200 + height})


@design(
    fitting("visits ~ age insured; visits.zero ~ insured;", count="visits", inflated="visits"),
    sizes=(250, 500),
    truth={
        **slopes("visits", {"age": 0.02, "insured": 0.3}),
        **slopes("visits.zero", {"insured": -1}),
        ("visits", "dispersion", ""): 0.4,
    },
    units={"age": Unit(12, -500)},
)
def zero_inflated(rng: np.random.Generator, n: int) -> pd.DataFrame:
    age, insured = rng.normal(0, 14, n), rng.integers(2, size=n)
    counts = rng.poisson(np.exp(1.3 + 0.02 * age + 0.3 * insured) * rng.gamma(1 / 0.4, 0.4, n))
    visits = counts * ~happens(rng, -0.2 - insured)
    return pd.DataFrame({"visits": visits, "age": 48 + age, "insured": insured})


DESIGNS = [graded_response, tobit, survival, student, beta, zero_inflated]
