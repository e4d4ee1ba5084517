"""Names for a script, which ignores case and keeps one name space for variables and labels."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from facsem.data.cells import folded
from facsem.language.tokens import NAME

_RESERVED = ("intercept", "inf", "and", "or", "in")
# What a script would read as a suffix of another variable.
_SUFFIX = re.compile(r"\.(?=(latent|mean|lag[0-9]*|missing|nonzero)$)", re.IGNORECASE)


class Names:
    """Hands out names that differ in more than case, each as near to the one wanted as it can."""

    def __init__(self, columns: Iterable[str], used: Sequence[str]) -> None:
        """Keep the columns' names, but for those of `used` that a script cannot tell or spell."""
        columns = list(columns)
        self._taken = {*_RESERVED, *map(folded, columns)}
        owners = {folded(name): name for name in reversed(used)}
        self.aliases = {
            name: self.new(name)
            for name in columns
            if folded(name) in owners
            and (
                owners[folded(name)] != name
                or folded(name) in _RESERVED
                or not re.fullmatch(NAME, name)
            )
        }

    def column(self, name: str) -> str:
        return self.aliases.get(name, name)

    def new(self, wanted: str) -> str:
        stem = re.sub(r"[^\w.]+", "_", _SUFFIX.sub("_", unicodedata.normalize("NFKC", wanted)))
        name = stem = stem if re.fullmatch(NAME, stem) else f"_{stem}"
        count = 1
        while folded(name) in self._taken:
            name = f"{stem}_{(count := count + 1)}"
        self._taken.add(folded(name))
        return name
