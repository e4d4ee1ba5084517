"""A run of a model with exploratory factors, with every draw rotated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Vector
from facsem.errors import listed
from facsem.model.exploratory.draws import References, as_reported, references, rotated_draws
from facsem.model.structure import Point
from facsem.sampling.adjusted_run import AdjustedRun
from facsem.sampling.convergence import Convergence
from facsem.sampling.density.layout import Layout
from facsem.sampling.further_draws import further_draws
from facsem.sampling.run import (
    Run,
    fields_of,
    linked,
    reported_values,
    with_computable_rows,
    with_values,
)
from facsem.sampling.snapshots import Snapshot

_SCORE_DRAWS = 1000
_FEWEST_CLEAR = 2  # items whose intervals leave out 0, for a factor to be a common one


def _rotated_points(run: Run, aims: References, points: Sequence[Point]) -> list[Point]:
    """Rotate the parameters and the factors of some completed draws of a run."""
    rotation = run.model.rotation
    assert rotation is not None
    draws: Point = {}
    for each in run.parts or [run]:
        draws |= each.layout.held
        draws |= {x: np.array([point[x] for point in points]) for x in each.model.parameters}
    table, found = rotated_draws(rotation, draws, aims), []
    for k, point in enumerate(points):
        own = point | {x: values[k] for x, values in table.items()}
        found.append(own | {u: evaluate(value, own) for u, value in rotation.scores.items()})
    return found


class _Scores(Mapping[Expr, tuple[Vector, Vector]]):
    """The means and SDs of the latents' scores.

    A run sums the scores before any rotation is known. So those of exploratory factors come from
    further draws, when they are first asked for.
    """

    def __init__(self, run: Run, rotate: Callable[[Sequence[Point]], list[Point]]) -> None:
        self._run, self._rotate = run.sampled if isinstance(run, AdjustedRun) else run, rotate
        self._factors = run.model.exploratory

    @cached_property
    def _rotated(self) -> dict[Expr, tuple[Vector, Vector]]:
        points = self._rotate([*further_draws(self._run, _SCORE_DRAWS)])
        levels = self._run.model.design.levels
        tables = {u: np.array([x[u][levels[u.level].first] for x in points]) for u in self._factors}
        return {u: (each.mean(axis=0), each.std(axis=0)) for u, each in tables.items()}

    def __getitem__(self, key: Expr) -> tuple[Vector, Vector]:
        return (self._rotated if key in self._factors else self._run.score_moments)[key]

    def __iter__(self) -> Iterator[Expr]:
        return iter(self._run.score_moments)

    def __len__(self) -> int:
        return len(self._run.score_moments)


@dataclass(frozen=True, eq=False, kw_only=True)
class RotatedRun(Run):
    """Its model has the factors as the script does. That is not identified, so it has no chains."""

    unrotated: Run
    aims: References
    judged: Run  # the sampled model and its prior, with the rotated estimates

    @cached_property
    def convergence(self) -> Convergence:
        return self.judged.convergence

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.judged.warnings, *self._weak_factor_warnings()]

    def _weak_factor_warnings(self) -> Iterator[str]:
        rows = (q for q in self.model.quantities if q.kind == "coefficient")
        found = {(q.outcome, q.term): self.summaries[q.value] for q in rows}
        clear = {key for key, each in found.items() if each.lower > 0 or each.upper < 0}
        for own in self.model.factor_sets:
            counts = {x: sum((item, x) in clear for item in own.items) for x in own.names}
            if weak := [repr(name) for name, count in counts.items() if count < _FEWEST_CLEAR]:
                yield (
                    f"Fewer than {_FEWEST_CLEAR} items load clearly on {listed(weak)}, so the data "
                    "may not support so many exploratory factors, and the others' loadings are "
                    "blurred by it. Try fewer: facsem.templates.compare_factors compares them."
                )

    def rotated(self, points: Sequence[Point]) -> list[Point]:
        """Further completed draws of the chains, rotated like the others."""
        return _rotated_points(self.unrotated, self.aims, points)

    def completed(self, snapshot: Snapshot, number: int) -> Point:
        point = self.unrotated.completed(snapshot, number)
        is_imputed = any(each is snapshot for each in self.snapshots)
        for each in self.unrotated.parts:  # another group's loadings may decide the rotation
            point |= (each.snapshots if is_imputed else each.averaged)[number].parameters
        return self.rotated([point])[0]


def unrotated_run(run: Run) -> Run:
    return run.unrotated if isinstance(run, RotatedRun) else run


def rotated_runs(runs: Sequence[Run]) -> list[Run]:
    """Rotate the draws of any exploratory factors. The runs are all of one analysis."""
    if not (runs and (rotation := runs[0].model.rotation)):
        return list(runs)
    if len(runs) > 1 and not runs[0].parts:  # of BYGROUP
        return [each for run in runs for each in rotated_runs([run])]
    point = {x: value for run in runs for x, value in run.point.items()}
    aims = references(rotation, point)
    draws = rotated_draws(rotation, point, aims)
    models = [with_computable_rows(as_reported(run.model), run.draws) for run in runs]
    judged = list[Run]()
    for run, model in zip(runs, models, strict=True):
        rows = {name: getattr(model, name) for name in ("quantities", "wald_tests")}
        own = replace(run.model, **rows, shared={*run.model.shared, *model.shared})
        known = {} if isinstance(run, AdjustedRun) else run.known_summaries
        new = Run(**fields_of(run, model=own, draws={**run.draws, **draws}))
        judged.append(
            replace(new, draws=with_values(new, reported_values(own)), known_summaries=known)
        )
    found: list[Run] = []
    for run, model, each in zip(runs, models, linked(judged), strict=True):
        changed = fields_of(
            each,
            model=model,
            layout=Layout(model, run.layout.held),
            score_moments=_Scores(run, partial(_rotated_points, run, aims)),
            warm_up_draws={},
            known_summaries=each.summaries,
            parts=found if run.parts else (),
        )
        found.append(RotatedRun(**changed, unrotated=run, aims=aims, judged=each))
    return found
