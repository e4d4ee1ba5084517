"""The repeated measures that a template is given, and their times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import takewhile
from numbers import Real

from facsem.data.categories import Categories
from facsem.errors import FacsemError, listed
from facsem.language.keywords import listed_names
from facsem.templates.writer import Names, Writer

Waves = Names | Sequence[Sequence[str]]
Measures = Waves | Mapping[str, Waves]
Times = Names | Sequence[float] | None


@dataclass(frozen=True)
class Series:
    name: str
    waves: Sequence[str]  # columns, or latents
    categories: int = 0  # if the waves themselves are ordinal

    def predictor(self, wave: int) -> str:
        """Return a wave's name as a predictor: its latent response, if it is ordinal."""
        return self.waves[wave] + ".latent" * bool(self.categories)


def _stem(columns: Sequence[str]) -> str:
    common = takewhile(lambda letters: len(set(letters)) == 1, zip(*columns, strict=False))
    return "".join(each[0] for each in common).rstrip("0123456789_.") or "y"


def _category_count(writer: Writer, columns: Sequence[str]) -> int:
    writer.declare("ORDINAL", columns)
    return len(reduce(Categories.joined, (writer.dataset.coded(c).categories() for c in columns)))


def _measured(writer: Writer, name: str, waves: list[list[str]], is_ordinal: bool) -> Series:
    """Write a latent for each wave, with measurement invariance over the waves."""
    if len({len(each) for each in waves}) > 1:
        raise FacsemError(f"every wave of '{name}' needs the same number of indicators")
    latents = [writer.latent(f"{name}_wave{t}") for t in range(1, len(waves) + 1)]
    statements = []
    for j, item in enumerate(zip(*waves, strict=True), 1):
        level, loading = (writer.name(f"{name}_{part}{j}") for part in ("level", "loading"))
        for column, latent in zip(item, latents, strict=True):
            statements.append(
                f"{column} ~ 1@{level} {latent}@{loading}"
                if j > 1
                else f"{column} ~ 1@0 {latent}@1"
            )
        if is_ordinal and (count := _category_count(writer, item)) > 2:
            cuts = (f"t{k}@{writer.name(f'{name}_item{j}_cut{k}')}" for k in range(2, count))
            statements.append(f"{' '.join(item)} | t1@0 {' '.join(cuts)}")
    writer.add(f"The indicators of {name} measure it alike in every wave", statements)
    return Series(name, latents)


def read_series(
    writer: Writer, measures: Measures, ordinal: bool | Names, fewest: int
) -> list[Series]:
    """Read a template's `series` argument, which needs at least `fewest` waves."""
    named = dict(measures) if isinstance(measures, Mapping) else {"": measures}
    chosen = [] if isinstance(ordinal, bool) else listed_names(ordinal)
    found = []
    for key, waves in named.items():
        is_nested = not isinstance(waves, str) and any(not isinstance(w, str) for w in waves)
        columns = [writer.columns(each) for each in (waves if is_nested else [waves])]
        name = (listed_names([key]) or [_stem([c for wave in columns for c in wave])])[0]
        is_ordinal = ordinal is True or name in chosen
        if is_nested:
            found.append(_measured(writer, name, columns, is_ordinal))
        else:
            found.append(
                Series(name, columns[0], _category_count(writer, columns[0]) if is_ordinal else 0)
            )
    if unknown := [each for each in chosen if each not in [s.name for s in found]]:
        raise FacsemError(
            f"ordinal names series, which are {listed([s.name for s in found])}; not '{unknown[0]}'"
        )
    counts = {len(each.waves) for each in found}
    if len(counts) != 1 or min(counts) < fewest:
        raise FacsemError(
            f"this model needs {fewest} waves or more, and as many in every series; these have "
            f"{listed([len(each.waves) for each in found]) or 'none'}"
        )
    return found


def read_times(writer: Writer, times: Times, count: int) -> Sequence[float | str]:
    """Return each wave's time, by default from 0, or the columns of each person's own times."""
    given = list(range(count)) if times is None else times
    found: list[float] | list[str]
    if not isinstance(given, str) and all(isinstance(each, Real) for each in given):
        found = [float(each) for each in given]
    else:
        found = writer.columns([given] if isinstance(given, str) else list(map(str, given)))
    if len(found) != count or len(set(found)) < count:
        raise FacsemError(f"times needs a different number or column for each of the {count} waves")
    return found


def time_span(writer: Writer, times: Sequence[float | str]) -> tuple[float, float]:
    values = [
        x
        for t in times
        for x in (writer.dataset.coded(t).values if isinstance(t, str) else [t])
        if x == x
    ]
    return min(values), max(values)


def spelled(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:.12g}" if time >= 0 else f"({time:.12g})"
