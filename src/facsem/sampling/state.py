"""A chain's state, and the interface of the steps that update it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.kernels.uniforms import fill_uniforms

_BULK = 400  # so many uniform draws come sooner from a kernel


class State:
    """The parameters, and the completed data of each part of the rows.

    A part's data are a matrix with a row for each column. Most steps work on one part, and find it
    as `z`. The matrices lie end to end in `cells`, for the kernels that take them all.
    """

    def __init__(
        self, slots: int, shapes: Sequence[tuple[int, int]], rng: np.random.Generator
    ) -> None:
        # The parameters in unconstrained coordinates, then working numbers.
        self.values: Vector = np.zeros(slots)
        self.rng = rng
        self.cores = 1  # that a pass over very many rows may use
        self.is_diverging = False  # whether a Hamiltonian path diverged in the present sweep
        starts = np.cumsum([0, *(height * width for height, width in shapes)])
        self.extents = np.column_stack([starts[:-1], shapes]).astype(np.int64)
        self.cells: Vector = np.zeros(starts[-1])
        self._make_views()

    def _make_views(self) -> None:
        self.tables: list[Matrix] = [
            self.cells[start : start + height * width].reshape(height, width)
            for start, height, width in self.extents
        ]
        self.z, self._uniforms = self.tables[0], np.empty(0)

    def __getstate__(self) -> dict[str, Any]:
        views = ("tables", "z", "_uniforms")  # a copy of a view would be cut off from `cells`
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._make_views()

    def select(self, part: int) -> None:
        self.z = self.tables[part]

    def uniforms(self, count: int) -> Vector:
        """Fresh uniform draws, in a buffer that the next call overwrites."""
        if count > self._uniforms.size:
            self._uniforms = np.empty(count)
        out = self._uniforms[:count]
        if count < _BULK:
            return self.rng.random(out=out)
        fill_uniforms(self.rng.bit_generator.random_raw() >> 1, out)
        return out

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


class SelectPart(Step):
    """Turns the state to the part of the rows on which the next steps work. It is no transition."""

    cost = 0.3

    def __init__(self, part: int) -> None:
        self._part = part

    def run(self, state: State) -> None:
        state.select(self._part)

    precompute = find_mode = disperse_start = run
