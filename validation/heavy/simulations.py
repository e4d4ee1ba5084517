"""The heavy jobs' data. A column's first letters say what it is, as in `jobs.py`."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from validation.simulations import correlated, numbered

_LOADING = 0.7
_FIVE_POINTS = (-1.25, -0.45, 0.35, 1.15)


def _blanked(rng: Generator, columns: dict[str, np.ndarray], share: float) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    return frame.where(rng.random(frame.shape) >= share)


def _responses(rng: Generator, rows: int, factors: int, length: int) -> np.ndarray:
    """Standard normal responses to several scales of one length, whose factors correlate 0.3."""
    common = np.kron(correlated(rng, rows, factors, 0.3), np.full(length, _LOADING))
    return rng.normal(common, np.sqrt(1 - _LOADING**2))


def _ratings(responses: np.ndarray, cuts: tuple[float, ...] = _FIVE_POINTS) -> np.ndarray:
    return 1 + np.searchsorted(cuts, responses)


def questionnaire(
    rng: Generator, rows: int, factors: int, length: int, missing: float = 0
) -> pd.DataFrame:
    return _blanked(
        rng, numbered("item", _ratings(_responses(rng, rows, factors, length))), missing
    )


def measures(rng: Generator, rows: int, factors: int, length: int) -> pd.DataFrame:
    return _blanked(rng, numbered("score", _responses(rng, rows, factors, length)), 0.1)


def examination(rng: Generator) -> pd.DataFrame:
    """2,000 persons answer 30 questions, from hard to easy."""
    logits = np.add.outer(rng.normal(0, 1.3, 2000), np.linspace(-2, 2, 30))
    return pd.DataFrame(numbered("item", (rng.logistic(logits) > 0).astype(int)))


def biased_scale(rng: Generator, rows: int = 1000) -> pd.DataFrame:
    """The trait's mean and variance depend on covariates, and item 2 works otherwise by sex."""
    female, age = rng.binomial(1, 0.5, rows), rng.normal(size=rows)
    trait = rng.normal(0.3 * female + 0.2 * age, np.exp(0.15 * age))
    bias = np.outer(female * (0.4 + 0.3 * trait), np.arange(10) == 1)
    items = _ratings(rng.normal(trait[:, None] + bias))
    return _blanked(rng, numbered("item", items), 0.03).assign(female=female, age=age)


def panel(rng: Generator, rows: int = 1000, waves: int = 6) -> pd.DataFrame:
    """Two ordinal series, each with a line of its own for every person, and with cross-lags."""
    series = rng.normal(size=(2, rows, waves))
    series += rng.normal(0, 0.8, (2, rows, 1)) + rng.normal(0.1, 0.25, (2, rows, 1)) * range(waves)
    for wave in range(1, waves):
        series[..., wave] += 0.3 * series[..., wave - 1] + 0.1 * series[::-1, :, wave - 1]
    pain, worry = _ratings(series, (-1.2, 0.2, 1.6))
    return _blanked(rng, numbered("pain", pain) | numbered("worry", worry), 0.05)


def diaries(rng: Generator, persons: int = 200, days: int = 100) -> pd.DataFrame:
    """Two moods, whose levels, carry-overs, spill-overs and variances differ between persons."""
    moods = rng.normal(size=(2 * days, 2, persons)) * rng.lognormal(0, 0.3, (2, persons))
    carry, spill = rng.normal(0.35, 0.1, (2, persons)), rng.normal(0.05, 0.1, (2, persons))
    for day in range(1, 2 * days):  # the first half is dropped
        moods[day] += carry * moods[day - 1] + spill * moods[day - 1, ::-1]
    kept = (moods[days:] + rng.normal(3, 1, (2, persons))).transpose(2, 0, 1).reshape(-1, 2)
    person, day = np.divmod(np.arange(persons * days), days)
    return _blanked(rng, numbered("mood", kept), 0.15).assign(person=person, day=day)


def survey(rng: Generator, rows: int = 3000) -> pd.DataFrame:
    """Ten continuous, ten ordinal, five binary and three nominal columns."""
    shuffled = rng.permutation(_responses(rng, rows, 4, 7), axis=1)
    scores, items, flags, leanings = np.split(shuffled, [10, 20, 25], axis=1)
    utilities = rng.gumbel(np.multiply.outer(leanings, [-1, -1 / 3, 1 / 3, 1]))
    columns = numbered("score", scores) | numbered("item", _ratings(items))
    columns |= numbered("flag", 1 * (flags > 0.5)) | numbered("choice", utilities.argmax(axis=2))
    return _blanked(rng, columns, 0.1)


def schools(rng: Generator, count: int = 150, size: int = 20) -> pd.DataFrame:
    """Six continuous and four binary columns, with a fifth of their variance between schools."""
    school = np.arange(count * size) // size
    values = _responses(rng, school.size, 2, 5) + _responses(rng, count, 1, 10)[school] / 2
    columns = numbered("score", values[:, :6]) | numbered("flag", 1 * (values[:, 6:] > 0.3))
    return _blanked(rng, columns, 0.15).assign(school=school)
