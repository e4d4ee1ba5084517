"""The record of what an export had to change to suit a program."""

from facsem.errors import listed
from facsem.results.columns import Column

_MOST_WARNED_OF = 20


class Changes:
    """The columns that an export changed, by the reason. The user is told of all of them."""

    def __init__(self, program: str) -> None:
        self.program = program
        self._columns: dict[str, dict[str, None]] = {}

    def add(self, reason: str, column: Column, detail: str = "") -> None:
        """Record a change. `reason` is a sentence that goes on from the program's name."""
        self._columns.setdefault(reason, {})[f"{column.name!r}{detail}"] = None

    def sentences(self, in_full: bool = False) -> list[str]:
        """Return a sentence for each reason. A warning shortens a long list; a script does not."""
        found = []
        for reason, columns in self._columns.items():
            most = len(columns) if in_full else _MOST_WARNED_OF
            more = ", which the script lists" * (len(columns) > most)
            found.append(f"{self.program} {reason}: {listed([*columns], most)}{more}.")
        return found
