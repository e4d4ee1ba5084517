"""Run `python -m validation.calibration --help` from the root of a clone."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from loky import get_reusable_executor

from validation.calibration.case import Case
from validation.calibration.cases import CASES
from validation.calibration.outcome import HEADING, Outcome
from validation.calibration.picture import save_picture
from validation.calibration.replication import replicate
from validation.calibration.saving import load, save


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m validation.calibration",
        description="Simulation-based calibration of the sampler.",
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--replications", type=int, default=200, help="of each case; %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="processes; %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="%(default)s")
    parser.add_argument(
        "--output", type=Path, default="build/calibration", help="a folder; %(default)s"
    )
    parser.add_argument("--resume", action="store_true", help="keep the folder's replications")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case '{unknown[0]}'; choose from {', '.join(CASES)}")
    if min(options.replications, options.jobs) < 1 or options.seed < 0:
        parser.error("--replications and --jobs must be positive, and --seed not negative")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder '{options.output}': {error.strerror}")
    return options


def _calibrate(case: Case, options: argparse.Namespace) -> Outcome:
    path = options.output / f"{case.name}-{options.seed}.json"
    done = load(path) if options.resume and path.exists() else []
    each = map if options.jobs == 1 else get_reusable_executor(options.jobs).map
    done += each(partial(replicate, case, options.seed), range(len(done), options.replications))
    save(done, path)
    return Outcome(case, done[: options.replications])


def main(arguments: Sequence[str]) -> int:
    """0 if every sound case passes and every broken one is caught."""
    options, outcomes = _options(arguments), []
    print(HEADING, flush=True)
    for name in options.cases or CASES:
        outcomes.append(_calibrate(CASES[name], options))
        print(outcomes[-1].line(), flush=True)
    save_picture(outcomes, options.output / "ranks.png")
    return int(not all(outcome.is_as_expected for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
