"""Known reasons for a row to differ. A reason says that a gap is expected, not how large it is."""

import re
from dataclasses import dataclass
from pathlib import Path

from validation.blimp.comparison import Pair
from validation.blimp.names import key_of

DIFFERENCES = Path(__file__).parents[2] / "docs" / "from-blimp.md"
_MOST_PREDICTOR_GAP = 1  # in SDs; terms of order p/n cannot excuse more


def discussed_numbers() -> set[str]:
    """The examples in the brackets that end the bold headings of the page of differences."""
    lists = re.findall(r"^\*\*.*\(([\d., ]+)\)\.\*\*", DIFFERENCES.read_text("utf-8"), re.MULTILINE)
    return {number for each in lists for number in each.split(", ")}


def _names(text: str) -> set[str]:
    """Older outputs have `x.i` for the scripts' `x_i`."""
    return set(re.findall(r"\w+", re.sub(r"\[\w+\]", "", text.lower()).replace(".", "_")))


@dataclass(frozen=True)
class Sources:
    number: str
    script: str  # without its comments
    output: str

    @property
    def _output_centres_more(self) -> bool:
        printed = re.findall(r"^G\w+ Mean Centered:(.*)", self.output, re.MULTILINE)
        written = re.findall(r"\bcenter\w*\s*:(.*?)(?:\n\s*\w+\s*:|\Z)", self.script, re.I | re.S)
        return not _names(" ".join(printed)) <= _names(" ".join(written))

    def _is_of_another_script(self, pair: Pair) -> bool:
        outcome = pair.printed.place.outcome
        if outcome.startswith("yjt(") and outcome not in self.script.replace(" ", ""):
            return True
        return self._output_centres_more and pair.printed.name == "Intercept"

    def reason(self, pair: Pair) -> str | None:
        """All but the first are in docs/from-blimp.md."""
        row, kind = pair.printed, key_of(pair.printed).kind
        gap = abs(row.estimate.median - pair.ours.median) / pair.ours.sd
        has_weights, has_hev = (
            bool(re.search(each, self.script, re.I)) for each in (r"\bweights?\s*:", r"\bhev\b")
        )
        reasons = {
            "output of an older script": self._is_of_another_script(pair),
            "logistic R2": kind == "r2" and row.place.is_logit,
            "weighted moments": has_weights and kind in ("r2", "standardized"),
            "hev": has_hev and kind in ("r2", "heterogeneity"),
            "simple intercepts": row.name == "Intercept" and "@ Mean " in row.place.condition,
            "use_phantom": row.place.heading == "Phantom Variable Correlations",
            "predictor model": row.place.is_predictor and gap <= _MOST_PREDICTOR_GAP,
            "see from-blimp.md": self.number in discussed_numbers(),
        }
        return next((name for name, applies in reasons.items() if applies), None)
