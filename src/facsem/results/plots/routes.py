"""The lines of a diagram, and the places along them where labels hide the least."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.results.plots.layers import Box, Placement, Size
from facsem.results.plots.paths import Graph, Link

_POINTS, _FAN, _ELBOW, _DEEPEST_CUT = 60, 6, 0.7, 0.15


def _evenly(corners: Matrix) -> Matrix:
    """Return evenly spaced points along a broken line."""
    gone = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(corners, axis=0).T))])
    steps = np.linspace(0, gone[-1], _POINTS)
    return np.column_stack([np.interp(steps, gone, each) for each in corners.T])


def _rounded(corners: Matrix) -> Matrix:
    """Round a line by Chaikin's corner cutting, with no cut so deep that it leaves its lane."""
    for _ in range(3):
        cuts = []
        for a, b in pairwise(corners):
            step = (b - a) * 0.25 * _DEEPEST_CUT / max(np.hypot(*(b - a)) * 0.25, _DEEPEST_CUT)
            cuts += [a + step, b - step]
        corners = np.array([corners[0], *cuts, corners[-1]])
    return corners


def _rim(box: Box, shape: str, sign: int, rise: float = 0.0) -> tuple[float, float]:
    """Return a point on a node's left or right edge. `rise` is a share of half its height."""
    if shape == "dot":
        return box.x + sign * 0.04, box.y
    inset = np.sqrt(1 - rise**2) if shape == "latent" else 1.0
    return box.side(sign * inset), box.y + rise * box.height / 2


def _rise(link: Link, graph: Graph, placement: Placement) -> float:
    """Return the height at which a path meets its target, so that paths arrive side by side."""

    def origin(each: Link) -> float:
        lanes = placement.lanes[each.source, each.target]
        return (lanes[-1] if lanes else placement.boxes[each.source]).y

    rivals = [p for p in graph.paths if p.target == link.target]
    rivals = sorted((p for p in rivals if p.source not in placement.outside), key=origin)
    return 1.7 * ((rivals.index(link) + 0.5) / len(rivals) - 0.5)


def path_route(link: Link, graph: Graph, placement: Placement) -> Matrix:
    a, b = placement.boxes[link.source], placement.boxes[link.target]
    first, last = graph.nodes[link.source].shape, graph.nodes[link.target].shape
    if sign := placement.outside.get(link.source):
        start = _rim(a, first, 1, -0.5 * sign)
        return _evenly(np.array([start, (b.x, b.y + sign * b.height / 2)]))
    start, end = _rim(a, first, 1), _rim(b, last, -1, _rise(link, graph, placement))
    lanes = placement.lanes[link.source, link.target]
    is_fan = sum(p.source == link.source for p in graph.paths) > _FAN
    if lanes:
        through = [(each.side(sign) + sign * 0.15, each.y) for each in lanes for sign in (-1, 1)]
        if is_fan:
            through[0] = lanes[0].side(-1) - _ELBOW, lanes[0].y
        return _evenly(_rounded(np.array([start, *through, end])))
    is_only = sum(p.target == link.target for p in graph.paths) == 1
    elbow = [(end[0] - _ELBOW, end[1])] * (is_fan and is_only)
    return _evenly(np.array([start, *elbow, end]))


def turned_back(route: Matrix) -> Matrix:
    """Reverse a route, and bow it downwards, clear of a path that runs the other way."""
    t = np.linspace(0, 1, _POINTS)[:, None]
    return _evenly(route[::-1] - (0.08 + 1.2 * t * (1 - t)) * np.array([0, 1]))


def _arc(start: Vector, end: Vector, bulge: Vector) -> Matrix:
    t = np.linspace(0, 1, _POINTS)[:, None]
    return _evenly(start + (end - start) * t * t * (3 - 2 * t) + 4 * t * (1 - t) * bulge)


def covariance_route(link: Link, graph: Graph, placement: Placement) -> Matrix:
    """Route a covariance straight between neighbours in a column, or else as an arc."""
    ends = sorted((link.source, link.target), key=lambda name: -placement.boxes[name].y)
    a, b = (placement.boxes[name] for name in ends)
    if a.column != b.column:
        start, end = (np.array([each.x, each.y + each.height / 2]) for each in (a, b))
        return _arc(start, end, np.array([0, 0.2 + 0.05 * abs(a.x - b.x)]))
    top, bottom = a.y - a.height / 2, b.y + b.height / 2
    between = sum(o.column == a.column and b.y < o.y < a.y for o in placement.boxes.values())
    if a.column and not between and top - bottom > 0.5:
        return _evenly(np.array([(a.x, top), (b.x, bottom)]))
    sign = 1 if a.column else -1
    start, end = (np.array(_rim(placement.boxes[x], graph.nodes[x].shape, sign)) for x in ends)
    bulge = 0.25 + max(0.13 * (a.y - b.y), 0.45 * min(between, 3) + 0.1)
    return _arc(start, end, np.array([sign * bulge, 0]))


def label_places(
    routes: Sequence[Matrix],
    sizes: Sequence[Size],
    preferred_shares: Sequence[float],
    boxes: Sequence[Box],
) -> list[Vector]:
    """Put each label in turn where it hides least, near its preferred share of the way."""
    taken = [(each.x, each.y, each.width, each.height) for each in boxes]
    shares, places = np.linspace(0, 1, _POINTS), []
    for number, (route, size, preferred) in enumerate(
        zip(routes, sizes, preferred_shares, strict=True)
    ):
        cost, known = np.abs(shares - preferred), np.array(taken)
        if size[0]:
            overlap = (known[:, 2:] + size) / 2 + 0.02 - np.abs(route[:, None] - known[:, :2])
            cost += 400 * overlap.clip(0).prod(axis=2).sum(axis=1)
            cost += 5 * (np.hypot(*(route - route[-1]).T) < size[0] / 2 + 0.13)
            if others := [*routes[:number], *routes[number + 1 :]]:
                gaps = np.abs(route[:, None, None] - np.array(others))
                cost += 0.4 * (gaps < np.divide(size, 2) + 0.02).all(axis=3).any(axis=2).sum(axis=1)
            x, y = route[cost.argmin()]
            taken.append((x, y, *size))
        places.append(route[cost.argmin()])
    return places
