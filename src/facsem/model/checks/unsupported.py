"""Syntax that parses but that the engine cannot fit. It is refused by name, never ignored."""

from facsem.language.syntax import Script

_OPTIONS = ("manifest", "noclmean", "listwise")


def refuse_unsupported(script: Script) -> None:
    for name, at in script.options.items():
        if name in _OPTIONS:
            raise at.error(f"the option '{name}' is not supported yet")
