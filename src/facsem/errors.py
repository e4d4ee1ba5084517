"""The errors and warnings that a user can cause."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import takewhile
from numbers import Integral
from pathlib import Path


class FacsemError(Exception):
    """A fault in the script, the data or the call. The message names the cause and the way out.

    Examples
    --------
    >>> facsem.impute("examples/data/training.csv", m=0)
    Traceback (most recent call last):
    facsem.errors.FacsemError: m is the number of imputations, 1 or more, not 0
    """


class ScriptError(FacsemError):
    """A fault in the text of a script, or in the model that it describes.

    Examples
    --------
    >>> facsem.Model("y ~ x;", ordnal="y")
    Traceback (most recent call last):
    facsem.errors.ScriptError: unknown keyword 'ordnal'; did you mean 'ordinal'?
    """


class DataError(FacsemError):
    """A fault in the data, or in the file that holds them.

    Examples
    --------
    >>> facsem.Model("y ~ x;", [1, 2, 3])
    Traceback (most recent call last):
    facsem.errors.DataError: data must be a DataFrame, a path or facsem.Moments, not list
    """


class FacsemWarning(UserWarning):
    """Something that may change how the results should be read. It also stays in the report.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", facsem.FacsemWarning)
    ...     fit = facsem.fit("score ~ hours;", "examples/data/training.csv", iterations=40, seed=1)
    >>> str(caught[0].message) in fit.warnings
    True
    """


def warn_user(text: str) -> None:
    """Issue a FacsemWarning that points at the user's own line, outside this package."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    inside = takewhile(lambda f: f.f_globals.get("__name__", "").startswith("facsem."), frames)
    warnings.warn(text, FacsemWarning, stacklevel=2 + sum(1 for _ in inside))


def require_count(name: str, value: object) -> None:
    """Raise unless an argument is None or a whole number of 1 or more."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1
    ):
        raise FacsemError(f"{name} is a whole number, 1 or more, not {value!r}")


def require_path(caller: str, value: object) -> Path:
    """Return an argument as a path with `~` expanded, or raise if it is no path."""
    if not isinstance(value, str | os.PathLike):
        raise FacsemError(f"{caller} takes a path, not {type(value).__name__}")
    return Path(value).expanduser()


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """Return `; did you mean 'x'?` for the nearest known word, or "" if none is near."""
    spelled = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), spelled, n=1, cutoff=cutoff)
    return f"; did you mean '{spelled[near[0]]}'?" if near else ""


def listed(items: Sequence[object], most: int = 6) -> str:
    """Join the first few items with commas, and count the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown
