"""Connected components of a graph, and the order of a directed one."""

from collections.abc import Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)


def connected(links: Iterable[Iterable[Item]]) -> list[list[Item]]:
    """Merge the links that share an item. Groups and members keep their order of appearance."""
    parents: dict[Item, Item] = {}

    def root(item: Item) -> Item:
        while (parent := parents.setdefault(item, item)) != item:
            parents[item] = parents[parent]
            item = parent
        return item

    for link in links:
        members = list(link)
        for member in members:
            first = root(members[0])
            parents[root(member)] = first
    groups: dict[Item, list[Item]] = {}
    for item in parents:
        groups.setdefault(root(item), []).append(item)
    return list(groups.values())


def in_causal_order(parents: Mapping[Item, Iterable[Item]]) -> list[list[Item]]:
    """Return the items, each after its parents. Those that form a cycle are in one list."""
    leaders = {item: item for item in parents}
    while True:
        graph: dict[Item, list[Item]] = {leader: [] for leader in leaders.values()}
        for item, leader in leaders.items():
            others = (leaders.get(each, each) for each in parents[item])
            graph[leader] += [each for each in others if each != leader]
        try:
            order = [*TopologicalSorter(graph).static_order()]
        except CycleError as fault:
            cycle = fault.args[1]
            leaders = {item: cycle[0] if x in cycle else x for item, x in leaders.items()}
            continue
        members: dict[Item, list[Item]] = {leader: [] for leader in order if leader in graph}
        for item, leader in leaders.items():
            members[leader].append(item)
        return list(members.values())
