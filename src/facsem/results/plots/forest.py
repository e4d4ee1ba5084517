"""Estimates and their intervals, one above another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from facsem.errors import FacsemError
from facsem.model.structure import Quantity
from facsem.results.plots import canvas
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 200
_RATIOS = {"odds_ratio", "rate_ratio"}
_SLOPES = ("coefficient", "log_variance")
_FALLBACKS = ("correlation", "predictor_coefficient", "predictor_mean", "variance")


def _name(quantity: Quantity, is_alone: bool) -> str:
    """Return a row's label, without its kind if `is_alone`, when the axis names the only kind."""
    if not is_alone and quantity.kind == "log_variance":
        return canvas.label(f"log var({quantity.outcome}) ~ {quantity.term}", 48)
    if not is_alone:
        return canvas.label(quantity.name, 48)
    sign = " ~~ " if quantity.kind in ("covariance", "correlation") else " ~ "
    is_pair = quantity.kind.endswith(("coefficient", "standardized", "ratio", "log_variance"))
    parts = [canvas.label(each, 30) for each in (quantity.outcome, quantity.term) if each]
    return (sign if is_pair or sign == " ~~ " else ": ").join(parts)


def _chosen(runs: Sequence[Run], kinds: object, outcomes: object) -> list[Quantity]:
    """Return the rows to draw. Intercepts, on another scale, show only if nothing else would."""
    rows = [q for run in runs for q in run.model.rows_among_groups if run.summaries[q.value].sd > 0]
    if outcomes is not None:
        known = {each.outcome: each.outcome for each in rows if each.outcome}
        wanted = canvas.pick_several(known, outcomes, "outcome with a free estimate")
        rows = [each for each in rows if each.outcome in wanted]
    present = {each.kind: each.kind for each in rows}
    if kinds is None:
        kinds = [each for each in _SLOPES if each in present]
        kinds = kinds or next((each for each in _FALLBACKS if each in present), None)
    wanted = canvas.pick_several(present, kinds, "kind of free estimate here")
    rows = [each for each in rows if each.kind in wanted]
    rows = [each for each in rows if each.term != "intercept"] or rows
    if not rows:
        raise FacsemError("the model has no free parameter, so there is no interval to draw")
    return rows


def _by_group(runs: Sequence[Run], rows: Sequence[Quantity]) -> list[tuple[Quantity, Run]]:
    """Put the groups' versions of each row together. What they share is drawn once."""
    wanted, found = set(rows), dict[str, dict[Quantity, tuple[Quantity, Run]]]()
    for run in runs:
        for row in (each for each in run.model.rows_among_groups if each in wanted):
            found.setdefault(replace(row, group="").name, {}).setdefault(row, (row, run))
    pairs = [pair for each in found.values() for pair in each.values()]
    if len(pairs) > _MOST_ROWS:
        raise canvas.TooCrowded(
            f"{len(pairs):,} intervals could not be read; choose some with outcomes="
        )
    return pairs


def plot_forest(runs: Sequence[Run], kinds: object, outcomes: object, given: Axes | None) -> Axes:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    pairs = _by_group(runs, _chosen(runs, kinds, outcomes))
    rows, found = [row for row, _ in pairs], [run.summaries[row.value] for row, run in pairs]
    shown, series = {each.kind for each in rows}, canvas.SERIES
    names = [
        _name(replace(x, group=""), len(shown) == 1) + x.suffix.replace("$", r"\$") for x in rows
    ]
    common = "0.15" if len(runs) > 1 else canvas.INK
    colours = [series[run.part % len(series)] if row.group else common for row, run in pairs]
    lower, middle, upper = np.array([(each.lower, each.median, each.upper) for each in found]).T
    places, null = np.arange(len(rows)), float(shown <= _RATIOS)
    axes = canvas.panel(given, 5.2 + 0.07 * max(map(len, names)), 0.9 + 0.23 * max(len(rows), 3))
    axes.hlines(places, lower, upper, colors=colours, linewidth=1.5)
    for colour in dict.fromkeys(colours):
        own = np.equal(colours, colour)
        axes.plot(middle[own], places[own], "o", color=colour, markersize=4.5)
    axes.axvline(null, color=canvas.FAINT, linewidth=0.8, zorder=0)
    if null:
        axes.set_xscale("log")
        is_narrow = max(upper.max(), 1) / min(lower.min(), 1) < 50
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if is_narrow else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    what = rows[0].kind.replace("_", " ") if len(shown) == 1 else "estimate"
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{what}: median and 95% interval")
    axes.set_yticks(places, names, fontsize=9)
    axes.grid(axis="y", color="0.93", zorder=0)
    axes.set_axisbelow(True)
    side = axes.secondary_yaxis("right")
    texts = [
        "{} [{}, {}]".format(*map(canvas.short_number, x))
        for x in zip(middle, lower, upper, strict=True)
    ]
    side.set_yticks(places, texts, fontsize=8, color="0.35")
    side.spines[:].set_visible(False)
    for each in (axes, side):
        each.tick_params(axis="y", length=0)
    return axes
