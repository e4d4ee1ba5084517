"""A whole run: plan, settle, branch into chains, warm up, and draw for as long as it takes."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import Expr, statistic
from facsem.arrays import Ints, Stack, Vector
from facsem.errors import FacsemError
from facsem.kernels.compile import compile_all
from facsem.model.knots import stray_knots
from facsem.model.scalings import rescaled, rescaled_scores
from facsem.model.structure import Model, Point
from facsem.sampling import convergence
from facsem.sampling.chain import Chain
from facsem.sampling.convergence import ADRIFT, LEAST_ESS, Convergence
from facsem.sampling.diagnostics import Summary, fixed_at, summarize
from facsem.sampling.layout import Layout
from facsem.sampling.plan import Sweep
from facsem.sampling.planner import choose_steps
from facsem.sampling.recorder import Recorder
from facsem.sampling.snapshots import Album, Snapshot, completed, unknown_cells
from facsem.sampling.tapes import ints
from facsem.sampling.workers import Workers

_WARM_UP = 250  # sweeps of each chain, unless BURN is given
_FIRST_ROUND = 2000  # draws over all chains
_BUDGET = 200e6  # microseconds, by the steps' own estimates, after which an automatic run stops
_LONGEST, _SHORTEST_CAP = 400_000, 8000  # sweeps over all chains
_LONGEST_ON_COURSE = 60_000  # however dear, for a run that will converge by then
MOST_STORED = 500_000_000  # numbers: 4 GB
_MOST_STORED_UNASKED = 40_000_000
_PILOT_SWEEPS = 300


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int = 4
    burn: int | None = None
    iterations: int | None = None
    imputations: int = 0
    thin: int | None = None
    jobs: int | None = None
    progress: bool = False
    fallback: bool = False
    whole_responses: bool = False  # in the imputations
    scaling: str = ""  # whose quantities must converge too


@dataclass(frozen=True, eq=False)
class Run:
    model: Model  # as it is reported
    layout: Layout
    settings: Settings
    warm_up: int  # sweeps of each chain
    draws: Mapping[Expr, np.ndarray]  # of each parameter and varying quantity, by chain and draw
    summaries: Mapping[Expr, Summary]
    convergence: Convergence
    score_moments: Mapping[Expr, tuple[Vector, Vector]]  # each latent's means and sds, by unit
    cells: dict[Expr, Ints]
    snapshots: Sequence[Snapshot]
    length: int  # kept draws of each chain
    warnings: Sequence[str]

    @property
    def point(self) -> Point:
        """Every parameter's draws, by chain and draw."""
        return {**self.draws, **self.layout.held}

    def imputation(self, number: int) -> Point:
        return completed(
            self.layout,
            self.cells,
            self.snapshots[number],
            generator(self.settings.seed, 3, number),
        )


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _settled_chain(
    layout: Layout,
    values: Sequence[Expr],
    album: Album,
    settings: Settings,
    rescaled: Sequence[Expr] = (),
) -> Chain:
    entries = choose_steps(layout, settings.fallback)
    layout.storage.reads.clear()
    recorder = Recorder(layout, values, rescaled)
    sweep = Sweep(layout, entries, set(layout.storage.reads))
    chain = Chain(
        sweep.state(layout.model.start, generator(settings.seed, 0)), sweep.steps, recorder, album
    )
    chain.settle()
    return chain


def _held_centres(model: Model, settings: Settings) -> dict[Expr, float]:
    """The means of completed columns, from a pilot chain."""
    if not model.held:
        return {}
    means = [statistic("mean", value.level, value) for value in model.held.values()]
    pilot = _settled_chain(Layout(model), means, Album(ints([]), 0, 1, True), settings)
    return dict(zip(model.held, pilot.draw(_PILOT_SWEEPS).mean(axis=0).tolist(), strict=True))


def sample(model: Model, settings: Settings, announce: Callable[[], None] = lambda: None) -> Run:
    compile_all(announce)
    # Proposals and probes may overflow; the steps refuse what is not finite.
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _Sampler(model, settings).run()


