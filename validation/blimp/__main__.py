"""The command line and its table."""

import argparse
import functools
import sys
from collections import Counter
from pathlib import Path

from loky import ProcessPoolExecutor

from validation import agreement, blimp
from validation.blimp.examples import VERDICTS, Outcome, find_scripts, name_of, run_example
from validation.command_line import parser_for

ROW = "{:<18}{:<11}{:>9}{:>8}{:>11}{:>7}{:>9}  {}"
HEADINGS = ROW.format("example", "", "compared", "differ", "unmatched", "worst", "seconds", "")


def _parser() -> argparse.ArgumentParser:
    parser = parser_for(blimp)
    add = parser.add_argument
    add("clone", type=Path, metavar="CLONE")
    add("examples", nargs="*", metavar="EXAMPLE", help="such as 6, 4.8 or 4.8a; all by default")
    add("--auto", action="store_true", help="stop at convergence, whatever BURN and ITERATIONS say")
    add("--defaults", choices=("blimp", "facsem"), default="blimp", help="%(default)s by default")
    add("--jobs", type=int, default=1, help="examples at a time, each on one core")
    add("--slack", type=float, default=agreement.SLACK, help="SDs beyond Monte Carlo error")
    add("--details", action="store_true", help="list the rows that differ or are unmatched")
    return parser


def _lines(script: Path, outcome: Outcome, details: bool) -> list[str]:
    pairs, unmatched, new_names = comparison = outcome.comparison
    worst = max((pair.discrepancy for pair in pairs), default=0)
    counts = len(pairs), len(comparison.differing), len(unmatched), f"{worst:.2f}"
    figures = *(counts if pairs else [""] * len(counts)), f"{outcome.seconds:.0f}"
    row = ROW.format(name_of(script), outcome.verdict, *figures, outcome.note).rstrip()
    listed = [
        *(f"Blimp's {old} is taken to be the script's {new}" for old, new in new_names.items()),
        *comparison.differing,
        *(f"{each}: unmatched" for each in unmatched),
    ]
    return [row, *(f"    {each}" for each in listed if details)]


def _total(outcomes: list[Outcome]) -> str:
    verdicts = Counter(each.verdict for each in outcomes)
    comparisons = [each.comparison for each in outcomes]
    compared = sum(len(each.pairs) for each in comparisons)
    agreeing = compared - sum(len(each.differing) for each in comparisons)
    return (
        f"{len(outcomes)} examples: {', '.join(f'{verdicts[name]} {name}' for name in VERDICTS)}.\n"
        f"{agreeing:,} of {compared:,} estimates agree, and "
        f"{sum(len(each.unmatched) for each in comparisons):,} more are unmatched."
    )


def main() -> int:
    options = (parser := _parser()).parse_intermixed_args()
    if options.jobs < 1:
        parser.error("--jobs is at least 1")
    for wanted in [[name] for name in options.examples] or [[]]:
        if not find_scripts(options.clone, wanted):
            parser.error(" ".join([f"{options.clone} has no example", *wanted]))
    scripts, outcomes = find_scripts(options.clone, options.examples), []
    run = functools.partial(
        run_example, auto=options.auto, slack=options.slack, defaults=options.defaults
    )
    print(HEADINGS)
    with ProcessPoolExecutor(options.jobs) as processes:
        for script, outcome in zip(scripts, processes.map(run, scripts), strict=True):
            print(*_lines(script, outcome, options.details), sep="\n", flush=True)
            outcomes.append(outcome)
    print(_total(outcomes))
    return int(any(each.verdict in ("DIFFERS", "FAILED") for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
