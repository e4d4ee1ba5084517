"""Syntax that parses but that the engine cannot fit. It is refused by name, never ignored."""

from collections.abc import Iterator

from facsem.language import syntax
from facsem.language.syntax import Name, Node, Script

_COMMANDS = (
    *("clusterid", "timeid", "dropout", "randomeffect"),
    *("fcs", "bygroup", "simulate", "scaling"),
)
_OPTIONS = ("hev", "nodrop", "manifest", "noclmean", "listwise")
_SAVES = ("dataset", "burn", "psr", "avgimp", "varimp")


def refuse_unsupported(script: Script) -> None:
    for name, at in script.commands.items():
        if name in _COMMANDS:
            raise at.error(f"the command {name.upper()} is not supported yet")
    for name, at in script.options.items():
        if name in _OPTIONS:
            raise at.error(f"the option '{name}' is not supported yet")
    for name, at in script.saves.items():
        if name in _SAVES:
            raise at.error(f"saving '{name}' is not supported yet")
    for member in script.lists.get("latent", []):
        if member.group:
            raise member.group.at.error("a latent at a cluster level is not supported yet")
    for statement in script.model:
        if isinstance(statement, syntax.Regression) and statement.random is not None:
            raise statement.random[0].value.at.error("random effects are not supported yet")
    for level in _levels(script):
        raise level.at.error("a cluster level in brackets is not supported yet")


def _levels(thing: object) -> Iterator[Node]:
    """Every `[id]` in a syntax tree."""
    if isinstance(thing, Name | syntax.Term) and thing.level:
        yield thing.level
    elif isinstance(thing, list | tuple | dict):
        for member in thing.values() if isinstance(thing, dict) else thing:
            yield from _levels(member)
    elif type(thing).__module__ == syntax.__name__:
        yield from _levels(vars(thing))
