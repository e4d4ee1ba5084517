"""Python keyword arguments as commands: `latent=["f", "g"]` is `LATENT: f g;`."""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import Any, Literal, ParamSpec, TypeVar

from facsem.errors import FacsemError, ScriptError, suggestion
from facsem.language.commands import READERS, SPELLINGS, Command, parse, split_commands
from facsem.language.file_commands import FILE_COMMANDS
from facsem.language.text import Text

Names = str | Iterable[str]  # "q1:q9 age", or a list
Statements = str | Iterable[str] | Mapping[str, object]  # a dict stands for "key = value; ..."
Codes = str | float | Iterable[str | float]  # of missing values
Defaults = Literal["facsem", "blimp"]

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_SPELLINGS = {**SPELLINGS, "imputations": "nimps"}
_STATEMENT_LISTS = ("model", "transform", "filter", "parameters", "simple", "save", "randomeffect")
# The commands that are part of a model's definition and that list several things.
_DEFINING_LISTS = ("ordinal", "nominal", "count", "twopart", "latent")
_DECLARATIONS = ("inflated", "censored")
_ADDED_TO = (*_DEFINING_LISTS, *_DECLARATIONS, "parameters", "options", "waldtest", "equal")


class _Spelled(dict[str, object]):
    """The values that a call gave for one command, by the spelling that it used for each."""


