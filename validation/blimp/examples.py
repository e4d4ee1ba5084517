"""Finding the clone's examples, and running one."""

import re
import tempfile
import time
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import facsem
from validation.blimp.comparison import Comparison, compare
from validation.blimp.output import read_estimates

DIFFERENCES = Path(__file__).parents[2] / "docs" / "from-blimp.md"
VERDICTS = ("agrees", "explained", "DIFFERS", "ran", "unusable", "FAILED")


@dataclass(frozen=True)
class Outcome:
    verdict: str
    note: str = ""
    comparison: Comparison = field(default_factory=lambda: Comparison([], [], {}))
    seconds: float = 0.0


def name_of(script: Path) -> str:
    return script.stem.removeprefix("Ex")


def _number(script: Path) -> str:
    """As in the user guide: 4.8 of Ex4.8a."""
    return re.sub(r"\.?[a-z].*", "", name_of(script))


def find_scripts(clone: Path, wanted: list[str]) -> list[Path]:
    """In the guide's order. One is wanted by its chapter, its number or its name."""
    scripts = sorted(
        clone.glob("*/Ex[0-9]*.imp"),
        key=lambda path: ([*map(int, _number(path).split("."))], name_of(path)),
    )
    return [
        path
        for path in scripts
        if not wanted or {_number(path).split(".")[0], _number(path), name_of(path)} & {*wanted}
    ]


def explained_numbers() -> set[str]:
    """Those in the brackets that end the bold headings of the page of differences."""
    lists = re.findall(r"^\*\*.*\(([\d., ]+)\)\.\*\*", DIFFERENCES.read_text("utf-8"), re.MULTILINE)
    return {number for each in lists for number in each.split(", ")}


def _command(script: Path, name: str) -> str | None:
    text = re.sub("#.*", "", script.read_text("utf-8", "replace"))
    found = re.search(rf"\b{name}\s*:\s*([^;]*);", text, re.IGNORECASE)
    return found[1].strip() if found else None


def _fit(script: Path, auto: bool) -> facsem.Fit:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning),
    ):
        return facsem.run(script, auto=auto, jobs=1, progress=False, output_dir=folder)


def _judge(script: Path, fit: facsem.Fit, slack: float) -> Outcome:
    output = script.with_suffix(".blimp-out")
    published = read_estimates(output.read_text("utf-8", "replace")) if output.exists() else []
    if not published:
        return Outcome("ran", "Blimp published no estimates")
    if _command(script, "simulate") is not None:
        return Outcome("ran", "each program simulates its own data")
    comparison = compare(published, fit.summary(), slack)
    if not comparison.pairs:
        return Outcome("FAILED", "no row could be matched", comparison)
    if not comparison.differing:
        return Outcome("agrees", comparison=comparison)
    is_explained = _number(script) in explained_numbers()
    return Outcome("explained" if is_explained else "DIFFERS", comparison=comparison)


def run_example(script: Path, auto: bool, slack: float) -> Outcome:
    if (data := _command(script, "data")) and not (script.parent / data).exists():
        return Outcome("unusable", f"{data} is absent")
    started = time.perf_counter()
    try:
        fit = _fit(script, auto)
    except facsem.FacsemError as fault:
        return Outcome("FAILED", str(fault).splitlines()[0])
    outcome = _judge(script, fit, slack)
    notes = filter(None, (outcome.note, "" if fit.converged else "not converged"))
    return replace(outcome, note="; ".join(notes), seconds=time.perf_counter() - started)
