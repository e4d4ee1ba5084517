"""What the statements of SIMULATE declare: levels, constants, variables and correlations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from facsem.errors import listed, suggestion
from facsem.language.syntax import Assignment, Covariance, Name, Node
from facsem.language.text import Text
from facsem.model.reading.rows import LAG
from facsem.model.reading.scope import LONGEST_LAG
from facsem.simulation.formulas import draws_in, variables_in

_DEFINE = "define"


@dataclass(frozen=True)
class Reference:
    """What a name stands for: a variable, a lag of one, or a level's identifier or time."""

    key: str
    lag: int = 0
    is_time: bool = False


class Outline:
    """The checked statements of SIMULATE, in an order in which they can be evaluated.

    Levels count from 0. A constant has the level above the highest.
    """

    def __init__(self, statements: Sequence[Assignment | Covariance], at: Text) -> None:
        self.correlations = [each for each in statements if isinstance(each, Covariance)]
        self.statements: dict[str, Assignment] = {}
        for each in (s for s in statements if isinstance(s, Assignment)):
            if self.statements.setdefault(each.name.key, each) is not each:
                raise each.name.at.error(f"'{each.name.word}' is defined twice; rename one")
        sizes = [s for s in self.statements.values() if not s.heading or s.name.level]
        self.levels = _in_order(sizes, at)
        self.level_of = {each.name.key: k for k, each in enumerate(self.levels)}
        self._blocks = {**self.level_of, _DEFINE: len(self.levels)}
        for key in self.level_of:
            del self.statements[key]
        self.order = self._sorted()
        for key in self.order:
            self.level_of[key] = self._level(self.statements[key])
        for statement in self.statements.values():
            self.check_visible(statement.value, self.level_of[statement.name.key])

    def reference(self, name: Name) -> Reference:
        if name.level:
            raise name.at.error("SIMULATE takes plain names, with no brackets")
        if name.key in self.statements or name.key in self._blocks.keys() - {_DEFINE}:
            return Reference(name.key)
        if (found := LAG.fullmatch(name.key)) and found[1] in self.statements:
            if not 1 <= (order := int(found[2] or 1)) <= LONGEST_LAG:
                raise name.at.error(f"the order of a lag is from 1 to {LONGEST_LAG}")
            return Reference(found[1], order)
        stem, _, suffix = name.key.rpartition(".")
        if suffix == "time" and stem in self._blocks and stem != _DEFINE:
            return Reference(stem, is_time=True)
        known = [each.name.word for each in (*self.levels, *self.statements.values())]
        hint = suggestion(name.word, known) or "; its only suffixes are v.lag and level.time"
        raise name.at.error(f"SIMULATE does not define '{name.word}'{hint}")

    def references(self, key: str) -> list[Reference]:
        return [self.reference(each) for each in variables_in(self.statements[key].value)]

    def _sorted(self) -> list[str]:
        needs = {key: [r.key for r in self.references(key) if not r.lag] for key in self.statements}
        try:
            return [key for key in TopologicalSorter(needs).static_order() if key in needs]
        except CycleError as fault:
            circle = fault.args[1]
            raise self.statements[circle[0]].name.at.error(
                f"these are defined in terms of one another: {' -> '.join(circle)}; give the new "
                "variable a new name, or use a lag"
            ) from None

    def _level(self, statement: Assignment) -> int:
        """Return the level of a statement's block, or that of constants if it does not vary."""
        block, top = self._blocks.get(statement.heading.lower()), len(self.levels)
        if block is None:
            raise statement.at.error(
                f"the block '{statement.heading}' is no level; open one of "
                f"{listed([f'{name}:' for name in self._blocks])}"
            )
        draws = draws_in(statement.value)
        if draws and block == top:
            raise draws[0].at.error("'define:' holds constants; move this draw to a level's block")
        used = self.references(statement.name.key)
        varies = draws or any(r.lag or self.level_of[r.key] < top for r in used)
        return block if varies else top

    def check_visible(self, node: Node, level: int) -> None:
        """Refuse an expression that uses a variable from below its own level."""
        for name in variables_in(node):
            found = self.reference(name)
            if self.level_of[found.key] < level:
                raise name.at.error(
                    f"'{name.word}' varies, and only constants can stand here"
                    if level == len(self.levels)
                    else f"'{name.word}' is of a lower level; move this statement to its block"
                )
            if found.lag and (self.level_of[found.key] != level or level == len(self.levels)):
                raise name.at.error(f"'{found.key}' does not vary at this level, so it has no lag")

    def at_level(self, level: int) -> list[str]:
        return [key for key in self.order if self.level_of[key] == level]

    def recursion(self, level: int) -> list[str]:
        """Return a level's lagged variables, and all of that level that they depend on."""
        own = self.at_level(level)
        waiting, found = [r.key for key in own for r in self.references(key) if r.lag], set()
        while waiting:
            if (key := waiting.pop()) in own and key not in found:
                found.add(key)
                waiting += [each.key for each in self.references(key)]
        return [key for key in own if key in found]


def _in_order(sizes: Iterable[Assignment], at: Text) -> list[Assignment]:
    levels: dict[str, Assignment] = {}
    for each in sizes:
        if each.name.key == _DEFINE:
            raise each.name.at.error("'define' opens the constants; give the level another name")
        if levels.setdefault(each.name.level.word if each.name.level else "1", each) is not each:
            raise each.at.error(
                "this declares a level, and another has its number; number them, as in "
                "'pupil(1) = 200; class(2) = 40;', or put a constant under 'define:'"
            )
    numbers = [str(k + 1) for k in range(len(levels))]
    if not levels or set(numbers) != set(levels):
        raise at.error("SIMULATE starts with its levels, numbered from 1, or just with 'n = 200;'")
    return [levels[number] for number in numbers]
