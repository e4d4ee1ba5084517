"""A run whose draws have been moved by an affine map of the sampler's unconstrained coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from facsem.algebra.expressions import STATISTICS, Expr, evaluate, log, walk
from facsem.algebra.matrices import cholesky
from facsem.arrays import Mask, Matrix, Vector
from facsem.model.structure import Model, Point
from facsem.sampling.convergence import Convergence
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.plan import Entry, Sweep, new_state
from facsem.sampling.recorder import Recorder
from facsem.sampling.run import Run, fields_of
from facsem.sampling.settings import generator

_MOST_HELD = 10_000_000  # intermediate numbers, while expressions are evaluated
_HALVINGS = 30


def _table(values: Sequence[Expr], keys: Sequence[Expr], rows: Matrix, fixed: Point) -> Matrix:
    """Evaluate each value at each row of numbers for the keys, sharing common subexpressions."""
    nodes, found = walk(values), np.empty((len(rows), len(values)))
    size = max(_MOST_HELD // max(len(nodes), 1), 1)
    for first in range(0, len(rows), size):
        known = fixed | dict(zip(keys, rows[first : first + size].T, strict=True))
        for node in nodes:
            known[node] = evaluate(node, known)
        for k, value in enumerate(values):
            found[first : first + size, k] = known[value]
    return found


def unconstrained(layout: Layout, parameters: Matrix) -> Matrix:
    """Map each row of parameters to its unconstrained slots."""
    return _table(layout.coordinates.inverses(), [*layout.coordinates.slots], parameters, {})


def constrained(layout: Layout, slots: Matrix) -> Matrix:
    """Map each row of slots to its parameters."""
    coordinates = layout.coordinates
    values = [coordinates.values[each] for each in coordinates.slots]
    return _table(values, [*coordinates.slots.values()], slots, {})


def _are_allowed(layouts: Sequence[Layout], slots: Matrix) -> Mask:
    """Which rows of slots meet every constraint, such as on a patterned covariance matrix."""
    layout, factors = layouts[0], [factor for each in layouts for factor in each.factors]
    pivots = [log(row[-1]) for factor in factors for row in cholesky(factor.covariance)]
    conditions = [x for x in (*pivots, *(density for density, _ in layout.priors)) if not x.by_row]
    values = _table(conditions, [*layout.coordinates.slots.values()], slots, {})
    return np.asarray(np.isfinite(values).all(axis=1))


@dataclass(frozen=True)
class AffineMap:
    """A map of the parameters of all the groups that were sampled together."""

    layouts: Sequence[Layout]
    centre: Vector
    matrix: Matrix

    @property
    def parameters(self) -> list[Expr]:
        return [*self.layouts[0].coordinates.slots]

    def apply(self, parameters: Matrix) -> Matrix:
        """Map each row of parameters. One that would break a constraint moves only part way."""
        slots = unconstrained(layout := self.layouts[0], parameters)
        moves = self.centre + (slots - self.centre) @ self.matrix - slots
        doubtful = np.arange(len(slots))
        for _ in range(_HALVINGS):
            doubtful = doubtful[~_are_allowed(self.layouts, slots[doubtful] + moves[doubtful])]
            if not doubtful.size:
                break
            moves[doubtful] /= 2
        return constrained(layout, slots + moves)


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedRun(Run):
    """A run with adjusted draws. Its diagnostics are those of the chains as they were sampled."""

    sampled: Run
    map: AffineMap

    @cached_property
    def convergence(self) -> Convergence:
        return self.sampled.convergence

    @cached_property
    def warnings(self) -> list[str]:
        return self.sampled.warnings

    def moved(self, point: Point) -> Point:
        """A further draw of the chains, with its parameters adjusted like the others."""
        keys = self.map.parameters
        (row,) = self.map.apply(np.array([[point[each] for each in keys]]))
        return point | dict(zip(keys, row, strict=True))


def parameter_draws(run: Run, keys: Sequence[Expr]) -> Matrix:
    """A row for each draw, and a column for each of these parameters, of any group."""
    return np.transpose([run.draws[each].ravel() for each in keys])


def adjusted_run(run: Run, model: Model, affine: AffineMap) -> AdjustedRun:
    """Apply the map to a run's draws. `model` is the run's own, with any further remarks."""
    before = parameter_draws(run, keys := affine.parameters)
    after, shape = affine.apply(before), (run.settings.chains, run.length)
    with_data = [x for x in run.draws if any(node.op in STATISTICS for node in walk([x]))]
    plain = [*(run.draws.keys() - with_data)]
    found = dict(
        zip(plain, _table(plain, keys, after, affine.layouts[0].space.held).T, strict=True)
    )
    found |= _values_with_data(run, with_data, before, after)
    draws = {x: found[x].reshape(shape).copy() for x in run.draws}
    own = fields_of(run, model=model, known_summaries={}, draws=draws)
    new = AdjustedRun(**own, sampled=run, map=affine)
    summaries = {
        x: summary._replace(ess_bulk=old.ess_bulk, ess_tail=old.ess_tail, rhat=old.rhat)
        for x, summary in new.summaries.items()
        for old in [run.summaries[x]]
    }
    return replace(new, known_summaries=summaries)


def _values_with_data(
    run: Run, values: Sequence[Expr], before: Matrix, after: Matrix
) -> Mapping[Expr, Vector]:
    """Quantities such as R2, which hold moments of each draw's completed data.

    Those data were not kept. So the quantities are computed again on one completed data set, and
    what a draw's own data added is carried over, moved by its regression on the parameters.
    """
    if not values:
        return {}
    layouts = run.new_layouts()
    slots = [unconstrained(layouts[0], each) for each in (before, after)]
    old, new = _on_one_data_set(run, layouts, values, slots)
    recorded = np.transpose([run.draws[each].ravel() for each in values])
    # Shares are moved on the arcsine scale, so that they stay between 0 and 1.
    are_shares = np.all([(x >= 0) & (x <= 1) for x in (recorded, old, new)], axis=(0, 1))
    for each in (recorded, old, new):
        each[:, are_shares] = np.arcsin(np.sqrt(each[:, are_shares]))
    rest, scale = np.nan_to_num(recorded - old, posinf=0, neginf=0), slots[0].std(axis=0)
    slopes = np.linalg.lstsq((slots[0] - slots[0].mean(axis=0)) / scale, rest, rcond=None)[0]
    found = new + recorded - old + (slots[1] - slots[0]) / scale @ slopes
    found[:, are_shares] = np.sin(np.clip(found[:, are_shares], 0, np.pi / 2)) ** 2
    return {
        x: own if run.summaries[x].sd != 0 else run.draws[x]
        for x, own in zip(values, found.T, strict=True)
        if x in run.summaries
    }


def _on_one_data_set(
    run: Run, layouts: Sequence[Layout], values: Sequence[Expr], tables: Sequence[Matrix]
) -> list[Matrix]:
    """The values at each row of each table of slots, given the first chain's last unknowns."""
    recorder = Recorder(layout := layouts[run.part], values)
    sweep = Sweep(layout, [Entry("", [], [*layout.slots])], set(layout.storage.reads))
    sweeps = [sweep if each is layout else Sweep(each, []) for each in layouts]
    state = new_state(sweeps, [each.model.start for each in layouts], generator(0))
    last = run.chains[0]["columns"]
    for name, span in layout.written_spans().items():
        if name in last:
            state.tables[run.part].reshape(-1)[span] = last[name]
    sweep.update_derived(state)
    recorder.precompute(state)
    found = [np.empty((len(each), len(values))) for each in tables]
    for table, out in zip(tables, found, strict=True):
        for slots, row in zip(table, out, strict=True):
            state.values[: slots.size] = slots
            for step in sweep.steps:
                step.run(state)
            recorder.write(state, row, 0)
    return found
