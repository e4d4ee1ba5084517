"""Which items differ under approximate invariance: a table, and a picture of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from facsem.measurement.design import Design
from facsem.measurement.scripts import InvarianceWriter
from facsem.results.plots import canvas
from facsem.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>"
_TALLEST = 40.0  # inches


def _rows(design: Design, writer: InvarianceWriter, result: Result) -> Iterator[dict[str, object]]:
    draws = [
        {
            x.label: own.adjusted.draws[x.value]
            for x in own.adjusted.model.quantities
            if x.value.varies
        }
        for _, own in result.fitted()
    ]
    occasions = [
        {"group": group.label, "wave": wave}
        for group, _ in result.fitted()
        for wave in design.waves
    ]
    for item in design.items:
        for parameter in (each for each in item.parameters if each in writer.nearly_equal):
            labels = [writer.label(item, parameter, wave) for wave in range(len(design.waves))]
            values = np.array([own[label].ravel() for own in draws for label in labels])
            gaps = (values - values.mean(axis=0)) * len(values) / (len(values) - 1)
            # Of two occasions, the first's row would only mirror the second's.
            for k in range(len(values) == 2, len(values)):
                lower, median, upper = np.quantile(gaps[k], [0.025, 0.5, 0.975])
                yield {
                    "item": item.name,
                    "kind": parameter[0][:-1],
                    "parameter": design.spelled(parameter),
                    **occasions[k],
                    "estimate": np.median(values[k]),
                    "difference": median,
                    "standardized": median / item.sd,
                    "lower": lower / item.sd,
                    "upper": upper / item.sd,
                    "differs": bool(lower > 0 or upper < 0),
                }


def differences(design: Design, writer: InvarianceWriter, result: Result) -> pd.DataFrame:
    """Compare each parameter on each occasion with its mean on the others."""
    unused = ["group"] * (not design.group) + ["wave"] * (len(design.waves) == 1)
    return pd.DataFrame(_rows(design, writer, result)).drop(columns=unused)


def occasion_names(table: pd.DataFrame) -> pd.Series:
    return table.filter(["group", "wave"]).astype(str).agg(", ".join, axis="columns")


def _draw(axes: Axes, table: pd.DataFrame, occasions: list[str]) -> None:
    places = {name: k for k, name in enumerate(table["parameter"].unique())}
    for number, occasion in enumerate(occasions):
        own, colour = (
            table[table["occasion"] == occasion],
            canvas.SERIES[number % len(canvas.SERIES)],
        )
        heights = own["parameter"].map(places) + 0.7 * ((number + 0.5) / len(occasions) - 0.5)
        widths, marker = np.where(own["differs"], 2.2, 0.9), _MARKERS[number % len(_MARKERS)]
        axes.hlines(heights, own["lower"], own["upper"], color=colour, linewidth=widths)
        fills = [colour if each else "white" for each in own["differs"]]
        axes.scatter(
            own["standardized"], heights, 24, fills, marker=marker, edgecolors=colour, zorder=3
        )
        axes.plot([], [], marker=marker, color=colour, label=canvas.legend_label(occasion))
    for place in range(0, len(places), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0, linewidth=0)
    axes.axvline(0, color=canvas.FAINT, linewidth=0.8, zorder=1)
    axes.set_yticks(range(len(places)), [canvas.label(each, 40) for each in places], fontsize=9)
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)


def plot_differences(table: pd.DataFrame) -> Figure:
    """Draw a panel for each kind of parameter, one above another on the same axis."""
    table = table.assign(occasion=occasion_names(table))
    occasions, kinds = [*table["occasion"].unique()], [*table.groupby("kind", sort=False)]
    counts = [own["parameter"].nunique() for _, own in kinds]
    height = 1.1 + 0.4 * len(kinds) + sum(counts) * (0.14 + 0.09 * len(occasions))
    if height > _TALLEST:
        raise canvas.TooCrowded(
            f"{len(table):,} intervals could not be read; choose some with items="
        )
    figure = canvas.new_figure(6.8, height)
    panels = figure.subplots(len(kinds), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
    for axes, (kind, own) in zip(panels, kinds, strict=True):
        _draw(axes, own, occasions)
        axes.set_title(f"{kind}s".capitalize(), loc="left", fontsize=10)
    what = "the mean of the others" if len(occasions) > 1 else "the reference"
    panels[-1].set_xlabel(
        f"difference from {what}, in SDs of the item\n(filled: the 95% interval excludes 0)"
    )
    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(
        handles, names, loc="outside upper right", ncols=min(len(names), 4), frameon=False
    )
    return figure
