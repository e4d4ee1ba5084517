"""The SIMULATE command: one data set, drawn from the highest level down."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from facsem.arrays import Matrix, Vector
from facsem.language.syntax import Assignment, Covariance, Name, Node, Script
from facsem.language.text import Text
from facsem.sampling.settings import generator
from facsem.simulation.formulas import Formula, draws_in, statistics_in
from facsem.simulation.outline import Outline

MOST_ROWS = 10_000_000
BURN_IN = 300  # unrecorded occasions, after which a stationary series has forgotten its start
_STREAM = 1000  # apart from those of the sampler


def data_stream(seed: int, *parts: int) -> np.random.Generator:
    """Return a random generator for simulated data, independent of the sampler's."""
    return generator(seed, _STREAM, *parts)


def generate(script: Script, seed: int) -> pd.DataFrame:
    at, names = script.commands["simulate"], script.names("variables")
    return draw_table(script.simulation, at, names, data_stream(seed))


def draw_table(
    statements: Sequence[Assignment | Covariance],
    at: Text,
    names: Sequence[Name],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw the columns `names`, or with no names the identifiers and every variable."""
    with np.errstate(all="ignore"):
        return _Generator(Outline(statements, at), rng).frame(names)


class _Generator:
    def __init__(self, outline: Outline, rng: np.random.Generator) -> None:
        self._outline, self._rng, self._top = outline, rng, len(outline.levels)
        self._values: dict[str, Vector] = {}  # one for each unit of the variable's level
        self._histories: dict[str, Matrix] = {}  # by occasion and series, from the burn-in on
        self._sizes = [1] * (self._top + 1)
        self._compute(outline.at_level(self._top), self._top, {})
        for level in reversed(range(self._top)):
            self._sizes[level] = self._size(level)
        correlations = self._correlations()
        for level in reversed(range(self._top)):
            self._draw_level(level, correlations)

    def frame(self, names: Sequence[Name]) -> pd.DataFrame:
        outline, columns = self._outline, {}
        written = [s.name for s in outline.statements.values() if s.heading.lower() != "define"]
        identifiers = [Name(each.at, each.name.word) for each in reversed(outline.levels[1:])]
        for name in names or (*identifiers, *written):
            if name.key not in outline.level_of and outline.reference(name):
                raise name.at.error(f"to keep '{name.word}', give it a name of its own in SIMULATE")
            values = self._values_at_level(0, name)
            is_whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
            columns[name.word] = values.astype(np.int64) if is_whole else values
        if not columns:
            level = outline.levels[0]
            raise level.at.error(f"SIMULATE draws nothing; add a block '{level.name.word}:'")
        return pd.DataFrame(columns, pd.RangeIndex(1, self._sizes[0] + 1))

    def _constant(self, node: Node) -> float:
        self._outline.check_visible(node, self._top)
        for draw in draws_in(node):
            raise draw.at.error("only constants can stand here, and no draw")
        return float(
            Formula(1, partial(self._values_at_level, self._top), self._rng).value(node)[0]
        )

    def _size(self, level: int) -> int:
        node, above = self._outline.levels[level].value, self._sizes[level + 1]
        size = self._constant(node)
        if not (1 <= size <= MOST_ROWS and abs(size - round(size)) < 1e-6):
            raise node.at.error(f"a level's size is a whole number from 1 to {MOST_ROWS:,}")
        if round(size) % above:
            raise node.at.error(
                f"{size:,.0f} units cannot be shared equally among {above:,} clusters; give the "
                f"total, as in '5 * {above}'"
            )
        return round(size)

    def _normal_draw(self, name: Name) -> str:
        statement = self._outline.statements.get(self._outline.reference(name).key)
        draws = draws_in(statement.value) if statement and name.key == statement.name.key else []
        if sum(each.function.key == "normal" for each in draws) != 1:
            raise name.at.error(f"'~~' joins normal draws, and '{name.word}' is not one such draw")
        return name.key

    def _correlations(self) -> dict[tuple[str, str], tuple[float, Covariance]]:
        found: dict[tuple[str, str], tuple[float, Covariance]] = {}
        for each in self._outline.correlations:
            first, second = sorted(map(self._normal_draw, (each.left, each.right)))
            if first == second:
                if each.left.at.text == each.left.word and each.right.at.text == each.right.word:
                    raise each.at.error("a draw's variance is the second argument of normal()")
                continue  # the diagonal of 'x1:x3 ~~ x1:x3'
            if self._outline.level_of[first] != self._outline.level_of[second]:
                raise each.at.error("draws of different levels cannot be correlated")
            assert each.modifier is not None
            if not -1 < (value := self._constant(each.modifier)) < 1:
                raise each.modifier.at.error("this is a correlation, which lies between -1 and 1")
            if found.setdefault((first, second), (value, each))[0] != value:
                raise each.at.error(f"'{first}' and '{second}' have two correlations; keep one")
        return found

    def _draw_level(
        self, level: int, correlations: dict[tuple[str, str], tuple[float, Covariance]]
    ) -> None:
        outline, series = self._outline, self._sizes[level + 1]
        recursion = outline.recursion(level)
        burn_in = BURN_IN if recursion else 0
        shape = (burn_in + self._sizes[level] // series, series)
        if shape[0] * shape[1] > 5 * MOST_ROWS:
            raise outline.levels[level + 1].at.error("there are too many series; draw fewer")
        own = {pair: x for pair, x in correlations.items() if outline.level_of[pair[0]] == level}
        scores = self._correlated(own, shape)
        if recursion:
            self._run_through_time(recursion, level, scores, shape)
        rest = [key for key in outline.at_level(level) if key not in recursion]
        self._compute(rest, level, {key: each[burn_in:].T.ravel() for key, each in scores.items()})

    def _correlated(
        self, pairs: dict[tuple[str, str], tuple[float, Covariance]], shape: tuple[int, int]
    ) -> dict[str, Matrix]:
        """Draw standard normal scores with the given pairwise correlations."""
        keys = list(dict.fromkeys(key for pair in pairs for key in pair))
        matrix = np.eye(len(keys))
        for (first, second), (value, _) in pairs.items():
            i, j = keys.index(first), keys.index(second)
            matrix[i, j] = matrix[j, i] = value
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise [*pairs.values()][-1][1].at.error(
                "these correlations contradict one another (their matrix is not positive "
                "definite); make them weaker"
            ) from None
        scores = np.tensordot(factor, self._rng.normal(size=(len(keys), *shape)), 1)
        return dict(zip(keys, scores, strict=True))

    def _compute(self, keys: Sequence[str], level: int, scores: dict[str, Vector]) -> None:
        for key in keys:
            look_up = partial(self._values_at_level, level)
            formula = Formula(self._sizes[level], look_up, self._rng, scores.get(key))
            self._values[key] = formula.value(self._outline.statements[key].value)

    def _values_at_level(self, level: int, name: Name) -> Vector:
        """Return a name's value for each unit of a level, at or below its own."""
        found = self._outline.reference(name)
        own = self._outline.level_of[found.key]
        if found.lag:
            values = self._histories[found.key][BURN_IN - found.lag : -found.lag].T.ravel()
        elif found.key in self._outline.statements:
            values = self._values[found.key]
        else:
            cycle = self._sizes[own] // (self._sizes[own + 1] if found.is_time else 1)
            values = (1 + np.arange(self._sizes[own]) % cycle).astype(np.float64)
        return np.repeat(values, self._sizes[level] // values.size)

    def _run_through_time(
        self, keys: Sequence[str], level: int, scores: dict[str, Matrix], shape: tuple[int, int]
    ) -> None:
        """Draw the lagged variables occasion by occasion.

        The burn-in starts from zeros. During it, other variables keep their first occasion's
        values.
        """
        statements, outside = self._outline.statements, dict[str, Matrix]()
        for call in (each for key in keys for each in statistics_in(statements[key].value)):
            raise call.at.error(f"{call.function.key}() cannot stand in what a lag depends on")
        self._histories |= {key: np.zeros(shape) for key in keys}

        def look_up(occasion: int, name: Name) -> Vector:
            found = self._outline.reference(name)
            if found.key in keys:
                then = occasion - found.lag
                return self._histories[found.key][then] if then >= 0 else np.zeros(shape[1])
            if name.key not in outside:
                outside[name.key] = self._values_at_level(level, name).reshape(shape[1], -1).T
            return np.asarray(outside[name.key][max(occasion - BURN_IN, 0)])

        for occasion in range(shape[0]):
            for key in keys:
                own = scores[key][occasion] if key in scores else None
                formula = Formula(shape[1], partial(look_up, occasion), self._rng, own)
                self._histories[key][occasion] = formula.value(statements[key].value)
        self._values |= {key: self._histories[key][BURN_IN:].T.ravel() for key in keys}
