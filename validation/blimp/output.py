"""Reading the estimates in a .blimp-out file."""

import re
from dataclasses import dataclass, replace

from validation.agreement import Estimate

ROUNDING = 0.0005
_NUMBER = r"(?:-?\d+\.\d+(?:e[+-]\d+)?|-?nan|-?inf|---)"
_ROW = re.compile(rf"(?P<name>.*?)(?P<cells>(?:\s+@?\s*{_NUMBER}){{7}})")
_PART = re.compile(r"[A-Z][A-Z ]+:")
_PARTS_WITH_ESTIMATES = ("MODEL ESTIMATES:", "GENERATED PARAMETERS:")
_GROUP = re.compile(r"GROUP (\S+) SAMPLER")
_OUTCOME = re.compile(r"(?:Outcome|Latent) Variable:\s+(.+)")
_PREDICTOR = re.compile(r"(?:(?:Missing|Complete) (?:predictor|variable)|Means Model):\s+(.+)")
_OF_PAIRS = ("Covariances", "Correlations", "Phantom Variable Correlations")
_CATEGORY = re.compile(r"\w+\.\d+")
_HEADING = re.compile(r"([A-Z][\w ]+):|(Proportion Variance Explained|Conditional Effects).*")


@dataclass(frozen=True)
class Place:
    """Where in the output a row stands."""

    group: str = ""
    outcome: str = ""
    is_predictor: bool = False
    is_logit: bool = False
    heading: str = ""
    condition: str = ""  # of a conditional effect


@dataclass(frozen=True)
class Printed:
    place: Place
    name: str
    estimate: Estimate

    def __str__(self) -> str:
        place = self.place
        parts = place.group, place.outcome, place.heading, place.condition, self.name
        return " / ".join(filter(None, parts))


def _unwrapped(lines: list[str]) -> list[str]:
    """A name too long for its column goes on in the next line, after a `,` or a `|`."""
    joined: list[str] = []
    for line in lines:
        row = _ROW.fullmatch(joined[-1]) if joined else None
        if row and row["name"].endswith(","):
            joined[-1] = row["name"] + line.strip() + row["cells"]
        elif joined and joined[-1].endswith("|"):
            joined[-1] += " " + line.strip()
        else:
            joined.append(line)
    return joined


def _after(place: Place, line: str) -> Place:
    """The place that follows a line without numbers."""
    if found := _OUTCOME.fullmatch(line):
        return Place(place.group, found[1], is_logit=found[1].startswith("logit("))
    if found := _PREDICTOR.fullmatch(line):
        return Place(place.group, found[1], is_predictor=True)
    if _CATEGORY.fullmatch(line):
        return replace(place, outcome=line)
    if found := _HEADING.fullmatch(line):
        heading = found[1] or found[2]
        return (
            Place(place.group, heading=heading)
            if heading in _OF_PAIRS
            else replace(place, heading=heading, condition="")
        )
    return replace(place, condition=line.strip()) if " | " in line else place


def _estimate(cells: str) -> Estimate | None:
    """None for a constant, and for a row whose Monte Carlo error is not known."""
    median, _, lower, upper, *_, size = cells.split()
    if "@" in cells or not re.fullmatch(r"\d+\.\d+", size) or float(size) == 0:
        return None
    return Estimate.of_interval(*map(float, (median, lower, upper, size)), ROUNDING)


def read_estimates(text: str) -> list[Printed]:
    place, is_in_tables, found = Place(), False, []
    for line in _unwrapped([line.rstrip() for line in text.splitlines()]):
        if group := _GROUP.fullmatch(line):
            place, is_in_tables = Place(group[1]), False
        elif _PART.fullmatch(line):
            place, is_in_tables = Place(place.group), line.endswith(_PARTS_WITH_ESTIMATES)
        elif not (row := _ROW.fullmatch(line)):
            place = _after(place, line)
        elif is_in_tables and (estimate := _estimate(row["cells"])):
            found.append(Printed(place, row["name"].strip(), estimate))
    return found
