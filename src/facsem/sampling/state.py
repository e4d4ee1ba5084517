"""A chain's state, and the interface of the steps that update it."""

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from facsem.arrays import Matrix, Vector


@dataclass
class State:
    values: Vector  # the slots: the parameters in unconstrained coordinates, then working numbers
    z: Matrix  # a row for each column of the completed data
    rng: np.random.Generator
    is_diverging: bool = False  # whether a Hamiltonian path diverged in the present sweep
    _uniforms: Vector = field(default_factory=lambda: np.empty(0))

    def uniforms(self, count: int) -> Vector:
        """Fresh uniform draws, in a buffer that the next call overwrites."""
        if count > self._uniforms.size:
            self._uniforms = np.empty(count)
        return self.rng.random(out=self._uniforms[:count])

    @property
    def flat(self) -> Vector:
        return self.z.reshape(-1)


class Tuned:
    tuned: ClassVar[tuple[str, ...]] = ()  # the attributes that a sweep leaves for the next


def tuning(owner: Tuned) -> dict[str, Any]:
    """A copy of the attributes that the owner names in `tuned`, for saving."""
    return {name: deepcopy(getattr(owner, name)) for name in owner.tuned}


def restore(owner: Tuned, values: dict[str, Any]) -> None:
    for name in owner.tuned:
        if isinstance(old := getattr(owner, name), np.ndarray):
            old[:] = values[name]  # a kernel's arguments may hold it too
        else:
            setattr(owner, name, deepcopy(values[name]))


class Step(Tuned, ABC):
    """A Markov transition, or a part of one. It holds only arrays, so it can be copied."""

    cost = 3.0  # roughly, in microseconds; unlike a clock, it gives the same figure in every run
    holds_lock = False  # whether its work keeps Python's other threads waiting

    @abstractmethod
    def run(self, state: State) -> None:
        """Make one transition, in place."""

    def precompute(self, state: State) -> None:
        """Compute once whatever depends only on data that never change."""

    def find_mode(self, state: State) -> None:
        """Move towards the mode, by any means. It is called only before the warm-up."""

    def disperse_start(self, state: State) -> None:
        """Move at random, so that the chains start overdispersed."""

    def adapt(self, state: State, done: int, total: int) -> None:
        """Tune, before sweep number `done` of a warm-up of `total`."""
