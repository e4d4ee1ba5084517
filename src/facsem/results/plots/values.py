"""The distribution of each variable's imputed values, beside that of its observed ones."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError
from facsem.results.columns import Column, read_columns
from facsem.results.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS, _MOST_SHOWN_SINGLY = 20, 20
_FEWEST_FOR_A_CURVE = 15  # missing cells; with fewer, one imputation's curve is only noise
_GRID = 400


def plot_values(dataset: Dataset, frames: Iterable[pd.DataFrame], variables: object) -> Figure:
    canvas.load_matplotlib()
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    columns = read_columns(dataset, frames)[: dataset.frame.shape[1]]
    if variables is None:
        columns = [each for each in columns if each.imputed.any()]
    else:
        columns = canvas.chosen(columns, variables)
    for column in (each for each in columns if not each.imputed.any()):
        raise FacsemError(f"no value of '{column.name}' was imputed; leave it out of variables")
    if not columns:
        raise FacsemError("no value was imputed, so there is nothing to compare")
    across = len(columns) if len(columns) < 4 else min(math.ceil(math.sqrt(len(columns))), 5)
    down = math.ceil(len(columns) / across)
    figure = canvas.new_figure(max(2.9 * across, 5.5), 2.1 * down + 0.6)
    for place, column in enumerate(columns, 1):
        _draw_panel(figure.add_subplot(down, across, place), column.coded())
    handles = [
        Patch(color=canvas.OBSERVED, label="observed"),
        Patch(color=canvas.IMPUTED, label="all imputations"),
        Line2D([], [], color=canvas.LEFT_MISSING, linewidth=0.6, label="single imputations"),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_panel(axes: Axes, column: Column) -> None:
    blocks = column.cells.to_numpy().reshape(-1, column.rows)
    observed, cells = blocks[0, ~column.missing], blocks[1:, column.missing]
    # A follow-up applies in different rows from one imputation to the next.
    singles = [each[~np.isnan(each)] for each in cells.astype(np.float64)]
    imputed = np.concatenate(singles)
    count = round(imputed.size / len(singles))
    singles = singles[:_MOST_SHOWN_SINGLY] if count >= _FEWEST_FOR_A_CURVE else []
    codes = np.union1d(observed, imputed)
    is_discrete = np.isin(imputed, observed).all() or not (codes % 1).any()
    if column.is_labelled or (is_discrete and codes.size <= _MOST_BARS):
        _draw_shares(axes, column, codes, observed, imputed, singles)
    else:
        _draw_densities(axes, observed, imputed, singles)
    counts = f"{observed.size:,} observed, {count:,} imputed"
    axes.set_title(canvas.label(column.name), fontsize=10, fontweight="bold", pad=15)
    axes.annotate(
        counts, (0.5, 1), (0, 4), "axes fraction", "offset points", ha="center", fontsize=8
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def _draw_shares(
    axes: Axes,
    column: Column,
    codes: Vector,
    observed: Vector,
    imputed: Vector,
    singles: list[Vector],
) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    def shares(values: Vector) -> Vector:
        return np.asarray((values[:, None] == codes).sum(axis=0) / max(values.size, 1))

    places = np.arange(codes.size)
    axes.bar(places - 0.2, shares(observed), 0.4, color=canvas.OBSERVED)
    axes.bar(places + 0.2, shares(imputed), 0.4, color=canvas.IMPUTED)
    for single in map(shares, singles):
        axes.hlines(single, places + 0.1, places + 0.3, canvas.LEFT_MISSING, lw=0.6, alpha=0.5)
    names = [canvas.label(column.value_labels.get(c, spell_number(c)), 18) for c in codes.tolist()]
    axes.set_xticks(places, names)
    if (longest := max(map(len, names))) <= 2:
        every = math.ceil(codes.size / 12)
        axes.set_xticks(places[::every], names[::every])
    elif (longest + 1) * codes.size > 36:
        axes.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor")
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))


def _draw_densities(axes: Axes, observed: Vector, imputed: Vector, singles: list[Vector]) -> None:
    """Draw kernel densities with one common bandwidth, so that the curves are comparable."""
    from scipy.ndimage import gaussian_filter1d

    typical = np.concatenate([observed, singles[0] if singles else imputed[:_FEWEST_FOR_A_CURVE]])
    spread = np.subtract(*np.quantile(typical, [0.75, 0.25])) / 1.34
    bandwidth = 1.2 * (min(typical.std(), spread) or typical.std() or 1) * typical.size**-0.2
    if not (observed % 1).any():
        bandwidth = max(bandwidth, 0.6)  # or whole numbers would show as a comb
    low = min(observed.min(initial=np.inf), np.quantile(imputed, 0.002))
    high = max(observed.max(initial=-np.inf), np.quantile(imputed, 0.998))
    edges = np.linspace(low - bandwidth, high + bandwidth, _GRID + 1)
    grid, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]

    def density(values: Vector) -> Vector:
        heights = np.histogram(values, edges)[0] / (max(values.size, 1) * step)
        return np.asarray(gaussian_filter1d(heights, bandwidth / step, mode="constant"))

    axes.fill_between(grid, density(observed), color=canvas.OBSERVED, linewidth=0)
    for single in singles:
        axes.plot(grid, density(single), color=canvas.LEFT_MISSING, linewidth=0.4, alpha=0.3)
    axes.plot(grid, density(imputed.ravel()), color=canvas.IMPUTED, linewidth=2)
    axes.set(yticks=[], ylim=(0, None))
    axes.locator_params("x", nbins=5 if np.abs(edges).max() < 1e4 else 3)
    axes.spines["left"].set_visible(False)
