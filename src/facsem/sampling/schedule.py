"""How far a run has come, and when it stops. All counts are sweeps of each chain."""

import math
from dataclasses import dataclass

import numpy as np

from facsem.arrays import Matrix
from facsem.sampling.convergence import UNMIXED_RHAT, Convergence, Limits, limits
from facsem.sampling.settings import Settings

_WARM_UP, _SHORT_WARM_UP = 250, 100  # unless BURN is given
_COSTLY = 400  # microseconds of a sweep, below which a short warm-up would save little
_LAGS, _QUICK = 4, 0.5  # no parameter's mean autocorrelation over these lags may be higher
# These are over all chains.
_FIRST_ROUND, _FIRST_IMPUTATION_ROUND = 2000, 600
_LONGEST, _SHORTEST_CAP = 400_000, 8000
_LONGEST_ON_COURSE = 60_000  # whatever the cost, for a run that will converge by then
_BUDGET = 200e6  # microseconds, by the steps' own estimates, after which an automatic run stops
_MOST_STORED_UNASKED = 40_000_000  # numbers


def goal(settings: Settings) -> Limits:
    """The limits at which a run stops. Many imputations need more draws, to be independent."""
    own = limits(settings)
    return own._replace(ess=max(own.ess, 3 * settings.imputations))


def _first_round(settings: Settings) -> int:
    draws = _FIRST_IMPUTATION_ROUND if settings.only_imputes else _FIRST_ROUND
    return max(settings.per_chain(draws), 100, settings.least_length)


@dataclass
class Schedule:
    tuning: int  # the length of the present warm-up
    wanted: int  # kept draws, before the run is next judged
    tuned: int = 0  # sweeps of that warm-up so far
    kept: int = 0  # draws so far
    earlier: int = 0  # sweeps discarded before the present warm-up
    origin: int = 0  # the sweep that the cap counts from
    cap: int = 0  # the most sweeps of an automatic run
    far_cap: int = 0  # the most if it is on course to converge
    is_over: bool = False
    was_stuck: bool = False  # when it was last judged

    @classmethod
    def of(cls, settings: Settings) -> "Schedule":
        usual = _SHORT_WARM_UP if settings.only_imputes else _WARM_UP
        tuning = usual if settings.burn is None else settings.burn
        if settings.iterations:
            return cls(tuning, max(settings.per_chain(settings.iterations), settings.least_length))
        return cls(tuning, _first_round(settings), origin=tuning)

    def fit_warm_up(self, settings: Settings, trace: Matrix, cost: float) -> None:
        """Shorten an automatic run's warm-up if a pilot's `trace` of the parameters mixed quickly.

        The chains inherit the pilot's tuning, so they have little to do but forget their starts.
        """
        draws = trace[len(trace) // 6 :]
        draws = draws - draws.mean(axis=0)
        products = sum((draws[lag:] * draws[:-lag]).sum(axis=0) for lag in range(1, _LAGS + 1))
        is_quick = np.all(products < _LAGS * _QUICK * (draws**2).sum(axis=0))
        if is_quick and cost > _COSTLY and settings.burn is None and not settings.iterations:
            self.tuning = self.origin = _SHORT_WARM_UP

    def extended(self, settings: Settings, iterations: int | None) -> "Schedule":
        """The schedule with `iterations` more draws over all chains, or else until convergence."""
        wanted = self.kept + settings.per_chain(iterations or 0)
        wanted = wanted if iterations else max(wanted, _first_round(settings))
        return Schedule(
            self.tuning, wanted, self.tuned, self.kept, self.earlier, self.warm_up + self.kept
        )

    @property
    def warm_up(self) -> int:
        return self.earlier + self.tuning

    def set_caps(self, settings: Settings, cost: float, quantities: int) -> None:
        """Set the longest automatic run, from a sweep's estimated `cost` in microseconds."""
        room = min(_MOST_STORED_UNASKED / max(quantities, 1), _LONGEST)
        usual = min(max(_BUDGET / cost, _SHORTEST_CAP), room)
        self.cap = max(int(usual / settings.chains), 2 * _first_round(settings))
        self.far_cap = max(self.cap, int(min(_LONGEST_ON_COURSE, room) / settings.chains))

    def judge(self, verdict: Convergence, wanted_ess: int, is_stuck: bool = False) -> None:
        """End the run, or lengthen it, or have it tune again and start its record afresh.

        A run `is_stuck` if it has run away, or if its chains sit in different modes. It gets one
        more round to recover.
        """
        spent, length = self.warm_up + self.kept - self.origin, self.kept
        cap = self.far_cap if verdict.ess * self.far_cap >= wanted_ess * length else self.cap
        is_hopeless, self.was_stuck = is_stuck and self.was_stuck, is_stuck
        if verdict.reached or spent >= cap or is_hopeless:
            self.is_over = True
        elif verdict.rhat > UNMIXED_RHAT and spent + 3 * length <= self.cap / 2:
            self.earlier = self.warm_up + length
            self.tuning, self.tuned, self.kept, self.wanted = length, 0, 0, 2 * length
        else:
            growth = min(max(1.2 * wanted_ess / max(verdict.ess, 1), 1.4), 3)
            self.wanted += min(math.ceil((growth - 1) * length), cap - spent)
