"""Finding the clone's examples, and running one."""

import re
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import facsem
from validation.blimp.comparison import Comparison, compare
from validation.blimp.explanations import Sources
from validation.blimp.output import read_estimates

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


def _text(path: Path) -> str:
    return path.read_text("utf-8", "replace") if path.exists() else ""


def _command(script: str, name: str) -> str | None:
    found = re.search(rf"\b{name}\s*:\s*([^;]*);", script, re.IGNORECASE)
    return found[1].strip() if found else None


def _fit(script: Path, auto: bool, defaults: str) -> facsem.Fit:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning),
    ):
        return facsem.run(
            script, defaults=defaults, auto=auto, jobs=1, progress=False, output_dir=folder
        )


def _judge(sources: Sources, fit: facsem.Fit, slack: float) -> Outcome:
    if not (published := read_estimates(sources.output)):
        return Outcome("ran", "Blimp published no estimates")
    if _command(sources.script, "simulate") is not None:
        return Outcome("ran", "each program simulates its own data")
    comparison = compare(published, fit.summary(), slack)
    if not comparison.pairs:
        return Outcome("FAILED", "no row could be matched", comparison)
    reasons = Counter(
        sources.reason(pair, comparison.pairs, slack) for pair in comparison.differing
    )
    verdict = "DIFFERS" if None in reasons else "explained" if reasons else "agrees"
    note = ", ".join(
        f"{reason or 'no known reason, or beyond its bound'} ({n})" for reason, n in reasons.items()
    )
    return Outcome(verdict, note, comparison)


def run_example(script: Path, auto: bool, slack: float, defaults: str = "blimp") -> Outcome:
    output = _text(script.with_suffix(".blimp-out"))
    sources = Sources(name_of(script), re.sub("#.*", "", _text(script)), output)
    if (data := _command(sources.script, "data")) and not (script.parent / data).exists():
        return Outcome("unusable", f"{data} is absent")
    started = time.perf_counter()
    try:
        fit = _fit(script, auto, defaults)
    except facsem.FacsemError as fault:
        return Outcome("FAILED", str(fault).splitlines()[0])
    outcome = _judge(sources, fit, slack)
    notes = filter(None, (outcome.note, "" if fit.converged else "not converged"))
    return replace(outcome, note="; ".join(notes), seconds=time.perf_counter() - started)
