"""Searching from several starts, where the posterior may have more than one mode.

A short pilot chain runs from each start. One that ends where the posterior is negligible is
dropped, and the run's chains are shared among the rest. Pilots that overlap count as one mode.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cached_property

import numpy as np

from facsem.algebra.expressions import evaluate, leaves
from facsem.errors import FacsemError
from facsem.model.starts.alternatives import Choice, starts_from
from facsem.model.structure import Model, Point, joint_priors, stated_log_density
from facsem.sampling.chain import Chain
from facsem.sampling.density.layout import Layout
from facsem.sampling.integrals.particles import Particles
from facsem.sampling.modes import Search
from facsem.sampling.run import Run

_PILOT_DRAWS = 64
_WEIGHED_DRAWS, _PARTICLES = 16, 64
_APART = 3.0  # the gap between two pilots' means, in sums of their standard deviations
_NEGLIGIBLE = math.log(1000)

Sample = Callable[[Chain, int], list[Run]]  # each part's run from so many draws of a chain
Points = Sequence[Point]  # one for each part


class _Pilot:
    def __init__(self, chain: Chain, given: Points, sample: Sample) -> None:
        """Take the chain to its mode and leave it there; a copy makes the pilot's draws."""
        chain.find_typical_set()
        self.chain, self.given = chain, given
        self._last = deepcopy(chain)
        self._runs = sample(self._last, _PILOT_DRAWS)
        draws = np.hstack([run.parameter_table() for run in self._runs])
        self._mean, self._sd = draws.mean(axis=0), draws.std(axis=0)

    def overlaps(self, other: "_Pilot") -> bool:
        return bool(np.all(np.abs(self._mean - other._mean) <= _APART * (self._sd + other._sd)))

    @cached_property
    def log_mass(self) -> float:
        """A rough log mass of the mode: the mean log posterior, in standardized coordinates.

        Modes have about equal volumes in those coordinates.
        """
        point = {
            x: np.ravel(values)[:: _PILOT_DRAWS // _WEIGHED_DRAWS]
            for run in self._runs
            for x, values in run.point.items()
        }
        priors = joint_priors(run.model for run in self._runs)
        log_prior = np.mean(evaluate(stated_log_density(priors), point))
        found = float(sum(map(self._log_likelihood, self._runs)) + log_prior)
        return found if math.isfinite(found) else -math.inf

    def _log_likelihood(self, run: Run) -> float:
        if run.model.lags or run.model.design.is_crossed:
            return self._completed_log_likelihood(run.layout)
        particles, draws = Particles(run, run.model, run.model.in_order), run.parameter_table()
        particles.adapt(run.mean_parameters()[0])
        weighed = draws[:: _PILOT_DRAWS // _WEIGHED_DRAWS]
        return float(particles.log_likelihoods(weighed, _PARTICLES, 1).sum(axis=1).mean())

    def _completed_log_likelihood(self, layout: Layout) -> float:
        """The mean complete-data log likelihood, plus the log SDs of the unknown cells.

        It stands in for the likelihood where lags or crossed clusters link too many unknowns for
        them to be integrated out.
        """
        chain = self._last
        levels, state, log_densities, cells = layout.model.design.levels, chain.state, [], []
        columns = leaves("column", *(factor.log_density for factor in layout.factors))
        for _ in range(_PILOT_DRAWS):
            chain.draw(1)
            state.select(layout.part)
            point = dict(zip(layout.slots, state.values, strict=False))
            for x in columns:
                point[x] = state.flat[layout.storage.span(x, x.level)][levels[x.level].index]
            log_densities.append(
                sum(
                    np.sum(evaluate(f.log_density, point)[levels[f.level].first])
                    for f in layout.factors
                    if f.log_density.by_row
                )
            )
            cells.append([point[u][levels[u.level].first] for u in layout.unknown if u in point])
        spreads = np.concatenate([[], *(np.std(each, axis=0) for each in zip(*cells, strict=True))])
        return float(
            np.mean(log_densities) + np.log(spreads[spreads > 1e-9 * spreads.max(initial=0)]).sum()
        )


def find_modes(
    models: Sequence[Model],
    choices: Sequence[tuple[Model, Choice]],
    chain_at: Callable[[Points], Chain],
    sample: Sample,
) -> tuple[list[Chain], Search]:
    """The pilot chains worth going on from: one for each mode, best first, and then the others.

    The usual start is tried first. Then each choice's alternatives are tried, with the earlier
    choices at their best.
    """
    pilots = [_Pilot(chain_at([m.start for m in models]), [{} for _ in models], sample)]
    for owner, choice in choices:
        base = max(pilots, key=lambda each: each.log_mass).given
        for each in choice:
            given = [
                old | {x: value for x, value in each.items() if m is owner or x in m.parameters}
                for m, old in zip(models, base, strict=True)
            ]
            with suppress(FacsemError):  # the model's constraints rule this start out
                pilots.append(_Pilot(chain_at(starts_from(models, given)), given, sample))
    pilots.sort(key=lambda each: -each.log_mass)
    kept = [each for each in pilots if each.log_mass >= pilots[0].log_mass - _NEGLIGIBLE]
    modes = _distinct(kept)
    ordered = modes + [each for each in kept if each not in modes]
    search = Search(len(pilots), len(modes), len(_distinct(pilots)) - len(modes))
    return [each.chain for each in ordered], search


def _distinct(pilots: Sequence[_Pilot]) -> list[_Pilot]:
    """The first pilot of each mode."""
    found: list[_Pilot] = []
    for pilot in pilots:
        if not any(pilot.overlaps(each) for each in found):
            found.append(pilot)
    return found
