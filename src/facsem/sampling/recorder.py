"""Evaluating the reported quantities at a draw. Statistics of columns come from their moments."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    ONE,
    STATISTICS,
    ZERO,
    Expr,
    column,
    leaves,
    shared,
    substitute,
    substitute_all,
    total,
    walk,
)
from facsem.arrays import Vector
from facsem.kernels.compile import DirectKernel
from facsem.kernels.summaries import Recording, record
from facsem.sampling.completed_moments import CompletedMoments
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.programs import ProgramBuilder, running_cost
from facsem.sampling.density.tapes import compile_tape, ints
from facsem.sampling.state import State

_STRIDE = 4

Moments = Mapping[tuple[Expr, int], Expr]  # the slot for the sum of a column over a level
Total = tuple[Vector, int]  # a sum over draws, and their number


class _Statistics:
    """Rewrites means, covariances and quantiles of columns in slots that the recorder fills."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.moments: dict[tuple[Expr, int], Expr] = {}
        self.quantiles: list[tuple[slice, float, int]] = []  # column, probability, slot
        # Many statistics have columns and sums in common.
        self._covariance, self._with_sum = cache(self._of_columns), cache(self._of_column_and_sum)
        self._expanded = cache(lambda value: expand(value, layout.bundled))

    def lowered(self, statistic: Expr) -> Expr:
        level = int(statistic.key)
        size = self._layout.storage.sizes[level]
        first = expand(self._with_cheap_sums(statistic.args[0]), self._layout.bundled)
        if statistic.op == "mean":
            return total(c * self._mean(atom, level) for atom, c in first.items())
        if statistic.op == "quantile":
            shift, slot = first.pop(ONE, ZERO), self._layout.new_slot()
            span = self._layout.storage.span(total(c * atom for atom, c in first.items()), level)
            self.quantiles.append((span, statistic.args[1].key, slot.key))
            return shift + slot
        return (size / max(size - 1, 1)) * total(
            c * self._with_sum(a, statistic.args[1], level)
            for a, c in first.items()
            if a is not ONE
        )

    def _of_column_and_sum(self, a: Expr, value: Expr, level: int) -> Expr:
        """The covariance of a column with a weighted sum of columns."""
        parts = self._expanded(value).items()
        return shared(total(d * self._covariance(a, b, level) for b, d in parts if b is not ONE))

    def _with_cheap_sums(self, value: Expr) -> Expr:
        lift = self._layout.hierarchy.lift
        return substitute(value, {s: shared(lift(s.args[0], *s.key)) for s in leaves("sum", value)})

    def _of_columns(self, a: Expr, b: Expr, level: int) -> Expr:
        return shared(self._mean(a * b, level) - self._mean(a, level) * self._mean(b, level))

    def _mean(self, value: Expr, level: int) -> Expr:
        for each in (value, ONE):
            if (each, level) not in self.moments:
                self.moments[each, level] = self._layout.new_slot()
        return ONE if value is ONE else self.moments[value, level] / self.moments[ONE, level]


def _recording(
    layout: Layout, moments: Moments, outputs: Sequence[Expr], sums: Mapping[Expr, Expr]
) -> Recording:
    builder = ProgramBuilder(layout.storage)
    for (value, level), slot in moments.items():
        for own, part in layout.hierarchy.totals(value, level):
            builder.tally(part, own, slot)
    for target, value in sums.items():
        builder.store({(target, target.level): target + value})
    moment_tape, nodes = compile_tape(builder.numbers, [*moments.values()])
    tape, places = compile_tape(outputs)
    return Recording(
        builder.build(nodes),
        moment_tape,
        len(moments),
        tape,
        ints(places[each] for each in outputs),
    )


class _Scores:
    """Running sums of some values of each unit, and of their squares, over every so many draws."""

    def __init__(self, layout: Layout, values: Mapping[Expr, Expr], stride: int) -> None:
        self.stride, self.sums = stride, dict[Expr, Expr]()
        for key, value in values.items():
            for power, term in ((1, value), (2, shared(value) * shared(value))):
                name = f"the sum of score {key.order} to the power {power}"
                self.sums[column(name, key.level)] = term
        self.spans = [layout.storage.span(each, each.level) for each in self.sums]

    def totals(self, state: State, drawn: int) -> list[Total]:
        return [(state.flat[span], -(-drawn // self.stride)) for span in self.spans]


class Recorder:
    """Computes the reported values at each draw, and keeps running sums of the latent scores."""

    def __init__(
        self,
        layout: Layout,
        values: Sequence[Expr],
        rescaled: Sequence[Expr] = (),
        with_moments: bool = False,
    ) -> None:
        """`rescaled` are latents on other scales, or computed ones: summed at every fourth draw.

        `with_moments` puts the moments of the completed data after the values.
        """
        statistics, lowered = _Statistics(layout), layout.lower_all(values)
        found = {each: statistics.lowered(each) for each in walk(lowered) if each.op in STATISTICS}
        own = _Scores(layout, {u: u for u in layout.scored}, 1)
        stored = layout.lower_all(each - layout.offsets.get(each, 0) for each in rescaled)
        others = _Scores(layout, dict(zip(rescaled, stored, strict=True)), _STRIDE)
        changing = {key: slot for key, slot in statistics.moments.items() if layout.changes(key[0])}
        fixed = {key: slot for key, slot in statistics.moments.items() if key not in changing}
        self._plan = _recording(layout, changing, substitute_all(lowered, found), own.sums)
        self._kernel, self._part = DirectKernel(record), layout.part
        self._first_plan = _recording(layout, fixed, [], {})
        self._rare_plan = _recording(layout, {}, [], others.sums) if rescaled else None
        self.size, self._quantiles, self._scores = len(values), statistics.quantiles, (own, others)
        self.cost = 3 + 0.004 * len(self._plan.tape.program) + running_cost(self._plan.program)
        self._moments = CompletedMoments(layout, values) if with_moments else None
        if self._moments:
            self.size, self.cost = self.size + self._moments.size, self.cost + self._moments.cost

    def precompute(self, state: State) -> None:
        state.select(self._part)
        record(self._first_plan, state.values, state.z, np.empty(0))

    def write(self, state: State, out: Vector, before: int) -> None:
        """Write the current draw's values to `out`. `before` counts the earlier draws."""
        state.select(self._part)
        for span, probability, slot in self._quantiles:
            state.values[slot] = np.quantile(state.flat[span], probability)
        count = self._plan.outputs.size
        self._kernel.call(self._plan, state.values, state.z, out[:count])
        if self._moments:
            out[count:] = self._moments.of(state, out[:count])
        if self._rare_plan and before % _STRIDE == 0:
            record(self._rare_plan, state.values, state.z, out[:0])

    def score_totals(self, state: State, drawn: int) -> list[Total]:
        """The running sums of each latent and of its square; then those of the rescaled ones."""
        state.select(self._part)
        return [found for each in self._scores for found in each.totals(state, drawn)]

    def reset_totals(self, state: State) -> None:
        state.select(self._part)
        for span in (span for each in self._scores for span in each.spans):
            state.flat[span] = 0
