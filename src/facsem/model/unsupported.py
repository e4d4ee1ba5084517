"""Syntax that parses but that the engine cannot fit. It is refused by name, never ignored."""

from facsem.language.syntax import Script

_COMMANDS = ("bygroup", "simulate")
_OPTIONS = ("manifest", "noclmean", "listwise")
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
