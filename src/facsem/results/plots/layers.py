"""Placing a diagram's nodes in columns, so that every path runs to the right. Units are inches.

The stages are Sugiyama's: layers, a dummy node wherever a path skips one, an order with few
crossings, and then heights.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean

import numpy as np

from facsem.sampling.settings import generator

Edge = tuple[str, str]
Size = tuple[float, float]
CROWDED = 12  # nodes in a column
_STARTS, _SWEEPS, _HEIGHT_SWEEPS = 12, 6, 36
_LANE = 0.1  # the height of a dummy node


@dataclass
class Box:
    x: float
    y: float
    width: float
    height: float
    column: int

    def side(self, sign: float) -> float:
        return self.x + sign * self.width / 2


@dataclass
class Placement:
    boxes: dict[str, Box]
    lanes: dict[Edge, list[Box]]  # where each path crosses the columns that it skips
    outside: dict[str, int]  # nodes set above (1) or below (-1) all the others


def _factors(causes: Mapping[str, Sequence[str]]) -> set[str]:
    """Return the nodes that are the only cause of several others."""
    counts = Counter(own[0] for own in causes.values() if len(own) == 1)
    return {name for name, count in counts.items() if count > 1}


def layers_of(
    names: Collection[str], edges: Sequence[Edge], ties: Sequence[Edge]
) -> dict[str, int]:
    """Assign each node a layer, after those of its causes.

    A node with no cause stands just before its first effect, or with those that it covaries with.
    """
    causes: dict[str, list[str]] = {name: [] for name in names}
    for source, target in edges:
        causes[target].append(source)
    layer, factors = dict[str, int](), _factors(causes)
    for name in TopologicalSorter(causes).static_order():
        # Among the indicators of three factors, its paths would have to cross their loadings.
        beyond = factors if len(factors.intersection(causes[name])) > 2 else set()
        layer[name] = max((layer[x] + 1 + (x in beyond) for x in causes[name]), default=0)
    for name in (each for each in names if not causes[each]):
        layer[name] = min((layer[b] - 1 for a, b in edges if a == name), default=0)
    free = [(a, b) for a, b in ties if not causes[a] and not causes[b]]
    for a, b in free * 2:
        layer[a] = layer[b] = min(layer[a], layer[b])
    return {name: layer[name] for name in names}


class _Columns:
    def __init__(self, layer: Mapping[str, int], edges: Sequence[Edge]) -> None:
        self.columns: list[list[Hashable]] = [[] for _ in range(max(layer.values()) + 1)]
        self.before: dict[Hashable, list[Hashable]] = defaultdict(list)
        self.after: dict[Hashable, list[Hashable]] = defaultdict(list)
        self.lanes: dict[Edge, list[Hashable]] = {}
        for name, number in layer.items():
            self.columns[number].append(name)
        for a, b in dict.fromkeys(edges):
            self.lanes[a, b] = [(a, b, k) for k in range(layer[a] + 1, layer[b])]
            for k, dummy in enumerate(self.lanes[a, b], layer[a] + 1):
                self.columns[k].append(dummy)
            for left, right in pairwise([a, *self.lanes[a, b], b]):
                self.after[left].append(right)
                self.before[right].append(left)

    def _ranks(self) -> dict[Hashable, float]:
        return {x: (k + 0.5) / len(own) for own in self.columns for k, x in enumerate(own)}

    def _crossings(self) -> int:
        rank, count = self._ranks(), 0
        for column in self.columns:
            ends = np.array([(rank[a], rank[b]) for a in column for b in self.after[a]])
            left, right = ends.reshape(-1, 2).T
            count += int(((left[:, None] < left) & (right[:, None] > right)).sum())
        return count

    def untangle(self) -> None:
        """Reorder the columns to reduce crossings, from the script's order and random ones."""
        script = {x: k for column in self.columns for k, x in enumerate(column)}
        best, fewest = [list(each) for each in self.columns], self._crossings()
        rng = generator(0)
        for sweep in range(_SWEEPS * _STARTS):
            if not fewest:
                break
            if sweep and not sweep % _SWEEPS:
                first = next(each for each in self.columns if each)
                first[:] = [first[k] for k in rng.permutation(len(first))]
            for column in self.columns[:: -1 if sweep % 2 else 1]:
                self._sort(column, self.after if sweep % 2 else self.before, script)
            if (count := self._crossings()) < fewest:
                best, fewest = [list(each) for each in self.columns], count
        self.columns = best

    def _sort(
        self,
        column: list[Hashable],
        neighbours: Mapping[Hashable, list[Hashable]],
        script: Mapping[Hashable, int],
    ) -> None:
        """Sort a column by the mean rank of each node's neighbours on one side."""
        rank = self._ranks()
        pull = {x: round(fmean(rank[n] for n in neighbours[x] or [x]), 9) for x in column}
        column.sort(key=lambda x: (pull[x], script[x]))

    def heights(self, sizes: Mapping[Hashable, Size]) -> dict[Hashable, float]:
        """Put each node as near its neighbours' mean height as the order and the gaps allow."""
        from scipy.optimize import isotonic_regression

        columns = [each for each in self.columns if each]
        stacks = [self._stacked(each, sizes) for each in columns]
        y = {
            x: float(place)
            for column, stack in zip(columns, stacks, strict=True)
            for x, place in zip(column, stack - stack.mean(), strict=True)
        }
        for _ in range(_HEIGHT_SWEEPS):
            for column, stack in zip(columns, stacks, strict=True):
                wanted = [
                    np.mean([y[n] for n in self.before[x] + self.after[x] or [x]]) for x in column
                ]
                y.update(zip(column, isotonic_regression(wanted - stack).x + stack, strict=True))
        return {x: -place for x, place in y.items()}

    def _stacked(self, column: Sequence[Hashable], sizes: Mapping[Hashable, Size]) -> np.ndarray:
        gap = 0.06 if len(column) > CROWDED else 0.16 if len(column) > 6 else 0.36
        gap = 0.7 if max(map(len, self.columns)) <= 2 else gap
        own = np.array([sizes.get(x, (0, _LANE))[1] for x in column])
        return np.asarray(np.cumsum(own + gap) - own / 2)


