"""Making a run: plan the steps, find the modes, start the chains, warm up, and sample."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from copy import deepcopy
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import Expr, statistic
from facsem.arrays import Stack
from facsem.errors import FacsemError, warn_user
from facsem.kernels.compile import compile_all
from facsem.model.exploratory.draws import as_reported, references, rotated_draws
from facsem.model.starts.alternatives import choices
from facsem.model.structure import Model
from facsem.processes import deferred_interrupt
from facsem.sampling import convergence, modes, runaways
from facsem.sampling.chain import Chain
from facsem.sampling.density.layout import layouts_of
from facsem.sampling.diagnostics import Summary
from facsem.sampling.mode_search import find_modes
from facsem.sampling.parts import Draws, Parts, Template
from facsem.sampling.run import Run, linked, monitored, summaries_of
from facsem.sampling.schedule import Schedule, goal
from facsem.sampling.settings import Settings
from facsem.sampling.snapshots import (
    ImputationSnapshots,
    interleaved,
)
from facsem.sampling.state import tuning
from facsem.sampling.workers import ExecutorWorkers, Workers, usable_cores
from facsem.version import __version__

MOST_STORED = 500_000_000  # numbers: 4 GB
_PILOT_SWEEPS = 300
FEWEST_DRAWS = 4  # of each chain, for an interrupted run to be worth returning

# It is called often, with a way to get each part's run so far.
Observer = Callable[[Callable[[], list[Run]]], None]


class PlanMismatch(FacsemError):
    """A run's chains cannot be resumed, because another version of facsem planned their steps."""


def _plan_digest(chain: Chain, shifted: Iterable[Expr]) -> str:
    """A digest of the version and the steps. Chains with equal digests can exchange states."""
    steps = [
        (type(step).__name__, {name: np.shape(value) for name, value in tuning(step).items()})
        for step in chain.steps
    ]
    outline = [__version__, chain.state.values.size, [*chain.spans], steps, *shifted]
    return hashlib.sha256(repr(outline).encode()).hexdigest()


def _held_centres(models: Sequence[Model], settings: Settings) -> dict[Expr, float]:
    """Estimate the means at which incomplete predictors are centred, from a pilot chain."""
    if not (centres := [each for model in models for each in model.held]):
        return {}
    means = [[statistic("mean", x.level, x) for x in model.held.values()] for model in models]
    pilot = Template.of(layouts_of(models), means, settings).chain
    pilot.find_typical_set()
    return dict(zip(centres, pilot.draw(_PILOT_SWEEPS).mean(axis=0).tolist(), strict=True))


def sample(
    models: Sequence[Model],
    settings: Settings,
    observe: Observer | None = None,
    earlier: Sequence[Run] = (),
    executor: Executor | None = None,
) -> list[Run]:
    """Sample the models of some parts of the rows together, and return a run for each.

    The chains start afresh, or resume the `earlier` runs where their schedule stands.
    """
    compile_all(announce=True)
    # Proposals and probes may overflow; the steps refuse what is not finite.
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _Sampler(models, settings, earlier).run(observe, executor)


def extend(run: Run, iterations: int | None, jobs: int | None, progress: bool) -> Run:
    """Lengthen a run by `iterations` draws over all chains, or else until it has converged.

    The parts that were sampled with it go on too, and are the `parts` of the result.
    """
    schedule = run.schedule.extended(run.settings, iterations)
    total = schedule.wanted * run.settings.chains if iterations else None
    settings = replace(run.settings, iterations=total, jobs=jobs, progress=progress)
    earlier = [replace(each, schedule=schedule, chains=run.chains) for each in run.parts or [run]]
    models = [each.model for each in earlier]
    try:
        return sample(models, settings, earlier=earlier)[run.part]
    except PlanMismatch:
        warn_user("This fit is from another version of facsem, so its chains start afresh.")
        return sample(models, settings)[run.part]


