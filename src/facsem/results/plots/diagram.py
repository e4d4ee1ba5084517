"""Drawing a path diagram."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.model.graphs import in_causal_order
from facsem.results.plots import canvas, layers, routes
from facsem.results.plots.layers import Box, Placement, Size
from facsem.results.plots.merging import merged
from facsem.results.plots.paths import Graph, Link, Node, graph_of
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME, _SMALL = 10.0, 8.0  # font sizes
_MOST_PATHS, _MARGIN, _CAPTION_LINE = 400, 0.3, 0.15
_LONGEST = 24  # characters of a path's label
_FILLS = ("white", "#dce8f3", canvas.OBSERVED)  # by level
_LINES: dict[str, tuple[str, Any, float]] = {
    "clear": (canvas.INK, "-", 1.2),
    "unclear": (canvas.INK, (0, (4, 3)), 0.9),
    "fixed": (canvas.FAINT, "-", 0.9),
    "part": (canvas.FAINT, ":", 1.0),
}


def _width(text: str, size: float) -> float:
    canvas.load_matplotlib()
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72 if text else 0.0


def _size(node: Node, is_flat: bool) -> Size:
    """Return a node's width and height. A flat one has its note beside its name, to save height."""
    name, note = _width(canvas.label(node.text), _NAME), _width(node.note, _SMALL)
    if node.shape == "dot":
        return 0.1, 0.1
    if node.shape == "latent":
        return max(1.25 * max(name, note) + 0.2, 0.9), 0.62
    if is_flat:
        return name + note + 0.3, 0.22
    return max(name, note, 0.45) + 0.22, 0.42 if node.note else 0.34


def _without_loops(graph: Graph) -> Graph:
    """Return the graph with the paths that close a feedback loop turned round."""
    causes = {x: [each.source for each in graph.paths if each.target == x] for x in graph.nodes}
    order = [name for stage in in_causal_order(causes) for name in stage]
    paths = [
        replace(each, source=each.target, target=each.source)
        if order.index(each.source) > order.index(each.target)
        else each
        for each in graph.paths
    ]
    return replace(graph, paths=paths)


def _arranged(graph: Graph) -> Placement:
    edges = [(each.source, each.target) for each in graph.paths]
    layer = layers.layers_of(graph.nodes, edges, [(c.source, c.target) for c in graph.covariances])
    counts = Counter(layer.values())
    sizes = {x: _size(n, counts[layer[x]] > layers.CROWDED) for x, n in graph.nodes.items()}
    latents = [name for name, node in graph.nodes.items() if node.shape == "latent"]
    longest = max(
        (_width(canvas.label(each.text, _LONGEST), _SMALL) for each in graph.paths), default=0
    )
    return layers.place(sizes, layer, edges, latents, 3 * max(longest - 0.5, 0))


def _label_share(link: Link, graph: Graph) -> float:
    """Return how far along its path a label belongs: where the paths are further apart."""
    leaving = sum(each.source == link.source for each in graph.paths)
    arriving = sum(each.target == link.target for each in graph.paths)
    if leaving > 6 and arriving == 1:
        return 1.0
    return 0.5 + 0.2 * float(np.sign(leaving - arriving)) * (max(leaving, arriving) > 2)


