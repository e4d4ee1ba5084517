"""The command line."""

import argparse
import os
import sys

from validation import scaling
from validation.command_line import chosen, parser_for
from validation.scaling import growth, whole_fits, workloads

PARTS = ["rows", "items", "clusters", "groups", "cores"]


def _parser() -> argparse.ArgumentParser:
    parser = parser_for(scaling)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--large", action="store_true", help="run the large model instead")
    parser.add_argument("--seconds", type=float, default=1, help="of sweeps a timing, at least")
    return parser


def main() -> int:
    options = (parser := _parser()).parse_args()
    parts = [] if options.large and not options.parts else chosen(parser, options.parts, PARTS)
    if (options.large or "cores" in parts) and len(os.sched_getaffinity(0)) < 2:
        parser.error("cores and --large need two cores")
    workloads.load_kernels()  # so that no timing includes their compilation
    if cases := [case for case in growth.CASES if case.grown in parts]:
        print(growth.HEADINGS)
    met = [growth.check(case, options.seconds) for case in cases]
    if "cores" in parts:
        met.append(whole_fits.check_cores())
    if options.large:
        met.append(whole_fits.check_large())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
