"""Wall times of whole fits: on one core against two, and of a large model."""

import statistics
import time

from validation.measuring import Cost, in_new_process, measured
from validation.scaling import workloads

LEAST_SPEED_UP = 1.7
LARGE_LIMIT = Cost(seconds=900, megabytes=4000)
_ROUNDS = 3  # single timings vary by a fifth on a virtual machine


def _two_chains_seconds(rows: int, items: int, draws: int) -> float:
    started = time.perf_counter()
    workloads.unjudged_fit(workloads.ordinal_factor(rows, items), chains=2, iterations=draws)
    return time.perf_counter() - started


def check_cores(rows: int = 10_000, items: int = 10, draws: int = 4000) -> bool:
    rounds = [
        [in_new_process(cores, _two_chains_seconds, rows, items, draws) for cores in (1, 2)]
        for _ in range(_ROUNDS)
    ]
    one, two = map(statistics.median, zip(*rounds, strict=True))
    is_met = one / two >= LEAST_SPEED_UP
    print(
        f"Two chains, {draws:,} draws, {rows:,} rows by {items} ordinal items: {one:.1f} s on one "
        f"core and {two:.1f} s on two, {one / two:.2f} times as fast. ",
        "ok" if is_met else f"MISSED: under {LEAST_SPEED_UP}",
    )
    return is_met


def _run_to_convergence(rows: int, items: int) -> tuple[Cost, bool, str]:
    with measured() as cost:
        fit = workloads.ordinal_factor(rows, items).fit(seed=1)
        report = str(fit)
    return cost, fit.converged, report.split("\n\n")[1]


def check_large(rows: int = 1_000_000, items: int = 20) -> bool:
    cost, converged, account = in_new_process(2, _run_to_convergence, rows, items)
    is_met = (
        converged
        and cost.seconds <= LARGE_LIMIT.seconds
        and cost.megabytes <= LARGE_LIMIT.megabytes
    )
    print(account)
    print(
        f"{rows:,} rows by {items} ordinal items: {cost}. ",
        "ok" if is_met else f"MISSED: convergence within {LARGE_LIMIT}",
    )
    return is_met
