"""The command line, and the files that keep the replications."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from loky import get_reusable_executor

from validation import coverage
from validation.command_line import parser_for
from validation.coverage.design import Design
from validation.coverage.designs import DESIGNS
from validation.coverage.outcome import HEADING, Outcome
from validation.coverage.replication import Replication, replicate


def _matching(patterns: Sequence[str]) -> list[Design]:
    return [d for name, d in DESIGNS.items() if any(fnmatch(name, each) for each in patterns)]


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    add = (parser := parser_for(coverage)).add_argument
    add("patterns", nargs="*", metavar="PATTERN", help=f"as 'diary*', of {', '.join(DESIGNS)}")
    add("--replications", type=int, default=200, help="of each design and size; %(default)s")
    add("--jobs", type=int, default=1, help="processes; %(default)s")
    add("--seed", type=int, default=1, help="%(default)s")
    add("--output", type=Path, default="build/coverage", help="a folder; %(default)s")
    add("--resume", action="store_true", help="keep the folder's replications of these designs")
    add("--details", action="store_true", help="list every parameter and error after the table")
    options = parser.parse_intermixed_args(arguments)
    for pattern in (each for each in options.patterns if not _matching([each])):
        parser.error(f"no design matches '{pattern}'; they are {', '.join(DESIGNS)}")
    if min(options.replications, options.jobs) < 1 or options.seed < 0:
        parser.error("--replications and --jobs must be positive, and --seed not negative")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder '{options.output}': {error.strerror}")
    return options


def _study(design: Design, size: int, options: argparse.Namespace) -> Outcome:
    path = options.output / f"{design.name}-{size}-{options.seed}.jsonl"
    text = path.read_text() if options.resume and path.exists() else ""
    text = text[: text.rfind("\n") + 1]  # a killed run may have left half a line
    done = [Replication(**json.loads(line)) for line in text.splitlines()]
    each = map if options.jobs == 1 else get_reusable_executor(options.jobs).map
    run = partial(replicate, design.name, size, options.seed)
    with path.open("a") as file:
        file.truncate(len(text))
        for replication in each(run, range(len(done), options.replications)):
            print(json.dumps(asdict(replication)), file=file, flush=True)
            done.append(replication)
    return Outcome(design, size, done[: options.replications])


def main(arguments: Sequence[str]) -> int:
    options, outcomes = _options(arguments), []
    print(HEADING, flush=True)
    for design in _matching(options.patterns or ["*"]):
        for size in design.sizes:
            outcomes.append(_study(design, size, options))
            print(outcomes[-1].line(), flush=True)
    for each in outcomes if options.details else ():
        print(f"\n`{each.design.name}` at {each.size}:", *each.details(), sep="\n- ")
    return int(any(each.faults for each in outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
