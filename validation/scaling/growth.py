"""A sweep's time and a fit's memory, at one size and at ten times that."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import NamedTuple

import facsem
from validation.measuring import Cost, in_new_process
from validation.scaling import workloads

FACTOR, MOST_GROWTH = 10, 12
ROW = "{:<20}{:>26}{:>19}{:>7}{:>16}{:>7}  {}"
HEADINGS = ROW.format("model", "size", "ms a sweep", "ratio", "peak MB", "ratio", "")
_BURN, _FEW, _REPEATS = 100, 10, 3

Builder = Callable[..., facsem.Model]


class Case(NamedTuple):
    grown: str
    build: Builder
    sizes: dict[str, int]


CASES = [
    Case("rows", workloads.ordinal_factor, {"rows": 5000, "items": 10}),
    Case("rows", workloads.incomplete_factor, {"rows": 10_000, "items": 10}),
    Case("rows", workloads.moderation, {"rows": 20_000}),
    Case("rows", workloads.latent_interaction, {"rows": 5000}),
    Case("items", workloads.ordinal_factor, {"rows": 2000, "items": 10}),
    Case("items", workloads.incomplete_factor, {"rows": 2000, "items": 10}),
    Case("clusters", workloads.random_slopes, {"clusters": 1000}),
    Case("clusters", workloads.dsem, {"clusters": 200}),
    Case("groups", workloads.grouped_factor, {"groups": 5}),
]


def _seconds_to_extend(fit: facsem.Fit, sweeps: int) -> float:
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
        fit.extend(sweeps, progress=False)
    return time.process_time() - started


def _sweep_seconds(fit: facsem.Fit, seconds: float) -> float:
    """A long extension less a short one, which cancels the cost of taking a chain up."""
    short, sweeps = min(_seconds_to_extend(fit, _FEW) for _ in range(_REPEATS)), 4 * _FEW
    while (long := _seconds_to_extend(fit, sweeps)) < short + max(seconds, short):
        sweeps *= 2
    long = min(long, *(_seconds_to_extend(fit, sweeps) for _ in range(_REPEATS - 1)))
    return (long - short) / (sweeps - _FEW)


def _cost(build: Builder, sizes: dict[str, int], seconds: float) -> Cost:
    """The libraries and kernels are left out of the memory, since they would hide its growth."""
    workloads.load_kernels()
    tracemalloc.start()
    fit = workloads.unjudged_fit(build(**sizes), chains=1, burn=_BURN, iterations=_FEW)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return Cost(_sweep_seconds(fit, seconds), megabytes)


def check(case: Case, seconds: float) -> bool:
    size = case.sizes[case.grown]
    small, large = (
        in_new_process(1, _cost, case.build, case.sizes | {case.grown: each}, seconds)
        for each in (size, FACTOR * size)
    )
    slower, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
    is_met = max(slower, larger) <= MOST_GROWTH
    row = ROW.format(
        case.build.__name__,
        f"{size:,} > {FACTOR * size:,} {case.grown}",
        f"{1000 * small.seconds:.2f} > {1000 * large.seconds:.2f}",
        f"{slower:.1f}",
        f"{small.megabytes:.1f} > {large.megabytes:.1f}",
        f"{larger:.1f}",
        "ok" if is_met else f"MISSED: over {MOST_GROWTH}",
    )
    print(row, flush=True)
    return is_met