def _in_columns(
    sizes: Mapping[str, Size], layer: Mapping[str, int], edges: Sequence[Edge], room: float = 0.0
) -> Placement:
    grid, known = _Columns(layer, edges), dict[Hashable, Size](sizes.items())
    grid.untangle()
    y, boxes, left = grid.heights(known), dict[Hashable, Box](), 0.0
    for number, column in enumerate(grid.columns):
        width = max((known[x][0] for x in column if x in known), default=0.0)
        for x in column:
            boxes[x] = Box(left + width / 2, y[x], width, known.get(x, (0, _LANE))[1], number)
        rises = [abs(y[a] - y[b]) for a in column for b in grid.after[a]]
        shared = sum(len(grid.before[b]) > 1 for a in column for b in grid.after[a])
        left += width + room + min(0.85 + 0.35 * max(rises, default=0) + 0.11 * shared, 3.6)
    lanes = {edge: [boxes[x] for x in own] for edge, own in grid.lanes.items()}
    return Placement({name: boxes[name] for name in layer}, lanes, {})


def _with_hubs_outside(
    sizes: Mapping[str, Size], layer: Mapping[str, int], edges: Sequence[Edge], hubs: Sequence[str]
) -> Placement | None:
    """Put the hubs above or below the rest. Return None if nodes would hide their paths."""
    inner = {name: number for name, number in layer.items() if name not in hubs}
    found = _in_columns(sizes, inner, [edge for edge in edges if edge[0] not in hubs])
    others = [*found.boxes.values(), *(box for lane in found.lanes.values() for box in lane)]
    for hub in hubs:
        targets = [found.boxes[b] for a, b in edges if a == hub]
        free = [
            sign
            for sign in (1, -1)
            if sign not in found.outside.values()
            and not any(
                t.column == o.column and sign * (o.y - t.y) > 0 for t in targets for o in others
            )
        ]
        if not free:
            return None
        sign = found.outside[hub] = free[0]
        y = sign * (max(sign * each.y + each.height / 2 for each in others) + 0.9)
        x = min(each.side(-1) for each in others) - 0.2
        found.boxes[hub] = Box(x, y, *sizes[hub], column=0)
    return found


def place(
    sizes: Mapping[str, Size],
    layer: Mapping[str, int],
    edges: Sequence[Edge],
    latents: Sequence[str],
    room: float,
) -> Placement:
    """Place all nodes, with `room` added between columns for long labels.

    A latent that reaches many columns, as a panel's random intercept does, is a hub, and goes
    outside.
    """
    caused = {target for _, target in edges}
    hubs = [
        name
        for name in latents
        if name not in caused and len({layer[b] for a, b in edges if a == name}) > 2
    ]
    found = _with_hubs_outside(sizes, layer, edges, hubs) if hubs else None
    return found or _in_columns(sizes, layer, edges, room)
