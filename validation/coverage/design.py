"""A study design: how its data arise, how a user would analyse them, and the true values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import facsem

Key = tuple[str, str, str]  # the outcome, kind and term of a row of the estimates table
Simulator = Callable[[np.random.Generator, int], pd.DataFrame]
QUIET = {"jobs": 1, "progress": False}  # these do not change the draws


class Result(NamedTuple):
    table: pd.DataFrame  # with the columns of Fit.summary
    converged: bool


Analysis = Callable[[pd.DataFrame, int], Result]  # of the data, with a seed


class Unit(NamedTuple):
    """A column's value in this unit is its present one times `scale`, plus `shift`."""

    scale: float
    shift: float = 0.0


@dataclass(frozen=True)
class Design:
    simulate: Simulator
    analyse: Analysis
    sizes: tuple[int, int]  # small and moderate
    truth: Mapping[Key, float]
    units: Mapping[str, Unit]
    origin_bound: str = ""  # a pattern for "outcome kind term": the rows that a new origin changes
    # What the other units multiply a row by, where its names do not show that.
    factors: Mapping[Key, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.simulate.__name__

    def in_other_units(self, data: pd.DataFrame) -> pd.DataFrame:
        return data.assign(**{k: data[k] * u.scale + u.shift for k, u in self.units.items()})


def design(*arguments: Any, **keywords: Any) -> Callable[[Simulator], Design]:
    """Make a design of the function that simulates its data, under that function's name."""
    return lambda simulate: Design(simulate, *arguments, **keywords)


def fitting(model: str | Callable[[pd.DataFrame], str], **commands: str) -> Analysis:
    """`model` is a script, or writes one for the data."""

    def analyse(data: pd.DataFrame, seed: int) -> Result:
        script = model if isinstance(model, str) else model(data)
        fit = facsem.fit(script, data, seed=seed, **commands, **QUIET)
        table = fit.summary()
        if "group" in table:  # the first group keeps the plain names, and the others' are `y [b]`
            is_first = table.group == table.group.iloc[0]
            table["outcome"] = table.outcome.where(
                is_first, table.outcome + " [" + table.group + "]"
            )
        return Result(table, bool(fit.converged))

    return analyse


def slopes(outcome: str, values: Mapping[str, float]) -> dict[Key, float]:
    return {(outcome, "coefficient", term): value for term, value in values.items()}


def normal_rows(rng: np.random.Generator, n: int, sds: list[float], r: float) -> np.ndarray:
    """One row of `n` values for each SD, with mean 0. Every pair correlates by `r`."""
    correlations = np.full((len(sds), len(sds)), r) + (1 - r) * np.eye(len(sds))
    root = np.array(sds)[:, None] * np.linalg.cholesky(correlations)
    return root @ rng.normal(size=(len(sds), n))


def happens(rng: np.random.Generator, log_odds: np.ndarray) -> np.ndarray:
    return log_odds + rng.logistic(size=np.shape(log_odds)) > 0
