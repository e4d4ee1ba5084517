"""The errors and warnings that a user can cause."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import takewhile
from numbers import Integral


class FacsemError(Exception):
    """A fault in the script, the data or the call. The message names the cause and the way out."""


class ScriptError(FacsemError):
    """A fault in the text of a script, or in the model that it describes."""


class DataError(FacsemError):
    """A fault in the data."""


class FacsemWarning(UserWarning):
    """Something that may change how the results should be read."""


def warn_user(text: str) -> None:
    """A warning that points at the user's line, however deep in the package it arises."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    inside = takewhile(lambda f: f.f_globals.get("__name__", "").startswith("facsem."), frames)
    warnings.warn(text, FacsemWarning, stacklevel=2 + sum(1 for _ in inside))


def require_count(name: str, value: object) -> None:
    """Of an argument that may be left out."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1
    ):
        raise FacsemError(f"{name} is a whole number, 1 or more, not {value!r}")


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """`; did you mean 'x'?` for the nearest known word, or nothing if none is near."""
    spelled = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), spelled, n=1, cutoff=cutoff)
    return f"; did you mean '{spelled[near[0]]}'?" if near else ""


def listed(items: Sequence[object], most: int = 6) -> str:
    """The first few items, joined by commas, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown
