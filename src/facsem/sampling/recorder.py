"""Evaluating the reported quantities at a draw. Statistics of columns come from their moments."""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    ONE,
    STATISTICS,
    ZERO,
    Expr,
    constant,
    evaluate,
    shared,
    substitute_all,
    total,
    walk,
)
from facsem.arrays import Vector
from facsem.kernels.summaries import Recording, record
from facsem.model.structure import WEIGHT
from facsem.sampling.layout import Layout
from facsem.sampling.state import State
from facsem.sampling.tapes import compile_tape, ints, table


class _Statistics:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._data = layout, layout.stored(layout.model.start)
        self.moments: dict[tuple[int, int], Expr] = {}
        self.quantiles: list[tuple[int, float, int]] = []  # column, probability, slot

    def lowered(self, statistic: Expr) -> Expr:
        first = expand(statistic.args[0], self._layout.bundled)
        if statistic.op == "mean":
            return total(c * self._moment(atom, ONE) for atom, c in first.items())
        if statistic.op == "quantile":
            shift = first.pop(ONE, ZERO)
            return shift + self._quantile(
                total(c * atom for atom, c in first.items()), statistic.args[1].key
            )
        second, size = expand(statistic.args[1], self._layout.bundled), self._layout.size
        return (size / max(size - 1, 1)) * total(
            c * shared(total(d * self._covariance(a, b) for b, d in second.items() if b is not ONE))
            for a, c in first.items()
            if a is not ONE
        )

    def _covariance(self, a: Expr, b: Expr) -> Expr:
        a, b = sorted((a, b), key=lambda each: each.order)
        return shared(self._moment(a, b) - self._moment(a, ONE) * self._moment(b, ONE))

    def _moment(self, a: Expr, b: Expr) -> Expr:
        layout = self._layout
        a = a * WEIGHT if layout.model.weights else a
        if not layout.changes(a * b):
            return constant(np.mean(evaluate(a * b, self._data)))
        key = (layout.place(a), layout.place(b))
        if key not in self.moments:
            self.moments[key] = layout.new_slot()
        return self.moments[key]

    def _quantile(self, value: Expr, probability: float) -> Expr:
        if not self._layout.changes(value):
            return constant(np.quantile(evaluate(value, self._data), probability))
        slot = self._layout.new_slot()
        self.quantiles.append((self._layout.place(value), probability, slot.key))
        return slot


class Recorder:
    def __init__(self, layout: Layout, values: Sequence[Expr]) -> None:
        statistics, lowered = _Statistics(layout), layout.lower_all(values)
        found = {each: statistics.lowered(each) for each in walk(lowered) if each.op in STATISTICS}
        outputs = substitute_all(lowered, found)
        tape, nodes = compile_tape(outputs)
        scored = ints(layout.place(variable.column) for variable in layout.model.latents)
        self.size, self._quantiles = len(outputs), statistics.quantiles
        self.plan = Recording(
            tape,
            ints(nodes[each] for each in outputs),
            table([(*pair, slot.key) for pair, slot in statistics.moments.items()], 3),
            scored,
            np.zeros((2, scored.size, layout.size)),
        )
        self.cost = 3 + 0.004 * len(tape.program) + 2e-4 * len(statistics.moments) * layout.size

    def write(self, state: State, out: Vector) -> None:
        for place, probability, slot in self._quantiles:
            state.values[slot] = np.quantile(state.z[place], probability)
        record(self.plan, state.values, state.z, out)
