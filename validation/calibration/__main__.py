"""Run `python -m validation.calibration --help` from the root of a clone."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from loky import get_reusable_executor

from validation.calibration.cases import CASES
from validation.calibration.outcome import HEADING, Outcome
from validation.calibration.picture import save_picture
from validation.calibration.replication import replicate


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m validation.calibration",
        description="Simulation-based calibration of the sampler.",
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--replications", type=int, default=200, help="of each case; 200")
    parser.add_argument("--jobs", type=int, default=1, help="processes; 1")
    parser.add_argument("--seed", type=int, default=1, help="1")
    parser.add_argument("--picture", type=Path, help="a file to draw the ranks in")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case '{unknown[0]}'; choose from {', '.join(CASES)}")
    if min(options.replications, options.jobs) < 1 or options.seed < 0:
        parser.error("--replications and --jobs must be positive, and --seed not negative")
    if options.picture and not options.picture.parent.is_dir():
        parser.error(f"there is no folder '{options.picture.parent}' for the picture")
    return options


def main(arguments: Sequence[str]) -> int:
    """0 if every sound case passes and the broken one is caught."""
    options, outcomes = _options(arguments), []
    each = map if options.jobs == 1 else get_reusable_executor(options.jobs).map
    print(HEADING, flush=True)
    for name in options.cases or CASES:
        run = partial(replicate, CASES[name], options.seed)
        outcomes.append(Outcome(CASES[name], list(each(run, range(options.replications)))))
        print(outcomes[-1].line(), flush=True)
    if options.picture:
        save_picture(outcomes, options.picture)
    return int(not all(outcome.is_as_expected for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
