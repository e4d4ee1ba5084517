"""Python keyword arguments as commands: `latent=["f", "g"]` is `LATENT: f g;`."""

import numbers
import os
from collections.abc import Iterable, Mapping

from facsem.errors import ScriptError, suggestion
from facsem.language.commands import READERS, SPELLINGS, Command, parse, split_commands

_SPELLINGS = {**SPELLINGS, "imputations": "nimps"}
_STATEMENT_LISTS = ("model", "transform", "filter", "parameters", "simple", "save", "randomeffect")


def model_commands(model: object) -> list[Command]:
    """The body of MODEL, which other commands may follow."""
    if not isinstance(model, str):
        raise ScriptError(f"the model is text, such as 'y ~ x;', not {type(model).__name__}")
    return split_commands(model, "model", "model")


def override(commands: Iterable[Command], keywords: Mapping[str, object]) -> list[Command]:
    """The commands, with each keyword in place of those of its name. `None` changes nothing."""
    new: list[Command] = []
    replaced = set()
    for keyword, value in keywords.items():
        name = _SPELLINGS.get(keyword, keyword)
        if name not in READERS:
            raise ScriptError(
                f"unknown keyword '{keyword}'{suggestion(keyword, [*READERS, *_SPELLINGS])}"
            )
        if value is None:
            continue
        replaced.add(name)
        # Each member of a list of Wald tests is a test of its own.
        bodies = value if name == "waldtest" and isinstance(value, list | tuple) else [value]
        for body in bodies:
            new += split_commands(_written(name, body), f"{keyword}=", name)
    return [command for command in commands if command.name not in replaced] + new


def listed_names(names: object) -> list[str]:
    """From a list, or from text that may hold ranges."""
    return [each.word for each in parse(override([], {"variables": names})).names("variables")]


def _written(name: str, value: object) -> str:
    if isinstance(value, str | os.PathLike | numbers.Number):
        return str(value)
    if isinstance(value, Mapping):
        if name == "nominal":
            return " ".join(
                f"{key}({code})" if code is not None else key for key, code in value.items()
            )
        return ";\n".join(f"{key} = {_written('', member)}" for key, member in value.items())
    if isinstance(value, Iterable):
        members = sorted(value, key=str) if isinstance(value, set | frozenset) else list(value)
        separate = name in (*_STATEMENT_LISTS, "waldtest") or any("=" in str(m) for m in members)
        return (";\n" if separate else " ").join(map(str, members))
    raise ScriptError(f"{name}= takes text, a list or a dict, not {type(value).__name__}")
