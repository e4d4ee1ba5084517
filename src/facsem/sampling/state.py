"""What a chain's steps read and write, and what a step is."""

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from facsem.arrays import Matrix, Vector


@dataclass
class State:
    values: Vector  # the slots
    z: Matrix  # a row for each column of the completed data
    rng: np.random.Generator
    is_diverging: bool = False  # whether a Hamiltonian path diverged in the present sweep
    _uniforms: Vector = field(default_factory=lambda: np.empty(0))

    def uniforms(self, count: int) -> Vector:
        """Fresh ones, in room that every step shares."""
        if count > self._uniforms.size:
            self._uniforms = np.empty(count)
        return self.rng.random(out=self._uniforms[:count])

    @property
    def flat(self) -> Vector:
        return self.z.reshape(-1)


class Tuned:
    tuned: ClassVar[tuple[str, ...]] = ()  # the attributes that a sweep leaves for the next


def tuning(owner: Tuned) -> dict[str, Any]:
    return {name: deepcopy(getattr(owner, name)) for name in owner.tuned}


def restore(owner: Tuned, values: dict[str, Any]) -> None:
    for name in owner.tuned:
        if isinstance(old := getattr(owner, name), np.ndarray):
            old[:] = values[name]  # a kernel's arguments may hold it too
        else:
            setattr(owner, name, deepcopy(values[name]))


class Step(Tuned, ABC):
    """A transition that leaves the posterior as it is. It holds only arrays, and can be copied."""

    cost = 3.0  # roughly, in microseconds; unlike a clock, it gives the same figure in every run
    holds_lock = False  # whether its work keeps Python's other threads waiting

    @abstractmethod
    def run(self, state: State) -> None:
        """Make one transition, in place."""

    def start(self, state: State) -> None:
        """Take what never changes from the data."""

    def settle(self, state: State) -> None:
        """Go towards the bulk of the posterior, by any means. Called before there are chains."""

    def scatter(self, state: State) -> None:
        """Go somewhere of its own, so that chains start apart."""

    def adapt(self, state: State, done: int, total: int) -> None:
        """Tune, before sweep number `done` of a warm-up of `total`."""
