"""Values for every row and for a typical one, with latents and missing cells filled in."""

from collections.abc import Collection, Iterable

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves, walk
from facsem.arrays import Vector
from facsem.model.structure import Point
from facsem.sampling.rotated_run import RotatedRun
from facsem.sampling.run import Run
from facsem.sampling.snapshots import Snapshot, completed, unknown_cells

_MOST_DRAWS = 20_000
_STEPS = ("eq", "lt", "le", "mask")


def last_draw(run: Run) -> Point:
    """Return the first chain's last state: a joint draw of parameters and all unknown values."""
    if isinstance(run, RotatedRun):
        last = {x: draws[0, -1] for x, draws in run.unrotated.draws.items()}
        return run.rotated([last_draw(run.unrotated) | last])[0]
    layout, state = run.layout, run.chains[0]
    cells = unknown_cells(layout, whole_responses=True)
    gaps = {u: units for u, units in cells.items() if units.size}  # a chain keeps no other column
    parts = [state["columns"][f"{u.key.name}|{u.level}"][units] for u, units in gaps.items()]
    snapshot = Snapshot.of(layout, cells, (state["slots"], np.concatenate([np.empty(0), *parts])))
    return completed(layout, cells, snapshot, run.settings.generator(3, 0))


class Rows:
    def __init__(self, run: Run) -> None:
        self._run, self.drawn = run, last_draw(run)

    def values(self, value: Expr) -> Vector:
        """Return an expression's drawn value for each unit of its own level."""
        found = evaluate(value, self.drawn)[self._run.model.design.levels[value.level].first]
        return np.asarray(found[np.isfinite(found)], float)

    def moments(self, value: Expr) -> tuple[float, float]:
        """Return an expression's mean and standard deviation; a latent's are over all draws."""
        if value in self._run.score_moments:
            means, sds = self._run.score_moments[value]
            return float(means.mean()), float(np.sqrt(means.var() + np.mean(sds**2)))
        values = self.values(value)
        return (float(values.mean()), float(values.std())) if values.size else (0.0, 0.0)

    def typical(
        self, roots: Iterable[Expr], varied: Collection[Expr], most: int = _MOST_DRAWS
    ) -> Point:
        """Return the parameters' draws, with each variable and dummy code at its mean."""
        run, columns = self._run, set(leaves("column", *varied))
        stride = -(-run.length * run.settings.chains // most)
        point: Point = {x: own.reshape(-1, 1)[::stride] for x, own in run.draws.items()}
        for each in walk(roots):
            is_own = each.op in _STEPS and not each.varies and each.by_row
            if each.op == "column" or (is_own and columns.isdisjoint(leaves("column", each))):
                point[each] = np.float64(self.moments(each)[0])
        for variable in (x for x in run.model.variables.values() if x.is_nominal):
            # While one of its dummy codes is varied, the others are 0.
            point[variable.column] = np.float64(variable.levels.codes[0])
        return point | dict(run.layout.held)


def on_grid(value: Expr, point: Point, size: int) -> np.ndarray:
    """Evaluate by draw and grid point, broadcasting along the grid if need be."""
    return np.asarray(evaluate(value, point) + np.zeros((1, size)))
