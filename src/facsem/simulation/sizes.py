"""The rows and clusters of a simulated data set, and the row of the data that each one copies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from facsem.arrays import Ints
from facsem.data.design import Design, Level
from facsem.errors import FacsemError, listed, require_count
from facsem.levels import ROWS, nests_in
from facsem.model.structure import Model
from facsem.simulation.command import MOST_ROWS

Size = int | tuple[int, ...] | None


Sizes = Size | dict[object, Size]  # one for all groups, or each group's own


def read_sizes(n: object) -> Sizes:
    if isinstance(n, Mapping) and n:
        return {label: read_size(size) for label, size in n.items()}
    return read_size(n)


def size_of_each_group(n: Sizes, labels: Sequence[object]) -> list[Size]:
    if not isinstance(n, dict):
        return [n] * len(labels)
    if labels == [None]:
        raise FacsemError("a dict as n gives each group's size, but this model has no GROUP")
    if set(n) != set(labels):
        raise FacsemError(
            f"n needs a size for each of the groups {listed(labels, 12)}, and no other"
        )
    return [n[each] for each in labels]


def read_size(n: object) -> Size:
    if n is None:
        return None
    members: list[Any] = list(n) if isinstance(n, list | tuple) else [n]
    for each in members or [n]:
        require_count("each size in n", "None" if each is None else each)
    sizes = tuple(map(int, members))
    _check_rows(math.prod(sizes))
    return sizes if len(sizes) > 1 else sizes[0]


def _check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise FacsemError(f"n asks for {count:,} rows, and may ask for up to {MOST_ROWS:,}")


def size_of_each_level(n: Size, identifiers: Sequence[str]) -> tuple[int, ...]:
    """Check that `n` has a size for each level. `identifiers` go from the top down."""
    sizes = (n,) if isinstance(n, int) else n or ()
    if len(sizes) != len(identifiers) + 1:
        parts = [*(f"clusters of {name}" for name in identifiers), "rows"]
        wanted = f"({', in each '.join(parts)})" if identifiers else "the number of rows"
        raise FacsemError(f"for this model n is {wanted}, not {n!r}")
    return sizes


def lay_out(
    model: Model, n: Size, identifiers: Sequence[str], drops: bool, rng: np.random.Generator
) -> tuple[Design, Ints]:
    """Return the simulated design, and for each of its rows the row of `model.whole` to copy.

    `identifiers` are those of CLUSTERID, in its order and in lower case. `drops` says that the
    model has DROPOUT, so that short series are first restored to full length.
    """
    gaps = [np.isnan(model.whole_data[each.column]) for each in model.fixed]
    usable = np.flatnonzero(~np.any([np.zeros(len(model.whole), bool), *gaps], axis=0))
    old = model.whole.subset(usable)
    lengths = np.bincount(old.series.index)
    if drops and np.ptp(lengths) and len(old.levels) == 2 and not isinstance(n, tuple):
        n = (n or lengths.size, int(lengths.max()))
    if n is None:
        return old, usable
    if old.is_crossed:
        design, copied = _crossed(old, _size_of_each_factor(old, n, identifiers), rng)
    elif isinstance(n, int) and len(old.levels) > 1:
        design, copied = _whole_clusters(old, n, rng)
    else:
        sizes = size_of_each_level(n, [level.name for level in reversed(old.clusters.values())])
        if old.times is not None and sizes[-1] > lengths.min():
            _require_only_time(model, int(lengths.min()))
        design, copied = _balanced(old, sizes, rng)
    return design, usable[copied]


def is_time(model: Model, values: np.ndarray) -> bool:
    return model.whole.times is not None and np.array_equal(values, model.whole.times)


def _require_only_time(model: Model, shortest: int) -> None:
    """Refuse to lengthen series if a fixed predictor other than time varies in them."""
    for each in model.fixed:
        if not (each.level or is_time(model, model.whole_data[each.column])):
            raise FacsemError(
                f"some series of the data have only {shortest} occasions, so the predictor "
                f"'{each.name}' is unknown at later ones; ask for no more, or simulate from a "
                "model with no data and give design="
            )


def _design(old: Design, starts: Sequence[np.ndarray], times: np.ndarray | None) -> Design:
    """Build a design from `starts`, which marks for each level the rows that begin a unit."""
    levels = {
        number: Level(level.name, np.cumsum(each) - 1, pd.RangeIndex(1, int(each.sum()) + 1))
        for (number, level), each in zip(old.levels.items(), starts, strict=True)
    }
    return Design(levels[0].index, levels, times, old.clock)


def _whole_clusters(old: Design, count: int, rng: np.random.Generator) -> tuple[Design, Ints]:
    """Resample `count` top-level clusters, with all their rows."""
    top = old.levels[old.top]
    chosen = rng.integers(len(top), size=count)
    lengths = np.bincount(top.index)[chosen]
    _check_rows(int(lengths.sum()))
    shifts = top.first[chosen] - (np.cumsum(lengths) - lengths)
    copied = np.repeat(shifts, lengths) + np.arange(lengths.sum())
    starts = [np.isin(copied, level.first) for level in old.levels.values()]
    return _design(old, starts, None if old.times is None else old.times[copied]), copied


def _size_of_each_factor(old: Design, n: Size, identifiers: Sequence[str]) -> dict[int, int]:
    """Check that `n` has a size for each crossed level that nests in no other."""
    outer = [number for number in old.clusters if not old.above(number)]
    outer.sort(key=lambda number: identifiers.index(old.levels[number].name.lower()))
    if not isinstance(n, tuple) or len(n) != len(outer):
        wanted = ", ".join(f"clusters of {old.levels[number].name}" for number in outer)
        raise FacsemError(f"for this model n is ({wanted}), not {n!r}")
    return dict(zip(outer, n, strict=True))


def _crossed(
    old: Design, sizes: Mapping[int, int], rng: np.random.Generator
) -> tuple[Design, Ints]:
    """Resample each crossed level's clusters. The copies share the rows that the originals did."""
    table = pd.DataFrame({number: level.index for number, level in old.levels.items()})
    for number, size in sizes.items():
        chosen = rng.integers(len(old.levels[number]), size=size)
        _check_rows(int(np.bincount(table[number], minlength=chosen.max() + 1)[chosen].sum()))
        table = table.merge(pd.DataFrame({number: chosen, "copy": np.arange(size)}), on=number)
        for each in (k for k in old.clusters if nests_in(k, number)):
            table[each] = table.groupby([table["copy"], table[each]]).ngroup()
        table = table.drop(columns="copy")
    if table.empty:
        raise FacsemError("the clusters that were drawn have no row in common; raise n")
    table = table.iloc[np.lexsort([table[number] for number in reversed([*sizes])])]
    levels = {ROWS: Level("", np.arange(len(table)), pd.RangeIndex(1, len(table) + 1))}
    for number, level in old.clusters.items():
        index, units = pd.factorize(table[number], sort=True)
        levels[number] = Level(level.name, index.astype(np.int64), pd.RangeIndex(1, len(units) + 1))
    return Design(levels[ROWS].index, levels), table[ROWS].to_numpy(np.int64)


