"""One Markov chain. Between any two sweeps it can be copied, saved or sent to another process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from facsem.arrays import Mask, Matrix
from facsem.sampling.recorder import Recorder, Total
from facsem.sampling.snapshots import ImputationSnapshots
from facsem.sampling.state import State, Step, restore, tuning

_FIRST_TUNING_SWEEPS = 60
_FIND_MODE_AT = (0, 1, 3, 7, 15)
_HANDOVER = 12.0  # microseconds, to pass Python's lock to another thread and get it back

ChainState = dict[str, Any]  # only numbers, text and arrays, in lists and dicts


@dataclass
class Chain:
    state: State
    steps: Sequence[Step]
    recorders: Sequence[Recorder]  # one for each part of the rows
    spans: Mapping[str, slice]  # of `state.cells`: the columns that a saved state must keep
    snapshots: Sequence[ImputationSnapshots] = ()
    drawn: int = 0

    def cost(self) -> float:
        return sum(each.cost for each in self.recorders) + sum(step.cost for step in self.steps)

    def locked_share(self) -> float:
        """The rough share of a sweep's time during which it holds Python's interpreter lock."""
        return _HANDOVER * len(self.steps) / self.cost()

    def precompute(self) -> None:
        for recorder in self.recorders:
            recorder.precompute(self.state)
        for step in self.steps:
            step.precompute(self.state)

    def find_typical_set(self) -> Matrix:
        """Move from the start values into the bulk of the posterior, and tune the steps roughly.

        Returns the slots' values at each sweep of that tuning.
        """
        for sweep in range(_FIND_MODE_AT[-1] + 1):
            for step in self.steps:
                if sweep in _FIND_MODE_AT:
                    step.find_mode(self.state)
                step.run(self.state)
        trace = np.empty((_FIRST_TUNING_SWEEPS, self.state.values.size))
        for done, values in enumerate(trace):
            self._tuning_sweep(done, _FIRST_TUNING_SWEEPS)
            values[:] = self.state.values
        return trace

    def disperse_start(self, rng: np.random.Generator) -> None:
        """Take a random stream of its own, and move away from the start that the chains share."""
        self.state.rng = rng
        for step in self.steps:
            step.disperse_start(self.state)
            step.run(self.state)

    def _tuning_sweep(self, done: int, total: int) -> None:
        for step in self.steps:
            step.adapt(self.state, done, total)
            step.run(self.state)

    def warm_up(self, first: int, end: int, total: int, is_kept: bool = False) -> Matrix:
        """Make sweeps `first` to `end` of a warm-up of `total`. Returns the draws if `is_kept`."""
        out, writers = self._table((end - first) * is_kept)
        for done in range(first, end):
            self._tuning_sweep(done, total)
            if is_kept:
                for recorder, columns in writers:
                    recorder.write(self.state, out[done - first, columns], done)
                    recorder.reset_totals(self.state)
        return out

    def _table(self, count: int) -> tuple[Matrix, list[tuple[Recorder, slice]]]:
        """Room for so many draws, and the columns of it that each recorder fills."""
        ends = [0, *accumulate(each.size for each in self.recorders)]
        return np.empty((count, ends[-1])), [
            *zip(self.recorders, map(slice, ends, ends[1:]), strict=True)
        ]

    def draw(self, count: int) -> Matrix:
        """The reported quantities at each of the next sweeps."""
        return self.sample(count)[0]

    def sample(self, count: int) -> tuple[Matrix, Mask]:
        """As `draw`, and also whether each sweep had a divergent transition."""
        (out, writers), state = self._table(count), self.state
        diverging = np.zeros(count, bool)
        runs = [step.run for step in self.steps]
        snapshots = [store for store in self.snapshots if store.wanted]
        for before, row in enumerate(out, self.drawn):
            state.is_diverging = False
            for run in runs:
                run(state)
            if state.is_diverging:
                diverging[before - self.drawn] = True
            for recorder, columns in writers:
                recorder.write(state, row[columns], before)
            for store in snapshots:
                store.offer(state, before + 1)
        self.drawn += count
        return out, diverging

    def results_so_far(self) -> tuple[Sequence[ImputationSnapshots], list[list[Total]], ChainState]:
        """Its snapshots, the running totals of each part's scores, and its state for saving.

        They are not copies, and are valid only until the next sweep.
        """
        state = self.state
        saved = {
            "drawn": self.drawn,
            "slots": state.values.copy(),
            "columns": {name: state.cells[span] for name, span in self.spans.items()},
            "stream": state.rng.bit_generator.state,
            "tunings": [tuning(each) for each in self.steps],
            "snapshots": [tuning(each) for each in self.snapshots],
        }
        totals = [each.score_totals(state, max(self.drawn, 1)) for each in self.recorders]
        return self.snapshots, totals, saved

    def restore_state(self, saved: ChainState) -> None:
        """Go on from a state that `results_so_far` gave under the same plan."""
        self.drawn, self.state.values[:] = saved["drawn"], saved["slots"]
        self.state.rng.bit_generator.state = saved["stream"]
        for name, span in self.spans.items():
            self.state.cells[span] = saved["columns"][name]
        for step, values in zip(self.steps, saved["tunings"], strict=True):
            restore(step, values)
        for store, values in zip(self.snapshots, saved["snapshots"], strict=False):  # may be none
            restore(store, values)

    def discard_draws(self) -> None:
        """Count all draws so far as warm-up."""
        self.drawn = 0
        for recorder in self.recorders:
            recorder.reset_totals(self.state)
        for store in self.snapshots:
            store.clear()
