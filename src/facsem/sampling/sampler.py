"""Making a run: plan the steps, find the modes, start the chains, warm up, and sample."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from copy import deepcopy
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import Expr, statistic
from facsem.arrays import Stack, Vector
from facsem.errors import FacsemError, warn_user
from facsem.kernels.compile import compile_all
from facsem.model.scalings import rescaled_scores
from facsem.model.starts.alternatives import choices
from facsem.model.structure import Model, Point
from facsem.processes import deferred_interrupt
from facsem.sampling import convergence, modes, runaways
from facsem.sampling.chain import Chain
from facsem.sampling.density.layout import Layout
from facsem.sampling.diagnostics import Summary
from facsem.sampling.mode_search import find_modes
from facsem.sampling.planning.plan import Sweep
from facsem.sampling.planning.planner import choose_steps
from facsem.sampling.recorder import Recorder, Total
from facsem.sampling.run import Run, monitored, reported_values, summaries_of
from facsem.sampling.schedule import Schedule, least_ess
from facsem.sampling.settings import Settings
from facsem.sampling.snapshots import (
    ImputationSnapshots,
    Snapshot,
    cell_addresses,
    interleaved,
    unknown_cells,
)
from facsem.sampling.state import tuning
from facsem.sampling.workers import ExecutorWorkers, Workers
from facsem.version import __version__

MOST_STORED = 500_000_000  # numbers: 4 GB
_PILOT_SWEEPS = 300
FEWEST_DRAWS = 4  # of each chain, for an interrupted run to be worth returning

Observer = Callable[[Callable[[], Run]], None]  # called often, with a way to get the run so far


class PlanMismatch(FacsemError):
    """A run's chains cannot be resumed, because another version of facsem planned their steps."""


def _new_chain(
    layout: Layout, values: Sequence[Expr], settings: Settings, rescaled: Sequence[Expr] = ()
) -> tuple[Chain, Sweep]:
    entries = choose_steps(layout, settings.fallback)
    layout.storage.reads.clear()
    recorder = Recorder(layout, values, rescaled)
    sweep = Sweep(layout, entries, set(layout.storage.reads))
    state = sweep.state(layout.model.start, settings.generator(0))
    chain = Chain(state, sweep.steps, recorder, layout.written_spans())
    chain.precompute()
    return chain, sweep


def _plan_digest(chain: Chain) -> str:
    """A digest of the version and the steps. Chains with equal digests can exchange states."""
    steps = [
        (type(step).__name__, {name: np.shape(value) for name, value in tuning(step).items()})
        for step in chain.steps
    ]
    outline = [__version__, chain.state.values.size, [*chain.spans], steps]
    return hashlib.sha256(repr(outline).encode()).hexdigest()


def _held_centres(model: Model, settings: Settings) -> dict[Expr, float]:
    """Estimate the means at which incomplete predictors are centred, from a pilot chain."""
    if not model.held:
        return {}
    means = [statistic("mean", value.level, value) for value in model.held.values()]
    pilot, _ = _new_chain(Layout(model), means, settings)
    pilot.find_typical_set()
    return dict(zip(model.held, pilot.draw(_PILOT_SWEEPS).mean(axis=0).tolist(), strict=True))


def sample(
    model: Model,
    settings: Settings,
    observe: Observer | None = None,
    earlier: Run | None = None,
    executor: Executor | None = None,
) -> Run:
    """Run the chains from the start, or resume an `earlier` run where its schedule stands."""
    compile_all(announce=True)
    # Proposals and probes may overflow; the steps refuse what is not finite.
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _Sampler(model, settings, earlier).run(observe, executor)


def extend(run: Run, iterations: int | None, jobs: int | None, progress: bool) -> Run:
    """Lengthen a run by `iterations` draws over all chains, or else until it has converged."""
    schedule = run.schedule.extended(run.settings, iterations)
    total = schedule.wanted * run.settings.chains if iterations else None
    settings = replace(run.settings, iterations=total, jobs=jobs, progress=progress)
    try:
        return sample(run.model, settings, earlier=replace(run, schedule=schedule))
    except PlanMismatch:
        warn_user("This fit is from another version of facsem, so its chains start afresh.")
        return sample(run.model, settings)


