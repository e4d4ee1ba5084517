"""One Markov chain. It can be copied, sent to another process or put away between any two
sweeps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from facsem.arrays import Mask, Matrix
from facsem.sampling.recorder import Recorder, Total
from facsem.sampling.snapshots import Album
from facsem.sampling.state import State, Step, restore, tuning

_SETTLING_SWEEPS = 60
_CLIMB_AT = (0, 1, 3, 7, 15)
_HANDOVER = 12.0  # microseconds, to pass Python's lock to another thread and get it back

ChainState = dict[str, Any]  # only numbers, text and arrays, in lists and dicts


@dataclass
class Chain:
    state: State
    steps: Sequence[Step]
    recorder: Recorder
    spans: Mapping[str, slice]  # of the columns that neither the data nor other columns give
    albums: Sequence[Album] = ()
    drawn: int = 0

    def cost(self) -> float:
        return self.recorder.cost + sum(step.cost for step in self.steps)

    def locked_share(self) -> float:
        """Roughly, of a sweep's time: the share for which no other thread can work."""
        locked = sum(step.cost if step.holds_lock else _HANDOVER for step in self.steps)
        return locked / self.cost()

    def start(self) -> None:
        self.recorder.start(self.state)
        for step in self.steps:
            step.start(self.state)

    def settle(self) -> None:
        """From the start values into the bulk of the posterior, with a first tuning."""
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

    def warm_up(self, first: int, end: int, total: int, is_kept: bool = False) -> Matrix:
        out = np.empty(((end - first) * is_kept, self.recorder.size))
        for done in range(first, end):
            for step in self.steps:
                step.adapt(self.state, done, total)
                step.run(self.state)
            if is_kept:
                self.recorder.write(self.state, out[done - first], done)
                self.recorder.forget(self.state)
        return out

    def draw(self, count: int) -> Matrix:
        """The reported quantities at each of the next sweeps."""
        return self.sample(count)[0]

    def sample(self, count: int) -> tuple[Matrix, Mask]:
        """As `draw`, and also whether each sweep had a divergent transition."""
        out, state = np.empty((count, self.recorder.size)), self.state
        diverging = np.zeros(count, bool)
        runs, write = [step.run for step in self.steps], self.recorder.write
        albums = [album for album in self.albums if album.wanted]
        for before, row in enumerate(out, self.drawn):
            state.is_diverging = False
            for run in runs:
                run(state)
            if state.is_diverging:
                diverging[before - self.drawn] = True
            write(state, row, before)
            for album in albums:
                album.offer(state, before + 1)
        self.drawn += count
        return out, diverging

    def findings(self) -> tuple[Sequence[Album], list[Total], ChainState]:
        """Its albums, the totals of its latent scores, and what it takes to go on from here.

        They are no copies, and hold until the next sweep.
        """
        state = self.state
        put_away = {
            "drawn": self.drawn,
            "slots": state.values.copy(),
            "columns": {name: state.flat[span] for name, span in self.spans.items()},
            "stream": state.rng.bit_generator.state,
            "tunings": [tuning(each) for each in self.steps],
            "albums": [tuning(each) for each in self.albums],
        }
        return self.albums, self.recorder.score_totals(state, max(self.drawn, 1)), put_away

    def take_up(self, put_away: ChainState) -> None:
        self.drawn, self.state.values[:] = put_away["drawn"], put_away["slots"]
        self.state.rng.bit_generator.state = put_away["stream"]
        for name, span in self.spans.items():
            self.state.flat[span] = put_away["columns"][name]
        for step, values in zip(self.steps, put_away["tunings"], strict=True):
            restore(step, values)
        for album, values in zip(self.albums, put_away["albums"], strict=False):  # may be none
            restore(album, values)

    def forget(self) -> None:
        """Count all draws so far as warm-up."""
        self.drawn = 0
        self.recorder.forget(self.state)
        for album in self.albums:
            album.clear()
