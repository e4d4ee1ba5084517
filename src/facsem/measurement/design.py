"""A measurement model on its occasions. An occasion is one group at one wave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from facsem.arrays import Ints
from facsem.data.categories import Categories
from facsem.data.dataset import Dataset
from facsem.errors import DataError, FacsemError, listed, suggestion
from facsem.language.keywords import Names, listed_names
from facsem.language.syntax import Name, Script
from facsem.measurement.statements import Measurement, Parameter
from facsem.model.groups import ordered_groups

Waves = Sequence[str | int | Sequence[str]] | Mapping[str, Sequence[str]]
# Of a latent response whose residual variance is 1, if its factors explain as much again.
_RESPONSE_SD = 2**0.5


@dataclass(frozen=True)
class Item:
    name: str
    columns: Sequence[str]  # by wave
    factors: Sequence[str]
    thresholds: int  # 0 if it is continuous
    mean: float
    sd: float  # within occasions
    lacks_categories: bool = False  # at some waves

    @property
    def key(self) -> str:
        return self.name.lower()

    @property
    def parameters(self) -> list[Parameter]:
        return [
            *(("thresholds", self.key, f"t{k + 1}") for k in range(self.thresholds)),
            *(("loadings", self.key, factor) for factor in self.factors),
            ("intercepts", self.key, ""),
            ("residuals", self.key, ""),
        ]


@dataclass(frozen=True)
class Design:
    dataset: Dataset
    measurement: Measurement
    items: Sequence[Item]
    latents: Mapping[str, Sequence[str]]  # of each factor, by wave
    waves: Sequence[str]  # their names; one that is empty if there are no waves
    group: str  # the column, or nothing
    groups: Sequence[str]  # their names, the reference first

    @property
    def parameters(self) -> list[Parameter]:
        return [each for item in self.items for each in item.parameters]

    @property
    def aliases(self) -> dict[str, str]:
        """The item or factor that each wave's column or latent stands for."""
        named = {**{item.key: item.columns for item in self.items}, **self.latents}
        return {x.lower(): key for key, own in named.items() for x in own if x.lower() not in named}

    @property
    def across(self) -> str:
        return " and ".join(["groups"] * bool(self.group) + ["waves"] * (len(self.waves) > 1))

    def spelled(self, parameter: Parameter) -> str:
        """Write a parameter as `partial` takes it."""
        step, key, part = parameter
        item = self.measurement.items[key].word
        if step == "loadings":
            return f"{self.measurement.factors[part].word} -> {item}"
        return f"{item} " + {"thresholds": f"| {part}", "intercepts": "~ 1"}.get(step, f"~~ {item}")


def _column(dataset: Dataset, item: Name, words: Sequence[str]) -> str:
    for column in filter(None, map(dataset.find, words)):
        return column
    raise DataError(
        f"the data have no column '{words[0]}'"
        + f" for the item '{item.word}'" * (words[0] != item.word)
        + suggestion(words[0], dataset.names)
    )


def _wave_columns(dataset: Dataset, items: Sequence[Name], wave: object) -> list[str]:
    """Return the items' columns at a wave, which is given by a suffix, a pattern or a list."""
    if "{}" in (text := str(wave)):
        return [_column(dataset, x, [text.replace("{}", x.word)]) for x in items]
    if isinstance(wave, int | np.integer) or (isinstance(wave, str) and not {*text} & {*" :"}):
        joints = ("", "_", ".")
        return [_column(dataset, x, [x.word + joint + text for joint in joints]) for x in items]
    if len(words := listed_names(wave)) != len(items):
        raise FacsemError(
            f"each wave needs a column for each of {listed([x.word for x in items], 12)}, "
            f"in that order, but one has {listed(words, 12) or 'none'}"
        )
    return [_column(dataset, x, [word]) for x, word in zip(items, words, strict=True)]


