"""The command line and its table."""

import importlib.util
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from facsem.kernels.compile import compile_all
from validation import heavy
from validation.command_line import chosen, parser_for
from validation.heavy.jobs import JOBS
from validation.measuring import on_cores

PEERS = ["lavaan", "mice", "jomo", "numpyro"]
ROW = "{:<19}{:<9}{:>9}{:>14}  {}"


class Timing(NamedTuple):
    seconds: float
    fault: str  # why there was no answer, if there was none


@cache
def is_installed(peer: str) -> bool:
    if peer == "numpyro":
        return importlib.util.find_spec(peer) is not None
    probe = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{peer}')))"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def commands(name: str, seconds: float) -> dict[str, list[str]]:
    """How each engine that applies is started on a job."""
    job, module = JOBS[name], [sys.executable, "-m"]
    found = {"facsem": [*module, "validation.heavy.jobs", name]}
    if job.in_r:
        found[job.in_r[0]] = ["Rscript", str(Path(__file__).with_name("peers.R")), job.in_r[1]]
    if job.in_numpyro:
        arguments = map(str, [*job.in_numpyro, seconds])
        found["numpyro"] = [*module, "validation.heavy.numpyro_jobs", *arguments]
    return found


def timed(command: list[str], folder: str, limit: int) -> Timing:
    """The CPU time of a process; or, if it prints a number, the time that it reports so."""
    paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    before = sum(os.times()[2:4])
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
    )
    spent = sum(os.times()[2:4]) - before
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        return Timing(spent, "over the limit" if spent > limit - 1 else f"failed: {last_line}")
    return Timing(float(done.stdout) if "numpyro_jobs" in command[2] else spent, "")


def benchmark(name: str, peers: list[str], seed: int, limit: int, seconds: float) -> bool:
    """Print a job's rows, and return whether facsem answered."""
    found: dict[str, Timing] = {}
    with tempfile.TemporaryDirectory() as folder:
        data = JOBS[name].simulate(np.random.default_rng(seed))
        data.to_csv(Path(folder, "data.csv"), index=False)
        for engine, command in commands(name, seconds).items():
            if engine in ("facsem", *peers):
                own = found[engine] = timed(command, folder, limit)
                ratio = f"{'>' * bool(own.fault)}{own.seconds / found['facsem'].seconds:.1f}"
                ratio *= engine != "facsem" and not found["facsem"].fault
                print(ROW.format(name, engine, f"{own.seconds:.1f}", ratio, own.fault), flush=True)
    return not found["facsem"].fault


def main() -> int:
    parser = parser_for(heavy)
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    add("--peers", nargs="*", choices=PEERS, default=PEERS, help="default: all that are installed")
    add("--limit", type=int, default=300, help="CPU seconds for each run; default: %(default)s")
    add("--seconds", type=float, default=60, help="of NumPyro's draws; default: %(default)s")
    add("--seed", type=int, default=1, help="of the data")
    options = parser.parse_args()
    names = chosen(parser, options.jobs, list(JOBS))
    peers = [*filter(is_installed, options.peers)]
    for peer in (each for each in options.peers if each not in peers):
        print(f"{peer} is not installed, so it is skipped.")
    compile_all(announce=True)
    print(ROW.format("job", "engine", "seconds", "over facsem's", ""))
    with on_cores(1):
        answered = [
            benchmark(x, peers, options.seed, options.limit, options.seconds) for x in names
        ]
    return 0 if all(answered) else 1


if __name__ == "__main__":
    sys.exit(main())