class _Sampler:
    def __init__(self, models: Sequence[Model], settings: Settings, runs: Sequence[Run]) -> None:
        self._models, self._settings = models, settings
        self._earlier = earlier = runs[0] if runs else None
        self._schedule = replace(earlier.schedule) if earlier else Schedule.of(settings)
        self._monitored = [monitored(as_reported(model), settings) for model in models]
        held = {x: value for run in runs for x, value in run.layout.held.items()}
        self._parts = Parts(models, held if runs else _held_centres(models, settings), settings)
        self._check_memory()
        self._summaries: list[dict[Expr, Summary]] = []
        self._draws, self._warm_up_draws = (
            np.empty((self._parts.size, settings.chains, 0)) for _ in range(2)
        )
        self._diverging = earlier.diverging if earlier else np.zeros((settings.chains, 0), bool)
        self._search = earlier.search if earlier else modes.Search()
        try:
            if earlier and self._parts.size:
                self._draws = self._parts.stacked([run.draws for run in runs])
            if earlier and earlier.warm_up_draws:
                self._warm_up_draws = self._parts.stacked([run.warm_up_draws for run in runs])
        except KeyError:
            raise PlanMismatch from None

    def _check_memory(self) -> None:
        settings, schedule = self._settings, self._schedule
        draws = (schedule.wanted + schedule.tuning * settings.keeps_warm_up) * settings.chains
        kept = settings.imputations + settings.averaged
        cells = sum(units.size for each in self._parts.cells for units in each.values())
        if draws * self._parts.size + 3 * kept * cells > MOST_STORED:
            raise FacsemError(
                f"{draws:,} draws of {self._parts.size:,} quantities"
                + f", and {kept:,} of {cells:,} unknown cells," * bool(kept)
                + f" would take over {8 * MOST_STORED / 1e9:.0f} GB; ask for fewer "
                "iterations or imputations"
            )

    def _snapshot_stores(self, chain: Chain) -> list[ImputationSnapshots]:
        settings, places = self._settings, self._parts.cell_addresses(chain)
        wanted, is_fixed = settings.per_chain(settings.imputations), bool(settings.iterations)
        even = self._schedule.wanted // max(wanted, 1) if is_fixed else 1
        return [
            ImputationSnapshots(places, wanted, settings.thin or even, is_fixed),
            ImputationSnapshots(places, settings.per_chain(settings.averaged), 1, False),
        ]

    def _workers(self, executor: Executor | None) -> Workers:
        settings, earlier = self._settings, self._earlier
        parts = self._parts
        template = Template.of(parts.layouts, parts.values, settings, parts.rescaled)
        template.chain.snapshots = self._snapshot_stores(template.chain)
        self._plan = _plan_digest(template.chain, parts.layouts[0].coordinates.shifts)
        if earlier and earlier.plan != self._plan:
            raise PlanMismatch
        started_chains = [template.chain] if earlier else self._chains_at_modes(template)
        chains = started_chains[: settings.chains]
        chains += [
            deepcopy(started_chains[k % len(started_chains)])
            for k in range(len(chains), settings.chains)
        ]
        started = time.perf_counter()
        for number, chain in enumerate(chains):
            if earlier:
                chain.restore_state(earlier.chains[number])
                for sweep in template.sweeps:
                    sweep.update_derived(chain.state)
            else:
                chain.disperse_start(settings.generator(1, number))
        sweep_seconds = 2e-6 * template.chain.cost()
        sweep_seconds = (
            sweep_seconds
            if earlier
            else min((time.perf_counter() - started) / len(chains), sweep_seconds)
        )
        if executor:
            return ExecutorWorkers(chains, executor, settings.progress, sweep_seconds)
        return Workers(chains, settings.jobs, settings.progress, sweep_seconds)

    def _chains_at_modes(self, template: Template) -> list[Chain]:
        """A chain in the bulk of each mode that is to be sampled."""
        if not (alternatives := [(m, each) for m in self._models for each in choices(m)]):
            chain, count = template.chain, len(self._parts.layouts[0].coordinates.slots)
            chain.state.cores = usable_cores(self._settings.jobs)
            trace = chain.find_typical_set()[:, :count]
            self._schedule.fit_warm_up(self._settings, trace, chain.cost())
            return [chain]
        started_chains, self._search = find_modes(
            self._models,
            alternatives,
            lambda points: template.at(points, self._settings.generator(0)),
            self._pilot,
        )
        return started_chains

    def _pilot(self, chain: Chain, count: int) -> list[Run]:
        draws, diverging = chain.sample(count)
        parts, totals = self._parts, chain.results_so_far()[1]
        return [
            Run(
                self._models[part],
                parts.layouts[part],
                replace(self._settings, chains=1),
                Schedule(0, count, kept=count),
                own,
                parts.score_moments(part, [totals], own),
                parts.cells[part],
                snapshots=(),
                averaged=(),
                warm_up_draws={},
                plan=self._plan,
                chains=(),
                diverging=diverging[None],
                search=modes.Search(),
            )
            for part, own in enumerate(parts.divided(_by_value([draws])))
        ]

    def run(self, observe: Observer | None, executor: Executor | None) -> list[Run]:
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
            self._summaries, old = [], self._draws[:, :, : schedule.kept]
            self._draws = np.empty((self._parts.size, settings.chains, schedule.wanted))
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
            schedule.set_caps(settings, float(np.mean(workers.each(Chain.cost))), self._parts.size)
        wanted, verdicts, is_stuck = goal(settings), [], False
        for part, draws in enumerate(self._reported_draws()):
            model, quantities = self._models[part], self._monitored[part]
            point = {**draws, **self._parts.layouts[part].held}
            self._summaries.append(summaries_of((each.value for each in quantities), point))
            verdicts.append(convergence.assess(quantities, self._summaries[part], wanted))
            is_stuck |= bool(
                runaways.find(model, verdicts[-1].unconverged, draws)
                or modes.separated(verdicts[-1].unconverged, draws)
            )
        schedule.judge(convergence.together(verdicts), wanted.ess, is_stuck)
        if not schedule.kept:
            workers.each(Chain.discard_draws)
            self._diverging = self._diverging[:, :0]

    def _reported_draws(self) -> list[Draws]:
        """Each part's draws so far, with those of the rotated parameters if there are any."""
        found = self._parts.divided(self._draws)
        if rotation := self._models[0].rotation:
            point = found[0] | self._parts.layouts[0].space.held
            rotated = rotated_draws(rotation, point, references(rotation, point))
            return [each | rotated for each in found]
        return found

    def _so_far(self, workers: Workers) -> list[Run]:
        settings, parts, schedule = self._settings, self._parts, self._schedule
        snapshots, totals, states = zip(*workers.each(Chain.results_so_far), strict=True)
        imputed, averaged = (
            parts.snapshots(interleaved(own, count))
            for own, count in zip(
                zip(*snapshots, strict=True), (settings.imputations, settings.averaged), strict=True
            )
        )
        early = parts.divided(self._warm_up_draws)
        runs = [
            Run(
                self._models[part],
                parts.layouts[part],
                settings,
                replace(schedule),
                draws,
                parts.score_moments(part, totals, draws),
                parts.cells[part],
                imputed[part],
                averaged[part],
                early[part] if settings.keeps_warm_up else {},
                self._plan,
                states,
                self._diverging,
                self._search,
                self._summaries[part] if schedule.is_over and self._summaries else {},
            )
            for part, draws in enumerate(parts.divided(self._draws[:, :, : schedule.kept]))
        ]
        return linked(runs)


def _by_value(by_chain: Sequence[np.ndarray]) -> Stack:
    return np.asarray(np.transpose(by_chain, (2, 0, 1)))
