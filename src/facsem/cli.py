"""The command line."""

import argparse
import gc
import io
import os
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from facsem import startup
from facsem.analysis import Analysis, analyse_file
from facsem.controls import Controls
from facsem.errors import FacsemError
from facsem.language.commands import DEFAULTS
from facsem.language.file_commands import FILE_COMMANDS
from facsem.model.exploratory.draws import as_reported
from facsem.results import model_report, saved_files
from facsem.results.files import check_outputs
from facsem.results.fit import Fit
from facsem.results.imputations import extra_columns
from facsem.results.text_layout import heading
from facsem.version import __version__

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
    run = actions.add_parser("run", help="fit a script's model and print the report")
    check = actions.add_parser("check", help="show a script's model and plan, without sampling")
    for each, act in ((run, _run), (check, _check)):
        each.set_defaults(act=act)
        each.add_argument("script", type=Path, metavar="SCRIPT")
        each.add_argument("--data", type=Path, metavar="FILE", help="in place of the script's DATA")
        each.add_argument("--defaults", choices=DEFAULTS, help="in place of the script's DEFAULTS")
        for name, text in FILE_COMMANDS.items():
            each.add_argument(f"--{name}", help=text)
    add = run.add_argument
    for name, text in _NUMBERS.items():
        add(f"--{name}", type=int, metavar="N", help=text)
    add("--auto", action="store_true", help="ignore BURN and ITERATIONS, and stop at convergence")
    add("--jobs", type=int, metavar="N", help="cores to use; default: all")
    add("--estimates", type=Path, metavar="FILE.csv", help="write the estimates table")
    add("--parameters", type=Path, metavar="FILE.csv", help="write the table in lavaan's notation")
    add("--html", type=Path, metavar="FILE", help="write the report as a page, with pictures")
    add("--output-dir", type=Path, metavar="DIR", help="for SAVE; default: the script's folder")
    add("--save", type=Path, metavar="FILE.nc", help="write the fit, for facsem.load")
    add(
        "--checkpoint", type=Path, metavar="FILE.nc", help="keep the run's state here, or resume it"
    )
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _show(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    print(text, flush=True)


def _analysis(options: argparse.Namespace) -> Analysis:
    keywords = {name: getattr(options, name) for name in ("defaults", *FILE_COMMANDS)}
    return analyse_file(options.script, options.data, keywords)


def _run(options: argparse.Namespace) -> int:
    analysis = _analysis(options)
    numbers = {name: getattr(options, name) for name in _NUMBERS}
    controls = Controls(
        numbers,
        options.auto,
        options.jobs,
        not options.quiet,
        output_dir=options.output_dir,
        checkpoint=options.checkpoint,
    )
    outputs = [options.estimates, options.parameters, options.save, options.html]
    result = analysis.fit(controls, _warn, outputs)
    fit = Fit(result)
    if options.save:
        fit.save(options.save)
    if options.estimates:
        saved_files.write_table(fit.summary(), options.estimates)
    if options.parameters:
        saved_files.write_table(fit.parameter_table(), options.parameters)
    try:
        if options.html:
            fit.to_html(options.html)
    finally:  # a page that fails must not cost the run its report
        _show(str(fit))
    return startup.INTERRUPTED if result.is_interrupted else 0


def _check(options: argparse.Namespace) -> int:
    analysis = _analysis(options)
    script, pieces = analysis.recipe.script, []
    settings = Controls({}).settings(script, analysis.model)
    targets = saved_files.paths(script.saves, analysis.folder, settings, analysis.model)
    # Trying a path makes its folder, and a check leaves nothing behind.
    paths = (path for each in targets.values() for path in each if path.parent.exists())
    check_outputs(paths, analysis.recipe.inputs)
    for group, plan in zip(analysis.groups, analysis.plans("auto"), strict=True):
        model = as_reported(group.model)
        extra_columns(model, script.options)
        warnings = [*model.warnings, *saved_files.layout_warnings(targets, model)]
        pieces += [f"\nWhere {group.title}"] * bool(group.title)
        pieces += model_report.description(model, warnings, script.options)
        pieces += [heading("Sampling plan"), textwrap.indent(plan, "  ")]
    _show("\n".join(pieces).lstrip())
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    gc.freeze()  # the libraries' objects stay, and searching them takes a tenth of a short run
    try:
        startup.finish()
        return int(options.act(options))
    except FacsemError as fault:
        print(f"error: {fault}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory; use fewer chains, iterations or imputations", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return startup.INTERRUPTED
    except BrokenPipeError:  # the reader of the report has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
