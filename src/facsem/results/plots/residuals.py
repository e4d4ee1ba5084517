"""Residuals that are standard normal in every family, if the model is right.

Those of categories and counts are randomized quantile residuals (Dunn and Smyth, 1996). Latents and
missing predictors come from one draw, since their posterior means would tilt the residuals.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from facsem.algebra.expressions import ZERO, leaves
from facsem.arrays import Vector
from facsem.errors import FacsemError
from facsem.model.simulation import in_rows
from facsem.model.structure import Point, Submodel
from facsem.results.plots import canvas
from facsem.results.plots.rows import last_draw, on_grid
from facsem.results.plots.surface import scale_name
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OUTCOMES, _MOST_PAIRED, _BINS = 100, 4, 8


def _observed_rows(run: Run, submodel: Submodel, drawn: Point) -> Point:
    """Return one row for each unit whose outcome is observed.

    Parameters are at their posterior means, unless they must match the drawn latents.
    """
    model, variable = run.model, submodel.variable
    first = model.design.levels[variable.level].first
    # Under a selection model, only the observed and imputed values together are a fair sample.
    is_selected = f"{variable.name}.missing" in model.variables
    point = in_rows(drawn, first[is_selected | ~variable.unknown[first]])
    used = leaves("column", *(t.value for e in submodel.equations for t in e.all_terms))
    if {each.column for each in model.latents}.isdisjoint(used):
        point |= {each: run.draws[each].mean() for each in model.parameters}
    return point


def _draw_scatter(axes: Axes, fitted: Vector, residuals: Vector) -> None:
    """Draw residuals against fitted values, with binned means to show any curvature."""
    axes.axhline(0, color="0.3", linewidth=0.8)
    alpha = float(np.clip(150 / fitted.size, 0.08, 0.6))
    axes.scatter(fitted, residuals, 7, canvas.INK, alpha=alpha, linewidths=0, rasterized=True)
    edges = np.quantile(fitted, np.linspace(0, 1, min(_BINS, fitted.size // 10) + 1)[1:-1])
    bins = np.searchsorted(edges, fitted)
    means = [(fitted[bins == k].mean(), residuals[bins == k].mean()) for k in np.unique(bins)]
    axes.plot(*np.transpose(means), "o-", color=canvas.IMPUTED, markersize=3, linewidth=1.2)


def _draw_quantiles(axes: Axes, residuals: Vector) -> None:
    expected = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)
    axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    axes.scatter(expected, np.sort(residuals), 7, canvas.INK, linewidths=0, rasterized=True)
    axes.set_xlabel("normal quantile", fontsize=9)


def _chosen(run: Run, outcomes: object) -> list[Submodel]:
    known = {
        each.variable.name: each
        for each in run.model.submodels
        if not (each.automatic or each.variable.unknown.all() or each.equations[0].variance is ZERO)
    }
    if not known:
        raise FacsemError(
            "this fit has no observed outcome with a residual to plot; give it a MODEL with one"
        )
    chosen = canvas.pick_several(known, outcomes, "observed outcome")
    if len(chosen) > _MOST_OUTCOMES:
        raise canvas.TooCrowded(
            f"{len(chosen)} outcomes could not be read; choose some with outcomes="
        )
    return chosen


def plot_residuals(run: Run, outcomes: object) -> Figure:
    chosen, drawn, rng = _chosen(run, outcomes), last_draw(run), run.settings.generator(4)
    is_paired = len(chosen) <= _MOST_PAIRED
    figure, panels = canvas.panels(2 * len(chosen), 2) if is_paired else canvas.panels(len(chosen))
    for number, submodel in enumerate(chosen):
        point, main = (
            _observed_rows(run, submodel, drawn),
            submodel.family.regressed(submodel.variable),
        )
        own = next(each for each in submodel.equations if each.name == main[-1])
        residuals, axes = (
            submodel.family.quantile_residuals(submodel, point, rng),
            panels[number * (1 + is_paired)],
        )
        if is_paired or own.mean.by_row:
            _draw_scatter(axes, on_grid(own.mean, point, residuals.size)[0], residuals)
            scale = scale_name(submodel, own).replace(" (", " (" if is_paired else "\n(")
            axes.set_xlabel(f"fitted {scale}", fontsize=9 if is_paired else 8)
        else:  # all its rows have one fitted value
            _draw_quantiles(axes, residuals)
        axes.set_title(
            canvas.label(submodel.variable.name, 22), fontsize=10, fontweight="bold", pad=3
        )
        if is_paired:
            _draw_quantiles(panels[2 * number + 1], residuals)
    figure.supylabel("standardized residual", fontsize=10)
    figure.suptitle(
        "Standard normal if the model is right. Orange: means of groups of rows.", size=9
    )
    return figure
