"""What each variable of a parameter list is in the script: its name, its level and its terms."""

from collections.abc import Iterator

from facsem.translation.names import Names
from facsem.translation.parameters import BETWEEN, WITHIN, ParameterList, Row

Key = tuple[int, str]  # a level, and a name in the user's text


def _mentioned(row: Row) -> Iterator[str]:
    yield row.outcome
    yield from [row.rhs] if row.op == "~~" else row.sources


class Variables:
    """The variables of all groups.

    An observed variable with rows at two levels is its cluster's part plus a deviation. That part
    is a latent of the script if the variable is modelled, and `x.mean` if it is only a predictor.
    """

    def __init__(self, model: ParameterList, columns: list[str]) -> None:
        self._responses = {(row.group, row.lhs) for row in model.rows if row.op == "|"}
        factors = [(row.level, row.lhs) for row in model.rows if row.op == "=~"]
        self._latents = {*factors}
        keys = dict.fromkeys((row.level, name) for row in model.rows for name in _mentioned(row))
        self.observed = [key for key in keys if key not in self._latents]
        self.modelled = {(row.level, row.lhs) for row in model.rows if row.is_variance}
        # A product within clusters is one of whole values, so it splits nothing.
        alone = (_mentioned(r) for r in model.rows if r.level == WITHIN and len(r.sources) < 2)
        within = {name for names in alone for name in names if (WITHIN, name) not in self._latents}
        self.split = {name for level, name in self.observed if level == BETWEEN and name in within}
        used = [*(name for _, name in self.observed), *filter(None, (model.group, model.cluster))]
        self.names = Names(columns, used)
        parts = [key for key in self.observed if key[0] == BETWEEN and key[1] in self.split]
        self.latents: dict[Key, str] = {}
        for level, name in dict.fromkeys([*factors, *(x for x in parts if x in self.modelled)]):
            is_second = level == BETWEEN and (WITHIN, name) in keys
            self.latents[level, name] = self.names.new(f"{name}_between" if is_second else name)

    def name(self, level: int, name: str) -> str:
        """Return what stands for a variable as an outcome."""
        if (level, name) in self.latents:
            return self.latents[level, name]
        return self.names.column(name) + ".mean" * (level == BETWEEN and name in self.split)

    def term(self, row: Row) -> str:
        """Return what stands for a path's source, or its product of sources, as a predictor."""
        level, name = row.level, row.sources[0]
        if len(row.sources) == 1 and level == WITHIN and name in self.split:
            return f"({self.name(WITHIN, name)} - {self.name(BETWEEN, name)})"
        suffixes = {x: ".latent" * ((row.group, x) in self._responses) for x in row.sources}
        return "*".join(self.name(level, x) + suffixes[x] for x in row.sources)

    def is_latent(self, level: int, name: str) -> bool:
        return (level, name) in self.latents
