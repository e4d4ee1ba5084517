"""The standardized loadings, with a row for each item and a panel for each factor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from facsem.errors import FacsemError
from facsem.results.plots import canvas
from facsem.sampling.diagnostics import Summary
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ITEMS, _MOST_FACTORS = 150, 12
_ROW = 0.7  # of a row's height, which the groups' bars share

Loadings = dict[tuple[str, str], Summary]  # by item and factor


def _loadings(run: Run) -> Loadings:
    """Return the exploratory factors' loadings, or else those of manifest variables on any."""
    model = run.model
    pairs = {(x, name) for each in model.factor_sets for x in each.items for name in each.names}
    factors = [s.variable.name for s in model.submodels if s.variable.is_latent and not s.effect]
    items = [s.variable.name for s in model.submodels if not s.variable.is_latent]
    pairs = pairs or {(item, factor) for item in items for factor in factors}
    rows = (q for q in model.quantities if q.kind == "standardized")
    return {
        (q.outcome, q.term): run.summaries[q.value] for q in rows if (q.outcome, q.term) in pairs
    }


def _sorted_items(found: Loadings, factors: Sequence[str]) -> list[str]:
    """Put each item with the factor on which it loads most, and the stronger items first."""
    best: dict[str, tuple[int, float]] = {}
    for (item, factor), each in sorted(found.items(), key=lambda pair: -abs(pair[1].median)):
        best.setdefault(item, (factors.index(factor), -abs(each.median)))
    return sorted(best, key=best.__getitem__)


def _bars(
    axes: Axes, places: np.ndarray, own: Sequence[Summary], height: float, colour: str
) -> None:
    lower, middle, upper = np.array([(each.lower, each.median, each.upper) for each in own]).T
    is_clear = (lower > 0) | (upper < 0)
    axes.barh(places, middle, height, color=[(colour, 0.75 if x else 0.2) for x in is_clear])
    axes.hlines(places, lower, upper, color="0.1", linewidth=0.9)


def plot_loadings(runs: Sequence[Run]) -> Figure:
    by_group = [_loadings(run) for run in runs]
    every = {key: x for found in reversed(by_group) for key, x in found.items()}
    if not every:
        raise FacsemError("no latent variable has standardized loadings here; use plot_forest")
    factors = [*dict.fromkeys(factor for _, factor in every)]
    items = _sorted_items(every, factors)
    if len(items) > _MOST_ITEMS or len(factors) > _MOST_FACTORS:
        raise canvas.TooCrowded(
            f"{len(items):,} items on {len(factors):,} factors could not be read; use plot_forest"
        )
    height = _ROW / len(runs)
    ends = [x for each in every.values() for x in (each.lower, each.upper)]
    tall = 1.2 + len(items) * (0.14 + 0.1 * len(runs))
    figure = canvas.new_figure(max(1.4 + 1.9 * len(factors), 4.8), tall)
    panels = figure.subplots(1, len(factors), sharex=True, sharey=True, squeeze=False)[0]
    for axes, factor in zip(panels, factors, strict=True):
        for k, found in enumerate(by_group):
            if rows := [j for j, item in enumerate(items) if (item, factor) in found]:
                places = np.array(rows) + (k + 0.5) * height - _ROW / 2
                own = [found[items[j], factor] for j in rows]
                _bars(axes, places, own, height, canvas.SERIES[k % len(canvas.SERIES)])
        axes.axvline(0, color=canvas.FAINT, linewidth=0.8)
        axes.set_title(canvas.label(factor), fontsize=10)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
        axes.tick_params(axis="x", labelsize=8)
    limits = min(*ends, 0) - 0.05, max(*ends, 1) + 0.02
    panels[0].set(xlim=limits, ylim=(len(items) - 0.4, -0.6))
    panels[0].set_yticks(range(len(items)), [*map(canvas.label, items)], fontsize=9)
    figure.supxlabel("standardized loading: median and 95% interval; pale if that holds 0", size=9)
    if len(runs) > 1:
        from matplotlib.patches import Patch

        colours = (canvas.SERIES[k % len(canvas.SERIES)] for k in range(len(runs)))
        names = [canvas.legend_label(run.model.group) for run in runs]
        handles = [Patch(color=each, alpha=0.75) for each in colours]
        figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False)
    return figure