def checks_keywords(
    refusals: Mapping[str, str] = {},
) -> Callable[[Callable[_Arguments, _Returned]], Callable[_Arguments, _Returned]]:
    """Decorate a function whose parameters include the commands, and which calls `given_keywords`.

    An unknown keyword then raises a ScriptError that suggests the nearest one, in place of Python's
    TypeError. A command's other spellings, such as `centering` for `center`, are accepted.
    `refusals` has advice for keywords that this function does not take, though others do.
    """

    def decorate(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
        parameters = [
            name for name in signature(function).parameters if name not in ("self", "cls")
        ]

        @wraps(function)
        def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
            for keyword in [str(each) for each in keywords if each not in parameters]:
                if keyword in refusals:
                    raise FacsemError(
                        f"{function.__name__} takes no {keyword}=; {refusals[keyword]}"
                    )
                if (name := SPELLINGS.get(keyword, "")) not in parameters:
                    raise _unknown_keyword(keyword, parameters)
                spellings = [each for each in keywords if each in (keyword, name)]
                keywords[name] = _Spelled({each: keywords.pop(each) for each in spellings})
            return function(*arguments, **keywords)

        return checked

    return decorate


def given_keywords(arguments: Mapping[str, object], *positional: str) -> dict[str, Any]:
    """Return a function's `locals()` on entry, less `positional`, as its caller spelled them."""
    found: dict[str, object] = {}
    for name, value in arguments.items():
        if name not in positional:
            found |= value if isinstance(value, _Spelled) else {name: value}
    return found


def _unknown_keyword(keyword: str, others: Iterable[str] = ()) -> ScriptError:
    hint = suggestion(keyword, others or [*READERS, *_SPELLINGS])
    return ScriptError(f"unknown keyword '{keyword}'{hint}")


def model_commands(model: object) -> list[Command]:
    """Split the `model` argument into a MODEL command and any others that follow it."""
    if not isinstance(model, str):
        raise ScriptError(f"the model is text, such as 'y ~ x;', not {type(model).__name__}")
    return split_commands(model, "model", "model")


def override(commands: Iterable[Command], keywords: Mapping[str, object]) -> list[Command]:
    """Replace commands by the keywords of the same name. A keyword of None changes nothing."""
    new, replaced = _as_commands(keywords)
    return [command for command in commands if command.kind not in replaced] + new


def _as_commands(keywords: Mapping[str, object]) -> tuple[list[Command], set[str]]:
    """Return the keywords as commands, and the names of the commands that they replace."""
    new: list[Command] = []
    replaced = set()
    for keyword, value in keywords.items():
        name = _SPELLINGS.get(keyword, keyword)
        if name not in READERS:
            raise _unknown_keyword(keyword)
        if value is None:
            continue
        replaced.add(name)
        if name in FILE_COMMANDS:
            new.append(_file_command(name, value))
            continue
        # Each member of a list of Wald tests is a test of its own.
        bodies = value if name == "waldtest" and isinstance(value, list | tuple) else [value]
        for body in bodies:
            new += split_commands(_written(name, body), f"{keyword}=", name)
    return new, replaced


def _subjects(command: Command) -> set[str]:
    """Return what one statement is about: the names that it lists, or the label that it sets."""
    if command.name in _DEFINING_LISTS:
        return {each.word.casefold() for each in parse([command]).names(command.name)}
    if command.name in _DECLARATIONS:
        return {each.name.key for each in parse([command]).declarations}
    text = "".join(command.body.text.casefold().split())
    sets = re.match(r"\w+(~truncate|~|=(?!=))", text) if command.name == "parameters" else None
    return {sets[0] if sets else text}


def _statements(command: Command) -> list[Command]:
    if command.name == "waldtest":  # its statements are one test
        return [command]
    return [replace(command, body=each) for each in command.body.split(";")]


def _not_restated(
    commands: Iterable[Command], new: list[Command], replaced: set[str]
) -> Iterator[Command]:
    """Yield the part of the commands that `override` would drop and the new ones do not repeat."""
    for command in (each for each in commands if each.name in replaced.intersection(_ADDED_TO)):
        same = (x for each in new if each.name == command.name for x in _statements(each))
        restated, own = set[str]().union(*map(_subjects, same)), _statements(command)
        kept = [each for each in own if not _subjects(each) <= restated]
        yield from [command] if len(kept) == len(own) else kept


def extend(commands: list[Command], keywords: Mapping[str, object]) -> list[Command]:
    """Like `override`, but a keyword adds to the lists and statements that define the model.

    A statement gives way only if the keyword sets the same labels or lists the same names.
    """
    new, replaced = _as_commands(keywords)
    kept = (each for each in commands if each.kind not in replaced)
    return [*kept, *_not_restated(commands, new, replaced), *new]


def dropped_definitions(commands: list[Command], keywords: Mapping[str, object]) -> Iterator[str]:
    """Yield a warning for each keyword that takes part of the model's definition from a script."""
    new, replaced = _as_commands(keywords)
    lost = {each.name: each.body for each in _not_restated(commands, new, replaced)}
    for name, body in lost.items():
        if name in (*_DEFINING_LISTS, *_DECLARATIONS, "parameters") and any(
            x.body.text.strip() for x in new if x.name == name
        ):
            first = " ".join(next(body.split(";"), body).text.split())
            yield (
                f"{name}= replaces the script's {name.upper()} command, so '{first}' no longer "
                "holds as written. To keep it, repeat it in the keyword, or edit the script."
            )


def _file_command(name: str, value: object) -> Command:
    """Quote a value, which may be a `;`, a blank or a `#`."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or value == "":
        raise ScriptError(f"{name}= takes text, not {value!r}")
    body = Text.of(f'"{value}"', f"{name}=")
    return Command(name, body, body)


def listed_names(names: object) -> list[str]:
    """Expand a list of names, or text such as `"q1:q9 age"`, into single names."""
    return [each.word for each in parse(override([], {"variables": names})).names("variables")]


def _written(name: str, value: object) -> str:
    """Write a keyword's value as the body of the command `name`."""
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
        if name == "missing":
            return " ".join(f'"{each}"' if isinstance(each, str) else str(each) for each in members)
        separate = name in (*_STATEMENT_LISTS, "waldtest", "equal") or any(
            "=" in str(m) for m in members
        )
        return (";\n" if separate else " ").join(map(str, members))
    raise ScriptError(f"{name}= takes text, a list or a dict, not {type(value).__name__}")