def _waves(dataset: Dataset, items: Sequence[Name], waves: Waves | None) -> dict[str, list[str]]:
    """Return each wave's columns by its name."""
    if waves is None:
        return {"": [_column(dataset, each, [each.word]) for each in items]}
    if isinstance(waves, str) or not hasattr(waves, "__len__") or len(waves) < 2:
        raise FacsemError(
            "waves lists two or more suffixes of the items' columns, such as [1, 2, 3]; data with "
            "a row for each person and wave must first go through facsem.templates.widen"
        )
    named = (
        waves if isinstance(waves, Mapping) else {f"wave {t}": x for t, x in enumerate(waves, 1)}
    )
    suffixes = [each.strip("_.{}") for each in waves if isinstance(each, str)]
    if named is not waves and len({*filter(str.isidentifier, suffixes)}) == len(waves):
        named = dict(zip(suffixes, waves, strict=True))
    found = {str(name): _wave_columns(dataset, items, each) for name, each in named.items()}
    every = [column for each in found.values() for column in each]
    if twice := [each for each in dict.fromkeys(every) if every.count(each) > 1]:
        raise FacsemError(f"waves names {listed(twice)} twice; each wave needs its own columns")
    return found


def _item(
    dataset: Dataset,
    name: str,
    columns: Sequence[str],
    factors: Sequence[str],
    is_ordinal: bool,
    rows: Sequence[Ints],
) -> Item:
    if is_ordinal:
        own = [dataset.categorical(each, is_nominal=False).categories() for each in columns]
        if (count := len(reduce(Categories.joined, own))) < 2:
            raise DataError(f"the item '{name}' has fewer than two categories; take it out")
        return Item(
            name, columns, factors, count - 1, 0.0, _RESPONSE_SD, min(map(len, own)) < count
        )
    cells = [dataset.coded(column).values[each] for column in columns for each in rows]
    if not (cells := [seen for x in cells if (seen := x[~np.isnan(x)]).size]):
        raise DataError(f"the item '{name}' is never observed; take it out")
    deviations = np.concatenate([each - each.mean() for each in cells])
    return Item(name, columns, factors, 0, np.concatenate(cells).mean(), float(deviations.std()))


def _ordinal_items(ordinal: bool | Names, columns: Mapping[str, Sequence[str]]) -> set[str]:
    if ordinal is None or isinstance(ordinal, bool):
        return set(columns) if ordinal else set()
    known = {x.lower(): key for key, own in columns.items() for x in (*own, key)}
    for word in (each for each in listed_names(ordinal) if each.lower() not in known):
        hint = suggestion(word, columns) or f"; they are {listed([*columns], 12)}"
        raise FacsemError(f"ordinal names '{word}', which is no item of the model{hint}")
    return {known[each.lower()] for each in listed_names(ordinal)}


def _latents(dataset: Dataset, factor: Name, count: int) -> list[str]:
    """Name a factor's latent at each wave, apart from any column."""
    if count == 1 and dataset.find(factor.word):
        raise factor.at.error(
            f"the data have a column '{factor.word}'; give the factor another name"
        )
    stem = factor.word + "_" * factor.word[-1].isdigit()
    while any(dataset.find(f"{stem}{t + 1}") for t in range(count)) and count > 1:
        stem += "_"
    return [f"{stem}{t + 1}" for t in range(count)] if count > 1 else [factor.word]


def read_design(
    dataset: Dataset,
    measurement: Measurement,
    script: Script,
    waves: Waves | None,
    ordinal: bool | Names,
) -> Design:
    """Find the items' columns, and the groups that the script's GROUP names."""
    group, groups, rows = "", [""], [np.arange(len(dataset))]
    if "group" in script.lists:
        group, _, groups, rows = ordered_groups(script, dataset)
    elif waves is None:
        raise FacsemError("say what to compare: group='column', waves=[1, 2, 3], or both")
    by_wave = _waves(dataset, [*measurement.items.values()], waves)
    columns = dict(zip(measurement.items, zip(*by_wave.values(), strict=True), strict=True))
    chosen, items = _ordinal_items(ordinal, columns), []
    for key, name in measurement.items.items():
        factors = [factor for item, factor in measurement.loadings if item == key]
        items.append(_item(dataset, name.word, columns[key], factors, key in chosen, rows))
    latents = {key: _latents(dataset, x, len(by_wave)) for key, x in measurement.factors.items()}
    return Design(dataset, measurement, items, latents, [*by_wave], group, groups)