class _Sampler:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._monitored, self._rescaled = convergence.monitored(model), rescaled_scores(model)
        if settings.scaling:
            self._monitored += convergence.monitored(rescaled(model, settings.scaling))
        values = [each.value for each in (*model.quantities, *self._monitored)]
        values += [value for test in model.wald_tests for value in test.constraints]
        self._reported = list(dict.fromkeys(value for value in values if value.varies))
        self._values = list(dict.fromkeys([*self._reported, *model.parameters]))
        self._per_chain = math.ceil(settings.imputations / settings.chains)
        self._least = self._per_chain * (settings.thin or 1)
        self._length = max(math.ceil((settings.iterations or 0) / settings.chains), self._least, 1)
        if self._length * settings.chains * len(self._values) > MOST_STORED:
            raise FacsemError(
                f"{self._length * settings.chains:,} draws of {len(self._values):,} quantities "
                f"would take over {8 * MOST_STORED / 1e9:.0f} GB; ask for fewer iterations"
            )
        self._layout = Layout(model, _held_centres(model, settings))
        self._cells = unknown_cells(self._layout, settings.whole_responses)
        self._warm_up = _WARM_UP if settings.burn is None else settings.burn
        self._summaries: dict[Expr, Summary] = {}

    def _workers(self) -> Workers:
        settings = self._settings
        address = self._layout.storage.address
        places = np.concatenate(
            [ints([]), *(address(u, u.level) + units for u, units in self._cells.items())]
        )
        even = self._length // max(self._per_chain, 1) if settings.iterations else 1
        album = Album(places, self._per_chain, settings.thin or even, bool(settings.iterations))
        template = _settled_chain(self._layout, self._values, album, settings, self._rescaled)
        chains = [*(deepcopy(template) for _ in range(settings.chains - 1)), template]
        started = time.perf_counter()
        for number, chain in enumerate(chains):
            chain.branch_off(generator(settings.seed, 1, number))
        pace = min((time.perf_counter() - started) / len(chains), 2e-6 * template.cost())
        return Workers(chains, settings.jobs, settings.progress, pace)

    def run(self) -> Run:
        settings = self._settings
        with closing(self._workers()) as workers:
            if settings.iterations:
                workers.expect(self._warm_up + self._length)
                workers.warm_up(self._warm_up)
                draws = workers.draw(self._length)
            else:
                draws = self._until_converged(workers)
            albums, moments = zip(*workers.each(Chain.findings), strict=True)
        by_value = dict(zip(self._values, draws, strict=True))
        self._summarize(by_value, self._reported)
        fixed = [each.value for each in self._model.quantities if not each.value.varies]
        summaries = self._summaries | {value: fixed_at(value.key) for value in fixed}
        verdict = convergence.assess(self._monitored, summaries)
        at_cap = not settings.iterations
        warnings = (
            []
            if verdict.reached
            else [convergence.warning(self._model, verdict, summaries, at_cap)]
        )
        scores = self._score_moments(moments)
        warnings += stray_knots(self._model, by_value, scores)
        chains, count = settings.chains, settings.imputations
        chosen = [album.spread(len(range(k, count, chains))) for k, album in enumerate(albums)]
        return Run(
            self._model,
            self._layout,
            settings,
            self._warm_up,
            by_value,
            summaries,
            verdict,
            scores,
            self._cells,
            [chosen[k % chains][k // chains] for k in range(count)],
            draws.shape[2],
            warnings,
        )

    def _summarize(self, draws: Mapping[Expr, np.ndarray], values: Sequence[Expr]) -> None:
        for value in values:
            if value not in self._summaries:
                self._summaries[value] = summarize(draws[value])

    def _until_converged(self, workers: Workers) -> Stack:
        chains = self._settings.chains
        least_ess = max(LEAST_ESS, 3 * self._settings.imputations)  # so that they are independent
        more = first = max(math.ceil(_FIRST_ROUND / chains), 100, self._least)
        workers.expect(self._warm_up + more)
        workers.warm_up(self._warm_up)
        cost = sum(workers.each(Chain.cost)) / chains
        cap = min(max(_BUDGET / cost, _SHORTEST_CAP), _LONGEST) / chains
        room = _MOST_STORED_UNASKED / max(len(self._values), 1) / chains
        cap = usual = max(int(min(cap, room)), 2 * first)
        longest = max(usual, int(min(_LONGEST_ON_COURSE / chains, _LONGEST / chains, room)))
        draws, spent = np.empty((len(self._values), chains, 0)), 0
        while True:
            draws, spent = np.concatenate([draws, workers.draw(more)], axis=2), spent + more
            self._summaries = {}
            self._summarize(
                dict(zip(self._values, draws, strict=True)), [q.value for q in self._monitored]
            )
            verdict = convergence.assess(self._monitored, self._summaries, least_ess)
            length = draws.shape[2]
            cap = longest if verdict.ess * longest >= least_ess * length else usual
            if verdict.reached or spent >= cap:
                return draws
            if verdict.rhat > ADRIFT and spent + 3 * length <= usual / 2:
                # The chains are still on their way, so tune again and start the record afresh.
                workers.expect(3 * length)
                workers.warm_up(length)
                workers.each(Chain.forget)
                self._warm_up += 2 * length
                draws, more, spent = draws[:, :, :0], 2 * length, spent + length
                continue
            growth = min(max(1.2 * least_ess / max(verdict.ess, 1), 1.4), 3)
            more = min(math.ceil((growth - 1) * length), cap - spent)
            workers.expect(more)

    def _score_moments(self, by_chain: Sequence[list[Vector]]) -> dict[Expr, tuple[Vector, Vector]]:
        means, layout = (
            [np.mean(each, axis=0) for each in zip(*by_chain, strict=True)],
            self._layout,
        )
        return {
            key: (mean + layout.offsets.get(key, 0), np.sqrt(np.maximum(square - mean**2, 0)))
            for key, mean, square in zip(
                [*layout.latents, *self._rescaled], means[::2], means[1::2], strict=True
            )
        }
