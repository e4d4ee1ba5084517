"""What is asked of a run, and the random streams that follow from its seed."""

import math
from dataclasses import dataclass

import numpy as np


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int = 4
    burn: int | None = None
    iterations: int | None = None
    imputations: int = 0
    thin: int | None = None
    jobs: int | None = None
    progress: bool = False
    sampler: str = "auto"
    whole_responses: bool = False  # whether snapshots keep latent responses in observed rows too
    scaling: str = ""  # a rescaling whose quantities must converge too
    group: int = 0  # each group of BYGROUP has streams of its own
    averaged: int = 0  # draws of the missing cells, for their means and variances
    keeps_warm_up: bool = False
    only_imputes: bool = False  # then the completed data must converge, and not every coefficient

    def generator(self, *stream: int) -> np.random.Generator:
        return generator(self.seed, *stream, *[self.group] * bool(self.group))

    def per_chain(self, count: int) -> int:
        return math.ceil(count / self.chains)

    @property
    def least_length(self) -> int:
        """The fewest draws that a chain needs to give its share of the imputations."""
        return max(self.per_chain(self.imputations) * (self.thin or 1), 1)
