"""Coverage of 95% intervals under sampling weights, strata and primary sampling units (PSUs).

Run `python -m validation.weights_study [DESIGN ...] [--replications R]`. Each design draws a sample
in which the chance of selection depends on the outcome, and fits it at the default settings. The
same run's draws before their sandwich adjustment are shown for comparison.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

import facsem
from facsem.results.fit import result_of
from facsem.results.tables import estimates
from validation.command_line import chosen

Key = tuple[str, str, str]  # an outcome, kind and term of the estimates table
LEAST_COVERAGE = 0.92


@dataclass(frozen=True)
class Design:
    sample: Callable[[np.random.Generator], pd.DataFrame]
    model: str
    truth: Mapping[Key, float]
    commands: Mapping[str, str] = field(default_factory=dict)


def selected(
    rng: np.random.Generator, frame: pd.DataFrame, appeal: np.ndarray, by: str = "", name: str = "w"
) -> pd.DataFrame:
    """Rows, or whole clusters `by` a column, with chances from 0.05 to 0.5 and their inverses."""
    chance = 0.05 + 0.45 * special.expit(1.5 * appeal - 0.5)
    units = frame[by].to_numpy() if by else np.arange(len(frame))
    return frame.assign(**{name: 1 / chance})[rng.random(units.max() + 1)[units] < chance]


def regression(rng: np.random.Generator, population: int = 2000) -> pd.DataFrame:
    x, error = rng.normal(size=(2, population))
    return selected(rng, pd.DataFrame({"x": x, "y": 1 + 0.5 * x + error}), error + 0.5 * x)


def stratified(rng: np.random.Generator, strata: int = 15, psus: int = 2) -> pd.DataFrame:
    """PSUs differ in the predictor and the residual. The model leaves them out."""
    psu = np.repeat(np.arange(strata * psus), 100)
    shared, own = rng.normal(size=(2, strata * psus))[:, psu], rng.normal(size=(2, psu.size))
    x, error = np.sqrt(0.15) * shared + np.sqrt(0.85) * own
    frame = pd.DataFrame({"x": x, "y": 1 + 0.5 * x + error, "stratum": psu // psus, "psu": psu})
    return selected(rng, frame, error)


def case_control(rng: np.random.Generator) -> pd.DataFrame:
    age = rng.normal(50, 12, 4000)
    ill = rng.random(age.size) < special.expit(-4.5 + 0.05 * age)
    return selected(rng, pd.DataFrame({"age": age, "ill": ill * 1}), 4.0 * ill - 1.5)


def scale(rng: np.random.Generator, is_ordinal: bool = False) -> pd.DataFrame:
    """Five items with standardized loadings of 0.7, each missing in 15% of the rows."""
    x, error = rng.normal(size=(2, 2000))
    items = 0.7 * (0.6 * x + 0.8 * error) + np.sqrt(0.51) * rng.normal(size=(5, x.size))
    seen = np.searchsorted([-0.8, 0, 0.8], items) if is_ordinal else items
    seen = np.where(rng.random(items.shape) < 0.15, np.nan, seen)
    frame = pd.DataFrame({"x": x, **{f"v{k}": item for k, item in enumerate(seen, 1)}})
    return selected(rng, frame, items.mean(axis=0))


def pupils(rng: np.random.Generator, link: str = "", variance: float = 0.5) -> pd.DataFrame:
    """Schools are selected by their effect, and then about 18 pupils of each, in part by their
    residual. Under a logit, the predictor is missing in 15% of the rows.
    """
    school = np.repeat(np.arange(300), 80)
    effect, (x, error, luck) = rng.normal(size=300)[school], rng.normal(size=(3, school.size))
    y = 0.5 * x + np.sqrt(variance) * effect
    y += special.logit(special.ndtr(error)) if link == "logit" else error
    if link == "logit":
        x[rng.random(x.size) < 0.15] = np.nan
    frame = pd.DataFrame({"school": school, "x": x, "y": (y > 0) * 1 if link else y})
    frame = selected(rng, frame.assign(appeal=0.3 * error + 0.7 * luck), effect, "school", "w2")
    return selected(rng, frame, frame.appeal.to_numpy())


def diaries(rng: np.random.Generator, people: int = 400, days: int = 20) -> pd.DataFrame:
    """People are selected by their usual level, and miss a tenth of the days."""
    usual, y = rng.normal(size=(people, 1)), rng.normal(size=(people, days))
    y[:, 0] /= np.sqrt(1 - 0.4**2)
    for day in range(1, days):
        y[:, day] += 0.4 * y[:, day - 1]
    person, day = np.indices(y.shape).reshape(2, -1)
    seen = np.where(rng.random(y.shape) < 0.1, np.nan, y + usual).ravel()
    frame = pd.DataFrame({"person": person, "day": day, "y": seen})
    return selected(rng, frame, usual[person, 0], "person")


LINE = {
    ("y", "coefficient", "intercept"): 1.0,
    ("y", "coefficient", "x"): 0.5,
    ("y", "variance", ""): 1.0,
    ("y", "standardized", "x"): 0.5 / np.sqrt(1.25),
}
FACTOR = {("v2", "standardized", "f"): 0.7, ("f", "standardized", "x"): 0.6}
CLUSTERED = {"strata": "stratum", "psu": "psu"}
SCHOOLS = {"clusterid": "school", "weight": "w w2", "fixed": "x"}


def in_schools(variance: float) -> dict[Key, float]:
    return {
        ("y", "coefficient", "intercept"): 0.0,
        ("y", "coefficient", "x"): 0.5,
        ("y", "random_variance", "intercept[school]"): variance,
    }


DESIGNS = {
    "regression": Design(regression, "y ~ x", LINE),
    "small-sample": Design(lambda rng: regression(rng, 400), "y ~ x", LINE),
    "30-psus": Design(stratified, "y ~ x", LINE, CLUSTERED),
    "9-psus": Design(lambda rng: stratified(rng, 3, 3), "y ~ x", LINE, CLUSTERED),
    "logit": Design(
        case_control,
        "logit(ill) ~ age",
        {("ill", "coefficient", "intercept"): -4.5, ("ill", "coefficient", "age"): 0.05},
        {"ordinal": "ill"},
    ),
    "factor": Design(
        scale,
        "f -> v1:v5; f ~ x",
        FACTOR | {("v2", "coefficient", "intercept"): 0.0, ("v2", "variance", ""): 0.51},
        {"latent": "f"},
    ),
    "ordinal-factor": Design(
        lambda rng: scale(rng, is_ordinal=True),
        "f -> v1:v5; f ~ x",
        FACTOR,
        {"latent": "f", "ordinal": "v1:v5"},
    ),
    "two-level": Design(pupils, "y ~ x", in_schools(0.5), SCHOOLS),
    "small-variance": Design(lambda rng: pupils(rng, "", 0.02), "y ~ x", in_schools(0.02), SCHOOLS),
    "two-level-probit": Design(
        lambda rng: pupils(rng, "probit"),
        "y ~ x",
        in_schools(0.5),
        SCHOOLS | {"ordinal": "y"},
    ),
    "two-level-logit": Design(
        lambda rng: pupils(rng, "logit"),
        "logit(y) ~ x",
        in_schools(0.5),
        {"clusterid": "school", "weight": "w w2", "ordinal": "y"},
    ),
    "diary": Design(
        diaries,
        "usual ~ 1; y ~ 1@usual (y.lag - usual)@carry",
        {
            ("usual", "coefficient", "intercept"): 0.0,
            ("usual", "variance", ""): 1.0,
            ("y", "coefficient", "y.lag-usual"): 0.4,
            ("y", "variance", ""): 1.0,
        },
        {"clusterid": "person", "timeid": "day", "latent": "person = usual"},
    ),
}


def replicate(design: Design, seed: int) -> np.ndarray:
    """The median and interval of each quantity, after the adjustment and before it."""
    data = design.sample(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
        commands = {"weight": "w", **design.commands}
        fit = facsem.fit(design.model, data, **commands, seed=seed, jobs=1, progress=False)
    tables = (fit.summary(), estimates(result_of(fit).single().sampled))
    indexed = (each.set_index(["outcome", "kind", "term"]) for each in tables)
    return np.array([x.loc[[*design.truth], ["median", "lower", "upper"]] for x in indexed])


def performance(design: Design, replications: int) -> pd.DataFrame:
    found = np.array([replicate(design, seed) for seed in range(replications)])
    median, lower, upper = np.moveaxis(found, -1, 0)
    truth = np.array([*design.truth.values()])
    coverage = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    spread = median[:, 0].std(axis=0, ddof=1)
    table = {
        "truth": truth,
        "mean": median[:, 0].mean(axis=0),
        "coverage": coverage[0],
        "unadjusted": coverage[1],
        "width / ideal": (upper - lower)[:, 0].mean(axis=0) / (3.92 * spread),
    }
    return pd.DataFrame(table, [" ".join(key).strip() for key in design.truth])


def main() -> bool:
    """Whether no coverage is significantly below `LEAST_COVERAGE`."""
    parser = argparse.ArgumentParser("python -m validation.weights_study", description=__doc__)
    parser.add_argument("designs", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--replications", type=int, default=200)
    arguments, holds = parser.parse_args(), True
    count = arguments.replications
    for name in chosen(parser, arguments.designs, [*DESIGNS]):
        table = performance(DESIGNS[name], count)
        is_low = table.coverage.min() < stats.binom.ppf(0.002, count, LEAST_COVERAGE) / count
        holds &= not is_low
        print(f"{name}{': TOO LOW' if is_low else ''}\n{table.round(3).to_string()}\n", flush=True)
    return holds


if __name__ == "__main__":
    sys.exit(not main())
