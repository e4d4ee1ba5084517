"""Parameter descriptions that are written once, and shown by `help()` wherever they apply."""

import re
from collections.abc import Callable
from inspect import cleandoc, signature

# A NumPy-style section runs from its underlined heading to the next blank line.
_PARAMETERS = re.compile(r"^Parameters\n-+\n((?:.+\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*?) : .*(?:\n +.*)*", re.MULTILINE)


def parameter_entries(function: Callable[..., object]) -> dict[str, str]:
    """Return the entries of a NumPy-style docstring's Parameters section, by parameter name."""
    section = _PARAMETERS.search(cleandoc(function.__doc__ or ""))
    entries = _ENTRY.finditer(section[1] if section else "")
    return {name.lstrip("*"): each[0] for each in entries for name in each[1].split(", ")}


def share_parameters(source: Callable[..., object], *targets: Callable[..., object]) -> None:
    """Copy the source's entry for each parameter that a target has but does not describe."""
    shared = parameter_entries(source)
    for target in targets:
        text, entries = cleandoc(target.__doc__ or ""), shared | parameter_entries(target)
        if section := _PARAMETERS.search(text):  # `python -OO` strips docstrings
            names = (name for name in signature(target).parameters if name in entries)
            ordered = "".join(dict.fromkeys(f"{entries[name]}\n" for name in names))
            target.__doc__ = text[: section.start(1)] + ordered + text[section.end() :]
