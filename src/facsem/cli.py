"""The command line."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from facsem.analysis import analyse_file
from facsem.controls import Controls
from facsem.errors import FacsemError
from facsem.results.saved_files import write_table
from facsem.version import __version__

_INTERRUPTED = 130
_NUMBERS = {
    "seed": "of the random numbers",
    "chains": "default: 4",
    "burn": "warm-up sweeps of each chain",
    "iterations": "kept draws, over all chains",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="facsem", description="Bayesian structural equation models and multiple imputation."
    )
    parser.add_argument("--version", action="version", version=f"facsem {__version__}")
    actions = parser.add_subparsers(dest="action", required=True)
    add = actions.add_parser("run", help="fit a script's model and print the report").add_argument
    add("script", type=Path, metavar="SCRIPT")
    add("--data", type=Path, metavar="FILE", help="in place of the script's DATA")
    for name, text in _NUMBERS.items():
        add(f"--{name}", type=int, metavar="N", help=text)
    add("--auto", action="store_true", help="ignore BURN and ITERATIONS, and stop at convergence")
    add("--jobs", type=int, metavar="N", help="processes to use; default: one for each core")
    add("--estimates", type=Path, metavar="FILE.csv", help="write the estimates table")
    add("--output-dir", type=Path, metavar="DIR", help="for SAVE; default: the script's folder")
    add("--save", type=Path, metavar="FILE.nc", help="write the fit, for facsem.load")
    add(
        "--checkpoint", type=Path, metavar="FILE.nc", help="keep the run's state here, or resume it"
    )
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _run(options: argparse.Namespace) -> int:
    analysis = analyse_file(options.script, options.data, {})
    numbers = {name: getattr(options, name) for name in _NUMBERS}
    controls = Controls(
        numbers,
        options.auto,
        options.jobs,
        not options.quiet,
        output_dir=options.output_dir,
        checkpoint=options.checkpoint,
    )
    fit = analysis.fit(controls, _warn, [options.estimates, options.save])
    if options.save:
        fit.save(options.save)
    if options.estimates:
        write_table(fit.summary(), options.estimates)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    print(fit, flush=True)
    return _INTERRUPTED if fit._is_cut_short else 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return _run(options)
    except FacsemError as fault:
        print(f"error: {fault}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory; use fewer chains, iterations or imputations", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader of the report has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
