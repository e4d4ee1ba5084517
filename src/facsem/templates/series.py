"""The repeated measures that a template is given, and their times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import takewhile
from numbers import Real
from typing import TypeVar

from facsem.data.categories import Categories
from facsem.errors import FacsemError, listed
from facsem.language.keywords import listed_names
from facsem.templates.writer import Names, Writer

_T = TypeVar("_T")
Waves = Names | Sequence[Sequence[str]]
Measures = Waves | Mapping[str, Waves]
Times = Names | Sequence[float] | None
OwnTimes = Times | Mapping[str, Times]


@dataclass(frozen=True)
class Series:
    name: str
    waves: Sequence[str]  # columns, or latents
    categories: int = 0  # if the waves themselves are ordinal
    measurement: Sequence[str] = ()  # the labels of its indicators' parameters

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
    statements, labels = [], []
    for j, item in enumerate(zip(*waves, strict=True), 1):
        level, loading = (writer.name(f"{name}_{part}{j}") for part in ("level", "loading"))
        labels += [level, loading] * (j > 1)
        for column, latent in zip(item, latents, strict=True):
            statements.append(
                f"{column} ~ 1@{level} {latent}@{loading}"
                if j > 1
                else f"{column} ~ 1@0 {latent}@1"
            )
        if is_ordinal and (count := _category_count(writer, item)) > 2:
            cuts = [writer.name(f"{name}_item{j}_cut{k}") for k in range(2, count)]
            labels += cuts
            free = (f"t{k}@{label}" for k, label in enumerate(cuts, 2))
            statements.append(f"{' '.join(item)} | t1@0 {' '.join(free)}")
    writer.add(f"The indicators of {name} measure it alike in every wave", statements)
    return Series(name, latents, measurement=labels)


def read_series(
    writer: Writer, measures: Measures, ordinal: bool | Names, fewest: int, is_ragged: bool = False
) -> list[Series]:
    """Read a template's `series` argument, which needs at least `fewest` waves.

    Unless `is_ragged`, all series need the same number.
    """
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
    if not counts or min(counts) < fewest or (len(counts) > 1 and not is_ragged):
        alike = "" if is_ragged else ", and as many"
        raise FacsemError(
            f"this model needs {fewest} waves or more{alike} in every series; these have "
            f"{listed([len(each.waves) for each in found]) or 'none'}"
        )
    return found


def read_times(writer: Writer, times: Times, count: int) -> Sequence[float | str]:
    """Return each wave's time, by default from 0, or the columns of each person's own times."""
    if isinstance(times, Mapping):
        raise FacsemError(
            "lags tie the series to the same waves, so give one list of times for all"
        )
    given = list(range(count)) if times is None else times
    found: list[float] | list[str]
    if not isinstance(given, str) and all(isinstance(each, Real) for each in given):
        found = [float(each) for each in given]
    else:
        found = writer.columns([given] if isinstance(given, str) else list(map(str, given)))
    if len(found) != count or len(set(found)) < count:
        raise FacsemError(f"times needs a different number or column for each of the {count} waves")
    return found


def by_series(argument: str, value: _T | Mapping[str, _T], series: Sequence[Series]) -> list[_T]:
    """Return each series' own value of an argument, which is one for all or a dict by name."""
    names = [each.name for each in series]
    if not isinstance(value, Mapping):
        return [value] * len(names)
    if {*value} != {*names}:
        raise FacsemError(f"as a dict, {argument} needs the keys {listed(names)}, and no others")
    return [value[name] for name in names]


def read_own_times(
    writer: Writer, times: OwnTimes, series: Sequence[Series]
) -> list[Sequence[float | str]]:
    """Return the times of each series. Series of different lengths must each be given theirs."""
    if not isinstance(times, Mapping) and len({len(each.waves) for each in series}) > 1:
        raise FacsemError(
            "the series have different numbers of waves, so say when each was measured, as in "
            f"times={{'{series[0].name}': [0, 1, ...], '{series[1].name}': [0, 2, ...]}}"
        )
    own: list[Times] = by_series("times", times, series)
    return [read_times(writer, x, len(each.waves)) for x, each in zip(own, series, strict=True)]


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
