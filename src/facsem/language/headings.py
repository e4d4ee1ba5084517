"""Detecting block labels that are mistyped commands, and would silently change the model."""

import re
from difflib import get_close_matches

from facsem.language.syntax import Assignment, ModelStatement, Regression, Thresholds, names_in

# The commands whose statements also parse as those of MODEL, by the form that they share.
_LOOKALIKES = {
    Assignment: (
        *("waldtest", "test", "parameters", "transform", "center", "centering"),
        *("latent", "dropout", "filter", "save"),
    ),
    Regression: ("waldtest", "test", "parameters"),
    Thresholds: ("simple",),
}
_DISTINCTIVE = ("waldtest", "parameters", "transform")  # no one would label a block nearly so
_PREFERRED = {"test": "waldtest", "centering": "center"}


def mistyped_command(label: str, statement: ModelStatement) -> str | None:
    """Return the command that a block label probably misspells, or None.

    A near spelling is not enough, since `tests:` or `latents:` may well label equations. The
    statement after it must also have the form of that command's.
    """
    word, commands = re.sub("[^a-z]", "", label.lower()), _LOOKALIKES.get(type(statement), ())
    near = get_close_matches(word, commands, 1, 0.8)
    stem = word.removesuffix("s")
    near += [c for c in commands if c in _DISTINCTIVE and len(stem) > 3 and c.startswith(stem)]
    if not near:
        return None
    is_likely = word.startswith("wald") or (label.isupper() and label.isalpha())
    if isinstance(statement, Assignment):
        is_likely |= bool(get_close_matches(word, _DISTINCTIVE, 1, 0.87))
        is_likely |= statement.name.key in ("grandmean", "groupmean")
        is_likely |= near[0] == "test" and not any(names_in(statement.value))
    return _PREFERRED.get(near[0], near[0]).upper() if is_likely else None
