"""Exploratory factors and cross-loadings. With binary items, their priors need no data."""

from itertools import combinations_with_replacement

import numpy as np

from validation.calibration import distributions as dist
from validation.calibration.case import Parameters, case
from validation.calibration.priors import Prior, by_default, invgamma, normal
from validation.calibration.worlds import World

ROWS, ITEMS = 60, 5
PAIRS = [*combinations_with_replacement(range(1, ITEMS + 1), 2)]


def _common_covariances(rng: np.random.Generator) -> list[float]:
    """Draw all loadings L from the default prior, by rejection, and return L L'."""
    while True:
        tried = rng.normal(0, 2.5, (20_000, ITEMS, 2))
        volumes = np.linalg.det(np.eye(2) + tried.transpose(0, 2, 1) @ tried)
        for loadings in tried[rng.random(len(tried)) < volumes ** ((1 - ITEMS) / 2)]:
            return [loadings[i - 1] @ loadings[j - 1] for i, j in PAIRS]


@case(
    "f g -> u1:u5 | geomin; f -> u1:u5@a1:a5; g -> u1:u5@b1:b5; f ~~ g@r; 1 -> u1:u5@m1:m5;",
    [
        Prior(
            [f"c{i}{j}" for i, j in PAIRS],
            " ".join(
                f"c{i}{j} = a{i}*a{j} + b{i}*b{j} + r*(a{i}*b{j} + b{i}*a{j});" for i, j in PAIRS
            ),
            _common_covariances,
        ),
        normal("m1 m2 m3 m4 m5", 0, 0.25),
    ],
    latent="f g",
    ordinal="u1:u5",
    thinning=20,
)
def exploratory(p: Parameters, world: World) -> None:
    """The factors' order and signs are arbitrary, so the covariances that they imply are ranked.

    Those are computed from the rotated loadings and correlation.
    """
    common = 1e-9 * np.eye(ITEMS)
    for i, j in PAIRS:
        common[i - 1, j - 1] = common[j - 1, i - 1] = getattr(p, f"c{i}{j}") + 1e-9 * (i == j)
    parts = world.latent(dist.multinormal(np.zeros((ROWS, ITEMS)), common))
    for k, part in enumerate(parts.T, 1):
        world.observe(f"u{k}", dist.probit(getattr(p, f"m{k}") + part))


@case(
    "f -> y@1 u1@a u2@a; g -> z@1 u3@a u4@a; f@1; g@1; {y z} ~ 1@0; y@v; z@v; 1 -> u1:u4@m;"
    "f g -> u1:u4 | normal(0, 0.1225);",
    [
        normal("a", 1, 0.09),
        normal("m", 0, 0.25),
        invgamma("v", 5, 2),
        by_default(normal("c1 c2 c3 c4", 0, 0.25)),  # a binary item's SD is taken as 1 / 0.7
    ],
    unlabelled={f"c{k}": ("coefficient", f"u{k} ~ {'ggff'[k - 1]}") for k in range(1, 5)},
    latent="f g",
    ordinal="u1:u4",
)
def cross_loadings(p: Parameters, world: World) -> None:
    f, g = (world.latent(dist.gaussian(np.zeros(ROWS), 1), name) for name in "fg")
    world.observe("y", dist.gaussian(f, p.v))
    world.observe("z", dist.gaussian(g, p.v))
    for k, (main, other) in enumerate([(f, g), (f, g), (g, f), (g, f)], 1):
        world.observe(f"u{k}", dist.probit(p.m + p.a * main + getattr(p, f"c{k}") * other))


CASES = [exploratory, cross_loadings]
