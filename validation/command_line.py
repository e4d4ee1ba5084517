"""What the scripts' command lines have in common."""

import argparse
from collections.abc import Sequence
from types import ModuleType


def parser_for(package: ModuleType) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        f"python -m {package.__name__}",
        description=package.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def chosen(parser: argparse.ArgumentParser, names: list[str], known: Sequence[str]) -> list[str]:
    """All that are known, if none is named."""
    if unknown := set(names) - set(known):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(known)}")
    return names or list(known)
