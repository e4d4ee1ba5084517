"""One Markov chain. It can be copied and sent to another process between any two sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.sampling.recorder import Recorder
from facsem.sampling.snapshots import Album
from facsem.sampling.state import State, Step

_SETTLING_SWEEPS = 60
_CLIMB_AT = (0, 1, 3, 7, 15)


@dataclass
class Chain:
    state: State
    steps: Sequence[Step]
    recorder: Recorder
    album: Album
    drawn: int = 0

    def cost(self) -> float:
        return self.recorder.cost + sum(step.cost for step in self.steps)

    def settle(self) -> None:
        """From the start values into the bulk of the posterior, with a first tuning."""
        self.recorder.start(self.state)
        for step in self.steps:
            step.start(self.state)
        for sweep in range(_CLIMB_AT[-1] + 1):
            for step in self.steps:
                if sweep in _CLIMB_AT:
                    step.settle(self.state)
                step.run(self.state)
        self.warm_up(0, _SETTLING_SWEEPS, _SETTLING_SWEEPS)

    def branch_off(self, rng: np.random.Generator) -> None:
        self.state.rng = rng
        for step in self.steps:
            step.scatter(self.state)
            step.run(self.state)

    def warm_up(self, first: int, end: int, total: int) -> None:
        for done in range(first, end):
            for step in self.steps:
                step.adapt(self.state, done, total)
                step.run(self.state)

    def draw(self, count: int) -> Matrix:
        """The reported quantities at each of the next sweeps."""
        out, state = np.empty((count, self.recorder.size)), self.state
        runs, write, due = [step.run for step in self.steps], self.recorder.write, self.album.due()
        for drawn, row in enumerate(out, self.drawn + 1):
            for run in runs:
                run(state)
            write(state, row, drawn - 1)
            if drawn == due:
                self.album.take(state)
                due = self.album.due()
        self.drawn += count
        return out

    def findings(self) -> tuple[Album, list[Vector]]:
        """Its snapshots, and each latent's mean and mean square."""
        return self.album, self.recorder.score_means(self.state, self.drawn)

    def forget(self) -> None:
        """Count all draws so far as warm-up."""
        self.drawn = 0
        self.album.clear()
        self.recorder.forget(self.state)
