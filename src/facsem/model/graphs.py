"""Connected components of a graph."""

from collections.abc import Hashable, Iterable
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