def _balanced(old: Design, sizes: Sequence[int], rng: np.random.Generator) -> tuple[Design, Ints]:
    """Resample a balanced design, level by level from the top.

    Each new unit copies a member of the unit that its parent copies: a random one, or the next in
    time.
    """
    chosen, first_rows = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for level, size in zip(reversed([*old.levels.values()]), sizes, strict=True):
        firsts = level.index[first_rows]
        parents, places = np.repeat(chosen, size), np.tile(np.arange(size), chosen.size)
        members = np.diff(firsts, append=len(level))[parents]
        in_turn = level is old.levels[0] and old.times is not None
        steps = np.minimum(places, members - 1) if in_turn else rng.integers(members)
        chosen, first_rows = firsts[parents] + steps, level.first
    rows = np.arange(chosen.size)
    starts = [rows % span == 0 for span in np.cumprod([1, *sizes[:0:-1]])]
    times = None if old.times is None else old.clock.later(old.times[chosen], places - steps)
    return _design(old, starts, times), chosen


def with_burn_in(design: Design, length: int) -> tuple[Design, Ints, Ints]:
    """Lengthen the series as `Design.with_burn_in` does, unless that makes too many rows."""
    _check_rows((len(design) + length * len(design.series)) // 5)
    return design.with_burn_in(length)
