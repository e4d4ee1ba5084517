"""The benchmark's command line and table."""

import importlib.util
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import arviz
import numpy as np
import pandas as pd

from validation import simulations, speed
from validation.agreement import Estimate, discrepancy
from validation.command_line import chosen, parser_for
from validation.measuring import on_cores
from validation.speed.facsem_chain import SCRIPTS, brief_fit, labelled_rows

WORKLOADS = sorted(path.stem for path in SCRIPTS.glob("*.imp"))
TARGET = 400
ROW = "{:<20}{:<9}{:>8}{:>9}{:>10}{:>10}{:>12}  {}"


class Result(NamedTuple):
    start_up: float
    seconds: float
    draws: int
    estimates: dict[str, Estimate]


def installed_engines() -> list[str]:
    peers = {
        "numpyro": (importlib.util.find_spec("numpyro"), "pip install numpyro"),
        "jags": (shutil.which("jags"), "apt install jags"),
    }
    for name, (found, command) in peers.items():
        if not found:
            print(f"{name} is skipped. To install it: {command}")
    return ["facsem", *(name for name, (found, _) in peers.items() if found)]


def write_data(data: pd.DataFrame, folder: Path) -> None:
    """For the peers, numbered columns become one matrix."""
    data.to_csv(folder / "data.csv", index=False, na_rep="NA")
    stems = data.columns.str.rstrip("0123456789")
    arrays = {stem: data.loc[:, stems == stem].to_numpy(float).squeeze() for stem in set(stems)}
    np.savez(folder / "data.npz", **arrays)


def measure(engine: str, workload: str, folder: Path, seconds: float, labels: list[str]) -> Result:
    arguments = [engine, workload, str(folder), str(seconds), *labels]
    subprocess.run([sys.executable, "-m", "validation.speed.timing", *arguments], check=True)
    saved = np.load(folder / f"{engine}.npz")
    estimates = {
        label: Estimate(np.median(draws), draws.std(ddof=1), float(arviz.ess(draws[None])))
        for label, draws in zip(labels, saved["draws"], strict=True)
    }
    return Result(*saved["times"], saved["draws"].shape[1], estimates)


def table_row(workload: str, engine: str, result: Result) -> str:
    size, slowest = min((each.effective_size, name) for name, each in result.estimates.items())
    rate = size / result.seconds
    to_target = f"{'~' * (size < TARGET)}{result.start_up + TARGET / rate:.1f}"
    figures = f"{result.draws:,}", f"{size:,.0f}", f"{rate:,.1f}", f"{result.start_up:.1f}"
    return ROW.format(workload, engine, *figures, to_target, slowest)


def disagreements(results: dict[str, Result]) -> list[str]:
    return [
        f"{one} and {other} on {label} ({gap:.1f} times the allowance)"
        for one, other in itertools.combinations(results, 2)
        for label, estimate in results[one].estimates.items()
        if not (gap := discrepancy(estimate, results[other].estimates[label])) <= 1
    ]


def benchmark(workload: str, engines: list[str], seconds: float) -> bool:
    """Prints the workload's rows, and returns whether the posteriors agree."""
    data, results = getattr(simulations, workload)(np.random.default_rng(1)), {}
    labels = list(labelled_rows(brief_fit(workload, data)).label)  # this fills numba's cache too
    with tempfile.TemporaryDirectory() as folder:
        write_data(data, Path(folder))
        for engine in engines:
            results[engine] = measure(engine, workload, Path(folder), seconds, labels)
            print(table_row(workload, engine, results[engine]), flush=True)
    if faults := disagreements(results):
        print(*(f"  DISAGREE: {each}" for each in faults), sep="\n")
    elif len(results) > 1:
        print(f"  The posteriors of all {len(labels)} parameters agree.")
    return not faults


def main() -> int:
    parser = parser_for(speed)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--seconds", type=float, default=15, help="of draws, for each engine")
    options = parser.parse_args()
    workloads = chosen(parser, options.workloads, WORKLOADS)
    engines = installed_engines()
    print(f"Times are CPU seconds; ~ marks a chain that ended short of an ESS of {TARGET}.")
    headings = "draws", "ESS", "ESS/s", "start-up", f"to ESS {TARGET}", "slowest"
    print(ROW.format("workload", "engine", *headings))
    with on_cores(1):
        agreed = [benchmark(each, engines, options.seconds) for each in workloads]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
