"""Which variables are missing together, and how often."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Mask
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.results.columns import Column, read_columns
from facsem.results.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PATTERNS = 25
_CELL, _BARS = 0.24, 1.3  # in inches


def plot_patterns(dataset: Dataset, frames: Iterable[pd.DataFrame], variables: object) -> Figure:
    """Draw a grid with a row for each variable and a column for each pattern."""
    columns = read_columns(dataset, [next(iter(frames))])[: dataset.frame.shape[1]]
    if variables is None:
        columns = [each for each in columns if each.missing.any()]
        columns.sort(key=lambda each: -each.missing.sum())
    else:
        columns = canvas.chosen(columns, variables)
    if not columns:
        raise FacsemError("the data have no missing value, so there is no pattern to show")
    gaps = np.column_stack([each.missing for each in columns])
    patterns, counts = np.unique(gaps, axis=0, return_counts=True)
    order = np.lexsort((patterns.sum(axis=1), -counts))[:_MOST_PATTERNS]

    names = [canvas.label(each.name) for each in columns]
    width, height = max(1.2 * _CELL * order.size, 3), max(_CELL * len(columns), 1.2)
    figure = canvas.new_figure(width + _BARS + 1 + 0.08 * max(map(len, names)), height + _BARS + 1)
    (top, corner), (grid, side) = figure.subplots(
        2, 2, sharex="col", sharey="row", width_ratios=(width, _BARS), height_ratios=(_BARS, height)
    )
    corner.set_axis_off()
    _draw_grid(grid, columns, patterns[order], names)
    _draw_counts(top, counts[order])
    _draw_shares(side, columns)
    title = (
        f"{counts.size:,} pattern{'s' * (counts.size > 1)} of missing values in {len(gaps):,} rows"
    )
    if order.size < counts.size:
        title += (
            f"\nThe {order.size} most common hold {counts[order].sum() / len(gaps):.0%} of the rows"
        )
    figure.suptitle(title)
    return figure


def _colour(column: Column) -> str:
    return canvas.IMPUTED if column.imputed.any() else canvas.LEFT_MISSING


def _draw_grid(axes: Axes, columns: Sequence[Column], patterns: Mask, names: list[str]) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    missing = np.array([to_rgb(_colour(each)) for each in columns])[:, None]
    cells = np.where(patterns.T[..., None], missing, to_rgb(canvas.OBSERVED))
    axes.pcolormesh(cells, edgecolors="white", linewidth=1)
    axes.set_yticks(np.arange(len(names)) + 0.5, names, fontsize=9)
    axes.set(xticks=[], xlim=(0, len(patterns)), ylim=(len(names), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    key = {
        canvas.OBSERVED: "observed",
        canvas.IMPUTED: "imputed",
        canvas.LEFT_MISSING: "left missing",
    }
    used = {canvas.OBSERVED, *(_colour(each) for each in columns if each.missing.any())}
    handles = [Patch(color=colour, label=text) for colour, text in key.items() if colour in used]
    axes.figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _draw_counts(axes: Axes, counts: Ints) -> None:
    bars = axes.bar(np.arange(counts.size) + 0.5, counts, color="0.6")
    crowded = counts.size > 8 and counts.max() > 999
    axes.bar_label(bars, fmt="{:,.0f}", fontsize=8, padding=2, rotation=90 * crowded)
    axes.set(yticks=[], ylabel="Rows", ylim=(0, counts.max() * (1.5 if crowded else 1.2)))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _draw_shares(axes: Axes, columns: Sequence[Column]) -> None:
    shares = [float(each.missing.mean()) for each in columns]
    bars = axes.barh(np.arange(len(shares)) + 0.5, shares, color="0.6", height=0.7)
    texts = ["<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in shares]
    axes.bar_label(bars, texts, fontsize=8, padding=2)
    axes.set(xticks=[], xlim=(0, 1.5 * max(*shares, 0.01)))
    axes.annotate("Missing", (0, 1), (0, 4), "axes fraction", "offset points")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