class _Pen:
    """Draws in the layout's inches, with type and lines shrunk by `scale` to fit the axes."""

    def __init__(self, axes: Axes, scale: float) -> None:
        self._axes, self._scale = axes, scale

    def write(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        style = {"ha": "center", "va": "center_baseline", "color": "black", "zorder": 4, **style}
        self._axes.text(x, y, text, fontsize=size * self._scale, usetex=False, **style)

    def node(self, node: Node, box: Box) -> None:
        from matplotlib.patches import Circle, Ellipse, FancyBboxPatch

        style: dict[str, Any] = {"fc": _FILLS[min(node.level, 2)], "ec": "0.15", "zorder": 3}
        style["lw"] = self._scale
        if node.shape == "dot":
            self._axes.add_patch(Circle((box.x, box.y), 0.05, color=canvas.INK, zorder=3))
            return
        if node.shape == "latent":
            self._axes.add_patch(Ellipse((box.x, box.y), box.width, box.height, **style))
        else:
            corners = "round,pad=0,rounding_size=0.1" if node.shape == "term" else "square,pad=0"
            corner = box.side(-1), box.y - box.height / 2
            self._axes.add_patch(FancyBboxPatch(corner, box.width, box.height, corners, **style))
        self._node_text(canvas.label(node.text), node.note, box)

    def _node_text(self, name: str, note: str, box: Box) -> None:
        if not note:
            self.write(box.x, box.y, name, _NAME)
        elif box.height < 0.3:
            self.write(box.side(-1) + 0.08, box.y, name, _NAME, ha="left")
            self.write(box.side(1) - 0.08, box.y, note, _SMALL, ha="right", color="0.35")
        else:
            self.write(box.x, box.y + 0.08, name, _NAME)
            self.write(box.x, box.y - 0.1, note, _SMALL, color="0.35")

    def link(self, link: Link, route: Matrix, place: Vector, heads: int) -> None:
        colour, dashes, width = _LINES[link.style]
        self._axes.plot(*route.T, color=colour, linestyle=dashes, linewidth=width * self._scale)
        for tip, behind in ((route[-1], route[-3]), (route[0], route[2]))[:heads]:
            along = 0.1 * (behind - tip) / np.hypot(*(behind - tip))
            across = 0.35 * np.array([-along[1], along[0]])
            corners = np.array([tip, tip + along + across, tip + along - across])
            self._axes.fill(*corners.T, color=colour, linewidth=0, zorder=2)
        if link.text:
            backing = {"fc": "white", "ec": "none", "boxstyle": "square,pad=0.2"}
            colour = "0.35" if link.style == "fixed" else "black"
            name, text = f"{link.source} to {link.target}", canvas.label(link.text, _LONGEST)
            self.write(place[0], place[1], text, _SMALL, bbox=backing, color=colour, gid=name)


def _bounds(boxes: Sequence[Box], lines: Sequence[Matrix]) -> tuple[Vector, Vector]:
    corners = [(b.side(sign), b.y + sign * b.height / 2) for b in boxes for sign in (-1, 1)]
    points, margin = np.vstack([corners, *lines]), np.array([_MARGIN, _MARGIN / 2])
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    widening = np.array([max(4.0 - (high - low)[0], 0) / 2, 0])  # for the caption
    return low - widening, high + widening


def _wrapped(remarks: Sequence[str], width: int) -> list[str]:
    """Fill lines with the remarks, splitting only those that are longer than a line."""
    lines = [""]
    for remark in remarks:
        if len(lines[-1]) + len(remark) < width:
            lines[-1] += f" {remark}"
        else:
            lines += textwrap.wrap(remark, width)
    return lines


def _framed(given: Axes | None, low: Vector, high: Vector) -> tuple[Axes, float]:
    size = high - low
    axes = canvas.panel(given, *size)
    if given is None:
        axes.figure.figure.set_layout_engine("none")
        axes.set_position((0, 0, 1, 1))
    room = np.multiply(axes.get_position(original=True).size, axes.figure.bbox.size)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return axes, float(min(*(room / axes.figure.dpi / size), 1.5))


def plot_diagram(runs: Sequence[Run], standardized: bool, given: Axes | None) -> Axes:
    """Draw one diagram from the run of each group."""
    graphs = [graph_of(run, standardized) for run in runs]
    graph = merged(graphs, [run.model.group for run in runs])
    if len(graph.paths) > _MOST_PATHS:
        raise canvas.TooCrowded(
            f"a diagram of {len(graph.paths):,} paths could not be read; use plot_forest"
        )
    forward, links = _without_loops(graph), [*graph.paths, *graph.covariances]
    placement = _arranged(forward)
    boxes = list(placement.boxes.values())
    lines = [
        routes.path_route(own, forward, placement)
        if own is link
        else routes.turned_back(routes.path_route(own, forward, placement))
        for link, own in zip(graph.paths, forward.paths, strict=True)
    ]
    lines += [routes.covariance_route(each, graph, placement) for each in graph.covariances]
    sizes = [(_width(canvas.label(each.text, _LONGEST), _SMALL), 0.13) for each in links]
    preferred_shares = [_label_share(each, graph) for each in graph.paths] + [0.5] * len(
        graph.covariances
    )
    low, high = _bounds(boxes, lines)
    caption = _wrapped(graph.remarks, int((high - low)[0] * 16) - 4)
    foot = np.array([0, _CAPTION_LINE * len(caption) + 0.1])
    axes, scale = _framed(given, low - foot, high)
    pen = _Pen(axes, scale)
    for name, node in graph.nodes.items():
        pen.node(node, placement.boxes[name])
    for k, place in enumerate(routes.label_places(lines, sizes, preferred_shares, boxes)):
        is_through = graph.nodes[links[k].target].shape == "dot" and links[k].style != "fixed"
        pen.link(links[k], lines[k], place, 2 if k >= len(graph.paths) else int(not is_through))
    text = "\n".join(canvas.label(line, len(line)) for line in caption)
    pen.write(low[0] + 0.1, low[1], text, _SMALL, ha="left", va="top", color="0.35")
    return axes
