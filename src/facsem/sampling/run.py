"""What a run has produced."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from facsem.algebra.expressions import STATISTICS, Expr, evaluate, leaves, walk
from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.kernels.compile import compile_all
from facsem.model.checks.loops import instability_warnings
from facsem.model.checks.markers import weak_marker_hint
from facsem.model.checks.vanishing_latents import unbounded_slopes
from facsem.model.scalings import rescaled
from facsem.model.starts.knots import knot_warnings
from facsem.model.structure import Model, Point, Quantity
from facsem.sampling import convergence, divergences, modes, ridges, runaways, sensitivity
from facsem.sampling.chain import ChainState
from facsem.sampling.completed_moments import moments
from facsem.sampling.convergence import Convergence
from facsem.sampling.density.layout import Layout, layouts_of
from facsem.sampling.diagnostics import Summary, fixed_at, summarize
from facsem.sampling.schedule import Schedule
from facsem.sampling.settings import Settings
from facsem.sampling.snapshots import Snapshot, completed


def reported_values(model: Model) -> list[Expr]:
    tested = (value for test in model.wald_tests for value in test.constraints)
    return list(dict.fromkeys([*(each.value for each in model.quantities), *tested]))


def monitored(model: Model, settings: Settings) -> list[Quantity]:
    if settings.only_imputes:  # counts and two-part variables are judged by their equations
        own = (q for q in convergence.monitored(model) if not q.kind.startswith("predictor_"))
        return [*moments(model), *own]
    others = convergence.monitored(rescaled(model, settings.scaling)) if settings.scaling else []
    return convergence.monitored(model) + others


def summaries_of(values: Iterable[Expr], point: Point) -> dict[Expr, Summary]:
    """Summarize each value. `point` has its draws by chain, or those of what it depends on."""
    compile_all(announce=True)  # a loaded run may be the first to need the kernels
    return {
        each: summarize(np.atleast_2d(evaluate(each, point))) if each.varies else fixed_at(each.key)
        for each in dict.fromkeys(values)
    }


@dataclass(frozen=True, eq=False)
class Run:
    """The draws of one part of the rows. Parts that were sampled together share their chains."""

    model: Model  # as it is reported
    layout: Layout
    settings: Settings
    schedule: Schedule
    draws: Mapping[Expr, np.ndarray]  # of each parameter and varying quantity, by chain and draw
    score_moments: Mapping[Expr, tuple[Vector, Vector]]  # each latent's means and sds, by unit
    cells: Mapping[Expr, Ints]
    snapshots: Sequence[Snapshot]  # for the imputations
    averaged: Sequence[Snapshot]
    warm_up_draws: Mapping[Expr, np.ndarray]
    plan: str  # a digest; chains can be resumed only under the same plan
    chains: Sequence[ChainState]
    # By chain and draw. It lacks the first draws if they come from a file that did not count them.
    diverging: Mask
    search: modes.Search
    known_summaries: Mapping[Expr, Summary] = field(default_factory=dict)
    part: int = 0
    # The runs of all the parts as they were sampled, if there are several. See `linked`.
    parts: Sequence["Run"] = field(default=(), repr=False)

    @property
    def length(self) -> int:
        """The kept draws of each chain."""
        return self.schedule.kept

    @property
    def point(self) -> Point:
        """Every parameter's draws, by chain and draw."""
        return {**self.draws, **self.layout.held}

    def new_layouts(self) -> list[Layout]:
        """Fresh layouts of all the parts that were sampled with this one."""
        runs = self.parts or [self]
        held = {centre: value for run in runs for centre, value in run.layout.held.items()}
        return layouts_of([run.model for run in runs], held)

    def parameter_table(self) -> Matrix:
        """A row for each draw, chain after chain, and a column for each parameter."""
        columns = [self.draws[each].ravel() for each in self.model.parameters]
        return np.reshape(columns, (-1, self.length * self.settings.chains)).T

    def central_point(self, average: Callable[[np.ndarray], Any] = np.mean) -> dict[Expr, float]:
        """Each parameter's mean or other average, kept on the ridge of any `far_means`."""
        point = {each: float(average(self.draws[each])) for each in self.model.parameters}
        for value, shift in self.layout.coordinates.shifts.items():
            if {value, *leaves("parameter", shift)} <= point.keys():
                unshifted = self.draws[value] - evaluate(shift, self.draws)
                point[value] = float(average(unshifted) + evaluate(shift, point))
        return point

    def mean_parameters(self) -> Matrix:
        """The `central_point`, as a row of `parameter_table`."""
        return np.array([[*self.central_point().values()]])

    def thinned_rows(self, count: int) -> Ints:
        """About `count` row numbers of `parameter_table`, evenly spaced within every chain."""
        places = np.linspace(0, self.length - 1, min(self.settings.per_chain(count), self.length))
        return (
            places.astype(np.int64) + self.length * np.arange(self.settings.chains)[:, None]
        ).ravel()

    @property
    def judged_as(self) -> Settings:
        """The settings by which it has converged or not. A rescaled run is judged by its table."""
        if self.model is self.layout.written:
            return self.settings
        return replace(self.settings, scaling="", only_imputes=False)

    @cached_property
    def _monitored(self) -> list[Quantity]:
        return monitored(self.model, self.judged_as)

    @cached_property
    def summaries(self) -> dict[Expr, Summary]:
        values = [*reported_values(self.model), *(each.value for each in self._monitored)]
        new = summaries_of(
            (each for each in values if each not in self.known_summaries), self.point
        )
        return {**self.known_summaries, **new}

    @cached_property
    def convergence(self) -> Convergence:
        verdict = convergence.assess(
            self._monitored, self.summaries, convergence.limits(self.judged_as)
        )
        return replace(verdict, misses_a_mode=self.settings.chains == 1 < self.search.modes)

    def _of_all_parts(self) -> list[Quantity]:
        """The monitored quantities, or with groups the parameters of all, whose names tell them."""
        values = dict.fromkeys(x for run in self.parts for x in run.model.parameters)
        return [Quantity("", "derived", x.key, x) for x in values] or self._monitored

    @cached_property
    def _shared_prior_warnings(self) -> list[str]:
        """The warnings about the prior of what the parts share. One part finds them for all."""
        point = {x: value for run in self.parts for x, value in run.layout.held.items()}
        summaries = {x: each for run in self.parts for x, each in run.summaries.items()}
        models = [run.model for run in self.parts]
        return [*sensitivity.warnings(models, point | self.point, summaries)]

    def _sampling_warnings(self) -> Iterator[str]:
        model, verdict = self.model, self.convergence
        has_stopped = self.schedule.is_over and not self.settings.iterations
        marker = weak_marker_hint(model, verdict.unconverged)
        if found := runaways.find(model, verdict.unconverged, self.draws):
            yield runaways.warning(model, found, has_stopped, marker)
            return
        if apart := modes.separated(verdict.unconverged, self.draws):
            yield modes.warning(apart, marker)
        elif verdict.unconverged:
            yield convergence.warning(verdict, has_stopped, marker)
        if verdict.misses_a_mode:
            yield modes.UNVISITED
        if self.diverging.any():
            yield from divergences.warnings(self.diverging, self._of_all_parts(), self.draws)
        if not apart:
            if weak := ridges.find(model, self.draws):
                yield ridges.warning(weak)
            # Power-scaling cannot see what tilts a ridge, and may name the opposite direction.
            on_ridge = {q for q in self._monitored if any(x.holds(q, self.draws) for x in weak)}
            yield from sensitivity.warnings([model], self.point, self.summaries, on_ridge)
            yield from self.parts[0]._shared_prior_warnings if self.parts else ()
            yield from unbounded_slopes(model, self.draws)

    @cached_property
    def warnings(self) -> list[str]:
        found = []
        if not self.schedule.is_over:
            found.append(
                f"The run was interrupted after {self.length * self.settings.chains:,} draws"
                + f", with {len(self.snapshots)} imputations" * bool(self.settings.imputations)
                + ". Nothing of SAVE was written. fit.extend() samples on."
            )
        found += self._sampling_warnings()
        found += instability_warnings(self.model, self.point)
        return [*found, *knot_warnings(self.model, self.draws, self.score_moments)]

    def completed(self, snapshot: Snapshot, number: int) -> Point:
        return completed(self.layout, self.cells, snapshot, self.settings.generator(3, number))


