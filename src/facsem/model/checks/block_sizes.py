"""The limit on a covariance block, whose expressions grow with the cube of its size."""

from collections.abc import Iterable

from facsem.errors import ScriptError, listed
from facsem.language.syntax import Covariance, Script, spell
from facsem.model.graphs import connected

LARGEST_BLOCK = 100  # planning its sampler takes most of a minute


def checked_blocks(links: Iterable[Iterable[str]]) -> list[list[str]]:
    """Group linked equations into covariance blocks, and refuse one that is too large."""
    blocks = connected(links)
    for names in (each for each in blocks if len(each) > LARGEST_BLOCK):
        raise ScriptError(
            f"a covariance block may have up to {LARGEST_BLOCK} members, and that of "
            f"{listed(names, 3)} has {len(names):,}; join fewer, or relate them through a factor"
        )
    return blocks


def check_written_blocks(script: Script) -> None:
    """Refuse an oversized block from the syntax alone, since reading its statements is slow."""
    pairs = (each for each in script.model if isinstance(each, Covariance))
    checked_blocks(
        (spell(each.left).lower(), spell(each.right).lower())
        for each in pairs
        if each.modifier is None or spell(each.modifier) != "0"
    )