class _Sampler:
    def __init__(self, model: Model, settings: Settings, earlier: Run | None = None) -> None:
        self._model, self._settings, self._earlier = model, settings, earlier
        self._schedule = replace(earlier.schedule) if earlier else Schedule.of(settings)
        self._monitored, self._rescaled = monitored(model, settings), rescaled_scores(model)
        varying = (each for each in reported_values(model) if each.varies)
        self._values = list(dict.fromkeys([*varying, *model.parameters]))
        self._layout = Layout(
            model, earlier.layout.held if earlier else _held_centres(model, settings)
        )
        self._cells = unknown_cells(self._layout, settings.whole_responses)
        self._check_memory()
        self._summaries: dict[Expr, Summary] = {}
        self._draws, self._warm_up_draws = (
            np.empty((len(self._values), settings.chains, 0)) for _ in range(2)
        )
        self._diverging = earlier.diverging if earlier else np.zeros((settings.chains, 0), bool)
        self._search = earlier.search if earlier else modes.Search()
        if earlier and not all(each in earlier.draws for each in self._values):
            raise PlanMismatch
        if earlier and self._values:
            self._draws = np.array([earlier.draws[each] for each in self._values])
        if earlier and earlier.warm_up_draws:
            self._warm_up_draws = np.array([earlier.warm_up_draws[each] for each in self._values])

    def _check_memory(self) -> None:
        settings, schedule = self._settings, self._schedule
        draws = (schedule.wanted + schedule.tuning * settings.keeps_warm_up) * settings.chains
        kept = settings.imputations + settings.averaged
        cells = sum(units.size for units in self._cells.values())
        if draws * len(self._values) + 3 * kept * cells > MOST_STORED:
            raise FacsemError(
                f"{draws:,} draws of {len(self._values):,} quantities"
                + f", and {kept:,} of {cells:,} unknown cells," * bool(kept)
                + f" would take over {8 * MOST_STORED / 1e9:.0f} GB; ask for fewer "
                "iterations or imputations"
            )

    def _snapshot_stores(self) -> list[ImputationSnapshots]:
        settings, places = self._settings, cell_addresses(self._layout, self._cells)
        wanted, is_fixed = settings.per_chain(settings.imputations), bool(settings.iterations)
        even = self._schedule.wanted // max(wanted, 1) if is_fixed else 1
        return [
            ImputationSnapshots(places, wanted, settings.thin or even, is_fixed),
            ImputationSnapshots(places, settings.per_chain(settings.averaged), 1, False),
        ]

    def _workers(self, executor: Executor | None) -> Workers:
        settings, earlier = self._settings, self._earlier
        template, sweep = _new_chain(self._layout, self._values, settings, self._rescaled)
        template.snapshots = self._snapshot_stores()
        self._plan = _plan_digest(template)
        if earlier and earlier.plan != self._plan:
            raise PlanMismatch
        started_chains = [template] if earlier else self._chains_at_modes(template, sweep)
        chains = started_chains[: settings.chains]
        chains += [
            deepcopy(started_chains[k % len(started_chains)])
            for k in range(len(chains), settings.chains)
        ]
        started = time.perf_counter()
        for number, chain in enumerate(chains):
            if earlier:
                chain.restore_state(earlier.chains[number])
                sweep.update_derived(chain.state)
            else:
                chain.disperse_start(settings.generator(1, number))
        sweep_seconds = 2e-6 * template.cost()
        sweep_seconds = (
            sweep_seconds
            if earlier
            else min((time.perf_counter() - started) / len(chains), sweep_seconds)
        )
        if executor:
            return ExecutorWorkers(chains, executor, settings.progress, sweep_seconds)
        return Workers(chains, settings.jobs, settings.progress, sweep_seconds)

    def _chains_at_modes(self, template: Chain, sweep: Sweep) -> list[Chain]:
        """A chain in the bulk of each mode that is to be sampled."""
        if not (alternatives := choices(self._model)):
            template.find_typical_set()
            return [template]

        def chain_at(point: Point) -> Chain:
            state = sweep.state(point, self._settings.generator(0))
            chain = deepcopy(replace(template, state=state))
            chain.precompute()
            return chain

        started_chains, self._search = find_modes(self._model, alternatives, chain_at, self._pilot)
        return started_chains

    def _pilot(self, chain: Chain, count: int) -> Run:
        draws, diverging = chain.sample(count)
        return Run(
            self._model,
            self._layout,
            replace(self._settings, chains=1),
            Schedule(0, count, kept=count),
            dict(zip(self._values, _by_value([draws]), strict=True)),
            self._score_moments([chain.recorder.score_totals(chain.state, count)]),
            self._cells,
            snapshots=(),
            averaged=(),
            warm_up_draws={},
            plan=self._plan,
            chains=(),
            diverging=diverging[None],
            search=modes.Search(),
        )

    def run(self, observe: Observer | None, executor: Executor | None) -> Run:
        with closing(self._workers(executor)) as workers, deferred_interrupt() as interrupted:
            for _ in self._pieces(workers):
                if interrupted():
                    break
                if observe:
                    observe(lambda: self._so_far(workers))
            return self._so_far(workers)

    def _pieces(self, workers: Workers) -> Iterator[None]:
        """Work through the schedule, yielding wherever the run could be saved and resumed."""
        schedule, settings = self._schedule, self._settings
        while not schedule.is_over:
            workers.expect(schedule.tuning - schedule.tuned + schedule.wanted - schedule.kept)
            is_kept = settings.keeps_warm_up and not schedule.earlier
            for first, end in workers.pieces(schedule.tuned, schedule.tuning, "warming up"):
                piece = workers.advance(Chain.warm_up, first, end, schedule.tuning, is_kept)
                if is_kept:
                    self._warm_up_draws = np.concatenate(
                        [self._warm_up_draws, _by_value(piece)], axis=2
                    )
                schedule.tuned = end
                yield
            self._summaries, old = {}, self._draws[:, :, : schedule.kept]
            self._draws = np.empty((len(self._values), settings.chains, schedule.wanted))
            self._draws[:, :, : old.shape[2]] = old
            for first, end in workers.pieces(schedule.kept, schedule.wanted, "sampling"):
                draws, diverging = zip(*workers.advance(Chain.sample, end - first), strict=True)
                self._draws[:, :, first:end] = _by_value(draws)
                self._diverging = np.hstack([self._diverging, diverging])
                schedule.kept = end
                if end < schedule.wanted:
                    yield
            self._check_convergence(workers)

    def _check_convergence(self, workers: Workers) -> None:
        """After a round of draws, let the schedule stop, lengthen or restart the run."""
        schedule, settings = self._schedule, self._settings
        if settings.iterations:
            schedule.is_over = True
            return
        if not schedule.cap:
            schedule.set_caps(settings, float(np.mean(workers.each(Chain.cost))), len(self._values))
        draws = dict(zip(self._values, self._draws, strict=True))
        point = {**draws, **self._layout.held}
        self._summaries = summaries_of((each.value for each in self._monitored), point)
        wanted = least_ess(settings)
        verdict = convergence.assess(self._monitored, self._summaries, wanted)
        is_stuck = bool(
            runaways.find(self._model, verdict.unconverged, draws)
            or modes.separated(verdict.unconverged, draws)
        )
        schedule.judge(verdict, wanted, is_stuck)
        if not schedule.kept:
            workers.each(Chain.discard_draws)
            self._diverging = self._diverging[:, :0]

    def _so_far(self, workers: Workers) -> Run:
        settings, layout, schedule = self._settings, self._layout, self._schedule
        snapshots, moments, states = zip(*workers.each(Chain.results_so_far), strict=True)
        imputed, averaged = (
            [Snapshot.of(layout, self._cells, each) for each in interleaved(own, count)]
            for own, count in zip(
                zip(*snapshots, strict=True), (settings.imputations, settings.averaged), strict=True
            )
        )
        early = dict(zip(self._values, self._warm_up_draws, strict=True))
        return Run(
            self._model,
            layout,
            settings,
            replace(schedule),
            dict(zip(self._values, self._draws[:, :, : schedule.kept], strict=True)),
            self._score_moments(moments),
            self._cells,
            imputed,
            averaged,
            early if settings.keeps_warm_up else {},
            self._plan,
            states,
            self._diverging,
            self._search,
            self._summaries if schedule.is_over else {},
        )

    def _score_moments(self, by_chain: Sequence[list[Total]]) -> dict[Expr, tuple[Vector, Vector]]:
        means = (
            np.mean([total / count for total, count in each], axis=0)
            for each in zip(*by_chain, strict=True)
        )
        keys, offsets = [*self._layout.latents, *self._rescaled], self._layout.offsets
        return {
            key: (mean + offsets.get(key, 0), np.sqrt(np.maximum(square - mean**2, 0)))
            for key, mean, square in zip(keys, means, means, strict=True)  # two at a time
        }


def _by_value(by_chain: Sequence[np.ndarray]) -> Stack:
    return np.asarray(np.transpose(by_chain, (2, 0, 1)))