def fields_of(run: Run, **changes: Any) -> dict[str, Any]:
    """The fields of a plain run, with some changed, from which to make one of another class."""
    return {each.name: getattr(run, each.name) for each in fields(Run)} | changes


def linked(runs: Sequence[Run]) -> list[Run]:
    """Tell the runs of parts that were sampled together of one another, and of all parameters."""
    if len(runs) == 1:
        return list(runs)
    found: list[Run] = []
    parameters = {each: run.draws[each] for run in runs for each in run.model.parameters}
    for part, run in enumerate(runs):
        draws = {**run.draws, **parameters}
        found.append(replace(run, draws=draws, chains=runs[0].chains, part=part, parts=found))
    return found


def with_computable_rows(model: Model, draws: Mapping[Expr, np.ndarray]) -> Model:
    """The model without the rows that need each draw's data, and were not recorded."""
    rows = (
        q
        for q in model.quantities
        if not any(
            x.op in STATISTICS and x not in draws for x in walk([q.value], draws.__contains__)
        )
    )
    return replace(model, quantities=tuple(rows))


def with_values(run: Run, values: Iterable[Expr]) -> dict[Expr, np.ndarray]:
    """The run's draws, and those of further values that follow from them."""
    point, shape = run.point, (run.settings.chains, run.length)
    new = (each for each in values if each.varies and each not in run.draws)
    return {**run.draws, **{x: np.broadcast_to(evaluate(x, point), shape).copy() for x in new}}
