"""Impulse responses: a panel for each source and outcome, and a curve for each group."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from facsem.errors import FacsemError
from facsem.results.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 25


def plot_impulse_responses(effects: pd.DataFrame, cumulative: bool) -> Figure:
    """Draw a table of lagged effects."""
    from matplotlib.ticker import MaxNLocator

    kind = "cumulative" if cumulative else "lagged"
    table = effects[effects["effect"] == kind].dropna(subset="median")
    pairs = table.groupby(["outcome", "source"], sort=False)
    if not len(pairs):
        raise FacsemError("none of these lagged effects is one number, so there is nothing to draw")
    if len(pairs) > _MOST_PANELS:
        raise canvas.TooCrowded(
            f"{len(pairs)} panels could not be read; choose a source or outcome"
        )
    sources, groups = table["source"].nunique(), [*dict.fromkeys(table.get("group", [None]))]
    is_grid = 1 < sources <= 5 and len(pairs) == sources * table["outcome"].nunique()
    figure, panels = canvas.panels(len(pairs), sources if is_grid else None)
    for axes, ((outcome, source), rows) in zip(panels, pairs, strict=True):
        for number, group in enumerate(groups):
            own = rows if group is None else rows[rows["group"] == group]
            lags, *band = own[["lag", "lower", "median", "upper"]].to_numpy(float).T
            canvas.draw_band(axes, lags, band, str(group), number)
        axes.axhline(0, color=canvas.FAINT, linewidth=0.8, zorder=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_title(
            f"{canvas.label(str(source), 16)} on {canvas.label(str(outcome), 16)}", size=9
        )
    if groups != [None]:
        panels[0].legend(frameon=False, fontsize=8)
    figure.supxlabel("occasions after an impulse of 1", size=9)
    figure.supylabel(f"{kind} effect: median and 95% interval", size=9)
    return figure
