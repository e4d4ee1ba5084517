"""Priors, each as a statement for the script and as a way to draw from it without facsem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

Draw = Callable[[np.random.Generator], Sequence[float]]


@dataclass(frozen=True)
class Prior:
    names: list[str]
    statement: str  # empty if the prior is a default of facsem's
    draw: Draw


def _independent(names: str, text: str, draw: Callable[[np.random.Generator], float]) -> Prior:
    labels = names.split()
    return Prior(labels, f"{names} ~ {text};", lambda rng: [draw(rng) for _ in labels])


def normal(names: str, mean: float, variance: float) -> Prior:
    text = f"normal({mean}, {variance})"
    return _independent(names, text, lambda rng: rng.normal(mean, variance**0.5))


def uniform(names: str, lower: float, upper: float) -> Prior:
    return _independent(names, f"uniform({lower}, {upper})", lambda rng: rng.uniform(lower, upper))


def invgamma(names: str, shape: float, scale: float) -> Prior:
    return _independent(names, f"invgamma({shape}, {scale})", lambda rng: scale / rng.gamma(shape))


def halft(variances: str, df: float, scale: float) -> Prior:
    text = f"halft({df}, {scale})"
    return _independent(variances, text, lambda rng: (scale * rng.standard_t(df)) ** 2)


def heterogeneity(name: str, df: float, scale: float) -> Prior:
    """The default of `hev`: a half-t on sqrt(2 theta), the precisions' coefficient of variation."""
    return Prior([name], "", lambda rng: [(scale * rng.standard_t(df)) ** 2 / 2])


def lkj(correlation: str, pair: str, shape: float) -> Prior:
    statement = f"{pair} ~ lkj({shape});"
    return Prior([correlation], statement, lambda rng: [2 * rng.beta(shape, shape) - 1])


def invwishart(names: str, members: str, scale: float, df: float) -> Prior:
    """`names` are the variances, and then the correlations above the diagonal, by rows."""
    size = len(members.split())

    def draw(rng: np.random.Generator) -> list[float]:
        matrix = stats.invwishart.rvs(df, scale * np.eye(size), random_state=rng)
        sds = np.sqrt(np.diag(matrix))
        return [*sds**2, *(matrix / np.outer(sds, sds))[np.triu_indices(size, 1)]]

    return Prior(names.split(), f"{members} ~ invwishart({scale}, {df});", draw)


def invwishart_as_regressions(names: str, scale: float, df: float) -> Prior:
    """Of a pair: the variance of each given the other, and the first one's slope on the second."""

    def draw(rng: np.random.Generator) -> list[float]:
        precision = stats.wishart.rvs(df, np.eye(2) / scale, random_state=rng)
        return [*1 / np.diag(precision), -precision[0, 1] / precision[0, 0]]

    return Prior(names.split(), "", draw)


def by_default(prior: Prior) -> Prior:
    """A prior that an option sets, so that the script does not state it."""
    return Prior(prior.names, "", prior.draw)
