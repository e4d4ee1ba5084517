"""One path diagram for several groups, with each group's value where they differ."""

from collections.abc import Sequence
from dataclasses import replace

from facsem.errors import listed
from facsem.results.plots.paths import Graph, Link, Node

_MOST_LISTED = 3  # groups; for more, a label gives the range of their values
_ABSENT = "\N{EN DASH}"


def merged(graphs: Sequence[Graph], names: Sequence[str]) -> Graph:
    """Return the graph that has every group's nodes and paths."""
    if len(graphs) == 1:
        return graphs[0]
    nodes = {name: node for graph in reversed(graphs) for name, node in graph.nodes.items()}
    order = dict.fromkeys(name for graph in graphs for name in graph.nodes)
    key = f"Where groups differ: {' / '.join(names)}."
    if len(names) > _MOST_LISTED:
        key = f"Where groups differ: the range over {listed(names, 6)}."
    return Graph(
        {name: _node(nodes[name], [graph.nodes.get(name) for graph in graphs]) for name in order},
        _links([graph.paths for graph in graphs]),
        _links([graph.covariances for graph in graphs]),
        [*dict.fromkeys(remark for graph in graphs for remark in graph.remarks), key],
    )


def _number(text: str) -> float | None:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").strip("[]"))
    except ValueError:
        return None


def _joined(texts: Sequence[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    numbers = {number: text for text in texts if (number := _number(text)) is not None}
    if len(texts) <= _MOST_LISTED or not numbers:
        return " / ".join(texts[:_MOST_LISTED])
    return f"{numbers[min(numbers)]} to {numbers[max(numbers)]}"


def _node(first: Node, own: Sequence[Node | None]) -> Node:
    words = dict.fromkeys(word for node in own if node for word in node.values)
    known = [node.values | node.fixed if node else {} for node in own]
    values = {word: _joined([each.get(word, _ABSENT) for each in known]) for word in words}
    return replace(first, values=dict(sorted(values.items())))


def _links(by_group: Sequence[Sequence[Link]]) -> list[Link]:
    """Merge the links that join the same nodes. One is solid if any group's interval excludes 0."""
    found: dict[tuple[str, str, int], dict[int, Link]] = {}
    for group, links in enumerate(by_group):
        for k, link in enumerate(links):
            repeats = sum((x.source, x.target) == (link.source, link.target) for x in links[:k])
            found.setdefault((link.source, link.target, repeats), {})[group] = link
    ranks = ("clear", "unclear", "fixed", "part")
    return [
        replace(
            min(own.values(), key=lambda link: ranks.index(link.style)),
            text=_joined([own[k].text if k in own else _ABSENT for k in range(len(by_group))]),
        )
        for own in found.values()
    ]
